"""From rows of cells, as a text file or a sheet has them, to a table under its header."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from basketppmx._data.limits import check_size
from basketppmx._data.table import Table, Wanted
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


def names_in(row: Row, wanted: Wanted) -> list[str]:
    names = [str(cell).strip() for cell in row]
    if is_comment(row) and as_key(names[0]) not in wanted.keys:  # As numpy.savetxt writes them.
        names[0] = names[0].lstrip("# ")
    return names


def score(row: Row, wanted: Wanted) -> tuple[int, bool]:
    """The header is the first row with the most wanted names, and no comment if it can be."""
    keys = set(map(as_key, names_in(row, wanted)))
    found = len(keys & wanted.named) * len(wanted.keys) + len(keys & wanted.keys)
    return found, bool(found) and not is_comment(row)


def likeliest_header(rows: Sequence[Row]) -> int:
    """Where no wanted name is found: the first full row, whose names an error can then list."""
    counts = [0 if is_comment(row) else filled(row) for row in rows]
    usual = Counter(count for count in counts if count).most_common(1)
    return next((k for k, count in enumerate(counts) if usual and count >= usual[0][0]), 0)


def under_header(
    source: str, word: str, above: Sequence[Row], rows: Iterable[tuple[int, Row]], wanted: Wanted
) -> Table:
    """`rows` are the header and those below it, each with its line, and all of one length."""
    rows = iter(rows)
    start, header = next(rows)
    names = names_in(header, wanted)
    places, cells, lines, blank, skipped = wanted.places(names), [], [], [], []
    for line, row in rows:
        if row == header or _is_remark(row):
            skipped.append(line)
            continue
        cells.append([row[place] for place in places])
        lines.append(line)
        blank.append(is_blank(row))
        if not len(cells) % 10_000:
            check_size(source, len(cells), len(places))
    check_size(source, len(cells), len(places))
    frame = pd.DataFrame(cells, range(len(cells)), [names[k] for k in places], dtype=object)
    numbers = np.arange(1, len(cells) + 1)
    table = Table(frame, names, numbers, np.array(lines, int), word, np.array(blank, bool))

    for line, row in enumerate(above, 1):
        if _is_patient(row, len(names), places):
            raise InputError(
                f"{source}, {word} {line}, looks like a patient, but lies above the header on "
                f"{word} {start}. Move the header to the top, or start that {word} with #."
            )
    if titles := sum(not is_blank(row) for row in above):
        table.note(f"The header is on {word} {start}, below {titles} {word}(s) that are not read.")
    if skipped:
        table.note(f"Comments or repeats of the header are not read: {word} {listing(skipped)}.")
    return table


def _is_remark(row: Row) -> bool:
    """Unlike the ID #12."""
    return is_comment(row) and filled(row) == 1 < len(row) and not str(row[0]).strip("# ").isdecimal()


def _is_patient(row: Row, width: int, places: list[int]) -> bool:
    used = [row[place] for place in places if place < len(row)]
    full = filled(row) > width / 2 or filled(used) > max(len(places) / 2, 1)
    numeric = any(_NUMBER.fullmatch(str(cell).strip()) for cell in used)
    return len(row) == width and full and numeric and not is_comment(row)
