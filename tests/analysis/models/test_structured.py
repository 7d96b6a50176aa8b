"""Test the default model's sharing, covariates and calendar time, against Cox and the truth."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lifelines import CoxPHFitter, KaplanMeierFitter

import basketppmx as bp
from basketppmx._analysis.models import terms
from example import even_quantiles, read, short_fit

ROLES = {"time": "time", "event": "event", "arm": "arm", "mutation": "gene", "tumor": "site"}


def people(n, seed=1):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.normal(size=(n, 10))).add_prefix("x")
    labels = {"gene": rng.integers(3, size=n), "site": rng.integers(3, size=n)}
    return table.assign(arm=rng.integers(2, size=n), wait=rng.exponential(size=n), **labels)


def stratified(table, *cells):
    """Give each arm of each cell the exponential's own quantiles as its waits."""
    return table.assign(wait=-np.log1p(-even_quantiles(table["wait"], table["arm"], *cells)))


def followed(table, log_hazard):
    time = table["wait"] / np.exp(log_hazard)
    return table.assign(time=np.minimum(time, 3), event=time < 3)


def fitted(table, effect_prior=None, draws=250, warmup=100, **reading):
    trial = bp.read_trial(table, treated=1, **ROLES, **reading)
    return short_fit(trial, chains=2, warmup=warmup, draws=draws, effect_prior=effect_prior)


def cox(table, *others):
    found = CoxPHFitter().fit(table[["time", "event", "arm", *others]], "time", "event")
    return -found.params_["arm"], found.standard_errors_["arm"]


@pytest.mark.parametrize("unit", ["gene", "site"])
def test_a_small_pair_shares_its_familys_effect_as_far_as_the_prior_allows(unit):
    """The pair has no events, and is followed too briefly to show anything."""
    table = people(900)
    table = stratified(table, table["gene"], table["site"])
    table = followed(table, -1.0 * table["arm"] * (table[unit] == 0))
    table.loc[(table["gene"] == 0) & (table["site"] == 0), ["time", "event"]] = 1e-6, False
    ruled_out = bp.EffectPrior(by_mutation=0, by_tumor=0)
    # With no data of its own, the pair takes some sixty sweeps for an independent draw.
    shared, alone = (fitted(table, one, 3000).benefit() for one in (None, ruled_out))
    assert shared["benefit"][0] > 0.5 > 0.35 > alone["benefit"][0]
    others = shared["mutation" if unit == "gene" else "tumor"] != "0"
    assert shared.loc[others, "benefit"].abs().max() < 0.2


def test_mutations_may_have_opposite_effects():
    """The model takes 0.12 off the harm. Each estimate has a standard error of 0.02."""
    table = people(1200)
    table = stratified(table, table["gene"], table["site"])
    true = np.array([0.9, 0, -0.9])
    found = fitted(followed(table, -table["arm"] * true[table["gene"]])).benefit()["benefit"]
    np.testing.assert_allclose(found, np.repeat(true, 3), atol=0.22)


@pytest.mark.parametrize("missing", [0, 0.2])
def test_prognostic_covariates_give_coxs_adjusted_estimate(missing):
    table = people(1000)
    table = stratified(table, np.digitize(table["x0"], [-0.7, 0, 0.7]), table["x1"] > 0)
    table = followed(table, 0.8 * table["x0"] - 0.6 * table["x1"] - 0.45 * table["arm"])
    table.loc[table.index < 1000 * missing, "x1"] = np.nan
    posterior = fitted(table, covariates=list(table.filter(like="x")))
    benefit, error = cox(table.fillna(0), "x0", "x1")
    overall = posterior.overall_benefit()
    assert abs(overall["benefit"] - benefit) < error
    assert overall["upper"] - overall["lower"] == pytest.approx(3.92 * error, rel=0.3)
    survival = posterior.survival(posterior.horizon / 2)["control"].iloc[:, 0]
    for side in (table["x0"] > 0.7, table["x0"] < -0.7):
        own = table[side & (table["arm"] == 0)]
        curve = KaplanMeierFitter().fit(own["time"], own["event"])
        assert survival[own.index].mean() == pytest.approx(
            curve.predict(posterior.horizon / 2), abs=0.1
        )


def test_the_benefit_does_not_depend_on_prognosis():
    """With one draw and one cluster, the benefit is that of a patient whose terms are all 0."""
    table = people(300)
    table = followed(table, table["x0"] - table["arm"]).assign(x0=table["x0"] > 0, gene=0, site=0)
    trial = bp.read_trial(table, treated=1, covariates=["x0"], **ROLES)
    priors = {"prior": bp.Prior(mass=1e-30), "effect_prior": bp.EffectPrior(modifying=0)}
    posterior = short_fit(trial, chains=1, draws=1, warmup=300, **priors)
    assert posterior.draws.n_clusters.item() == 1
    new = pd.DataFrame({"gene": 0, "site": 0, "x0": [None, True]})
    average, frail = -np.log(posterior.survival(posterior.horizon, new).to_numpy())
    assert posterior.benefit_draws().item() == pytest.approx(np.log(average[0] / average[1]))
    assert frail[0] > 1.2 * average[0]


@pytest.mark.parametrize("kind", ["number", "label"])
def test_an_effect_that_a_covariate_switches(kind):
    """Each chance has a standard error of 0.01, and is shrunk by up to as much."""
    table = people(1600)
    above = table["x0"] > 0
    table = stratified(table, above, table["gene"], table["site"])
    table = followed(table, -table["arm"] * np.where(above, 0.9, -0.4))
    table["x0"] = table["x0"] if kind == "number" else np.where(above, "high", "low")
    covariates = list(table.filter(like="x"))
    found, flat = (
        fitted(table, prior, covariates=covariates).superiority(table[:60]).groupby(above).mean()
        for prior in (None, bp.EffectPrior(modifying=0))
    )
    np.testing.assert_allclose(found, 1 / (1 + np.exp([0.4, -0.9])), atol=0.06)
    assert abs(flat[True] - flat[False]) < 0.02


def test_clusters_find_covariates_that_act_only_together():
    """Each chance is shrunk by 0.05, with a standard error of 0.005."""
    table = people(500)
    table[["x0", "x1"]] = table[["x0", "x1"]] > 0
    table = stratified(table, table["x0"], table["x1"])
    same = table["x0"] == table["x1"]
    # A chain can take some hundred sweeps to find these clusters.
    posterior = fitted(followed(table, 1.5 * same), warmup=1000, covariates=["x0", "x1"])
    survival = posterior.survival(0.4)["control"].groupby(same).mean().to_numpy().ravel()
    np.testing.assert_allclose(survival, np.exp(-0.4 * np.exp([0, 1.5])), atol=0.1)


@pytest.mark.parametrize("drift", [lambda day: 1.5 * day, lambda day: 1.2 * (day > 0.4)])
def test_a_drift_does_not_pass_for_an_effect_when_later_patients_are_treated_more(drift):
    """Unadjusted, the drift gives a benefit of 0.3 or more. Standard errors are under 0.03."""
    table = people(800).assign(day=np.arange(800) / 800)
    table["arm"] = (np.random.default_rng(2).random(800) < 0.15 + 0.7 * table["day"]) * 1
    table = followed(stratified(table, table.index // 80), -drift(table["day"]))
    adjusted, plain = (fitted(table, entry=one).overall_benefit() for one in ("day", None))
    assert abs(adjusted["benefit"]) < 0.12
    assert plain["benefit"] > 0.18


def test_only_the_order_of_entry_and_no_unit_of_a_covariate_matters(patients):
    table = patients.assign(day=np.arange(400) // 7)
    other = table.assign(day=np.exp(table["day"] / 9), age=12 * table["age"] + 5)
    one, two = (
        short_fit(read(x, covariates=["age"], entry="day"), draws=5) for x in (table, other)
    )
    np.testing.assert_allclose(one.benefit_draws(), two.benefit_draws(), atol=1e-6)


CELLS = st.sampled_from([None, 0, 0, 1, 2, 7, 1e6])


@pytest.mark.filterwarnings("ignore::basketppmx.DataWarning")
@settings(max_examples=30)
@given(st.lists(st.tuples(CELLS, CELLS, CELLS, st.integers(0, 2)), min_size=4, max_size=12))
def test_any_few_covariates_give_finite_results(rows):
    table = pd.DataFrame(rows, columns=["a", "b", "c", "day"])
    table = table.assign(time=table.index + 1.0, event=1, arm=table.index % 2, gene=0, site=0)
    kinds = {"a": "continuous", "b": "count", "c": "categorical"}
    trial = bp.read_trial(table, treated=1, covariates=kinds, entry="day", **ROLES)
    posterior = short_fit(trial, chains=1, warmup=10, draws=10, pseudo_patients=trial)
    assert np.isfinite(posterior.benefit_draws()).all()
    assert np.isfinite(posterior.log_likelihood()).all()
    assert posterior.superiority(table).between(0, 1).all()


def test_the_prior_is_kept_and_obeyed(patients):
    prior = bp.EffectPrior(no_effect=1, everyone=0, by_mutation=0, by_tumor=0, by_pair=0)
    posterior = short_fit(read(patients), effect_prior=prior)
    assert posterior.effect_prior == prior
    assert not posterior.benefit_draws().any()
    small = short_fit(read(patients), effect_prior=bp.EffectPrior(effect_size=0.05))
    assert 0 < small.benefit()["benefit"].max() < 0.5
    assert short_fit(read(patients), model="ppmx").effect_prior is None


def test_bad_priors_and_too_many_terms(patients, monkeypatch):
    trial, nothing = read(patients, covariates=["age"]), dataclasses.asdict(bp.EffectPrior())
    monkeypatch.setattr(terms, "_MOST_VALUES", 1000)
    for misuse, message in [
        (lambda: bp.EffectPrior(by_pair=-1), "by_pair is -1"),
        (lambda: bp.EffectPrior(modifying=2), "modifying is 2. Give a number from 0 to 1"),
        (lambda: bp.EffectPrior(**dict.fromkeys(nothing, 0) | {"effect_size": 1}), "are all 0"),
        (lambda: bp.fit(trial, effect_prior=bp.Prior()), "Give an EffectPrior"),
        (lambda: bp.fit(trial, "ppmx", effect_prior=bp.EffectPrior(by_pair=1)), "would ignore it"),
        (lambda: bp.fit(trial), "9 terms for 400 patients"),
    ]:
        with pytest.raises(bp.InputError, match=message):
            misuse()
