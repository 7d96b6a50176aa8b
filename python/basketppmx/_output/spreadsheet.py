"""Tables for a spreadsheet, in which text stays text."""

from __future__ import annotations

import pandas as pd

# A cell that starts with one of these would be taken for a formula.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def as_csv(table: pd.DataFrame) -> str:
    def guarded(cell: object) -> object:
        return f"'{cell}" if isinstance(cell, str) and _is_risky(cell) else cell

    cells = table.astype(object).map(guarded).rename(columns=guarded)
    # The csv module quotes a lone carriage return only if lines end with one.
    return cells.to_csv(index=False, lineterminator="\r\n")


def unguarded(cell: str) -> str:
    """A cell as it was before `as_csv`."""
    return cell[1:] if cell.startswith("'") and _is_risky(cell) else cell


def _is_risky(cell: str) -> bool:
    return cell.lstrip(" '").startswith(_FORMULA_STARTS)
