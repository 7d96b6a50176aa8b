"""Columns of yes and no, in their many spellings."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import NamedTuple

from basketppmx._arrays import Integers
from basketppmx._data.tables.table import Column

YES = frozenset({"1", "true", "yes", "y", "checked"})
NO = frozenset({"0", "false", "no", "n", "unchecked"})
UNCLEAR = -2


class CodingHints(NamedTuple):
    """Parts of words that are too weak to give a label its meaning, but can cast doubt on one."""

    no: str
    yes: str

    def allow(self, key: str | None, meaning: int) -> bool:
        if re.search(rf"\b(no|not|non|without)\b|{self.no}", key or ""):
            return meaning != 1
        return meaning != 0 or not re.search(self.yes, key or "")


def read_coding(column: Column, meaning: Callable[[str], int], hints: CodingHints) -> Integers:
    """Each cell's meaning: 1, 0, -1 for missing, or `UNCLEAR`.

    Value labels come first. The numbers behind them are used if no label says otherwise.
    """

    def meanings(one: Column) -> list[int]:
        return [-1 if key is None else meaning(key) for key in one.keys]

    found = meanings(column)
    if column.coded is not None and UNCLEAR in found:
        coded = meanings(column.coded)
        if UNCLEAR not in coded and all(
            own == code or (own == UNCLEAR and hints.allow(key, code))
            for key, own, code in zip(column.keys, found, coded, strict=True)
        ):
            found, both = coded, zip(column.coded.labels, column.labels, strict=True)
            named = " and ".join(sorted(f"{code} for {label!r}" for code, label in both if code))
            column.table.note(f"Column {column.name!r} is read by its numbers: {named}.")
    return column.by_row(found, -1)
