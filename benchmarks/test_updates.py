"""Time one patient's update by algorithm 8 alone, on one thread, in scenario 5.

What is compared runs by turns, so that both sides of a ratio see the same load on the machine.
"""

import time

import numpy as np
import pytest

import peer
import plain_sampler
import ppmx_core
import scenarios

UPDATES = 8_000_000
ROUNDS = 5
WIDTH = {"avx512": 8, "avx2": 4, "portable": 2}


class Updates:
    """Each call of this object times a run of updates, from a partition that is warmed up."""

    def __init__(self, data, path=None):
        self.data, self.path, self.seconds = data, path, []
        self.start = ppmx_core.sample(**data, warmup=300, draws=1).last_partitions

    def __call__(self):
        n = len(self.data["y"])
        began = time.perf_counter()
        draws = ppmx_core.sample(
            **self.data,
            start=self.start,
            warmup=0,
            draws=UPDATES // (4 * n),
            threads=1,
            extra_moves=False,
            vector_path=self.path,
        )
        self.seconds.append((time.perf_counter() - began) / UPDATES)
        self.clusters = draws.n_clusters.mean()

    @property
    def median(self):
        return np.median(self.seconds)


@pytest.mark.parametrize("continuous", [0, 5])
def test_against_other_samplers(benchmark, report, continuous):
    data = scenarios.arrays(scenarios.patients(5, 1), continuous)
    ours, plain, theirs = Updates(data), [], []

    def others():
        began = time.perf_counter()
        plain_sampler.sample(**data, sweeps=25)
        plain.append((time.perf_counter() - began) / (25 * 400))
        if peer.installed():
            # Like ours, it is timed once settled: the same chain's warm-up is taken off.
            short, long = (peer.run(data, 60, draws, len(theirs)) for draws in (2, 202))
            theirs.append(long._replace(seconds=long.seconds - short.seconds))

    benchmark.pedantic(ours, setup=others, rounds=ROUNDS)
    name = f"Patient update, {continuous} continuous covariates"
    report(name, f"{ours.median * 1e9:.0f} ns, {ours.clusters:.1f} clusters")
    plain = np.median(plain)
    report("- against plain numpy", f"{plain / ours.median:,.0f} times ({plain * 1e6:.0f} µs)")
    result = "not installed"
    if theirs:
        seconds = np.median([run.seconds for run in theirs]) / (200 * 400)
        clusters = np.mean([run.clusters for run in theirs])
        result = (
            f"{seconds / ours.median:.0f} times ({seconds * 1e6:.0f} µs, {clusters:.1f} clusters)"
        )
    report("- against ppmSuite", result)


def test_vector_paths(benchmark, report, hertz):
    data = scenarios.arrays(scenarios.patients(5, 1))
    runs = [Updates(data, path) for path in ppmx_core.vector_paths()]
    benchmark.pedantic(lambda: [run() for run in runs], rounds=ROUNDS)
    for run in runs:
        # 11 operations for each cluster and spare, two vectors a cycle; 3 cycles for a uniform.
        floor = 11 * (run.clusters + 2) / (2 * WIDTH[run.path]) + 3
        cycles = f", {run.median * hertz:.0f} cycles" if hertz else ""
        report(
            f"Patient update, {run.path}", f"{run.median * 1e9:.0f} ns{cycles} (floor {floor:.0f})"
        )


def test_more_patients(benchmark, report):
    runs = [Updates(scenarios.arrays(scenarios.patients(5, 1, copies))) for copies in (1, 10, 100)]
    benchmark.pedantic(lambda: [run() for run in runs], rounds=ROUNDS)
    for run in runs[1:]:
        ratio = (run.median / run.clusters) / (runs[0].median / runs[0].clusters)
        report(
            f"Update per cluster at {len(run.data['y']):,} patients, against 400",
            f"{ratio:.2f} times the time ({run.clusters:.1f} clusters)",
        )
