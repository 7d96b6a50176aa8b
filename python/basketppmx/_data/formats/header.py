"""From rows of cells, as a text file or a sheet has them, to a table under its header."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from basketppmx._data.formats.limits import check_size
from basketppmx._data.tables.table import Table, WantedColumns
from basketppmx._labels import as_key, listing
from ppmx_core import InputError

Row = Sequence[Any]

SEARCHED = 200  # The header is among this many rows.
_NUMBER = re.compile(r"[+-]?\d[\d.,/:-]*")


def filled(row: Row) -> int:
    return sum(1 for cell in row if not isinstance(cell, str) or cell.strip())


def is_blank(row: Row) -> bool:
    return not row or (not str(row[0]).strip() and not filled(row))


def is_comment(row: Row) -> bool:
    return bool(row) and str(row[0]).lstrip().startswith("#")


def names_in(row: Row, wanted: WantedColumns) -> list[str]:
    names = [str(cell).strip() for cell in row]
    if is_comment(row) and as_key(names[0]) not in wanted.keys:  # As numpy.savetxt writes them.
        names[0] = names[0].lstrip("# ")
    return names


def score(row: Row, wanted: WantedColumns) -> tuple[int, bool]:
    """The header is the first row with the most wanted names, and no comment if it can be."""
    cells = [*row[:1], *filter(None, row[1:])]  # A sheet's rows can be very long, and empty.
    keys = set(map(as_key, names_in(cells, wanted)))
    found = len(keys & wanted.named) * len(wanted.keys) + len(keys & wanted.keys)
    return found, bool(found) and not is_comment(row)


def likeliest_header(rows: Sequence[Row]) -> int:
    """Where no wanted name is found: the first full row, whose names an error can then list."""
    counts = [0 if is_comment(row) else filled(row) for row in rows]
    usual = Counter(count for count in counts if count).most_common(1)
    return next((k for k, count in enumerate(counts) if usual and count >= usual[0][0]), 0)


def under_header(
    source: str,
    word: str,
    above: Sequence[Row],
    rows: Iterable[tuple[int, Row]],
    wanted: WantedColumns,
) -> Table:
    """`rows` are the header and those below it, each with its line, and all of one length."""
    rows = iter(rows)
    start, header = next(rows)
    names = names_in(header, wanted)
    places, cells, lines, blank, skipped = wanted.places(names), [], [], [], []
    first, marked, others, hashes = None, [], wanted.others(names), []
    for line, row in rows:
        if row == header or _is_remark(row):
            skipped.append(line)
            continue
        named = places and str(row[places[0]]).strip().casefold() in wanted.keys  # A quick look.
        if named and _is_header(row, wanted):
            raise _two_headers(source, word, start, line)
        if first is None and not is_blank(row):
            first = row
        if str(row[0]).startswith("# "):
            marked.append(line)
        cells.append([row[place] for place in places])
        hashes.append(hash(tuple(map(row.__getitem__, others))))
        lines.append(line)
        blank.append(is_blank(row))
        if not len(cells) % 10_000:
            check_size(source, len(cells), len(places))
    check_size(source, len(cells), len(places))
    frame = pd.DataFrame(cells, range(len(cells)), [names[k] for k in places], dtype=object)
    numbers = np.arange(1, len(cells) + 1)
    table = Table(frame, names, numbers, np.array(lines, int), word, np.array(blank, bool))
    table = replace(table, unread=partial(pd.DataFrame, np.array(hashes, np.int64)))

    for line, (row, below) in enumerate(pairwise([*above, header]), 1):
        if _is_header(row, wanted) and any(map(_is_number, below)) and not is_comment(below):
            raise _two_headers(source, word, line, start)
        if first and _is_like(row, first, places):
            raise InputError(
                f"{source}, {word} {line}, looks like a patient, but lies above the header on "
                f"{word} {start}. Move the header to the top, or start that {word} with #."
            )
    if titles := sum(not is_blank(row) for row in above):
        table.note(f"The header is on {word} {start}, below {titles} {word}(s) that are not read.")
    if marked:
        text = f"Despite their #, full rows are read as patients: {word} {listing(marked)}."
        table.note(text, aloud=True)
    if skipped:
        table.note(f"Comments or repeats of the header are not read: {word} {listing(skipped)}.")
    return table


def _is_remark(row: Row) -> bool:
    """Unlike the ID #12."""
    return (
        is_comment(row) and filled(row) == 1 < len(row) and not str(row[0]).strip("# ").isdecimal()
    )


def _is_header(row: Row, wanted: WantedColumns) -> bool:
    found = len(wanted.named.intersection(map(as_key, row)))
    return (
        found > max(len(wanted.named) / 2, 1)
        and not any(map(_is_number, row))
        and not is_comment(row)
    )


def _is_like(row: Row, patient: Row, places: list[int]) -> bool:
    """Whether it is as wide, and has numbers in the same used columns, where it has anything."""
    if len(row) != len(patient) or is_comment(row):
        return False
    both = [(row[k], patient[k]) for k in places if str(row[k]).strip() and str(patient[k]).strip()]
    numeric = [_is_number(own) for own, its in both if _is_number(its)]
    return len(both) > 1 and sum(numeric) > len(numeric) / 2


def _is_number(cell: object) -> bool:
    return bool(_NUMBER.fullmatch(str(cell).strip()))


def _two_headers(source: str, word: str, first: int, second: int) -> InputError:
    return InputError(
        f"{source} has two different headers, on {word}s {first} and {second}. Give all patients "
        "the same columns, under one header."
    )
