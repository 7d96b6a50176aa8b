"""Test a study's confirmed claims, and the calibration of the decision's family-wise error."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import basketppmx as bp
from basketppmx._design.design import groups_of
from basketppmx._design.file import as_toml
from basketppmx._output.strict_json import to_json_value
from basketppmx._simulation.studies.rates import GroupTruth
from basketppmx._simulation.studies.study import trials_of
from basketppmx._simulation.trials.truth import find_truth
from example import even_quantiles
from made_up_study import noisy, rates_of, study_of
from small_design import NULL, ONE_PAIR, OVERALL, design, same

GROUPS = groups_of(design())
ONE_MUTATION = bp.Scenario(name="A", sigma=0.3, mutation_effects={"A": 0.8})


def truth_of(scenario, plan=None):
    plan = plan or design()
    truth = find_truth(plan, scenario)
    found = GroupTruth.of(plan, truth, truth.signs)
    return [{GROUPS[k] for k in np.flatnonzero(flags)} for flags in found[1:]]


def test_the_truth_of_each_group():
    of_a, of_b = ({one for one in GROUPS if one[0] == name} for name in "AB")
    assert truth_of(ONE_MUTATION) == [of_b, of_a, set(GROUPS)]
    assert truth_of(dataclasses.replace(ONE_MUTATION, effect=-0.1)) == [of_b, of_a, of_a]
    # Some who have B benefit by also having A. A benefit after the horizon is still one.
    assert truth_of(dataclasses.replace(ONE_MUTATION, overlap=0.2))[:2] == [set(), of_a]
    assert truth_of(dataclasses.replace(ONE_MUTATION, delay=1.3))[:2] == [of_b, of_a]
    assert truth_of(ONE_PAIR, design(excluded=[("A", "y")]))[1] == {("A", None), ("A", "x")}


def claiming(*groups, harm=(), holm=()):
    columns = {"adjusted_p": groups, "harm_adjusted_p": harm, "group_logrank_p": holm}
    return {name: [0.001 if one in own else 0.5 for one in GROUPS] for name, own in columns.items()}


def test_each_false_statement_counts_and_the_headline_agrees():
    rows = [
        claiming((None, None), holm=[("B", "x")]) | {"prob_none": 0, "prob_overall": 1},
        claiming(("A", None), ("A", "x"), harm=[("B", None)]),
        claiming(("A", "y"), ("B", "x"), holm=[("A", None)]),
        claiming((None, "x"), ("A", None)) | {"prob_none": 0, "contribution": [3, 0, 0, 0]},
    ]
    study = study_of((ONE_MUTATION, rows))
    found = rates_of(study.operating_characteristics(), "A")
    names = ("FSR", "FWER", "confirmed_FWER", "confirmed_power", "harm_FWER")
    assert [found[name] for name in names] == [0, 0.25, 0.25, 0.75, 0.25]
    plain_rates = rates_of(study.logrank(), "A")
    assert (plain_rates["confirmed_FWER"], plain_rates["confirmed_power"]) == (0.25, 0.25)
    columns = ["mutation", "tumor", "who_benefits", "confirmed", "holm", "harm"]
    assert study.groups()[columns][:3].to_numpy().tolist() == [
        [None, None, "some", 0.25, 0, 0],
        ["A", None, "everybody", 0.5, 0.25, 0],
        ["B", None, "nobody", 0, 0, 0.25],
    ]
    headline = " ".join(" ".join(repr(study).split("\n\n")[:2]).split())
    assert "that benefits is 75%, against 25% for standard tests" in headline
    assert "alone or in a benefit for all, in 25% of trials" in headline


@pytest.mark.parametrize("changes", [{}, {"adaptive": False}, {"futility": 0.3, "run_in": 60}])
def test_a_simulated_trial_makes_the_claims_of_an_analysis_of_its_patients(changes):
    plan = design(accrual_rate=30, follow_up=1, **changes)
    scenario = bp.Scenario(name="s", sigma=0.5, mutation_effects={"A": 0.25}, drift=0.2)
    study = bp.simulate(plan, scenario, 1)
    again = bp.replay(study, "s", 0)
    columns = {key: key for key in ("time", "event", "arm", "mutation", "tumor", "entry")}
    trial = bp.read_trial(again.patients, treated="treated", probability="probability", **columns)
    found, record = bp.confirm(trial), trials_of(study).cells["", "s"].ledger.find(0)
    assert found.to_dict()["randomization"] == ("adaptive" if plan.adaptive else "fixed")
    for name in ("adjusted_p", "harm_adjusted_p"):
        stored = record[name][0]
        simulated, analyzed = stored[np.isfinite(stored)], found.groups[name].to_numpy()
        # They rest on 2,000 and on 5,000 draws. On this scale the error is alike at any p-value.
        gaps = np.arcsin(np.sqrt(simulated)) - np.arcsin(np.sqrt(analyzed))
        assert np.abs(gaps).max() < 4.5 * np.sqrt(1 / 2000 + 1 / 5000) / 2
    assert again.confirmed == [
        g for g, p in zip(GROUPS, record["adjusted_p"][0], strict=True) if p <= 0.05
    ]


def test_a_protocol_is_followed_and_stored(tmp_path):
    plan = design(groups={(None, None): 1, ("a", "x"): 3}, error_rate=0.025, adaptive=False)
    assert plan.groups == ({"weight": 1}, {"mutation": "A", "tumor": "x", "weight": 3})
    study = bp.simulate(plan, ONE_PAIR, 2, out=tmp_path / "study")
    assert study.groups()[["mutation", "tumor"]].to_numpy().tolist() == [[None, None], ["A", "x"]]
    assert same(bp.read_study(tmp_path / "study"), study)
    (tmp_path / "design.toml").write_text(as_toml(to_json_value(plan), []))
    assert bp.read_design(tmp_path / "design.toml") == plan == dataclasses.replace(plan)
    for changes, message in [
        ({"groups": [("C", None)]}, "no mutation 'C'"),
        ({"groups": [("A", "x")], "excluded": [("A", "x")]}, "which excluded leaves out"),
        ({"error_rate": 0.95}, "error_rate is 0.95"),
    ]:
        with pytest.raises(bp.InputError, match=message):
            design(**changes)


def sure_of_some(n, seed):
    """Return made-up records that report some pairs whatever u0 is.

    The pairs of mutation A are worth about 1, and a false pair is often worth a little.
    """
    noise, half = np.random.default_rng(seed).random((4, n)), np.arange(n) % 2
    quantiles = np.transpose([even_quantiles(pair, half) for pair in noise])
    worth = stats.norm.ppf(quantiles, [1, 1, -0.1, -1], [0.5, 0.5, 0.25, 0.1])
    return [{"prob_none": 0, "prob_overall": 0.01, "contribution": row} for row in worth]


def test_a_cost_holds_the_family_wise_error_where_u0_cannot():
    n = 3600
    study = study_of(
        (NULL, noisy(n, 6, 0.3, 1, 1)),
        (OVERALL, noisy(n, 0.3, 9, 1, 2)),
        (ONE_MUTATION, sure_of_some(n, 3)),
    )
    found = bp.calibrate(study, 0.05, 0.9, family_wise_error=0.05)
    cost = found.power_cost.set_index("scenario")
    # The false pair is above 0 in 34% of trials, and above 0.31 in 5%, where 92% of true ones are.
    # The costs that are tried lie 15% apart.
    assert 0.31 < found.utility.claim_cost < 0.31 * 1.17
    assert cost.loc["A"].tolist() == pytest.approx([0.34, 0.98, 0.04, 0.91], abs=0.015)
    tuned = found.targets.groupby("measure")["tuned"]
    assert tuned.max()["FWER"] <= 0.05
    assert tuned.min()["TPR"] >= 0.9
    assert (cost["FWER"] <= 0.05 + 4 * np.sqrt(2 * 0.05 * 0.95 / (n / 2))).all()
    rates = found.held_out.operating_characteristics().query("measure == 'FWER'")
    assert rates["estimate"].tolist() == cost["FWER"].tolist()
    power = f"from {cost['power_before'].mean():.2f} to {cost['power'].mean():.2f}"
    assert power in found.conclusion
    assert f"claim_cost = {found.utility.claim_cost:g}" in found.conclusion
    assert bp.calibrate(study).power_cost is None


def test_a_benefit_for_all_that_needs_a_probability_near_one_is_not_lost():
    def sure(low, high, seed):
        chances = np.random.default_rng(seed).uniform(low, high, 400)
        return [{"prob_none": 0, "prob_overall": one} for one in chances]

    null = NULL, [{}] * 400
    study = study_of(null, (OVERALL, sure(0.97, 0.98, 1)), (ONE_MUTATION, sure(0.9, 0.96, 2)))
    assert bp.calibrate(study, family_wise_error=0.05).met
    alone = bp.calibrate(study_of(null, (ONE_MUTATION, sure(0.9, 0.96, 2))), family_wise_error=0.05)
    assert "u1 was set only to hold the error" in alone.conclusion


def test_a_study_decides_with_a_cost_as_an_analysis_does():
    draws = np.random.default_rng(1).normal([0.9, 0.6, 0.45, 0.3], 0.2, (500, 4))
    sizes, seen = [30, 20, 26, 40], set()
    free = bp.decide(draws, sizes)
    row = {"prob_none": free.prob_none, "prob_overall": free.prob_overall}
    study = study_of((ONE_PAIR, [row | {"contribution": free.contributions}]))
    for u1 in (1, 4, 20):
        for cost in (0, 0.1, 0.4, 0.9, 5):
            utility = bp.Utility(u1=u1, claim_cost=cost)
            best, trial = bp.decide(draws, sizes, utility).best, study.trials(utility).iloc[0]
            assert (trial["decision"], len(trial["selected"])) == (best.decision, len(best.pairs))
            seen.add((best.decision, len(best.pairs)))
    assert len(seen) == 5


def test_a_grid_compares_error_rates():
    study = bp.simulate(design(adaptive=False), NULL, 12, grid={"error_rate": [0.01, 0.5]})
    rows = study.comparison().query("measure == 'confirmed_FWER'")
    assert rows["estimate"].iloc[0] < rows["estimate"].iloc[1]
    assert "null, design 2" in repr(study)
    pd.testing.assert_index_equal(study.groups().columns[:2], pd.Index(["design", "scenario"]))
