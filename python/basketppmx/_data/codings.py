"""Columns of yes and no, in their many spellings."""

from __future__ import annotations

from collections.abc import Callable

from basketppmx._arrays import Integers
from basketppmx._data.table import Column

YES = frozenset({"1", "true", "yes", "y"})
NO = frozenset({"0", "false", "no", "n"})
UNCLEAR = -2


def read_coding(column: Column, meaning: Callable[[str], int]) -> Integers:
    """Each cell's meaning: 1, 0, -1 for missing, or `UNCLEAR`.

    Value labels come first. The numbers behind them are used if no label says otherwise.
    """

    def meanings(one: Column) -> Integers:
        return one.by_row([-1 if key is None else meaning(key) for key in one.keys], -1)

    found = meanings(column)
    if column.coded is not None and (found == UNCLEAR).any():
        coded = meanings(column.coded)
        if ((found == coded) | (found == UNCLEAR)).all():
            return coded
    return found
