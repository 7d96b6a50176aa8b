"""Adjust p-values by Westfall and Young's step-down test, or by Holm's, with weights.

Call a group *null* if nobody in it benefits. For any null group to be confirmed, the best of them
must beat the best of a set that holds them all, in all but `error_rate` of the re-randomizations.
Their statistics do not depend on what the therapy does to others, so the chance of that is at most
`error_rate`.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from basketppmx._arrays import Floats
from basketppmx._stats.frequentist.loops import count_beyond

_TIE = 1e-9  # The same sum in another order may differ in its last digits.
_CLEAR = 3.5  # A verdict is clear at this many Monte Carlo standard errors from the error rate.


class PValues(NamedTuple):
    """These are re-randomization p-values, as (2, groups): for a benefit, and then for harm."""

    unadjusted: Floats
    adjusted: Floats
    draws: int  # The number of re-randomizations that were used.


def step_down(
    observed: Floats, redrawn: Iterable[Floats], weights: Floats, error_rate: float | None = None
) -> PValues:
    """Return the p-values of the weighted step-down test, for a benefit and for harm.

    `observed` has standardized statistics. It and `weights` have a row for each direction.
    `redrawn` yields batches of re-randomized statistics for a benefit, as (groups, draws). Given an
    `error_rate`, drawing stops once every adjusted p-value is clearly on one side of it.

    Groups are compared by log(weight) - log(p), which orders them by their weighted p-values.
    """
    with np.errstate(divide="ignore"):
        log_weights = np.log(weights)
    observed = _minus_log_p(observed) - _TIE
    weakest_first = np.argsort(observed + log_weights, kind="stable")
    # These count the randomizations that reach each observed value, starting with the trial's own.
    # A group's value may be reached by itself, or by the best of it and the weaker groups.
    by_itself, by_best, adjusted = np.ones((3, *observed.shape))
    total = 1
    for batch in map(_minus_log_p, redrawn):
        total += batch.shape[1]
        for side, values in enumerate((batch, -batch)):
            order = weakest_first[side]
            count_beyond(
                values, observed[side], log_weights[side], order, by_itself[side], by_best[side]
            )
            # The test stops at the first failure, so no group does better than a stronger one.
            strongest_first = order[::-1]
            adjusted[side, strongest_first] = np.maximum.accumulate(by_best[side, strongest_first])
        if error_rate:
            # The root of a count has a standard error of about a half, however rare it is.
            distance = np.abs(np.sqrt(adjusted) - np.sqrt(error_rate * total))
            if distance.min() > _CLEAR / 2:
                break
    return PValues(by_itself / total, adjusted / total, draws=total - 1)


def weighted_holm(p_values: Floats, weights: Floats) -> Floats:
    """Return Holm's adjusted p-values, with weights. A group with no weight gets 1.

    The steps are those of `step_down`, with Bonferroni's bound in place of re-randomizations.
    """
    ratios = np.divide(p_values, weights, out=np.full(len(weights), np.inf), where=weights > 0)
    order = np.argsort(ratios)[: np.count_nonzero(weights)]
    remaining_weight = np.cumsum(weights[order][::-1])[::-1]
    adjusted = np.ones(len(weights))
    adjusted[order] = np.maximum.accumulate(ratios[order] * remaining_weight).clip(max=1)
    return adjusted


def discrete_holm(p_values: Floats, weights: Floats, attainable: Sequence[Floats]) -> Floats:
    """Return Holm's adjusted p-values for exact tests of counts, with weights.

    `attainable` has all the p-values that each group could have had, in rising order. At a step
    whose weighted p-value is r, a remaining group of weight w spends only its largest attainable
    p-value that is at most r w. Counts of independent patients are positively associated, so these
    errors are combined by Sidak's bound: 1 less the product of 1 less each.
    """
    tested = np.flatnonzero(weights)
    ratios = p_values[tested] / weights[tested]
    order = tested[np.argsort(ratios)]
    ratios = np.sort(ratios) * (1 + _TIE)
    log_no_error = np.zeros(len(order))  # There is one for each step.
    with np.errstate(divide="ignore"):
        for steps, group in enumerate(order.tolist(), 1):  # The group remains for so many steps.
            within = attainable[group].searchsorted(ratios[:steps] * weights[group], "right")
            spent = attainable[group][within - 1] * (within > 0)
            log_no_error[:steps] += np.log1p(-spent)
    adjusted = np.ones(len(weights))
    adjusted[order] = np.maximum.accumulate(-np.expm1(log_no_error))
    return adjusted


def _minus_log_p(z: Floats) -> Floats:
    """Approximate -log(2 p), for the one-sided p-value of a normal z, within 2% from 1 to 4.

    The function is odd. Any other increasing function would control the error just as well.
    """
    return np.asarray(z * (0.717 + 0.416 * np.abs(z)))
