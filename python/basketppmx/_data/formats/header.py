"""Find the header among the rows of a text file or a sheet, and make the rest a table."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from basketppmx._data.formats.limits import check_size
from basketppmx._data.tables.table import Table, WantedColumns
from basketppmx._labels import as_key, listing
from ppmx_core import InputError

RawRow = Sequence[Any]

SEARCHED_ROWS = 200  # The header is among this many rows.
_NUMBER = re.compile(r"[+-]?\d[\d.,/:-]*")


class HeaderScore(NamedTuple):
    """A score ranks the rows that may be the header, which is the first with the highest one."""

    matches: int  # A name that must be there outweighs all those that only may be.
    uncommented: bool  # Whether the row has a wanted name and is no comment. This breaks ties.


def count_filled(row: RawRow) -> int:
    """Return how many cells hold something other than spaces."""
    return sum(1 for cell in row if not isinstance(cell, str) or cell.strip())


def is_blank(row: RawRow) -> bool:
    """Return whether every cell is empty. For speed, the first cell is tried by itself first."""
    return not row or (not str(row[0]).strip() and not count_filled(row))


def score(row: RawRow, wanted: WantedColumns) -> HeaderScore:
    """Score a row as the header, by the wanted names that it holds."""
    cells = [*row[:1], *filter(None, row[1:])]  # A sheet's rows can be very long, and empty.
    keys = set(map(as_key, _column_names(cells, wanted)))
    matches = len(keys & wanted.named) * len(wanted.keys) + len(keys & wanted.keys)
    return HeaderScore(matches, matches > 0 and not _is_comment(row))


def first_full_row(rows: Sequence[RawRow]) -> int:
    """Return the index of the first row that has at least the usual number of filled cells.

    That row stands for the header when none has a wanted name, so that an error can list its names.
    """
    counts = [0 if _is_comment(row) else count_filled(row) for row in rows]
    frequencies = Counter(count for count in counts if count)
    if not frequencies:
        return 0
    usual, _ = frequencies.most_common(1)[0]
    return min(index for index, count in enumerate(counts) if count >= usual)


def build_table(
    source: str,
    line_word: str,
    above: Sequence[RawRow],
    rows: Iterable[tuple[int, RawRow]],
    wanted: WantedColumns,
) -> Table:
    """Make a table of the wanted columns under a header, and note the rows that are not read.

    `rows` are the header and those below it, each with its line, and all of one length. `above` are
    the rows before the header. Messages call the file `source`, and a line `line_word`.
    """
    rows = iter(rows)
    header_line, header = next(rows)
    names = _column_names(header, wanted)
    places = wanted.places(names)
    others = wanted.others(names)

    cells, other_hashes, lines, blank = [], [], [], []  # Each has an entry for every row read.
    skipped_lines, commented_lines = [], []
    first_patient = None
    for line, row in rows:
        if row == header or _is_remark(row):
            skipped_lines.append(line)
            continue
        # One cell rules out nearly every row as a header, at far less cost than the full test.
        may_be_header = places and str(row[places[0]]).strip().casefold() in wanted.keys
        if may_be_header and _is_header(row, wanted):
            raise _two_headers_error(source, line_word, header_line, line)
        if first_patient is None and not is_blank(row):
            first_patient = row
        if str(row[0]).startswith("# "):
            commented_lines.append(line)
        cells.append([row[place] for place in places])
        other_hashes.append(hash(tuple(map(row.__getitem__, others))))
        lines.append(line)
        blank.append(is_blank(row))
        if len(cells) % 10_000 == 0:
            check_size(source, len(cells), len(places))
    check_size(source, len(cells), len(places))
    columns = [names[place] for place in places]
    table = Table(
        cells=pd.DataFrame(cells, index=range(len(cells)), columns=columns, dtype=object),
        names=names,
        rows=np.arange(1, len(cells) + 1),
        lines=np.array(lines, int),
        line_word=line_word,
        blank=np.array(blank, bool),
        read_others=partial(pd.DataFrame, np.array(other_hashes, np.int64)),
    )

    # The rows above the header must hold neither another table nor a patient.
    for line, (row, below) in enumerate(pairwise([*above, header]), 1):
        if _is_header(row, wanted) and any(map(_is_number, below)) and not _is_comment(below):
            raise _two_headers_error(source, line_word, line, header_line)
        if first_patient and _resembles_patient(row, first_patient, places):
            raise InputError(
                f"{source}, {line_word} {line}, looks like a patient, but lies above the header on "
                f"{line_word} {header_line}. Move the header to the top, or start that "
                f"{line_word} with #."
            )
    if titles := sum(not is_blank(row) for row in above):
        table.note(
            f"The header is on {line_word} {header_line}, below {titles} {line_word}(s) that are "
            "not read."
        )
    if commented_lines:
        where = f"{line_word} {listing(commented_lines)}"
        table.note(f"Despite their #, full rows are read as patients: {where}.", as_warning=True)
    if skipped_lines:
        where = f"{line_word} {listing(skipped_lines)}"
        table.note(f"Comments or repeats of the header are not read: {where}.")
    return table


def _column_names(row: RawRow, wanted: WantedColumns) -> list[str]:
    """Return a header's names, without the # that numpy.savetxt writes before the first."""
    names = [str(cell).strip() for cell in row]
    if _is_comment(row) and as_key(names[0]) not in wanted.keys:
        names[0] = names[0].lstrip("# ")
    return names


def _is_comment(row: RawRow) -> bool:
    return bool(row) and str(row[0]).lstrip().startswith("#")


def _is_remark(row: RawRow) -> bool:
    """Return whether a row of several cells holds only a comment, and not an ID such as #12."""
    return (
        _is_comment(row)
        and count_filled(row) == 1
        and len(row) > 1
        and not str(row[0]).strip("# ").isdecimal()
    )


def _is_header(row: RawRow, wanted: WantedColumns) -> bool:
    """Return whether a row has most of the named columns, no number, and is no comment."""
    matches = len(wanted.named.intersection(map(as_key, row)))
    return (
        matches > max(len(wanted.named) / 2, 1)
        and not any(map(_is_number, row))
        and not _is_comment(row)
    )


def _resembles_patient(row: RawRow, patient: RawRow, places: list[int]) -> bool:
    """Return whether a row is as wide as a patient's, and mostly has numbers where that one does.

    Only the used columns count, at `places`, and of those only the ones that both rows fill.
    """
    if len(row) != len(patient) or _is_comment(row):
        return False
    shared = [place for place in places if str(row[place]).strip() and str(patient[place]).strip()]
    numeric = [_is_number(row[place]) for place in shared if _is_number(patient[place])]
    return len(shared) > 1 and sum(numeric) > len(numeric) / 2


def _is_number(cell: object) -> bool:
    """Return whether a cell is written as a number, or as a date or time in digits."""
    return bool(_NUMBER.fullmatch(str(cell).strip()))


def _two_headers_error(source: str, line_word: str, first: int, second: int) -> InputError:
    return InputError(
        f"{source} has two different headers, on {line_word}s {first} and {second}. Give all "
        "patients the same columns, under one header."
    )
