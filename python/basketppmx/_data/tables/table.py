"""A table holds the patients' cells, and its columns can say where a bad value stands."""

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
from basketppmx._data.tables.code_pages import encoding_problem, is_utf8
from basketppmx._data.tables.dialect import (
    ALWAYS_MISSING,
    FORMULA_ERRORS,
    Dialect,
    as_whole,
    cell_key,
)
from basketppmx._labels import as_key, as_label, listing, natural_order, suggestion
from ppmx_core import InputError

_MOST_ARMS = 20  # A column with more labels holds no arms, as a later error says.
_SAS_ZERO = 16.0**-65  # What pandas.read_sas makes of a zero in a transport file.


class WantedColumns:
    """A reader keeps these columns: those `named`, and those `possible` if they are there.

    `sheet` is the one to read of a workbook, if it has a sheet of that name.
    """

    def __init__(
        self, named: Iterable[object], possible: Iterable[str] = (), sheet: str | None = None
    ) -> None:
        self.sheet = sheet
        self.named = frozenset(as_key(name) for name in named if name is not None)
        self.keys = self.named | frozenset(map(as_key, possible))

    def places(self, names: Iterable[object]) -> list[int]:
        """Return the positions of the wanted columns among these names."""
        return [place for place, name in enumerate(names) if as_key(name) in self.keys]

    def others(self, names: Iterable[object]) -> list[int]:
        """Return the positions of the columns that are not wanted among these names."""
        return [place for place, name in enumerate(names) if as_key(name) not in self.keys]


class LeftOut(NamedTuple):
    """This record counts the rows of a table that are not analyzed for one reason."""

    reason: str
    rows: int
    place: str  # Where the first few stand in the source.


@dataclass(frozen=True, eq=False)
class Table:
    """A table holds cells as a source gave them, where each row stood, and notes for the user."""

    cells: pd.DataFrame  # This may have only the wanted columns.
    names: Sequence[Hashable]  # The names of all the source's columns.
    rows: Integers  # Each row's number in the source, from 1.
    lines: Integers | None = None  # Where each row starts, in a text file or a sheet.
    line_word: str = "line"  # What messages call a row's place: "line", "sheet row" or "index".
    blank: Flags | None = None  # Rows of a file that have nothing in any column.
    dialect: Dialect = field(default_factory=Dialect)
    usual_decimal: str | None = None  # The mark that the file's separators or other cells suggest.
    presumed_western: bool = False  # Whether its text was taken for Windows-1252 unasked.
    # This reads unwanted columns, or a hash of them, for all the source's rows.
    read_others: Callable[[], pd.DataFrame] = pd.DataFrame
    # Asking for one of these columns, which go by their keys, raises its error.
    column_errors: Mapping[str, str] = field(default_factory=dict)
    value_labels: Mapping[str, Mapping[Any, str]] = field(default_factory=dict)
    joined: Table | None = None  # Further columns, with the same patients in the same order.
    origin: str = ""  # What messages call the table, if it is not the main one.
    counted_by: str | None = None  # In a table of counts, the column of each row's patients.
    # Each note maps to whether it was a warning. The tables that `where` makes share these two.
    notes: dict[str, bool] = field(default_factory=dict)
    left_out: dict[str, LeftOut] = field(default_factory=dict)  # By reason.

    def __len__(self) -> int:
        return len(self.cells)

    def note(self, text: str, *, as_warning: bool = False) -> None:
        """Record a note for the user, once, and with `as_warning` also warn of it."""
        if text not in self.notes:
            self.notes[text] = as_warning
            if as_warning:
                warn(text)

    def locate(self, row: int) -> str:
        """Say where a row stands in the source, as in "row 3 (line 4)"."""
        place = f"row {self.rows[row]}{self._mention_origin('of')}"
        if self.lines is not None:
            return f"{place} ({self.line_word} {self.lines[row]})"
        if self.line_word == "index":
            return f"{place} (index {self.cells.index[row]})"
        return place

    def locate_all(self, rows: Flags) -> str:
        """Say where the first five of the marked rows stand, and how many more there are."""
        marked = np.flatnonzero(rows)
        more = f" and {len(marked) - 5:,} more" if len(marked) > 5 else ""
        return ", ".join(self.locate(row) for row in marked[:5]) + more

    def _mention_origin(self, preposition: str) -> str:
        """Return a phrase such as " of adsl" for a message, or nothing for the main table."""
        return f" {preposition} {self.origin}" if self.origin else ""

    def without(self, rows: Flags, reason: str, arm: Hashable | None = None) -> Table:
        """Return the table without the marked rows, and count those in `left_out`.

        If `arm` names a column, they are counted for each of its labels.
        """
        parts = {reason: rows}
        if arm is not None and rows.any():
            arms = self.column(arm, "arm")
            levels = arms.levels()
            if len(levels) <= _MOST_ARMS:
                parts = {
                    f"{reason}, on arm {label!r}": arms.has(key) for key, label in levels.items()
                }
                parts[f"{reason}, with no arm"] = arms.missing
        for text, part in parts.items():
            dropped = rows & part
            count = int(np.count_nonzero(dropped))
            if count:
                self.left_out[text] = LeftOut(
                    reason=text + self._mention_patients(dropped),
                    rows=count,
                    place=self.locate_all(dropped),
                )
        return self.where(~rows)

    def _mention_patients(self, rows: Flags) -> str:
        """Return a phrase such as " (12 patients)" for rows of a table of counts, or nothing."""
        if self.counted_by is None:
            return ""
        column = self.column(self.counted_by, "size")
        sizes = pd.to_numeric(column.by_row(column.labels, None)[rows], errors="coerce")
        total = np.sum(sizes)
        if not np.isfinite(total):
            return " (an unknown number of patients)"
        return f" ({total:,.0f} patients)"

    def where(self, kept: Flags | Integers) -> Table:
        """Return a table of the rows that a mask or an array of positions keeps."""
        return replace(
            self,
            cells=self.cells.iloc[kept],
            rows=self.rows[kept],
            lines=None if self.lines is None else self.lines[kept],
            blank=None if self.blank is None else self.blank[kept],
            joined=None if self.joined is None else self.joined.where(kept),
        )

    def first_of(self, names: Iterable[str]) -> str | None:
        """Return the first of these names that is a column, as the table spells it, or None."""
        for name in names:
            places = self._places(name)
            if places:
                return str(self.cells.columns[places[0]])
        return None

    def column(self, name: Hashable, role: str) -> Column:
        """Return the column of this name. An error calls it the column for the `role`.

        A tuple of names gives one column, in which each row has its first cell that is not missing.
        """
        if name not in self._columns:
            if isinstance(name, tuple) and not self._places(name):
                self._columns[name] = _coalesce([self.column(part, role) for part in name])
            else:
                self._columns[name] = self._read(name, role)
        return self._columns[name]

    @cached_property
    def _columns(self) -> dict[Hashable, Column]:
        """Return the cache of the columns that have been read, which starts empty."""
        return {}

    @cached_property
    def _places_by_key(self) -> dict[str, list[int]]:
        places: dict[str, list[int]] = {}
        for place, name in enumerate(self.cells.columns):
            places.setdefault(as_key(name), []).append(place)
        return places

    def _places(self, name: Hashable) -> list[int]:
        """Return the positions of the columns of just this name, or else of those with its key."""
        alike = self._places_by_key.get(as_key(name), [])
        exact = [place for place in alike if str(self.cells.columns[place]) == str(name)]
        return exact or alike

    def _read(self, name: Hashable, role: str) -> Column:
        """Find a column here or in the joined table, check it, and note its missing markers."""
        places = self._places(name)
        if not places:
            if self.joined is not None and self.joined.first_of([str(name)]) is not None:
                return self.joined.column(name, role)
            raise self._no_column_error(name, role)
        if len(places) > 1:
            raise InputError(f"{len(places)} columns are named {name!r}. Rename all but one.")
        if as_key(name) in self.column_errors:
            raise InputError(self.column_errors[as_key(name)])
        cells = self.cells.iloc[:, places[0]]
        try:
            codes, values = pd.factorize(cells)
        except (TypeError, NotImplementedError):
            raise InputError(
                f"Column {name!r} holds lists or other collections. Give one value in each cell."
            ) from None
        if str(cells.dtype).lower() in ("float32", "float[pyarrow]"):  # Keep 5.23 as it was typed.
            values = pd.Index(np.asarray(values, np.float32).astype(str).astype(float))
        distinct = values.tolist()
        column = self._make_column(str(name), role, codes, distinct)
        if labels := self.value_labels.get(str(cells.name)):
            column = column.labeled(labels)
        presumed_western = self.presumed_western or (
            not self.dialect.encoding
            and any(isinstance(value, bytes) and not is_utf8(value) for value in distinct)
        )
        if presumed_western and (problem := encoding_problem(column.distinct)):
            raise InputError(f"Column {name!r}{self._mention_origin('of')}: {problem}")
        column.note_markers()
        return column

    def _no_column_error(self, name: Hashable, role: str) -> InputError:
        """Return the error for a column that is not there, which lists those that are."""
        names = list(self.names)
        if self.joined is not None:
            names += self.joined.names
        message = (
            f"There is no column {name!r} for the {role}{self._mention_origin('in')}."
            f"{suggestion(name, names)} The header names {listing(map(repr, names), 30)}."
        )
        if self.presumed_western and (problem := encoding_problem(self.names)):
            message += f" {problem}"
        return InputError(message)

    def _make_column(self, name: str, role: str, codes: Integers, distinct: list[Any]) -> Column:
        """Make a column from its codes and distinct values, with any durations in days."""
        values = [_normalize(value, self.dialect.encoding) for value in distinct]
        # A code for missing such as 99 is a patient's ID all the same.
        dialect = Dialect() if role == "ID" else self.dialect
        markers = dialect.markers(name, values)
        in_days = any(isinstance(value, timedelta) for value in values) and all(
            isinstance(value, timedelta) or as_key(value) in markers for value in values
        )
        if in_days:
            day = timedelta(days=1)
            values = [value / day if isinstance(value, timedelta) else value for value in values]
        return Column(self, name, codes, distinct=values, markers=markers, in_days=in_days)


def _normalize(value: Any, encoding: str | None) -> Any:
    """Return a cell's value with bytes as text, a Decimal as a number, and SAS's zero as 0."""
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


def _coalesce(columns: list[Column]) -> Column:
    """Return one column in which each row has the first of its cells that is not missing."""
    codes = np.full(len(columns[0].codes), -1)
    distinct: list[Any] = []
    for column in columns:
        taken = (codes < 0) & ~column.missing
        used, places = np.unique(column.codes[taken], return_inverse=True)
        codes[taken] = len(distinct) + places
        distinct += [column.distinct[code] for code in used]
    name = " or ".join(column.name for column in columns)
    in_days = {column.in_days for column in columns if not column.missing.all()}
    if len(in_days) > 1:
        raise InputError(f"Only some of the columns {name} hold durations. Give all one type.")
    table = columns[0].table
    return Column(table, name, codes, distinct, markers=frozenset(), in_days=any(in_days))


@dataclass(frozen=True, eq=False)
class Column:
    """A column holds its cells as codes into its distinct values, so that each is parsed once.

    A value's label is its text as it is shown. Its key is that text without differences of case,
    spacing or width, and values with one key count as the same.
    """

    table: Table
    name: str
    codes: Integers  # -1 where pandas found the cell missing.
    distinct: list[Any]
    markers: frozenset[str]  # The keys that stand for missing.
    in_days: bool = False  # Whether the cells were durations.
    coded: Column | None = None  # The numbers behind Stata's or SPSS's value labels.

    @cached_property
    def raw_keys(self) -> list[str]:
        """Return the key of each distinct value, even of one that stands for missing."""
        return [cell_key(value) for value in self.distinct]

    @cached_property
    def keys(self) -> list[str | None]:
        """Return the key of each distinct value, or None where it stands for missing."""
        return [None if key in self.markers else key for key in self.raw_keys]

    @cached_property
    def labels(self) -> list[str | None]:
        """Return each distinct value as text, or None where it stands for missing."""
        pairs = zip(self.distinct, self.keys, strict=True)
        return [None if key is None else as_whole(as_label(value)) for value, key in pairs]

    @cached_property
    def missing(self) -> Flags:
        """Mark the rows whose cell is empty, or stands for missing."""
        return self.by_row([key is None for key in self.keys], True)

    def labeled(self, labels: Mapping[Any, str]) -> Column:
        """Return the column with Stata's or SPSS's value labels in place of its numbers.

        The numbers are kept in `coded`, where one is missing if its label stands for missing.
        """
        texts = [
            value if key is None else labels.get(value) or value
            for value, key in zip(self.distinct, self.keys, strict=True)
        ]
        labeled = replace(self, distinct=texts)
        numbers = [
            value if label else ""
            for value, label in zip(self.distinct, labeled.labels, strict=True)
        ]
        return replace(labeled, coded=replace(self, distinct=numbers))

    def key_of(self, value: Hashable) -> str:
        """Return the key of a value that the user names by its label or the number behind it."""
        key = cell_key(value)
        if key not in self.keys and self.coded is not None and key in self.coded.keys:
            return str(self.keys[self.coded.keys.index(key)])
        return key

    def by_row(self, values: Sequence[Any], missing: Any) -> NDArray[Any]:
        """Spread one value for each distinct cell over the rows, with `missing` for code -1."""
        return np.array([*values, missing])[self.codes]

    def has(self, *keys: str) -> Flags:
        """Mark the rows whose cell has one of these keys."""
        return self.by_row([key in keys for key in self.keys], False)

    def matches(self, value: Hashable) -> Flags:
        """Mark the rows with a value that the user names. None or "" names the missing ones."""
        if value is None:
            return self.missing
        wanted = self.key_of(value)
        if wanted in ALWAYS_MISSING:
            return self.missing
        return self.by_row([key == wanted for key in self.raw_keys], False)

    def levels(self) -> dict[str, str]:
        """Return the commonest spelling of each key, with the keys in natural order."""
        counts = np.bincount(self.codes[self.codes >= 0], minlength=len(self.distinct))
        spelling: dict[str, str] = {}
        for code in np.argsort(-counts, kind="stable"):
            key = self.keys[code]
            if key is not None:
                spelling.setdefault(key, str(self.labels[code]))
        return {key: spelling[key] for key in sorted(spelling, key=natural_order)}

    def note_markers(self) -> None:
        """Note each value that counts as missing but is not evidently so. Formula errors warn."""
        for value, key in zip(self.distinct, self.raw_keys, strict=True):
            if key in self.markers and key not in ALWAYS_MISSING:
                text = f"In {self.name!r}, {as_label(value)!r} counts as missing."
                self.table.note(text, as_warning=key in FORMULA_ERRORS)

    def require(self, valid: Flags, fault: str, fix: str) -> None:
        """Raise an error at the first row that is not `valid`, with its `fault` and the `fix`."""
        if valid.all():
            return
        row = int(np.argmin(valid))
        code = self.codes[row]
        value = str(self.distinct[code]) if code >= 0 else ""
        others = int((~valid).sum()) - 1
        more = f" ({others:,} more like it)" if others else ""
        raise InputError(
            f"Column {self.name!r}, {self.table.locate(row)}: {value[:100]!r} {fault}{more}. {fix}"
        )
