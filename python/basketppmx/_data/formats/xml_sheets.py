"""Survey the sheets of .xlsx and .ods files, in one pass over their XML."""

from __future__ import annotations

import posixpath
from functools import lru_cache
from typing import IO
from xml.etree import ElementTree
from xml.parsers import expat
from zipfile import ZipFile

from basketppmx._data.formats.survey import Place, SheetSurvey

Attributes = dict[str, str]


def main_part(archive: ZipFile) -> str:
    """Return the member of an Excel archive that lists its sheets.

    That is nearly always xl/workbook.xml, or xl/workbook.bin.
    """
    members = _members(archive)
    for path in ("xl/workbook.xml", "xl/workbook.bin"):
        if path in members:
            return members[path]
    if "_rels/.rels" in members:
        for part in related_parts(archive, "").values():
            if not part.lower().startswith("docprops"):
                return part
    raise ValueError("it holds no sheets")


def _members(archive: ZipFile) -> dict[str, str]:
    """Return an archive's members by normalized path, since links vary in case and slashes."""
    return {name.replace("\\", "/").lower(): name for name in archive.namelist()}


def related_parts(archive: ZipFile, part: str) -> dict[str, str]:
    """Return the members that a part of an archive refers to, by its ID for each."""
    members = _members(archive)
    folder, name = posixpath.split(part.replace("\\", "/"))
    links = archive.read(members[posixpath.join(folder, "_rels", f"{name}.rels").lower()])
    parts: dict[str, str] = {}
    for link in ElementTree.fromstring(links):
        target = link.get("Target", "")
        for candidate in (posixpath.join(folder, target), target):
            path = posixpath.normpath(candidate).lstrip("/").lower()
            if path in members:
                parts.setdefault(link.get("Id", ""), members[path])
    return parts


def xlsx_parts(archive: ZipFile, main: str) -> dict[str, str]:
    """Return the member of an .xlsx archive that holds each sheet, by the sheet's name."""
    parts = related_parts(archive, main)
    return {
        sheet.get("name", ""): parts[link]
        for sheet in ElementTree.fromstring(archive.read(main)).iterfind(".//{*}sheet")
        for key, link in sheet.items()
        if key.endswith("}id") and link in parts
    }


def survey_xlsx(part: IO[bytes]) -> SheetSurvey:
    """Return the survey of one sheet of an .xlsx file."""
    return _XlsxParser(part).survey


def survey_ods(part: IO[bytes]) -> dict[str, SheetSurvey]:
    """Return the survey of each sheet in the content.xml of an .ods file, by the sheet's name."""
    return _OdsParser(part).surveys


class _XlsxParser:
    """This parser fills in a survey from the XML of one sheet of an .xlsx file.

    A row or a cell that does not give its place follows the one before. A formula counts as unsaved
    until its value turns up.
    """

    def __init__(self, part: IO[bytes]) -> None:
        self.survey = SheetSurvey()
        self._row = self._column = -1
        self._cell_type = ""
        self._awaits_value = False  # Text is only looked at for a formula or an error.
        self._parser = expat.ParserCreate()
        self._parser.buffer_text = True
        self._parser.StartElementHandler = self._on_element
        self._parser.ParseFile(part)

    def _on_element(self, tag: str, attributes: Attributes) -> None:
        """Take in a cell (c), its value (v), its inline text (is), its formula (f), or a row."""
        tag = tag.rpartition(":")[2]
        survey = self.survey
        if self._awaits_value and tag != "v":
            self._parser.CharacterDataHandler = None
            self._awaits_value = False
        if tag == "c":
            self._cell_type = attributes.get("t", "")
            self._column += 1
            if "r" in attributes:
                self._row, self._column = _cell_place(attributes["r"])
        elif tag in ("v", "is"):
            survey.count_values(self._row, self._column)
            if tag == "is" or self._cell_type == "str":  # A formula's value may be empty text.
                self._mark_saved()
            elif self._awaits_value or self._cell_type == "e":
                self._parser.CharacterDataHandler = self._on_value
                self._awaits_value = True
        elif tag == "f" and self._column >= 0:
            survey.unsaved.append((self._row, self._column))
            self._awaits_value = True
        elif tag == "row":
            self._row = int(attributes["r"]) - 1 if "r" in attributes else self._row + 1
            self._column = -1
            if attributes.get("hidden") in ("1", "true"):
                survey.hidden_rows.append(range(self._row, self._row + 1))
        elif tag == "extLst":  # The list of extensions has formulas too, which are of no cell.
            self._column = -1
        elif tag == "mergeCell":
            first, _, last = attributes["ref"].partition(":")
            survey.merged.append((_cell_place(first), _cell_place(last or first)))

    def _on_value(self, text: str) -> None:
        """Take in the text of a formula's value, or of an error."""
        if text.strip():
            self._mark_saved()
            if self._cell_type == "e":
                self.survey.errors[self._row, self._column] = text.strip()

    def _mark_saved(self) -> None:
        """Take the current cell off the list of unsaved formulas, if it is there."""
        unsaved = self.survey.unsaved
        if unsaved and unsaved[-1] == (self._row, self._column):
            unsaved.pop()


def _cell_place(name: str) -> Place:
    """Return the row and the column, from 0, of a cell with a name such as B7."""
    letters = name.rstrip("0123456789")
    return int(name[len(letters) :]) - 1, _column_number(letters)


@lru_cache(2**14)
def _column_number(letters: str) -> int:
    """Return the number, from 0, of the column that has these letters."""
    codes = letters.replace("$", "").upper().encode()
    if not codes.isalpha() or len(codes) > 4:
        raise ValueError(f"{letters[:20]!r} is no column")
    number = 0
    for code in codes:
        number = 26 * number + code - ord("A") + 1
    return number - 1


class _OdsParser:
    """This parser fills in a survey for each sheet from the XML of an .ods file.

    One element may stand for a run of like rows or cells, so the current place is two ranges.
    """

    def __init__(self, part: IO[bytes]) -> None:
        self.surveys: dict[str, SheetSurvey] = {}
        self._survey = SheetSurvey()
        self._rows = self._columns = range(0)
        self._error_cell: Place | None = None  # The next text is this cell's formula error.
        self._untyped_formula = False
        parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler = self._on_element
        parser.CharacterDataHandler = self._on_text
        parser.ParseFile(part)

    def _on_element(self, tag: str, attributes: Attributes) -> None:
        """Take in a sheet, a run of rows, a run of cells, or a paragraph in a cell."""
        if tag == "table:table":
            self._survey = SheetSurvey()
            self._rows = range(0)
            self.surveys[attributes.get("table:name", "")] = self._survey
        elif tag == "table:table-row":
            self._rows = _next_run(self._rows, attributes.get("table:number-rows-repeated"))
            self._columns = range(0)
            if attributes.get("table:visibility", "visible") != "visible":
                self._survey.hidden_rows.append(self._rows)
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            repeats = attributes.get("table:number-columns-repeated")
            self._columns = _next_run(self._columns, repeats)
            self._on_cells(attributes, self._rows, self._columns)
        elif tag == "text:p" and self._untyped_formula:
            self._survey.unsaved.pop()
            self._untyped_formula = False

    def _on_cells(self, attributes: Attributes, rows: range, columns: range) -> None:
        """Take in a block of like cells."""
        survey = self._survey
        first = (rows[0], columns[0])
        self._error_cell = first if attributes.get("calcext:value-type") == "error" else None
        has_type = "office:value-type" in attributes
        has_formula = "table:formula" in attributes
        if has_type or has_formula:
            survey.count_values(rows[-1], columns[-1], len(rows) * len(columns))
        # An unsaved formula has no type. Nor has one whose value is empty text, but that one is
        # followed by a paragraph.
        self._untyped_formula = has_formula and not has_type
        if self._untyped_formula:
            survey.unsaved.append(first)
        span = int(attributes.get("table:number-rows-spanned", 1))
        if span > 1:
            top = rows[0]
            for column in columns[: 2**14]:
                survey.merged.append(((top, column), (top + span - 1, column)))

    def _on_text(self, text: str) -> None:
        if self._error_cell and text.strip():
            self._survey.errors[self._error_cell] = text.strip()
            self._error_cell = None


def _next_run(before: range, count: str | None) -> range:
    """Return the run of `count` rows or columns, and at least one, that follows another."""
    return range(before.stop, before.stop + max(int(count or 1), 1))
