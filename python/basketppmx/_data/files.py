"""Opening a source of patients: a delimited text file or a DataFrame."""

from __future__ import annotations

import codecs
import csv
import io
import os
from pathlib import Path

import numpy as np
import pandas as pd

from basketppmx._checks import warn
from basketppmx._data.table import Table
from ppmx_core import InputError

Source = str | os.PathLike[str] | pd.DataFrame

_SEPARATORS = ",;\t|"


def open_table(source: Source) -> Table:
    if isinstance(source, pd.DataFrame):
        return Table(source, np.arange(1, len(source) + 1))
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"The patients are a {type(source).__name__}. "
            "Give the path of a CSV file, or a pandas DataFrame."
        )
    path = Path(source)
    return _parse(path, _decode(path))


def _decode(path: Path) -> str:
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    marked_utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    if b"\0" in raw and not marked_utf16:
        raise InputError(f"{path} is not a CSV file in UTF-8. Save it as one.")
    try:
        return raw.decode("utf-16" if marked_utf16 else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}, is not UTF-8. Save it as CSV in UTF-8.") from None


def _parse(path: Path, text: str) -> Table:
    """Split strictly: pandas would pad a short row, or shift the columns of a long one."""
    heading = text.lstrip().partition("\n")[0]
    separator = max(_SEPARATORS, key=heading.count)
    reader = csv.reader(
        io.StringIO(text.rstrip("\r\n"), newline=""),
        delimiter=separator,
        skipinitialspace=True,
        strict=True,
    )
    records: list[list[str]] = []
    lines, line = [], 1
    try:
        for record in reader:
            # A row of empty cells may be a new patient of whom nothing is known, so it is kept.
            if any(cell.strip() for cell in record):
                records.append(record)
                lines.append(line)
            elif records and max(len(record), 1) == len(records[0]):
                records.append([""] * len(records[0]))
                lines.append(line)
            if reader.line_num > line:
                warn(
                    f"Lines {line} to {reader.line_num} of {path} are read as one row, because a "
                    "quoted cell spans them. If they are several patients, remove the stray quotes."
                )
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: {error}. Check its quotation marks.") from None
    if not records:
        raise InputError(f"{path} is empty. Give a header, then a row for each patient.")
    header = [name.strip() for name in records[0]]
    for record, line in zip(records, lines, strict=True):
        if len(record) != len(header):
            raise InputError(
                f"{path}, line {line}, has {len(record)} cells, but the header on line "
                f"{lines[0]} has {len(header)}. Put the column names first, give every row "
                f"every column, and quote any text that holds {separator!r}."
            )
    cells = pd.DataFrame(records[1:], columns=header, dtype=object)
    return Table(cells, np.arange(1, len(records)), np.array(lines[1:], int), separator)
