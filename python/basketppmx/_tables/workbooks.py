"""Excel and OpenDocument workbooks."""

from __future__ import annotations

import re
import zipfile
from pathlib import Path
from typing import Any

from basketppmx._labels import as_key, listing, suggestion
from basketppmx._tables import header
from basketppmx._tables.limits import MOST_CELLS, check_bytes, check_size
from basketppmx._tables.table import Table, Wanted
from ppmx_core import InputError

_DIMENSION = re.compile(rb'<dimension ref="[A-Z]+\d+:([A-Z]+)(\d+)"')
_ERROR_CELL = re.compile(rb'<c r="(\w+)"[^>]* t="e"[^>]*>.*?<v>(#[A-Z/0!?]+)</v>')


def read_workbook(path: Path, wanted: Wanted, sheet: str | int | None) -> Table:
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

    try:
        errors = []
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                _check_before_unpacking(path, archive)
                errors = _error_cells(archive)
        with path.open("rb") as file:  # A name would be trusted to tell the format.
            book = CalamineWorkbook.from_filelike(file)
        names = [one.name for one in book.sheets_metadata if one.typ == SheetTypeEnum.WorkSheet]
        name = _likeliest(book, names, wanted) if sheet is None else None
        if name is None:
            sheet = wanted.sheet if sheet is None else sheet
            name = _find(path, names, sheet)
        found = book.get_sheet_by_name(name)
    except (CalamineError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path} is not a CSV file, and cannot be read as a workbook ({error}). Unpack it or "
            "remove its password if need be, and save it as .xlsx or CSV."
        ) from None
    source = f"{path}, sheet {name!r}"
    check_size(source, found.height - header.SEARCHED)
    rows = found.to_python(skip_empty_area=False)
    if not rows:
        raise InputError(f"{source} is empty. Name another with sheet (--sheet).")
    scores = [header.score(row, wanted) for row in rows[: header.SEARCHED]]
    start = scores.index(max(scores))
    if not scores[start][0]:
        start = header.likeliest_header(rows[: header.SEARCHED])
    merged = _fill_merged(rows, found.merged_cell_ranges or [], start)
    below = ((line, row) for line, row in enumerate(rows, 1) if line > start and header.filled(row))
    table = header.under_header(source, "sheet row", rows[:start], below, wanted)
    if sheet is None and len(names) > 1:
        table.note(f"Sheet {name!r} is read, since no other has these columns.")
    if errors:
        text = f"The workbook has formula errors, which count as empty cells: {listing(errors)}."
        table.note(text, aloud=True)
    if merged:
        table.note(f"{merged:,} merged cell(s) count in each of their rows.")
    return table


def _check_before_unpacking(path: Path, archive: zipfile.ZipFile) -> None:
    """A sheet is loaded as a full rectangle, so one stray cell can ask for gigabytes."""
    check_bytes(path, sum(member.file_size for member in archive.infolist()))
    for name in archive.namelist():
        with archive.open(name) as member:
            found = _DIMENSION.search(member.read(4096))
        if found:
            width = sum((letter - 64) * 26**k for k, letter in enumerate(found[1][::-1]))
            if width * int(found[2]) > MOST_CELLS:
                raise InputError(
                    f"{path} has a sheet that reaches cell {(found[1] + found[2]).decode()}, "
                    f"and the limit is {MOST_CELLS:,} cells. Copy the patients to a new file."
                )


def _error_cells(archive: zipfile.ZipFile) -> list[str]:
    """calamine gives them as empty. #N/A does mean missing."""
    sheets = (archive.read(name) for name in archive.namelist() if "worksheets/" in name)
    found = (one for xml in sheets if b't="e"' in xml for one in _ERROR_CELL.findall(xml))
    return [(error + b" in " + cell).decode() for cell, error in found if error != b"#N/A"]


def _likeliest(book: Any, names: list[str], wanted: Wanted) -> str | None:
    """None if several could be meant. No sheet is kept, since each may fill the memory."""

    def fit(name: str) -> int:
        rows = book.get_sheet_by_name(name).to_python(nrows=header.SEARCHED)
        return max((header.score(row, wanted)[0] for row in rows), default=-1)

    if len(names) == 1:
        return names[0]
    fits = {name: fit(name) for name in names}
    # A sheet that lacks some of the names may still be the one that is meant.
    likely = [name for name in names if fits[name] >= max(fits.values()) / 2]
    return likely[0] if len(likely) == 1 else None


def _find(path: Path, names: list[str], sheet: str | int | None) -> str:
    if sheet is None:
        raise InputError(
            f"{path} has the sheets {listing(map(repr, names), 30)}. Name one with sheet (--sheet)."
        )
    by_key = {str(number): name for number, name in enumerate(names, 1)}
    by_key |= {as_key(name): name for name in names}
    if as_key(sheet) not in by_key:
        raise InputError(
            f"{path} has no sheet {sheet!r}.{suggestion(sheet, names)} Give a number from 1, or "
            f"one of {listing(map(repr, names), 30)}."
        )
    return str(sheet) if sheet in names else by_key[as_key(sheet)]


def _fill_merged(
    rows: list[list[Any]], ranges: list[tuple[tuple[int, int], tuple[int, int]]], start: int
) -> int:
    """A cell that is merged down several rows holds its value only in the first."""
    count = 0
    for (top, left), (bottom, _) in ranges:
        if start < top < min(bottom, len(rows)) and left < len(rows[0]):
            count += 1
            for row in rows[top + 1 : bottom + 1]:
                row[left] = rows[top][left]
    return count
