"""Who is still at risk at each time, within strata, and the log-rank test that follows."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from basketppmx._arrays import Flags, Floats, Integers
from basketppmx._claims.groups import Family, Subgroup, labels_of
from basketppmx._claims.loops import accumulate, find_moments
from basketppmx._trial.dataset import Dataset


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


class Members:
    """A row for each patient of each group, in order of patients.

    A group's patients are compared within pairs. Where a group leaves the mutation open, a patient
    who has several counts in the pair of the first, and so only once. Each such set of patients is
    a `part`, whose number is the same in every group that has it. A subgroup's are its own.
    """

    def __init__(self, data: Dataset, family: Family) -> None:
        self.data, self.family = data, family
        self.patient, self.group = np.nonzero(family.members.T)
        self.size, cells = len(family.names), data.cells
        self.part = cells.pair[self.patient]
        if cells.overlap:
            numbers: dict[str | None, int] = {None: 0}
            named = np.array(
                [numbers.setdefault(labels_of(k)["mutation"], len(numbers)) for k in family.names],
                int,
            )
            own = named[self.group] * (cells.pair.max() + 1) + cells.tumor[self.patient]
            self.part = np.where(named[self.group] > 0, own, self.part)
        if (apart := np.array([isinstance(k, Subgroup) for k in family.names], bool)).any():
            self.part = self.part + (apart * np.cumsum(apart))[self.group] * (self.part.max() + 1)
        strata = self.group * (self.part.max(initial=0) + 1) + self.part
        self.sets = RiskSets(data.time[self.patient], data.event[self.patient], strata)

    def total(self, values: Floats | Flags, rows: Integers | slice = slice(None)) -> Floats:
        """By group, the sum of values that belong to these rows."""
        return np.asarray(np.bincount(self.group[rows], values, self.size), float)


class LogRank(NamedTuple):
    """By group, for any numeric coding of the arms."""

    score: Floats
    variance: Floats  # The usual one, from the arms of those at risk at each event.
    permuted: Floats  # Over permutations of the arms. It takes them to be censored alike.

    @classmethod
    def of(cls, members: Members, arms: Floats) -> LogRank:
        sets, x = members.sets, arms[members.patient]
        powers = (np.ones(len(x)), x, x * x)
        scores = sets.scores(powers[0])

        def spread(n: Floats, total: Floats, squares: Floats) -> Floats:
            return np.asarray(np.maximum(squares - total**2 / n, 0) / np.maximum(n - 1, 1))

        n, *sums = map(sets.at_risk, powers)
        by_moment = spread(n, *sums) * sets.events * (n - sets.events) / n
        by_row = spread(*map(sets.at_start, powers)) * scores**2
        return cls(
            members.total(scores * x), members.total(by_moment, sets.row), members.total(by_row)
        )

    @property
    def p_values(self) -> Floats:
        """One-sided, for fewer events on the therapy, by the normal law. 1 if untestable."""
        z = np.full(len(self.score), -np.inf)
        np.divide(self.score, np.sqrt(self.variance), out=z, where=self.variance > 0)
        return np.asarray(scipy.special.ndtr(-z))
