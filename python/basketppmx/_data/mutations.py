"""These types say how mutations are encoded when each has a column of its own.

An array of `flags` has a row for each patient and a column for each mutation. It holds 1 where the
mutation is present, 0 where it is absent, and -1 where it was not tested.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from basketppmx._arrays import Integers
from basketppmx._checks import check_names
from basketppmx._labels import as_key
from ppmx_core import InputError


@dataclass(frozen=True)
class MutationFlag:
    """A flag encodes one of several mutations that may overlap or go untested."""

    kind: ClassVar[str] = "categorical"
    levels: ClassVar[tuple[str, ...]] = ("absent", "present")
    name: str


@dataclass(frozen=True)
class ExclusiveMutations:
    """Columns that give each patient at most one mutation are encoded as a single label.

    As separate covariates they would count the same fact several times, and split clusters that
    should share their patients.
    """

    kind: ClassVar[str] = "categorical"
    columns: tuple[str, ...]
    levels: tuple[str | None, ...]  # The mutations that occur. None stands for no mutation.

    def codes(self, flags: Integers) -> Integers:
        """Return each patient's place in `levels`, or -1 if they have none of them or several."""
        present = (flags == 1).sum(axis=1)
        without = (flags == 0).all(axis=1)
        codes = np.full(len(flags), -1)
        for code, level in enumerate(self.levels):
            if level is None:
                codes[without] = code
            else:
                codes[(present == 1) & (flags[:, self.columns.index(level)] == 1)] = code
        return codes


@dataclass(frozen=True)
class RankedMutations(ExclusiveMutations):
    """These columns are in order of priority, and a patient counts for the first one found."""

    def codes(self, flags: Integers) -> Integers:
        return super().codes(first_found(flags))


def first_found(flags: Integers) -> Integers:
    """Return the flags with only the first mutation of each patient who has any."""
    present = flags == 1
    return np.where(present.any(axis=1)[:, None], present & (present.cumsum(axis=1) == 1), flags)


def are_one_label(flags: Integers) -> bool:
    """Return whether mutation columns are complete, and give no patient more than one."""
    return bool(flags.min() >= 0 and flags.sum(axis=1).max() == 1)


def by_priority(mutations: Sequence[str], priority: Sequence[str]) -> list[str]:
    """Return the mutations of the priority list, and then the others in their own order."""
    spelled = {as_key(name): name for name in mutations}
    first = [spelled.get(as_key(name), name) for name in priority]
    check_names("mutation", first, mutations, "priority")
    for name in first:
        if first.count(name) > 1:
            raise InputError(f"priority has {name!r} twice. Name each once.")
    return list(dict.fromkeys([*first, *mutations]))
