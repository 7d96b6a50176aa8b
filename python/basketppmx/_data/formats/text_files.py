"""Split delimited text strictly. pandas would pad a short row, or shift a long one's columns."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path

from basketppmx._checks import warn
from basketppmx._data.formats import header
from basketppmx._data.tables.table import Table, WantedColumns
from basketppmx._output.spreadsheet import unguarded
from ppmx_core import InputError

_SEPARATORS = ",;\t| "
_LINE = re.compile(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+")
_DECIMAL_COMMA = re.compile(r"(?:^|[\t| ])\"?-?\d+,\d\d?\"?(?:[\t| \r]|$)", re.MULTILINE)
_QUOTED_COMMA = re.compile(r'"-?[\d.]+,\d+"')


def read_text(path: Path, text: str, wanted: WantedColumns) -> Table:
    """Split the text of a file into a table, finding its separator and its header."""
    if not text.strip():
        raise InputError(f"{path} is empty. Give a header, then a row for each patient.")

    def lines() -> Iterator[str]:
        return (match[0] for match in _LINE.finditer(text.rstrip("\r\n")))

    head = list(islice(lines(), header.SEARCHED_ROWS))
    separator, start = _find_header(head, wanted)
    above = [_first_row([line], separator) for line in head[:start]]
    rows = _split_rows(path, islice(lines(), start, None), separator, skipped=start)
    table = header.build_table(str(path), "line", above, _even_rows(path, rows, separator), wanted)
    if "'" in text:
        table = replace(table, cells=table.cells.map(unguarded))
    # Files with semicolons or decimal commas often come from where 1.200 means 1200.
    if separator == ";" or (separator != "," and _DECIMAL_COMMA.search(text, 0, 2**20)):
        return replace(table, usual_decimal=",")
    if separator == "," and not _QUOTED_COMMA.search(text, 0, 2**20):
        return replace(table, usual_decimal=".")
    return table


def _find_header(head: list[str], wanted: WantedColumns) -> tuple[str, int]:
    """Return the separator, and the index of the header among the first lines of a file."""
    scores = {
        (separator, start): header.score(_first_row(head[start:], separator), wanted)
        for separator in _SEPARATORS
        for start in range(len(head))
    }
    best = max(scores, key=scores.__getitem__)
    if scores[best].matches:
        return best
    # No line has a wanted name, so the commonest separator other than a space is taken.
    separator = max(_SEPARATORS.strip(" "), key="".join(head).count)
    return separator, header.first_full_row([_first_row([line], separator) for line in head])


def _first_row(lines: list[str], separator: str) -> list[str]:
    """Return the cells of the first row in these lines, or none if it cannot be split."""
    try:
        return next(csv.reader(lines, delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []


def _split_rows(
    path: Path, lines: Iterable[str], separator: str, skipped: int
) -> Iterator[tuple[int, list[str]]]:
    """Yield each row's line number and cells. `skipped` lines of the file come before these."""
    # Spaces after a closing quote would be an error, and at the end of a line one more cell.
    if separator == " ":
        padding = re.compile(r"() +(?=[\r\n]|$)")
    else:
        mark = re.escape(separator)
        padding = re.compile(rf'((?:^|{mark}) *"(?:[^"]|"")*") +(?=[{mark}\r\n]|$)')
    trimmed = (
        padding.sub(r"\1", text) if '" ' in text or separator == " " else text for text in lines
    )
    reader = csv.reader(trimmed, delimiter=separator, skipinitialspace=True, strict=True)
    line = skipped + 1
    try:
        for row in reader:
            last = skipped + reader.line_num
            if last > line and "".join(row).count(separator) >= len(row) - 1:
                warn(
                    f"Lines {line} to {last} of {path} are read as one row, because a quoted "
                    "cell spans them. If they are several patients, remove the stray quotes."
                )
            yield line, row
            line = last + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: {error}. Check its quotation marks.") from None


def _even_rows(
    path: Path, rows: Iterator[tuple[int, list[str]]], separator: str
) -> Iterator[tuple[int, list[str]]]:
    """Yield the header, and then each row at the header's width, or refuse a row that is uneven.

    Every patient's row must have one length, which differs from the header's only by empty cells.
    """
    header_line, names = next(rows)
    yield header_line, names
    width = len(names)
    named_width = max((place + 1 for place, name in enumerate(names) if name.strip()), default=0)
    length = None  # The first patient's row sets this, if it fits the header.
    length_line = header_line
    for line, row in rows:
        if header.is_blank(row):
            # A blank row may be a new patient of whom nothing is known, so a full one is kept.
            if max(len(row), 1) == width:
                yield line, [""] * width
        elif len(row) != width and row[0].startswith("#") and len(row) < width / 2 + 1:
            # A comment is put back into one cell.
            yield line, ["# " + separator.join(row)] + [""] * (width - 1)
        else:
            if length is None:
                if named_width <= len(row) <= width + 1 and header.is_blank(row[width:]):
                    length = len(row)
                    length_line = line
                else:
                    length = width
            if len(row) != length or not header.is_blank(row[width:]):
                earlier = f"line {length_line} has {length} and " if length != width else ""
                raise InputError(
                    f"{path}, line {line}, has {len(row)} cells, but {earlier}"
                    f"the header on line {header_line} has {width}. Name every column, give every "
                    f"row every column, and quote any text or number that holds {separator!r}."
                )
            if length == width:
                yield line, row
            else:
                yield line, row[:width] + [""] * (width - length)
