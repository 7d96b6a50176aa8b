"""Test the compiled loops against counting and plain numpy."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from basketppmx._analysis.claims.step_down import step_down
from basketppmx._stats.frequentist.loops import add_sums, count_beyond

DRAWS = 200_000
SMALLEST_P = 1e-4  # About four standard errors.


def subsets(sizes, picks, chances=(), seed=1, calls=1):
    """Return the subsets of patients that `add_sums` draws, each as the bits of an integer.

    Each patient's score is a different power of two, so a sum tells the whole subset.
    """
    sums, steps = np.zeros((calls, 1, DRAWS // calls)), np.arange(len(sizes) + 1)
    state, bits = np.random.SFC64(seed).state["state"]["state"], 2.0 ** np.arange(sum(sizes))
    layout = np.array(sizes), np.array(picks), np.array(chances, float), steps, bits, steps
    for some in sums:
        add_sums(state, *layout, 0 * steps[1:], some)
    return sums.ravel().astype(int)


def test_every_subset_of_each_block_is_equally_likely_whatever_came_before():
    drawn = subsets([5, 1, 3], [2, 0, 1], calls=4)
    pairs = itertools.combinations(range(5), 2)
    possible = sorted(2**i + 2**j + 2**k for i, j in pairs for k in (6, 7, 8))
    found, codes, counts = np.unique(drawn, return_inverse=True, return_counts=True)
    assert found.tolist() == possible
    assert stats.chisquare(counts).pvalue > SMALLEST_P
    in_turn = np.bincount(30 * codes[::2] + codes[1::2], minlength=900)
    assert stats.chisquare(in_turn).pvalue > SMALLEST_P


def test_coins_are_independent_and_each_has_its_chance():
    chances = np.array([0.1, 0.5, 0.3, 0.45, 0.0])
    counts = np.bincount(subsets([3, 2], [0, 0], chances), minlength=16)
    taken = (np.arange(16)[:, None] >> np.arange(5)) % 2
    expected = np.where(taken, chances, 1 - chances).prod(axis=1)
    assert stats.chisquare(counts, DRAWS * expected).pvalue > SMALLEST_P


@given(st.integers(0, 1000), st.integers(1, 6), st.integers(1, 30))
def test_counts(seed, groups, draws):
    rng = np.random.default_rng(seed)
    drawn, observed, start = (
        1.0 * rng.integers(4, size=n) for n in ((groups, draws), groups, groups)
    )
    order, own, adjusted = rng.permutation(groups), np.ones(groups), np.ones(groups)
    count_beyond(drawn, observed, start, order, own, adjusted)
    assert (own == 1 + (drawn >= observed[:, None]).sum(axis=1)).all()
    for place, group in enumerate(order):
        best = (drawn + start[:, None])[order[: place + 1]].max(axis=0)
        assert adjusted[group] == 1 + (best >= observed[group] + start[group]).sum()


@pytest.mark.parametrize(("cut", "size"), [(0.05, 200), (0.001, 200), (0.05, 5)])
def test_stopping_at_clear_verdicts_changes_none(cut, size):
    rng, weights, used, confirmed = np.random.default_rng(1), np.full((2, 4), 0.25), [], 0
    for _ in range(60):
        observed = np.outer([1, -1], rng.normal(1.5, 1.2, 4))
        redrawn = rng.normal(size=(20, 4, size))
        whole, stopped = (step_down(observed, redrawn, weights, one) for one in (None, cut))
        np.testing.assert_array_equal(stopped.adjusted <= cut, whole.adjusted <= cut)
        used.append(stopped.draws)
        confirmed += (whole.adjusted <= cut).sum()
    assert min(used) < max(used) == 20 * size
    assert confirmed > 5
