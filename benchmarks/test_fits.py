"""Whole fits: time to convergence, threads and memory."""

import multiprocessing
import sys
import time
import warnings
from dataclasses import replace

import numpy as np
import pytest

import basketppmx as bp
import ppmx_core
import scenarios
from population import PATTERNS, Kind, draw, with_covariates

TRIALS = 20
MODELS = ("ppmx-structured", "ppmx")


def read(table, covariates=None):
    columns = {name: name for name in ("time", "event", "arm", "mutation", "tumor")}
    return bp.read_trial(table, treated=1, covariates=covariates, **columns)


def timed_fit(trial, **settings):
    began = time.perf_counter()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bp.ConvergenceWarning)
        posterior = bp.fit(trial, horizon=scenarios.HORIZON, **settings)
    return time.perf_counter() - began, posterior.converged, posterior.sweeps


def test_default_fits(benchmark, report):
    trials = [read(scenarios.patients(s, k)) for s in scenarios.EFFECTS for k in range(TRIALS)]
    timed_fit(trials[0], draws=10)  # The first fit imports the diagnostics.
    results = benchmark.pedantic(
        lambda: [[timed_fit(t, model=one, seed=k) for one in MODELS] for k, t in enumerate(trials)]
    )
    seconds, converged, _ = np.transpose(results)
    for model, times, done in zip(MODELS, seconds, converged, strict=True):
        report(
            f"Default fit of {model} converged, {TRIALS} trials of each scenario",
            f"{done.sum():.0f} of {len(trials)}; median {np.median(times):.1f} s, "
            f"worst {times.max():.1f} s",
            "95%; about 2 s",
        )
    ratio = seconds[0].sum() / seconds[1].sum()
    report("- total time of the first against the second", f"{ratio:.2f} times", "at most 2")


def test_the_default_against_ppmx_effects(report):
    """In CPU time, by turns, on one thread. Every trial has 400 patients."""
    plain = Kind(patients=(400, 400))
    adaptive = replace(plain, adaptive=True, drift=1, told=("entry",))
    trials = {
        "the population": [draw(one, k, plain).trial() for one in PATTERNS for k in range(3)],
        "the paper's": [read(scenarios.patients(s, k)) for s in scenarios.EFFECTS for k in (0, 1)],
        "adaptive, with entry": [draw(one, 0, adaptive).trial() for one in PATTERNS],
        "ten covariates": [with_covariates(k, switched=False)[1] for k in range(3)],
    }

    def spent(trial, model):
        began = time.process_time()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", bp.ConvergenceWarning)
            converged = bp.fit(trial, model, threads=1, max_sweeps=8000).converged
        return time.process_time() - began, converged

    timed_fit(trials["the paper's"][0], draws=10)
    for name, own in trials.items():
        results = [[spent(one, model) for model in (MODELS[0], "ppmx-effects")] for one in own]
        seconds, converged = np.transpose(results)
        ratios = seconds[0] / seconds[1]
        report(
            f"Against ppmx-effects, {len(own)} trials: {name}",
            f"{seconds[0].sum() / seconds[1].sum():.2f} times in all, median "
            f"{np.median(ratios):.2f}, worst {ratios.max():.2f}; median "
            f"{np.median(seconds[0]):.1f} s; converged {converged.sum(axis=1)}",
        )
        assert converged[0].any()


@pytest.mark.parametrize(("what", "target"), [("Sampling", "1.8 times"), ("A default fit", "")])
def test_threads(benchmark, report, what, target):
    table = scenarios.patients(5, 1)
    trial, data, seconds = read(table), scenarios.arrays(table), {1: [], 2: []}
    timed_fit(trial, draws=10)

    def run(threads):
        began = time.perf_counter()
        if what == "Sampling":
            ppmx_core.sample(**data, warmup=2000, draws=2000, threads=threads)
        else:
            timed_fit(trial, model="ppmx", threads=threads)
        seconds[threads].append(time.perf_counter() - began)

    benchmark.pedantic(lambda: run(2), setup=lambda: run(1), rounds=5)
    speedup = np.median(np.divide(seconds[1], seconds[2]))
    report(f"{what}, two threads against one", f"{speedup:.2f} times", target)


def large_fit():
    import resource

    table, rng = scenarios.patients(5, 1, copies=100), np.random.default_rng(0)
    n = len(table)
    covariates = {f"continuous{k}": rng.normal(size=n) for k in range(8)}
    covariates |= {f"categorical{k}": rng.integers(2 + k % 3, size=n) for k in range(8)}
    covariates |= {f"count{k}": rng.poisson(2, n) for k in range(4)}
    result = timed_fit(read(table.assign(**covariates), list(covariates)), model="ppmx")
    unit = 1 if sys.platform == "darwin" else 1024
    return *result, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


def test_memory(benchmark, report):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        seconds, converged, sweeps, peak = benchmark.pedantic(pool.apply, (large_fit,))
    report(
        "Peak memory of a default fit, 40,000 patients and 20 covariates",
        f"{peak / 1e6:.0f} MB; {seconds:.0f} s; "
        f"{'' if converged else 'not '}converged after {sweeps:,} sweeps",
        "under 1 GB",
    )
