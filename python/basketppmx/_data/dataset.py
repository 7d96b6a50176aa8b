"""What a model is fitted to, whether it was read from a table or simulated."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from basketppmx._arrays import Flags, Floats, Integers
from basketppmx._data.baseline import Baseline, Encoded
from basketppmx._stats.endpoints.endpoint import Endpoint, Reference
from basketppmx._stats.endpoints.registry import SURVIVAL
from ppmx_core import InputError

NO_EVENTS, ONE_ARM = "no events", "nobody on one of the arms"


class Strata(NamedTuple):
    """Ways to put each patient in exactly one cell. A missing label is a label like any other."""

    tumor: Integers
    pair: Integers  # By the tumor type and the first of the patient's mutations.
    profile: Integers  # By the tumor type and all of them. Every number from 0 is used.
    overlap: bool  # Whether anyone has several mutations.


@dataclass(frozen=True, eq=False)
class Dataset:
    """Each array has a row for each patient. There is someone on each arm, and for times, an event.

    With a `reference` there is one arm, and everyone is treated.
    """

    outcome: Floats  # A time, a measure, or 1 for a response and 0 for none.
    event: Flags  # For a response, whether there was one. For a measure, always true.
    treated: Flags
    baseline: Baseline
    patients: Encoded
    probability: Floats | None = None  # Of being given the therapy.
    entry: Floats | None = None  # Any number that orders enrollment.
    endpoint: Endpoint = SURVIVAL
    reference: Floats | None = None

    def __len__(self) -> int:
        return len(self.outcome)

    @property
    def one_arm(self) -> bool:
        return self.reference is not None

    @property
    def has_horizon(self) -> bool:
        """With one arm, times are compared at the reference."""
        return self.endpoint.timed and not self.one_arm

    def reference_of(self, patients: Encoded) -> Reference:
        """For any patients, that of their tumor type."""
        if self.reference is None or (self.reference == self.reference[0]).all():
            return None if self.reference is None else float(self.reference[0])
        assert self.baseline.tumor is not None
        by_code = np.full(len(self.baseline.tumor.levels) + 1, np.nan)
        by_code[self.patients.categorical[:, len(self.baseline.mutations)]] = self.reference
        found: Floats = by_code[patients.categorical[:, len(self.baseline.mutations)]]
        if (lacking := np.isnan(found)).any():
            raise InputError(
                f"The reference goes by tumor type, and patient {lacking.argmax() + 1} has none "
                f"that the trial has. Correct {self.baseline.tumor.name!r}, or leave them out."
            )
        return found

    @cached_property
    def pairs(self) -> dict[tuple[str, str], Flags]:
        """Who is in each mutation-tumor pair that has anyone."""
        return self.baseline.pairs(self.patients)

    @cached_property
    def subgroups(self) -> dict[tuple[str, str], Flags]:
        """Who is in each subgroup that has anyone, by its variable and level."""
        return self.baseline.in_subgroups(self.patients)

    def counts(self, groups: Flags) -> dict[str, Integers]:
        """The columns n and, if the endpoint has them, events."""
        events = {"events": (groups & self.event).sum(axis=1)} if self.endpoint.words.events else {}
        return {"n": groups.sum(axis=1)} | events

    def groups(self) -> Flags:
        """Who is in each pair, and last of all a group of everyone."""
        return np.array([*self.pairs.values(), np.ones(len(self), bool)])

    @cached_property
    def cells(self) -> Strata:
        carriers, sites = (
            np.array([*side(self.patients).values(), np.ones(len(self), bool)])
            for side in (self.baseline.carriers, self.baseline.sites)
        )
        tumor = sites.argmax(axis=0)
        profile = pair = carriers.argmax(axis=0) * len(sites) + tumor
        overlap = bool(carriers[:-1].sum(axis=0).max() > 1)
        for carries in carriers if overlap else ():
            profile = renumbered(2 * profile + carries)
        return Strata(tumor, pair, renumbered(profile), overlap)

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
    # Against a reference, outlasting it tells as much as an event does.
    telling = data.event if data.reference is None else data.event | (data.outcome > data.reference)
    if data.endpoint.timed and not np.count_nonzero(members & telling):
        return NO_EVENTS
    return "" if data.one_arm or 0 < np.count_nonzero(members & data.treated) < n else ONE_ARM


def renumbered(codes: Integers) -> Integers:
    """Codes of 0 or more, as numbers from 0 with no gap, in the same order."""
    if (top := codes.max(initial=0)) > 8 * len(codes):
        return np.unique(codes, return_inverse=True)[1]
    used = np.zeros(top + 1, int)
    used[codes] = 1
    return np.asarray(used.cumsum()[codes] - 1)
