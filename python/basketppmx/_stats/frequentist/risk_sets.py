"""Find who is still at risk at each time, within strata."""

from __future__ import annotations

import numpy as np

from basketppmx._arrays import Flags, Floats, Integers
from basketppmx._stats.frequentist.loops import accumulate, find_moments


class RiskSets:
    """A risk set holds those of a stratum who are still followed at a moment.

    A moment is a time at which someone of the stratum has an event or is censored.

    Attributes
    ----------
    moment : int array
        The moment of each row. Moments go by stratum, and within one from latest to earliest.
    row : int array
        One row of each moment.
    stratum : int array
        The stratum of each moment, numbered from 0.
    """

    def __init__(self, time: Floats, event: Flags, strata: Integers) -> None:
        order = np.argsort(-time)
        narrow = strata.astype(np.min_scalar_type(strata.max(initial=0)))  # For a radix sort.
        order = order[np.argsort(narrow[order], kind="stable")]
        self.event = event
        self.moment, self.row, self.stratum = find_moments(order, time, strata)
        self.events = self.ending(np.ones(len(time)))

    def ending(self, values: Floats) -> Floats:
        """Return for each moment the sum of the values of those who have an event then."""
        return np.asarray(np.bincount(self.moment, values * self.event), float)

    def at_risk(self, values: Floats | Flags) -> Floats:
        """Return for each moment the sum of the values of those who are still followed."""
        sums = np.asarray(np.bincount(self.moment, values), float)
        accumulate(sums, self.stratum)
        return sums

    def at_start(self, values: Floats) -> Floats:
        """Return for each row the sum of the values over its whole stratum."""
        stratum = self.stratum[self.moment]
        return np.asarray(np.bincount(stratum, values)[stratum], float)

    def scores(self, risk: Floats) -> Floats:
        """Return each row's expected events less its own, by Breslow's hazard. Positive is good.

        With equal risks these are the log-rank test's scores. They add up to 0 in each stratum.
        """
        hazard = self.events / self.at_risk(risk)
        accumulate(hazard, self.stratum, backward=True)
        return np.asarray(risk * hazard[self.moment] - self.event)
