"""Formats that state their columns' names and types: Parquet, SAS, Stata and SPSS."""

from __future__ import annotations

import codecs
import mmap
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from encodings.aliases import aliases
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from basketppmx._data.formats.limits import MOST_CELLS, MOST_ROWS, MOST_UNREAD, check_size
from basketppmx._data.tables.table import Table, WantedColumns
from ppmx_core import InputError

_XPORT_RECORD = 80  # Bytes.
_XPORT_MEMBER = b"HEADER RECORD*******MEMB"
_XPORT_ROWS = b"HEADER RECORD*******OBS"
# pyreadstat knows only the commonest formats of dates, and takes some of SAS's seconds for days.
_SAS_MOMENT = (
    r"DATETIME|DATEAMPM|DT[A-Z]+|MDYAMPM|NLDATM[A-Z]*|[A-Z]{3}DFDT|(?:[BE]|IS|ND)8601(?:D[TNZX]|LX)"
)
_SAS_DAY = (
    r"DATE|(?:DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|MONYY|YYMON|WORDDAT[EX]|WEEKDAT[EX]"
    r"|JULIAN|JULDAY|YEAR|QTRR?|MONTH|MONNAME|DAY|DOWNAME|WEEKDAY|WEEK[UVW]"
    r"|NENGO|MINGUO|NLDATE[A-Z]*|[A-Z]{3}DF(?:DD|DE|MY|WDX|WKX)|(?:[BE]|IS|ND)8601DA"
)
_DURATION = r"(?i)([DM]?TIME|HHMM|HOUR|MMSS)[\d.]*"  # In SAS and SPSS alike, of seconds.
_1960, _SECOND, _DAY = datetime(1960, 1, 1), timedelta(seconds=1), timedelta(days=1)
_SAS_DATES = (_1960, {rf"(?i)({_SAS_MOMENT})[\d.]*": _SECOND, rf"(?i)({_SAS_DAY})[\d.]*": _DAY})
_SPSS_DAY = r"([AEJS]?DATE|MOYR|QYR|WKYR)[\d.]*"
# When each kind of file starts to count, and in what steps under each display format.
_DATES = {
    "dta": (_1960, {r"%-?t[cC].*": _SECOND / 1000, r"%-?t?d.*": _DAY}),
    "sav": (datetime(1582, 10, 14), {r"(DATETIME|YMDHMS)[\d.]*": _SECOND, _SPSS_DAY: _SECOND}),
    "xport": _SAS_DATES,
    "sas7bdat": _SAS_DATES,
}


def read_parquet(path: Path, wanted: WantedColumns) -> Table:
    import pyarrow as pa
    from pyarrow import parquet

    def read(choose: Callable[[list[str]], list[int]]) -> tuple[pd.DataFrame, list[str]]:
        try:
            with parquet.ParquetFile(path, page_checksum_verification=True) as file:
                names, rows = file.schema_arrow.names, file.metadata.num_rows
                used = [names[place] for place in choose(names)]
                check_size(path, rows, len(used))
                found = file.read(list(dict.fromkeys(used)))
            # Whole numbers with gaps would become floats, which cannot hold a long ID.
            cells = found.to_pandas(ignore_metadata=True, integer_object_nulls=True)
        except (pa.ArrowException, OSError, UnicodeError) as error:
            raise _damaged(path, "Parquet", error) from None
        return cells.reindex(range(rows)), names

    def unread() -> pd.DataFrame:
        with suppress(InputError):  # Nothing rests on them.
            return read(lambda names: wanted.others(names)[:MOST_UNREAD])[0]
        return pd.DataFrame()

    cells, names = read(wanted.places)
    return Table(cells, names, np.arange(1, len(cells) + 1), unread=unread)


def read_statistical(path: Path, kind: str, wanted: WantedColumns, encoding: str | None) -> Table:
    """`kind` is pyreadstat's name for the format."""
    import pyreadstat

    faults = (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, OverflowError, ValueError)
    read = partial(getattr(pyreadstat, f"read_{kind}"), str(path), disable_datetime_conversion=True)
    try:
        read = partial(read, encoding=encoding and _known_as(encoding, read))
        about = read(metadataonly=True)[1]
        if kind == "xport":
            _check_transport_file(path, sum(about.variable_storage_width.values()))
        names = about.column_names
        used = [names[place] for place in wanted.places(names)] or names[:1]
        check_size(path, about.number_rows or 0, len(used))
        limit = min(MOST_ROWS, MOST_CELLS // max(len(used), 1)) + 1
        cells = read(usecols=used, row_limit=limit)[0]
    except faults as error:
        if encoding or not isinstance(error, UnicodeError):
            raise error if isinstance(error, InputError) else _damaged(path, kind, error) from None
        table = read_statistical(path, kind, wanted, "WINDOWS-1252")
        table.note("The file names no encoding, and is read as Windows-1252 (see --encoding).")
        return replace(table, presumed_western=True)

    def unread() -> pd.DataFrame:
        others = [names[place] for place in wanted.others(names)[:MOST_UNREAD]]
        with suppress(*faults):  # Nothing rests on them.
            return pd.DataFrame(read(usecols=others or used[:1])[0])
        return pd.DataFrame()

    check_size(path, len(cells), len(used))
    short = {name: np.float32 for name in used if about.readstat_variable_types[name] == "float"}
    cells = cells.astype(short)
    for name in used:
        cells[name] = _dated(cells[name], kind, about.original_variable_types.get(name) or "")
    return Table(
        cells,
        names,
        np.arange(1, len(cells) + 1),
        value_labels=about.variable_value_labels,
        presumed_western=not encoding and not _is_unicode(path, kind, about.file_encoding),
        unread=unread,
    )


def _dated(cells: pd.Series[Any], kind: str, display: str) -> pd.Series[Any]:
    """As dates or durations, if that is how the file displays them."""
    if re.fullmatch(_DURATION, display):
        return pd.to_timedelta(cells, "s", errors="coerce")
    epoch, steps = _DATES[kind]
    step = next((step for form, step in steps.items() if re.fullmatch(form, display)), None)
    if step is None:
        return cells
    whole_days = step == _DAY or (kind == "sav" and re.fullmatch(_SPSS_DAY, display))

    def moment(count: Any) -> object:
        with suppress(OverflowError, ValueError, TypeError):  # It is missing, or is no date.
            found = epoch + float(count) * step
            return found.date() if whole_days else found
        return count

    return pd.Series(list(map(moment, cells)), cells.index, object)


def _is_unicode(path: Path, kind: str, named: str | None) -> bool:
    """Of a file that was read without an error. One that names a code page may be wrong in it."""
    if kind != "dta":
        return named in (None, "UTF-8")
    with path.open("rb") as file:
        return bool(re.search(rb"<release>1(1[89]|[2-9]\d)", file.read(64)))


def _known_as(encoding: str, read: Callable[..., object]) -> str:
    """A name by which iconv, which pyreadstat uses, knows an encoding. Python's may differ."""
    import pyreadstat

    names = [encoding]
    with suppress(LookupError):
        own = codecs.lookup(encoding).name
        names = [own, encoding, *(k for k, one in aliases.items() if one == own.replace("-", "_"))]
    for name in (spelled for one in names for spelled in (one, one.replace("_", "-"))):
        try:
            read(metadataonly=True, encoding=name)
        except pyreadstat.ReadstatError as error:
            if "unsupported character set" in str(error):
                continue
        return name
    raise InputError(f"encoding is {encoding!r}. Give one such as utf-8 or cp1250.")


def _check_transport_file(path: Path, row: int) -> None:
    """The format has no count of rows, so a reader would notice neither fault."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        if data.find(_XPORT_MEMBER) != data.rfind(_XPORT_MEMBER):
            raise InputError(f"{path} holds several data sets. Export the one to read by itself.")
        padding = (len(data) - data.find(_XPORT_ROWS) - _XPORT_RECORD) % max(row, 1)
        if len(data) % _XPORT_RECORD or data[len(data) - padding :].strip(b" \0"):
            raise _damaged(path, "SAS transport", "it is cut short")


def _damaged(path: Path, kind: str, cause: object) -> InputError:
    garbled = isinstance(cause, UnicodeError) or "encoding" in str(cause)
    fix = "Name its encoding with encoding (--encoding)" if garbled else "Get a new copy"
    return InputError(
        f"{path} cannot be read as a {kind} file: {' '.join(str(cause).split()).rstrip('.')}. "
        f"{fix}, or export it as CSV."
    )
