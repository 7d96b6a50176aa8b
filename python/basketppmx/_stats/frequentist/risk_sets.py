"""Who is still at risk at each time, within strata."""

from __future__ import annotations

import numpy as np

from basketppmx._arrays import Flags, Floats, Integers
from basketppmx._stats.frequentist.loops import accumulate, find_moments


class RiskSets:
    """A moment is a time at which someone of a stratum has an event or is censored.

    Attributes
    ----------
    moment : int array
        Each row's. Moments go by stratum, and within one from the latest to the earliest.
    row : int array
        One row of each moment.
    stratum : int array
        Each moment's, numbered from 0.
    """

    def __init__(self, time: Floats, event: Flags, strata: Integers) -> None:
        order = np.argsort(-time)
        narrow = strata.astype(np.min_scalar_type(strata.max(initial=0)))  # For a radix sort.
        order = order[np.argsort(narrow[order], kind="stable")]
        self.event = event
        self.moment, self.row, self.stratum = find_moments(order, time, strata)
        self.events = self.ending(np.ones(len(time)))

    def ending(self, values: Floats) -> Floats:
        """At each moment, the sum over those who have an event then."""
        return np.asarray(np.bincount(self.moment, values * self.event), float)

    def at_risk(self, values: Floats | Flags) -> Floats:
        """At each moment, the sum over those who are still followed."""
        sums = np.asarray(np.bincount(self.moment, values), float)
        accumulate(sums, self.stratum)
        return sums

    def at_start(self, values: Floats) -> Floats:
        """For each row, the sum over its whole stratum."""
        own = self.stratum[self.moment]
        return np.asarray(np.bincount(own, values)[own], float)

    def scores(self, risk: Floats) -> Floats:
        """Each row's expected events less its own, by Breslow's hazard. Positive is good.

        With equal risks these are the log-rank test's scores. They add up to 0 in each stratum.
        """
        hazard = self.events / self.at_risk(risk)
        accumulate(hazard, self.stratum, backward=True)
        return np.asarray(risk * hazard[self.moment] - self.event)
