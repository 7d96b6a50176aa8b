"""Confirm claims at several looks, with the error held over all groups and all looks.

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
from basketppmx._analysis.claims.groups import Group, GroupWeights, family_of
from basketppmx._analysis.claims.members import GroupRows
from basketppmx._analysis.claims.spending import boundaries
from basketppmx._arrays import Flags, Floats, Integers
from basketppmx._data.dataset import Dataset
from basketppmx._output.strict_json import Record, as_record
from basketppmx._stats.frequentist.rows import quotient


class Look(NamedTuple):
    """A look records one analysis for efficacy. Its arrays have a value for each group."""

    number: int  # Its place in the design's list, from 1.
    spent: float  # The error that all groups together have spent, at this look and before.
    information: Floats  # Events, or for other endpoints known outcomes.
    p_values: Floats  # NaN for a group that cannot be tested.
    boundary: Floats  # The last one that applied. NaN for a group that was confirmed before.

    @property
    def confirmed(self) -> Flags:
        """Return which groups this look confirmed."""
        return np.asarray(self.p_values <= self.boundary)


@dataclass(frozen=True, eq=False)
class Monitoring:
    """Monitoring holds a trial's looks so far, and its groups' weights, which never change."""

    error_rate: float
    min_size: int
    groups: dict[Group, float]
    looks: tuple[Look, ...] = ()

    @property
    def protocol(self) -> GroupWeights:
        """Return the groups and their weights, as `family_of` takes them."""
        return dict(self.groups.items())

    @property
    def spent(self) -> float:
        """Return the error that the looks so far have spent."""
        return self.looks[-1].spent if self.looks else 0.0

    @property
    def confirmed_at(self) -> Integers:
        """Return the number of the look that confirmed each group, or 0 if none has."""
        numbers = np.zeros(len(self.groups), int)
        for look in self.looks:
            numbers += look.number * look.confirmed
        return numbers

    @property
    def confirmed(self) -> list[Group]:
        """Return the groups that some look has confirmed."""
        return list(compress(self.groups, self.confirmed_at))

    def stops(self, pairs: Iterable[Group]) -> Flags:
        """Return which pairs stop for efficacy: those whose narrowest groups are all confirmed.

        Any group that then loses patients has a confirmed one inside it. So no group in which
        nobody benefits is ever cut short for how it has fared, unless an error was made already.
        """
        confirmed = dict(zip(self.groups, self.confirmed_at.tolist(), strict=True))

        def stopped(pair: Group) -> bool:
            mutation, tumor = pair
            for holding in ([pair], [(mutation, None), (None, tumor)], [(None, None)]):
                if verdicts := [confirmed[group] for group in holding if group in confirmed]:
                    return all(verdicts)
            return False

        return np.array(list(map(stopped, pairs)), bool)

    def measure(self, data: Dataset | None, seed: int) -> tuple[Floats, Floats]:
        """Return each group's information and p-value at a look, as `with_look` takes them.

        With no data, no group can be tested.
        """
        if data is None:
            return self._untested()
        rows = GroupRows(data, family_of(data, self.min_size, self.protocol))
        draws = draws_for(self.error_rate, QUICK_BEYOND)
        return self._information_and_p_values(rows, weigh_evidence(rows, draws, seed))

    def with_look(
        self, number: int, spent: float, information: Floats, p_values: Floats
    ) -> Monitoring:
        """Return the monitoring after one more look, by which `spent` of the error is used."""
        look = Look(number, max(spent, self.spent), information, p_values, np.nan * p_values)
        look = self._with_boundaries(look, remaining=self.confirmed_at == 0)
        return replace(self, looks=(*self.looks, look))

    def conclude(self, rows: GroupRows, draws: int, seed: int) -> Evidence:
        """Return the evidence of the final analysis, which spends the rest of the error.

        Each adjusted p-value for a benefit is rescaled, so that it is at most `error_rate` exactly
        when its group is confirmed, at a look or now. Harm is tested only here, with all its error.
        """
        rate = self.error_rate
        places = self.places(rows)
        early = self.confirmed_at > 0
        evidence = weigh_evidence(rows, draws, seed, already_confirmed=early[places])
        information, p_values = self._information_and_p_values(rows, evidence)
        final = Look(0, rate, information, p_values, np.nan * p_values)
        remaining = ~early & ~np.isnan(p_values)

        # The step-down test runs at the smallest ratio of a group's final boundary to its weight.
        adjusted = np.ones(len(self.groups))
        if remaining.any():
            level = (self._boundaries(final, remaining) / self._shares(remaining)).min()
            adjusted[places] = evidence.adjusted[0] * rate / max(level, 1e-300)

        # The groups that it does not confirm may still cross their own boundaries.
        final = self._with_boundaries(final, remaining & (adjusted > rate))
        for look in (*self.looks, final):
            scaled = rate * quotient(look.p_values, look.boundary)
            adjusted = np.where(look.confirmed, np.minimum(scaled, rate), adjusted)
        benefit_and_harm = np.array([adjusted[places].clip(max=1), evidence.adjusted[1]])
        return evidence._replace(adjusted=benefit_and_harm)

    def table(self, **by_look: Sequence[float]) -> pd.DataFrame:
        """Return a table with a row for each look and each group that was not confirmed before it.

        Each keyword adds a column, and has a value for each look.
        """
        rows = []
        for look, *extras in zip(self.looks, *by_look.values(), strict=True):
            of_look = (look.number, *extras, look.spent)
            for group, information, p_value, boundary, confirmed in zip(
                self.groups,
                look.information,
                look.p_values,
                look.boundary,
                look.confirmed,
                strict=True,
            ):
                if not np.isnan(boundary):
                    rows.append((*of_look, *group, information, p_value, boundary, confirmed))
        types = {
            "look": int,
            **dict.fromkeys(by_look, float),
            "spent": float,
            "mutation": object,
            "tumor": object,
            "information": int,
            "p_value": float,
            "boundary": float,
            "confirmed": bool,
        }
        return pd.DataFrame(rows, columns=list(types), dtype=object).astype(types)

    def to_record(self) -> dict[str, Any]:
        """Return the monitoring as values for strict JSON."""
        groups = [
            {"mutation": mutation, "tumor": tumor, "weight": weight}
            for (mutation, tumor), weight in self.groups.items()
        ]
        looks = [look._asdict() for look in self.looks]
        return as_record(vars(self) | {"groups": groups, "looks": looks})

    @classmethod
    def from_record(cls, record: Record) -> Monitoring:
        """Restore what `to_record` returned."""
        groups = {
            (group["mutation"], group["tumor"]): float(group["weight"])
            for group in record["groups"]
        }

        def by_group(values: Sequence[float | None]) -> Floats:
            return np.array(values, float).reshape(len(groups))

        looks = tuple(
            Look(
                number=int(look["number"]),
                spent=float(look["spent"]),
                information=by_group(look["information"]),
                p_values=by_group(look["p_values"]),
                boundary=by_group(look["boundary"]),
            )
            for look in record["looks"]
        )
        return cls(float(record["error_rate"]), int(record["min_size"]), groups, looks)

    def places(self, rows: GroupRows) -> Integers:
        """Return the place in `groups` of each group of the rows, which omit ineligible pairs."""
        places = {group: place for place, group in enumerate(self.protocol)}
        return np.array([places[name] for name in rows.family.names], int)

    def _untested(self) -> tuple[Floats, Floats]:
        """Return the information and p-values of groups that cannot be tested."""
        return np.zeros(len(self.groups)), np.full(len(self.groups), np.nan)

    def _information_and_p_values(
        self, rows: GroupRows, evidence: Evidence
    ) -> tuple[Floats, Floats]:
        """Return these for all of `groups`, from the evidence on those that are eligible."""
        data = rows.data
        places = self.places(rows)
        information, p_values = self._untested()
        information[places] = rows.total(data.endpoint.evidence(data.event)[rows.patient])
        testable = evidence.weights[1] > 0
        p_values[places] = np.where(testable, evidence.for_boundaries, np.nan)
        return information, p_values

    def _with_boundaries(self, look: Look, remaining: Flags) -> Look:
        """Return the look with boundaries for the remaining groups.

        A group that crosses its boundary passes its weight to the others, whose boundaries are then
        recomputed, for as long as that confirms more.
        """
        look = look._replace(boundary=look.boundary.copy())
        while remaining.any():
            look.boundary[remaining] = self._boundaries(look, remaining)
            if not (look.confirmed & remaining).any():
                break
            remaining = remaining & ~look.confirmed
        return look

    def _shares(self, remaining: Flags) -> Floats:
        """Return the remaining groups' weights, scaled to add up to 1."""
        weights = np.array([*self.groups.values()])[remaining]
        return np.asarray(weights / weights.sum())

    def _boundaries(self, new_look: Look, remaining: Flags) -> Floats:
        """Return the remaining groups' boundaries at a new look, if they share all the error.

        A group spends nothing at a look where it cannot be tested, and catches up at the next.
        """
        looks = (*self.looks, new_look)
        spent = np.array([look.spent * ~np.isnan(look.p_values[remaining]) for look in looks])
        spent_by_group = np.maximum.accumulate(spent) * self._shares(remaining)
        information = np.array([look.information[remaining] for look in looks])
        return np.asarray(boundaries(information, spent_by_group)[-1])
