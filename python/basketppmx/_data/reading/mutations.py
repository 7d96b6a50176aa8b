"""Mutations given as columns of present, absent and missing."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from basketppmx._arrays import Integers
from basketppmx._checks import check_names, warn
from basketppmx._data.tables.codings import NO, UNCLEAR, YES, CodingHints, read_coding
from basketppmx._data.tables.table import Column, Table
from basketppmx._labels import as_key
from ppmx_core import InputError

_PRESENT = YES | {"positive", "pos", "mutant", "mutated", "mut", "present", "detected"}
_ABSENT = NO | {"negative", "neg", "wild type", "wildtype", "wt", "absent", "not detected"}
_UNTESTED = {"not tested", "untested", "not done", "unknown"}


def read_flags(table: Table, names: Sequence[str]) -> Integers:
    """A column for each mutation, of 1, 0 and -1 for missing."""
    return np.column_stack([_read_flag(table.column(name, "mutation")) for name in names])


def are_one_label(flags: Integers) -> bool:
    """Whether mutation columns are complete, and give no patient more than one."""
    return bool(flags.min() >= 0 and flags.sum(axis=1).max() == 1)


def by_priority(mutations: Sequence[str], priority: Sequence[str]) -> list[str]:
    """Those of the list, and then the others in their own order."""
    spelled = {as_key(name): name for name in mutations}
    first = [spelled.get(as_key(name), name) for name in priority]
    check_names("mutation", first, mutations, "priority")
    for name in first:
        if first.count(name) > 1:
            raise InputError(f"priority has {name!r} twice. Name each once.")
    return list(dict.fromkeys([*first, *mutations]))


def _read_flag(column: Column) -> Integers:
    def meaning(key: str) -> int:
        words = key[0] + key[1:].replace("-", " ").replace("_", " ")
        if words in _PRESENT | _ABSENT:
            return int(words in _PRESENT)
        return -1 if words in _UNTESTED else UNCLEAR

    codes = read_coding(
        column, meaning, CodingHints(r"wild|neg|absent|\bwt", "mut|pos|present|carrier")
    )
    column.require(
        codes != UNCLEAR,
        "does not say whether the mutation is present",
        "Write 1, 0, or nothing if it was not tested. A column of mutation names goes in "
        "mutation (--mutation).",
    )
    return codes


@dataclass(frozen=True)
class MutationFlag:
    """One of several mutations that may overlap or go untested."""

    kind: ClassVar[str] = "categorical"
    levels: ClassVar[tuple[str, ...]] = ("absent", "present")
    name: str

    def encode(self, table: Table) -> Integers:
        return _read_flag(table.column(self.name, "mutation"))


@dataclass(frozen=True)
class ExclusiveMutations:
    """Columns with at most one mutation a patient, which are one label in another form.

    As separate covariates they would count the same fact several times, and split clusters that
    should share their patients.
    """

    kind: ClassVar[str] = "categorical"
    columns: tuple[str, ...]
    levels: tuple[str | None, ...]  # Those that occur. None stands for no mutation.

    def encode(self, table: Table) -> Integers:
        flags = read_flags(table, self.columns)
        codes = self.codes(flags)
        unseen = (codes < 0) & ((flags == 0).all(axis=1) | (flags == 1).any(axis=1))
        if unseen.any():
            warn(
                "The trial has seen no patient with the mutations in "
                f"{table.locate_all(unseen)}, so they count as missing."
            )
        return codes

    def codes(self, flags: Integers) -> Integers:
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
    """Columns in order of priority. A patient has the label of the first that was found."""

    def codes(self, flags: Integers) -> Integers:
        return super().codes(first_found(flags))


def first_found(flags: Integers) -> Integers:
    """Of those who have any mutation, the first alone."""
    present = flags == 1
    return np.where(present.any(axis=1)[:, None], present & (present.cumsum(axis=1) == 1), flags)
