"""A Kaplan-Meier curve, with what a journal prints beside it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from basketppmx._arrays import Flags, Floats, Integers
from basketppmx._stats.frequentist.proportions import share_of
from basketppmx._stats.frequentist.rows import Interval, Z, quotient

_HALF = 0.5 + 1e-12  # A product that is a half may be rounded above it.


class KaplanMeier(NamedTuple):
    """The first three start at time 0, and then have a value for each time of an event."""

    times: Floats
    survival: Floats
    greenwood: Floats  # The variance of log survival. It gains nothing where the curve falls to 0.
    followed: Floats  # Every patient's time, in order.
    censored: Floats

    @classmethod
    def of(cls, time: Floats, event: Flags) -> KaplanMeier:
        followed = np.sort(time)
        times, events = np.unique(time[event], return_counts=True)
        at_risk = len(time) - np.searchsorted(followed, times)
        return cls(
            np.append(0, times),
            np.append(1, np.cumprod(1 - events / at_risk)),
            np.append(0, np.cumsum(quotient(events / at_risk, at_risk - events, 0))),
            followed,
            np.unique(time[~event]),
        )

    def at(self, times: ArrayLike) -> Floats:
        return self.survival[self._steps(times)]

    def variance_at(self, times: ArrayLike) -> Floats:
        return np.asarray((self.survival**2 * self.greenwood)[self._steps(times)])

    def at_risk(self, times: ArrayLike) -> Integers:
        """The patients whose time is this or later."""
        return np.asarray(len(self.followed) - np.searchsorted(self.followed, np.asarray(times)))

    def band(self) -> tuple[Floats, Floats]:
        """Pointwise 95% intervals on the scale of log(-log survival), which SAS has by default."""
        hazard = -np.log(np.where(self.survival > 0, self.survival, 1))
        power = np.exp(Z * quotient(np.sqrt(self.greenwood), hazard, 0))
        return self.survival**power, self.survival ** (1 / power)

    def median(self) -> Interval:
        """With Brookmeyer and Crowley's interval. What is not reached is infinite."""
        lower, upper = self.band()
        # The band has no width where the curve is 0, so that step sets no upper limit.
        curves = self.survival, lower, np.where(self.survival > 0, upper, 1)
        return Interval(*(float(self.times[one <= _HALF].min(initial=math.inf)) for one in curves))

    def share_at(self, time: float) -> Interval:
        """With the exact interval of as many uncensored patients as would give its variance.

        Unlike `band`, that has a width at 0 and at 1. It is NaN after the last patient is censored.
        """
        share, variance = float(self.at(time)), float(self.variance_at(time))
        known = int(self.at_risk(time)) if share else len(self.followed)
        size = share * (1 - share) / variance if variance and known else known
        return share_of(share * size, size)

    def _steps(self, times: ArrayLike) -> Integers:
        return np.asarray(np.searchsorted(self.times, np.asarray(times), "right") - 1)
