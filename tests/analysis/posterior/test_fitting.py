"""Test a fit's convergence, its symmetries and its settings."""

import numpy as np
import pytest
from arviz_stats.base import array_stats

import basketppmx as bp
from basketppmx._analysis.posterior import diagnostics
from example import read, short_fit


def assert_agree_within_monte_carlo_error(one, two):
    error = np.hypot(*(array_stats.mcse(d, chain_axis=0, draw_axis=1) for d in (one, two)))
    assert (np.abs(one.mean(axis=(0, 1)) - two.mean(axis=(0, 1))) < 4.5 * error).all()


def test_a_default_fit_meets_the_standard(either_posterior):
    posterior = either_posterior
    draws = np.moveaxis(posterior.benefit_draws(), 2, 0)
    table = posterior.benefit()
    assert posterior.converged
    np.testing.assert_allclose(table["rhat"], array_stats.rhat(draws))
    np.testing.assert_allclose(table["ess"], array_stats.ess(draws))
    assert table.query("n >= 5")["rhat"].max() <= 1.01
    assert table.query("n >= 5")["ess"].min() >= 400


def test_extensions_are_reproducible_and_thin_what_they_keep(patients, monkeypatch):
    monkeypatch.setattr(diagnostics, "SMALLEST_ESS", 1200)
    trial = read(patients)
    one, two = (bp.fit(trial, "ppmx-effects", 3, threads=threads) for threads in (1, 2))
    np.testing.assert_array_equal(one.benefit_draws(), two.benefit_draws())
    stored = one.benefit_draws().shape[1]
    assert stored in (1000, 1500)
    thin = 2 ** int(np.log2(one.sweeps / 1250))
    assert thin > 1, "this trial must need thinning"
    # The kept draws are evenly spaced, and end at the last sweep.
    whole = short_fit(
        trial, model=one.model, seed=3, warmup=one.sweeps - stored * thin, draws=stored * thin
    )
    np.testing.assert_array_equal(one.benefit_draws(), whole.benefit_draws()[:, thin - 1 :: thin])


@pytest.mark.parametrize(
    ("settings", "sweeps", "message"),
    [
        ({"max_sweeps": 60}, 60, "after 60 sweeps.* R-hat .* Raise max_sweeps"),
        ({"draws": 30, "warmup": 5, "chains": 1}, 35, "effective sample size.* draws"),
        ({"draws": 2, "warmup": 0}, 2, "too few draws"),
    ],
)
def test_short_chains_say_so(patients, settings, sweeps, message):
    with pytest.warns(bp.ConvergenceWarning, match=message):
        posterior = bp.fit(read(patients), **settings)
    assert (posterior.converged, posterior.sweeps) == (False, sweeps)
    finding = bp.find_subpopulation(posterior)
    assert finding.to_dict()["converged"] is False
    assert "have not converged" in finding.conclusion


@pytest.mark.parametrize("model", ["ppmx-structured", "ppmx-effects", "ppmx"])
def test_units_change_nothing(patients, model):
    options = {"covariates": {"age": "continuous"}}
    months = short_fit(read(patients, **options), model=model)
    rescaled = patients.assign(pfs=patients["pfs"] * 30.4375, age=patients["age"] * 12 + 7)
    days = short_fit(read(rescaled, **options), model=model)
    assert days.horizon == pytest.approx(months.horizon * 30.4375)
    np.testing.assert_allclose(days.benefit_draws(), months.benefit_draws(), atol=1e-8)
    np.testing.assert_allclose(days.mean_time(), months.mean_time() * 30.4375, rtol=1e-8)


def test_renaming_levels_changes_nothing(patients, posterior):
    names = {"BRAF": "z", "KRAS": "y", "MET": "x", "PIK3CA": "w", "standard": "zz"}
    names |= {"Breast": "c", "Colon": "b", "Lung": "a"}
    renamed = bp.fit(read(patients.replace(names).sample(frac=1, random_state=0)))
    assert_agree_within_monte_carlo_error(
        renamed.benefit_draws()[..., ::-1], posterior.benefit_draws()
    )


def test_swapping_the_arms_flips_the_sign(patients):
    """Only the paper's model is tested. The default borrows controls, so its arms differ."""
    swapped, posterior = (
        bp.fit(read(patients, treated=arm), "ppmx") for arm in ("standard", "targeted")
    )
    assert_agree_within_monte_carlo_error(-swapped.benefit_draws(), posterior.benefit_draws())


def test_a_drawn_seed_is_recorded(patients):
    drawn = short_fit(read(patients), seed=None)
    again = short_fit(read(patients), seed=drawn.seed)
    np.testing.assert_array_equal(drawn.benefit_draws(), again.benefit_draws())


def test_the_prior_reaches_the_sampler(patients):
    assert short_fit(read(patients), prior=bp.Prior(mass=300)).draws.n_clusters.min() > 100


def test_the_progress_bar_goes_to_standard_error(patients, capsys):
    short_fit(read(patients), progress=True)
    out, err = capsys.readouterr()
    assert not out
    assert "Sampling" in err


def test_a_horizon_outside_the_data_warns(patients):
    with pytest.warns(bp.DataWarning, match="extrapolation"):
        short_fit(read(patients), horizon=365)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"model": "pmx"}, "Did you mean 'ppmx'"),
        ({"horizon": 0}, "horizon is 0. Give a positive number"),
        ({"seed": -1}, "seed is -1"),
        ({"chains": 0}, "chains is 0"),
        ({"threads": 0}, "threads is 0"),
        ({"draws": 10, "max_sweeps": 100}, "either draws"),
        ({"warmup": 100, "max_sweeps": 50}, "max_sweeps is 50"),
        ({"prior": {"mass": 1}}, "Give a ppmx_core.Prior"),
        ({"model": np.array(["ppmx"])}, "There is no model array"),
    ],
)
def test_bad_settings(patients, settings, message):
    with pytest.raises(bp.InputError, match=message):
        bp.fit(read(patients), **settings)
