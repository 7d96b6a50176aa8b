"""Measure how long whole fits take to converge, and what a second thread gains."""

import multiprocessing
import time
import warnings
from dataclasses import replace

import numpy as np
import pytest

import basketppmx as bp
import scenarios
from jobs import read, timed_fit
from population import PATTERNS, Kind, draw, with_covariates

TRIALS = 20
MODELS = ("ppmx-structured", "ppmx-effects")


def test_default_fits(report):
    trials = [read(scenarios.patients(s, k)) for s in scenarios.EFFECTS for k in range(TRIALS)]
    timed_fit(trials[0], draws=10)  # The first fit has imports to make.
    seconds, converged, _ = np.transpose([timed_fit(one, seed=k) for k, one in enumerate(trials)])
    report(
        f"Fits of the default model that converged, {TRIALS} trials of each scenario",
        f"{converged.sum():.0f} of {len(trials)}; median {np.median(seconds):.2f} s, "
        f"worst {seconds.max():.1f} s",
    )
    assert converged.any()


def test_the_default_against_ppmx_effects(report):
    """The models are timed by turns, in CPU time on one thread. Every trial has 400 patients."""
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
        results = [[spent(one, model) for model in MODELS] for one in own]
        seconds, converged = np.transpose(results)
        ratios = seconds[0] / seconds[1]
        report(
            f"Against ppmx-effects, {len(own)} trials: {name}",
            f"{seconds[0].sum() / seconds[1].sum():.2f} times in all, median "
            f"{np.median(ratios):.2f}, worst {ratios.max():.2f}; median "
            f"{np.median(seconds[0]):.2f} s; converged {converged.sum(axis=1)}",
        )
        assert converged[0].any()


@pytest.mark.parametrize("model", ["ppmx-structured", "ppmx"])
def test_threads(report, model):
    """The same fits also run as two processes at once, to show the most that two cores can gain."""
    trials = [read(scenarios.patients(one, 1)) for one in scenarios.EFFECTS]
    timed_fit(trials[0], draws=10)

    def seconds(threads):
        return sum(timed_fit(trial, model=model, threads=threads)[0] for trial in trials)

    def beside_another():
        other = multiprocessing.get_context("fork").Process(target=seconds, args=(1,))
        began = time.perf_counter()
        other.start()
        seconds(1)
        other.join()
        return (time.perf_counter() - began) / 2

    one, *both = np.transpose([[seconds(1), seconds(2), beside_another()] for _ in range(7)])
    threads, processes = np.median(one / both, axis=1)
    result = f"{threads:.2f} times (two processes: {processes:.2f})"
    report(f"Whole fits of {model}, two threads against one", result)
    assert threads > 0
