"""Read mutations that are given as columns of present, absent and missing."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from basketppmx._arrays import Integers
from basketppmx._checks import warn
from basketppmx._data.mutations import ExclusiveMutations, MutationFlag
from basketppmx._data.tables.codings import NO, UNCLEAR, YES, CodingHints, read_coding
from basketppmx._data.tables.table import Column, Table

_PRESENT = YES | {"positive", "pos", "mutant", "mutated", "mut", "present", "detected"}
_ABSENT = NO | {"negative", "neg", "wild type", "wildtype", "wt", "absent", "not detected"}
_UNTESTED = {"not tested", "untested", "not done", "unknown"}


def read_flags(table: Table, names: Sequence[str]) -> Integers:
    """Return a column for each mutation, of 1 for present, 0 for absent and -1 for missing."""
    return np.column_stack([_read_flag(table.column(name, "mutation")) for name in names])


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


def encode_flag(mutation: MutationFlag, table: Table) -> Integers:
    """Return 1 for each row that has the mutation, 0 for one that has not, and -1 if untested."""
    return _read_flag(table.column(mutation.name, "mutation"))


def encode_exclusive(mutations: ExclusiveMutations, table: Table) -> Integers:
    """Return the code of each row's one mutation, and warn of any that the trial has not seen."""
    flags = read_flags(table, mutations.columns)
    codes = mutations.codes(flags)
    unseen = (codes < 0) & ((flags == 0).all(axis=1) | (flags == 1).any(axis=1))
    if unseen.any():
        warn(
            "The trial has seen no patient with the mutations in "
            f"{table.locate_all(unseen)}, so they count as missing."
        )
    return codes
