"""Test what the default model promises, on trials that are made for the purpose."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lifelines import KaplanMeierFitter
from scipy import stats

import basketppmx as bp
from basketppmx._analysis.posterior import diagnostics
from basketppmx._data.trial import data_of
from basketppmx._stats.endpoints.endpoint import SCORE_DEVIATION
from basketppmx._stats.endpoints.time_scales import ScoreScale
from example import even_quantiles, short_fit


def trial_of(time, arm, event=1, **columns):
    table = pd.DataFrame({"time": time, "event": event, "arm": arm, **columns})
    roles = {"tumor": "site"} if "site" in columns else {"mutations": list(columns)}
    return bp.read_trial(table, time="time", event="event", arm="arm", treated=1, **roles)


def quantiles(n):
    return stats.norm.ppf((np.arange(n) + 0.5) / n)


def test_uncensored_scores_are_van_der_waerdens():
    time = np.random.default_rng(1).exponential(size=30)
    scale = ScoreScale.of(data_of(trial_of(time, np.arange(30) % 2)))
    expected = SCORE_DEVIATION * stats.norm.ppf(stats.rankdata(time) / 31)
    for found in (scale.lower, scale.upper, scale.outcome(time)):
        np.testing.assert_allclose(found, expected, atol=1e-9)


def test_scores_follow_kaplan_meier_through_ties_and_censoring():
    rng = np.random.default_rng(1)
    time, event = np.ceil(rng.exponential(3, 2000)), rng.random(2000) < 0.7
    scale = ScoreScale.of(data_of(trial_of(time, np.arange(2000) % 2, event)))
    points = np.array([0.5, 1, 1.5, 2, 4.9, 5])
    expected = KaplanMeierFitter().fit(time, event).predict(points)
    survival = stats.norm.sf(scale.outcome(points) / SCORE_DEVIATION)
    np.testing.assert_allclose(survival, expected, atol=0.002)


@settings(max_examples=40)
@given(st.lists(st.tuples(st.integers(1, 5), st.booleans()), max_size=8), st.integers(0, 1))
def test_any_small_trial_has_a_rising_scale_and_finite_results(rows, arm):
    time, event = np.array([(2, True), (3, False), *rows]).T
    trial = trial_of(time, (np.arange(len(time)) + arm) % 2, event)
    scale = ScoreScale.of(data_of(trial))
    assert (np.diff(scale.logs) > 0).all()
    assert (np.diff(scale.scores) > 0).all()
    assert (scale.lower <= scale.outcome(time) + 1e-9).all()
    np.testing.assert_allclose(scale.time(scale.outcome([0.1, 2.5, 50])), [0.1, 2.5, 50])
    posterior = short_fit(trial, chains=1, warmup=10, draws=10)
    assert np.isfinite(posterior.benefit_draws()).all()
    assert np.isfinite(posterior.log_likelihood()).all()
    assert posterior.mean_time(limit=4).stack().between(0, 4).all()


def test_neither_location_nor_spread_passes_for_an_effect():
    """Each arm of a pair has the same quantiles, and the better pairs are mostly treated."""
    cells = [
        (site, arm, shift + spread * quantiles(n))
        for site, (shift, spread, *sizes) in enumerate(
            [(-1, 0.3, 45, 15), (0, 0.3, 30, 30), (0.2, 1.5, 10, 30), (1, 0.2, 6, 54)]
        )
        for arm, n in enumerate(sizes)
    ]
    site, arm, logs = np.array([(s, a, y) for s, a, ys in cells for y in ys]).T
    posterior = short_fit(trial_of(np.exp(logs), arm, site=site), warmup=100, draws=200)
    effects = posterior.draws.coefficients()["effect"][..., :4].mean(axis=(0, 1))
    assert np.abs(effects).max() < 0.08 * SCORE_DEVIATION
    assert bp.find_subpopulation(posterior).decision == "none"


def test_controls_are_borrowed_only_where_they_agree():
    """The last pair has one control, who is typical, and 20 treated patients who do better."""
    logs = np.concatenate([*[0.5 * quantiles(20)] * 14, [0], 0.7 + 0.5 * quantiles(20)])
    site = np.minimum(np.arange(301) // 40, 7)
    arm = np.append(np.arange(280) // 20 % 2, np.arange(21) > 0)
    chances = []
    for shifts in (np.zeros(8), np.array([-1, 1, -0.6, 0.6, -0.3, 0.3, 0, 0])):
        trial = trial_of(np.exp(logs + shifts[site]), arm, site=site)
        benefits = short_fit(trial, warmup=100, draws=200).benefit_draws()[..., -1]
        chances.append((benefits > 0.2).mean())
    assert chances[0] > 0.95 > 0.7 > chances[1]


@pytest.mark.parametrize("visits", [False, True])
def test_a_modest_effect_is_found_whether_or_not_times_pile_up(visits):
    arm = np.repeat([0, 1], 300)
    time = np.exp(0.8 * np.tile(quantiles(300), 2) + 0.4 * arm)
    site = np.random.default_rng(1).integers(4, size=600)
    trial = trial_of(np.ceil(2 * time) / 2 if visits else time, arm, site=site)
    posterior = short_fit(trial, horizon=1.5, warmup=100, draws=100)
    z = np.log(1.5) / 0.8
    true = np.log(stats.norm.logsf(z) / stats.norm.logsf(z - 0.5))
    assert posterior.overall_benefit()["benefit"] == pytest.approx(true, rel=0.15)


def test_benefit_and_harm_among_overlapping_mutations():
    rng = np.random.default_rng(1)
    a, b, c, arm = rng.random((4, 600)) < [[0.3], [0.3], [0.3], [0.5]]
    noise = stats.norm.ppf(even_quantiles(rng.random(600), a, b, c, arm))
    time = np.exp(0.8 * arm * (a * 1.0 - b) + 0.7 * c + 0.6 * noise)
    posterior = short_fit(trial_of(time, arm * 1, A=a, B=b, C=c), warmup=100, draws=100)
    new = pd.DataFrame(np.eye(4, 3, dtype=int), columns=["A", "B", "C"])
    true = stats.norm.cdf(np.array([0.8, -0.8, 0, 0]) / (0.6 * 2**0.5))
    np.testing.assert_allclose(posterior.superiority(new), true, atol=0.08)


def test_a_pair_that_the_trial_has_not_seen_leans_toward_the_common_effect():
    """The pair's baseline is unknown, so its times spread more, and its superiority is lower."""
    rng = np.random.default_rng(1)
    table = pd.DataFrame(rng.integers([3, 2, 2], size=(400, 3)), columns=["gene", "site", "arm"])
    noise = stats.norm.ppf(even_quantiles(rng.random(400), *table.to_numpy().T))
    table = table.assign(time=np.exp(table["arm"] + 0.7 * noise), event=1).query("gene + site < 3")
    columns = {"time": "time", "event": "event", "arm": "arm", "mutation": "gene", "tumor": "site"}
    posterior = short_fit(bp.read_trial(table, treated=1, **columns), warmup=100, draws=400)
    unseen, seen = posterior.superiority(pd.DataFrame({"gene": [2, 1], "site": 1}))
    assert 0.55 < unseen < seen


def test_a_benefit_that_is_always_zero_has_converged():
    draws = np.zeros((4, 200, 2))
    draws[0, :, 1] = 1
    settled = diagnostics.has_converged(*diagnostics.mixing(draws))
    assert settled.tolist() == [True, False]
