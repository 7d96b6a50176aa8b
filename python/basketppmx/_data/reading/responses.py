"""Read responses that are given as yes and no, as RECIST's labels, or as counts."""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from basketppmx._arrays import Flags, Floats
from basketppmx._data.formats.limits import MOST_ROWS
from basketppmx._data.reading.options import ReadOptions
from basketppmx._data.reading.outcomes import TooFewOutcomesError
from basketppmx._data.tables.codings import NO, UNCLEAR, YES, CodingHints, read_coding
from basketppmx._data.tables.numbers import read_numbers
from basketppmx._data.tables.table import Column, Table
from basketppmx._labels import listing, suggestion
from ppmx_core import InputError

_RESPONSE = {"cr", "pr", "complete response", "partial response", "responder", "response"}
_RESPONSE |= {"responded"}
_NONE = {"sd", "pd", "stable disease", "progressive disease", "non cr/non pd", "nonresponder"}
_NONE |= {"non responder", "no response"}
_UNASSESSED = {"ne", "not evaluable", "inevaluable", "unevaluable", "not assessed", "none"}
_HINTS = CodingHints("stable|progress|fail", "respon|success|remission")
_TOTAL = re.compile(r"\b(sub)?totals?\b")
_ALL = re.compile(r"^$|^(all|overall|sum|pooled|combined|both)\b")  # ALL is also a leukemia.


def read_responses(table: Table, options: ReadOptions) -> tuple[Table, Floats, Flags, list[str]]:
    """Return the table, its responses as numbers and as flags, and lines on the reading.

    The table has a row for each patient, even if it was one of counts.
    """
    column = table.column(options.response, "response")
    if options.size is not None:
        table, responded = _from_counts(table, column, options)
        line = f"Responses: {column.name!r} of {options.size!r}, as counts."
    else:
        named = options.response_values
        responded = _by_value(column, named) if named else _by_meaning(column, options)
        found = [repr(one) for key, one in column.levels().items() if responded[column.has(key)][0]]
        line = f"Response: where {column.name!r} is {listing(found)}."
        line = line if found else f"Response: {column.name!r} shows none."
    lines = [line]
    if options.better == "lower":
        lines.append("A lower rate is better.")
    return table, responded.astype(float), responded, lines


def _normalized(key: str) -> str:
    """Return a label without an abbreviation in brackets, and with spaces for hyphens."""
    return re.sub(r"(?<=.)[-_]", " ", re.sub(r" ?\((cr|pr|sd|pd|ne)\)$", "", key))


def _meaning(key: str) -> int:
    words = _normalized(key)
    if words in YES | _RESPONSE:
        return 1
    return 0 if words in NO | _NONE | _UNASSESSED else UNCLEAR


def _meaning_if_bad(key: str) -> int:
    """Return what a label means where the column marks a bad outcome.

    RECIST's responses are good, and one who was not assessed is not known to be spared.
    """
    return _meaning(key) if key in YES | NO | {"none"} else UNCLEAR


def _by_meaning(column: Column, options: ReadOptions) -> Flags:
    bad = options.better == "lower"
    levels = column.levels()
    found = read_coding(column, _meaning_if_bad if bad else _meaning, _HINTS)
    fix = (
        f"The column holds {listing(levels.values())}. Say which values are a response with "
        "response_value (--response-value); all others then count as none."
    )
    if all(key.isdecimal() for key in levels):
        fix += " If it counts responders, name the column of patients as size (--size)."
    if bad:
        fix += " With better='lower', that is the bad outcome. Name any that is unknown in missing."
    column.require(found != UNCLEAR, "leaves the coding of responses unclear", fix)
    if unassessed := [key for key in levels if _normalized(key) in _UNASSESSED and not bad]:
        rows, labels = column.has(*unassessed), listing(repr(levels[key]) for key in unassessed)
        column.table.note(
            f"In {column.name!r}, {rows.sum():,} patient(s) with {labels} count as having no "
            f"response, as is usual: {column.table.locate_all(rows)}. To leave them out, give "
            "missing (--missing).",
            as_warning=True,
        )
    return np.asarray(found == 1)


def _by_value(column: Column, named: Sequence[Hashable]) -> Flags:
    levels, keys = column.levels(), [column.key_of(value) for value in named]
    rest = [repr(label) for key, label in levels.items() if key not in keys]
    usual = UNCLEAR not in map(_meaning, [*keys, *levels])
    for key, value in zip(keys, named, strict=True):
        if key not in levels:
            text = (
                f"Column {column.name!r} has no {value!r}.{suggestion(value, [*levels.values()])} "
                f"It holds {listing(map(repr, levels.values()))}. Check response_value "
                "(--response-value)."
            )
            if len(rest) > 1 and not usual and not levels.keys() & set(keys):
                raise InputError(text)
            column.table.note(text, as_warning=True)
    if len(rest) > 1:
        column.table.note(f"In {column.name!r}, all of {listing(rest)} count as no response.")
    return column.has(*keys)


def _from_counts(table: Table, column: Column, options: ReadOptions) -> tuple[Table, Flags]:
    patients = table.column(options.size, "size")
    responders, sizes = map(_whole_numbers, (column, patients))
    column.require(responders <= sizes, f"is more than {patients.name!r}", "Check both counts.")
    if sizes.sum() > MOST_ROWS:
        raise InputError(
            f"Column {patients.name!r} adds up to {sizes.sum():,.0f} patients, and the limit is "
            f"{MOST_ROWS:,}. Check that it counts patients."
        )
    if not sizes.any():
        raise TooFewOutcomesError(
            f"Column {patients.name!r} is 0 in every row. Give each basket's patients."
        )
    _refuse_totals(table, options, sizes)
    if not sizes.all():
        table.note(f"Rows with no patients are left out: {table.locate_all(sizes == 0)}.")
    rows = np.repeat(np.arange(len(table)), sizes.astype(int))
    place = np.arange(len(rows)) - (np.cumsum(sizes) - sizes)[rows]
    return table.where(rows), place < responders[rows]


def _refuse_totals(table: Table, options: ReadOptions, sizes: Floats) -> None:
    """Refuse a row that is called a total, or that may be one and does add up others."""
    named = {"mutation": options.mutation, "tumor": options.tumor, "arm": options.arm}
    columns = [table.column(name, role) for role, name in named.items() if name is not None]

    def like(column: Column, pattern: re.Pattern[str]) -> Flags:
        return column.by_row(
            [bool(pattern.search(key or "")) for key in column.keys], pattern is _ALL
        )

    may_be_total = np.zeros(len(sizes), bool)
    for column in columns:
        may_be_total |= like(column, _ALL)
    ordinary = np.where(may_be_total, 0, sizes)
    for column in columns:
        totals = like(column, _TOTAL)
        others = [other.codes for other in columns if other is not column]
        # A total may add up the rows that share all of its other labels, one of them, or none.
        for shared in (others, *([one] for one in others), []):
            sums = pd.Series(ordinary).groupby([0 * column.codes, *shared]).transform("sum")
            totals = totals | (like(column, _ALL) & (sizes > 0) & (sizes == sums.to_numpy()))
        fix = "Remove that row, or if it is a basket of its own, rename it."
        column.require(~totals, "seems to be on a row that adds up the others", fix)


def _whole_numbers(column: Column) -> Floats:
    fix = "With size, give whole numbers of patients and of responders, and no percentages."
    values = read_numbers(column, fix)
    column.require((values >= 0) & (values == values.round()), "is not a count", fix)
    return values
