"""Test R-hat, effective sizes and summaries against arviz-stats and numpy."""

import numpy as np
import pytest
from arviz_stats.base import array_stats
from hypothesis import given
from hypothesis import strategies as st

from basketppmx._analysis.posterior.diagnostics import mixing, monte_carlo_error, split_rhat
from basketppmx._analysis.posterior.fitted import summarize

AXES = {"chain_axis": 0, "draw_axis": 1}
KINDS = {
    "independent": lambda x: x,
    "wandering": lambda x: x.cumsum(axis=1),
    "alternating": lambda x: x + 3 * (np.arange(x.shape[1]) % 2)[:, None],
    "tied": lambda x: np.maximum(x.cumsum(axis=1) / 3, x - 1).round(1),
}


@given(st.integers(1, 5), st.integers(8, 400), st.sampled_from(sorted(KINDS)), st.integers(0, 999))
def test_they_agree_with_arviz_and_numpy(chains, length, kind, seed):
    draws = KINDS[kind](np.random.default_rng(seed).normal(size=(chains, length, 3)))
    found = mixing(draws)
    np.testing.assert_allclose(found.ess, array_stats.ess(draws, **AXES))
    np.testing.assert_allclose(monte_carlo_error(draws), array_stats.mcse(draws, **AXES))
    expected = [draws.mean(axis=(0, 1)), *np.quantile(draws, [0.025, 0.975], axis=(0, 1))]
    np.testing.assert_allclose(summarize(draws), expected, atol=1e-12)
    if chains == 1:
        draws = draws[0, : length // 2 * 2].reshape(2, -1, 3)
    else:
        expected = array_stats.rhat(draws, **AXES, method="split")
        np.testing.assert_allclose(split_rhat(draws), expected)
    if length >= 20:  # Fewer may tie in every half.
        np.testing.assert_allclose(found.rhat, array_stats.rhat(draws, **AXES))


def test_parts_on_threads_give_the_same():
    draws = np.random.default_rng(1).normal(size=(4, 3000, 7)).cumsum(axis=1)
    apart = np.hstack([mixing(draws[..., [k]]) for k in range(7)])
    np.testing.assert_array_equal(mixing(draws, threads=2), mixing(draws))
    np.testing.assert_allclose(mixing(draws), apart)


def test_too_few_draws_have_no_diagnostics():
    draws = np.arange(28.0).reshape(2, 7, 2)
    assert np.isnan([*mixing(draws), monte_carlo_error(draws)]).all()


@pytest.mark.parametrize("levels", [(0, 1), (0.1, 0.2, 0.1), (0.1, 0.1), (0,)])
def test_chains_that_never_move_have_mixed_only_if_they_agree(levels):
    draws = np.multiply.outer(levels, np.ones((100, 1)))
    for found in (split_rhat(draws), mixing(draws).rhat):
        assert found > 10 if len(set(levels)) > 1 else found == pytest.approx(1, abs=0.02)
