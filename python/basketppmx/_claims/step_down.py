"""Westfall and Young's step-down test, with weights.

Take the groups in which nobody benefits. To confirm one, the best of them must beat the best of a
set that holds them all, in all but `error_rate` of the re-randomizations. Their statistics do not
depend on what the therapy does to others, so the chance of that is at most `error_rate`.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from basketppmx._arrays import Floats
from basketppmx._claims.loops import count_beyond

_TIE = 1e-9  # The same sum in another order may differ in its last digits.


class PValues(NamedTuple):
    """Each is (2, groups): for a benefit, and then for harm."""

    own: Floats
    adjusted: Floats


def step_down(observed: Floats, redrawn: Iterable[Floats], weights: Floats) -> PValues:
    """`observed` has standardized statistics. It and `weights` have a row for each direction."""
    with np.errstate(divide="ignore"):
        head_start = np.log(weights)
    observed = _surprise(observed) - _TIE
    orders = np.argsort(observed + head_start, kind="stable")  # The weakest first.
    own, adjusted, draws = np.ones(observed.shape), np.ones(observed.shape), 1
    for some in map(_surprise, redrawn):
        draws += some.shape[1]
        for side, values in enumerate((some, -some)):
            count_beyond(
                values, *(one[side] for one in (observed, head_start, orders, own, adjusted))
            )
    for side, order in enumerate(orders[:, ::-1]):
        adjusted[side, order] = np.maximum.accumulate(adjusted[side, order])
    return PValues(own / draws, adjusted / draws)


def weighted_holm(p_values: Floats, weights: Floats) -> Floats:
    """Adjusted p-values by the same steps, with Bonferroni's bound in place of the draws."""
    ratios = np.divide(p_values, weights, out=np.full(len(weights), np.inf), where=weights > 0)
    order, adjusted = np.argsort(ratios)[: np.count_nonzero(weights)], np.ones(len(weights))
    remaining = np.cumsum(weights[order][::-1])[::-1]
    adjusted[order] = np.maximum.accumulate(ratios[order] * remaining).clip(max=1)
    return adjusted


def _surprise(z: Floats) -> Floats:
    """-log(2 p) for a positive z, within 2% up to 4. Any rising function would keep the error."""
    return np.asarray(z * (0.717 + 0.416 * np.abs(z)))
