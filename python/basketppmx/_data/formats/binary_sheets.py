"""Survey the sheets of Excel's binary formats, .xls and .xlsb."""

from __future__ import annotations

import io
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import IO
from zipfile import ZipFile

from basketppmx._data.formats.survey import SheetSurvey
from basketppmx._data.formats.xml_sheets import related_parts

# The types of record in an .xlsb file.
_ROW = 0
_SHEET = 156
_MERGED = 176
_VALUES = frozenset([*range(2, 12), 62])
_ERRORS = (3, 11)

_HIDDEN = 0x10  # The bit that marks a row as hidden.


def survey_xls(path: Path) -> dict[str, SheetSurvey]:
    """Return the survey of each sheet of an .xls file, by the sheet's name."""
    import xlrd

    surveys = {}
    with xlrd.open_workbook(
        file_contents=path.read_bytes(),
        logfile=io.StringIO(),
        ignore_workbook_corruption=True,
        formatting_info=True,
        ragged_rows=True,
        on_demand=True,
    ) as book:
        for name in book.sheet_names():
            sheet = book.sheet_by_name(name)
            survey = SheetSurvey()
            for row in range(sheet.nrows):
                for column, kind in enumerate(sheet.row_types(row)):
                    if kind not in (xlrd.XL_CELL_EMPTY, xlrd.XL_CELL_BLANK):
                        survey.count_values(row, column)
                    if kind == xlrd.XL_CELL_ERROR:
                        survey.errors[row, column] = _error_text(sheet.cell_value(row, column))
            survey.hidden_rows = [
                range(row, row + 1) for row, info in sheet.rowinfo_map.items() if info.hidden
            ]
            survey.merged = [
                ((top, left), (row_stop - 1, column_stop - 1))
                for top, row_stop, left, column_stop in sheet.merged_cells
            ]
            surveys[name] = survey
            book.unload_sheet(name)
    return surveys


def xlsb_parts(archive: ZipFile, main: str) -> dict[str, str]:
    """Return the member of an .xlsb archive that holds each sheet, by the sheet's name."""
    parts = related_parts(archive, main)
    by_sheet = {}
    for kind, data in _records(io.BytesIO(archive.read(main))):
        if kind == _SHEET:
            link, end = _read_string(data, 8)
            if link in parts:
                name, _ = _read_string(data, end)
                by_sheet[name] = parts[link]
    return by_sheet


def survey_xlsb(part: IO[bytes]) -> SheetSurvey:
    """Return the survey of one sheet of an .xlsb file."""
    survey = SheetSurvey()
    row = 0
    for kind, data in _records(io.BytesIO(part.read())):
        if kind == _ROW:
            row = int.from_bytes(data[:4], "little")
            if data[11] & _HIDDEN:
                survey.hidden_rows.append(range(row, row + 1))
        elif kind in _VALUES:
            column = int.from_bytes(data[:4], "little")
            survey.count_values(row, column)
            if kind in _ERRORS:
                survey.errors[row, column] = _error_text(data[8])
        elif kind == _MERGED:
            top, bottom, left, right = struct.unpack_from("<4I", data)
            survey.merged.append(((top, left), (bottom, right)))
    return survey


def _records(stream: io.BytesIO) -> Iterator[tuple[int, bytes]]:
    """Yield the type and the data of each record. A record starts with its type and its length."""
    while (kind := _read_varint(stream)) is not None:
        length = _read_varint(stream) or 0
        yield kind, stream.read(length)


def _read_varint(stream: io.BytesIO) -> int | None:
    """Read a number of up to four bytes, or return None at the end of the stream.

    Each byte holds 7 bits of the number. The eighth says that more bytes follow.
    """
    value = 0
    for shift in range(0, 28, 7):
        byte = stream.read(1)
        if not byte:
            return None
        value |= (byte[0] & 0x7F) << shift
        if byte[0] < 0x80:
            break
    return value


def _read_string(data: bytes, start: int) -> tuple[str, int]:
    """Return the UTF-16 string whose length is stored at `start`, and the offset after it."""
    length = int.from_bytes(data[start : start + 4], "little")
    end = start + 4 + 2 * length
    return data[start + 4 : end].decode("utf-16-le", "replace"), end


def _error_text(code: int) -> str:
    """Return the text that Excel shows for the code of a formula error, such as #DIV/0!."""
    import xlrd

    return str(xlrd.error_text_from_code.get(code, "an error"))
