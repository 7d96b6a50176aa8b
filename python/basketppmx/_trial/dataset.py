"""What a model is fitted to, whether it was read from a table or simulated."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from basketppmx._arrays import Flags, Floats, Integers
from basketppmx._trial.baseline import Baseline, Encoded

NO_EVENTS, ONE_ARM = "no events", "nobody on one of the arms"


class Cells(NamedTuple):
    """Ways to put each patient in exactly one cell. A missing label is a label like any other."""

    tumor: Integers
    pair: Integers  # By the tumor type and the first of the patient's mutations.
    profile: Integers  # By the tumor type and all of them. Every number from 0 is used.
    overlap: bool  # Whether anyone has several mutations.


@dataclass(frozen=True, eq=False)
class Dataset:
    """Each array has a row for each patient. There is an event, and someone on each arm."""

    time: Floats
    event: Flags
    treated: Flags
    baseline: Baseline
    patients: Encoded
    probability: Floats | None = None  # Of being given the therapy.
    entry: Floats | None = None  # Any number that orders enrollment.

    def __len__(self) -> int:
        return len(self.time)

    @cached_property
    def pairs(self) -> dict[tuple[str, str], Flags]:
        """Who is in each mutation-tumor pair that has anyone."""
        return self.baseline.pairs(self.patients)

    @cached_property
    def subgroups(self) -> dict[tuple[str, str], Flags]:
        """Who is in each subgroup that has anyone, by its variable and level."""
        return self.baseline.in_subgroups(self.patients)

    def groups(self) -> Flags:
        """Who is in each pair, and last of all a group of everyone."""
        return np.array([*self.pairs.values(), np.ones(len(self), bool)])

    @cached_property
    def cells(self) -> Cells:
        carriers, sites = (
            np.array([*side(self.patients).values(), np.ones(len(self), bool)])
            for side in (self.baseline.carriers, self.baseline.sites)
        )
        tumor = sites.argmax(axis=0)
        profile = pair = carriers.argmax(axis=0) * len(sites) + tumor
        overlap = bool(carriers[:-1].sum(axis=0).max() > 1)
        for carries in carriers if overlap else ():
            profile = renumbered(2 * profile + carries)
        return Cells(tumor, pair, renumbered(profile), overlap)

    def eligible_sizes(self, min_size: int) -> Integers:
        """The patients of each pair, or 0 if it is not eligible."""
        return np.where(self._usable_sizes >= min_size, self._usable_sizes, 0)

    @cached_property
    def _usable_sizes(self) -> Integers:
        pairs = self.pairs.values()
        return np.array([np.count_nonzero(k) * (not why_not_eligible(self, k, 1)) for k in pairs])


def why_not_eligible(data: Dataset, members: Flags, min_size: int) -> str:
    """What keeps a pair from being reported or tested, if anything."""
    n = np.count_nonzero(members)
    if n < min_size:
        return f"fewer than {min_size:,} patients"
    if not np.count_nonzero(members & data.event):
        return NO_EVENTS
    return "" if 0 < np.count_nonzero(members & data.treated) < n else ONE_ARM


def renumbered(codes: Integers) -> Integers:
    """Codes of 0 or more, as numbers from 0 with no gap, in the same order."""
    if (top := codes.max(initial=0)) > 8 * len(codes):
        return np.unique(codes, return_inverse=True)[1]
    used = np.zeros(top + 1, int)
    used[codes] = 1
    return np.asarray(used.cumsum()[codes] - 1)
