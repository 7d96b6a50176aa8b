"""Limit the size of a table that is read. Each limit is checked before the memory is spent."""

from __future__ import annotations

from ppmx_core import InputError

MOST_ROWS = 1_000_000
MOST_CELLS = 50_000_000  # Rows times the columns that are used.
MOST_BYTES = 2**30  # This is the size of a text file or a workbook once it is unpacked.
MOST_UNREAD = 20  # So many unused columns of a typed table are read to tell like rows apart.


def check_size(source: object, rows: int, columns: int = 1) -> None:
    """Refuse a table that has too many rows, or too many cells in the columns that are used."""
    if rows > MOST_ROWS:
        raise InputError(
            f"{source} has more than {MOST_ROWS:,} rows, which is the limit. Give a row for each "
            "patient, and only the rows that are to be analyzed."
        )
    if rows * columns > MOST_CELLS:
        raise InputError(
            f"{source} has {rows:,} rows of {columns:,} columns, and the limit is {MOST_CELLS:,} "
            "cells. Give fewer of either."
        )


def check_bytes(source: object, size: int) -> None:
    """Refuse a file that holds too many bytes once it is unpacked."""
    if size > MOST_BYTES:
        raise InputError(
            f"{source} holds more than {MOST_BYTES // 2**30} GB, which is the limit. Keep only the "
            "columns that are used, or save it as Parquet."
        )
