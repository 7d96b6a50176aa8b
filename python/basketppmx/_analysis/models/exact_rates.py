"""Draw the default model's posterior directly, for baskets of responses with one arm.

It is the posterior that a fit would give. It needs no Markov chain and is many times quicker, so
simulated trials use it.
"""

from __future__ import annotations

import numpy as np

import ppmx_core
from basketppmx._analysis.models.effect_prior import EffectPrior
from basketppmx._analysis.models.structured import pattern_odds
from basketppmx._arrays import Floats
from basketppmx._data.dataset import Dataset

# These are the limits of `ppmx_core.sample_rates`.
_MOST_PAIRS = 1000
_MOST_PATIENTS = 10_000


def exact_benefits(data: Dataset, prior: EffectPrior, draws: int, seed: int) -> Floats | None:
    """Return independent draws of the benefits, or None if the posterior needs a Markov chain.

    The draws are shaped as `Regression.benefits` gives them for one chain. They can be made for one
    arm of responses with no covariates, if each patient is in just one pair and the pairs form no
    families: mutations and tumor types are each either common to all pairs, or a pair's own.
    """
    if not data.endpoint.is_binomial(data.comparison) or data.baseline.covariates:
        return None
    n_pairs = len(data.pairs)
    label_counts = {len(set(labels)) for labels in zip(*data.pairs, strict=True)}
    has_families = not label_counts <= {1, n_pairs}
    # With no families, the patterns by mutation and by tumor type give their odds to that by pair.
    no_effect, everyone, *other_patterns = pattern_odds(prior, known_baseline=True)
    by_pair = sum(other_patterns)
    if has_families or prior.effect_size != 1 or not by_pair:
        return None
    members = np.array([*data.pairs.values()])
    if n_pairs > _MOST_PAIRS or len(data) > _MOST_PATIENTS or (members.sum(axis=0) != 1).any():
        return None

    counts = data.counts(members)
    sizes, events = counts["n"], counts["events"]
    reference = data.comparison.known_reference[members.argmax(axis=1)]
    odds = no_effect, everyone, by_pair
    # The first row has the references, and the last column is for all patients.
    rates = np.empty((1 + draws, n_pairs + 1))
    if data.endpoint.sign > 0:
        rates[1:, :-1] = ppmx_core.sample_rates(events, sizes, reference, odds, draws, seed)
    else:  # The prior is for the rate of the good outcome, which here is to have no event.
        good = ppmx_core.sample_rates(sizes - events, sizes, 1 - reference, odds, draws, seed)
        rates[1:, :-1] = 1 - good
    rates[0, :-1] = reference
    rates[:, -1] = np.einsum("dk,k->d", rates[:, :-1], sizes / len(data))
    return data.endpoint.benefit(rates[0], rates[None, 1:])
