"""A table of patients, whose columns can say where a bad value stands."""

from __future__ import annotations

import difflib
import math
import re
import unicodedata
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ppmx_core import InputError

Floats = NDArray[np.float64]
Integers = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]

_MISSING = {"", "na", "n/a", "#n/a", "<na>", ".", "nan", "null", "not tested"}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_THOUSANDS = re.compile(r"[1-9]\d{0,2}\.\d{3}")
_WHOLE_WITH_POINT = re.compile(r"(-?\d+)\.0+")


def as_label(value: object) -> str:
    """A value as text, with tidy spaces and accents, and with 2.0 written as 2."""
    text = " ".join(unicodedata.normalize("NFC", str(value)).split())
    whole = _WHOLE_WITH_POINT.fullmatch(text)
    return whole[1] if whole else text


def as_key(value: object) -> str:
    """What two labels share when they differ only in case or spaces."""
    return as_label(value).casefold()


def listing(items: Iterable[object], most: int = 8) -> str:
    shown = [str(item) for item in items]
    more = f" and {len(shown) - most:,} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more


def suggestion(wanted: object, known: Sequence[object]) -> str:
    by_key = {as_key(name): name for name in known}
    nearest = difflib.get_close_matches(as_key(wanted), by_key, n=1, cutoff=0.5)
    return f" Did you mean {by_key[nearest[0]]!r}?" if nearest else ""


@dataclass(frozen=True, eq=False)
class Table:
    cells: pd.DataFrame
    rows: Integers  # Each row's number in the source, from 1.
    lines: Integers | None = None  # Where each row starts, if the source is a file.
    separator: str | None = None

    def __len__(self) -> int:
        return len(self.cells)

    def locate(self, row: int) -> str:
        if self.lines is None:
            return f"row {self.rows[row]} (index {self.cells.index[row]})"
        return f"row {self.rows[row]} (line {self.lines[row]})"

    def locate_all(self, rows: Flags) -> str:
        found = np.flatnonzero(rows)
        more = f" and {len(found) - 5:,} more" if len(found) > 5 else ""
        return ", ".join(self.locate(row) for row in found[:5]) + more

    def where(self, kept: Flags) -> Table:
        lines = None if self.lines is None else self.lines[kept]
        return Table(self.cells.loc[kept], self.rows[kept], lines, self.separator)

    def column(self, name: Hashable, role: str) -> Column:
        names = list(self.cells.columns)
        found = [k for k, other in enumerate(names) if str(other) == str(name)]
        found = found or [k for k, other in enumerate(names) if as_key(other) == as_key(name)]
        if not found:
            raise InputError(
                f"There is no column {name!r} for the {role}.{suggestion(name, names)} "
                f"The header, which must come first, names {listing(map(repr, names), 30)}."
            )
        if len(found) > 1:
            raise InputError(f"{len(found)} columns are named {name!r}. Rename all but one.")
        try:
            codes, distinct = pd.factorize(self.cells.iloc[:, found[0]])
        except TypeError:
            raise InputError(
                f"Column {name!r} holds lists or other collections. Give one value in each cell."
            ) from None
        return Column(self, str(name), codes, list(distinct))


@dataclass(frozen=True, eq=False)
class Column:
    """A column's cells as codes into its distinct values, so that each is parsed once."""

    table: Table
    name: str
    codes: Integers  # -1 where pandas found the cell missing.
    distinct: list[Any]

    @cached_property
    def labels(self) -> list[str | None]:
        """Each distinct value as text, or None where it stands for missing."""
        texts = map(as_label, self.distinct)
        return [None if text.casefold() in _MISSING else text for text in texts]

    @cached_property
    def keys(self) -> list[str | None]:
        return [label and label.casefold() for label in self.labels]

    @cached_property
    def missing(self) -> Flags:
        return self.by_row([label is None for label in self.labels], True)

    @cached_property
    def parsed(self) -> Floats:
        """Each cell as a number, or NaN where it is missing or not a number."""
        values = [float(t) if t and _NUMBER.fullmatch(t) else math.nan for t in self.labels]
        return self.by_row(values, math.nan)

    def by_row(self, values: Sequence[Any], missing: Any) -> NDArray[Any]:
        """Spread one value for each distinct cell over the rows."""
        return np.array([*values, missing])[self.codes]

    def numbers(self, fix: str) -> Floats:
        self.require(np.isfinite(self.parsed) | self.missing, "is not a number", fix)
        if self.table.separator == ";":  # Such files often come from where 1.200 means 1200.
            texts = [str(value).strip() for value in self.distinct]
            unclear = [bool(_THOUSANDS.fullmatch(text)) for text in texts]
            if sum(unclear) == sum("." in text[1:] for text in texts):
                self.require(
                    ~self.by_row(unclear, False),
                    "may have a decimal point or a thousands mark",
                    "Remove thousands marks, or save the file with commas between its cells.",
                )
        return self.parsed

    def levels(self) -> dict[str, str]:
        """The commonest spelling of each key, in sorted order."""
        counts = np.bincount(self.codes[self.codes >= 0], minlength=len(self.distinct))
        spelling: dict[str, str] = {}
        for k in np.argsort(-counts, kind="stable"):
            if (label := self.labels[k]) is not None:
                spelling.setdefault(label.casefold(), label)
        return {key: spelling[key] for key in sorted(spelling, key=natural_order)}

    def require(self, valid: Flags, fault: str, fix: str) -> None:
        if valid.all():
            return
        row, others = int(np.argmin(valid)), int((~valid).sum()) - 1
        value = str(self.distinct[self.codes[row]])
        raise InputError(
            f"Column {self.name!r}, {self.table.locate(row)}: {value!r} {fault}"
            + (f" ({others:,} more like it)" if others else "")
            + f". {fix}"
        )


def natural_order(label: str) -> tuple[list[str], str]:
    """A sort key that puts 'site 2' before 'site 10'."""
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", label)], label
