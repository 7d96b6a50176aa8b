"""In "ppmx-structured" and "ppmx-effects", each pair has a baseline and an effect of the therapy.

The partition models the residual. docs/method.md gives the formulas and the priors.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

import ppmx_core
from basketppmx._analysis.models.effect_prior import EffectPrior
from basketppmx._analysis.models.probit import Probit, latent_prior
from basketppmx._analysis.models.regression import DEFAULT_CONTEXT, PredictionContext, Regression
from basketppmx._analysis.models.terms import Terms
from basketppmx._arrays import Flags, Integers
from basketppmx._data.baseline import Encoded
from basketppmx._data.dataset import Dataset
from basketppmx._stats.endpoints.endpoint import SCORE_DEVIATION, Predicted
from ppmx_core import Draws, Prior

# With one arm, the pattern `everyone` keeps only this share of its odds, because it would credit a
# single inactive basket with the others' effect.
_EVERYONE_SHARE_WITH_ONE_ARM = 0.05


class ModelVariant(NamedTuple):
    """A variant holds the settings in which one structured model differs from another."""

    effect_prior: EffectPrior | None  # None means the core's own prior of effects, and no terms.
    # The slope lets an effect grow with the normal score. At 0 the effect is a shift, as between
    # two lognormals, and at about a third it is a constant ratio of hazards.
    slope_mean: float
    slope_deviation: float
    relative_slope: bool  # Whether it multiplies the score less the patient's baseline and terms.
    most_covariates: float  # With more further covariates than this, the partition sees none.
    prior_factors: dict[str, float]  # These multiply the named fields of the partition's prior.


def structured_variant(effect_prior: EffectPrior) -> ModelVariant:
    """Return the settings of "ppmx-structured".

    Its clusters are narrow and follow covariates loosely, so that they learn the outcome's shape.
    Each covariate makes a new cluster less likely. With many there would be only one cluster, and
    no shape would be learned.
    """
    return ModelVariant(
        effect_prior,
        slope_mean=0.3,
        slope_deviation=0.2,
        relative_slope=True,
        most_covariates=4,
        prior_factors={
            "mass": 0.5,
            "dirichlet": 100,
            "kappa": 30,
            "scale": 0.4,
            "continuous_kappa": 10,
            "continuous_shape": 4,
            "continuous_scale": 12,
        },
    )


def effects_variant(data: Dataset) -> ModelVariant:
    """Return the settings of "ppmx-effects" for a trial.

    Each pair has clusters of its own, and these alone explain further covariates. Where there are
    no such covariates, the clusters' means are held firmly. Otherwise they would take over the
    pairs' baselines, and no pair could borrow another's controls.
    """
    only_pairs = not data.baseline.covariates and len(data.baseline.mutations) < 2
    return ModelVariant(
        effect_prior=None,
        slope_mean=0.15,
        slope_deviation=0.25,
        relative_slope=False,
        most_covariates=np.inf,
        prior_factors={"kappa": 300} if only_pairs else {},
    )


class StructuredRegression(Regression):
    """This model has an effect in each pair. Its partition ignores the arm, and fits residuals."""

    def __init__(self, data: Dataset, pseudo: Dataset | None, variant: ModelVariant) -> None:
        super().__init__(data, pseudo, ranked=True)
        self._variant = variant
        self._terms = Terms(self.sampled, len(data), variant.effect_prior)
        self._known_baseline = not data.comparison.has_control  # The reference gives it.
        baseline = data.baseline
        thresholded = self.scale.thresholded

        # A latent outcome has no shape to learn, and clusters' means would blur a reference rate.
        # So its covariates are left to the terms, in a variant that has terms.
        most_covariates = variant.most_covariates
        if thresholded and self._known_baseline and variant.effect_prior:
            most_covariates = 0
        self._omits_covariates = len(baseline.covariates) > most_covariates
        if self._omits_covariates:
            self.partitions_covariates = False
        self._one_cluster = thresholded and not self.partitions_covariates

        # The partition sees this many of the first categorical columns, or if None, every column.
        self._partition_columns: int | None
        if self.partitions_covariates:
            self._partition_columns = None
        elif self._one_cluster:
            self._partition_columns = 0
        else:
            self._partition_columns = len(baseline.mutations) + bool(baseline.tumor)

    def sample(self, prior: Prior, **settings: Any) -> Draws:
        prior = self._partition_prior(prior)
        categorical, continuous, counts = self._in_partition(self.sampled.patients)
        return ppmx_core.sample(
            self.scale.lower,
            self.scale.censored,
            categorical,
            continuous,
            counts,
            prior=prior,
            upper=self.scale.upper,
            effects=self._effects(),
            levels=self._level_counts[: self._partition_columns],
            one_cluster=self._one_cluster,
            **settings,
        )

    def predict(
        self,
        draws: Draws,
        patients: Encoded,
        treated: bool | Flags,
        context: PredictionContext = DEFAULT_CONTEXT,
    ) -> Predicted:
        exposed = np.full(len(patients.counts), treated)
        if patients is self.sampled.patients:
            pairs = self.sampled.pairs  # These are cached.
        else:
            pairs = self.sampled.baseline.pairs(patients)
        strata = self._strata(pairs, len(exposed))
        terms = self._terms.for_prediction(patients, exposed, context)
        if self._one_cluster and self._known_baseline:
            return Probit(draws, strata, terms)
        return draws.predict(
            *self._in_partition(patients), exposed=exposed, strata=strata, terms=terms
        )

    def _partition_prior(self, prior: Prior) -> Prior:
        """Return the user's prior of the partition, adapted to this variant and this trial."""
        if self._omits_covariates:
            prior = replace(prior, count_rate=1)  # The sampler gets no counts to have rates for.
        else:
            prior = self._relative_to_counts(prior)
        prior = _multiplied(prior, tuple(self._variant.prior_factors.items()))
        if self.scale.thresholded:
            prior = latent_prior(prior, self._one_cluster, self._known_baseline)
        return prior

    def _effects(self) -> ppmx_core.Effects:
        """Return the regression on pairs, arms and terms, with its priors, for the sampler."""
        data, variant = self.sampled, self._variant
        effect_prior = variant.effect_prior
        if self._known_baseline:
            expects_slope = allows_slope = False
            effect_prior = effect_prior or EffectPrior()  # The core has no default for this case.
        else:
            expects_slope, allows_slope = data.endpoint.slope
        odds = None
        effect_scale: float = 1
        if effect_prior:
            odds = pattern_odds(effect_prior, self._known_baseline)
            effect_scale = effect_prior.effect_size * _effect_widening(self.scale.middle)
        return ppmx_core.Effects(
            exposed=data.treated,
            strata=self._strata(data.pairs, len(data)),
            families=self._families(),
            scale=SCORE_DEVIATION,
            slope_mean=variant.slope_mean if expects_slope else 0.0,
            slope_deviation=variant.slope_deviation if allows_slope else 0.0,
            relative_slope=variant.relative_slope and allows_slope,
            sharing=odds,
            effect_scale=effect_scale,
            terms=self._terms.for_sampling(),
            term_chances=self._terms.chances,
            term_deviations=self._terms.deviations,
            known_baseline=self._known_baseline,
        )

    def _in_partition(self, patients: Encoded) -> Encoded:
        """Return only those columns of the patients that the partition sees."""
        if self._partition_columns is None:
            return patients
        categorical, continuous, counts = patients
        return Encoded(categorical[:, : self._partition_columns], continuous[:, :0], counts[:, :0])

    @cached_property
    def _stratum_of_pair(self) -> dict[tuple[str, str], int]:
        return {pair: stratum for stratum, pair in enumerate(self.sampled.pairs)}

    def _strata(self, pairs: dict[tuple[str, str], Flags], n: int) -> Flags:
        """Return who of `n` patients is in each stratum, as (strata, patients).

        Each sampled pair is a stratum. One more is for any other pair, and the last is for patients
        who are in no pair.
        """
        strata = np.zeros((len(self._stratum_of_pair) + 2, n), bool)
        for pair, members in pairs.items():
            strata[self._stratum_of_pair.get(pair, -2)] |= members
        strata[-1] = ~strata.any(axis=0)
        return strata

    def _families(self) -> Integers:
        """Return each stratum's codes of mutation and tumor type. The last two strata have none."""
        mutations: dict[str, int] = {}
        tumors: dict[str, int] = {}
        codes = [
            [mutations.setdefault(mutation, len(mutations)), tumors.setdefault(tumor, len(tumors))]
            for mutation, tumor in self.sampled.pairs
        ]
        return np.array([*codes, [-1, -1], [-1, -1]])


def pattern_odds(prior: EffectPrior, known_baseline: bool) -> tuple[float, ...]:
    """Return the prior odds of the five patterns of effects, in the order of `Effects.sharing`."""
    everyone = prior.everyone
    if known_baseline:
        everyone *= _EVERYONE_SHARE_WITH_ONE_ARM
    return prior.no_effect, everyone, prior.by_pair, prior.by_mutation, prior.by_tumor


def _effect_widening(middle: float) -> float:
    """Return the factor that widens the prior of effects, given where the patients lie.

    It is their distance from the reference in standard deviations, kept between 1 and 100.
    """
    return min(max(abs(middle) / SCORE_DEVIATION, 1), 100)


@lru_cache(maxsize=8)
def _multiplied(prior: Prior, factors: tuple[tuple[str, float], ...]) -> Prior:
    """Return the prior with the named fields multiplied, within the range that a `Prior` allows."""
    changed: dict[str, Any] = {}
    for name, factor in factors:
        most = 1e8 if name.endswith("shape") else 1e15
        changed[name] = min(max(factor * getattr(prior, name), 1e-15), most)
    return replace(prior, **changed)
