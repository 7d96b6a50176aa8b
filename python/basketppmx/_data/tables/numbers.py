"""Numbers as people write them: with a decimal point or a comma, and marks between thousands."""

from __future__ import annotations

import math
import re

import numpy as np

from basketppmx._arrays import Flags, Floats
from basketppmx._data.tables.table import Column

_OTHER = {".": ",", ",": "."}
_PATTERNS = {
    mark: re.compile(
        rf"[+-]?((\d+|[1-9]\d{{0,2}}([{other} '\u2019]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)"
        r"([eE][+-]?\d+)?"
    )
    for mark, other in _OTHER.items()
}
_TO_PYTHON = {mark: str.maketrans(mark, ".", f"{other} '\u2019") for mark, other in _OTHER.items()}
_TO_ASCII = {0x2212: ord("-")} | {code + 0xFEE0: code for code in b"0123456789+-.,"}  # Full width.
_WORDS = {".": "point", ",": "comma"}


def read_numbers(column: Column, fix: str) -> Floats:
    """Each cell as a number, or NaN where it is missing. A column has one decimal mark."""
    texts = [
        " ".join(value.translate(_TO_ASCII).split()) if label and isinstance(value, str) else ""
        for value, label in zip(column.distinct, column.labels, strict=True)
    ]

    def under(mark: str) -> Floats:
        cells = zip(texts, column.labels, strict=True)
        values = [_parse(text, mark) if text else _parse(label, ".") for text, label in cells]
        return column.by_row(values, math.nan)

    def holds(mark: str) -> Flags:
        return column.by_row([mark in text for text in texts], False)

    table, has = column.table, {mark: holds(mark) for mark in _OTHER}
    stated, values = table.dialect.decimal, under(".")
    # A mark that was stated for another table does not overrule this one's commas between cells.
    doubted = stated == "," and not (table.dialect.shared and table.usual_decimal == ".")
    dots_unclear = has["."].any() and (
        doubted or table.usual_decimal == "," or _has_a_gap(values, has["."])
    )
    if not (has[","].any() or dots_unclear):
        column.require(np.isfinite(values) | column.missing, "is not a number", fix)
        return values

    read = {".": values, ",": under(",")}
    only = {mark: np.isfinite(read[mark]) & np.isnan(read[other]) for mark, other in _OTHER.items()}
    if not stated:  # Beside true numbers with fractions, text is taken to have points too.
        only["."] |= ~has["."] & ~has[","] & (np.nan_to_num(values, posinf=0, neginf=0) % 1 != 0)
    shows = only[","].sum() - only["."].sum()
    mark = "," if shows > 0 else "." if shows < 0 else stated or "."
    other, values = _OTHER[mark], read[mark]
    column.require(
        ~only[other],
        f"is written otherwise than the rest, which have a decimal {_WORDS[mark]}",
        "Use one decimal mark in the column.",
    )
    column.require(np.isfinite(values) | column.missing, "is not a number", fix)
    # 1,200 can be read both ways. Another cell, or the user, must say what its mark does.
    for sign, shown in ((mark, only[mark]), (other, only[mark] & has[other])):
        settled = shown.any() or stated == mark
        if not settled and (sign == "," or mark == "," or dots_unclear):
            column.require(
                ~has[sign],
                f"may have a decimal {_WORDS[sign]} or a thousands mark",
                "Say which mark is the decimal one with decimal (--decimal . or --decimal ,).",
            )
    if mark == ",":
        table.note(f"Column {column.name!r} is read with decimal commas.")
    elif has[","].any() and table.usual_decimal == "," and not only["."].any():
        text = f"In {column.name!r}, commas are read as marks between thousands, as decimal says, "
        table.note(f"{text}though such files mostly have decimal commas.", aloud=True)
    return values


def _has_a_gap(values: Floats, dotted: Flags) -> bool:
    """As in 640, 963, 1.521, where the dotted ones would be the least, but are the greatest."""
    plain = values[~dotted & np.isfinite(values)]
    return bool(len(plain) and np.median(plain) >= 100 > np.nan_to_num(values[dotted]).max())


def _parse(text: str | None, mark: str) -> float:
    if text and _PATTERNS[mark].fullmatch(text):
        return float(text.translate(_TO_PYTHON[mark]))
    return math.nan
