"""The speed of a study, and what its short chains cost."""

import dataclasses
import time
from collections import Counter

import loky
import pandas as pd
import pytest

import basketppmx as bp
from ppmx_core._chain import run
from ppmx_core._results import predictive

LENGTHS = ("warmup", "draws", "interim_warmup", "interim_draws")
QUICK = {"warmup": 20, "draws": 200, "interim_warmup": 15, "interim_draws": 10}
PAPER, SCENARIOS = bp.read_design("impact2"), bp.read_scenarios("impact2")[:6]
DESIGNS = {"default": PAPER, "quick": dataclasses.replace(PAPER, **QUICK)}


def timed(kind, spent):
    """A stand-in for a compiled class that adds up the CPU time of its methods."""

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


@pytest.mark.parametrize("chains", DESIGNS)
def test_share_of_time_in_the_core(chains, monkeypatch, report):
    spent = Counter()
    bp.simulate(DESIGNS[chains], SCENARIOS, 1)
    monkeypatch.setattr(run, "Chain", timed(run.Chain, spent))
    monkeypatch.setattr(predictive, "Mixture", timed(predictive.Mixture, spent))
    start = time.process_time()
    bp.simulate(DESIGNS[chains], SCENARIOS, 25, workers=1)
    share = spent["core"] / (time.process_time() - start)
    report(f"A study's CPU time in the compiled core, {chains} chains", f"{share:.1%}", "85%")
    assert 0 < share < 1


@pytest.mark.skipif(loky.cpu_count() < 2, reason="It needs two cores.")
@pytest.mark.parametrize("chains", DESIGNS)
def test_two_cores(chains, report):
    """By turns, since the machine's speed drifts. The pool is up before the clock starts."""
    seconds, studies = Counter(), {}
    bp.simulate(DESIGNS["quick"], SCENARIOS, 7, workers=2)
    for seed in range(8):
        for workers in (2, 1):
            start = time.perf_counter()
            studies[workers] = bp.simulate(DESIGNS[chains], SCENARIOS, 9, seed, workers=workers)
            seconds[workers] += time.perf_counter() - start
    report(f"Trials a second on two cores, {chains} chains", f"{432 / seconds[2]:.1f}", "25")
    report("- against one core", f"{seconds[1] / seconds[2]:.2f} times", "1.8")
    assert studies[1].to_dict() == studies[2].to_dict()


def test_chains_ten_times_longer(report):
    longer = dataclasses.replace(PAPER, **{key: 10 * getattr(PAPER, key) for key in LENGTHS})

    def table(design):
        """Of the scenarios whose rates are not all near 0 or 1."""
        study = bp.simulate(design, [SCENARIOS[k] for k in (0, 1, 3)], 200)
        return study.operating_characteristics().set_index(["scenario", "measure"])

    long = table(longer)
    for chains, design in DESIGNS.items():
        short = table(design)
        gap = (short["estimate"] - long["estimate"]) / (short["se"] ** 2 + long["se"] ** 2) ** 0.5
        print(pd.concat([short, long, gap], axis=1).round(4).to_string())
        rates = gap[gap.index.get_level_values("measure").str.isupper()].fillna(0).abs()
        worst = f"{rates.max():.1f} standard errors ({' '.join(rates.idxmax())})"
        report(f"Largest change of {len(rates)} rates, {chains} to 10 times default", worst)
        mixed = [
            one.xs("poorly_mixed", level="measure")["estimate"].mean() for one in (short, long)
        ]
        report("- final fits poorly mixed", "{:.1%} against {:.1%}".format(*mixed))
        assert len(rates) == 11
