"""Simpler analyses to compare with: Holm's procedure, and a lognormal for each arm of a group."""

from __future__ import annotations

import math

import numpy as np
import scipy

from basketppmx._arrays import Flags, Floats
from ppmx_core import Prior

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)
_FAR_BELOW = -math.asinh(100)  # No Student t here puts a time that counts any lower.
_MOST_STEPS = 200


def holm(p_values: Floats, level: float) -> Flags:
    """The hypotheses of each row that Holm's procedure rejects. NaN is no hypothesis."""
    order = np.argsort(p_values, axis=1)
    remaining = (~np.isnan(p_values)).sum(axis=1, keepdims=True) - np.arange(p_values.shape[1])
    passed = np.take_along_axis(p_values, order, axis=1) * remaining <= level
    rejected = np.empty_like(passed)
    np.put_along_axis(rejected, order, np.logical_and.accumulate(passed, axis=1), axis=1)
    return np.asarray(rejected)


def lognormal_mean_times(
    time: Floats, event: Flags, groups: Flags, prior: Prior, limit: float
) -> Floats:
    """The predictive mean time in each group, restricted to `limit`, under one lognormal each.

    The prior is that of one cluster of the main model, on the same standardized scale. The result
    is exact without censoring. A censored time counts by its expected moments, as in EM.
    """
    logs = np.log(time)
    center, spread = logs.mean(), (logs.std(ddof=1) if logs.min() < logs.max() else 1.0)
    center += spread * prior.mean
    y, n = (logs - center) / spread, groups.sum(axis=1)
    kappa, shape = prior.kappa + n, prior.shape + n / 2
    group, patient = np.divmod(np.flatnonzero(groups), len(time))

    def sums(rows: Flags, values: Floats, squares: Floats) -> Floats:
        return np.array([np.bincount(group[rows], x, len(n)) for x in (values, squares)], float)

    def posterior(moments: Floats) -> tuple[Floats, Floats]:
        mean = moments[0] / kappa
        return mean, prior.scale + np.maximum(moments[1] - kappa * mean**2, 0) / 2

    y, lost = y[patient], ~event[patient]
    seen, bound = sums(~lost, y[~lost], y[~lost] ** 2), y[lost]
    mean, scale = posterior(seen + sums(lost, bound, bound**2))
    for _ in range(_MOST_STEPS if len(bound) else 0):
        m, s = mean[group[lost]], np.sqrt(scale / shape)[group[lost]]
        pull = s * math.sqrt(2 / math.pi) / scipy.special.erfcx((bound - m) / (s * math.sqrt(2)))
        before = mean
        mean, scale = posterior(seen + sums(lost, m + pull, m**2 + s**2 + pull * (m + bound)))
        if np.abs(mean - before).max() < 1e-3:
            break
    width = spread * np.sqrt(scale / shape * (1 + 1 / kappa))
    return _restricted_mean(center + spread * mean, width, 2 * shape, limit)


def _restricted_mean(center: Floats, width: Floats, freedom: Floats, limit: float) -> Floats:
    """E min(exp(center + width T), limit) for a Student T, by Gauss-Legendre in asinh(T)."""
    top = (math.log(limit) - center) / width
    half = (np.clip(np.arcsinh(top), _FAR_BELOW, -_FAR_BELOW) - _FAR_BELOW) / 2
    angle = _FAR_BELOW + half * (1 + _NODES[:, None])
    t = np.sinh(angle)
    log_density = -(freedom + 1) / 2 * np.log1p(t**2 / freedom) - np.log(freedom) / 2
    log_density -= scipy.special.betaln(freedom / 2, 0.5)
    below = np.exp(center + width * t + log_density) * np.cosh(angle) * _WEIGHTS[:, None]
    return np.asarray(half * below.sum(axis=0) + limit * scipy.special.stdtr(freedom, -top))
