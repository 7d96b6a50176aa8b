"""A regression samples and predicts. Benefits and curves follow from its predictions."""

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
from ppmx_core import Draws, InputError, Predictive, Prior


class PredictionContext(NamedTuple):
    """A context says how a model's terms for calendar time and covariates enter a prediction."""

    # The patients' rows in the trial, which give their calendar time. None means its average.
    rows: Integers | None = None
    # Whether covariates are to leave the control arm at the trial's average, and only modify the
    # effect. A mean of cumulative hazards would otherwise rest on the frailest patients, who have
    # no chance of reaching the horizon, and whose hazard there no data show.
    adjusted: bool = False


DEFAULT_CONTEXT = PredictionContext()


class Regression(ABC):
    """A regression is one model of one trial. Results by arm have any control arm first.

    Attributes
    ----------
    data : Dataset
        The trial's own patients, whom all results are about.
    sampled : Dataset
        The patients whom the sampler sees: the trial's, and then any pseudo-patients.
    arms : tuple of bool
        Whether each arm is the treated one. With a reference, there is only that arm.
    scale : Scale
        The map between the outcomes and the sampler's scale.
    partitions_covariates : bool
        Whether the partition sees any covariate besides mutations, tumor type and arm.
    """

    # A caution ends with this when the model's estimates are far from the groups' own.
    advice = "Compare the predictions with the data before relying on either."

    def __init__(self, data: Dataset, pseudo: Dataset | None, ranked: bool) -> None:
        self.data = data
        self.arms = data.comparison.arms
        self.sampled = data if pseudo is None else with_pseudo_patients(data, pseudo)
        self.scale = data.endpoint.scale(self.sampled, ranked)
        self.partitions_covariates = bool(data.baseline.covariates)

    @abstractmethod
    def sample(self, prior: Prior, **settings: Any) -> Draws:
        """Draw from the posterior. The `settings` go to `ppmx_core.sample`."""

    @abstractmethod
    def predict(
        self,
        draws: Draws,
        patients: Encoded,
        treated: bool | Flags,
        context: PredictionContext = DEFAULT_CONTEXT,
    ) -> Predicted:
        """Return the patients' predictive distributions on these arms, on the sampler's scale."""

    def expected(self, draws: Draws, patients: Encoded, limit: float, rough: bool) -> Floats:
        """Return mean outcomes as (arms, patients). `Scale.expected` explains the options."""
        predicted = self._on_each_arm(draws, patients)
        comparison = self.data.comparison_for(patients)
        return self.scale.expected(predicted, comparison, limit, rough).reshape(len(self.arms), -1)

    def log_likelihood(self, draws: Draws) -> Floats:
        """Return the log likelihood of the trial's own outcomes, as (chains, draws, patients)."""
        with_jacobian = draws.log_likelihood() + self.scale.log_stretch(self.sampled)
        return with_jacobian[..., : len(self.data)]

    def time_scale(self, patients: Encoded) -> tuple[TimeScale, Floats]:
        """Return the scale of times and its unit, which is 1 or the patients' reference values."""
        assert isinstance(self.scale, TimeScale)
        return self.scale, np.asarray(self.data.comparison_for(patients).reference_or(1.0))

    def survival(
        self,
        draws: Draws,
        patients: Encoded,
        times: Floats,
        context: PredictionContext = DEFAULT_CONTEXT,
        groups: Flags | None = None,
    ) -> Iterator[Floats]:
        """Yield each arm's survival at these times, shaped as `Predictive.survival` gives it."""
        scale, unit = self.time_scale(patients)
        # Time zero has no place on the sampler's scale. It gets a stand-in, and a survival of 1.
        points = scale.outcome(np.where(times > 0, times, 1) / unit[..., None])
        for treated in self.arms:
            predicted = self.predict(draws, patients, treated, context)
            yield np.where(times > 0, predicted.survival(points, groups), 1)

    def mean_survival(self, draws: Draws, groups: Flags, times: Floats) -> Iterator[Floats]:
        """Yield each arm's curves for groups of the trial, as (chains, draws, groups, times)."""
        rows = np.flatnonzero(groups.any(axis=0))
        patients = self.data.patients.take(rows)
        return self.survival(draws, patients, times, PredictionContext(rows), groups[:, rows])

    def superiority(self, draws: Draws, patients: Encoded) -> Floats:
        """Return each patient's chance of faring better on the therapy. A tie counts as a half."""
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
        """Return each group's level on control and on the therapy, as (chains, draws, groups).

        A level is a mean cumulative hazard, a rate or a mean, over all of a group's patients. The
        groups are by default `Dataset.groups`. A reference's level has only the last axis.
        """
        data = self.data
        if groups is None:
            groups = data.groups()
        if not data.has_horizon:
            horizon = None  # With one arm, times are always compared at the reference.
        n_groups, n = groups.shape
        n_arms = len(self.arms)
        # Every patient is predicted once for each arm, so each group has a copy on each arm.
        copies = np.zeros((n_arms * n_groups, n_arms * n), bool)
        for arm in range(n_arms):
            copies[arm * n_groups : (arm + 1) * n_groups, arm * n : (arm + 1) * n] = groups
        context = PredictionContext(np.tile(np.arange(n), n_arms), adjusted=data.has_horizon)
        predicted = self._on_each_arm(draws, data.patients, context)
        levels = self.scale.levels(predicted, copies, data.comparison_for(data.patients), horizon)
        if data.comparison.has_control:
            return levels[..., :n_groups], levels[..., n_groups:]
        mean_reference = groups @ data.comparison.known_reference / groups.sum(axis=1)
        return data.endpoint.level_of(mean_reference), levels

    def benefits(self, draws: Draws, horizon: float | None, groups: Flags | None = None) -> Floats:
        """Return each group's benefit, which compares its `levels`, as (chains, draws, groups)."""
        data = self.data
        control, treated = self.levels(draws, horizon, groups)
        if horizon is not None and not min(control.min(), treated.min()) > 0:
            raise InputError(
                f"By the horizon of {horizon:g} the model expects no events at all. Give one among "
                f"the observed times, {data.outcome.min():g} to {data.outcome.max():g}."
            )
        return data.endpoint.benefit(control, treated)

    def _on_each_arm(
        self, draws: Draws, patients: Encoded, context: PredictionContext = DEFAULT_CONTEXT
    ) -> Predicted:
        """Predict everyone on any control and then everyone treated, all in one pass."""
        if len(self.arms) == 1:
            return self.predict(draws, patients, True, context)
        n = len(patients.counts)
        twice = Encoded._make(np.concatenate([table, table]) for table in patients)
        return self.predict(draws, twice, np.arange(2 * n) >= n, context)

    def _relative_to_counts(self, prior: Prior) -> Prior:
        """Return the prior with each count's rate divided by that count's mean."""
        means = [count.mean for count in self.data.baseline.counts]
        rates = prior.count_rate
        if not isinstance(rates, tuple):
            rates = (rates,) * len(means)
        if means and len(rates) == len(means):  # The sampler refuses any other number of rates.
            return replace(prior, count_rate=tuple(np.divide(rates, means)))
        return prior

    @property
    def _level_counts(self) -> list[int]:
        """Return the number of levels of each categorical column."""
        return [len(factor.levels) for factor in self.sampled.baseline.factors]
