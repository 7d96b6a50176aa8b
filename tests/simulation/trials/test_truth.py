"""Test simulated times and true benefits against scipy and closed forms."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import basketppmx as bp
from basketppmx._design.design import baskets_of
from basketppmx._simulation.trials.outcomes import outcomes_of
from basketppmx._simulation.trials.population import Population
from basketppmx._simulation.trials.truth import find_truth
from small_design import AT_RANDOM, NULL, ONE_PAIR, OVERALL, design

FAMILIES = {
    "lognormal": ({"median": 2, "sigma": 0.7}, stats.lognorm(0.7, scale=2).logsf),
    "weibull": (
        {"median": 2, "shape": 1.5},
        stats.weibull_min(1.5, scale=2 / math.log(2) ** (2 / 3)).logsf,
    ),
    "piecewise": (
        {"hazards": [0.2, 1.0, 0.4], "breaks": [0.5, 2]},
        lambda t: -np.interp(t, [0, 0.5, 2, 1002], [0, 0.1, 1.6, 401.6]),
    ),
}


@pytest.mark.parametrize("delay", [0, 0.8])
@pytest.mark.parametrize("acts_on", ["time", "hazard"])
@pytest.mark.parametrize("family", FAMILIES)
def test_times_benefits_and_means_follow_the_stated_law(family, acts_on, delay):
    keys, log_survival = FAMILIES[family]
    scenario = bp.Scenario(
        name="s",
        outcome=family,
        acts_on=acts_on,
        delay=delay,
        effect=0.1,
        mutation_effects={"A": 0.2, "B": 9},
        tumor_effects={"x": 0.05, "y": 9},
        pair_effects={"A": {"x": 0.25}},
        mutation_prognosis={"A": 0.1},
        tumor_prognosis={"x": -0.7},
        pair_prognosis={"A": {"x": 0.3}},
        **keys,
    )

    def hazard(t, arm):
        early, gain = np.minimum(t, delay), math.exp(-0.6 * arm)
        if acts_on == "time":
            return -log_survival((early + (t - early) * gain) * math.exp(0.3))
        before = log_survival(early)
        return -(before + (log_survival(t) - before) * gain) * math.exp(0.3)

    plan, rng = design(sizes={"A": {"x": 10_000}}), np.random.default_rng(1)
    times = outcomes_of(plan, scenario).draw(
        Population(plan, scenario).arrivals(baskets_of(plan).size, rng), None, rng
    )
    truth = find_truth(plan, scenario)
    assert truth.benefit[0] == pytest.approx(math.log(hazard(1.2, 0) / hazard(1.2, 1)))
    for arm in (0, 1):
        assert stats.kstest(hazard(times[arm], arm), "expon").pvalue > 1e-4
        grid = np.linspace(0, 3.6, 2001)
        mean = integrate.trapezoid(np.exp(-hazard(grid, arm)), grid)
        assert truth.mean_times[arm, 0] == pytest.approx(mean, rel=1e-3)


def test_the_true_reports_of_the_papers_scenarios():
    paper = bp.read_design("impact2")
    truths = [find_truth(paper, scenario) for scenario in bp.read_scenarios("impact2")]
    assert [truth.decision for truth in truths] == ["none", "overall"] + ["subgroups"] * 4
    assert [truth.meaningful.sum() for truth in truths] == [0, 15, 1, 3, 3, 3]
    benefit = math.log(math.log(0.25) / stats.norm.logsf(0.6745 - 2))
    assert truths[1].benefit == pytest.approx([benefit] * 15, abs=1e-3)


@pytest.mark.parametrize(
    ("changes", "keys", "decision"),
    [
        ({}, {"effect": 0.05}, "none"),
        ({}, {"effect": -1}, "none"),
        ({}, {"pair_effects": {"B": {"y": 1}}}, "none"),  # That pair is too small to report.
        (AT_RANDOM | {"max_size": 100}, {"pair_effects": {"B": {"y": 1}}}, "subgroups"),
        (AT_RANDOM, {"effect": 1, "pair_effects": {"B": {"y": -1}}}, "overall"),
        ({}, {"effect": 1, "pair_effects": {"B": {"y": -2}}, "overlap": 0.001}, "overall"),
        ({}, {"effect": 1, "pair_effects": {"B": {"y": -1}}}, "overall"),
        ({"excluded": [("B", "x")]}, {"mutation_effects": {"A": 1}}, "overall"),
    ],
)
def test_only_meaningful_benefits_in_reportable_pairs_count(changes, keys, decision):
    scenario = bp.Scenario(name="s", sigma=0.3, **keys)
    assert find_truth(design(**changes), scenario).decision == decision


def test_an_overlapping_mutation_lends_its_benefit():
    keys = {"outcome": "weibull", "shape": 1, "acts_on": "hazard", "mutation_effects": {"A": 1}}
    scenario = bp.Scenario(name="s", overlap={"A": 0.3, "B": 0.5}, untested={"B": 0.2}, **keys)
    with_a, without = 26 * 0.3 + 30 * 0.5 * 0.8, 26 * 0.7  # Those found in (B, x).
    expected = math.log((with_a + without) / (with_a / math.e + without))
    benefit = find_truth(design(), scenario).benefit
    assert benefit[[0, 2]] == pytest.approx([1, expected], abs=0.01)


def test_drift_is_averaged_over_the_time_of_accrual():
    truth = find_truth(design(accrual_rate=8), bp.Scenario(name="s", sigma=1, effect=1, drift=0.2))
    shift = math.log(1.2) - 0.2 * np.arange(1, 81) / 8
    control, treated = (stats.norm.logsf(shift - effect).mean() for effect in (0, 1))
    assert truth.overall_benefit == pytest.approx(math.log(control / treated))


def test_a_function_has_the_truth_of_the_family_that_it_imitates():
    def outcome(patients, rng):
        return rng.lognormal(0.3 * (patients.treated & patients.A & (patients.tumor == "x")), 0.3)

    family = find_truth(design(), bp.Scenario(name="s", sigma=0.3, pair_effects={"A": {"x": 0.3}}))
    own = find_truth(design(), bp.Scenario(name="s", outcome=outcome))
    assert own.benefit[0] == pytest.approx(family.benefit[0], abs=0.015)
    assert (own.benefit[1:] == 0).all()
    assert own.mean_times == pytest.approx(family.mean_times, abs=0.003)


def test_a_function_with_few_survivors():
    def scenario(hazard):
        def outcome(patients, rng):
            rate = np.where(patients.B & (patients.tumor == "x"), hazard, 1) / 1.2
            return rng.exponential(np.exp(0.5 * patients.treated) / rate)

        return bp.Scenario(name="s", outcome=outcome)

    plan = design(follow_up=5)
    assert find_truth(plan, scenario(6)).benefit[2] == pytest.approx(0.5, abs=0.02)
    with pytest.warns(bp.DataWarning, match=r"almost nobody in \(B, x\)"):
        find_truth(plan, scenario(10))


def test_a_horizon_in_the_wrong_unit_is_pointed_out():
    with pytest.warns(bp.DataWarning, match="almost nobody on the control arm"):
        find_truth(design(), bp.Scenario(name="s", sigma=1, median=180))


def test_each_trial_has_its_own_random_prognosis_on_both_arms():
    shifted = [
        bp.Scenario(name=one.name, sigma=0.3, effect=one.effect, prognosis_sd=0.5)
        for one in (NULL, OVERALL)
    ]
    trials = bp.simulate(design(adaptive=False), [*shifted, ONE_PAIR], replicates=4).trials()
    spread = trials.groupby("scenario")["overall_true_benefit"].std()
    assert spread["null"] == 0
    assert spread["one pair"] < 1e-12 < 0.05 < spread["overall"]
