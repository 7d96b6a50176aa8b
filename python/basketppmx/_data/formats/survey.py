"""A survey finds what calamine does not tell of a sheet, or tells only once it is loaded."""

from __future__ import annotations

from dataclasses import dataclass, field

from basketppmx._data.formats.limits import MOST_CELLS
from ppmx_core import InputError

Place = tuple[int, int]  # A row and a column, from 0.

# A sheet in which fewer than one cell in `_SPARSE` has a value may have only so many cells.
_MOST_IF_SPARSE = 5_000_000
_SPARSE = 50


@dataclass
class SheetSurvey:
    """A survey holds a sheet's extent, and its hidden rows, faulty formulas and merged cells."""

    rows: int = 0  # The rows and columns reach as far as any value lies.
    columns: int = 0
    filled: int = 0  # The number of cells that have a value.
    hidden_rows: list[range] = field(default_factory=list)
    errors: dict[Place, str] = field(default_factory=dict)  # The text of each formula error.
    unsaved: list[Place] = field(default_factory=list)  # Formulas that have no saved value.
    merged: list[tuple[Place, Place]] = field(default_factory=list)  # Their first and last cells.

    def count_values(self, row: int, column: int, count: int = 1) -> None:
        """Count cells that have values, and extend the sheet to the last of them, given here."""
        self.filled += count
        if row >= self.rows:
            self.rows = row + 1
        if column >= self.columns:
            self.columns = column + 1

    def check_extent(self, source: str, other_fix: str = "") -> None:
        """Refuse a sheet that reaches too far for the number of values that it holds.

        A sheet is loaded as a full rectangle, so one stray cell can ask for gigabytes.
        """
        most = min(MOST_CELLS, max(_MOST_IF_SPARSE, _SPARSE * self.filled))
        if self.rows * self.columns > most:
            raise InputError(
                f"{source} reaches cell {cell_name((self.rows - 1, self.columns - 1))}, and the "
                f"limit for a sheet with {self.filled:,} values is {most:,} cells. Delete any "
                f"stray cells, {other_fix}or copy the patients to a new file."
            )


def cell_name(place: Place) -> str:
    """Return a spreadsheet's name for a cell, such as B7."""
    row, column = place
    letters = ""
    remaining = column + 1
    while remaining:
        remaining, letter = divmod(remaining - 1, 26)
        letters = chr(ord("A") + letter) + letters
    return f"{letters}{row + 1}"
