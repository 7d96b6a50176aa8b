"""Lan and DeMets's error spending, and the boundaries that spend just that."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache

import numpy as np
import scipy

from basketppmx._arrays import Floats
from basketppmx._stats.frequentist.rows import quotient


def _obrien_fleming(share: float, error_rate: float) -> float:
    return float(2 * scipy.special.ndtr(scipy.special.ndtri(error_rate / 2) / math.sqrt(share)))


def _pocock(share: float, error_rate: float) -> float:
    return error_rate * math.log1p((math.e - 1) * share)


# The error that has been spent once this share of a trial is done.
SPENDING: dict[str, Callable[[float, float], float]] = {
    "obrien-fleming": _obrien_fleming,
    "pocock": _pocock,
}

# Of the information of two looks in a row. Taking them to be less alike than they are only lowers
# the error, by Slepian's inequality, and it bounds the nodes that are needed.
_CLOSEST = 0.98
_LOWEST = -4.5  # A path below this adds nothing to the chance of crossing later.
_LEAST_SPENT = 1e-18
_NODES_A_WIDTH = 16  # The nodes, times the standard deviation of the shortest step.
_MOST_STEPS = 50
_FAINTEST = -200.0  # A log density. Numbers that underflow are slow.


def boundaries(information: Floats, spent: Floats) -> Floats:
    """The one-sided p-value at or below which each look confirms. All are (looks, tests).

    A test with no effect then crosses by each look with the chance that it has `spent` by then.
    This is the recursion of Armitage, McPherson and Rowe, on Gauss-Legendre nodes.
    """
    before = np.vstack([0 * information[:1], information[:-1]])
    alike = np.sqrt(quotient(before, information, 0).clip(max=_CLOSEST))[..., None]
    spread, added = np.sqrt(1 - alike**2), np.diff(spent, axis=0, prepend=0)
    nodes, weights = _nodes(8 * math.ceil(_NODES_A_WIDTH / spread.min(initial=0.5) / 8))
    # Of the paths that have not crossed: where the statistic lies, and with what probability.
    points, mass = np.zeros((spent.shape[1], 1)), np.ones((spent.shape[1], 1))
    bounds = np.empty(spent.shape)
    for look in range(len(spent)):
        centers, width = alike[look] * points, spread[look]
        bounds[look] = _crossed_with(np.maximum(added[look], _LEAST_SPENT), centers, width, mass)
        if look + 1 < len(spent):
            half = (bounds[look, :, None] - _LOWEST) / 2
            points = _LOWEST + half * (1 + nodes)
            steps = (points[..., None] - centers[:, None]) / width[..., None]
            mass = np.einsum("tij,tj->ti", _density(steps), mass) * half * weights / width
    return np.where(added > 0, scipy.special.ndtr(-bounds), 0)


def _crossed_with(chance: Floats, centers: Floats, width: Floats, mass: Floats) -> Floats:
    """Where a mixture of normals has this upper tail.

    The tail is log-concave, so Newton's steps on its logarithm fall to the root from above.
    """
    z = -scipy.special.ndtri(chance)
    bound = np.minimum(z, centers[:, -1] + width[:, 0] * z)
    for _ in range(_MOST_STEPS):
        gaps = (centers - bound[:, None]) / width
        tail = (mass * scipy.special.ndtr(gaps)).sum(axis=1)
        step = np.log(tail / chance) * tail / (mass * _density(gaps) / width).sum(axis=1)
        bound += step
        if np.abs(step).max(initial=0) < 1e-7:
            break
    return np.asarray(bound)


def _density(z: Floats) -> Floats:
    return np.asarray(np.exp(np.maximum(z * z * -0.5, _FAINTEST)) / math.sqrt(2 * math.pi))


@cache
def _nodes(count: int) -> tuple[Floats, Floats]:
    return np.polynomial.legendre.leggauss(count)
