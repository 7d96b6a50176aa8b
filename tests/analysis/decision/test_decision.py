"""Test the choice of the report with the greatest expected utility."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import basketppmx as bp


def brute_force(draws, sizes, utility):
    """Return reports and their expected utilities by the paper's definition, best first."""
    eligible = np.flatnonzero(sizes >= utility.min_size)
    subsets = np.array(list(itertools.product([0, 1], repeat=len(eligible))))[1:]
    none = overall = 0
    worth = np.zeros(len(subsets))
    for draw in draws[:, eligible]:
        if draw.max() <= utility.beta:
            none += utility.u0
        elif draw.min() > utility.beta:
            overall += utility.u1
        else:
            worth += subsets @ ((draw - utility.beta) * sizes[eligible] ** utility.alpha)
    reports = [("none", (), none), ("overall", (), overall)]
    for k in np.argsort(-worth)[:20] if len(eligible) > 1 else []:
        reports.append(("subgroups", tuple(eligible[subsets[k] == 1]), worth[k]))
    reports.sort(key=lambda report: -report[2])
    return [(kind, pairs, total / len(draws)) for kind, pairs, total in reports]


def assert_matches_brute_force(draws, sizes, utility):
    decision = bp.decide(draws, sizes, utility, runners_up=10)
    found = [decision.best, *decision.runners_up]
    expected = brute_force(draws, sizes, utility)[:11]
    assert [one.expected_utility for one in found] == pytest.approx([one[2] for one in expected])
    assert len({(one.decision, one.pairs) for one in found}) == len(found)
    for one, (kind, pairs, worth) in zip(found, expected, strict=True):
        if sum(np.isclose(worth, other[2]) for other in expected) == 1 and worth != 0:
            assert (one.decision, one.pairs) == (kind, pairs)
    return decision.best.decision


@pytest.mark.parametrize(
    ("center", "spread", "kind"),
    [
        (-0.2, 0.15, "none"),
        (0.3, 0.4, "subgroups"),
        (0.15, 0.2, "subgroups"),
        (0.9, 0.1, "overall"),
    ],
)
def test_all_subsets_of_15_pairs(center, spread, kind):
    """The pairs' means are fixed quantiles, because the kind of report turns on the largest."""
    rng, means = (
        np.random.default_rng(2),
        stats.norm.ppf((np.arange(15) + 0.5) / 15, center, spread),
    )
    draws = rng.normal(rng.permutation(means), 0.2, (200, 15))
    assert assert_matches_brute_force(draws, rng.integers(5, 100, 15), bp.Utility()) == kind


@given(st.integers(0, 10**6), st.integers(1, 6), st.floats(0, 1), st.floats(0, 1))
def test_any_small_problem(seed, pairs, alpha, beta):
    rng = np.random.default_rng(seed)
    sizes = np.append(5, rng.integers(1, 12, pairs - 1))
    draws = rng.normal(rng.normal(0.4, 0.5, pairs), 0.4, (30, pairs))
    assert_matches_brute_force(draws, sizes, bp.Utility(1.3, 2, alpha, beta))


@pytest.mark.parametrize(
    ("draws", "sizes", "utility", "kind"),
    [
        ([[0.4, 0.4]], [9, 9], {}, "none"),
        ([[-2, -3]], [9, 9], {}, "none"),
        ([[1, 0], [0, 1], [-9, 1], [1, -9]], [9, 9], {}, "none"),
        ([[0, 0], [1, 1]], [9, 9], {"u0": 2, "u1": 2}, "none"),
        ([[0, 0], [2, 0]], [9, 9], {"u0": 1, "alpha": 0, "beta": 1}, "none"),
        ([[3, 0]], [9, 4], {}, "overall"),
        ([[0, 3]], [9, 4], {}, "none"),
        ([[0, 3]], [9, 4], {"min_size": 4}, "subgroups"),
    ],
    ids=["at beta", "harm", "empty set", "tie", "tie with a set", "one pair", "small", "admitted"],
)
def test_edges(draws, sizes, utility, kind):
    assert bp.decide(draws, sizes, bp.Utility(**utility)).best.decision == kind


def test_monte_carlo_error_is_that_of_the_independent_draws_in_a_chain():
    """Each of 2,000 independent draws stands four times, so ignoring that would halve the error."""
    rng, utility = np.random.default_rng(0), bp.Utility()
    draws = rng.normal([0.7, 0.2], 0.3, (60, 4, 500, 2))
    decisions = [bp.decide(np.repeat(one, 4, axis=1), [50, 50]) for one in draws]
    gaining = (draws > utility.beta).sum(axis=-1)
    by_draw = {
        "none": utility.u0 * (gaining == 0),
        "overall": utility.u1 * (gaining == 2),
        "subgroups": 50**utility.alpha * (draws[..., 0] - utility.beta) * (gaining == 1),
    }
    for kind, worth in by_draw.items():
        stated = np.mean([one.monte_carlo_error[kind] for one in decisions])
        # The estimator is about 1% high, and this mean has a standard error of 0.3%.
        assert stated == pytest.approx(worth.std() / np.sqrt(2000), rel=0.025)


@pytest.mark.parametrize(("second", "close"), [(0.401, True), (0.6, False), (0.2, False)])
def test_a_borderline_pair_is_too_close_to_call(second, close):
    noise = np.random.default_rng(0).normal(0, 0.2, (4, 500, 3))
    draws = np.array([2, second, -1]) + noise - noise.mean(axis=(0, 1))
    assert bp.decide(draws, [30, 30, 30]).too_close is close


def test_too_few_draws_are_too_close_to_call():
    assert bp.decide([[2, 0]] * 4, [30, 30]).too_close


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bp.decide([[1, 1]], [4, 3]), "No pair is eligible.* largest has 4"),
        (lambda: bp.decide([[1, 1]], [9]), "benefits has shape"),
        (lambda: bp.decide([[1, np.nan]], [9, 9]), "Pair 1"),
        (lambda: bp.decide([[1, 1]], [9, -1]), "negative"),
        (lambda: bp.Utility(alpha=2), "alpha is 2. Give a number from 0 to 1"),
        (lambda: bp.Utility(u0=-1), "u0 is -1"),
        (lambda: bp.Utility(beta=np.nan), "beta is nan"),
        (lambda: bp.Utility(min_size=0), "min_size is 0"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(bp.InputError, match=message):
        call()
