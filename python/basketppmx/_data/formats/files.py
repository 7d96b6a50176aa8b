"""Open a source of patients. A file's first bytes tell its format, whatever its name."""

from __future__ import annotations

import io
import os
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from basketppmx._data.formats.decoding import decode, read_bytes
from basketppmx._data.formats.limits import MOST_UNREAD, check_size
from basketppmx._data.formats.text_files import read_text
from basketppmx._data.formats.typed_files import read_parquet, read_statistical
from basketppmx._data.formats.workbooks import read_workbook
from basketppmx._data.tables.dialect import Dialect
from basketppmx._data.tables.table import Table, WantedColumns
from basketppmx._labels import listing
from basketppmx._output.durable import read_error
from ppmx_core import InputError

Source = str | os.PathLike[str] | pd.DataFrame

_SIGNATURES = {
    b"PK\x03\x04": "workbook",
    b"\xd0\xcf\x11\xe0": "workbook",
    b"PAR1\x15": "parquet",
    b"HEADER RECORD*******LIB": "xport",
    bytes(12) + b"\xc2\xea\x81\x60": "sas7bdat",
    b"<stata_dta>": "dta",
    # Older Stata files start with their version and their byte order.
    **{bytes([version, order, 1]): "dta" for version in range(104, 116) for order in (1, 2)},
    b"$FL2": "sav",
    b"$FL3": "sav",
    b"\x1f\x8b": "gzip",
}


def open_table(
    source: Source, wanted: WantedColumns, dialect: Dialect, sheet: str | int | None = None
) -> Table:
    """Read the wanted columns of a file or a DataFrame.

    `sheet` is the name of a workbook's sheet, or its number from 1.
    """
    if isinstance(source, pd.DataFrame):
        table = _from_frame(source, wanted)
    elif isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        try:
            table = _from_file(path, wanted, sheet, dialect.encoding)
        except OSError as error:
            raise read_error(path, error) from None
    else:
        raise InputError(
            f"The patients are a {type(source).__name__}. "
            "Give the path of a file, or a pandas DataFrame."
        )
    if sheet is not None and table.line_word != "sheet row":
        raise InputError(f"sheet is {sheet!r}, but the patients are in no workbook. Leave it out.")
    # A repeated name is an error only if that column is asked for.
    repeats = [repr(name) for name, uses in Counter(table.names).items() if name != "" and uses > 1]
    if repeats:
        table.note(f"The header repeats {listing(repeats)}, which is not used.")
    return replace(table, dialect=dialect)


def _from_frame(frame: pd.DataFrame, wanted: WantedColumns) -> Table:
    """Make a table of a DataFrame's wanted columns, and of the wanted levels of its index."""
    names = list(frame.columns)
    places = wanted.places(frame.columns)
    check_size("The table", len(frame), len(places))
    cells = frame.iloc[:, places]
    present = WantedColumns(names)
    for level in wanted.places(frame.index.names):
        name = frame.index.names[level]
        if name is not None and not present.places([name]):
            cells = cells.assign(**{str(name): frame.index.get_level_values(level)})
            names.append(str(name))
    others = wanted.others(frame.columns)[:MOST_UNREAD]
    return Table(
        cells,
        names,
        rows=np.arange(1, len(frame) + 1),
        line_word="index",
        read_others=lambda: frame.iloc[:, others],
    )


def _from_file(
    path: Path, wanted: WantedColumns, sheet: str | int | None, encoding: str | None
) -> Table:
    """Read a file with the reader for its format."""
    with io.BufferedReader(io.FileIO(path)) as file:  # The file may be a pipe, which cannot seek.
        kind = _format_of(file.peek(32))
        if kind == "workbook":
            return read_workbook(path, wanted, sheet)
        if kind == "parquet":
            return read_parquet(path, wanted)
        if kind not in ("text", "gzip"):
            return read_statistical(path, kind, wanted, encoding)
        text, note, presumed = decode(path, read_bytes(path, file, kind == "gzip"), encoding)
    table = read_text(path, text, wanted)
    if note:
        table.note(note)
    return replace(table, presumed_western=presumed)


def _format_of(start: bytes) -> str:
    """Return the format of a file that starts with these bytes. Any unknown one is "text"."""
    for signature, kind in _SIGNATURES.items():
        if start.startswith(signature):
            return kind
    return "text"
