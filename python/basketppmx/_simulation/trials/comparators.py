"""A design is compared with simpler analyses: Holm's procedure, and a lognormal for each arm."""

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
    """Return which hypotheses of each row Holm's procedure rejects. NaN is no hypothesis."""
    order = np.argsort(p_values, axis=1)
    remaining = (~np.isnan(p_values)).sum(axis=1, keepdims=True) - np.arange(p_values.shape[1])
    passed = np.take_along_axis(p_values, order, axis=1) * remaining <= level
    rejected = np.empty_like(passed)
    np.put_along_axis(rejected, order, np.logical_and.accumulate(passed, axis=1), axis=1)
    return np.asarray(rejected)


def lognormal_mean_times(
    time: Floats, event: Flags, groups: Flags, prior: Prior, limit: float
) -> Floats:
    """Return each group's predictive mean time, restricted to `limit`, under its own lognormal.

    The prior is that of one cluster of the main model, on the same standardized scale. The result
    is exact without censoring. A censored time counts by its expected moments, as in EM.
    """
    logs = np.log(time)
    spread = logs.std(ddof=1) if logs.min() < logs.max() else 1.0
    center = logs.mean() + spread * prior.mean
    sizes = groups.sum(axis=1)
    kappa = prior.kappa + sizes
    shape = prior.shape + sizes / 2
    # There is a row for each member of each group.
    group, patient = np.divmod(np.flatnonzero(groups), len(time))
    y = ((logs - center) / spread)[patient]
    censored = ~event[patient]

    def sums(rows: Flags, values: Floats, squares: Floats) -> Floats:
        return np.array([np.bincount(group[rows], x, len(sizes)) for x in (values, squares)], float)

    def posterior(moments: Floats) -> tuple[Floats, Floats]:
        mean = moments[0] / kappa
        return mean, prior.scale + np.maximum(moments[1] - kappa * mean**2, 0) / 2

    observed = sums(~censored, y[~censored], y[~censored] ** 2)
    bound = y[censored]
    mean, scale = posterior(observed + sums(censored, bound, bound**2))
    if len(bound):
        for _ in range(_MOST_STEPS):
            mu = mean[group[censored]]
            sigma = np.sqrt(scale / shape)[group[censored]]
            # E(Y - mu | Y > bound) for a normal Y is sigma times the inverse Mills ratio.
            scaled_tail = scipy.special.erfcx((bound - mu) / (sigma * math.sqrt(2)))
            excess = sigma * math.sqrt(2 / math.pi) / scaled_tail
            squares = mu**2 + sigma**2 + excess * (mu + bound)
            previous = mean
            mean, scale = posterior(observed + sums(censored, mu + excess, squares))
            if np.abs(mean - previous).max() < 1e-3:
                break
    width = spread * np.sqrt(scale / shape * (1 + 1 / kappa))
    return _restricted_mean(center + spread * mean, width, 2 * shape, limit)


def _restricted_mean(center: Floats, width: Floats, freedom: Floats, limit: float) -> Floats:
    """Return E min(exp(center + width T), limit) for a Student T, by Gauss-Legendre in asinh(T)."""
    top = (math.log(limit) - center) / width
    half = (np.clip(np.arcsinh(top), _FAR_BELOW, -_FAR_BELOW) - _FAR_BELOW) / 2
    angle = _FAR_BELOW + half * (1 + _NODES[:, None])
    t = np.sinh(angle)
    log_density = -(freedom + 1) / 2 * np.log1p(t**2 / freedom) - np.log(freedom) / 2
    log_density -= scipy.special.betaln(freedom / 2, 0.5)
    below = np.exp(center + width * t + log_density) * np.cosh(angle) * _WEIGHTS[:, None]
    return np.asarray(half * below.sum(axis=0) + limit * scipy.special.stdtr(freedom, -top))
