"""Compute Lan and DeMets's error spending, and the boundaries that spend exactly that."""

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


# Each takes the share of a trial that is done and the error rate, and returns the error spent.
SPENDING: dict[str, Callable[[float, float], float]] = {
    "obrien-fleming": _obrien_fleming,
    "pocock": _pocock,
}

# A look is taken to have at most this share of the next one's information. Understating their
# correlation only lowers the error, by Slepian's inequality, and it bounds the number of nodes.
_MOST_INFORMATION_RATIO = 0.98
_LOWEST_Z = -4.5  # A path below this adds nothing to the chance of crossing later.
_LEAST_SPENT = 1e-18
_NODE_DENSITY = 16  # The number of nodes is this over the standard deviation of the shortest step.
_MOST_NEWTON_STEPS = 50
_LEAST_LOG_DENSITY = -200.0  # Numbers that underflow are slow.


def boundaries(information: Floats, spent: Floats) -> Floats:
    """Return the one-sided p-value at or below which each look confirms, as (looks, tests).

    Both arguments have that shape too. A test with no effect crosses by each look with the chance
    that it has `spent` by then, if its statistic is normal with independent increments.

    Given the statistic z at one look, that at the next is N(r z, 1 - r^2), where r^2 is the ratio
    of their information. The recursion of Armitage, McPherson and Rowe carries the density of the
    paths that have not crossed from look to look, here on Gauss-Legendre nodes.
    """
    previous = np.vstack([0 * information[:1], information[:-1]])
    ratio = quotient(previous, information, 0).clip(max=_MOST_INFORMATION_RATIO)
    correlation = np.sqrt(ratio)[..., None]
    deviations = np.sqrt(1 - correlation**2)
    increments = np.diff(spent, axis=0, prepend=0)
    nodes, weights = _nodes(8 * math.ceil(_NODE_DENSITY / deviations.min(initial=0.5) / 8))

    # The paths that have not crossed lie at these points, each with this probability.
    n_looks, n_tests = spent.shape
    points = np.zeros((n_tests, 1))
    mass = np.ones((n_tests, 1))
    bounds = np.empty(spent.shape)
    for look in range(n_looks):
        means = correlation[look] * points
        deviation = deviations[look]
        to_spend = np.maximum(increments[look], _LEAST_SPENT)
        bounds[look] = _upper_quantile(to_spend, means, deviation, mass)
        if look + 1 < n_looks:
            half_range = (bounds[look, :, None] - _LOWEST_Z) / 2
            points = _LOWEST_Z + half_range * (1 + nodes)
            steps = (points[..., None] - means[:, None]) / deviation[..., None]
            mass = np.einsum("tij,tj->ti", _density(steps), mass) * half_range * weights / deviation
    return np.where(increments > 0, scipy.special.ndtr(-bounds), 0)


def _upper_quantile(chance: Floats, means: Floats, deviation: Floats, mass: Floats) -> Floats:
    """Return for each test the point above which its mixture of normals has this `chance`.

    The tail is log-concave, so Newton's steps on its logarithm fall to the root from above.
    """
    z = -scipy.special.ndtri(chance)
    bound = np.minimum(z, means[:, -1] + deviation[:, 0] * z)
    for _ in range(_MOST_NEWTON_STEPS):
        gaps = (means - bound[:, None]) / deviation
        tail = (mass * scipy.special.ndtr(gaps)).sum(axis=1)
        density = (mass * _density(gaps) / deviation).sum(axis=1)
        step = np.log(tail / chance) * tail / density
        bound += step
        if np.abs(step).max(initial=0) < 1e-7:
            break
    return np.asarray(bound)


def _density(z: Floats) -> Floats:
    return np.asarray(np.exp(np.maximum(z * z * -0.5, _LEAST_LOG_DENSITY)) / math.sqrt(2 * math.pi))


@cache
def _nodes(count: int) -> tuple[Floats, Floats]:
    return np.polynomial.legendre.leggauss(count)
