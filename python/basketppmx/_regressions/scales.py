"""The scales on which the sampler sees time. Nothing in either depends on the unit of time."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy
from numpy.typing import ArrayLike

from basketppmx._arrays import Floats
from basketppmx._trial.dataset import Dataset

# Of normal scores. Their variance is then in the middle of the default prior for a cluster's.
SCORE_DEVIATION = 0.6
_FAR = 1000  # In standard deviations: where the outermost knots stand.


@dataclass(frozen=True)
class LogScale:
    """Log time, centered and scaled."""

    center: float
    spread: float

    @classmethod
    def of(cls, data: Dataset) -> LogScale:
        logs = np.log(data.time)
        center = float(logs.sum()) / len(logs)
        return cls(center, math.sqrt(np.square(logs - center).sum() / (len(logs) - 1)))

    def outcome(self, time: ArrayLike) -> Floats:
        return np.asarray((np.log(time) - self.center) / self.spread)

    def time(self, outcome: Floats) -> Floats:
        return np.exp(self.center + self.spread * outcome)


@dataclass(frozen=True, eq=False)
class ScoreScale:
    """Normal scores: the map that makes the Kaplan-Meier curve of all patients a normal's.

    Times that pile up at visits, or a cured fraction, then leave no sharp feature. A shift would
    have to line such features up in both arms, and so would be held at zero.

    The map is linear in log time between knots, and beyond them has the slope of `LogScale`.
    """

    logs: Floats
    scores: Floats
    lower: Floats  # Of each patient's score.
    upper: Floats  # Tied events lie somewhere in their step of the curve. Infinite if censored.

    @classmethod
    def of(cls, data: Dataset) -> ScoreScale:
        logs, n = np.log(data.time), len(data)
        order = np.lexsort([~data.event, logs])
        place = np.flatnonzero(data.event[order])
        # With one more at risk the curve never reaches 0. Uncensored, these are ranks / (n + 1).
        survival = np.cumprod(1 - 1 / (n + 1 - place))
        survival = np.append(survival, survival[-1] * (1 - 0.5 / (n - place[-1])))
        scores = -SCORE_DEVIATION * scipy.special.ndtri(survival)
        times = np.append(logs[order[place]], logs[order[-1]])

        first = np.searchsorted(times[:-1], times[:-1], "left")
        last = np.searchsorted(times[:-1], times[:-1], "right") - 1
        ends = np.append(last == np.arange(len(last)), times[-1] > times[-2])
        starts = np.append((first == np.arange(len(first))) & (first < last), False)
        gaps = np.diff(times, prepend=times[0] - 1)
        knots = np.where(starts, times - 1e-6 * gaps, times)[starts | ends]
        reach = _FAR * SCORE_DEVIATION, _FAR * LogScale.of(data).spread
        values = scores[starts | ends]
        knots = np.concatenate([[knots[0] - reach[1]], knots, [knots[-1] + reach[1]]])
        values = np.concatenate([[values[0] - reach[0]], values, [values[-1] + reach[0]]])

        lower, upper = np.interp(logs, knots, values), np.full(n, np.inf)
        lower[order[place]], upper[order[place]] = scores[first], scores[last]
        return cls(knots, values, lower, upper)

    def outcome(self, time: ArrayLike) -> Floats:
        return np.asarray(np.interp(np.log(time), self.logs, self.scores))

    def time(self, outcome: Floats) -> Floats:
        return np.asarray(np.exp(np.interp(outcome, self.scores, self.logs)))

    def log_slopes(self) -> Floats:
        """For each event, the log of d score / d log time, smoothed over its neighbors."""
        reach = SCORE_DEVIATION * len(self.lower) ** -0.2
        last = self.upper[np.isfinite(self.upper)].max()
        low, high = np.minimum(self.lower, last) - reach, np.minimum(self.upper + reach, last)
        span = np.interp(high, self.scores, self.logs) - np.interp(low, self.scores, self.logs)
        return np.asarray(np.log((high - low) / span))

    def quadrature(self, limit: float, nodes: int) -> tuple[Floats, Floats]:
        """Scores and weights that integrate a smooth function of the score over time to `limit`.

        The function is taken as the polynomial through Chebyshev's points, and as flat beyond them.
        """
        top = min(float(self.outcome(limit)), 8 * SCORE_DEVIATION)
        bottom = min(top, 0) - 4 * SCORE_DEVIATION
        points, edges, basis = _interpolation(nodes)
        times = self.time(bottom + (top - bottom) * edges)
        weights = np.einsum("f,fn->n", times[1:] - times[:-1], basis)
        weights[0] += times[0]
        weights[-1] += limit - times[-1]
        return bottom + (top - bottom) * points, weights


@lru_cache(maxsize=4)
def _interpolation(nodes: int) -> tuple[Floats, Floats, Floats]:
    """On (0, 1): the points, the edges of a fine grid, and the points' weights in its steps."""
    points, edges = np.polynomial.chebyshev.chebpts2(nodes), np.linspace(-1, 1, 32 * nodes + 1)
    gaps = (edges[1:, None] + edges[:-1, None]) / 2 - points
    terms = np.r_[0.5, np.ones(nodes - 2), 0.5] * (-1.0) ** np.arange(nodes) / gaps
    return (points + 1) / 2, (edges + 1) / 2, terms / terms.sum(axis=1, keepdims=True)
