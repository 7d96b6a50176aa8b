"""Point out cells that can be read, but may not say what their author meant."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from datetime import date
from itertools import compress

import numpy as np

from basketppmx._arrays import Floats
from basketppmx._data.tables.table import Column
from basketppmx._labels import listing

_DASH = r"[-.\u2010-\u2015\u2212]"
# Labels that differ only in these spaces, marks, dashes and leading zeros may be meant as one.
_MINOR_DIFFERENCES = re.compile(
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
# Excel stores the dates of 1998 to 2050 as these numbers.
_DAY_NUMBER = re.compile(r"(3[6-9]|4\d|5[0-4])\d{3}")
_MISSING_CODE = re.compile(r"-(1|7+|8+|9+[78]?)|9{2,}[78]?|7{3,}|8{3,}|-?9{2,}\.9+")
_FEWEST_OTHERS = 5  # It takes so many ordinary values to show that a code stands apart.
_LIST_SEPARATOR = re.compile(r" ?(?:[;|,+/&\u3001]| and ) ?")
_EVIDENT_LIST = re.compile(
    r"[;|\u3001\uff1b]|['\"], ?['\"]|^[A-Z][A-Z0-9]+\b[^,]*, ?[A-Z][A-Z0-9]+\b"
)
_GENE_SYMBOL = re.compile(r"[A-Z][A-Z0-9]+")


def note_spellings(column: Column) -> None:
    """Say where labels that are written differently have been taken for one."""
    spellings: dict[str, set[str]] = {}
    for value, key in zip(column.distinct, column.keys, strict=True):
        if key and isinstance(value, str):
            spellings.setdefault(key, set()).add(value)
    merged = [
        f"{text!r} as {level!r}"
        for key, level in column.levels().items()
        if len(spellings.get(key, ())) > 1
        for text in sorted(spellings[key] - {level})
    ]
    if merged:
        column.table.note(
            f"In {column.name!r}, case, width and spaces are ignored: read {listing(merged)}."
        )


def warn_of_similar_labels(column: Column, only: str | None = None) -> None:
    """Warn of labels that are kept apart, though one may be a misspelling of the other.

    With `only`, warn just of the labels that resemble that key.
    """

    def simplified(key: str) -> str:
        return _MINOR_DIFFERENCES.sub("", unicodedata.normalize("NFKC", key))

    first_labels: dict[str, str] = {}
    for key, label in column.levels().items():
        other = first_labels.setdefault(simplified(key), label)
        if other != label and (only is None or simplified(only) == simplified(key)):
            text = f"In {column.name!r}, {other!r} and {label!r} count as different labels."
            column.table.note(f"{text} If they are one, spell them alike.", as_warning=True)


def warn_of_dates(column: Column, *, genes: bool) -> None:
    """Warn of dates among a column's labels, which a spreadsheet may have made of names.

    Labels other than `genes` may rightly all be dates, or be codes that look like day numbers.
    """

    def is_date(value: object, key: str | None) -> bool:
        if key is None:
            return False
        if isinstance(value, date) or _DATE.fullmatch(key):
            return True
        return genes and bool(_DAY_NUMBER.fullmatch(key))

    dated = [is_date(value, key) for value, key in zip(column.distinct, column.keys, strict=True)]
    rows = column.by_row(dated, False)
    if rows.any() and (genes or not (rows | column.missing).all()):
        labels = listing(map(repr, compress(column.labels, dated)), 3)
        column.table.note(
            f"Column {column.name!r} has dates among its labels, which a spreadsheet makes of "
            f"names such as SEPT9: {labels}, in {column.table.locate_all(rows)}.",
            as_warning=True,
        )


def warn_of_lists(column: Column) -> None:
    """Warn of labels that seem to list several mutations in one cell.

    A label such as PI3K/AKT is no list, unless other labels show that its parts stand alone.
    """
    levels = column.levels()
    parts = {key: frozenset(filter(None, _LIST_SEPARATOR.split(key))) for key in levels}
    labels_with_parts = Counter(parts.values())

    def is_list(key: str, label: str) -> bool:
        if len(parts[key]) < 2:
            return " " in key and all(word in levels for word in key.split())
        if _EVIDENT_LIST.search(label) or labels_with_parts[parts[key]] > 1:
            return True
        # Two parts must be labels by themselves. One is enough if all look like genes.
        all_genes = all(map(_GENE_SYMBOL.fullmatch, _LIST_SEPARATOR.split(label)))
        standing_alone = len(parts[key] & levels.keys())
        return standing_alone >= (1 if all_genes else 2)

    lists = [repr(label) for key, label in levels.items() if is_list(key, label)]
    if lists:
        column.table.note(
            f"In {column.name!r}, a cell with several mutations counts as a new one, and as none "
            f"of its parts: {listing(lists, 4)}. For mutations that overlap, give each a column of "
            "1 and 0, and name those in mutations (--mutations).",
            as_warning=True,
        )


def warn_of_missing_codes(column: Column, values: Floats, least: float = 1) -> None:
    """Warn of numbers such as -999, which usually mean unknown if they stand far from the others.

    A number is not suspected if its absolute value is below `least`.
    """
    distinct = np.unique(values[np.isfinite(values)])
    extremes = np.union1d(distinct[:3], distinct[-3:])
    codes = [
        value
        for value in extremes
        if abs(value) >= least and _MISSING_CODE.fullmatch(f"{value:.15g}")
    ]
    rest = np.setdiff1d(distinct, codes)
    if not codes or len(rest) < 2 or np.isin(values, rest).sum() < _FEWEST_OTHERS:
        return
    lowest, highest = rest[0], rest[-1]
    for code in codes:
        far = max(lowest - code, code - highest) > max(np.ptp(rest), 2)
        wrong_sign = (code <= -9 and lowest >= 0) or (code == -1 and lowest >= 10)
        if far or wrong_sign:
            column.table.note(
                f"In {column.name!r}, {code:.15g} counts as a value, though the others run from "
                f"{lowest:g} to {highest:g}: {column.table.locate_all(values == code)}. If it "
                f"means unknown, say so with missing (--missing {column.name}={code:.15g}).",
                as_warning=True,
            )
