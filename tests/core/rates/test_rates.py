"""Test the posterior of rates at a known baseline, which is summed on a grid."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from ppmx_core import Effects, InputError, sample, sample_rates
from ppmx_core._effects.prior import known_baseline_plan
from prior_draws import draw_effects, worst_gap

SHARING = (0.1, 0.2, 0.7)


@pytest.mark.parametrize(
    ("successes", "sizes", "baseline"),
    [
        ([8, 0, 1, 6], [19, 10, 26, 14], 0.15),
        ([1, 0, 5], [1, 1, 5], [0.05, 0.5, 0.7]),
        ([130, 0], [600, 0], 0.2),
    ],
)
def test_draws_follow_the_exact_posterior(successes, sizes, baseline):
    plan, rng = known_baseline_plan(SHARING, (1,)), np.random.default_rng(1)
    effects = draw_effects(plan, np.zeros((1, len(sizes)), int), 400_000, rng)
    rates = special.ndtr(special.ndtri(baseline) + effects)
    likelihood = stats.binom.logpmf(successes, sizes, rates).sum(axis=1)
    found = sample_rates(successes, sizes, baseline, SHARING, 40_000)[None]

    def together(own, unchanged):
        return np.concatenate([own, unchanged, own[..., :1] * own[..., 1:]], axis=-1)

    exact = together(rates, effects == 0)
    assert worst_gap(together(found, found == baseline), exact, likelihood) < 4
    other = sample_rates(successes, sizes, baseline, (0.3, 0.4, 0.3), 40_000)[None]
    assert worst_gap(together(other, other == baseline), exact, likelihood) > 4


@settings(max_examples=30)
@given(
    st.lists(st.tuples(st.integers(0, 10_000), st.floats(0, 1)), min_size=1, max_size=6),
    st.floats(0.01, 0.99),
)
def test_any_counts_give_rates_near_their_own(strata, baseline):
    sizes, shares = np.array(strata).T
    successes = np.round(sizes * shares)
    rates = sample_rates(successes, sizes, baseline, draws=50)
    assert ((rates >= 0) & (rates <= 1)).all()
    assert (np.abs(rates.mean(axis=0) * sizes - successes) <= 3 * np.sqrt(sizes)).all()
    assert (rates == sample_rates(successes, sizes, baseline, draws=50)).all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"successes": [5, 1]}, "from 0 to their size"),
        ({"successes": [-1, 1]}, "from 0 to their size"),
        ({"successes": [1, 1, 1]}, "shapes"),
        ({"sizes": [4, 10_001]}, "10,000"),
        ({"sizes": [4] * 1001, "successes": 0}, "1,000 strata"),
        ({"baseline": 1}, "between 0 and 1"),
        ({"sharing": [0, 0, 0]}, "not all 0"),
        ({"sharing": 1}, "three odds"),
        ({"sharing": [1, 0, 0], "successes": [900, 0], "sizes": [900, 4]}, "all but impossible"),
        ({"draws": 0}, "draws"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(InputError, match=message):
        sample_rates(**{"successes": [1, 2], "sizes": [4, 4], "baseline": 0.2} | changes)


def test_a_known_baseline_needs_odds_and_one_cluster_stays_one():
    y, everyone = np.r_[np.zeros(10), np.full(10, 9.0)], np.ones((1, 20), bool)
    with pytest.raises(InputError, match="no sharing"):
        sample(y, effects=Effects(everyone[0], everyone, known_baseline=True))
    assert sample(y, draws=20).n_clusters.min() > 1
    assert sample(y, draws=20, one_cluster=True).n_clusters.max() == 1
