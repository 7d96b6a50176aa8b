"""The regression in which the therapy has an effect in each pair, on the sampler's scale."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

import ppmx_core
from basketppmx._analysis.models.effect_prior import EffectPrior
from basketppmx._analysis.models.probit import Probit, latent_prior
from basketppmx._analysis.models.regression import ANYONE, PredictionContext, Regression
from basketppmx._analysis.models.terms import Terms
from basketppmx._arrays import Flags
from basketppmx._data.baseline import Encoded
from basketppmx._data.dataset import Dataset
from basketppmx._stats.endpoints.endpoint import SCORE_DEVIATION, Predicted
from ppmx_core import Draws, Prior

# With one arm, "all alike" gets this share of its odds. It would carry the odd basket along.
_LONE_EVERYONE = 0.05


class ModelVariant(NamedTuple):
    """What sets one such model apart from another."""

    effect_prior: EffectPrior | None  # Without one: the core's own sharing, and no terms.
    # The slope is of an effect in the normal score. At 0 the effect is a shift, as between two
    # lognormals, and at about a third it is a constant ratio of hazards.
    slope_mean: float
    slope_deviation: float
    relative_slope: bool
    most_covariates: float  # With more further covariates than this, the partition sees none.
    factors: dict[str, float]  # By which these fields of the partition's prior are multiplied.


def structured(effect_prior: EffectPrior) -> ModelVariant:
    """Clusters are narrow and follow covariates loosely, so that they learn the outcome's shape.

    Each covariate makes a new cluster dearer. With many there would be one, and no shape learned.
    """
    factors = {"mass": 0.5, "dirichlet": 100, "kappa": 30, "scale": 0.4}
    factors |= {"continuous_kappa": 10, "continuous_shape": 4, "continuous_scale": 12}
    return ModelVariant(effect_prior, 0.3, 0.2, True, 4, factors)


def effects_alone(data: Dataset) -> ModelVariant:
    """Each pair has clusters of its own, and these alone explain further covariates.

    Where there are none, their means are held firmly, or they would take over the pairs' baselines,
    and no pair could borrow another's controls.
    """
    plain = not data.baseline.covariates and len(data.baseline.mutations) < 2
    return ModelVariant(None, 0.15, 0.25, False, np.inf, {"kappa": 300} if plain else {})


class StructuredRegression(Regression):
    """The arm is left out of the partition, which models what pairs and terms leave over."""

    def __init__(self, data: Dataset, pseudo: Dataset | None, setting: ModelVariant) -> None:
        super().__init__(data, pseudo, ranked=True)
        self._setting, self._terms = setting, Terms(self.sampled, len(data), setting.effect_prior)
        baseline, latent = data.baseline, self.scale.thresholded
        self._known_baseline = not data.comparison.has_control  # The reference gives it.
        # A latent outcome has no shape to learn, and clusters' means would blur a reference rate.
        most = (
            0
            if latent and self._known_baseline and setting.effect_prior
            else setting.most_covariates
        )
        self._sees_all = len(baseline.covariates) <= most
        self.partitions_covariates &= self._sees_all
        self._one_cluster = latent and not self.partitions_covariates
        labels = 0 if self._one_cluster else len(baseline.mutations) + bool(baseline.tumor)
        self._labels = None if self.partitions_covariates else labels

    def sample(self, prior: Prior, **settings: Any) -> Draws:
        data, scale, setting, terms = self.sampled, self.scale, self._setting, self._terms
        codes: list[dict[str, int]] = [{}, {}]
        families = [
            [seen.setdefault(name, len(seen)) for seen, name in zip(codes, pair, strict=True)]
            for pair in data.pairs
        ]
        prior = self._relative_to_counts(prior) if self._sees_all else replace(prior, count_rate=1)
        prior = _multiplied(prior, tuple(setting.factors.items()))
        if scale.thresholded:
            prior = latent_prior(prior, self._one_cluster, self._known_baseline)
        grows, may_grow = (False, False) if self._known_baseline else data.endpoint.slope
        given = setting.effect_prior or (EffectPrior() if self._known_baseline else None)
        effects = ppmx_core.Effects(
            data.treated,
            self._strata(data.pairs, len(data)),
            np.array([*families, [-1, -1], [-1, -1]]),
            SCORE_DEVIATION,
            setting.slope_mean * grows,
            setting.slope_deviation * may_grow,
            relative_slope=setting.relative_slope and may_grow,
            sharing=odds_of(given, self._known_baseline) if given else None,
            effect_scale=given.effect_size * _reach(scale.middle) if given else 1,
            terms=terms.of_the_sampled(),
            term_chances=terms.chances,
            term_deviations=terms.deviations,
            known_baseline=self._known_baseline,
        )
        return ppmx_core.sample(
            scale.lower,
            scale.censored,
            *self._in_partition(data.patients),
            prior=prior,
            upper=scale.upper,
            effects=effects,
            levels=self._levels[: self._labels],
            one_cluster=self._one_cluster,
            **settings,
        )

    def predict(
        self,
        draws: Draws,
        patients: Encoded,
        treated: bool | Flags,
        view: PredictionContext = ANYONE,
    ) -> Predicted:
        exposed, own = np.full(len(patients.counts), treated), patients is self.sampled.patients
        pairs = self.sampled.pairs if own else self.sampled.baseline.pairs(patients)
        strata, terms = self._strata(pairs, len(exposed)), self._terms.of(patients, exposed, view)
        if self._one_cluster and self._known_baseline:
            return Probit(draws, strata, terms)
        return draws.predict(
            *self._in_partition(patients), exposed=exposed, strata=strata, terms=terms
        )

    def _in_partition(self, patients: Encoded) -> Encoded:
        if self._labels is None:
            return patients
        categorical, continuous, counts = patients
        return Encoded(categorical[:, : self._labels], continuous[:, :0], counts[:, :0])

    @cached_property
    def _rows(self) -> dict[tuple[str, str], int]:
        return {pair: row for row, pair in enumerate(self.sampled.pairs)}

    def _strata(self, pairs: dict[tuple[str, str], Flags], n: int) -> Flags:
        """The sampled pairs, then any other pair, then those who are in no pair."""
        strata = np.zeros((len(self._rows) + 2, n), bool)
        for pair, members in pairs.items():
            strata[self._rows.get(pair, -2)] |= members
        strata[-1] = ~strata.any(axis=0)
        return strata


def odds_of(prior: EffectPrior, known_baseline: bool) -> tuple[float, ...]:
    everyone = prior.everyone * (_LONE_EVERYONE if known_baseline else 1)
    return prior.no_effect, everyone, prior.by_pair, prior.by_mutation, prior.by_tumor


def _reach(middle: float) -> float:
    """Effects are widened where patients lie over a standard deviation from their reference."""
    return min(max(abs(middle) / SCORE_DEVIATION, 1), 100)


@lru_cache(maxsize=8)
def _multiplied(prior: Prior, factors: tuple[tuple[str, float], ...]) -> Prior:
    """No further than a `Prior` allows."""
    changed: dict[str, Any] = {}
    for name, factor in factors:
        most = 1e8 if name.endswith("shape") else 1e15
        changed[name] = min(max(factor * getattr(prior, name), 1e-15), most)
    return replace(prior, **changed)
