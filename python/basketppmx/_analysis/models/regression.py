"""What every regression does, and what follows from its predictions."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from basketppmx._analysis.models.pseudo import with_pseudo_patients
from basketppmx._arrays import Flags, Floats, Integers
from basketppmx._data.baseline import Encoded
from basketppmx._data.dataset import Dataset
from basketppmx._stats.endpoints.endpoint import Predicted
from basketppmx._stats.endpoints.time_scales import TimeScale
from basketppmx._stats.frequentist.rows import references_in
from ppmx_core import Draws, InputError, Predictive, Prior


class PredictionContext(NamedTuple):
    """How patients are predicted by a model that has terms for calendar time and covariates."""

    rows: Integers | None = None  # Theirs in the trial. Without these they enter at its average.
    # Whether covariates are to leave the control arm at the trial's average, and only modify the
    # effect. A mean of cumulative hazards would otherwise rest on the frailest patients, who have
    # no chance of reaching the horizon, and whose hazard there no data show.
    adjusted: bool = False


ANYONE = PredictionContext()


class Regression(ABC):
    """One model of one trial. Arrays by arm have the control arm first.

    Attributes
    ----------
    data : Dataset
        The trial's own patients, whom all results are about.
    sampled : Dataset
        Those, and then any pseudo-patients.
    arms : tuple of bool
        Whether each is the treated one. With a reference, there is only that.
    partitions_covariates : bool
        Whether the partition sees any covariate besides mutations, tumor type and arm.
    """

    # For a reader, when the model's estimates are far from the groups' own.
    advice = "Compare the predictions with the data before relying on either."

    def __init__(self, data: Dataset, pseudo: Dataset | None, ranked: bool) -> None:
        self.data, self.arms = data, data.comparison.arms
        self.sampled = data if pseudo is None else with_pseudo_patients(data, pseudo)
        self.scale = data.endpoint.scale(self.sampled, ranked)
        self.partitions_covariates = bool(data.baseline.covariates)

    @abstractmethod
    def sample(self, prior: Prior, **settings: Any) -> Draws:
        """Run `ppmx_core.sample`."""

    @abstractmethod
    def predict(
        self,
        draws: Draws,
        patients: Encoded,
        treated: bool | Flags,
        view: PredictionContext = ANYONE,
    ) -> Predicted: ...

    def expected(self, draws: Draws, patients: Encoded, limit: float, rough: bool) -> Floats:
        """By arm, as `Scale.expected`."""
        each, comparison = self._on_each_arm(draws, patients), self.data.comparison_for(patients)
        return self.scale.expected(each, comparison, limit, rough).reshape(len(self.arms), -1)

    def log_likelihood(self, draws: Draws) -> Floats:
        stretched = draws.log_likelihood() + self.scale.log_stretch(self.sampled)
        return stretched[..., : len(self.data)]

    def time_scale(self, patients: Encoded) -> tuple[TimeScale, Floats]:
        """With the unit of its times, for all of these patients or for each."""
        assert isinstance(self.scale, TimeScale)
        return self.scale, np.asarray(self.data.comparison_for(patients).reference_or(1.0))

    def survival(
        self,
        draws: Draws,
        patients: Encoded,
        times: Floats,
        view: PredictionContext = ANYONE,
        groups: Flags | None = None,
    ) -> Iterator[Floats]:
        """By arm, as `Predictive.survival`. Time zero has no outcome, so it gets a stand-in."""
        scale, unit = self.time_scale(patients)
        points = scale.outcome(np.where(times > 0, times, 1) / unit[..., None])
        for treated in self.arms:
            arm = self.predict(draws, patients, treated, view)
            yield np.where(times > 0, arm.survival(points, groups), 1)

    def mean_survival(self, draws: Draws, groups: Flags, times: Floats) -> Iterator[Floats]:
        """By arm, for groups of the trial's patients, as (chains, draws, groups, times)."""
        rows = np.flatnonzero(groups.any(axis=0))
        return self.survival(
            draws, self.data.patients.take(rows), times, PredictionContext(rows), groups[:, rows]
        )

    def superiority(self, draws: Draws, patients: Encoded) -> Floats:
        """The chance of faring better on the therapy. A tie counts as a half."""
        if self.scale.thresholded:
            control, treated = self.expected(draws, patients, math.inf, rough=False)
            return np.asarray((1 + self.data.endpoint.sign * (treated - control)) / 2)
        control, treated = (self.predict(draws, patients, arm) for arm in (False, True))
        assert isinstance(control, Predictive)
        assert isinstance(treated, Predictive)
        return treated.superiority(control)

    def levels(
        self, draws: Draws, horizon: float | None, groups: Flags | None = None
    ) -> tuple[Floats, Floats]:
        """By arm, in each group, by default `Dataset.groups`, as (chains, draws, groups).

        A reference has only the last axis.
        """
        data, groups = self.data, self.data.groups() if groups is None else groups
        (size, n), arms = groups.shape, len(self.arms)
        by_arm = np.zeros((arms * size, arms * n), bool)
        for arm in range(arms):
            by_arm[arm * size : (arm + 1) * size, arm * n : (arm + 1) * n] = groups
        view = PredictionContext(np.tile(np.arange(n), arms), adjusted=data.has_horizon)
        predicted = self._on_each_arm(draws, data.patients, view)
        found = self.scale.levels(predicted, by_arm, data.comparison_for(data.patients), horizon)
        if data.comparison.has_control:
            return found[..., :size], found[..., size:]
        return data.endpoint.level_of(groups @ references_in(data) / groups.sum(axis=1)), found

    def benefits(self, draws: Draws, horizon: float | None, groups: Flags | None = None) -> Floats:
        data, levels = self.data, self.levels(draws, horizon, groups)
        if horizon is not None and not min(one.min() for one in levels) > 0:
            raise InputError(
                f"By the horizon of {horizon:g} the model expects no events at all. Give one among "
                f"the observed times, {data.outcome.min():g} to {data.outcome.max():g}."
            )
        return data.endpoint.benefit(*levels)

    def _on_each_arm(
        self, draws: Draws, patients: Encoded, view: PredictionContext = ANYONE
    ) -> Predicted:
        """Everyone on control and then everyone treated, so that one pass serves both arms."""
        if len(self.arms) == 1:
            return self.predict(draws, patients, True, view)
        twice = Encoded._make(np.concatenate([table, table]) for table in patients)
        return self.predict(
            draws, twice, np.arange(len(twice.counts)) >= len(patients.counts), view
        )

    def _relative_to_counts(self, prior: Prior) -> Prior:
        """The prior, with each count's rate taken relative to the count's mean."""
        means, rates = [count.mean for count in self.data.baseline.counts], prior.count_rate
        rates = rates if isinstance(rates, tuple) else (rates,) * len(means)
        if means and len(rates) == len(means):  # If they differ, the sampler says so.
            return replace(prior, count_rate=tuple(np.divide(rates, means)))
        return prior

    @property
    def _levels(self) -> list[int]:
        return [len(factor.levels) for factor in self.sampled.baseline.factors]
