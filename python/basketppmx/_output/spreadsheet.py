"""Write tables for a spreadsheet, in a way that keeps text from being taken for a formula."""

from __future__ import annotations

import pandas as pd

# A cell that starts with one of these would be taken for a formula.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def as_csv(table: pd.DataFrame) -> str:
    """Return a table as CSV, with an apostrophe before any text that looks like a formula."""

    def guarded(cell: object) -> object:
        return f"'{cell}" if isinstance(cell, str) and _looks_like_formula(cell) else cell

    cells = table.astype(object).map(guarded).rename(columns=guarded)
    # The csv module quotes a lone carriage return only if lines end with one.
    return cells.to_csv(index=False, lineterminator="\r\n")


def unguarded(cell: str) -> str:
    """Return a cell without the apostrophe that `as_csv` may have put before it."""
    return cell[1:] if cell.startswith("'") and _looks_like_formula(cell) else cell


def _looks_like_formula(cell: str) -> bool:
    return cell.lstrip(" '").startswith(_FORMULA_STARTS)
