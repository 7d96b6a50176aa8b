"""Compute EXNEX's posterior for response rates on a grid (Neuenschwander and others, 2016).

A basket's log odds are N(mu, tau^2) with a chance of 0.9, and otherwise its own. tau is half-normal
with a scale of 0.661. The priors of mu and of a basket's own log odds are centered at the
reference, and are each worth about one patient.
"""

from functools import cache

import numpy as np
from scipy import special, stats

EDGES = np.linspace(-10, 10, 1001)  # Of the log odds, less the reference's.
MU, TAU = (one.ravel() for one in np.meshgrid(np.linspace(-6, 6, 121), np.arange(0.04, 2.6, 0.08)))


@cache
def tables(n, reference):
    """Return the prior on the grid of (mu, tau), and three integrals for a basket of `n`.

    Each integral has a row for each count of responders and a column for each grid point. Over the
    basket's log odds, they average the likelihood alone, the likelihood where the rate is above the
    reference, and the likelihood times the rate.
    """
    variance = 1 / reference + 1 / (1 - reference)
    own = np.diff(stats.norm.cdf(EDGES, 0, np.sqrt(variance)))
    chances = 0.9 * np.diff(stats.norm.cdf(EDGES[:, None], MU, TAU), axis=0) + 0.1 * own[:, None]
    middles = (EDGES[1:] + EDGES[:-1]) / 2
    rate = special.expit(special.logit(reference) + middles)
    likelihood = stats.binom.pmf(np.arange(n + 1)[:, None], n, rate)
    prior = stats.norm.pdf(MU, 0, np.sqrt(variance - 0.661**2)) * stats.norm.pdf(TAU, 0, 0.661)
    return prior, [(likelihood * weight) @ chances for weight in (1, middles > 0, rate)]


def posterior(counts, sizes, reference):
    """Return each basket's posterior chance of a rate above the reference, and its mean rate.

    `counts` holds the responders as (trials, baskets), and both results have that shape.
    """
    distinct, place = np.unique(counts, axis=0, return_inverse=True)
    found = np.empty((2, *distinct.shape))
    for trial, row in enumerate(distinct):
        own = np.array(
            [[one[r] for one in tables(n, reference)[1]] for r, n in zip(row, sizes, strict=True)]
        )
        joint = tables(sizes[0], reference)[0] * own[:, 0].prod(axis=0)
        found[:, trial] = ((own[:, 1:] / own[:, :1]) @ joint / joint.sum()).T
    return found[:, place.ravel()]
