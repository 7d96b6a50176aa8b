"""A dataset is what a model is fitted to, whether it was read from a table or simulated."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from basketppmx._arrays import Flags, Floats, Integers
from basketppmx._data.baseline import Baseline, Encoded
from basketppmx._stats.comparison import CONTROL, Comparison
from basketppmx._stats.endpoints.endpoint import Endpoint
from basketppmx._stats.endpoints.registry import SURVIVAL
from ppmx_core import InputError

NO_EVENTS, EMPTY_ARM = "no events", "nobody on one of the arms"


class Strata(NamedTuple):
    """Each array puts every patient in exactly one stratum. A missing label counts as a label."""

    tumor: Integers
    pair: Integers  # By the tumor type and the first of the patient's mutations.
    profile: Integers  # By the tumor type and all of them. Every number from 0 is used.
    overlap: bool  # Whether anyone has several mutations.


@dataclass(frozen=True, eq=False)
class Dataset:
    """A dataset holds a trial's outcomes, arms and encoded covariates, a row for each patient.

    There is someone on each of the comparison's arms, and for times there is an event.
    """

    outcome: Floats  # A time, a measure, or 1 for a response and 0 for none.
    event: Flags  # For a response, whether there was one. For a measure, always true.
    treated: Flags
    baseline: Baseline
    patients: Encoded
    probability: Floats | None = None  # Each patient's chance of being given the therapy.
    entry: Floats | None = None  # Any number that orders enrollment.
    endpoint: Endpoint = SURVIVAL
    comparison: Comparison = CONTROL

    def __len__(self) -> int:
        return len(self.outcome)

    @property
    def has_horizon(self) -> bool:
        """Return whether the benefit is measured at a time that has to be chosen."""
        return self.endpoint.has_horizon(self.comparison)

    def comparison_for(self, patients: Encoded) -> Comparison:
        """Return what any patients are compared with, which may go by their tumor type."""
        if self.comparison.is_uniform:
            return self.comparison.take(0)
        assert self.baseline.tumor is not None
        column = len(self.baseline.mutations)
        # A row of the trial for each tumor type. The last place serves the code of a missing type.
        row_of_type = np.full(len(self.baseline.tumor.levels) + 1, -1)
        row_of_type[self.patients.categorical[:, column]] = np.arange(len(self))
        rows = row_of_type[patients.categorical[:, column]]
        if (lacking := rows < 0).any():
            raise InputError(
                f"The reference goes by tumor type, and patient {lacking.argmax() + 1} has none "
                f"that the trial has. Correct {self.baseline.tumor.name!r}, or leave them out."
            )
        return self.comparison.take(rows)

    @cached_property
    def informative(self) -> Flags | bool:
        """Return whose outcome says something of the benefit."""
        return self.endpoint.informative(self)

    @cached_property
    def pairs(self) -> dict[tuple[str, str], Flags]:
        """Return who is in each mutation-tumor pair that has anyone."""
        return self.baseline.pairs(self.patients)

    @cached_property
    def subgroups(self) -> dict[tuple[str, str], Flags]:
        """Return who is in each subgroup that has anyone, by its variable and level."""
        return self.baseline.in_subgroups(self.patients)

    def counts(self, groups: Flags) -> dict[str, Integers]:
        """Return the groups' sizes as the column n, and their events if the endpoint has them."""
        counts = {"n": groups.sum(axis=1)}
        if self.endpoint.words.events:
            counts["events"] = (groups & self.event).sum(axis=1)
        return counts

    def groups(self) -> Flags:
        """Return who is in each pair, and last of all a group of everyone."""
        return np.array([*self.pairs.values(), np.ones(len(self), bool)])

    @cached_property
    def strata(self) -> Strata:
        """Return each patient's stratum by tumor type, by pair, and by all of their mutations."""
        everyone = np.ones(len(self), bool)  # It comes last, for those who have no label.
        carriers = np.array([*self.baseline.carriers(self.patients).values(), everyone])
        sites = np.array([*self.baseline.sites(self.patients).values(), everyone])
        tumor = sites.argmax(axis=0)
        profile = pair = carriers.argmax(axis=0) * len(sites) + tumor
        overlap = bool(carriers[:-1].sum(axis=0).max() > 1)
        if overlap:
            for carries in carriers:
                profile = renumbered(2 * profile + carries)
        return Strata(tumor, pair, renumbered(profile), overlap)

    def eligible_sizes(self, min_size: int) -> Integers:
        """Return the number of patients in each pair, or 0 if it is not eligible."""
        return np.where(self._usable_sizes >= min_size, self._usable_sizes, 0)

    @cached_property
    def _usable_sizes(self) -> Integers:
        return np.array(
            [
                0 if why_not_eligible(self, members, 1) else np.count_nonzero(members)
                for members in self.pairs.values()
            ]
        )


def why_not_eligible(data: Dataset, members: Flags, min_size: int) -> str:
    """Return what keeps a group from being reported or tested, or an empty string if nothing."""
    n = np.count_nonzero(members)
    if n < min_size:
        return f"fewer than {min_size:,} patients"
    if not np.count_nonzero(members & data.informative):
        return NO_EVENTS
    return "" if data.comparison.has_every_arm(data.treated[members]) else EMPTY_ARM


def renumbered(codes: Integers) -> Integers:
    """Return codes of 0 or more as numbers from 0 with no gap, in the same order."""
    top = codes.max(initial=0)
    if top > 8 * len(codes):
        return np.unique(codes, return_inverse=True)[1]
    used = np.zeros(top + 1, int)
    used[codes] = 1
    return np.asarray(used.cumsum()[codes] - 1)
