"""A response is modeled as a latent normal variable that lies above or below a threshold.

The prior must fix that variable's spread, and with one arm its rates have a closed form.
"""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache

import numpy as np
import scipy
from numpy.typing import ArrayLike

from basketppmx._arrays import Flags, Floats
from basketppmx._stats.endpoints.endpoint import SCORE_DEVIATION
from ppmx_core import Draws, Prior

# These are shapes of the latent variance's prior. Against a reference, the variance has to be all
# but exact. Between two arms it only rescales the effects, and up to the smaller shape the core has
# a closed form for a new cluster.
_EXACT_SHAPE = 1e6
_FIRM_SHAPE = 20
_BATCH_VALUES = 2**20  # A batch has about this many draws times patients.


@lru_cache(maxsize=8)
def latent_prior(prior: Prior, one_cluster: bool, known_baseline: bool) -> Prior:
    """Return the prior with the latent variance held nearly fixed, since no response shows it.

    A single cluster also has its mean held at 0.
    """
    shape = _EXACT_SHAPE if one_cluster and known_baseline else _FIRM_SHAPE
    kappa = 1e12 if one_cluster else prior.kappa
    return replace(prior, mean=0, kappa=kappa, shape=shape, scale=shape * SCORE_DEVIATION**2)


class Probit:
    """A probit regression predicts a model with one cluster and a known baseline, in closed form.

    A patient with no effect and no terms is then predicted to have exactly the reference rate.
    """

    def __init__(self, draws: Draws, strata: Flags, terms: Floats) -> None:
        by_name = draws.coefficients()
        self._coefficients = np.concatenate(
            [by_name[name] for name in ("effect", "terms") if name in by_name], axis=2
        )
        # A patient in several strata has the mean of their effects.
        self._design_matrix = np.hstack([(strata / strata.sum(axis=0)).T, terms])

    def survival(self, y: ArrayLike, groups: ArrayLike | None = None) -> Floats:
        """Return the chance that the latent variable exceeds `y`, as `Predictive.survival` does.

        `y` is one threshold for all patients, or one for each. With `groups`, the result has each
        group's mean in each draw. Otherwise it has each patient's posterior mean.
        """
        n, n_columns = self._design_matrix.shape
        chains, draws, _ = self._coefficients.shape
        coefficients = self._coefficients.reshape(chains * draws, -1)

        # Patients with the same predictors and threshold have one profile, which is computed once.
        table = np.empty((n, n_columns + 1))
        table[:, :-1] = self._design_matrix
        table[:, -1:] = y
        row_bytes = table.view(f"V{table.strides[0]}").ravel()
        _, first_rows, profile = np.unique(row_bytes, return_index=True, return_inverse=True)
        n_profiles = len(first_rows)
        members = np.empty((0, n), bool) if groups is None else np.asarray(groups)
        counts = np.array([np.bincount(profile, group, n_profiles) for group in members]).T

        profile_means = np.empty(n_profiles)
        group_totals = np.zeros((len(coefficients), len(members)))
        batch_size = max(_BATCH_VALUES // len(coefficients), 1)
        for start in range(0, n_profiles, batch_size):
            batch = slice(start, start + batch_size)
            rows = table[first_rows[batch]]
            margin = np.einsum("dc,kc->dk", coefficients, rows[:, :-1]) - rows[:, -1]
            chances = scipy.special.ndtr(margin / SCORE_DEVIATION)
            if groups is None:
                profile_means[batch] = chances.mean(axis=0)
            else:
                group_totals += np.einsum("dk,kg->dg", chances, counts[batch])
        if groups is None:
            return np.asarray(profile_means[profile, None])
        return np.asarray(group_totals / members.sum(axis=1)).reshape(chains, draws, -1, 1)
