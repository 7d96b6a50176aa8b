"""What every regression does, and what follows from its predictions."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from basketppmx._arrays import Flags, Floats, Integers
from basketppmx._regressions.pseudo import with_pseudo_patients
from basketppmx._regressions.scales import LogScale, ScoreScale
from basketppmx._trial.baseline import Encoded
from basketppmx._trial.dataset import Dataset
from ppmx_core import Draws, InputError, Predictive, Prior


class View(NamedTuple):
    """How patients are predicted by a model that has terms for calendar time and covariates."""

    rows: Integers | None = None  # Theirs in the trial. Without these they enter at its average.
    # Whether covariates are to leave the control arm at the trial's average, and only modify the
    # effect. A mean of cumulative hazards would otherwise rest on the frailest patients, who have
    # no chance of reaching the horizon, and whose hazard there no data show.
    adjusted: bool = False


ANYONE = View()


class Regression(ABC):
    """One model of one trial. Arrays by arm have the control arm first.

    Attributes
    ----------
    data : Dataset
        The trial's own patients, whom all results are about.
    sampled : Dataset
        Those, and then any pseudo-patients.
    partitions_covariates : bool
        Whether the partition sees any covariate besides mutations, tumor type and arm.
    """

    scale: LogScale | ScoreScale
    # For a reader, when the model's curves are far from Kaplan-Meier's.
    advice = "Compare the predicted curves with the data before relying on either."

    def __init__(self, data: Dataset, pseudo: Dataset | None) -> None:
        self.data = data
        self.sampled = data if pseudo is None else with_pseudo_patients(data, pseudo)
        self.partitions_covariates = bool(data.baseline.covariates)

    @abstractmethod
    def sample(self, prior: Prior, **settings: Any) -> Draws:
        """Run `ppmx_core.sample`."""

    @abstractmethod
    def predict(
        self, draws: Draws, patients: Encoded, treated: bool | Flags, view: View = ANYONE
    ) -> Predictive: ...

    @abstractmethod
    def mean_times(self, draws: Draws, patients: Encoded, limit: float, rough: bool) -> Floats:
        """By arm, restricted to `limit`. If `rough`, an error of 1% may be traded for speed."""

    @abstractmethod
    def log_likelihood(self, draws: Draws) -> Floats: ...

    def survival(
        self,
        draws: Draws,
        patients: Encoded,
        times: Floats,
        view: View = ANYONE,
        groups: Flags | None = None,
    ) -> Iterator[Floats]:
        """By arm, as `Predictive.survival`. Time zero has no outcome, so it gets a stand-in."""
        points = self.scale.outcome(np.where(times > 0, times, 1))
        for treated in (False, True):
            arm = self.predict(draws, patients, treated, view)
            yield np.where(times > 0, arm.survival(points, groups), 1)

    def mean_survival(self, draws: Draws, groups: Flags, times: Floats) -> Iterator[Floats]:
        """By arm, for groups of the trial's patients, as (chains, draws, groups, times)."""
        rows = np.flatnonzero(groups.any(axis=0))
        return self.survival(
            draws, self.data.patients.take(rows), times, View(rows), groups[:, rows]
        )

    def superiority(self, draws: Draws, patients: Encoded) -> Floats:
        control, treated = (self.predict(draws, patients, arm) for arm in (False, True))
        return treated.superiority(control)

    def benefits(self, draws: Draws, horizon: float, groups: Flags | None = None) -> Floats:
        """The benefit in each group, by default `Dataset.groups`, as (chains, draws, groups)."""
        data, groups = self.data, self.data.groups() if groups is None else groups
        size, n = groups.shape
        by_arm = np.zeros((2 * size, 2 * n), bool)
        by_arm[:size, :n] = by_arm[size:, n:] = groups
        both = self._on_each_arm(
            draws, data.patients, View(np.tile(np.arange(n), 2), adjusted=True)
        )
        hazards = both.cumulative_hazard(self.scale.outcome(horizon), by_arm)
        if not hazards.min() > 0:
            raise InputError(
                f"By the horizon of {horizon:g} the model expects no events at all. Give one among "
                f"the observed times, {data.time.min():g} to {data.time.max():g}."
            )
        return np.asarray(np.log(hazards[..., :size]) - np.log(hazards[..., size:]))

    def _on_each_arm(self, draws: Draws, patients: Encoded, view: View = ANYONE) -> Predictive:
        """Everyone on control and then everyone treated, so that one pass serves both arms."""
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
