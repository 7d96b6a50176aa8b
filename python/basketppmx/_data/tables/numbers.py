"""Read numbers as people write them, with a decimal point or comma and thousands marks."""

from __future__ import annotations

import math
import re

import numpy as np

from basketppmx._arrays import Flags, Floats
from basketppmx._data.tables.table import Column

_OTHER_MARK = {".": ",", ",": "."}
_PATTERNS = {
    mark: re.compile(
        rf"[+-]?((\d+|[1-9]\d{{0,2}}([{other} '\u2019]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)"
        r"([eE][+-]?\d+)?"
    )
    for mark, other in _OTHER_MARK.items()
}
_TO_PYTHON = {
    mark: str.maketrans(mark, ".", f"{other} '\u2019") for mark, other in _OTHER_MARK.items()
}
# The minus sign, and the full-width digits and signs of East Asian keyboards, become ASCII.
_TO_ASCII = {0x2212: ord("-")} | {code + 0xFEE0: code for code in b"0123456789+-.,"}
_MARK_NAMES = {".": "point", ",": "comma"}


def read_numbers(column: Column, fix: str) -> Floats:
    """Return each row's number, or NaN where it is missing.

    A column has one decimal mark. `fix` is the advice to give about a cell that is no number.
    """
    # A cell that is missing, or is a true number, has no text.
    texts = [
        " ".join(value.translate(_TO_ASCII).split()) if label and isinstance(value, str) else ""
        for value, label in zip(column.distinct, column.labels, strict=True)
    ]

    def read_with(mark: str) -> Floats:
        cells = zip(texts, column.labels, strict=True)
        values = [_parse(text, mark) if text else _parse(label, ".") for text, label in cells]
        return column.by_row(values, math.nan)

    table = column.table
    stated = table.dialect.decimal
    has = {mark: column.by_row([mark in text for text in texts], False) for mark in _OTHER_MARK}
    values = read_with(".")
    # A mark that was stated for another table does not overrule this one's commas between cells.
    comma_applies = stated == "," and not (table.dialect.shared and table.usual_decimal == ".")
    points_unclear = has["."].any() and (
        comma_applies or table.usual_decimal == "," or _points_look_like_thousands(values, has["."])
    )
    if not (has[","].any() or points_unclear):
        column.require(np.isfinite(values) | column.missing, "is not a number", fix)
        return values

    # The decimal mark is the one that more cells need in order to be read at all.
    by_mark = {".": values, ",": read_with(",")}
    needs = {
        mark: np.isfinite(by_mark[mark]) & np.isnan(by_mark[other])
        for mark, other in _OTHER_MARK.items()
    }
    if not stated:  # Beside true numbers with fractions, text is taken to have points too.
        has_fraction = np.nan_to_num(values, posinf=0, neginf=0) % 1 != 0
        needs["."] |= ~has["."] & ~has[","] & has_fraction
    comma_lead = needs[","].sum() - needs["."].sum()
    if comma_lead > 0:
        decimal = ","
    elif comma_lead < 0:
        decimal = "."
    else:
        decimal = stated or "."
    thousands = _OTHER_MARK[decimal]
    values = by_mark[decimal]
    column.require(
        ~needs[thousands],
        f"is written otherwise than the rest, which have a decimal {_MARK_NAMES[decimal]}",
        "Use one decimal mark in the column.",
    )
    column.require(np.isfinite(values) | column.missing, "is not a number", fix)

    # 1,200 can be read both ways. Another cell, or the user, must say what its mark does.
    evidence = {decimal: needs[decimal], thousands: needs[decimal] & has[thousands]}
    for mark, rows in evidence.items():
        is_clear = rows.any() or stated == decimal
        if not is_clear and (mark == "," or decimal == "," or points_unclear):
            column.require(
                ~has[mark],
                f"may have a decimal {_MARK_NAMES[mark]} or a thousands mark",
                "Say which mark is the decimal one with decimal (--decimal . or --decimal ,).",
            )
    if decimal == ",":
        table.note(f"Column {column.name!r} is read with decimal commas.")
    elif has[","].any() and table.usual_decimal == "," and not needs["."].any():
        table.note(
            f"In {column.name!r}, commas are read as marks between thousands, as decimal says, "
            "though such files mostly have decimal commas.",
            as_warning=True,
        )
    return values


def _points_look_like_thousands(values: Floats, has_point: Flags) -> bool:
    """Return whether the numbers with points are all small, and the others mostly 100 or more.

    In 640, 963, 1.521, the last would be the least if read with a point, but is the greatest.
    """
    others = values[~has_point & np.isfinite(values)]
    if not len(others):
        return False
    return bool(np.median(others) >= 100 and np.nan_to_num(values[has_point]).max() < 100)


def _parse(text: str | None, mark: str) -> float:
    """Return the number that text spells with this decimal mark, or NaN if it spells none."""
    if text and _PATTERNS[mark].fullmatch(text):
        return float(text.translate(_TO_PYTHON[mark]))
    return math.nan
