"""The default model's posterior for baskets of responders, summed with no chain.

It is the same posterior as a fit's, and many times quicker, so simulated trials use it.
"""

from __future__ import annotations

import numpy as np

import ppmx_core
from basketppmx._analysis.models.effect_prior import EffectPrior
from basketppmx._analysis.models.structured import odds_of
from basketppmx._arrays import Floats
from basketppmx._data.dataset import Dataset
from basketppmx._stats.frequentist.rows import references_in

_MOST_PAIRS, _MOST_PATIENTS = 1000, 10_000  # As `sample_rates` has them.


def exact_benefits(data: Dataset, prior: EffectPrior, draws: int, seed: int) -> Floats | None:
    """Independent draws, as `Regression.benefits` gives them for one chain, if there can be any.

    That takes one arm of responses, no covariates, and pairs that share no patient and that form
    no families: mutations and tumor types are each either common to all, or a pair's own.
    """
    if not data.endpoint.is_binomial(data.comparison) or data.baseline.covariates:
        return None
    count, (none, everyone, *others) = len(data.pairs), odds_of(prior, known_baseline=True)
    in_families = {len(set(labels)) for labels in zip(*data.pairs, strict=True)} - {1, count}
    if in_families or prior.effect_size != 1 or not sum(others):
        return None
    members = np.array([*data.pairs.values()])
    counts = data.counts(members)
    sizes, events = counts["n"], counts["events"]
    if count > _MOST_PAIRS or len(data) > _MOST_PATIENTS or (members.sum(axis=0) != 1).any():
        return None
    reference, odds = references_in(data)[members.argmax(axis=1)], (none, everyone, sum(others))
    rates = np.empty((1 + draws, count + 1))  # The first row has the references.
    if data.endpoint.sign > 0:
        rates[1:, :-1] = ppmx_core.sample_rates(events, sizes, reference, odds, draws, seed)
    else:
        good = ppmx_core.sample_rates(sizes - events, sizes, 1 - reference, odds, draws, seed)
        rates[1:, :-1] = 1 - good
    rates[0, :-1] = reference
    rates[:, -1] = np.einsum("dk,k->d", rates[:, :-1], sizes / len(data))
    return data.endpoint.benefit(rates[0], rates[None, 1:])
