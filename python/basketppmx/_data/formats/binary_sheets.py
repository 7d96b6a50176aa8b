"""Surveys of the sheets in .xls and .xlsb files."""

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
_ROW, _SHEET, _MERGED = 0, 156, 176
_VALUES, _ERRORS = frozenset([*range(2, 12), 62]), (3, 11)
_HIDDEN = 0x10


def survey_xls(path: Path) -> dict[str, SheetSurvey]:
    import xlrd

    surveys = {}
    options = {"formatting_info": True, "ragged_rows": True, "on_demand": True}
    with xlrd.open_workbook(
        file_contents=path.read_bytes(),
        logfile=io.StringIO(),
        ignore_workbook_corruption=True,
        **options,
    ) as book:
        for name in book.sheet_names():
            sheet, survey = book.sheet_by_name(name), SheetSurvey()
            for row in range(sheet.nrows):
                for column, kind in enumerate(sheet.row_types(row)):
                    if kind not in (xlrd.XL_CELL_EMPTY, xlrd.XL_CELL_BLANK):
                        survey.fill(row, column)
                    if kind == xlrd.XL_CELL_ERROR:
                        survey.errors[row, column] = _error(sheet.cell_value(row, column))
            survey.hidden = [range(k, k + 1) for k, one in sheet.rowinfo_map.items() if one.hidden]
            survey.merged = [((a, c), (b - 1, d - 1)) for a, b, c, d in sheet.merged_cells]
            surveys[name] = survey
            book.unload_sheet(name)
    return surveys


def xlsb_parts(archive: ZipFile, main: str) -> dict[str, str]:
    """The member that holds each sheet."""
    parts, found = related_parts(archive, main), {}
    for kind, data in _records(io.BytesIO(archive.read(main))):
        if kind == _SHEET:
            link, end = _text(data, 8)
            if link in parts:
                found[_text(data, end)[0]] = parts[link]
    return found


def survey_xlsb(part: IO[bytes]) -> SheetSurvey:
    survey, row = SheetSurvey(), 0
    for kind, data in _records(io.BytesIO(part.read())):
        if kind == _ROW:
            row = int.from_bytes(data[:4], "little")
            survey.hidden += [range(row, row + 1)] if data[11] & _HIDDEN else []
        elif kind in _VALUES:
            survey.fill(row, column := int.from_bytes(data[:4], "little"))
            if kind in _ERRORS:
                survey.errors[row, column] = _error(data[8])
        elif kind == _MERGED:
            top, bottom, left, right = struct.unpack_from("<4I", data)
            survey.merged.append(((top, left), (bottom, right)))
    return survey


def _records(stream: io.BytesIO) -> Iterator[tuple[int, bytes]]:
    """Each starts with its type and length, in 7 bits a byte. The eighth says that more follow."""

    def number() -> int | None:
        value = 0
        for shift in range(0, 28, 7):
            if not (byte := stream.read(1)):
                return None
            value |= (byte[0] & 0x7F) << shift
            if byte[0] < 0x80:
                break
        return value

    while (kind := number()) is not None:
        yield kind, stream.read(number() or 0)


def _text(data: bytes, start: int) -> tuple[str, int]:
    end = start + 4 + 2 * int.from_bytes(data[start : start + 4], "little")
    return data[start + 4 : end].decode("utf-16-le", "replace"), end


def _error(code: int) -> str:
    import xlrd

    return str(xlrd.error_text_from_code.get(code, "an error"))
