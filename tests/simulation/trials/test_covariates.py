"""Test the covariates that a scenario gives its patients."""

import dataclasses

import numpy as np
import pytest
from lifelines import CoxPHFitter
from scipy import stats

import basketppmx as bp
from basketppmx._design.file import as_toml
from basketppmx._simulation.trials.truth import find_truth
from small_design import AT_RANDOM, design

COVARIATES = {
    "age": {"prognosis": -0.5, "missing": 0.2},
    "marker": {"effect": 0.8, "threshold": 0.5},
    "smoker": {"prevalence": 0.3, "prognosis": -0.4, "effect": -0.6},
}
SCENARIO = bp.Scenario(
    name="covariates", outcome="weibull", shape=1.3, acts_on="hazard", covariates=COVARIATES
)


def test_simulated_patients_follow_them():
    plan = design(**AT_RANDOM | {"max_size": 7200}, adaptive=False, warmup=0, draws=8)
    table = bp.replay(plan, SCENARIO, 0, seed=1).patients
    assert [table["age"].isna().mean(), table["smoker"].mean()] == pytest.approx(
        [0.2, 0.3], abs=0.03
    )
    arm = table["arm"] == "treated"
    table = table.assign(z=arm, high=arm & (table["marker"] > 0.5), zs=arm * table["smoker"])
    found = CoxPHFitter().fit(table[["time", "age", "smoker", "z", "high", "zs"]].dropna(), "time")
    assert (np.abs(found.params_ - [0.5, 0.4, 0, -0.8, 0.6]) < 4 * found.standard_errors_).all()


def test_the_truth_averages_effects_and_holds_prognosis_at_its_mean():
    truth, above = find_truth(design(), SCENARIO), stats.norm.sf(0.5)
    ratio = (1 - above + above * np.exp(-0.8)) * (0.7 + 0.3 * np.exp(0.6))
    assert truth.benefit == pytest.approx(-np.log(ratio), abs=0.015)
    plain = bp.Scenario(name="plain", sigma=0.8, effect=0.4)
    frail = dataclasses.replace(plain, covariates={"age": {"prognosis": 1}})
    assert find_truth(design(), frail).benefit == pytest.approx(find_truth(design(), plain).benefit)


@pytest.mark.parametrize(
    ("effect", "covariate", "signs"),
    [
        (0, {"prognosis": 1}, [False, False, False]),
        (0, {"effect": 1, "prevalence": 0.2}, [True, False, False]),
        (0.5, {"effect": -0.2, "prevalence": 0.2}, [True, True, False]),
        (0.5, {"effect": -1, "threshold": 2}, [True, False, True]),
        (0, {"effect": -1, "threshold": -1}, [False, False, True]),
        (-0.2, {"effect": 0.3}, [True, False, True]),
    ],
)
def test_who_is_helped_and_who_is_harmed(effect, covariate, signs):
    scenario = bp.Scenario(name="s", sigma=0.8, effect=effect, covariates={"x": covariate})
    assert np.transpose(find_truth(design(), scenario).signs).tolist() == [signs] * 4


def test_adaptive_allocation_follows_a_covariate_that_switches_the_effect():
    covariates = {"x": {"prevalence": 0.5, "effect": 2}}
    scenario = bp.Scenario(name="s", sigma=0.5, effect=-1, covariates=covariates)
    last = bp.replay(design(), scenario, 0, seed=1).patients[60:]
    without, having = last.groupby("x")["probability"].mean()
    assert without < 0.3 < 0.7 < having


def test_they_are_stored_with_the_prior_and_written_as_a_design_file(tmp_path):
    plan = design(effect_prior={"modifying": 0.6})
    bp.simulate(plan, SCENARIO, 1, out=tmp_path / "study")
    study = bp.read_study(tmp_path / "study")
    assert list(bp.replay(study, "covariates", 0).patients.filter(COVARIATES)) == list(COVARIATES)
    record = study.to_dict()
    scenarios = [one["settings"] for one in record["scenarios"]]
    (tmp_path / "again.toml").write_text(as_toml(record["design"], scenarios))
    assert bp.read_scenarios(tmp_path / "again.toml") == [SCENARIO]
    assert bp.read_design(tmp_path / "again.toml").effect_prior.modifying == 0.6


@pytest.mark.parametrize(
    ("covariates", "message"),
    [
        ({"x": {"prognosys": 1}}, "Did you mean 'prognosis'"),
        ({"x": {"prevalence": 1}}, "covariates.x: prevalence is 1"),
        ({"x": {"prevalence": 0.5, "threshold": 0}}, "has no threshold"),
        ({"x": 0.5}, "Give a table"),
        ({"time": {}}, "column 'time' already"),
        ({f"x{k}": {} for k in range(101)}, "up to 100"),
    ],
)
def test_bad_covariates(covariates, message):
    with pytest.raises(bp.InputError, match=message):
        bp.Scenario(name="s", sigma=1, covariates=covariates)
