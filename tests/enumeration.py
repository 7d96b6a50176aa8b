"""Compute the exact posterior of a few patients, with scipy and no code of the package."""

from functools import cache

import numpy as np
from scipy import special, stats


def partitions(n):
    """Return every partition of `n` patients as a row of labels, in order of first appearance."""
    found = [[0]]
    for _ in range(n - 1):
        found = [[*labels, new] for labels in found for new in range(max(labels) + 2)]
    return np.array(found)


def partition_codes(labels):
    """Return an integer for each row of labels, the same for rows that differ only by renaming."""
    labels = np.asarray(labels)
    one, two = np.triu_indices(labels.shape[-1], 1)
    return (labels[..., one] == labels[..., two]) @ (1 << np.arange(len(one)))


def log_normal_marginal(x, mean, kappa, shape, scale):
    if len(x) == 0:
        return 0.0
    covariance = scale / shape * (np.eye(len(x)) + 1 / kappa)
    return stats.multivariate_t(np.full(len(x), mean), covariance, df=2 * shape).logpdf(x)


def log_outcome_marginal(y, censored, prior):
    if not censored.any():
        return log_normal_marginal(y, prior.mean, prior.kappa, prior.shape, prior.scale)
    log_variance, z = np.linspace(-7, 12, 140)[:, None], np.linspace(-8, 8, 500)
    deviation = np.exp(log_variance / 2)
    mean = prior.mean + z * deviation / np.sqrt(prior.kappa)
    log = stats.invgamma(prior.shape, scale=prior.scale).logpdf(deviation**2) + log_variance
    log = log + stats.norm.logpdf(z)
    for value, is_bound in zip(y, censored, strict=True):
        error = (value - mean) / deviation
        log += special.log_ndtr(-error) if is_bound else stats.norm.logpdf(error) - log_variance / 2
    return special.logsumexp(log) + np.log(19 / 139 * 16 / 499)


def log_similarity(data, members, prior):
    """Return the log similarity, log g(x*), of the covariates of the patients `members`.

    Each covariate gives a product of one-step predictives, or a t density if it is continuous.
    """
    total = 0.0
    for k, column in enumerate(np.asarray(data.get("categorical", np.empty((0, 0)))).T):
        levels = data["levels"][k] if "levels" in data else column.max() + 1
        weight = np.full(levels, prior.dirichlet)
        for code in column[members][column[members] >= 0]:
            total += np.log(weight[code] / weight.sum())
            weight[code] += 1
    for column in np.asarray(data.get("continuous", np.empty((0, 0)))).T:
        total += log_normal_marginal(
            column[members][~np.isnan(column[members])],
            prior.continuous_mean,
            prior.continuous_kappa,
            prior.continuous_shape,
            prior.continuous_scale,
        )
    for k, column in enumerate(np.asarray(data.get("counts", np.empty((0, 0)))).T):
        shape = prior.count_shape
        rate = prior.count_rate[k] if isinstance(prior.count_rate, tuple) else prior.count_rate
        for count in column[members][column[members] >= 0]:
            total += stats.nbinom.logpmf(count, shape, rate / (rate + 1))
            shape, rate = shape + count, rate + 1
    return total


def log_joint(data, prior, without_outcome=None):
    """Return the unnormalized log posterior of each of `partitions`.

    If `without_outcome` is a patient's index, that patient's outcome is ignored.
    """
    y = np.asarray(data["y"], float)
    censored = np.asarray(data.get("censored", np.zeros(len(y))), bool)

    @cache
    def log_cluster(members):
        seen = [i for i in members if i != without_outcome]
        return (
            np.log(prior.mass)
            + special.gammaln(len(members))
            + log_similarity(data, list(members), prior)
            + log_outcome_marginal(y[seen], censored[seen], prior)
        )

    return np.array(
        [
            sum(log_cluster(tuple(np.flatnonzero(labels == k))) for k in range(labels.max() + 1))
            for labels in partitions(len(y))
        ]
    )


def posterior(data, prior):
    return special.softmax(log_joint(data, prior))


def matches(labels, probability):
    """Return whether the sampled partitions (chains, draws, n) have these probabilities.

    Partitions are pooled until each bin expects 400 draws. Each bin's error is divided by its
    standard error from 100 batch means. The limits are passed by chance about once in 10,000.
    """
    codes = partition_codes(partitions(labels.shape[-1]))
    sampled = partition_codes(labels).ravel()
    bin_of, filled, n_bins = np.empty(len(codes), int), 0.0, 0
    for k in np.argsort(probability):
        if filled * len(sampled) >= 400:
            filled, n_bins = 0.0, n_bins + 1
        bin_of[k], filled = n_bins, filled + probability[k]
    expected = np.bincount(bin_of, probability)
    assert len(expected) >= 5, "the posterior is too concentrated to test anything"
    order = np.argsort(codes)
    batches = bin_of[order[np.searchsorted(codes[order], sampled)]].reshape(100, -1)
    shares = np.array([np.bincount(b, minlength=len(expected)) / len(b) for b in batches])
    error = np.maximum(shares.std(axis=0, ddof=1) / 10, np.sqrt(expected / len(sampled)) / 4)
    z = (shares.mean(axis=0) - expected) / error
    return bool(np.abs(z).max() < 5.5 and (z**2).mean() < 1.1 + 6 * np.sqrt(2 / len(z)))
