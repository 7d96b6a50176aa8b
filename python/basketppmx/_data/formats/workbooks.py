"""Read one sheet of an Excel or OpenDocument workbook."""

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
    """Read the `sheet` of that name or number, or else the one that has the wanted columns."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    with _damage_as_input_error(path), ExitStack() as files:
        survey_of = _surveyor(path, files)
        with path.open("rb") as file:  # Given a path, calamine would trust it to tell the format.
            book = CalamineWorkbook.from_filelike(file)

        def rows_of(name: str, most: int | None = None) -> list[list[Any]]:
            """Return a sheet's rows, or only the first `most` while a sheet is being chosen."""
            source = f"{path}, sheet {name!r},"
            survey = survey_of(name)
            if most is None:
                survey.check_extent(source)
                check_size(source, survey.rows - header.SEARCHED_ROWS)
            else:
                survey.check_extent(source, other_fix="name another with sheet (--sheet), ")
            worksheet = book.get_sheet_by_name(name)
            if not survey.merged:
                survey.merged = worksheet.merged_cell_ranges or []
            return worksheet.to_python(skip_empty_area=False, nrows=most)

        names = [info.name for info in book.sheets_metadata if info.typ == SheetTypeEnum.WorkSheet]
        usual = [name for name in names if as_key(name) == as_key(wanted.sheet or "")]
        if sheet is not None:
            name = _find_sheet(path, names, sheet)
        elif usual:
            name = usual[0]
        else:
            name = _likeliest_sheet(path, rows_of, names, wanted)
        rows = rows_of(name)
        survey = survey_of(name)
    table = _as_table(f"{path}, sheet {name!r}", rows, survey, wanted)
    if sheet is None and len(names) > 1:
        reason = "" if usual else ", since no other has these columns"
        table.note(f"Sheet {name!r} is read{reason}.")
    return table


@contextmanager
def _damage_as_input_error(path: Path) -> Iterator[None]:
    """Turn a failure to read a workbook into an `InputError`.

    Damage can show as any error of the unpacking or the parsers, or as a panic of Rust's.
    """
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
    """Return a function that gives the survey of a sheet, by its name.

    calamine loads all sheets of an .xls or .ods file at once, so all of theirs are checked here. It
    loads other formats one sheet at a time, and those are surveyed when they are asked for.
    """
    with path.open("rb") as file:
        zipped = file.read(2) == b"PK"
    if zipped:
        archive = files.enter_context(ZipFile(path))
        check_bytes(path, sum(member.file_size for member in archive.infolist()))
        if "content.xml" not in archive.namelist():
            main = main_part(archive)
            if main.endswith(".bin"):
                parts = xlsb_parts(archive, main)
                survey_part = survey_xlsb
            else:
                parts = xlsx_parts(archive, main)
                survey_part = survey_xlsx
            return cache(lambda name: survey_part(files.enter_context(archive.open(parts[name]))))
        surveys = survey_ods(files.enter_context(archive.open("content.xml")))
    else:
        try:
            surveys = survey_xls(path)
        except AssertionError:  # xlrd is stricter than Excel or calamine about some counts.
            warn(f"{path} is not well formed. Check it for hidden rows and formula errors.")
            return cache(lambda _: SheetSurvey())
    for name, survey in surveys.items():
        survey.check_extent(f"{path}, sheet {name!r},")
    return surveys.__getitem__


def _as_table(
    source: str, rows: list[list[Any]], survey: SheetSurvey, wanted: WantedColumns
) -> Table:
    """Make a table of a sheet's rows, and note what the survey shows of them."""
    for row, column in survey.errors:
        with suppress(IndexError):
            rows[row][column] = ""
    if not any(map(header.count_filled, rows)):
        raise InputError(f"{source} is empty. Name another with sheet (--sheet).")
    start = _find_header(rows[: header.SEARCHED_ROWS], wanted)
    column_errors = _unsaved_formula_errors(source, survey, rows[start], start)
    width = max((place + 1 for place, name in enumerate(rows[start]) if name != ""), default=1)
    for cells in rows:
        del cells[width:]  # What has no name above it is a remark, however far out it stands.
    merged = _fill_merged(rows, survey.merged, start)
    filled_rows = (
        (line, row) for line, row in enumerate(rows, 1) if line > start and header.count_filled(row)
    )
    table = header.build_table(source, "sheet row", rows[:start], filled_rows, wanted)
    _warn_of_formula_errors(table, survey)
    _warn_of_hidden_rows(table, survey, len(rows))
    if merged:
        table.note(f"{merged:,} merged cell(s) count in each of their rows.")
    return replace(table, column_errors=column_errors)


def _find_header(head: list[list[Any]], wanted: WantedColumns) -> int:
    """Return the index of the header among the first rows of a sheet."""
    scores = [header.score(row, wanted) for row in head]
    best = max(scores)
    return scores.index(best) if best.matches else header.first_full_row(head)


def _unsaved_formula_errors(
    source: str, survey: SheetSurvey, names: list[Any], header_row: int
) -> dict[str, str]:
    """Return an error message for each column that has formulas with no values, by its key."""
    unsaved = defaultdict(list)
    for row, column in survey.unsaved:
        if row > header_row and column < len(names):
            unsaved[as_key(names[column])].append(cell_name((row, column)))
    return {
        key: f"{source} has formulas with no saved values, in {listing(cells, 3)}. Open it in a "
        "spreadsheet and save it again, which computes them."
        for key, cells in unsaved.items()
    }


def _warn_of_formula_errors(table: Table, survey: SheetSurvey) -> None:
    errors = [
        f"{text} in {cell_name(place)}" for place, text in survey.errors.items() if text != "#N/A"
    ]
    if errors:
        text = f"The sheet has formula errors, which count as empty cells: {listing(errors)}."
        table.note(text, as_warning=True)


def _warn_of_hidden_rows(table: Table, survey: SheetSurvey, n_rows: int) -> None:
    by_line = np.zeros(n_rows + 1, bool)  # Lines count from 1.
    for run in survey.hidden_rows:
        by_line[run.start + 1 : run.stop + 1] = True
    hidden = by_line[table.lines]
    if hidden.any():
        table.note(
            f"{hidden.sum():,} row(s) that the sheet hides or filters out are read too: "
            f"{table.locate_all(hidden)}. To leave them out, delete them or give where (--where).",
            as_warning=True,
        )


def _likeliest_sheet(
    path: Path,
    rows_of: Callable[[str, int], list[list[Any]]],
    names: list[str],
    wanted: WantedColumns,
) -> str:
    """Return the name of the one sheet that has the wanted columns, or ask the user to name it.

    No sheet's rows are kept, since each may fill the memory.
    """

    def best_match(name: str) -> int:
        rows = rows_of(name, header.SEARCHED_ROWS)
        return max((header.score(row, wanted).matches for row in rows), default=-1)

    if len(names) == 1:
        return names[0]
    matches = {name: best_match(name) for name in names}
    # A sheet that lacks some of the names may still be the one that is meant.
    likely = [name for name in names if matches[name] >= max(matches.values()) / 2]
    if len(likely) != 1:
        other_fix = f", or call it {wanted.sheet}" if wanted.sheet else ""
        raise InputError(
            f"{path} has the sheets {listing(map(repr, names), 30)}. "
            f"Name one with sheet (--sheet){other_fix}."
        )
    return likely[0]


def _find_sheet(path: Path, names: list[str], sheet: str | int) -> str:
    """Return the name of the sheet that the user gave by its name, or by its number from 1."""
    by_key = {str(number): name for number, name in enumerate(names, 1)}
    by_key |= {as_key(name): name for name in names}
    if as_key(sheet) not in by_key:
        raise InputError(
            f"{path} has no sheet {sheet!r}.{suggestion(sheet, names)} Give a number from 1, or "
            f"one of {listing(map(repr, names), 30)}."
        )
    return str(sheet) if sheet in names else by_key[as_key(sheet)]


def _fill_merged(rows: list[list[Any]], ranges: list[tuple[Place, Place]], start: int) -> int:
    """Copy each merged cell's value down its rows, and return the number of such cells.

    A cell that is merged down several rows holds its value only in the first. Only cells below the
    header, which is row `start`, are filled.
    """
    count = 0
    for (top, left), (bottom, _) in ranges:
        if start < top < min(bottom, len(rows)) and left < len(rows[0]):
            count += 1
            for row in rows[top + 1 : bottom + 1]:
                row[left] = rows[top][left]
    return count
