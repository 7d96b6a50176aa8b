"""Formats that state their columns' names and types: Parquet, SAS, Stata and SPSS."""

from __future__ import annotations

import codecs
import mmap
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from basketppmx._tables.limits import MOST_CELLS, MOST_ROWS, check_size
from basketppmx._tables.table import Table, Wanted
from ppmx_core import InputError

_XPORT_RECORD = 80  # Bytes.
_XPORT_MEMBER = b"HEADER RECORD*******MEMB"
_XPORT_ROWS = b"HEADER RECORD*******OBS"


def read_parquet(path: Path, wanted: Wanted) -> Table:
    import pyarrow as pa
    from pyarrow import parquet

    try:
        with parquet.ParquetFile(path, page_checksum_verification=True) as file:
            names, rows = file.schema_arrow.names, file.metadata.num_rows
            used = [names[place] for place in wanted.places(names)]
            check_size(path, rows, len(used))
            found = file.read(list(dict.fromkeys(used)))
        # Whole numbers with gaps would become floats, which cannot hold a long ID.
        cells = found.to_pandas(ignore_metadata=True, integer_object_nulls=True)
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise _damaged(path, "Parquet", error) from None
    return Table(cells.reindex(range(rows)), names, np.arange(1, rows + 1))


def read_statistical(path: Path, kind: str, wanted: Wanted, encoding: str | None) -> Table:
    """`kind` is pyreadstat's name for the format."""
    import pyreadstat

    def read(**options: Any) -> tuple[pd.DataFrame, Any]:
        reader = getattr(pyreadstat, f"read_{kind}")
        result: tuple[pd.DataFrame, Any] = reader(str(path), encoding=encoding, **options)
        return result

    try:
        encoding = encoding and codecs.lookup(encoding).name  # One that iconv knows too.
    except LookupError:
        raise InputError(f"encoding is {encoding!r}. Give one such as utf-8 or cp1250.") from None
    try:
        about = read(metadataonly=True)[1]
        if kind == "xport":
            _check_transport_file(path, sum(about.variable_storage_width.values()))
        names = about.column_names
        used = [names[place] for place in wanted.places(names)] or names[:1]
        check_size(path, about.number_rows or 0, len(used))
        limit = min(MOST_ROWS, MOST_CELLS // max(len(used), 1)) + 1
        cells = read(usecols=used, row_limit=limit)[0]
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError) as error:
        if encoding or not isinstance(error, UnicodeError):
            raise _damaged(path, kind, error) from None
        table = read_statistical(path, kind, wanted, "WINDOWS-1252")
        table.note("The file names no encoding, and is read as Windows-1252 (see --encoding).")
        return table
    except (OverflowError, ValueError) as error:
        raise error if isinstance(error, InputError) else _damaged(path, kind, error) from None
    check_size(path, len(cells), len(used))
    short = {name: np.float32 for name in used if about.readstat_variable_types[name] == "float"}
    rows = np.arange(1, len(cells) + 1)
    return Table(cells.astype(short), names, rows, value_labels=about.variable_value_labels)


def _check_transport_file(path: Path, row: int) -> None:
    """The format has no count of rows, so a reader would notice neither fault."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        if data.find(_XPORT_MEMBER) != data.rfind(_XPORT_MEMBER):
            raise InputError(f"{path} holds several data sets. Export the one to read by itself.")
        padding = (len(data) - data.find(_XPORT_ROWS) - _XPORT_RECORD) % max(row, 1)
        if len(data) % _XPORT_RECORD or data[len(data) - padding :].strip(b" \0"):
            raise _damaged(path, "SAS transport", "it is cut short")


def _damaged(path: Path, kind: str, cause: object) -> InputError:
    return InputError(
        f"{path} cannot be read as a {kind} file: {' '.join(str(cause).split()).rstrip('.')}. "
        "Get a new copy, or export it as CSV."
    )
