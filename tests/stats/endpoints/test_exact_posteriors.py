"""Test each likelihood, from the table to the benefit, against weighted draws from the prior.

The mass is so small that there is one cluster. The core's tests enumerate partitions.
"""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import basketppmx as bp
from basketppmx._analysis.models.exact_rates import exact_benefits
from basketppmx._data.trial import data_of
from example import short_fit
from ppmx_core._effects.prior import LEVEL_DEVIATIONS, known_baseline_plan, structured_plan
from prior_draws import draw_effects, worst_gap

DRAWS, UNIT = 400_000, 0.6
SITE, ARM = np.repeat([0, 1], [5, 7]), np.array([0, 1, 1, 0, 1, 0, 0, 1, 1, 0, 1, 0])
TABLE = pd.DataFrame({"site": SITE, "arm": ARM})
TABLE["r"] = [0, 1, 1, 0, 1, 1, 0, 0, 1, 0, 0, 0]
TABLE["y"] = [3, -41, -22, 10, -60, -5, 14, 20, -18, -30, 9, 25]
TABLE["t"] = [9, 14, 4, 30, 11, 2, 7, 1, 5, 3, 12, 6]
TABLE["e"] = [1, 0, 1, 1, 0, 1, 1, 1, 0, 1, 1, 1]
TWO_SITES = np.array([[0, 0], [0, 0], [0, 1]])
LONE_ODDS, ODDS = (0.02, 0.015, 0.4, 0.17, 0.11), (0.02, 0.3, 0.4, 0.17, 0.11)


def fitted(table=TABLE, **reading):
    trial = bp.read_trial(table, tumor="site", **reading)
    return short_fit(trial, prior=bp.Prior(mass=1e-30), warmup=200, draws=5000)


def lone_effects(rng, families=TWO_SITES):
    counts = [families.shape[1], *(len(set(one)) for one in families[1:])]
    return draw_effects(known_baseline_plan(LONE_ODDS, counts), families, DRAWS, rng)


def cluster(rng):
    """Draw the one cluster's mean and deviation from their prior, for an observed outcome."""
    deviation = np.sqrt(0.2 / rng.gamma(2, size=(DRAWS, 1)))
    return rng.normal(0, deviation / np.sqrt(3)), deviation


def between_arms(rng):
    """Draw each tumor type's level on control and its effect from the prior."""
    spread = rng.choice(LEVEL_DEVIATIONS, (DRAWS, 1))
    control = rng.normal(rng.normal(size=(DRAWS, 1)), spread, (DRAWS, 2))
    return UNIT * control, UNIT * draw_effects(structured_plan(2, ODDS), TWO_SITES, DRAWS, rng)


@pytest.mark.parametrize("sign", [1, -1])
def test_responses_with_one_arm(sign):
    reference, better = np.array([0.2, 0.4]), "higher" if sign > 0 else "lower"
    posterior = fitted(response="r", reference=dict(enumerate(reference)), better=better)
    rates = special.ndtr(special.ndtri(reference) + sign * lone_effects(np.random.default_rng(1)))
    benefit = sign * (special.logit(rates.clip(1e-12, 1 - 1e-12)) - special.logit(reference))
    likelihood = stats.bernoulli.logpmf(TABLE["r"], rates[:, SITE]).sum(axis=1)
    summed = exact_benefits(data_of(posterior.trial), bp.EffectPrior(), 20_000, 1)
    for found in (posterior.benefit_draws(), summed[..., :-1]):
        assert worst_gap(found, benefit, likelihood) < 4
        assert worst_gap(found * 1.15, benefit, likelihood) > 4
    weight = special.softmax(likelihood)
    np.testing.assert_allclose(posterior.benefit()["rate"], weight @ rates, atol=0.01)
    np.testing.assert_allclose(posterior.predict()["treated"], (weight @ rates)[SITE], atol=0.01)
    chance = weight @ (benefit > 1e-9)
    np.testing.assert_allclose(posterior.benefit()["prob_benefit"], chance, atol=0.02)


def test_responses_with_one_arm_in_a_table_of_mutations_and_tumor_types():
    counts = {"gene": [0, 0, 1, 1], "site": [0, 1, 0, 1], "r": [4, 3, 0, 1], "n": [8, 6, 7, 9]}
    posterior = fitted(
        pd.DataFrame(counts), mutation="gene", response="r", size="n", reference=0.15
    )
    families = np.array([[0] * 4, counts["gene"], counts["site"]])
    rates = special.ndtr(special.ndtri(0.15) + lone_effects(np.random.default_rng(2), families))
    likelihood = stats.binom.logpmf(counts["r"], counts["n"], rates).sum(axis=1)
    benefit = special.logit(rates.clip(1e-12, 1 - 1e-12)) - special.logit(0.15)
    assert worst_gap(posterior.benefit_draws(), benefit, likelihood) < 4
    assert exact_benefits(data_of(posterior.trial), bp.EffectPrior(), 10, 1) is None


def test_responses_with_two_arms():
    rng = np.random.default_rng(3)
    (control, effect), deviation = between_arms(rng), UNIT * np.sqrt(20 / rng.gamma(20, size=DRAWS))
    zero = UNIT * special.ndtri((TABLE["r"].sum() + 0.5) / 13)
    rates = special.ndtr((zero + np.array([control, control + effect])) / deviation[:, None])
    likelihood = stats.bernoulli.logpmf(TABLE["r"], rates[ARM, :, SITE].T).sum(axis=1)
    odds = special.logit(rates.clip(1e-12, 1 - 1e-12))
    posterior = fitted(response="r", arm="arm", treated=1)
    assert worst_gap(posterior.benefit_draws(), odds[1] - odds[0], likelihood) < 4
    means = special.softmax(likelihood) @ rates
    np.testing.assert_allclose(posterior.predict(), means.T[SITE], atol=0.01)
    np.testing.assert_allclose(
        posterior.superiority(), (1 + means[1] - means[0])[SITE] / 2, atol=0.01
    )


def test_a_measure_with_one_arm():
    rng, reference = np.random.default_rng(4), np.array([-5.0, 10.0])
    gains = reference[SITE] - TABLE["y"].to_numpy()
    (mean, deviation), step = cluster(rng), gains.std(ddof=1) / UNIT
    benefit = step * (mean + UNIT * lone_effects(rng))
    likelihood = stats.norm.logpdf(gains, benefit[:, SITE], step * deviation).sum(axis=1)
    posterior = fitted(measure="y", better="lower", reference=dict(enumerate(reference)))
    assert worst_gap(posterior.benefit_draws(), benefit, likelihood) < 4
    means = reference - special.softmax(likelihood) @ benefit
    np.testing.assert_allclose(posterior.benefit()["mean"], means, atol=0.6)
    np.testing.assert_allclose(posterior.predict()["treated"], means[SITE], atol=0.6)


def test_a_measure_with_two_arms():
    rng, y = np.random.default_rng(5), TABLE["y"].to_numpy()
    (control, effect), (mean, deviation) = between_arms(rng), cluster(rng)
    share, slope = np.bincount(SITE, ARM) / np.bincount(SITE), rng.normal(0, 0.2 / UNIT, (DRAWS, 1))
    allowed = (np.abs(slope * effect) <= 0.9).all(axis=1)
    shift = np.array([-share * effect, (1 - share) * effect])
    stretch = np.maximum(1 - slope * shift, 0.1)
    step = y.std(ddof=1) / UNIT
    means = y.mean() + step * (control + share * effect + (shift + mean) / stretch)
    spread = (step * deviation / stretch)[ARM, :, SITE].T
    likelihood = stats.norm.logpdf(y, means[ARM, :, SITE].T, spread).sum(axis=1)
    posterior = fitted(measure="y", arm="arm", treated=1)
    found, exact = posterior.benefit_draws(), (means[1] - means[0])[allowed]
    assert worst_gap(found, exact, likelihood[allowed]) < 4


def test_times_with_one_arm():
    """The scale of normal scores is taken from the fit, since it has tests of its own."""
    rng = np.random.default_rng(6)
    posterior = fitted(time="t", event="e", reference={0: 6.5, 1: 4.5})
    scale = posterior._fit.regression.scale
    assert scale.outcome(1) == pytest.approx(0)
    mean, deviation = cluster(rng)
    mean = mean + max(abs(scale.middle), UNIT) * lone_effects(rng)
    law = stats.norm(mean[:, SITE], deviation)
    likelihood = np.where(TABLE["e"], law.logpdf(scale.lower), law.logsf(scale.lower)).sum(axis=1)
    benefit = np.log(np.log(2) / -special.log_ndtr(mean / deviation).clip(max=-1e-15))
    assert worst_gap(posterior.benefit_draws(), benefit, likelihood) < 4
