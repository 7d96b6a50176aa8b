"""Test a posterior's benefits, curves and predictions."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import basketppmx as bp
from example import read, short_fit

NEW = pd.DataFrame({"gene": ["BRAF", "KRAS"], "site": ["Lung", "Colon"]}, index=["ann", "bo"])
EACH_MODEL = pytest.mark.parametrize("model", ["ppmx-structured", "ppmx-effects", "ppmx"])


@EACH_MODEL
def test_benefit_is_the_log_ratio_of_mean_cumulative_hazards(patients, model):
    """With one draw, `survival` is that draw's curve.

    Age makes the curve vary within a pair. It acts through the clusters alone, since the benefit is
    adjusted for regression terms.
    """
    prior = bp.EffectPrior(prognostic=0, modifying=0) if model == "ppmx-structured" else None
    settings = {"model": model, "effect_prior": prior, "chains": 1, "draws": 1, "warmup": 200}
    posterior = short_fit(read(patients, covariates=["age"]), **settings)
    for horizon in (None, 4.0):
        hazard = -np.log(posterior.survival(horizon or patients["pfs"].quantile(0.75)))
        by_pair = hazard.groupby([patients["gene"], patients["site"]]).mean().to_numpy()
        found = posterior.benefit(horizon)["benefit"]
        np.testing.assert_allclose(found, np.log(by_pair[:, 0] / by_pair[:, 1]), atol=1e-10)
        overall = np.log(hazard["control"].mean() / hazard["treated"].mean()).item()
        assert posterior.overall_benefit(horizon)["benefit"] == pytest.approx(overall)


def test_the_synthetic_truth_is_recovered(either_posterior):
    """Tolerances are three standard errors of estimates from 32 patients an arm."""
    medians = either_posterior.median_time(NEW)
    np.testing.assert_allclose(medians, [[5, 12.5], [5, 5]], rtol=3 * 0.45 / np.sqrt(32))
    true_superiority = stats.norm.cdf(np.log(2.5) / (0.45 * np.sqrt(2)))
    responder, other = either_posterior.superiority(NEW)
    assert other == pytest.approx(0.5, abs=0.1)
    assert 0.7 < responder < true_superiority  # The model shrinks effects toward none.


def test_survival_is_a_half_at_the_median(either_posterior):
    for (patient, arm), median in either_posterior.median_time(NEW).stack().items():
        assert either_posterior.survival(median, NEW).loc[patient, arm].item() == pytest.approx(0.5)


@EACH_MODEL
def test_mean_time_is_the_area_under_the_survival_curve(patients, model):
    posterior = short_fit(read(patients), model=model)
    times = np.linspace(0, 15, 601)
    curves = posterior.survival(times, NEW)
    for arm, means in posterior.mean_time(NEW, limit=15).items():
        np.testing.assert_allclose(means, integrate.simpson(curves[arm], x=times), rtol=2e-4)


@EACH_MODEL
def test_pair_curves(patients, model):
    posterior = short_fit(read(patients), model=model)
    curves = posterior.survival_curves([0, 5, 10])
    assert len(curves) == 12 * 2 * 3
    assert (curves.query("time == 0")[["survival", "lower", "upper"]] == 1).all(axis=None)
    lung = curves.query("mutation == 'BRAF' and tumor == 'Lung'")
    np.testing.assert_allclose(lung["survival"], posterior.survival([0, 5, 10], NEW).loc["ann"])
    assert lung["survival"].between(lung["lower"], lung["upper"]).all()
    assert posterior.survival_curves()["time"].max() == posterior.trial.time.max()


@EACH_MODEL
def test_log_likelihood_is_in_the_unit_of_time(patients, model):
    months = short_fit(read(patients), model=model).log_likelihood()
    days = short_fit(read(patients.assign(pfs=patients["pfs"] * 30)), model=model).log_likelihood()
    np.testing.assert_allclose(days, months - np.log(30) * patients["progressed"].to_numpy())


@EACH_MODEL
def test_log_likelihood_is_near_the_true_log_density(patients, model):
    works = (patients["gene"] + patients["site"]).isin(["BRAFLung", "PIK3CABreast"])
    law = stats.lognorm(0.45, scale=np.where(works & (patients["arm"] == "targeted"), 12.5, 5))
    true = np.where(patients["progressed"], law.logpdf(patients["pfs"]), law.logsf(patients["pfs"]))
    found = short_fit(read(patients), model=model).log_likelihood().mean(axis=(0, 1))
    assert found.mean() == pytest.approx(true.mean(), abs=0.08)
    assert np.corrcoef(found, true)[0, 1] > 0.9


def test_export_to_arviz(posterior):
    tree = posterior.to_arviz()
    lung = tree["posterior"]["benefit"].sel(pair="BRAF x Lung")
    np.testing.assert_array_equal(lung, posterior.benefit_draws()[..., 2])
    assert tree["log_likelihood"]["time"].dims == ("chain", "draw", "patient")


def test_an_unseen_level_counts_as_missing(posterior):
    with pytest.warns(bp.DataWarning, match=r"not seen.*'Skin', in row 1 \(index ann\)"):
        unseen = posterior.superiority(NEW.assign(site=["Skin", "Colon"]))
    pd.testing.assert_series_equal(unseen, posterior.superiority(NEW.assign(site=[None, "colon"])))


def test_new_patients_of_exclusive_mutation_columns(patients):
    flags = pd.get_dummies(patients["gene"])
    posterior = short_fit(read(patients.join(flags), mutation=None, mutations=list(flags)))
    new = pd.DataFrame({"BRAF": 1, "KRAS": [0, None, 1], "MET": 0, "PIK3CA": 0, "site": "Lung"})
    with pytest.warns(bp.DataWarning, match="mutations in row 3"):
        found = posterior.superiority(new)
    labeled = pd.DataFrame({"gene": ["BRAF", "BRAF", None], "site": "Lung"})
    np.testing.assert_allclose(found, short_fit(read(patients)).superiority(labeled))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: p.survival([1, -2]), "A time is -2"),
        (lambda p: p.survival([[1]]), "more than one axis"),
        (lambda p: p.survival(1, NEW[["gene"]]), "no column 'site'"),
        (lambda p: p.mean_time(limit=0), "limit is 0"),
        (lambda p: p.benefit(horizon="late"), "horizon is 'late'"),
    ],
)
def test_bad_requests(posterior, call, message):
    with pytest.raises(bp.InputError, match=message):
        call(posterior)
