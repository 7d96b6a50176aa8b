"""What a latent outcome changes: its spread is fixed, and one arm's rates have a closed form."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache

import numpy as np
import scipy
from numpy.typing import ArrayLike

from basketppmx._arrays import Flags, Floats
from basketppmx._stats.endpoints.endpoint import SCORE_DEVIATION
from ppmx_core import Draws, Prior

# Of the variance's prior. Against a reference it has to be all but exact. Between two arms it only
# rescales the effects, and up to this shape the core has a closed form for a new cluster.
_EXACT_SHAPE, _FIRM_SHAPE = 1e6, 20
_AT_ONCE = 2**20  # Draws times patients.


@lru_cache(maxsize=8)
def latent_prior(prior: Prior, one_cluster: bool, known_baseline: bool) -> Prior:
    """No response shows the latent's mean or variance, so the prior has to settle them."""
    shape = _EXACT_SHAPE if one_cluster and known_baseline else _FIRM_SHAPE
    kappa = 1e12 if one_cluster else prior.kappa
    return replace(prior, mean=0, kappa=kappa, shape=shape, scale=shape * SCORE_DEVIATION**2)


class Probit:
    """Predictions of one cluster at a known baseline. With no effect, they are that exactly."""

    def __init__(self, draws: Draws, strata: Flags, terms: Floats) -> None:
        found = draws.coefficients()
        self._slopes = np.concatenate(
            [found[key] for key in ("effect", "terms") if key in found], 2
        )
        self._patients = np.hstack([(strata / strata.sum(axis=0)).T, terms])

    def survival(self, y: ArrayLike, groups: ArrayLike | None = None) -> Floats:
        """As `ppmx_core.Predictive.survival`, at one point for all patients, or one for each."""
        n, (chains, draws, _) = len(self._patients), self._slopes.shape
        table = np.empty((n, self._patients.shape[1] + 1))
        table[:, :-1], table[:, -1:] = self._patients, y
        rows = table.view(f"V{table.strides[0]}").ravel()
        _, first, kind = np.unique(rows, return_index=True, return_inverse=True)
        members = np.empty((0, n), bool) if groups is None else np.asarray(groups)
        shares = np.array([np.bincount(kind, one, len(first)) for one in members]).T
        slopes = self._slopes.reshape(chains * draws, -1)
        means = np.empty(len(first))
        totals, step = np.zeros((len(slopes), len(members))), max(_AT_ONCE // len(slopes), 1)
        for start in range(0, len(first), step):
            part = slice(start, start + step)
            some = table[first[part]]
            latent = np.einsum("dc,kc->dk", slopes, some[:, :-1]) - some[:, -1]
            chances = scipy.special.ndtr(latent / SCORE_DEVIATION)
            if groups is None:
                means[part] = chances.mean(axis=0)
            else:
                totals += np.einsum("dk,kg->dg", chances, shares[part])
        if groups is None:
            return np.asarray(means[kind, None])
        return np.asarray(totals / members.sum(axis=1)).reshape(chains, draws, -1, 1)
