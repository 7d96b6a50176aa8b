"""Read the formats that state their columns' names and types: Parquet, SAS, Stata and SPSS."""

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
_DURATION = r"(?i)([DM]?TIME|HHMM|HOUR|MMSS)[\d.]*"  # SAS and SPSS both count these in seconds.
_1960 = datetime(1960, 1, 1)
_SECOND = timedelta(seconds=1)
_DAY = timedelta(days=1)
_SAS_DATES = (_1960, {rf"(?i)({_SAS_MOMENT})[\d.]*": _SECOND, rf"(?i)({_SAS_DAY})[\d.]*": _DAY})
_SPSS_DAY = r"([AEJS]?DATE|MOYR|QYR|WKYR)[\d.]*"
# Each kind of file counts dates from an epoch, in steps that depend on the display format.
_DATES = {
    "dta": (_1960, {r"%-?t[cC].*": _SECOND / 1000, r"%-?t?d.*": _DAY}),
    "sav": (datetime(1582, 10, 14), {r"(DATETIME|YMDHMS)[\d.]*": _SECOND, _SPSS_DAY: _SECOND}),
    "xport": _SAS_DATES,
    "sas7bdat": _SAS_DATES,
}


def read_parquet(path: Path, wanted: WantedColumns) -> Table:
    """Read the wanted columns of a Parquet file."""
    import pyarrow as pa
    from pyarrow import parquet

    def read(choose: Callable[[list[str]], list[int]]) -> tuple[pd.DataFrame, list[str]]:
        """Return the columns whose places `choose` picks from the names, and all the names."""
        try:
            with parquet.ParquetFile(path, page_checksum_verification=True) as file:
                names = file.schema_arrow.names
                rows = file.metadata.num_rows
                used = [names[place] for place in choose(names)]
                check_size(path, rows, len(used))
                columns = file.read(list(dict.fromkeys(used)))
            # Whole numbers with gaps would become floats, which cannot hold a long ID.
            cells = columns.to_pandas(ignore_metadata=True, integer_object_nulls=True)
        except (pa.ArrowException, OSError, UnicodeError) as error:
            raise _damaged_error(path, "Parquet", error) from None
        return cells.reindex(range(rows)), names

    def read_others() -> pd.DataFrame:
        with suppress(InputError):  # No result depends on these columns.
            others, _ = read(lambda names: wanted.others(names)[:MOST_UNREAD])
            return others
        return pd.DataFrame()

    cells, names = read(wanted.places)
    return Table(cells, names, rows=np.arange(1, len(cells) + 1), read_others=read_others)


def read_statistical(path: Path, kind: str, wanted: WantedColumns, encoding: str | None) -> Table:
    """Read the wanted columns of a SAS, Stata or SPSS file, whose `kind` is pyreadstat's name."""
    import pyreadstat

    errors = (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, OverflowError, ValueError)
    read = partial(getattr(pyreadstat, f"read_{kind}"), str(path), disable_datetime_conversion=True)
    try:
        read = partial(read, encoding=_iconv_name(encoding, read) if encoding else encoding)
        _, metadata = read(metadataonly=True)
        if kind == "xport":
            _check_transport_file(path, sum(metadata.variable_storage_width.values()))
        names = metadata.column_names
        used = [names[place] for place in wanted.places(names)] or names[:1]
        check_size(path, metadata.number_rows or 0, len(used))
        # A file may not state its number of rows. One row past the limit shows that it is over.
        limit = min(MOST_ROWS, MOST_CELLS // max(len(used), 1)) + 1
        cells, _ = read(usecols=used, row_limit=limit)
    except InputError:  # This is a ValueError too, and already says what is wrong.
        raise
    except errors as error:
        if encoding or not isinstance(error, UnicodeError):
            raise _damaged_error(path, kind, error) from None
        table = read_statistical(path, kind, wanted, "WINDOWS-1252")
        table.note("The file names no encoding, and is read as Windows-1252 (see --encoding).")
        return replace(table, presumed_western=True)

    def read_others() -> pd.DataFrame:
        others = [names[place] for place in wanted.others(names)[:MOST_UNREAD]]
        with suppress(*errors):  # No result depends on these columns.
            frame, _ = read(usecols=others or used[:1])
            return pd.DataFrame(frame)
        return pd.DataFrame()

    check_size(path, len(cells), len(used))
    single_precision = [name for name in used if metadata.readstat_variable_types[name] == "float"]
    cells = cells.astype(dict.fromkeys(single_precision, np.float32))
    for name in used:
        display = metadata.original_variable_types.get(name) or ""
        cells[name] = _convert_dates(cells[name], kind, display)
    return Table(
        cells,
        names,
        rows=np.arange(1, len(cells) + 1),
        value_labels=metadata.variable_value_labels,
        presumed_western=not encoding and not _is_unicode(path, kind, metadata.file_encoding),
        read_others=read_others,
    )


def _convert_dates(cells: pd.Series[Any], kind: str, display: str) -> pd.Series[Any]:
    """Return a column as dates or durations if its `display` format shows it so, or else as is."""
    if re.fullmatch(_DURATION, display):
        return pd.to_timedelta(cells, "s", errors="coerce")
    epoch, steps = _DATES[kind]
    matching = [step for pattern, step in steps.items() if re.fullmatch(pattern, display)]
    if not matching:
        return cells
    step = matching[0]
    whole_days = step == _DAY or (kind == "sav" and re.fullmatch(_SPSS_DAY, display))

    def as_date(count: Any) -> object:
        with suppress(OverflowError, ValueError, TypeError):  # The cell is missing, or is no date.
            moment = epoch + float(count) * step
            return moment.date() if whole_days else moment
        return count

    return pd.Series(list(map(as_date, cells)), index=cells.index, dtype=object)


def _is_unicode(path: Path, kind: str, file_encoding: str | None) -> bool:
    """Return whether a file that was read without an error holds Unicode.

    A file that names a code page may name the wrong one. Stata's are Unicode from format 118 on.
    """
    if kind != "dta":
        return file_encoding in (None, "UTF-8")
    with path.open("rb") as file:
        return bool(re.search(rb"<release>1(1[89]|[2-9]\d)", file.read(64)))


def _iconv_name(encoding: str, read: Callable[..., object]) -> str:
    """Return a name by which pyreadstat's iconv knows an encoding. Python's name may differ."""
    import pyreadstat

    names = [encoding]
    with suppress(LookupError):
        canonical = codecs.lookup(encoding).name
        codec = canonical.replace("-", "_")
        names = [canonical, encoding]
        names += [alias for alias, target in aliases.items() if target == codec]
    for name in names:
        for spelling in (name, name.replace("_", "-")):
            try:
                read(metadataonly=True, encoding=spelling)
            except pyreadstat.ReadstatError as error:
                if "unsupported character set" in str(error):
                    continue
            return spelling
    raise InputError(f"encoding is {encoding!r}. Give one such as utf-8 or cp1250.")


def _check_transport_file(path: Path, row_bytes: int) -> None:
    """Refuse a SAS transport file that holds several data sets, or is cut short.

    The format has no count of rows, so a reader would notice neither fault.
    """
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        if data.find(_XPORT_MEMBER) != data.rfind(_XPORT_MEMBER):
            raise InputError(f"{path} holds several data sets. Export the one to read by itself.")
        padding = (len(data) - data.find(_XPORT_ROWS) - _XPORT_RECORD) % max(row_bytes, 1)
        if len(data) % _XPORT_RECORD or data[len(data) - padding :].strip(b" \0"):
            raise _damaged_error(path, "SAS transport", "it is cut short")


def _damaged_error(path: Path, kind: str, cause: object) -> InputError:
    """Return the error for a file that cannot be read, with a fix that suits the cause."""
    garbled = isinstance(cause, UnicodeError) or "encoding" in str(cause)
    fix = "Name its encoding with encoding (--encoding)" if garbled else "Get a new copy"
    reason = " ".join(str(cause).split()).rstrip(".")
    return InputError(
        f"{path} cannot be read as a {kind} file: {reason}. {fix}, or export it as CSV."
    )
