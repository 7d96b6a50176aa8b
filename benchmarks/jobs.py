"""Define whole jobs to be timed, which run on this code and on the last release alike.

`python jobs.py NAME ARGUMENTS` runs one, with its arguments as a JSON list, and prints JSON.
"""

import json
import logging
import pickle
import resource
import sys
import tempfile
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec

import numpy as np

import basketppmx as bp
import scenarios


def read(table, covariates=None):
    columns = {name: name for name in ("time", "event", "arm", "mutation", "tumor")}
    return bp.read_trial(table, treated=1, covariates=covariates, **columns)


def timed_fit(trial, clock=time.perf_counter, **settings):
    began = clock()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bp.ConvergenceWarning)
        posterior = bp.fit(trial, horizon=scenarios.HORIZON, progress=False, **settings)
    return clock() - began, posterior.converged, posterior.sweeps


def study(name, count, replicates, seed):
    """Simulate a built-in design's first `count` scenarios, and return the CPU seconds."""
    design, some = bp.read_design(name), bp.read_scenarios(name)
    bp.simulate(design, some[:1], 1, workers=1, progress=False)
    began = time.process_time()
    bp.simulate(design, some[:count], replicates, seed, workers=1, progress=False)
    return time.process_time() - began


def paper_fits(trials, copies):
    """Fit `ppmx` to each (scenario, seed), and return its CPU seconds, convergence and sweeps."""
    timed_fit(read(scenarios.patients(1, 0)), draws=10)  # The first fit has imports to make.
    settings = {"model": "ppmx", "threads": 1}
    return [
        timed_fit(read(scenarios.patients(one, k, copies)), time.process_time, seed=k, **settings)
        for one, k in trials
    ]


def large_fit():
    """Fit 40,000 patients, and return the seconds, convergence, sweeps and peak bytes."""
    table, rng = scenarios.patients(5, 1, copies=100), np.random.default_rng(0)
    n = len(table)
    covariates = {f"continuous{k}": rng.normal(size=n) for k in range(8)}
    covariates |= {f"categorical{k}": rng.integers(2 + k % 3, size=n) for k in range(8)}
    covariates |= {f"count{k}": rng.poisson(2, n) for k in range(4)}
    table["time"] *= np.exp(0.05 * covariates["continuous0"] - 0.08 * covariates["categorical0"])
    result = timed_fit(read(table.assign(**covariates), list(covariates)))
    unit = 1 if sys.platform == "darwin" else 1024
    return *result, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


def two_workers():
    from distributed import LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    return LocalCluster(n_workers=2, threads_per_worker=1, silence_logs=logging.ERROR, **options)


def driver(cores, seconds_a_trial, tasks):
    """Return the size of a batch for this many cores, and the driver's CPU seconds for one.

    The scheduler runs in this process, so it is counted. Workers answer at once.
    """
    from distributed import Client

    if find_spec("basketppmx._simulation.engines"):
        from basketppmx._simulation.engines import batches, cluster, worker
    else:  # The last release has these modules elsewhere.
        from basketppmx._running import batches, cluster, worker

    class Keeping(ThreadPoolExecutor):
        def submit(self, *arguments):
            kept.append(super().submit(*arguments))
            return kept[-1]

    def instant(wanted, batch, dask_worker=None):
        if batch is None:
            return "", wanted, None
        batch = pickle.loads(batch)
        records = np.resize(real, len(batch.numbers))
        records["replicate"] = batch.numbers
        return "", wanted, pickle.dumps(worker.finish(batch, records, {}, 1.0))

    kept = []
    with Keeping(1) as pool:
        bp.simulate("impact2", "2", 100, executor=pool, progress=False)
    real = np.concatenate([one.result().records for one in kept])
    seconds = max(batches._SECONDS, cores / batches._BATCHES_A_SECOND)
    size = min(int(seconds / seconds_a_trial), batches._LARGEST_SIZE)
    cluster._remote_task = lambda: instant
    batches.Batches._size = lambda self, cell: size
    with two_workers() as workers, Client(workers) as client, tempfile.TemporaryDirectory() as out:
        bp.simulate("impact2", "2", 4 * size, executor=client, progress=False)
        began = time.process_time()
        bp.simulate("impact2", "2", tasks * size, 1, client, out, workers=cores, progress=False)
        return size, (time.process_time() - began) / tasks


def page(source, columns, target):
    """Fit chains of a fixed length, and return the seconds that their report then takes."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bp.ConvergenceWarning)
        posterior = bp.fit(bp.read_trial(source, **columns), seed=1, warmup=500, draws=1000)
        finding = bp.find_subpopulation(posterior)
    began = time.perf_counter()
    bp.write_report(finding, target, posterior)
    return time.perf_counter() - began


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*json.loads(sys.argv[2]))))
