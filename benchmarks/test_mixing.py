"""Effective draws a second, on one thread. Times cover warm-up, sampling and prediction."""

import time

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy.stats import gmean

import peer
import ppmx_core
import scenarios

PAIRS = np.array(list(np.ndindex(scenarios.PAIR_SIZES.shape)))
ON_ARM = [np.c_[PAIRS, np.full(len(PAIRS), arm)] for arm in (0, 1)]
EACH = np.eye(len(PAIRS), dtype=bool)
DRAWS = 2000


def smallest_ess(draws):
    return array_stats.ess(draws, chain_axis=0, draw_axis=1).min()


def efficiency(table, contrast, thin, extra_moves=True):
    """The smallest ESS of contrast(control, treated): a second, and a sweep."""
    began = time.perf_counter()
    draws = ppmx_core.sample(
        **scenarios.arrays(table),
        warmup=DRAWS * thin // 10,
        draws=DRAWS,
        thin=thin,
        threads=1,
        extra_moves=extra_moves,
    )
    values = contrast(*map(draws.predict, ON_ARM))
    seconds, ess = time.perf_counter() - began, smallest_ess(values)
    return np.array([ess / seconds, ess / (4 * DRAWS * thin)])


def gain(table, thin):
    """With the extra moves against without. Chains without them get three times the sweeps."""
    logs = np.log(table["time"])
    horizon = (np.log(scenarios.HORIZON) - logs.mean()) / logs.std()

    def benefit(control, treated):
        return np.log(
            control.cumulative_hazard(horizon, EACH) / treated.cumulative_hazard(horizon, EACH)
        )

    return efficiency(table, benefit, thin), efficiency(table, benefit, 3 * thin, False)


@pytest.mark.parametrize(
    ("copies", "trials", "thin", "target"), [(1, 3, 4, "5 times"), (10, 1, 2, "")]
)
def test_extra_moves(benchmark, report, copies, trials, thin, target):
    tables = [scenarios.patients(s, k, copies) for s in scenarios.EFFECTS for k in range(trials)]
    results = benchmark.pedantic(lambda: np.array([gain(table, thin) for table in tables]))
    (full, full_per_sweep), (alone, alone_per_sweep) = gmean(results, axis=0)
    report(
        f"Smallest ESS/s of the benefits, against one-patient moves, {400 * copies:,} patients",
        f"{full / alone:.1f} times ({full:.3g} against {alone:.3g}); "
        f"{full_per_sweep / alone_per_sweep:.1f} times a sweep",
        target,
    )


def test_against_ppmsuite(benchmark, report):
    table = scenarios.patients(5, 1)
    ours, _ = benchmark.pedantic(
        efficiency, (table, lambda control, treated: treated.mean(EACH) - control.mean(EACH), 8)
    )
    result = f"not installed (ours is {ours:.3g})"
    if peer.installed():
        data = scenarios.arrays(table)
        runs = [peer.run(data, DRAWS // 10, DRAWS, seed, np.vstack(ON_ARM)) for seed in range(4)]
        control, treated = np.split(np.array([run.means for run in runs]), 2, axis=2)
        ess = smallest_ess(treated - control)
        theirs = ess / sum(run.seconds for run in runs)
        result = f"{ours / theirs:,.0f} times ({ours:.3g} against {theirs:.2g}; its ESS: {ess:.0f})"
    report("Smallest ESS/s of the arm differences, against ppmSuite", result, "1,000 times")
