"""Claims at several looks, with the error held over all groups and all looks.

Each group spends its weight's share of the error by its own boundaries, and a confirmed group
passes its weight to the others. That is Maurer and Bretz's procedure. The final analysis also has
the step-down test, at a level that holds the error with it: docs/claims.md has the argument.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from basketppmx._analysis.claims.evidence import QUICK_BEYOND, Evidence, draws_for, weigh_evidence
from basketppmx._analysis.claims.groups import Group, Protocol, family_of
from basketppmx._analysis.claims.members import GroupRows
from basketppmx._analysis.claims.spending import boundaries
from basketppmx._arrays import Flags, Floats, Integers
from basketppmx._data.dataset import Dataset
from basketppmx._output.strict_json import Record, as_record
from basketppmx._stats.frequentist.rows import quotient


class Look(NamedTuple):
    """The arrays are by group."""

    number: int  # In the design's list, from 1.
    spent: float  # By all groups together, at this look and before.
    information: Floats  # Events, or for other endpoints known outcomes.
    p_values: Floats  # NaN for a group that cannot be tested.
    boundary: Floats  # The last that applied. NaN for one that was confirmed before.

    @property
    def confirmed(self) -> Flags:
        return np.asarray(self.p_values <= self.boundary)


@dataclass(frozen=True, eq=False)
class Monitoring:
    """The groups of a trial with their weights, which no outcome may change, and its looks."""

    error_rate: float
    min_size: int
    groups: dict[Group, float]
    looks: tuple[Look, ...] = ()

    @property
    def protocol(self) -> Protocol:
        return dict(self.groups.items())

    @property
    def spent(self) -> float:
        return self.looks[-1].spent if self.looks else 0.0

    @property
    def confirmed_at(self) -> Integers:
        """The number of the look that confirmed each group, or 0."""
        none = np.zeros(len(self.groups), int)
        return np.asarray(sum((look.number * look.confirmed for look in self.looks), none))

    @property
    def confirmed(self) -> list[Group]:
        return list(compress(self.groups, self.confirmed_at))

    def stops(self, pairs: Iterable[Group]) -> Flags:
        """Whether the narrowest groups that hold each pair are all confirmed.

        Any group that then loses patients has a confirmed one inside it. So no group in which
        nobody benefits is ever cut short for how it has fared, unless an error was made already.
        """
        confirmed = dict(zip(self.groups, self.confirmed_at.tolist(), strict=True))

        def stopped(pair: Group) -> bool:
            for level in ([pair], [(pair[0], None), (None, pair[1])], [(None, None)]):
                if found := [confirmed[group] for group in level if group in confirmed]:
                    return all(found)
            return False

        return np.array(list(map(stopped, pairs)), bool)

    def measure(self, data: Dataset | None, seed: int) -> tuple[Floats, Floats]:
        """Each group's information and p-value, for `after`."""
        if data is None:
            return np.zeros(len(self.groups)), np.full(len(self.groups), np.nan)
        members = GroupRows(data, family_of(data, self.min_size, self.protocol))
        draws = draws_for(self.error_rate, QUICK_BEYOND)
        return self._measures(members, weigh_evidence(members, draws, seed))

    def after(self, number: int, spent: float, information: Floats, p_values: Floats) -> Monitoring:
        """With one more look."""
        look = Look(number, max(spent, self.spent), information, p_values, np.nan * p_values)
        return replace(self, looks=(*self.looks, self._stepped(look, self.confirmed_at == 0)))

    def conclude(self, members: GroupRows, draws: int, seed: int) -> Evidence:
        """The final analysis, which spends the rest.

        A group's adjusted p-value is on the scale of the whole error: at most that, if confirmed.
        """
        places, rate = self.places(members), self.error_rate
        early = self.confirmed_at > 0
        evidence = weigh_evidence(members, draws, seed, settled=early[places])
        information, p_values = self._measures(members, evidence)
        look = Look(0, rate, information, p_values, np.nan * p_values)
        adjusted, left = np.ones(len(self.groups)), ~early & ~np.isnan(p_values)
        if left.any():
            level = (self._boundary(look, left) / self._shares(left)).min()
            adjusted[places] = evidence.adjusted[0] * rate / max(level, 1e-300)
        for one in (*self.looks, self._stepped(look, left & (adjusted > rate))):
            scaled = rate * quotient(one.p_values, one.boundary)
            adjusted = np.where(one.confirmed, np.minimum(scaled, rate), adjusted)
        both = np.array([adjusted[places].clip(max=1), evidence.adjusted[1]])
        return evidence._replace(adjusted=both)

    def table(self, **by_look: Sequence[float]) -> pd.DataFrame:
        """A row for each look, and each group that was not confirmed before it."""
        rows = [
            (look.number, *own, look.spent, *group, *values)
            for look, *own in zip(self.looks, *by_look.values(), strict=True)
            for group, *values in zip(self.groups, *look[2:], look.confirmed, strict=True)
            if not np.isnan(values[2])
        ]
        types = {"look": int, **dict.fromkeys([*by_look, "spent"], float)}
        types |= {"mutation": object, "tumor": object, "information": int}
        types |= {"p_value": float, "boundary": float, "confirmed": bool}
        return pd.DataFrame(rows, columns=list(types), dtype=object).astype(types)

    def to_record(self) -> dict[str, Any]:
        groups = [
            {"mutation": mutation, "tumor": tumor, "weight": weight}
            for (mutation, tumor), weight in self.groups.items()
        ]
        looks = [look._asdict() for look in self.looks]
        return as_record(vars(self) | {"groups": groups, "looks": looks})

    @classmethod
    def from_record(cls, record: Record) -> Monitoring:
        groups = {(one["mutation"], one["tumor"]): float(one["weight"]) for one in record["groups"]}
        looks = tuple(
            Look(
                int(one["number"]),
                float(one["spent"]),
                *(np.array(one[key], float).reshape(len(groups)) for key in Look._fields[2:]),
            )
            for one in record["looks"]
        )
        return cls(float(record["error_rate"]), int(record["min_size"]), groups, looks)

    def places(self, members: GroupRows) -> Integers:
        """Of the groups that are eligible in some data."""
        places = {group: place for place, group in enumerate(self.protocol)}
        return np.array([places[name] for name in members.family.names], int)

    def _measures(self, members: GroupRows, evidence: Evidence) -> tuple[Floats, Floats]:
        data, places = members.data, self.places(members)
        information, p_values = self.measure(None, 0)
        information[places] = members.total(data.endpoint.evidence(data.event)[members.patient])
        p_values[places] = np.where(evidence.weights[1] > 0, evidence.for_boundaries, np.nan)
        return information, p_values

    def _stepped(self, look: Look, left: Flags) -> Look:
        """With its boundaries, once weights have passed on for as long as that confirms more."""
        look = look._replace(boundary=look.boundary.copy())
        while left.any():
            look.boundary[left] = self._boundary(look, left)
            if not (look.confirmed & left).any():
                break
            left = left & ~look.confirmed
        return look

    def _shares(self, left: Flags) -> Floats:
        weights = np.array([*self.groups.values()])[left]
        return np.asarray(weights / weights.sum())

    def _boundary(self, look: Look, left: Flags) -> Floats:
        """Of the groups that are left. What one could not spend at a look waits for the next."""
        looks = (*self.looks, look)
        spent = np.array([one.spent * ~np.isnan(one.p_values[left]) for one in looks])
        information = np.array([one.information[left] for one in looks])
        found: Floats = boundaries(information, np.maximum.accumulate(spent) * self._shares(left))
        return np.asarray(found[-1])
