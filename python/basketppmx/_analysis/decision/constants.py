"""Find u0 and u1 from the expected utilities of simulated or permuted trials.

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

# A calibration keeps u0 and u1 within this range.
SMALLEST = 0.01
LARGEST = 1e6
LIKELY = 0.5  # A hypothesis is likely if its probability is above this.
_THREE_DIGITS = Context(prec=3, rounding=ROUND_FLOOR)


class UtilityConstants(NamedTuple):
    """These are calibrated constants, with whether each of the two requested rates is met."""

    u0: float
    u1: float
    null_met: bool  # The type I error.
    overall_met: bool  # The rate of finding a benefit for all.


def find_constants(
    nulls: Sequence[ExpectedUtilities],
    overalls: Sequence[ExpectedUtilities],
    type_one_error: float,
    true_positive_rate: float,
    u1: float,
) -> UtilityConstants:
    """Return the smallest u0 and u1 that meet both rates, or failing that the type I error.

    `nulls` has the trials of each scenario with no benefit, and `overalls` those of each with a
    benefit for all. With no `overalls`, `u1` is kept as it is.
    """

    def u0_for(u1: float) -> float:
        return max(least_u0(trials, u1, type_one_error) for trials in nulls)

    def u1_for(u0: float) -> float:
        return max(_least_u1(trials, u0, 1 - true_positive_rate) for trials in overalls)

    def power(constants: tuple[float, float]) -> float:
        return min(float((trials.kinds(*constants) == OVERALL).mean()) for trials in overalls)

    if not overalls:
        u0 = u0_for(u1)
        return UtilityConstants(min(u0, LARGEST), u1, null_met=u0 <= LARGEST, overall_met=True)

    u1 = SMALLEST
    while (u0 := u0_for(u1)) <= LARGEST:
        needed = u1_for(u0)
        if needed <= u1:
            return UtilityConstants(u0, u1, null_met=True, overall_met=True)
        if needed > LARGEST:
            break
        u1 = needed

    # No constants meet both rates. Of those on a grid that hold the type I error, take the best.
    grid = [(u0_for(u1), u1) for u1 in map(rounded_up, np.geomspace(SMALLEST, LARGEST / 2, 200))]
    if usable := [(u0, u1) for u0, u1 in grid if u0 <= LARGEST]:
        u0, u1 = max(usable, key=power)
        return UtilityConstants(u0, u1, null_met=True, overall_met=False)
    u1 = u1_for(LARGEST)
    return UtilityConstants(LARGEST, min(u1, LARGEST), null_met=False, overall_met=u1 <= LARGEST)


def least_u0(
    trials: ExpectedUtilities, u1: float, error_rate: float, wrong: Flags | bool = True
) -> float:
    """Return the least u0 at which a benefit is wrongly reported at no more than this rate.

    `wrong` says of each trial whether its best report of a benefit would be an error.
    """
    rival = np.maximum(trials.overall(u1), trials.best_set) * wrong
    # With no rival, even a utility of zero wins, since a tie goes to none.
    return _least_reward(rival, np.where(rival > 0, trials.prob_none, 1), error_rate)


def _least_u1(trials: ExpectedUtilities, u0: float, miss_rate: float) -> float:
    """Return the least u1 at which a benefit for all is missed at no more than this rate."""
    rival = np.maximum(u0 * trials.prob_none, trials.best_set) + trials.cost
    return _least_reward(rival, trials.prob_overall, miss_rate)


def greatest_u1(trial: ExpectedUtilities, u0: float) -> float:
    """Return the greatest u1 at which a benefit for all cannot win unless it is likely."""
    rival = float(np.maximum(u0 * trial.prob_none, trial.best_set)) + trial.cost
    return rounded_down(rival / LIKELY)


def allowed_errors(trials: int, rate: float) -> int:
    """Return how many of these trials may err, if a new one is to err at no more than this rate.

    A new value exceeds the (k + 1)-th largest of n others with chance (k + 1) / (n + 1).
    The result is -1 if the trials are too few for the rate.
    """
    return math.floor(rate * (trials + 1) + 1e-9) - 1


def _least_reward(rival: Floats, probability: Floats, rate: float) -> float:
    """Return the least reward whose product with `probability` beats `rival` in enough trials.

    It may fail to in as many as `allowed_errors` gives for this rate.
    """
    needed = np.divide(rival, probability, out=np.full(len(rival), np.inf), where=probability > 0)
    last = len(needed) - 1
    place = last - min(allowed_errors(len(needed), rate), last)
    return rounded_up(float(np.partition(needed, place)[place]))


def rounded_down(value: float) -> float:
    """Return the next number below that has three significant digits."""
    return float(_THREE_DIGITS.plus(Decimal(value * (1 - 1e-12))))


def rounded_up(value: float) -> float:
    """Return the next number above that has three significant digits, and is at least SMALLEST.

    A constant is then printed exactly as it was checked.
    """
    if value < SMALLEST or math.isinf(value):
        return max(value, SMALLEST)
    return float(_THREE_DIGITS.next_plus(_THREE_DIGITS.plus(Decimal(value * (1 + 1e-12)))))
