"""Surveys of the sheets in .xlsx and .ods files, in one pass over their XML."""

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
    """Of an Excel file. It is nearly always xl/workbook.xml, or xl/workbook.bin."""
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
    """By the paths that refer to them, whose letter case and slashes may differ."""
    return {one.replace("\\", "/").lower(): one for one in archive.namelist()}


def related_parts(archive: ZipFile, part: str) -> dict[str, str]:
    """The members that a part refers to, by its ID for each."""
    members, (folder, name) = _members(archive), posixpath.split(part.replace("\\", "/"))
    links = archive.read(members[posixpath.join(folder, "_rels", f"{name}.rels").lower()])
    parts: dict[str, str] = {}
    for link in ElementTree.fromstring(links):
        target = link.get("Target", "")
        for path in (posixpath.join(folder, target), target):
            if (path := posixpath.normpath(path).lstrip("/").lower()) in members:
                parts.setdefault(link.get("Id", ""), members[path])
    return parts


def xlsx_parts(archive: ZipFile, main: str) -> dict[str, str]:
    """The member that holds each sheet."""
    parts = related_parts(archive, main)
    return {
        sheet.get("name", ""): parts[link]
        for sheet in ElementTree.fromstring(archive.read(main)).iterfind(".//{*}sheet")
        for key, link in sheet.items()
        if key.endswith("}id") and link in parts
    }


def survey_xlsx(part: IO[bytes]) -> SheetSurvey:
    return _ExcelSheet(part).survey


def survey_ods(part: IO[bytes]) -> dict[str, SheetSurvey]:
    return _OpenDocument(part).surveys


class _ExcelSheet:
    """A row or a cell that does not give its place follows the one before."""

    def __init__(self, part: IO[bytes]) -> None:
        self.survey, self._row, self._column = SheetSurvey(), -1, -1
        self._type, self._pending = "", False
        self._parser = expat.ParserCreate()
        self._parser.buffer_text = True
        self._parser.StartElementHandler = self._start
        self._parser.ParseFile(part)

    def _start(self, tag: str, attributes: Attributes) -> None:
        tag, survey = tag.rpartition(":")[2], self.survey
        if self._pending and tag != "v":
            self._parser.CharacterDataHandler, self._pending = None, False
        if tag == "c":
            self._type, self._column = attributes.get("t", ""), self._column + 1
            if "r" in attributes:
                self._row, self._column = _place(attributes["r"])
        elif tag in ("v", "is"):
            survey.fill(self._row, self._column)
            if tag == "is" or self._type == "str":  # A formula's value may be empty text.
                self._has_value()
            elif self._pending or self._type == "e":
                self._parser.CharacterDataHandler, self._pending = self._value, True
        elif tag == "f" and self._column >= 0:
            survey.unsaved.append((self._row, self._column))
            self._pending = True
        elif tag == "row":
            self._row, self._column = int(attributes.get("r", self._row + 2)) - 1, -1
            if attributes.get("hidden") in ("1", "true"):
                survey.hidden.append(range(self._row, self._row + 1))
        elif tag == "extLst":  # It has formulas too, which are of no cell.
            self._column = -1
        elif tag == "mergeCell":
            first, _, last = attributes["ref"].partition(":")
            survey.merged.append((_place(first), _place(last or first)))

    def _value(self, text: str) -> None:
        if text.strip():
            self._has_value()
            if self._type == "e":
                self.survey.errors[self._row, self._column] = text.strip()

    def _has_value(self) -> None:
        if self.survey.unsaved[-1:] == [(self._row, self._column)]:
            self.survey.unsaved.pop()


def _place(name: str) -> Place:
    letters = name.rstrip("0123456789")
    return int(name[len(letters) :]) - 1, _column_number(letters)


@lru_cache(2**14)
def _column_number(letters: str) -> int:
    digits = letters.replace("$", "").upper().encode()[::-1]
    if not digits.isalpha() or len(digits) > 4:
        raise ValueError(f"{letters[:20]!r} is no column")
    return int(sum((digit - 64) * 26**k for k, digit in enumerate(digits)) - 1)


class _OpenDocument:
    """One element may stand for a run of like rows or cells."""

    def __init__(self, part: IO[bytes]) -> None:
        self.surveys, self._survey = dict[str, SheetSurvey](), SheetSurvey()
        self._rows, self._columns = range(0), range(0)
        self._error: Place | None = None
        self._untyped = False
        parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler, parser.CharacterDataHandler = self._start, self._text
        parser.ParseFile(part)

    def _start(self, tag: str, attributes: Attributes) -> None:
        if tag == "table:table":
            self._survey, self._rows = SheetSurvey(), range(0)
            self.surveys[attributes.get("table:name", "")] = self._survey
        elif tag == "table:table-row":
            self._rows = _after(self._rows, attributes.get("table:number-rows-repeated"))
            self._columns = range(0)
            if attributes.get("table:visibility", "visible") != "visible":
                self._survey.hidden.append(self._rows)
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            self._columns = _after(self._columns, attributes.get("table:number-columns-repeated"))
            self._cell(attributes, self._rows, self._columns)
        elif tag == "text:p" and self._untyped:
            self._survey.unsaved.pop()
            self._untyped = False

    def _cell(self, attributes: Attributes, rows: range, columns: range) -> None:
        first, survey = (rows[0], columns[0]), self._survey
        self._error = first if attributes.get("calcext:value-type") == "error" else None
        if "office:value-type" in attributes or "table:formula" in attributes:
            survey.fill(rows[-1], columns[-1], len(rows) * len(columns))
        # A formula whose value is empty text has no type either, but has a paragraph.
        self._untyped = "table:formula" in attributes and "office:value-type" not in attributes
        if self._untyped:
            survey.unsaved.append(first)
        if (span := int(attributes.get("table:number-rows-spanned", 1))) > 1:
            survey.merged += [((rows[0], k), (rows[0] + span - 1, k)) for k in columns[: 2**14]]

    def _text(self, text: str) -> None:
        if self._error and text.strip():
            self._survey.errors[self._error], self._error = text.strip(), None


def _after(before: range, count: str | None) -> range:
    return range(before.stop, before.stop + max(int(count or 1), 1))
