"""Test designs of each endpoint: their truth, their course, their studies, and live trials."""

import dataclasses
import math
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import basketppmx as bp
from basketppmx._design.file import as_toml
from basketppmx._simulation.trials.truth import find_truth
from endpoint_example import NEW_KINDS
from small_design import same, simulator

REFERENCES = {"survival": {"x": 4, "y": 8}, "response": {"x": 0.1, "y": 0.3}, "measure": -5}
SIZES = {"mutations": ["A"], "tumors": ["x", "y"], "sizes": {"A": {"x": 50, "y": 50}}}
SHORT = {"run_in": 60, "cohort_size": 40, "warmup": 10, "draws": 100, "accrual_rate": 10}
WORKS = {
    "survival": {
        "outcome": "weibull",
        "shape": 1.5,
        "acts_on": "hazard",
        "tumor_effects": {"x": 2},
    },
    "response": {"outcome": "binary", "rates": {"x": 0.8}},
    "measure": {"outcome": "normal", "sigma": 20, "means": {"x": -45}},
}


def design(endpoint, arms, **changes):
    own = {"endpoint": endpoint, "reference": REFERENCES[endpoint] if arms == 1 else None}
    own |= {} if endpoint == "survival" else {"outcome_delay": 2}
    own |= {"better": "lower"} if endpoint == "measure" else {}
    own["utility"] = {"u1": 1, "beta": 6 if endpoint == "measure" else 0.4}
    return bp.Design(**SIZES | SHORT | own | changes)


def works(endpoint, arms, **changes):
    control = {"response": {"rate": 0.1}, "measure": {"mean": -5}}[endpoint] if arms == 2 else {}
    return bp.Scenario(name="works", **WORKS[endpoint] | control | changes)


@pytest.mark.parametrize(("endpoint", "arms"), NEW_KINDS)
def test_a_study_finds_the_truth_and_is_stored_whole(endpoint, arms, tmp_path):
    plan, scenario = design(endpoint, arms, futility=0.2, futility_events=3), works(endpoint, arms)
    study = bp.simulate(plan, scenario, 100, workers=1, out=tmp_path / "study")
    pairs, rates = study.pairs(), study.operating_characteristics().set_index("measure")["estimate"]
    truth = {"survival": 2, "response": special.logit(0.8) - special.logit(0.1), "measure": 40}
    assert pairs["true_benefit"].tolist() == [pytest.approx(truth[endpoint]), 0]
    assert pairs["reported"][0] > 0.9 > 0.3 > pairs["reported"][1]
    assert pairs["closed"][0] < 0.1 < pairs["closed"][1]
    assert abs(pairs["bias"][0]) < 0.3 * truth[endpoint]
    assert pairs["treated"][0] == 1 if arms == 1 else 0.53 < pairs["treated"][0] < 0.7
    assert rates["confirmed_power"] > 0.9 > 0.2 > rates["confirmed_FWER"]
    assert study.groups().query("tumor == 'x'")["holm"].item() > 0.9
    assert ("correct" in rates, study.mean_time_errors().empty) == (arms == 1, True)
    assert same(bp.read_study(tmp_path / "study"), study)
    record = study.to_dict()
    (tmp_path / "again.toml").write_text(
        as_toml(record["design"], [record["scenarios"][0]["settings"]])
    )
    assert (
        bp.read_design(tmp_path / "again.toml"),
        bp.read_scenarios(tmp_path / "again.toml"),
    ) == (plan, [scenario])
    replay = bp.replay(tmp_path / "study", "works", 3)
    assert list(replay.patients)[-1] == {"survival": "event"}.get(endpoint, endpoint)
    assert "It confirmed a benefit in" in str(replay)


@pytest.mark.parametrize("endpoint", ["response", "measure"])
def test_a_fit_sees_only_the_outcomes_that_are_known(endpoint):
    plan, seen = design(endpoint, 2, dropout_rate=0.1), []
    course, (_, by_arm, *_) = simulator(plan, works(endpoint, 2)).run(0, seen.append)
    patients = course.patients
    outcome, stays = np.where(course.treated, by_arm[1], by_arm[0]), patients.dropout >= 2
    assessed = stays & (patients.entry + 2 <= seen[0].day)
    assert 0 < assessed.sum() < stays[:60].sum()  # The fit has some of the run-in, not all.
    np.testing.assert_array_equal(seen[0].fit.data.outcome, outcome[assessed])
    np.testing.assert_array_equal(course.fit.data.outcome, outcome[stays])
    assert course.duration == (patients.entry + np.minimum(patients.dropout, 2)).max()


@pytest.mark.parametrize("better", ["higher", "lower"])
def test_outcomes_follow_their_scenario(better):
    large, sign = (
        {"sizes": {"A": {"x": 10_000, "y": 10_000}}, "better": better},
        2 * (better == "higher") - 1,
    )
    shifts = {"effect": 0.5, "tumor_prognosis": {"y": 0.3}, "name": "s"}

    def drawn(endpoint, **keys):
        plan, scenario = design(endpoint, 2, **large), bp.Scenario(**shifts, **keys)
        one = simulator(plan, scenario)
        patients = one._population.arrivals(20_000, rng := np.random.default_rng(1))
        assert find_truth(plan, scenario).benefit == pytest.approx([0.5, 0.5])
        return one._outcomes.draw(patients, None, rng)[1, patients.tumor == 1]

    rate = special.expit(special.logit(0.2) + sign * 0.8)
    responses = drawn("response", outcome="binary", rate=0.2)
    assert stats.binomtest(int(responses.sum()), 10_000, rate).pvalue > 1e-4
    normal = stats.norm(7 + sign * 0.8, 2)
    assert (
        stats.kstest(drawn("measure", outcome="normal", mean=7, sigma=2), normal.cdf).pvalue > 1e-4
    )


@pytest.mark.parametrize(
    ("endpoint", "function", "benefit"),
    [
        ("response", lambda x, z, rng: rng.random(len(x)) < 0.3 - 0.2 * (x & ~z), np.log(27 / 7)),
        ("measure", lambda x, z, rng: rng.normal(-5 - 30 * (x & z), 10), 30),
        ("survival", lambda x, z, rng: rng.exponential((8 - 4 * (x & ~z)) / np.log(2)), np.log(2)),
    ],
)
def test_an_outcome_function_with_one_arm(endpoint, function, benefit):
    def outcome(patients, rng):
        return function(patients["tumor"] == "x", patients["treated"], rng)

    study = bp.simulate(design(endpoint, 1), bp.Scenario(name="f", outcome=outcome), 2, workers=1)
    assert study.pairs()["true_benefit"].tolist() == [pytest.approx(benefit, rel=0.02), 0]
    assert study.groups()["who_benefits"].tolist() == ["some", "everybody", "nobody"]


def test_with_one_arm_prognosis_is_no_benefit_and_a_wrong_reference_shows_as_errors():
    aged = bp.Scenario(name="aged", outcome="binary", covariates={"age": {"prognosis": 0.5}})
    assert not find_truth(design("response", 1), aged).signs.helps_some.any()
    with pytest.warns(bp.DataWarning, match="quite unlike the reference"):
        study = bp.simulate(
            design("response", 1), bp.Scenario(name="s", outcome="binary", rate=0.5), 30, workers=1
        )
    rates = study.operating_characteristics().set_index("measure")["estimate"]
    assert (rates["confirmed_FWER"], rates["TIE"]) == (1, 1)
    # The prior takes 0.27 off the log odds ratio, and the mean has a standard error of 0.045.
    assert np.log(9) - 0.47 < study.pairs()["bias"][0] < np.log(9) - 0.07


@pytest.mark.parametrize(
    ("kind", "changes", "scenario", "message"),
    [
        (("response", 1), {"adaptive": True}, {}, "adaptive is true.*reference"),
        (("response", 1), {"horizon": 3}, {}, "only times with two arms"),
        (("response", 1), {"reference": 20}, {}, "between 0 and 1"),
        (("response", 1), {"reference": {"x": 0.2}}, {}, "no value for 'y'"),
        (("response", 1), {"accrual_rate": None}, {}, "needs calendar time"),
        (("response", 1), {"follow_up": 1}, {}, "follow_up is 1 and outcome_delay is 2"),
        (("response", 1), {}, {"rates": {"x": 40}}, "rates.x is 40"),
        (("response", 1), {}, {"rates": {"z": 0.4}}, "no tumor 'z'"),
        (("response", 1), {}, {"rates": {"B": {"x": 0.4}}}, "no mutation 'B'"),
        (("response", 1), {}, {"delay": 1}, "delay has no meaning"),
        (("response", 1), {}, {"outcome": "weibull", "shape": 1, "rates": None}, "'binary'"),
        (("response", 1), {}, {"outcome": lambda p, _: p["entry"], "rates": None}, "1 or 0"),
        (("response", 2), {}, {"rate": None}, "rate is missing"),
        (("measure", 1), {"utility": {"u0": 2}}, {}, "beta is missing"),
        (("measure", 1), {}, {"effect": 500}, "from -400 to 400"),
        (("survival", 1), {"outcome_delay": 1}, {}, "for a response or a measure"),
        (("survival", 1), {"reference": None}, {}, "'horizon' is missing"),
        (("survival", 1), {"reference": 1e9}, {"median": 1}, "in one unit"),
    ],
)
def test_bad_designs_and_scenarios(kind, changes, scenario, message):
    with pytest.raises(bp.InputError, match=message):
        bp.simulate(design(*kind, **changes), works(*kind, **scenario), 1, workers=1)


def test_the_built_in_design_holds_its_error_and_can_be_calibrated(tmp_path):
    study = bp.simulate("single-arm", ["none", "two", "all"], 400, workers=1)
    rates = study.operating_characteristics().pivot(
        index="scenario", columns="measure", values="estimate"
    )
    assert rates["FWER"].max() < 0.05 + 3 * math.sqrt(0.05 / 400)
    assert rates["correct"].min() > 3 > rates.loc["none", "TIE"] * 60
    assert rates.loc["none", "patients"] < 75 < rates.loc["all", "patients"]
    assert rates.loc["all", "TPR"] == pytest.approx(
        (study.trials().query("scenario == 'all'")["decision"] == "overall").mean()
    )
    reported = study.pairs().query("scenario == 'all'")["reported"]
    assert reported.sum() == pytest.approx(rates.loc["all", "correct"])
    calibration = bp.calibrate(study, true_positive_rate=0.3, family_wise_error=0.05)
    assert calibration.met
    assert calibration.utility.claim_cost == pytest.approx(
        study.design.utility.claim_cost, abs=0.06
    )
    bp.write_report(study, tmp_path / "page.html")
    assert not re.search("log-rank|Allocation|NAIVE", (tmp_path / "page.html").read_text())


@pytest.mark.parametrize(("endpoint", "arms"), NEW_KINDS)
def test_a_live_trial_closes_a_pair_and_verifies(endpoint, arms, tmp_path):
    plan, log = design(endpoint, arms, futility=0.2, futility_events=8), tmp_path / "trial.log"
    table = pd.DataFrame({"id": range(1, 71), "site": ["x", "y"] * 35})
    reading = {"tumor": "site"} | ({"arm": "arm"} if arms == 2 else {})
    reading |= {"time": "o", "event": "e"} if endpoint == "survival" else {endpoint: "o"}
    first = bp.enroll(plan, None, table[:60], log, seed=1, **reading)
    assert set(first["probability"]) == {1 / arms}
    data, noise = table[:60].assign(arm=first["arm"], e=1), np.sin(np.arange(60))
    good = np.where(data["site"] == "x", 1, -1) * (data["arm"] == "treated") + 0.6 * noise
    data["o"] = {"survival": 5 * np.exp(good), "response": 1.0 * (good > 0), "measure": -30 * good}[
        endpoint
    ]
    data.loc[56:, "o"] = np.nan
    with pytest.warns(bp.DataWarning) as told:
        second = bp.enroll(plan, data, table[60:], log, **reading)
    assert "Closed for futility: (A, y)." in [str(one.message) for one in told]
    assert second["status"].tolist() == ["allocated", "closed"] * 5
    assert second["probability"].min() > 0.6
    audit = bp.verify_log(log, plan, data)
    assert (audit.faults, audit.notes) == ([], [])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bp.DataWarning)
        assert "x" in dict(
            map(reversed, bp.confirm(bp.read_live_trial(data, log, **reading)).confirmed)
        )
    with pytest.raises(bp.InputError, match="reference"):
        bp.enroll(plan, data, table[60:], log, reference=0.123, **reading)
    other = {"measure": "o"} if endpoint == "response" else {"response": "o"}
    with pytest.raises(bp.InputError, match="The design's endpoint is"):
        bp.enroll(plan, data, table[60:], log, tumor="site", **other)
    if arms == 2:
        lone = dataclasses.replace(plan, reference=0.2, adaptive=False)
        with pytest.raises(bp.InputError, match="between one arm and two"):
            bp.enroll(lone, None, table[60:], log, amend=True, tumor="site")
