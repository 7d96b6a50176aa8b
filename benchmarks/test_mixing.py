"""Measure effective draws a second on one thread, timing warm-up, sampling and prediction."""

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


def efficiency(table, contrast, thin, extra_moves=True, seed=1):
    """Return the smallest effective sample size of a contrast of the arms, per second and sweep."""
    began = time.perf_counter()
    draws = ppmx_core.sample(
        **scenarios.arrays(table),
        warmup=DRAWS * thin // 10,
        draws=DRAWS,
        thin=thin,
        seed=seed,
        threads=1,
        extra_moves=extra_moves,
    )
    values = contrast(*map(draws.predict, ON_ARM))
    seconds, ess = time.perf_counter() - began, smallest_ess(values)
    return np.array([ess / seconds, ess / (4 * DRAWS * thin)])


def gain(table, thin):
    """Return the `efficiency` of the pairs' benefits with the extra moves, and without them.

    Chains without the extra moves get three times the sweeps.
    """
    logs = np.log(table["time"])
    horizon = (np.log(scenarios.HORIZON) - logs.mean()) / logs.std()

    def benefit(control, treated):
        return np.log(
            control.cumulative_hazard(horizon, EACH) / treated.cumulative_hazard(horizon, EACH)
        )

    return efficiency(table, benefit, thin), efficiency(table, benefit, 3 * thin, False)


@pytest.mark.parametrize(("copies", "trials", "thin"), [(1, 3, 4), (10, 1, 2)])
def test_extra_moves(benchmark, report, copies, trials, thin):
    tables = [scenarios.patients(s, k, copies) for s in scenarios.EFFECTS for k in range(trials)]
    results = benchmark.pedantic(lambda: np.array([gain(table, thin) for table in tables]))
    (full, full_per_sweep), (alone, alone_per_sweep) = gmean(results, axis=0)
    report(
        f"Smallest ESS/s of the benefits, against one-patient moves, {400 * copies:,} patients",
        f"{full / alone:.1f} times ({full:.3g} against {alone:.3g}); "
        f"{full_per_sweep / alone_per_sweep:.1f} times a sweep",
    )


@pytest.mark.skipif(not peer.installed(), reason="R has no ppmSuite.")
def test_against_ppmsuite(report):
    """Our chains and ppmSuite's run by turns.

    Longer chains find slower modes, so ours have two lengths.
    """
    table, runs, ours = scenarios.patients(5, 1), [], {1: [], 8: []}

    def difference(control, treated):
        return treated.mean(EACH) - control.mean(EACH)

    for seed in range(4):
        runs.append(peer.run(scenarios.arrays(table), DRAWS // 10, DRAWS, seed, np.vstack(ON_ARM)))
        for thin, rates in ours.items():
            rates += [efficiency(table, difference, thin, seed=seed + k)[0] for k in (0, 4)]
    control, treated = np.split(np.array([run.means for run in runs]), 2, axis=2)
    ess = smallest_ess(treated - control)
    theirs = ess / sum(run.seconds for run in runs)
    report("Smallest ESS/s of the arm differences, ppmSuite", f"{theirs:.2g}, from {ess:.0f}")
    for thin, rates in ours.items():
        spread = f"{gmean(rates):.0f}, from {min(rates):.0f} to {max(rates):.0f}"
        ratio = f"{gmean(rates) / theirs:,.0f} times ({spread})"
        report(f"- ours, with {thin} times its sweeps", ratio)
    assert theirs > 0
