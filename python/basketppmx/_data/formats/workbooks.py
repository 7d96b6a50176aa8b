"""Excel and OpenDocument workbooks."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any
from zipfile import ZipFile

import numpy as np

from basketppmx._checks import warn
from basketppmx._data.formats import header
from basketppmx._data.formats.binary_sheets import survey_xls, survey_xlsb, xlsb_parts
from basketppmx._data.formats.limits import check_bytes, check_size
from basketppmx._data.formats.survey import Place, SheetSurvey, cell_name
from basketppmx._data.formats.xml_sheets import main_part, survey_ods, survey_xlsx, xlsx_parts
from basketppmx._data.tables.table import Table, WantedColumns
from basketppmx._labels import as_key, listing, suggestion
from ppmx_core import InputError

Surveyor = Callable[[str], SheetSurvey]


def read_workbook(path: Path, wanted: WantedColumns, sheet: str | int | None) -> Table:
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    with _explained(path), ExitStack() as files:
        survey_of = _surveyor(path, files)
        with path.open("rb") as file:  # A name would be trusted to tell the format.
            book = CalamineWorkbook.from_filelike(file)

        def rows_of(name: str, most: int | None = None) -> list[list[Any]]:
            source, survey = f"{path}, sheet {name!r},", survey_of(name)
            survey.check_extent(source, "name another with sheet (--sheet), " * bool(most))
            check_size(source, survey.rows - header.SEARCHED if most is None else 0)
            found = book.get_sheet_by_name(name)
            survey.merged = survey.merged or found.merged_cell_ranges or []
            return found.to_python(skip_empty_area=False, nrows=most)

        names = [one.name for one in book.sheets_metadata if one.typ == SheetTypeEnum.WorkSheet]
        usual = [name for name in names if as_key(name) == as_key(wanted.sheet or "")]
        if sheet is None:
            name = usual[0] if usual else _likeliest(path, rows_of, names, wanted)
        else:
            name = _find(path, names, sheet)
        rows, survey = rows_of(name), survey_of(name)
    table = _as_table(f"{path}, sheet {name!r}", rows, survey, wanted)
    if sheet is None and len(names) > 1:
        table.note(f"Sheet {name!r} is read{', since no other has these columns' * (not usual)}.")
    return table


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    """Damage can show as any error of the unpacking or the parsers, or as a panic of Rust's."""
    try:
        yield
    except (InputError, Warning, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        raise InputError(
            f"{path} is not a CSV file, and cannot be read as a workbook ({error}). If it is "
            "damaged, get a new copy. Otherwise unpack it or remove its password, and save it as "
            ".xlsx or CSV."
        ) from None


def _surveyor(path: Path, files: ExitStack) -> Surveyor:
    """calamine loads all sheets of an .xls or .ods file at once, and of others one at a time."""
    with path.open("rb") as file:
        zipped = file.read(2) == b"PK"
    if zipped:
        archive = files.enter_context(ZipFile(path))
        check_bytes(path, sum(member.file_size for member in archive.infolist()))
        if "content.xml" not in archive.namelist():
            binary = (main := main_part(archive)).endswith(".bin")
            parts = (xlsb_parts if binary else xlsx_parts)(archive, main)
            survey = survey_xlsb if binary else survey_xlsx
            return cache(lambda name: survey(files.enter_context(archive.open(parts[name]))))
        surveys = survey_ods(files.enter_context(archive.open("content.xml")))
    else:
        try:
            surveys = survey_xls(path)
        except AssertionError:  # xlrd is stricter than Excel or calamine about some counts.
            warn(f"{path} is not well formed. Check it for hidden rows and formula errors.")
            return cache(lambda _: SheetSurvey())
    for name, one in surveys.items():
        one.check_extent(f"{path}, sheet {name!r},")
    return surveys.__getitem__


def _as_table(
    source: str, rows: list[list[Any]], survey: SheetSurvey, wanted: WantedColumns
) -> Table:
    for row, column in survey.errors:
        with suppress(IndexError):
            rows[row][column] = ""
    if not any(map(header.filled, rows)):
        raise InputError(f"{source} is empty. Name another with sheet (--sheet).")
    scores = [header.score(row, wanted) for row in rows[: header.SEARCHED]]
    start = scores.index(max(scores))
    if not scores[start][0]:
        start = header.likeliest_header(rows[: header.SEARCHED])
    unsaved = defaultdict(list)
    for row, column in survey.unsaved:
        if row > start and column < len(rows[start]):
            unsaved[as_key(rows[start][column])].append(cell_name((row, column)))
    width = max((k + 1 for k, name in enumerate(rows[start]) if name != ""), default=1)
    for cells in rows:
        del cells[width:]  # What has no name above it is a remark, however far out it stands.
    merged = _fill_merged(rows, survey.merged, start)
    below = ((line, row) for line, row in enumerate(rows, 1) if line > start and header.filled(row))
    table = header.under_header(source, "sheet row", rows[:start], below, wanted)
    errors = [
        f"{text} in {cell_name(one)}" for one, text in survey.errors.items() if text != "#N/A"
    ]
    if errors:
        text = f"The sheet has formula errors, which count as empty cells: {listing(errors)}."
        table.note(text, aloud=True)
    hidden = np.zeros(len(rows) + 1, bool)
    for run in survey.hidden:
        hidden[run.start + 1 : run.stop + 1] = True
    if (hidden := hidden[table.lines]).any():
        table.note(
            f"{hidden.sum():,} row(s) that the sheet hides or filters out are read too: "
            f"{table.locate_all(hidden)}. To leave them out, delete them or give where (--where).",
            aloud=True,
        )
    if merged:
        table.note(f"{merged:,} merged cell(s) count in each of their rows.")
    faults = {
        key: f"{source} has formulas with no saved values, in {listing(cells, 3)}. Open it in a "
        "spreadsheet and save it again, which computes them."
        for key, cells in unsaved.items()
    }
    return replace(table, faults=faults)


def _likeliest(
    path: Path,
    rows_of: Callable[[str, int], list[list[Any]]],
    names: list[str],
    wanted: WantedColumns,
) -> str:
    """No sheet is kept, since each may fill the memory."""

    def fit(name: str) -> int:
        rows = rows_of(name, header.SEARCHED)
        return max((header.score(row, wanted)[0] for row in rows), default=-1)

    if len(names) == 1:
        return names[0]
    fits = {name: fit(name) for name in names}
    # A sheet that lacks some of the names may still be the one that is meant.
    likely = [name for name in names if fits[name] >= max(fits.values()) / 2]
    if len(likely) != 1:
        raise InputError(
            f"{path} has the sheets {listing(map(repr, names), 30)}. "
            f"Name one with sheet (--sheet){f', or call it {wanted.sheet}' * bool(wanted.sheet)}."
        )
    return likely[0]


def _find(path: Path, names: list[str], sheet: str | int) -> str:
    by_key = {str(number): name for number, name in enumerate(names, 1)}
    by_key |= {as_key(name): name for name in names}
    if as_key(sheet) not in by_key:
        raise InputError(
            f"{path} has no sheet {sheet!r}.{suggestion(sheet, names)} Give a number from 1, or "
            f"one of {listing(map(repr, names), 30)}."
        )
    return str(sheet) if sheet in names else by_key[as_key(sheet)]


def _fill_merged(rows: list[list[Any]], ranges: list[tuple[Place, Place]], start: int) -> int:
    """A cell that is merged down several rows holds its value only in the first."""
    count = 0
    for (top, left), (bottom, _) in ranges:
        if start < top < min(bottom, len(rows)) and left < len(rows[0]):
            count += 1
            for row in rows[top + 1 : bottom + 1]:
                row[left] = rows[top][left]
    return count
