"""Test boundaries against published values and the normal law, and steps over groups and looks."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import basketppmx as bp
from basketppmx._analysis.claims.monitoring import Monitoring
from basketppmx._analysis.claims.spending import SPENDING, boundaries
from basketppmx._data.trial import data_of

A, B, EVERYONE = ("A", None), ("B", None), (None, None)


def levels(function, shares, error_rate=0.025, weight=1):
    spent = [[weight * SPENDING[function](share, error_rate)] for share in shares]
    return boundaries(np.array(shares)[:, None], np.array(spent)).ravel()


@pytest.mark.parametrize(
    ("function", "shares", "published"),
    [
        # Lan and DeMets's boundaries at a one-sided 0.025, as the usual tables have them.
        ("obrien-fleming", [1 / 2, 1], [2.963, 1.969]),
        ("obrien-fleming", [1 / 3, 2 / 3, 1], [3.710, 2.511, 1.993]),
        ("obrien-fleming", [0.25, 0.5, 0.75, 1], [4.333, 2.963, 2.359, 2.014]),
        ("obrien-fleming", [0.2, 0.4, 0.6, 0.8, 1], [4.877, 3.357, 2.680, 2.290, 2.031]),
        ("pocock", [1 / 2, 1], [2.157, 2.201]),
        ("pocock", [1 / 3, 2 / 3, 1], [2.279, 2.295, 2.296]),
        ("pocock", [0.2, 0.4, 0.6, 0.8, 1], [2.438, 2.427, 2.410, 2.397, 2.386]),
    ],
)
def test_published_boundaries(function, shares, published):
    assert stats.norm.isf(levels(function, shares)) == pytest.approx(published, abs=6e-4)


def crossing(shares, bounds):
    correlation = np.sqrt(np.minimum.outer(shares, shares) / np.maximum.outer(shares, shares))
    law = stats.multivariate_normal(cov=correlation, seed=1, allow_singular=True)
    return 1 - law.cdf(stats.norm.isf(bounds))


SHARES = st.lists(st.integers(2, 19), min_size=1, max_size=3, unique=True).map(
    lambda found: np.array([*sorted(found), 20]) / 20
)


@settings(max_examples=20)
@given(st.sampled_from(list(SPENDING)), SHARES, st.sampled_from([0.01, 0.05, 0.5]))
def test_each_look_spends_its_error(function, shares, error_rate):
    bounds = levels(function, shares, error_rate)
    for count in range(2, len(shares) + 1):
        spent = SPENDING[function](shares[count - 1], error_rate)
        assert crossing(shares[:count], bounds[:count]) == pytest.approx(spent, abs=5e-5)


@given(st.sampled_from(list(SPENDING)), SHARES, st.floats(1e-4, 0.5))
def test_more_weight_raises_each_boundary_at_least_in_proportion(function, shares, weight):
    """Passing weights on, and the level of the final step-down test, both need this property."""
    less, more = (levels(function, shares, weight=one) / one for one in (weight, 2 * weight))
    assert (more >= less * (1 - 1e-6) - 1e-13).all()


def test_fifty_looks_and_looks_that_add_nothing_hold_the_error():
    rng, shares = np.random.default_rng(1), np.arange(1, 51) / 50
    paths = rng.normal(size=(180_000, 50)).cumsum(axis=1) / np.sqrt(np.arange(1, 51))
    crossed = (paths > stats.norm.isf(levels("pocock", shares))).any(axis=1).mean()
    assert crossed == pytest.approx(0.025, abs=4 * np.sqrt(0.025 / 180_000))
    for information in ([9, 9, 9], [9, 5, 0], [0, 0, 9]):
        bounds = boundaries(np.array([information], float).T, np.array([[0.01], [0.02], [0.05]]))
        assert (bounds.ravel() + 1e-9 >= [0.01, 0.01, 0.03]).all()
        assert (bounds.ravel() <= np.array([0.01, 0.02, 0.05]) + 1e-9).all()


def looked(groups, *looks):
    monitoring = Monitoring(0.05, 5, groups)
    for number, (spent, p_values) in enumerate(looks, 1):
        information = np.full(len(groups), 10.0 * number)
        monitoring = monitoring.with_look(number, spent, information, np.array(p_values))
    return monitoring


def test_a_confirmed_group_passes_its_weight_on():
    groups = {A: 0.75, B: 0.25}
    assert looked(groups, (0.02, [0.016, 0.006])).confirmed_at.tolist() == [0, 0]
    assert looked(groups, (0.02, [0.014, 0.019])).confirmed_at.tolist() == [1, 1]
    later = looked(groups, (0.02, [0.014, 0.5]), (0.04, [0.9, 0.021]))
    assert later.confirmed_at.tolist() == [1, 2]
    assert crossing(np.array([1, 2]), [0.02, later.looks[1].boundary[1]]) == pytest.approx(0.04)
    assert later.table()[["look", "mutation"]].to_numpy().tolist() == [[1, "A"], [1, "B"], [2, "B"]]
    assert Monitoring.from_record(later.to_record()).to_record() == later.to_record()


def test_a_group_that_could_not_be_tested_keeps_its_error_for_later():
    monitoring = looked({A: 0.5, B: 0.5}, (0.02, [0.5, np.nan]), (0.04, [0.5, 0.5]))
    assert monitoring.looks[1].boundary[1] == pytest.approx(0.02)
    assert monitoring.looks[1].boundary[0] < 0.015


@pytest.mark.parametrize(
    ("confirmed", "others", "stopped"),
    [
        ([EVERYONE], [], "Ax Ay Bx By"),
        ([EVERYONE], [A], "Bx By"),
        ([A], [EVERYONE], "Ax Ay"),
        ([A], [("A", "x")], "Ay"),
        ([A, (None, "x")], [B, (None, "y")], "Ax"),
        ([("B", "y")], [B, EVERYONE], "By"),
    ],
)
def test_a_pair_stops_once_its_narrowest_groups_are_confirmed(confirmed, others, stopped):
    groups = dict.fromkeys([*confirmed, *others], 0.1)
    monitoring = looked(groups, (0.02, [1e-9 if one in confirmed else 0.5 for one in groups]))
    names = np.array(["Ax", "Ay", "Bx", "By"])
    assert names[monitoring.stops(map(tuple, names))].tolist() == stopped.split()


def test_a_small_groups_p_value_holds_in_the_far_tail():
    """The error is counted over the ways that the arms could fall.

    The log-rank test errs twice as often here.
    """
    ways = np.array([np.isin(range(14), one) for one in combinations(range(14), 7)])
    best = ways[np.argsort(ways @ np.log(1 - np.arange(1, 15) / 15))[:25]]
    found = []
    for arms in best:
        table = pd.DataFrame({"t": np.arange(1, 15), "e": 1, "arm": arms})
        data = data_of(bp.read_trial(table, time="t", event="e", arm="arm", treated=True))
        found.append(Monitoring(0.05, 5, {EVERYONE: 1}).measure(data, 1)[1][0])
    for level in (0.0005, 0.001, 0.002):
        assert np.count_nonzero(np.array(found) <= level) <= level * len(ways)
    assert min(found) < 0.005
