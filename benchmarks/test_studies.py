"""Measure the speed of a study, and the accuracy that its short chains give up."""

import dataclasses
import time
from collections import Counter

import loky
import pandas as pd
import pytest

import basketppmx as bp
from basketppmx._analysis.posterior.fitted import Benefits
from basketppmx._simulation.trials import conduct
from ppmx_core._chain import run
from ppmx_core._results import predictive

LENGTHS = ("warmup", "draws", "interim_warmup", "interim_draws")
PAPER, SCENARIOS = bp.read_design("impact2"), bp.read_scenarios("impact2")[:6]
# Scenarios whose rates are not all near 0 or 1.
TELLING = {
    "impact2": ["1", "2", "4", "5"],
    "realistic": ["null with shifts", "2 with shifts", "4", "all but one mutation"],
}


def timed(kind, spent):
    """Return a stand-in for a compiled class, which adds its methods' CPU time to `spent`."""

    class Timed:
        def __init__(self, *arguments):
            self.inner = kind(*arguments)

        def __getattr__(self, name):
            def call(*arguments):
                start = time.thread_time()
                result = getattr(self.inner, name)(*arguments)
                spent["core"] += time.thread_time() - start
                return result

            return call

    return Timed


def test_share_of_time_in_the_core(monkeypatch, report):
    spent = Counter()
    bp.simulate(PAPER, SCENARIOS, 1)
    monkeypatch.setattr(run, "Chain", timed(run.Chain, spent))
    monkeypatch.setattr(predictive, "Mixture", timed(predictive.Mixture, spent))
    start = time.process_time()
    bp.simulate(PAPER, SCENARIOS, 25, workers=1)
    share = spent["core"] / (time.process_time() - start)
    report("A study's CPU time in the compiled core", f"{share:.1%}")
    assert 0 < share < 1


@pytest.mark.skipif(loky.cpu_count() < 2, reason="It needs two cores.")
def test_two_cores(report):
    """One core and two are timed by turns, since the machine's speed drifts.

    The pool is up before the clock starts.
    """
    seconds, studies = Counter(), {}
    bp.simulate(PAPER, SCENARIOS, 7, workers=2)
    for seed in range(4):
        for workers in (2, 1):
            start = time.perf_counter()
            studies[workers] = bp.simulate(PAPER, SCENARIOS, 36, seed, workers=workers)
            seconds[workers] += time.perf_counter() - start
    report("Trials a second on two cores", f"{864 / seconds[2]:.1f}")
    report("- against one core", f"{seconds[1] / seconds[2]:.2f} times")
    assert studies[1].to_dict() == studies[2].to_dict()


@pytest.mark.parametrize(("times", "replicates"), [(1, 1000), (10, 250)])
@pytest.mark.parametrize("name", TELLING)
def test_longer_chains(name, times, replicates, report, monkeypatch):
    """The short and the long chains are fitted to the same patients.

    The long chains never stop early, and the longest have intervals that are not widened for Monte
    Carlo error.
    """
    design = bp.read_design(name)
    some = [one for one in bp.read_scenarios(name) if one.name in TELLING[name]]

    def table(design):
        study = bp.simulate(design, some, replicates, workers=1)
        rates = study.operating_characteristics().set_index(["scenario", "measure"])
        coverage = study.pairs().groupby("scenario")["coverage"].mean()
        return rates[["estimate", "se"]], coverage

    short, covered = table(design)
    monkeypatch.setattr(conduct, "first_draws", lambda design: design.draws)
    if times > 1:
        monkeypatch.setattr(Benefits, "effective_size", None)
    long, fully = table(
        dataclasses.replace(design, **{k: times * getattr(design, k) for k in LENGTHS})
    )
    gap = (short["estimate"] - long["estimate"]) / (short["se"] ** 2 + long["se"] ** 2) ** 0.5
    print(pd.concat([short, long, gap], axis=1).round(4).to_string(), covered, fully)
    rates = gap[gap.index.get_level_values("measure").str.isupper()].fillna(0).abs()
    worst = f"{rates.max():.1f} standard errors ({' '.join(rates.idxmax())})"
    report(f"Largest change of {len(rates)} rates of {name}, full chains times {times}", worst)
    report("- pairs' coverage", f"{covered.mean():.3f} against {fully.mean():.3f}")
    assert len(rates) >= 11
