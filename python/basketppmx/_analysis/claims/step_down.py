"""Westfall and Young's step-down test, with weights.

Take the groups in which nobody benefits. To confirm one, the best of them must beat the best of a
set that holds them all, in all but `error_rate` of the re-randomizations. Their statistics do not
depend on what the therapy does to others, so the chance of that is at most `error_rate`.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from basketppmx._arrays import Floats
from basketppmx._stats.frequentist.loops import count_beyond

_TIE = 1e-9  # The same sum in another order may differ in its last digits.
_CLEAR = 3.5  # In Monte Carlo standard errors.


class PValues(NamedTuple):
    """The arrays are (2, groups): for a benefit, and then for harm."""

    own: Floats
    adjusted: Floats
    draws: int


def step_down(
    observed: Floats, redrawn: Iterable[Floats], weights: Floats, cut: float | None = None
) -> PValues:
    """`observed` has standardized statistics. It and `weights` have a row for each direction.

    Given a `cut`, drawing stops once every adjusted p-value is clearly on one side of it.
    """
    with np.errstate(divide="ignore"):
        head_start = np.log(weights)
    observed = _surprise(observed) - _TIE
    orders = np.argsort(observed + head_start, kind="stable")  # The weakest first.
    (own, beyond, adjusted), draws = np.ones((3, *observed.shape)), 1
    for some in map(_surprise, redrawn):
        draws += some.shape[1]
        for side, (values, order) in enumerate(zip((some, -some), orders, strict=True)):
            count_beyond(values, observed[side], head_start[side], order, own[side], beyond[side])
            adjusted[side, order[::-1]] = np.maximum.accumulate(beyond[side, order[::-1]])
        # The root of a count has a standard error of about a half, however rare it is.
        if cut and np.abs(np.sqrt(adjusted) - np.sqrt(cut * draws)).min() > _CLEAR / 2:
            break
    return PValues(own / draws, adjusted / draws, draws - 1)


def weighted_holm(p_values: Floats, weights: Floats) -> Floats:
    """Adjusted p-values by the same steps, with Bonferroni's bound in place of the draws."""
    ratios = np.divide(p_values, weights, out=np.full(len(weights), np.inf), where=weights > 0)
    order, adjusted = np.argsort(ratios)[: np.count_nonzero(weights)], np.ones(len(weights))
    remaining = np.cumsum(weights[order][::-1])[::-1]
    adjusted[order] = np.maximum.accumulate(ratios[order] * remaining).clip(max=1)
    return adjusted


def discrete_holm(p_values: Floats, weights: Floats, attainable: Sequence[Floats]) -> Floats:
    """The same for exact tests of counts, where a group spends only the error that it can attain.

    Counts of independent patients are positively associated, so Sidak's bound holds too.
    """
    order = np.flatnonzero(weights)
    ratios = p_values[order] / weights[order]
    order, ratios = order[np.argsort(ratios)], np.sort(ratios) * (1 + _TIE)
    safe, adjusted = np.zeros(len(order)), np.ones(len(weights))
    with np.errstate(divide="ignore"):
        for place, group in enumerate(order.tolist(), 1):  # It is still there in so many steps.
            passed = attainable[group].searchsorted(ratios[:place] * weights[group], "right")
            safe[:place] += np.log1p(-attainable[group][passed - 1] * (passed > 0))
    adjusted[order] = np.maximum.accumulate(-np.expm1(safe))
    return adjusted


def _surprise(z: Floats) -> Floats:
    """-log(2 p) for a positive z, within 2% up to 4. Any rising function would keep the error."""
    return np.asarray(z * (0.717 + 0.416 * np.abs(z)))
