"""Cells that can be read, but may not say what their author meant. Each is pointed out."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from datetime import date

import numpy as np

from basketppmx._arrays import Floats
from basketppmx._data.tables.table import Column
from basketppmx._labels import listing

_DASH = r"[-.\u2010-\u2015\u2212]"
_TRIFLES = re.compile(
    rf"[ _]|[.,;:]+$|(?<=[^\W\d]){_DASH}(?=\w)|(?<=\w){_DASH}(?=[^\W\d])|(?<=[^\d.,])0+(?=\d)"
)
_MONTH = (
    "(jan|feb|m[a\xe4]r|mrz|apr|ma[yi]|ju[nl]|aug|se[pt]|sept|o[ckt]t|nov|d[ei\xe9][cz]"
    r"|march|september|october|december|\u0441\u0435\u043d|\u043c\u0430\u0440|\u043e\u043a\u0442)\.?"
)
_DATE = re.compile(
    rf"\d\d?[-./ ]*{_MONTH}([-./ ]*\d+)?|{_MONTH}[-./ ]+\d+(,? \d+)?"
    r"|(\d{4}[-./]\d\d?[-./]\d\d?|\d\d?[-./]\d\d?[-./](\d\d){1,2})([ t]\d.*)?"
    r"|\d+[\u6708\uc6d4] ?\d+[\u65e5\uc77c]"  # Chinese, Japanese and Korean.
)
_DAY_NUMBER = re.compile(r"(3[6-9]|4\d|5[0-4])\d{3}")  # Excel's, for the years 1998 to 2050.
_CODE = re.compile(r"-(1|7+|8+|9+[78]?)|9{2,}[78]?|7{3,}|8{3,}|-?9{2,}\.9+")
_FEWEST_OTHERS = 5
_LIST_MARK = re.compile(r" ?(?:[;|,+/&\u3001]| and ) ?")
_PLAIN_LIST = re.compile(
    r"[;|\u3001\uff1b]|['\"], ?['\"]|^[A-Z][A-Z0-9]+\b[^,]*, ?[A-Z][A-Z0-9]+\b"
)
_SYMBOL = re.compile(r"[A-Z][A-Z0-9]+")


def note_spellings(column: Column) -> None:
    """Say where labels that are written differently have been taken for one."""
    levels, written = column.levels(), dict[str, set[str]]()
    for value, key in zip(column.distinct, column.keys, strict=True):
        if key and isinstance(value, str):
            written.setdefault(key, set()).add(value)
    merged = [
        f"{text!r} as {level!r}"
        for key, level in levels.items()
        if len(written.get(key, ())) > 1
        for text in sorted(written[key] - {level})
    ]
    if merged:
        column.table.note(
            f"In {column.name!r}, case, width and spaces are ignored: read {listing(merged)}."
        )


def warn_of_near_twins(column: Column, only: str | None = None) -> None:
    """Labels that are kept apart, though one may be a slip for the other, or for the key `only`."""

    def bare(key: str) -> str:
        return _TRIFLES.sub("", unicodedata.normalize("NFKC", key))

    seen: dict[str, str] = {}
    for key, label in column.levels().items():
        other = seen.setdefault(bare(key), label)
        if other != label and (only is None or bare(only) == bare(key)):
            text = f"In {column.name!r}, {other!r} and {label!r} count as different labels."
            column.table.note(f"{text} If they are one, spell them alike.", aloud=True)


def warn_of_dates(column: Column, *, genes: bool) -> None:
    """Other labels may all be dates, or codes that look like day numbers. Genes may not."""
    dated = [
        key is not None
        and (
            isinstance(one, date) or any(f.fullmatch(key) for f in [_DATE, *[_DAY_NUMBER] * genes])
        )
        for one, key in zip(column.distinct, column.keys, strict=True)
    ]
    rows = column.by_row(dated, False)
    if rows.any() and (genes or not (rows | column.missing).all()):
        labels = listing((repr(one) for one, on in zip(column.labels, dated, strict=True) if on), 3)
        column.table.note(
            f"Column {column.name!r} has dates among its labels, which a spreadsheet makes of "
            f"names such as SEPT9: {labels}, in {column.table.locate_all(rows)}.",
            aloud=True,
        )


def warn_of_lists(column: Column) -> None:
    """A label such as PI3K/AKT is no list, unless other labels show that its parts stand alone."""
    levels = column.levels()
    parts = {key: frozenset(filter(None, _LIST_MARK.split(key))) for key in levels}
    orders = Counter(parts.values())

    def is_list(key: str, label: str) -> bool:
        if len(parts[key]) < 2:
            return " " in key and all(word in levels for word in key.split())
        symbols = all(map(_SYMBOL.fullmatch, _LIST_MARK.split(label)))
        alone = len(parts[key] & levels.keys())
        return bool(_PLAIN_LIST.search(label)) or orders[parts[key]] > 1 or alone + symbols > 1

    if lists := [repr(label) for key, label in levels.items() if is_list(key, label)]:
        column.table.note(
            f"In {column.name!r}, a cell with several mutations counts as a new one, and as none "
            f"of its parts: {listing(lists, 4)}. For mutations that overlap, give each a column of "
            "1 and 0, and name those in mutations (--mutations).",
            aloud=True,
        )


def warn_of_codes(column: Column, values: Floats, least: float = 1) -> None:
    """Numbers such as -999, which stand far from all the others, usually mean unknown."""
    distinct = np.unique(values[np.isfinite(values)])
    ends = np.union1d(distinct[:3], distinct[-3:])
    codes = [one for one in ends if abs(one) >= least and _CODE.fullmatch(f"{one:.15g}")]
    rest = np.setdiff1d(distinct, codes)
    if not codes or len(rest) < 2 or np.isin(values, rest).sum() < _FEWEST_OTHERS:
        return
    for code in codes:
        far = max(rest[0] - code, code - rest[-1]) > max(np.ptp(rest), 2)
        if far or code <= -9 < 0 <= rest[0] or code == -1 < 10 <= rest[0]:
            column.table.note(
                f"In {column.name!r}, {code:.15g} counts as a value, though the others run from "
                f"{rest[0]:g} to {rest[-1]:g}: {column.table.locate_all(values == code)}. If it "
                f"means unknown, say so with missing (--missing {column.name}={code:.15g}).",
                aloud=True,
            )
