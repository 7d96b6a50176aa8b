"""Finding u0 and u1 from the stakes of simulated or permuted trials.

A null trial is decided rightly once u0 >= max(u1 P(H1), best set) / P(H0). A trial with a benefit
for all is, once u1 > max(u0 P(H0), best set) / P(H1). So each constant is a quantile of ratios
that grow with the other. Raising them in turn reaches the smallest pair that meets both targets,
or grows without end if there is none. Smaller constants leave more trials to report subgroups.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from decimal import ROUND_FLOOR, Context, Decimal
from typing import NamedTuple

import numpy as np

from basketppmx._analysis.decision.rule import OVERALL, ExpectedUtilities
from basketppmx._arrays import Flags, Floats

SMALLEST, LARGEST = 0.01, 1e6
LIKELY = 0.5
_THREE_DIGITS = Context(prec=3, rounding=ROUND_FLOOR)


class UtilityConstants(NamedTuple):
    u0: float
    u1: float
    null_met: bool
    overall_met: bool


def find_constants(
    nulls: Sequence[ExpectedUtilities],
    overalls: Sequence[ExpectedUtilities],
    type_one_error: float,
    true_positive_rate: float,
    u1: float,
) -> UtilityConstants:
    """The type I error comes first. With no `overalls`, `u1` is kept as it is."""

    def u0_for(u1: float) -> float:
        return max(least_u0(one, u1, type_one_error) for one in nulls)

    def u1_for(u0: float) -> float:
        return max(
            _least(np.maximum(u0 * none, best) + cost, overall, 1 - true_positive_rate)
            for none, overall, best, cost, _ in overalls
        )

    if not overalls:
        return UtilityConstants(min(u0_for(u1), LARGEST), u1, u0_for(u1) <= LARGEST, True)
    u1 = SMALLEST
    while (u0 := u0_for(u1)) <= LARGEST and (needed := u1_for(u0)) <= LARGEST:
        if needed <= u1:
            return UtilityConstants(u0, u1, True, True)
        u1 = needed

    def power(pair: tuple[float, float]) -> float:
        return min(float((one.kinds(*pair) == OVERALL).mean()) for one in overalls)

    grid = [(u0_for(u1), u1) for u1 in map(rounded_up, np.geomspace(SMALLEST, LARGEST / 2, 200))]
    if usable := [pair for pair in grid if pair[0] <= LARGEST]:
        return UtilityConstants(*max(usable, key=power), True, False)
    u1 = u1_for(LARGEST)
    return UtilityConstants(LARGEST, min(u1, LARGEST), False, u1 <= LARGEST)


def least_u0(
    stakes: ExpectedUtilities, u1: float, error_rate: float, wrong: Flags | bool = True
) -> float:
    """`wrong` says of each trial whether the best report of a benefit would be an error."""
    rival = np.maximum(stakes.overall(u1), stakes.best_set) * wrong
    # With no rival, even a utility of zero wins, since a tie goes to none.
    return _least(rival, np.where(rival > 0, stakes.prob_none, 1), error_rate)


def greatest_u1(own: ExpectedUtilities, u0: float) -> float:
    """Above this, a benefit for all could be chosen at a probability of one half or less."""
    rival = float(np.maximum(u0 * own.prob_none, own.best_set)) + own.cost
    return rounded_down(rival / LIKELY)


def allowed_errors(trials: int, rate: float) -> int:
    """A cut at the k+1-th largest of n values is passed by a new one with chance (k+1) / (n+1)."""
    return math.floor(rate * (trials + 1) + 1e-9) - 1


def _least(rival: Floats, probability: Floats, rate: float) -> float:
    """The least reward whose product with `probability` beats `rival` in enough trials."""
    needed = np.divide(rival, probability, out=np.full(len(rival), np.inf), where=probability > 0)
    place = len(needed) - 1 - min(allowed_errors(len(needed), rate), len(needed) - 1)
    return rounded_up(float(np.partition(needed, place)[place]))


def rounded_down(value: float) -> float:
    return float(_THREE_DIGITS.plus(Decimal(value * (1 - 1e-12))))


def rounded_up(value: float) -> float:
    """The next number of three digits above, so that what is printed is what was checked."""
    if value < SMALLEST or math.isinf(value):
        return max(value, SMALLEST)
    return float(_THREE_DIGITS.next_plus(_THREE_DIGITS.plus(Decimal(value * (1 + 1e-12)))))
