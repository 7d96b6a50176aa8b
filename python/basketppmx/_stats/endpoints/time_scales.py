"""The sampler sees time on one of these scales. Neither depends on the unit of time."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy
from numpy.typing import ArrayLike

from basketppmx._arrays import Flags, Floats
from basketppmx._stats.comparison import Comparison
from basketppmx._stats.endpoints.endpoint import SCORE_DEVIATION, Predicted, Scale
from basketppmx._stats.frequentist.kaplan_meier import product_limit, relative_times
from basketppmx._stats.frequentist.rows import Sample
from ppmx_core import Predictive

_FAR = 1000  # In standard deviations: where the outermost knots stand.


class TimeScale(Scale):
    """A time scale is an increasing map of time, in units of the reference if there is one."""

    @abstractmethod
    def outcome(self, time: ArrayLike) -> Floats:
        """Return the sampler's outcome for a time."""

    @abstractmethod
    def time(self, outcome: Floats) -> Floats:
        """Return the time for an outcome of the sampler's."""

    def levels(
        self, predicted: Predicted, groups: Flags, comparison: Comparison, horizon: float | None
    ) -> Floats:
        assert isinstance(predicted, Predictive)
        if horizon is not None:
            return predicted.cumulative_hazard(self.outcome(horizon), groups)
        # A reference is the median of a whole group, so it is their survival that is averaged.
        survival = predicted.survival(self.outcome(1), groups)
        return np.asarray(-np.log(survival.clip(1e-300, 1 - 1e-15)))


@dataclass(frozen=True, eq=False)
class LogScale(TimeScale):
    """This scale is log time, centered and divided by its spread."""

    lower: Floats
    censored: Flags
    center: float
    spread: float
    upper: None = None
    middle: float = 0.0

    @classmethod
    def of(cls, data: Sample) -> LogScale:
        """Return the scale of a trial's times."""
        logs = np.log(relative_times(data))
        center, spread = _moments(logs)
        return cls((logs - center) / spread, ~data.event, center, spread)

    def outcome(self, time: ArrayLike) -> Floats:
        return np.asarray((np.log(time) - self.center) / self.spread)

    def time(self, outcome: Floats) -> Floats:
        return np.exp(self.center + self.spread * outcome)

    def expected(
        self, predicted: Predicted, comparison: Comparison, limit: float, rough: bool
    ) -> Floats:
        assert isinstance(predicted, Predictive)
        units, own = np.unique(comparison.reference_or(1.0), return_inverse=True)
        means = predicted.restricted_mean(self.outcome(limit / units), scale=self.spread)
        return np.asarray(np.exp(self.center) * (units * means)[np.arange(len(means)), own])

    def log_stretch(self, data: Sample) -> Floats:
        return -np.where(data.event, np.log(data.outcome * self.spread), 0)


@dataclass(frozen=True, eq=False)
class ScoreScale(TimeScale):
    """This scale is of normal scores: it makes all patients' Kaplan-Meier curve a normal's.

    Times that pile up at visits, or a cured fraction, then leave no sharp feature. A shift would
    have to line such features up in both arms, and so would be held at zero.

    The map is linear in log time between knots, and beyond them has the slope of `LogScale`. With
    one arm, the reference has a score of 0.
    """

    logs: Floats
    scores: Floats
    lower: Floats  # The lower bound of each patient's score.
    upper: Floats  # Tied events lie somewhere in their step of the curve. Infinite if censored.
    censored: Flags
    middle: float  # The score of the median.

    @classmethod
    def of(cls, data: Sample) -> ScoreScale:
        """Return the scale of a trial's times."""
        logs, n = np.log(relative_times(data)), len(data.event)
        order = np.lexsort([~data.event, logs])
        place = np.flatnonzero(data.event[order])
        # With one more at risk the curve never reaches 0. Uncensored, these are ranks / (n + 1).
        survival = product_limit(1, n + 1 - place)
        survival = np.append(survival, survival[-1] * (1 - 0.5 / (n - place[-1])))
        scores = -SCORE_DEVIATION * scipy.special.ndtri(survival)
        times = np.append(logs[order[place]], logs[order[-1]])

        # The first and the last of each event's ties. The map has a knot at the end of each tie,
        # and another just before it if several events share the time.
        first = np.searchsorted(times[:-1], times[:-1], "left")
        last = np.searchsorted(times[:-1], times[:-1], "right") - 1
        ends = np.append(last == np.arange(len(last)), times[-1] > times[-2])
        starts = np.append((first == np.arange(len(first))) & (first < last), False)
        gaps = np.diff(times, prepend=times[0] - 1)
        knots = np.where(starts, times - 1e-6 * gaps, times)[starts | ends]
        score_reach, log_reach = _FAR * SCORE_DEVIATION, _FAR * _moments(logs)[1]
        values = scores[starts | ends]
        knots = np.concatenate([[knots[0] - log_reach], knots, [knots[-1] + log_reach]])
        values = np.concatenate([[values[0] - score_reach], values, [values[-1] + score_reach]])

        lower, upper = np.interp(logs, knots, values), np.full(n, np.inf)
        lower[order[place]], upper[order[place]] = scores[first], scores[last]
        zero = 0 if data.comparison.has_control else np.interp(0, knots, values)
        return cls(knots, values - zero, lower - zero, upper - zero, lower < upper, -float(zero))

    def outcome(self, time: ArrayLike) -> Floats:
        return np.asarray(np.interp(np.log(time), self.logs, self.scores))

    def time(self, outcome: Floats) -> Floats:
        return np.asarray(np.exp(np.interp(outcome, self.scores, self.logs)))

    def expected(
        self, predicted: Predicted, comparison: Comparison, limit: float, rough: bool
    ) -> Floats:
        units, own = np.unique(comparison.reference_or(1.0), return_inverse=True)
        rules = np.array([self.quadrature(limit / one, 10 if rough else 96) for one in units])
        points, weights = rules[own, 0], rules[own, 1]
        return np.asarray(units[own] * (predicted.survival(points) * weights).sum(axis=1))

    def log_stretch(self, data: Sample) -> Floats:
        tied = data.event & self.censored  # For these the core gives a probability.
        width = np.where(tied, self.upper - self.lower, 1)
        return np.where(data.event, self.log_slopes() - np.log(width * data.outcome), 0)

    def log_slopes(self) -> Floats:
        """Return for each event the log of d score / d log time, smoothed over its neighbors."""
        reach = SCORE_DEVIATION * len(self.lower) ** -0.2
        last = self.upper[np.isfinite(self.upper)].max()
        low, high = np.minimum(self.lower, last) - reach, np.minimum(self.upper + reach, last)
        span = np.interp(high, self.scores, self.logs) - np.interp(low, self.scores, self.logs)
        return np.asarray(np.log((high - low) / span))

    def quadrature(self, limit: float, nodes: int) -> tuple[Floats, Floats]:
        """Return scores and weights that integrate a smooth function over time, up to `limit`.

        The function is of the score. It is taken as the polynomial through Chebyshev's points,
        and as flat beyond them.
        """
        top = min(float(self.outcome(limit)), self.middle + 8 * SCORE_DEVIATION)
        bottom = min(top, self.middle) - 4 * SCORE_DEVIATION
        points, edges, basis = _interpolation(nodes)
        times = self.time(bottom + (top - bottom) * edges)
        weights = np.einsum("f,fn->n", times[1:] - times[:-1], basis)
        weights[0] += times[0]
        weights[-1] += limit - times[-1]
        return bottom + (top - bottom) * points, weights


def _moments(logs: Floats) -> tuple[float, float]:
    """Return the mean and the standard deviation of log times, with 1 in place of a 0."""
    center = float(logs.sum()) / len(logs)
    return center, math.sqrt(np.square(logs - center).sum() / (len(logs) - 1)) or 1


@lru_cache(maxsize=4)
def _interpolation(nodes: int) -> tuple[Floats, Floats, Floats]:
    """Return Chebyshev's points on (0, 1), a fine grid's edges, and their weights in its steps."""
    points, edges = np.polynomial.chebyshev.chebpts2(nodes), np.linspace(-1, 1, 32 * nodes + 1)
    gaps = (edges[1:, None] + edges[:-1, None]) / 2 - points
    terms = np.r_[0.5, np.ones(nodes - 2), 0.5] * (-1.0) ** np.arange(nodes) / gaps
    return (points + 1) / 2, (edges + 1) / 2, terms / terms.sum(axis=1, keepdims=True)
