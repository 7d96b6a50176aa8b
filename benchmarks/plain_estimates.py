"""Compute the estimates that a statistician would otherwise use, to compare with ours."""

from __future__ import annotations

import numpy as np
from scipy import special, stats


def logrank_estimate(time: np.ndarray, event: np.ndarray, arm: np.ndarray) -> tuple[float, float]:
    """Return the log-rank score for a benefit and its information.

    Their ratio is Peto's estimate.
    """
    at_risk = time >= time[event, None]
    share = (at_risk & arm).sum(axis=1) / at_risk.sum(axis=1)
    return float((share - arm[event]).sum()), float((share * (1 - share)).sum())


def exnex(score: np.ndarray, information: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each group's posterior mean and 95% interval under EXNEX (Neuenschwander et al. 2016).

    An effect is N(mu, tau^2) or N(0, 1), evenly. mu is N(0, 1), and tau is half-normal with a scale
    of 0.5. Both are summed over a grid.
    """
    mu, tau = (one.ravel() for one in np.meshgrid(np.arange(-40, 41) / 20, np.arange(0.5, 16) / 10))
    center, spread = np.array([mu, 0 * mu])[..., None], np.array([tau, 1 + 0 * tau])[..., None]
    variance = 1 / (information + spread**-2)
    mean = variance * (score + center / spread**2)
    logs = np.log(variance / spread**2) / 2 + (mean**2 / variance - (center / spread) ** 2) / 2
    prior = stats.norm.logpdf(mu) + stats.norm.logpdf(tau, 0, 0.5)
    grid = special.softmax(prior + special.logsumexp(logs, axis=0).sum(axis=1))
    weight = special.softmax(logs, axis=0) * grid[:, None]
    low, high = np.full((2, 2, 1, 1, len(score)), np.reshape([-6.0, 6.0], (2, 1, 1, 1, 1)))
    for _ in range(12):
        middle = (low + high) / 2
        below = (weight * special.ndtr((middle - mean) / variance**0.5)).sum((1, 2), keepdims=True)
        short = below < np.reshape([0.025, 0.975], (2, 1, 1, 1))
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    lower, upper = (low + high).reshape(2, -1) / 2
    return (weight * mean).sum(axis=(0, 1)), lower, upper
