"""The survival regressions: a trial put on the sampler's scale, and predictions brought back."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

import ppmx_core
from basketppmx._arrays import Flags, Floats
from basketppmx._model.scales import SCORE_DEVIATION, LogScale, ScoreScale
from basketppmx._trial.baseline import Encoded
from basketppmx._trial.dataset import Dataset
from ppmx_core import Draws, InputError, Predictive, Prior

# Of the slope of an effect in the normal score. At 0 the effect is a shift, as between two
# lognormals, and at about a third it is a constant ratio of hazards.
_SLOPE_MEAN, _SLOPE_DEVIATION = 0.15, 0.25
# Where a patient's pair is all that is known, the pairs' baselines explain all differences in
# location. Clusters' means are then held this much more firmly, or they would take that over, and
# no pair could borrow another's controls.
_FIRMER = 300


class Regression(ABC):
    """One model of one trial. Arrays by arm have the control arm first."""

    scale: LogScale | ScoreScale
    # For a reader, when the model's curves are far from Kaplan-Meier's.
    advice = "Compare the predicted curves with the data before relying on either."

    def __init__(self, data: Dataset) -> None:
        self.data = data

    @abstractmethod
    def sample(self, prior: Prior, **settings: Any) -> Draws:
        """Run `ppmx_core.sample`."""

    @abstractmethod
    def predict(self, draws: Draws, patients: Encoded, treated: bool | Flags) -> Predictive: ...

    @abstractmethod
    def mean_times(self, draws: Draws, patients: Encoded, limit: float, rough: bool) -> Floats:
        """By arm, restricted to `limit`. If `rough`, an error of 1% may be traded for speed."""

    @abstractmethod
    def log_likelihood(self, draws: Draws) -> Floats: ...

    def on_both_arms(self, draws: Draws, patients: Encoded) -> list[Predictive]:
        return [self.predict(draws, patients, treated) for treated in (False, True)]

    def survival(
        self, draws: Draws, patients: Encoded, times: Floats, groups: Flags | None = None
    ) -> Iterator[Floats]:
        """By arm, as `Predictive.survival`. Time zero has no outcome, so it gets a stand-in."""
        points = self.scale.outcome(np.where(times > 0, times, 1))
        for arm in self.on_both_arms(draws, patients):
            yield np.where(times > 0, arm.survival(points, groups), 1)

    def superiority(self, draws: Draws, patients: Encoded) -> Floats:
        control, treated = self.on_both_arms(draws, patients)
        return treated.superiority(control)

    def benefits(self, draws: Draws, horizon: float) -> Floats:
        """The benefit in each of `Dataset.groups`, as (chains, draws, groups)."""
        data, groups = self.data, self.data.groups()
        size, n = groups.shape
        by_arm = np.zeros((2 * size, 2 * n), bool)
        by_arm[:size, :n] = by_arm[size:, n:] = groups
        both = self._on_each_arm(draws, data.patients)
        hazards = both.cumulative_hazard(self.scale.outcome(horizon), by_arm)
        if not hazards.min() > 0:
            raise InputError(
                f"By the horizon of {horizon:g} the model expects no events at all. Give one among "
                f"the observed times, {data.time.min():g} to {data.time.max():g}."
            )
        return np.asarray(np.log(hazards[..., :size]) - np.log(hazards[..., size:]))

    def _on_each_arm(self, draws: Draws, patients: Encoded) -> Predictive:
        """Everyone on control and then everyone treated, so that one pass serves both arms."""
        twice = Encoded._make(np.concatenate([table, table]) for table in patients)
        return self.predict(draws, twice, np.arange(len(twice.counts)) >= len(patients.counts))

    def _relative_to_counts(self, prior: Prior) -> Prior:
        """The prior, with each count's rate taken relative to the count's mean."""
        means, rates = [count.mean for count in self.data.baseline.counts], prior.count_rate
        rates = rates if isinstance(rates, tuple) else (rates,) * len(means)
        if means and len(rates) == len(means):  # If they differ, the sampler says so.
            return replace(prior, count_rate=tuple(np.divide(rates, means)))
        return prior

    @property
    def _levels(self) -> list[int]:
        return [len(factor.levels) for factor in self.data.baseline.factors]


class PaperRegression(Regression):
    """The paper's model: the arm is one more covariate of the partition."""

    scale: LogScale
    advice = "Model ppmx shrinks modest effects, most of all with covariates. Try ppmx-effects."

    def __init__(self, data: Dataset) -> None:
        super().__init__(data)
        self.scale = LogScale.of(data)

    def sample(self, prior: Prior, **settings: Any) -> Draws:
        return ppmx_core.sample(
            self.scale.outcome(self.data.time),
            ~self.data.event,
            *self.data.patients.on_arm(self.data.treated),
            prior=self._relative_to_counts(prior),
            levels=[*self._levels, 2],
            **settings,
        )

    def predict(self, draws: Draws, patients: Encoded, treated: bool | Flags) -> Predictive:
        return draws.predict(*patients.on_arm(treated))

    def mean_times(self, draws: Draws, patients: Encoded, limit: float, rough: bool) -> Floats:
        scale, both = self.scale, self._on_each_arm(draws, patients)
        means = both.restricted_mean(scale.outcome(limit), scale=scale.spread)
        return np.asarray(np.exp(scale.center) * means).reshape(2, -1)

    def log_likelihood(self, draws: Draws) -> Floats:
        stretch = np.log(self.data.time * self.scale.spread)
        return draws.log_likelihood() - np.where(self.data.event, stretch, 0)


class EffectsRegression(Regression):
    """The arm is left out of the partition, and has an effect on the normal score in each pair."""

    scale: ScoreScale

    def __init__(self, data: Dataset) -> None:
        super().__init__(data)
        self.scale = ScoreScale.of(data)

    def sample(self, prior: Prior, **settings: Any) -> Draws:
        data, scale = self.data, self.scale
        codes: list[dict[str, int]] = [{}, {}]
        families = [
            [seen.setdefault(name, len(seen)) for seen, name in zip(codes, pair, strict=True)]
            for pair in data.pairs
        ]
        baseline = data.baseline
        if not baseline.covariates and len(baseline.mutations) < 2:
            prior = replace(prior, kappa=min(_FIRMER * prior.kappa, 1e15))
        effects = ppmx_core.Effects(
            data.treated,
            self._strata(data.pairs, len(data)),
            np.array([*families, [-1, -1], [-1, -1]]),
            SCORE_DEVIATION,
            _SLOPE_MEAN,
            _SLOPE_DEVIATION,
        )
        return ppmx_core.sample(
            scale.lower,
            scale.lower < scale.upper,
            *data.patients,
            prior=self._relative_to_counts(prior),
            upper=scale.upper,
            effects=effects,
            levels=self._levels,
            **settings,
        )

    def predict(self, draws: Draws, patients: Encoded, treated: bool | Flags) -> Predictive:
        n = len(patients.counts)
        strata = self._strata(self.data.baseline.pairs(patients), n)
        return draws.predict(*patients, exposed=np.full(n, treated), strata=strata)

    def mean_times(self, draws: Draws, patients: Encoded, limit: float, rough: bool) -> Floats:
        points, weights = self.scale.quadrature(limit, 24 if rough else 160)
        curves = self._on_each_arm(draws, patients).survival(points)
        return np.asarray((curves * weights).sum(axis=1)).reshape(2, -1)

    def log_likelihood(self, draws: Draws) -> Floats:
        scale, event = self.scale, self.data.event
        tied = event & (scale.lower < scale.upper)  # For these the core gives a probability.
        width = np.where(tied, scale.upper - scale.lower, 1)
        per_time = scale.log_slopes() - np.log(width * self.data.time)
        return draws.log_likelihood() + np.where(event, per_time, 0)

    @cached_property
    def _rows(self) -> dict[tuple[str, str], int]:
        return {pair: row for row, pair in enumerate(self.data.pairs)}

    def _strata(self, pairs: dict[tuple[str, str], Flags], n: int) -> Flags:
        """The trial's pairs, then any pair that it has not seen, then those who are in no pair."""
        strata = np.zeros((len(self._rows) + 2, n), bool)
        for pair, members in pairs.items():
            strata[self._rows.get(pair, -2)] |= members
        strata[-1] = ~strata.any(axis=0)
        return strata


DEFAULT_MODEL = "ppmx-effects"
MODELS: dict[str, type[Regression]] = {"ppmx-effects": EffectsRegression, "ppmx": PaperRegression}
