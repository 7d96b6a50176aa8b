"""Build Kaplan-Meier curves, and read medians, intervals and the benefit from them."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from basketppmx._arrays import Flags, Floats, Integers
from basketppmx._stats.frequentist.proportions import share_of
from basketppmx._stats.frequentist.rows import Estimate, Interval, Sample, Z, quotient

AT_MEDIAN = math.log(2)  # The cumulative hazard of any distribution at its median.
_HALF = 0.5 + 1e-12  # A product that is a half may be rounded above it.


class KaplanMeier:
    """A Kaplan-Meier curve estimates survival from times that may be censored.

    Attributes
    ----------
    times, survival : float array
        The curve's steps. They start at time 0, and then have a value for each time of an event.
    followed : float array
        Every patient's time, in order.
    """

    def __init__(self, time: Floats, event: Flags) -> None:
        self._time, self._event = time, event
        self.followed = np.sort(time)
        event_times, self._events = np.unique(time[event], return_counts=True)
        self._at_risk = self.at_risk(event_times)
        self.times = np.append(0, event_times)
        self.survival = np.append(1, product_limit(self._events, self._at_risk))

    @cached_property
    def censored(self) -> Floats:
        """Return the distinct times at which someone was censored."""
        return np.unique(self._time[~self._event])

    @cached_property
    def greenwood(self) -> Floats:
        """Return Greenwood's variance of log survival, at each of `times`."""
        return np.append(0, np.cumsum(self._greenwood_terms))

    @property
    def _greenwood_terms(self) -> Floats:
        """Return what each time of an event adds, which is nothing where the curve falls to 0."""
        return quotient(self._events / self._at_risk, self._at_risk - self._events, 0)

    def cumulative_hazard(self, time: float) -> tuple[float, float]:
        """Return -log survival at a time, and its variance. Both are NaN if survival is 0 or 1."""
        steps = slice(int(self._steps(time)))
        events, at_risk = self._events[steps], self._at_risk[steps]
        if not len(events) or events[-1] == at_risk[-1]:
            return math.nan, math.nan
        return -np.log1p(-events / at_risk).sum(), self._greenwood_terms[steps].sum()

    def at(self, times: ArrayLike) -> Floats:
        """Return the survival at these times."""
        return self.survival[self._steps(times)]

    def variance_at(self, times: ArrayLike) -> Floats:
        """Return Greenwood's variance of the survival at these times."""
        return np.asarray((self.survival**2 * self.greenwood)[self._steps(times)])

    def at_risk(self, times: ArrayLike) -> Integers:
        """Return for each time the number of patients whose own is that or later."""
        return np.asarray(len(self.followed) - np.searchsorted(self.followed, np.asarray(times)))

    def band(self) -> tuple[Floats, Floats]:
        """Return pointwise 95% limits on the scale of log(-log survival), as SAS's default is."""
        hazard = -np.log(np.where(self.survival > 0, self.survival, 1))
        power = np.exp(Z * quotient(np.sqrt(self.greenwood), hazard, 0))
        return self.survival**power, self.survival ** (1 / power)

    def median(self) -> Interval:
        """Return the median with Brookmeyer and Crowley's interval, or infinity if not reached."""
        lower, upper = self.band()
        # The band has no width where the curve is 0, so that step sets no upper limit.
        curves = self.survival, lower, np.where(self.survival > 0, upper, 1)
        return Interval(*(float(self.times[one <= _HALF].min(initial=math.inf)) for one in curves))

    def share_at(self, time: float) -> Interval:
        """Return the survival at a time, with an exact interval.

        The interval is that of as many uncensored patients as would give Greenwood's variance.
        Unlike `band`, it has a width at 0 and at 1. It is NaN after the last patient is censored.
        """
        share, variance = float(self.at(time)), float(self.variance_at(time))
        known = int(self.at_risk(time)) if share else len(self.followed)
        size = share * (1 - share) / variance if variance and known else known
        return share_of(share * size, size)

    def _steps(self, times: ArrayLike) -> Integers:
        return np.asarray(np.searchsorted(self.times, np.asarray(times), "right") - 1)


def product_limit(events: Integers | int, at_risk: Integers) -> Floats:
    """Return the survival after each step of a curve, from its events and its numbers at risk."""
    return np.asarray(np.cumprod(1 - events / at_risk))


def relative_times(sample: Sample) -> Floats:
    """Return the patients' times, in units of their reference medians if they have any."""
    return sample.outcome / sample.comparison.reference_or(1.0)


def kaplan_meier_benefit(data: Sample, members: Flags, horizon: float | None) -> Estimate:
    """Estimate log(H_control / H_treated) with H = -log S. It is NaN where either S is 0 or 1.

    The error is from Greenwood's variance. A curve that ends before the horizon keeps its last
    value, as it does in lifelines. With one arm there is no horizon but the reference.
    """
    time, variance = relative_times(data), 0.0
    hazards = {}  # By whether the arm is the treated one.
    for treated in data.comparison.arms:
        on_arm = members & (data.treated == treated)
        curve = KaplanMeier(time[on_arm], data.event[on_arm])
        hazards[treated], hazard_variance = curve.cumulative_hazard(horizon or 1)
        variance += hazard_variance / hazards[treated] ** 2
    return Estimate(math.log(hazards.get(False, AT_MEDIAN) / hazards[True]), math.sqrt(variance))


def median_of(time: Floats, event: Flags) -> float:
    """Return the median time, or the longest one if the curve never falls to a half.

    Tied patients are taken one at a time, events first, so the curve is built on their ranks.
    """
    order = np.lexsort([~event, time])
    curve = KaplanMeier(np.arange(len(time), dtype=float), event[order])
    rank = curve.times[curve.survival <= 0.5].min(initial=len(time) - 1)
    return float(time[order[int(rank)]])
