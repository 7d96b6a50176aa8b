"""Run a study on SLURM workers through dask-jobqueue. This has not been tried on a real cluster.

    python examples/dask_jobqueue_study.py design.toml study 100000

It needs the `cluster` extra. Only this process writes, so the workers need no shared disk. If it is
killed, run it again.
"""

import sys

from dask_jobqueue import SLURMCluster
from distributed import Client

import basketppmx as bp


def main(design: str, folder: str, replicates: str) -> None:
    # A process for each core, since part of a trial is Python. Add your site's queue and account.
    with SLURMCluster(cores=16, processes=16, memory="16GB", walltime="01:00:00") as cluster:
        cluster.scale(jobs=20)  # The study starts when the first job does.
        with Client(cluster) as client:
            print(bp.simulate(design, None, int(replicates), seed=1, executor=client, out=folder))


if __name__ == "__main__":
    main(*sys.argv[1:])
