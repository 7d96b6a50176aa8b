"""Read columns of yes and no, in their many spellings."""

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
    """Hints are patterns for parts of words that suggest no or yes.

    They are too weak to give a label its meaning, but can contradict one.
    """

    no: str
    yes: str

    def allow(self, key: str | None, meaning: int) -> bool:
        """Return whether a label's key allows the `meaning`, which is 1 for yes or 0 for no."""
        if re.search(rf"\b(no|not|non|without)\b|{self.no}", key or ""):
            return meaning != 1
        return meaning != 0 or not re.search(self.yes, key or "")


def read_coding(column: Column, meaning: Callable[[str], int], hints: CodingHints) -> Integers:
    """Return each row's meaning: 1, 0, -1 for missing, or `UNCLEAR`.

    `meaning` gives that of one key. Value labels come first. If some are unclear, the numbers
    behind them are used, as long as no label says otherwise.
    """

    def meanings(keys: list[str | None]) -> list[int]:
        return [-1 if key is None else meaning(key) for key in keys]

    by_label = meanings(column.keys)
    if column.coded is None or UNCLEAR not in by_label:
        return column.by_row(by_label, -1)
    by_number = meanings(column.coded.keys)
    labels_agree = all(
        of_label == of_number or (of_label == UNCLEAR and hints.allow(key, of_number))
        for key, of_label, of_number in zip(column.keys, by_label, by_number, strict=True)
    )
    if UNCLEAR in by_number or not labels_agree:
        return column.by_row(by_label, -1)
    pairs = zip(column.coded.labels, column.labels, strict=True)
    legend = " and ".join(sorted(f"{number} for {label!r}" for number, label in pairs if number))
    column.table.note(f"Column {column.name!r} is read by its numbers: {legend}.")
    return column.by_row(by_number, -1)
