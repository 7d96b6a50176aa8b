"""Run Neal's algorithm 8 in plain numpy, as a baseline for the compiled sampler's speed.

It takes categorical and continuous covariates with no missing values.
"""

from __future__ import annotations

import numpy as np
from scipy.special import gammaln

from ppmx_core import Prior


def sample(
    y: np.ndarray, categorical: np.ndarray, continuous: np.ndarray, sweeps: int, seed: int = 1
) -> np.ndarray:
    """Return the cluster labels after each sweep, as (sweeps, patients).

    The sampler uses the default prior and one auxiliary cluster.
    """
    prior, rng, n = Prior(), np.random.default_rng(seed), len(y)
    levels = categorical.max(axis=0) + 1
    columns = categorical + np.cumsum(levels) - levels
    labels = np.arange(n) % min(n, 8)
    size, count = np.zeros(n + 1), np.zeros((n + 1, levels.sum()))
    sums, squares = np.zeros((2, n + 1, continuous.shape[1]))
    mean, variance = np.zeros(n + 1), np.ones(n + 1)

    def shift(i: int, sign: int) -> None:
        size[labels[i]] += sign
        count[labels[i], columns[i]] += sign
        sums[labels[i]] += sign * continuous[i]
        squares[labels[i]] += sign * continuous[i] ** 2

    def draw_parameters(k: int, values: np.ndarray) -> None:
        kappa = prior.kappa + len(values)
        scale = prior.scale + (values @ values - values.sum() ** 2 / kappa) / 2
        variance[k] = scale / rng.gamma(prior.shape + len(values) / 2)
        mean[k] = rng.normal(values.sum() / kappa, np.sqrt(variance[k] / kappa))

    def log_marginal(m: np.ndarray, values: np.ndarray, squared: np.ndarray) -> np.ndarray:
        kappa, shape = prior.continuous_kappa + m, prior.continuous_shape + m / 2
        scale = prior.continuous_scale + (squared - values**2 / kappa) / 2
        return (gammaln(shape) - np.log(kappa) / 2 - shape * np.log(scale)).sum(axis=1)

    for i in range(n):
        shift(i, 1)
    kept = np.empty((sweeps, n), int)
    for sweep in range(sweeps):
        for k in np.flatnonzero(size):
            draw_parameters(k, y[labels == k])
        for i in range(n):
            shift(i, -1)
            spare = labels[i]
            if size[spare] > 0:
                spare = np.argmin(size)
                draw_parameters(spare, y[:0])
            k = np.append(np.flatnonzero(size), spare)
            m, x = size[k, None], continuous[i]
            log = np.log(np.append(size[k[:-1]], prior.mass))
            share = (count[k][:, columns[i]] + prior.dirichlet) / (m + levels * prior.dirichlet)
            log += np.log(share).sum(axis=1)
            if len(x):
                log += log_marginal(m + 1, sums[k] + x, squares[k] + x**2)
                log -= log_marginal(m, sums[k], squares[k])
            log -= (np.log(variance[k]) + (y[i] - mean[k]) ** 2 / variance[k]) / 2
            labels[i] = k[np.argmax(log + rng.gumbel(size=len(k)))]
            shift(i, 1)
        kept[sweep] = labels
    return kept
