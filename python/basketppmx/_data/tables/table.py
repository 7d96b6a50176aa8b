"""A table of patients, whose columns can say where a bad value stands."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import timedelta
from decimal import Decimal
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from basketppmx._arrays import Flags, Integers
from basketppmx._checks import warn
from basketppmx._data.tables.code_pages import doubt_of_encoding, is_utf8
from basketppmx._data.tables.dialect import (
    FORMULA_ERRORS,
    PLAINLY_MISSING,
    Dialect,
    as_whole,
    cell_key,
)
from basketppmx._labels import as_key, as_label, listing, natural_order, suggestion
from ppmx_core import InputError

_MOST_ARMS = 20  # With more, it is no column of arms, as a later error says.
_SAS_ZERO = 16.0**-65  # What pandas.read_sas makes of a zero in a transport file.


class WantedColumns:
    """The names of the columns that will be read, and of those that may be if they are there.

    `sheet` is the one to read of a workbook, if it has a sheet of that name.
    """

    def __init__(
        self, named: Iterable[object], possible: Iterable[str] = (), sheet: str | None = None
    ) -> None:
        self.sheet = sheet
        self.named = frozenset(as_key(name) for name in named if name is not None)
        self.keys = self.named | frozenset(map(as_key, possible))

    def places(self, names: Iterable[object]) -> list[int]:
        return [place for place, name in enumerate(names) if as_key(name) in self.keys]

    def others(self, names: Iterable[object]) -> list[int]:
        return [place for place, name in enumerate(names) if as_key(name) not in self.keys]


class LeftOut(NamedTuple):
    """Rows of a table that are not analyzed."""

    reason: str
    rows: int
    place: str  # Of the first few.


@dataclass(frozen=True, eq=False)
class Table:
    cells: pd.DataFrame  # Perhaps only the wanted columns.
    names: Sequence[Hashable]  # Of all columns.
    rows: Integers  # Each row's number in the source, from 1.
    lines: Integers | None = None  # Where each row starts, in a text file or a sheet.
    line_word: str = "line"
    blank: Flags | None = None  # Rows of a file that have nothing in any column.
    dialect: Dialect = field(default_factory=Dialect)
    usual_decimal: str | None = None  # The mark that the file's separators or other cells suggest.
    presumed_western: bool = False  # Whether its text was taken for Windows-1252 unasked.
    unread: Callable[[], pd.DataFrame] = pd.DataFrame  # Other columns or their hash, of all rows.
    faults: Mapping[str, str] = field(default_factory=dict)  # Why a column is of no use, by key.
    value_labels: Mapping[str, Mapping[Any, str]] = field(default_factory=dict)
    joined: Table | None = None  # Further columns, with the same patients in the same order.
    origin: str = ""  # Named in messages, if it is not the main table.
    counted_by: str | None = None  # In a table of counts, the column of each row's patients.
    # What was changed, and if it was warned of. The tables that `where` makes share these two.
    notes: dict[str, bool] = field(default_factory=dict)
    left_out: dict[str, LeftOut] = field(default_factory=dict)  # By reason.

    def __len__(self) -> int:
        return len(self.cells)

    def note(self, text: str, *, aloud: bool = False) -> None:
        if text not in self.notes:
            self.notes[text] = aloud
            if aloud:
                warn(text)

    def locate(self, row: int) -> str:
        place = f"row {self.rows[row]}{self.origin and ' of '}{self.origin}"
        if self.lines is not None:
            return f"{place} ({self.line_word} {self.lines[row]})"
        return f"{place} (index {self.cells.index[row]})" if self.line_word == "index" else place

    def locate_all(self, rows: Flags) -> str:
        found = np.flatnonzero(rows)
        more = f" and {len(found) - 5:,} more" if len(found) > 5 else ""
        return ", ".join(self.locate(row) for row in found[:5]) + more

    def without(self, rows: Flags, reason: str, arm: Hashable | None = None) -> Table:
        """The other rows. These are counted in `left_out`, by their labels in any `arm` column."""
        parts = {reason: rows}
        if arm is not None and rows.any():
            arms = self.column(arm, "arm")
            if len(levels := arms.levels()) <= _MOST_ARMS:
                parts = {f"{reason}, on arm {one!r}": arms.has(key) for key, one in levels.items()}
                parts[f"{reason}, with no arm"] = arms.missing
        for text, part in parts.items():
            if count := int(np.count_nonzero(own := rows & part)):
                self.left_out[text] = LeftOut(text + self._size(own), count, self.locate_all(own))
        return self.where(~rows)

    def _size(self, rows: Flags) -> str:
        if self.counted_by is None:
            return ""
        column = self.column(self.counted_by, "size")
        sizes = pd.to_numeric(column.by_row(column.labels, None)[rows], errors="coerce")
        known = np.isfinite(total := np.sum(sizes))
        return f" ({total:,.0f} patients)" if known else " (an unknown number of patients)"

    def where(self, kept: Flags | Integers) -> Table:
        return replace(
            self,
            cells=self.cells.iloc[kept],
            rows=self.rows[kept],
            lines=None if self.lines is None else self.lines[kept],
            blank=None if self.blank is None else self.blank[kept],
            joined=None if self.joined is None else self.joined.where(kept),
        )

    def first_of(self, names: Iterable[str]) -> str | None:
        """The first of these that is a column here, as the table spells it."""
        own = (self.cells.columns[found[0]] for name in names if (found := self._places(name)))
        return next(map(str, own), None)

    def column(self, name: Hashable, role: str) -> Column:
        """Of a tuple of names, each row has the first cell that is not missing."""
        if name not in self._columns:
            self._columns[name] = (
                _first_filled([self.column(one, role) for one in name])
                if isinstance(name, tuple) and not self._places(name)
                else self._read(name, role)
            )
        return self._columns[name]

    @cached_property
    def _columns(self) -> dict[Hashable, Column]:
        return {}

    @cached_property
    def _by_key(self) -> dict[str, list[int]]:
        places: dict[str, list[int]] = {}
        for place, name in enumerate(self.cells.columns):
            places.setdefault(as_key(name), []).append(place)
        return places

    def _places(self, name: Hashable) -> list[int]:
        alike = self._by_key.get(as_key(name), [])
        return [place for place in alike if str(self.cells.columns[place]) == str(name)] or alike

    def _read(self, name: Hashable, role: str) -> Column:
        found = self._places(name)
        if not found and self.joined is not None and self.joined.first_of([str(name)]) is not None:
            return self.joined.column(name, role)
        if not found:
            names = [*self.names, *(() if self.joined is None else self.joined.names)]
            doubt = self.presumed_western and doubt_of_encoding(self.names)
            raise InputError(
                f"There is no column {name!r} for the {role}{self.origin and ' in '}{self.origin}."
                f"{suggestion(name, names)} The header names {listing(map(repr, names), 30)}."
                + (f" {doubt}" if doubt else "")
            )
        if len(found) > 1:
            raise InputError(f"{len(found)} columns are named {name!r}. Rename all but one.")
        if as_key(name) in self.faults:
            raise InputError(self.faults[as_key(name)])
        cells = self.cells.iloc[:, found[0]]
        try:
            codes, values = pd.factorize(cells)
        except (TypeError, NotImplementedError):
            raise InputError(
                f"Column {name!r} holds lists or other collections. Give one value in each cell."
            ) from None
        if str(cells.dtype).lower() in ("float32", "float[pyarrow]"):  # Keep 5.23 as it was typed.
            values = pd.Index(np.asarray(values, np.float32).astype(str).astype(float))
        distinct = values.tolist()
        column = self._column_of(str(name), role, codes, distinct)
        if labels := self.value_labels.get(str(cells.name)):
            column = column.labeled(labels)
        presumed = self.presumed_western or (
            not self.dialect.encoding
            and any(isinstance(one, bytes) and not is_utf8(one) for one in distinct)
        )
        if presumed and (doubt := doubt_of_encoding(column.distinct)):
            raise InputError(f"Column {name!r}{self.origin and ' of '}{self.origin}: {doubt}")
        column.note_markers()
        return column

    def _column_of(self, name: str, role: str, codes: Integers, values: list[Any]) -> Column:
        plain = [_plain(value, self.dialect.encoding) for value in values]
        # A code such as 99 is a patient's ID all the same.
        markers = (Dialect() if role == "ID" else self.dialect).markers(name, plain)
        timed = any(isinstance(one, timedelta) for one in plain) and all(
            isinstance(one, timedelta) or as_key(one) in markers for one in plain
        )
        if timed:
            plain = [one / timedelta(1) if isinstance(one, timedelta) else one for one in plain]
        return Column(self, name, codes, plain, markers, in_days=timed)


def _plain(value: Any, encoding: str | None) -> Any:
    if isinstance(value, float):
        return 0.0 if value == _SAS_ZERO else value
    if isinstance(value, Decimal):  # As text, a zero may be 0E-10.
        return int(value) if value.is_finite() and value == int(value) else float(value)
    if isinstance(value, bytes):
        for name in filter(None, (encoding, "utf-8")):
            with suppress(UnicodeError, LookupError):
                return value.decode(name)
        return value.decode("cp1252", "backslashreplace")
    return value


def _first_filled(columns: list[Column]) -> Column:
    codes, cells = np.full(len(columns[0].codes), -1), list[Any]()
    for column in columns:
        taken = (codes < 0) & ~column.missing
        used, places = np.unique(column.codes[taken], return_inverse=True)
        codes[taken] = len(cells) + places
        cells += [column.distinct[code] for code in used]
    filled = [one for one in columns if not one.missing.all()]
    name = " or ".join(one.name for one in columns)
    if len(timed := {one.in_days for one in filled}) > 1:
        raise InputError(f"Only some of the columns {name} hold durations. Give all one type.")
    return Column(columns[0].table, name, codes, cells, frozenset(), in_days=any(timed))


@dataclass(frozen=True, eq=False)
class Column:
    """A column's cells as codes into its distinct values, so that each is parsed once."""

    table: Table
    name: str
    codes: Integers  # -1 where pandas found the cell missing.
    distinct: list[Any]
    markers: frozenset[str]  # The keys that stand for missing.
    in_days: bool = False  # Whether the cells were durations.
    coded: Column | None = None  # The numbers behind Stata's or SPSS's value labels.

    @cached_property
    def spelled(self) -> list[str]:
        """The key of each distinct value, even if it stands for missing."""
        return [cell_key(value) for value in self.distinct]

    @cached_property
    def keys(self) -> list[str | None]:
        return [None if key in self.markers else key for key in self.spelled]

    @cached_property
    def labels(self) -> list[str | None]:
        """Each distinct value as text, or None where it stands for missing."""
        both = zip(self.distinct, self.keys, strict=True)
        return [key and as_whole(as_label(value)) for value, key in both]

    @cached_property
    def missing(self) -> Flags:
        return self.by_row([key is None for key in self.keys], True)

    def labeled(self, labels: Mapping[Any, str]) -> Column:
        cells = zip(self.distinct, self.keys, strict=True)
        named = replace(self, distinct=[(key and labels.get(one)) or one for one, key in cells])
        both = zip(self.distinct, named.labels, strict=True)
        return replace(named, coded=replace(self, distinct=[v if on else "" for v, on in both]))

    def key_of(self, value: Hashable) -> str:
        """The key of a value that the user names, by its label or by the number behind it."""
        key = cell_key(value)
        if key not in self.keys and self.coded is not None and key in self.coded.keys:
            return str(self.keys[self.coded.keys.index(key)])
        return key

    def by_row(self, values: Sequence[Any], missing: Any) -> NDArray[Any]:
        """Spread one value for each distinct cell over the rows."""
        return np.array([*values, missing])[self.codes]

    def has(self, *keys: str) -> Flags:
        return self.by_row([key in keys for key in self.keys], False)

    def matches(self, value: Hashable) -> Flags:
        """The rows with a value that the user names. None or an empty one names the missing."""
        if value is None or (key := self.key_of(value)) in PLAINLY_MISSING:
            return self.missing
        return self.by_row([one == key for one in self.spelled], False)

    def levels(self) -> dict[str, str]:
        """The commonest spelling of each key, in sorted order."""
        counts = np.bincount(self.codes[self.codes >= 0], minlength=len(self.distinct))
        spelling: dict[str, str] = {}
        for k in np.argsort(-counts, kind="stable"):
            if (key := self.keys[k]) is not None:
                spelling.setdefault(key, str(self.labels[k]))
        return {key: spelling[key] for key in sorted(spelling, key=natural_order)}

    def note_markers(self) -> None:
        for value, key in zip(self.distinct, self.spelled, strict=True):
            if key in self.markers and key not in PLAINLY_MISSING:
                text = f"In {self.name!r}, {as_label(value)!r} counts as missing."
                self.table.note(text, aloud=key in FORMULA_ERRORS)

    def require(self, valid: Flags, fault: str, fix: str) -> None:
        if valid.all():
            return
        row, others = int(np.argmin(valid)), int((~valid).sum()) - 1
        value = str(self.distinct[self.codes[row]]) if self.codes[row] >= 0 else ""
        raise InputError(
            f"Column {self.name!r}, {self.table.locate(row)}: {value[:100]!r} {fault}"
            + (f" ({others:,} more like it)" if others else "")
            + f". {fix}"
        )
