"""What calamine does not tell of a sheet, or tells only once the memory is spent."""

from __future__ import annotations

from dataclasses import dataclass, field

from basketppmx._data.formats.limits import MOST_CELLS
from ppmx_core import InputError

Place = tuple[int, int]  # A row and a column, from 0.

_MOST_IF_SPARSE = 5_000_000  # Cells, where fewer than one in `_SPARSE` has a value.
_SPARSE = 50


@dataclass
class SheetSurvey:
    rows: int = 0  # As far as any value lies.
    columns: int = 0
    filled: int = 0
    hidden: list[range] = field(default_factory=list)  # Rows.
    errors: dict[Place, str] = field(default_factory=dict)
    unsaved: list[Place] = field(default_factory=list)  # Formulas that have no value.
    merged: list[tuple[Place, Place]] = field(default_factory=list)  # Their first and last cells.

    def fill(self, row: int, column: int, count: int = 1) -> None:
        """Take in `count` values, the last of which is here."""
        self.filled += count
        if row >= self.rows:
            self.rows = row + 1
        if column >= self.columns:
            self.columns = column + 1

    def check_extent(self, source: str, otherwise: str = "") -> None:
        """A sheet is loaded as a full rectangle, so one stray cell can ask for gigabytes."""
        most = min(MOST_CELLS, max(_MOST_IF_SPARSE, _SPARSE * self.filled))
        if self.rows * self.columns > most:
            raise InputError(
                f"{source} reaches cell {cell_name((self.rows - 1, self.columns - 1))}, and the "
                f"limit for a sheet with {self.filled:,} values is {most:,} cells. Delete any "
                f"stray cells, {otherwise}or copy the patients to a new file."
            )


def cell_name(place: Place) -> str:
    letters, column = "", place[1] + 1
    while column:
        column, letter = divmod(column - 1, 26)
        letters = chr(ord("A") + letter) + letters
    return f"{letters}{place[0] + 1}"
