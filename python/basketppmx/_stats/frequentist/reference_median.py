"""Test and estimate survival at a reference median, for many groups of one arm at once."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from basketppmx._arrays import Flags, Floats
from basketppmx._stats.frequentist.kaplan_meier import AT_MEDIAN, relative_times
from basketppmx._stats.frequentist.risk_sets import RiskSets
from basketppmx._stats.frequentist.rows import (
    TAIL,
    Estimates,
    ReferenceTests,
    Rows,
    Z,
)


class _Bound(NamedTuple):
    """A bound is a product of beta variables, taken as the beta with its first two moments."""

    a: Floats
    b: Floats

    @classmethod
    def of(cls, mean: Floats, square: Floats) -> _Bound:
        """Return the beta with this mean and mean square.

        A bound that is surely 0 or 1 gets a beta that is all but sure.
        """
        spread = square - mean**2
        size = np.where(spread > 0, (mean - square) / np.maximum(spread, 1e-300), 1)
        return cls(np.maximum(mean * size, 1e-300), np.maximum((1 - mean) * size, 1e-300))


def _bounds(rows: Rows) -> tuple[_Bound, _Bound, Floats]:
    """Return Fay, Brittain and Proschan's bounds on survival at the reference, and its estimate.

    An event among k at risk multiplies survival by a Beta(k, 1). The lower bound has one more such
    event, just after the reference. With no censoring these give the exact sign test.
    """
    time = relative_times(rows.sample)[rows.patient]
    event = rows.sample.event[rows.patient]
    sets = RiskSets(time, event, rows.group)
    at_risk = sets.at_risk(np.ones(len(time)))
    when = time[sets.row]

    def product(shift: int, counted: Flags) -> Floats:
        factors = np.maximum(1 - counted * sets.events / (at_risk + shift), 1e-300)
        return np.exp(rows.total(np.log(factors), sets.row))

    left = rows.total((time > 1) | ((time == 1) & ~event))
    first, second = product(1, when <= 1), product(2, when <= 1)
    lower = _Bound.of(first * left / (left + 1), first * second * left / (left + 2))
    first, second = product(1, when < 1), product(2, when < 1)
    return lower, _Bound.of(first, first * second), product(0, when <= 1)


def median_tests(rows: Rows) -> ReferenceTests:
    """Test whether more than half of each group outlast the reference, for any shape of curve."""
    lower, upper, _ = _bounds(rows)
    sides = scipy.special.betainc(*lower, 0.5), scipy.special.betainc(upper.b, upper.a, 0.5)
    return ReferenceTests(np.array(sides))


def median_estimates(rows: Rows) -> Estimates:
    """Estimate each group's benefit from its survival at the reference median."""
    lower, upper, survival = _bounds(rows)
    ends = scipy.special.betaincinv(*lower, TAIL), scipy.special.betaincinv(*upper, 1 - TAIL)
    survival = np.where((survival > 1e-200) & (survival < 1), survival, np.nan)
    with np.errstate(divide="ignore"):
        benefit, low, high = np.log(AT_MEDIAN / np.abs(np.log([survival, *ends])))
    low = np.where(lower.a > 1e-200, low, -np.inf)
    return Estimates(benefit, (high - low) / (2 * Z), low, high, np.zeros(rows.size, bool))
