"""The survival regressions: a trial put on the sampler's scale, and predictions brought back."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

import ppmx_core
from basketppmx._arrays import Flags, Floats
from basketppmx._model.scales import SCORE_DEVIATION, LogScale, ScoreScale
from basketppmx._trial.baseline import Encoded
from basketppmx._trial.trial import Trial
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

    def __init__(self, trial: Trial) -> None:
        self.trial = trial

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

    def superiority(self, draws: Draws, patients: Encoded) -> Floats:
        control, treated = self.on_both_arms(draws, patients)
        return treated.superiority(control)

    def benefits(self, draws: Draws, horizon: float) -> Floats:
        """The benefit in each of `groups_of`, as (chains, draws, groups)."""
        trial, groups = self.trial, groups_of(self.trial)
        size, n = groups.shape
        by_arm = np.zeros((2 * size, 2 * n), bool)
        by_arm[:size, :n] = by_arm[size:, n:] = groups
        both = self._on_each_arm(draws, trial._patients)
        hazards = both.cumulative_hazard(self.scale.outcome(horizon), by_arm)
        if not hazards.min() > 0:
            raise InputError(
                f"By the horizon of {horizon:g} the model expects no events at all. Give one among "
                f"the observed times, {trial.time.min():g} to {trial.time.max():g}."
            )
        return np.asarray(np.log(hazards[..., :size]) - np.log(hazards[..., size:]))

    def _on_each_arm(self, draws: Draws, patients: Encoded) -> Predictive:
        """Everyone on control and then everyone treated, so that one pass serves both arms."""
        twice = Encoded._make(np.concatenate([table, table]) for table in patients)
        return self.predict(draws, twice, np.arange(len(twice.counts)) >= len(patients.counts))

    def _relative_to_counts(self, prior: Prior) -> Prior:
        """The prior, with each count's rate taken relative to the count's mean."""
        means, rates = [count.mean for count in self.trial._baseline.counts], prior.count_rate
        rates = rates if isinstance(rates, tuple) else (rates,) * len(means)
        if means and len(rates) == len(means):  # If they differ, the sampler says so.
            return replace(prior, count_rate=tuple(np.divide(rates, means)))
        return prior

    @property
    def _levels(self) -> list[int]:
        return [len(factor.levels) for factor in self.trial._baseline.factors]


class PaperRegression(Regression):
    """The paper's model: the arm is one more covariate of the partition."""

    scale: LogScale

    def __init__(self, trial: Trial) -> None:
        super().__init__(trial)
        self.scale = LogScale.of(trial)

    def sample(self, prior: Prior, **settings: Any) -> Draws:
        return ppmx_core.sample(
            self.scale.outcome(self.trial.time),
            ~self.trial.event,
            *self.trial._patients.on_arm(self.trial.treated),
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
        stretch = np.log(self.trial.time * self.scale.spread)
        return draws.log_likelihood() - np.where(self.trial.event, stretch, 0)


class EffectsRegression(Regression):
    """The arm is left out of the partition, and has an effect on the normal score in each pair."""

    scale: ScoreScale

    def __init__(self, trial: Trial) -> None:
        super().__init__(trial)
        self.scale = ScoreScale.of(trial)

    def sample(self, prior: Prior, **settings: Any) -> Draws:
        trial, scale = self.trial, self.scale
        codes: list[dict[str, int]] = [{}, {}]
        families = [
            [seen.setdefault(name, len(seen)) for seen, name in zip(codes, pair, strict=True)]
            for pair in trial._pairs
        ]
        baseline = trial._baseline
        if not baseline.covariates and len(baseline.mutations) < 2:
            prior = replace(prior, kappa=min(_FIRMER * prior.kappa, 1e15))
        effects = ppmx_core.Effects(
            trial.treated,
            self._strata(trial._pairs, len(trial)),
            np.array([*families, [-1, -1], [-1, -1]]),
            SCORE_DEVIATION,
            _SLOPE_MEAN,
            _SLOPE_DEVIATION,
        )
        return ppmx_core.sample(
            scale.lower,
            scale.lower < scale.upper,
            *trial._patients,
            prior=self._relative_to_counts(prior),
            upper=scale.upper,
            effects=effects,
            levels=self._levels,
            **settings,
        )

    def predict(self, draws: Draws, patients: Encoded, treated: bool | Flags) -> Predictive:
        n = len(patients.counts)
        strata = self._strata(self.trial._baseline.pairs(patients), n)
        return draws.predict(*patients, exposed=np.full(n, treated), strata=strata)

    def mean_times(self, draws: Draws, patients: Encoded, limit: float, rough: bool) -> Floats:
        points, weights = self.scale.quadrature(limit, 24 if rough else 160)
        curves = self._on_each_arm(draws, patients).survival(points)
        return np.asarray((curves * weights).sum(axis=1)).reshape(2, -1)

    def log_likelihood(self, draws: Draws) -> Floats:
        scale, event = self.scale, self.trial.event
        tied = event & (scale.lower < scale.upper)  # For these the core gives a probability.
        width = np.where(tied, scale.upper - scale.lower, 1)
        per_time = scale.log_slopes() - np.log(width * self.trial.time)
        return draws.log_likelihood() + np.where(event, per_time, 0)

    @cached_property
    def _rows(self) -> dict[tuple[str, str], int]:
        return {pair: row for row, pair in enumerate(self.trial._pairs)}

    def _strata(self, pairs: dict[tuple[str, str], Flags], n: int) -> Flags:
        """The trial's pairs, then any pair that it has not seen, then those who are in no pair."""
        strata = np.zeros((len(self._rows) + 2, n), bool)
        for pair, members in pairs.items():
            strata[self._rows.get(pair, -2)] |= members
        strata[-1] = ~strata.any(axis=0)
        return strata


DEFAULT_MODEL = "ppmx-effects"
MODELS: dict[str, type[Regression]] = {"ppmx-effects": EffectsRegression, "ppmx": PaperRegression}


def groups_of(trial: Trial) -> Flags:
    """Who is in each pair, and last of all a group of everyone."""
    return np.array([*trial._pairs.values(), np.ones(len(trial), bool)])
