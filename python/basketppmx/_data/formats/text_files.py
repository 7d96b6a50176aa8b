"""Delimited text, split strictly: pandas would pad a short row, or shift a long one's columns."""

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
    if not text.strip():
        raise InputError(f"{path} is empty. Give a header, then a row for each patient.")

    def lines() -> Iterator[str]:
        return (found[0] for found in _LINE.finditer(text.rstrip("\r\n")))

    head = list(islice(lines(), header.SEARCHED))
    separator, start = _find_header(head, wanted)
    above = [_first_row([line], separator) for line in head[:start]]
    rows = _even(path, _rows(path, islice(lines(), start, None), separator, start), separator)
    table = header.under_header(str(path), "line", above, rows, wanted)
    if "'" in text:
        table = replace(table, cells=table.cells.map(unguarded))
    # Such files often come from where 1.200 means 1200.
    if separator == ";" or (separator != "," and _DECIMAL_COMMA.search(text, 0, 2**20)):
        return replace(table, usual_decimal=",")
    if separator == "," and not _QUOTED_COMMA.search(text, 0, 2**20):
        return replace(table, usual_decimal=".")
    return table


def _find_header(head: list[str], wanted: WantedColumns) -> tuple[str, int]:
    scores = {
        (separator, start): header.score(_first_row(head[start:], separator), wanted)
        for separator in _SEPARATORS
        for start in range(len(head))
    }
    best = max(scores, key=scores.__getitem__)
    if scores[best][0]:
        return best
    separator = max(_SEPARATORS.strip(" "), key="".join(head).count)
    return separator, header.likeliest_header([_first_row([line], separator) for line in head])


def _first_row(lines: list[str], separator: str) -> list[str]:
    try:
        return next(csv.reader(lines, delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []


def _rows(
    path: Path, lines: Iterable[str], separator: str, skipped: int
) -> Iterator[tuple[int, list[str]]]:
    # Spaces after a closing quote would be an error, and at the end of a line one more cell.
    mark = re.escape(separator)
    quoted = rf'((?:^|{mark}) *"(?:[^"]|"")*") +(?=[{mark}\r\n]|$)'
    padding = re.compile(r"() +(?=[\r\n]|$)" if separator == " " else quoted)
    tidy = (padding.sub(r"\1", one) if '" ' in one or separator == " " else one for one in lines)
    reader = csv.reader(tidy, delimiter=separator, skipinitialspace=True, strict=True)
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


def _even(
    path: Path, rows: Iterator[tuple[int, list[str]]], separator: str
) -> Iterator[tuple[int, list[str]]]:
    """Every patient's row has one length, which differs from the header's only by empty cells."""
    start, names = next(rows)
    yield start, names
    width, length = len(names), None
    named = max((place + 1 for place, name in enumerate(names) if name.strip()), default=0)
    for line, row in rows:
        if header.is_blank(row):
            # It may be a new patient of whom nothing is known, so it is kept.
            if max(len(row), 1) == width:
                yield line, [""] * width
        elif len(row) != width and row[0].startswith("#") and len(row) < width / 2 + 1:
            yield line, ["# " + separator.join(row), *[""] * (width - 1)]
        else:
            if length is None:
                fits = named <= len(row) <= width + 1 and header.is_blank(row[width:])
                length, first = (len(row), line) if fits else (width, start)
            if len(row) != length or not header.is_blank(row[width:]):
                raise InputError(
                    f"{path}, line {line}, has {len(row)} cells, but "
                    + (f"line {first} has {length} and " if length != width else "")
                    + f"the header on line {start} has {width}. Name every column, give every "
                    f"row every column, and quote any text or number that holds {separator!r}."
                )
            yield line, row if length == width else [*row, *[""] * width][:width]
