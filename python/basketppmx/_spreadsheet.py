"""Tables for a spreadsheet, in which text stays text."""

from __future__ import annotations

import pandas as pd

# A cell that starts with one of these would be taken for a formula.
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def as_csv(table: pd.DataFrame) -> str:
    def guarded(cell: object) -> object:
        risky = isinstance(cell, str) and cell.lstrip(" '").startswith(FORMULA_STARTS)
        return f"'{cell}" if risky else cell

    cells = table.astype(object).map(guarded).rename(columns=guarded)
    # The csv module quotes a lone carriage return only if lines end with one.
    return cells.to_csv(index=False, lineterminator="\r\n")
