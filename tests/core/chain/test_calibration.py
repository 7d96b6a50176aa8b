"""Test the sampler by simulation-based calibration, and test its imputation of censored values."""

import numpy as np
import pytest
from scipy import stats

import ppmx_core

PRIOR = ppmx_core.Prior(mass=1.5, kappa=0.5, shape=3.0, scale=1.5, dirichlet=0.5)
PATIENTS, RANKS = 20, 19


def from_the_prior(rng):
    """Draw patients from the prior, and return their data and four true quantities.

    Covariates drawn from the similarity's own model make the PPMx prior the right one.
    """
    labels = [0]
    for i in range(1, PATIENTS):
        pick = rng.uniform(0, i + PRIOR.mass)
        labels.append(labels[int(pick)] if pick < i else max(labels) + 1)
    labels = np.array(labels)
    k = labels.max() + 1

    def normals(mean, kappa, shape, scale):
        variances = scale / rng.gamma(shape, size=k)
        means = rng.normal(mean, np.sqrt(variances / kappa))
        return means, variances, rng.normal(means[labels], np.sqrt(variances[labels]))

    means, variances, y = normals(PRIOR.mean, PRIOR.kappa, PRIOR.shape, PRIOR.scale)
    bound = rng.normal(-0.8, 1, PATIENTS)
    data = {
        "y": np.minimum(y, bound),
        "censored": y > bound,
        "categorical": rng.random(PATIENTS) < rng.beta(0.5, 0.5, k)[labels],
        "levels": [2],
        "continuous": normals(0, 0.1, 2, 0.5)[2],
        "counts": rng.poisson(rng.gamma(1, size=k)[labels]),
    }
    data["continuous"][:5] = np.nan
    return data, [k, np.sum(labels == labels[0]), means[labels[0]], variances[labels[-1]]]


def calibration_p_values(prior, extra_moves):
    rng = np.random.default_rng(11)
    ranks, censored = [], []
    for seed in range(600):
        data, truth = from_the_prior(rng)
        result = ppmx_core.sample(
            **data,
            prior=prior,
            chains=1,
            warmup=100,
            draws=RANKS,
            thin=25,
            seed=seed,
            extra_moves=extra_moves,
        )
        table, counts = result.clusters(), result.n_clusters[0]
        rows = (np.cumsum(counts) - counts)[:, None] + result.partitions[0]
        first, last = rows[:, 0], rows[:, -1]
        drawn = np.array(
            [counts, table["size"][first], table["mean"][first], table["variance"][last]]
        )
        truth = np.array(truth)[:, None]
        ranks.append((drawn < truth).sum(axis=1) + rng.integers((drawn == truth).sum(axis=1) + 1))
        censored.append(data["censored"].mean())
    assert np.mean(censored) > 0.6
    return [stats.chisquare(np.bincount(r // 2, minlength=10)).pvalue for r in np.transpose(ranks)]


@pytest.mark.parametrize("extra_moves", [False, True])
def test_ranks_are_uniform_under_heavy_censoring(extra_moves):
    assert min(calibration_p_values(PRIOR, extra_moves)) > 1e-3


def test_ranks_are_not_uniform_under_the_wrong_prior():
    wrong = ppmx_core.Prior(mass=1.5, kappa=0.5, shape=3.0, scale=2.5, dirichlet=0.5)
    assert min(calibration_p_values(wrong, False)) < 1e-6


@pytest.mark.parametrize("bound", [-3.0, -0.2, 0.0, 0.2, 0.3, 2.0, 8.0, 40.0, 1000.0])
def test_imputed_values_follow_the_truncated_normal(bound):
    standard_normal = ppmx_core.Prior(mass=1e-300, kappa=1e15, shape=1e8, scale=1e8)
    n = 4000 if bound < 100 else 400  # Few enough that they cannot widen the variance.
    result = ppmx_core.sample(
        np.full(n, bound),
        np.ones(n, bool),
        prior=standard_normal,
        chains=1,
        warmup=0,
        draws=1,
        start=np.zeros(n),
    )
    deviation = np.sqrt(result.clusters()["variance"][0])
    imputed = result.extend(1)._states[0].y
    assert (
        stats.kstest(imputed / deviation, stats.truncnorm(bound / deviation, np.inf).cdf)[1] > 1e-3
    )
