"""The survival regression: a trial put on the sampler's scale, and predictions brought back."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import ppmx_core
from basketppmx._data.baseline import Encoded
from basketppmx._data.table import Flags, Floats
from basketppmx._data.trial import Trial
from ppmx_core import InputError


@dataclass(frozen=True)
class TimeScale:
    """Log time, centered and scaled, so that nothing depends on the unit of time."""

    center: float
    spread: float

    @classmethod
    def of(cls, trial: Trial) -> TimeScale:
        logs = np.log(trial.time)
        center = float(logs.sum()) / len(logs)
        return cls(center, math.sqrt(np.square(logs - center).sum() / (len(logs) - 1)))

    def outcome(self, time: ArrayLike) -> Floats:
        return np.asarray((np.log(time) - self.center) / self.spread)

    def time(self, outcome: Floats) -> Floats:
        return np.exp(self.center + self.spread * outcome)


def sample_trial(trial: Trial, prior: ppmx_core.Prior, **settings: Any) -> ppmx_core.Draws:
    """Run `ppmx_core.sample`, with each count's prior taken relative to the count's mean."""
    means = [count.mean for count in trial._baseline.counts]
    rates = prior.count_rate
    rates = rates if isinstance(rates, tuple) else (rates,) * len(means)
    if means and len(rates) == len(means):  # If they differ, the sampler says so.
        prior = replace(prior, count_rate=tuple(np.divide(rates, means)))
    return ppmx_core.sample(
        TimeScale.of(trial).outcome(trial.time),
        ~trial.event,
        *trial._patients.on_arm(trial.treated),
        prior=prior,
        levels=[len(factor.levels) for factor in trial._baseline.factors] + [2],
        **settings,
    )


def on_both_arms(draws: ppmx_core.Draws, patients: Encoded) -> list[ppmx_core.Predictive]:
    """The predictions on the control arm, then on the treated arm."""
    return [draws.predict(*patients.on_arm(treated)) for treated in (False, True)]


def predict_superiority(draws: ppmx_core.Draws, patients: Encoded) -> Floats:
    control, treated = on_both_arms(draws, patients)
    return treated.superiority(control)


def predict_mean_times(
    trial: Trial, draws: ppmx_core.Draws, patients: Encoded, limit: float
) -> Floats:
    """Mean times restricted to `limit`, on the control arm and then on the treated arm."""
    scale, both = TimeScale.of(trial), draws.predict(*patients.on_each_arm())
    means = both.restricted_mean(scale.outcome(limit), scale=scale.spread)
    return np.asarray(np.exp(scale.center) * means).reshape(2, -1)


def groups_of(trial: Trial) -> Flags:
    """Who is in each pair, and last of all a group of everyone."""
    return np.array([*trial._pairs.values(), np.ones(len(trial), bool)])


def sample_benefits(trial: Trial, draws: ppmx_core.Draws, horizon: float) -> Floats:
    """The benefit in each of `groups_of`, as (chains, draws, groups)."""
    point, groups = TimeScale.of(trial).outcome(horizon), groups_of(trial)
    # One pass over the draws serves both arms.
    size, n = groups.shape
    by_arm = np.zeros((2 * size, 2 * n), bool)
    by_arm[:size, :n] = by_arm[size:, n:] = groups
    hazards = draws.predict(*trial._patients.on_each_arm()).cumulative_hazard(point, by_arm)
    control, treated = hazards[..., :size], hazards[..., size:]
    if not hazards.min() > 0:
        raise InputError(
            f"By the horizon of {horizon:g} the model expects no events at all. Give one among "
            f"the observed times, {trial.time.min():g} to {trial.time.max():g}."
        )
    return np.log(control) - np.log(treated)
