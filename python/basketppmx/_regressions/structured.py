"""The regression in which the therapy has an effect on the normal score of time in each pair."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

import ppmx_core
from basketppmx._arrays import Flags, Floats
from basketppmx._regressions.effect_prior import EffectPrior
from basketppmx._regressions.regression import ANYONE, Regression, View
from basketppmx._regressions.scales import SCORE_DEVIATION, ScoreScale
from basketppmx._regressions.terms import Terms
from basketppmx._trial.baseline import Encoded
from basketppmx._trial.dataset import Dataset
from ppmx_core import Draws, Predictive, Prior


class Setting(NamedTuple):
    """What sets one such model apart from another."""

    effect_prior: EffectPrior | None  # Without one: the core's own sharing, and no terms.
    # The slope is of an effect in the normal score. At 0 the effect is a shift, as between two
    # lognormals, and at about a third it is a constant ratio of hazards.
    slope_mean: float
    slope_deviation: float
    relative_slope: bool
    most_covariates: float  # With more further covariates than this, the partition sees none.
    factors: dict[str, float]  # By which these fields of the partition's prior are multiplied.


def structured(effect_prior: EffectPrior) -> Setting:
    """Clusters are narrow and follow covariates loosely, so that they learn the outcome's shape.

    Each covariate makes a new cluster dearer. With many there would be one, and no shape learned.
    """
    factors = {"mass": 0.5, "dirichlet": 100, "kappa": 30, "scale": 0.4}
    factors |= {"continuous_kappa": 10, "continuous_shape": 4, "continuous_scale": 12}
    return Setting(effect_prior, 0.3, 0.2, True, 4, factors)


def effects_alone(data: Dataset) -> Setting:
    """Each pair has clusters of its own, and these alone explain further covariates.

    Where there are none, their means are held firmly, or they would take over the pairs' baselines,
    and no pair could borrow another's controls.
    """
    plain = not data.baseline.covariates and len(data.baseline.mutations) < 2
    return Setting(None, 0.15, 0.25, False, np.inf, {"kappa": 300} if plain else {})


class StructuredRegression(Regression):
    """The arm is left out of the partition, which models what pairs and terms leave over."""

    scale: ScoreScale

    def __init__(self, data: Dataset, pseudo: Dataset | None, setting: Setting) -> None:
        super().__init__(data, pseudo)
        self.scale, self._setting = ScoreScale.of(self.sampled), setting
        self._terms = Terms(self.sampled, len(data), setting.effect_prior)
        baseline = data.baseline
        self._sees_all = len(baseline.covariates) <= setting.most_covariates
        self.partitions_covariates &= self._sees_all
        self._labels = None if self._sees_all else len(baseline.mutations) + bool(baseline.tumor)

    def sample(self, prior: Prior, **settings: Any) -> Draws:
        data, scale, setting, terms = self.sampled, self.scale, self._setting, self._terms
        codes: list[dict[str, int]] = [{}, {}]
        families = [
            [seen.setdefault(name, len(seen)) for seen, name in zip(codes, pair, strict=True)]
            for pair in data.pairs
        ]
        prior = self._relative_to_counts(prior) if self._sees_all else replace(prior, count_rate=1)
        effects = ppmx_core.Effects(
            data.treated,
            self._strata(data.pairs, len(data)),
            np.array([*families, [-1, -1], [-1, -1]]),
            SCORE_DEVIATION,
            setting.slope_mean,
            setting.slope_deviation,
            relative_slope=setting.relative_slope,
            terms=terms.of_the_sampled(),
            term_chances=terms.chances,
            term_deviations=terms.deviations,
        )
        if given := setting.effect_prior:
            odds = given.no_effect, given.everyone, given.by_pair, given.by_mutation, given.by_tumor
            effects = replace(effects, sharing=odds, effect_scale=given.effect_size)
        return ppmx_core.sample(
            scale.lower,
            scale.lower < scale.upper,
            *self._in_partition(data.patients),
            prior=_multiplied(prior, tuple(setting.factors.items())),
            upper=scale.upper,
            effects=effects,
            levels=self._levels[: self._labels],
            **settings,
        )

    def predict(
        self, draws: Draws, patients: Encoded, treated: bool | Flags, view: View = ANYONE
    ) -> Predictive:
        exposed = np.full(len(patients.counts), treated)
        strata = self._strata(self.sampled.baseline.pairs(patients), len(exposed))
        terms = self._terms.of(patients, exposed, view)
        return draws.predict(
            *self._in_partition(patients), exposed=exposed, strata=strata, terms=terms
        )

    def mean_times(self, draws: Draws, patients: Encoded, limit: float, rough: bool) -> Floats:
        points, weights = self.scale.quadrature(limit, 10 if rough else 96)
        curves = self._on_each_arm(draws, patients).survival(points)
        return np.asarray((curves * weights).sum(axis=1)).reshape(2, -1)

    def log_likelihood(self, draws: Draws) -> Floats:
        scale, event = self.scale, self.sampled.event
        tied = event & (scale.lower < scale.upper)  # For these the core gives a probability.
        width = np.where(tied, scale.upper - scale.lower, 1)
        per_time = scale.log_slopes() - np.log(width * self.sampled.time)
        return (draws.log_likelihood() + np.where(event, per_time, 0))[..., : len(self.data)]

    def _in_partition(self, patients: Encoded) -> Encoded:
        if self._sees_all:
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


@lru_cache(maxsize=8)
def _multiplied(prior: Prior, factors: tuple[tuple[str, float], ...]) -> Prior:
    """No further than a `Prior` allows."""
    changed: dict[str, Any] = {}
    for name, factor in factors:
        most = 1e8 if name.endswith("shape") else 1e15
        changed[name] = min(max(factor * getattr(prior, name), 1e-15), most)
    return replace(prior, **changed)
