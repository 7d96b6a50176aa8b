"""Test the simpler analyses against scipy and direct integration."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import basketppmx as bp
from basketppmx._simulation.trials.comparators import holm, lognormal_mean_times


@given(st.lists(st.none() | st.sampled_from([0.001, 0.011, 0.02, 0.03, 0.06]), min_size=1))
def test_holm(values):
    left, rejected = sorted(p for p in values if p is not None), []
    while left and left[0] <= 0.05 / len(left):
        rejected.append(left.pop(0))
    found = holm(np.array([values], float), 0.05)[0]
    assert found.tolist() == [p in rejected for p in values]


@pytest.mark.parametrize(("follow_up", "tolerance"), [(np.inf, 2e-4), (3.0, 0.01)])
def test_lognormal_means_against_a_grid_over_the_posterior(follow_up, tolerance):
    rng = np.random.default_rng(2)
    time = np.minimum(rng.lognormal(np.repeat([0.5, 1.0], [70, 30]), 0.6), follow_up)
    event, logs = time < follow_up, np.log(time)
    groups = np.array([np.arange(100) < 70, np.arange(100) >= 70])
    center, spread = logs.mean(), logs.std(ddof=1)
    mu, s = np.meshgrid(np.linspace(-2, 4, 130), np.geomspace(0.3, 4, 70), sparse=True)
    prior = stats.invgamma(2, scale=0.5).logpdf(s**2) + 2 * np.log(s)
    prior = prior + stats.norm(0.2, s / 0.1**0.5).logpdf(mu)
    m, d, top = center + spread * mu, spread * s, np.log(5)
    capped = np.exp(m + d**2 / 2) * stats.norm.cdf((top - m) / d - d) + 5 * stats.norm.sf(top, m, d)
    expected = []
    for group in groups:
        z = (((logs[group] - center) / spread)[:, None, None] - mu) / s
        fit = np.where(
            event[group, None, None], stats.norm.logpdf(z) - np.log(s), stats.norm.logsf(z)
        )
        expected.append(np.average(capped, weights=np.exp(prior + fit.sum(axis=0))))
    found = lognormal_mean_times(time, event, groups, bp.Prior(mean=0.2), 5)
    assert found == pytest.approx(expected, rel=tolerance)
