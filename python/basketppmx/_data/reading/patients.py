"""From a source to a table with one row for each patient: filters, IDs, and CDISC's conventions."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from basketppmx._arrays import Flags
from basketppmx._data.formats.files import Source, open_table
from basketppmx._data.reading.options import ReadOptions
from basketppmx._data.tables.anomalies import warn_of_near_twins
from basketppmx._data.tables.dialect import ANY_COLUMN
from basketppmx._data.tables.duplicates import (
    ID_NAMES,
    PERHAPS_IDS,
    check_once_each,
    find_id,
    id_keys,
    repeated_ids,
    warn_of_other_ids,
)
from basketppmx._data.tables.table import Column, Table, WantedColumns
from basketppmx._labels import as_key, listing, suggestion
from ppmx_core import InputError

_ARMS = ("TRTP", "TRT01P", "ARM", "TRTA", "TRT01A")  # As planned, before as given.
POPULATIONS = ("ITTFL", "FASFL", "RANDFL")  # Flags of the patients whom an analysis is to count.
_ADTTE = ("AVAL", "AVALU", "CNSR", "PARAM", "PARAMCD")
_USUAL = (*ID_NAMES, *PERHAPS_IDS, *_ADTTE, *_ARMS, *POPULATIONS)
_REPEAT_FIX = (
    "Give one row for each patient, or pick the rows with where (--where NAME=VALUE). "
    "If this column is no ID, name the one that is with id, or give id=False (--no-id)."
)


def open_patients(source: Source, reading: ReadOptions) -> tuple[Table, ReadOptions]:
    """The table, and the options with the columns that were recognized filled in."""
    named = [*reading.roles, *(reading.where or {}), reading.id or None, reading.entry]
    named += [name for name in reading.dialect.missing if name != ANY_COLUMN]
    several = {key: parts for key in ("time", "end") if (parts := _parts(getattr(reading, key)))}
    usual = [*_USUAL, *chain(*several.values())]
    # Those that the patients' own table must have. The others may be in adsl.
    own = list(reading.endpoint.adam_columns) if reading.lacks_time else reading.outcome
    sheet = "ADTTE" if "cnsr" in map(as_key, own) else None
    wanted = WantedColumns(
        own + named * (reading.adsl is None), [*usual, *filter(None, named)], sheet
    )
    table = without_blanks(open_table(source, wanted, reading.dialect, reading.sheet))
    table = replace(table, counted_by=reading.size)
    for key, parts in several.items():
        if not table.first_of([getattr(reading, key)]):
            reading = replace(reading, **dict[str, Any]({key: parts}))
    if unnamed := reading.id is None:
        used = set(map(as_key, reading.roles)) - set(map(as_key, reading.kinds))
        reading = replace(reading, id=find_id(table, used))
    if reading.adsl is not None:
        lacking = [name for name in named if name and not table.first_of([name])]
        table = _join(table, reading, WantedColumns(lacking, wanted.keys, sheet="ADSL"))
    for name in reading.dialect.missing.keys() - {ANY_COLUMN}:
        table.column(name, "missing values")
    for name, value in (reading.where or {}).items():
        kept = _keep(table.column(name, "filter"), value)
        table = table.without(~kept, f"{name!r} is not {_named(value)}")
    table = _one_parameter(table, reading.parameter)
    reading = _recognized(table, reading)
    if reading.id:
        if repeated_ids(table.column(reading.id, "ID")).any():
            table = _without_other_forms(table, reading)
            check_once_each(table.column(reading.id, "ID"), _REPEAT_FIX)
        if unnamed:
            warn_of_other_ids(table.column(reading.id, "ID"))
    return table, reading


def _parts(columns: object) -> tuple[str, ...]:
    """A name with commas stands for several columns, unless one is so named."""
    several = isinstance(columns, str) and "," in columns
    return tuple(part.strip() for part in str(columns).split(",")) if several else ()


def _without_other_forms(table: Table, reading: ReadOptions) -> Table:
    """REDCap gives a patient a row for each visit or repeated form, with only that form's cells."""
    keys = pd.Series(id_keys(table.column(reading.id, "ID")), dtype=object)
    own = [name for name in reading.roles if table.first_of([name])]
    if not own:
        return table
    empty = np.logical_and.reduce([table.column(name, "patients").missing for name in own])
    further = np.asarray(empty & keys.notna() & keys.isin(keys[~empty]))
    if further.any():
        table.note(
            f"{further.sum():,} row(s) repeat an ID and have nothing else that is used, so they "
            "are skipped."
        )
    return table.where(~further)


def without_blanks(table: Table) -> Table:
    if table.blank is None or not table.blank.any():
        return table
    table.note(f"{table.blank.sum():,} blank row(s) are skipped.")
    return table.where(~table.blank)


def _named(value: Hashable) -> str:
    return "empty" if value is None or not str(value) else repr(value)


def _keep(column: Column, value: Hashable) -> Flags:
    kept, levels = column.matches(value), list(column.levels().values())
    named = _named(value)
    if levels and not kept.any():
        raise InputError(
            f"Column {column.name!r} has no {named}{' cell' * (named == 'empty')}."
            f"{suggestion(value, levels)} It holds {listing(map(repr, levels))}."
        )
    if not kept.all():
        warn_of_near_twins(column, column.key_of(value))
        column.table.note(
            f"{(~kept).sum():,} row(s) whose {column.name!r} is not {named} are left out."
        )
    return kept


def _one_parameter(table: Table, parameter: str | None) -> Table:
    if parameter is None and not table.first_of(["PARAMCD"]):
        return table
    column = table.column("PARAMCD", "parameter")
    if parameter is not None:
        if column.missing.any():
            place = table.locate_all(column.missing)
            table.note(f"Rows with no PARAMCD are left out: {place}.", aloud=True)
        return table.where(_keep(column, parameter))  # Other endpoints' rows are no patients.
    if len(levels := column.levels()) > 1:
        raise InputError(
            f"Column 'PARAMCD' has {len(levels)} endpoints: {listing(map(repr, levels.values()))}. "
            "Choose one with parameter (--parameter)."
        )
    return table


def _join(table: Table, reading: ReadOptions, wanted: WantedColumns) -> Table:
    if not reading.id or reading.adsl is None:
        raise InputError("adsl is joined by the patients' IDs. Name their column with id (--id).")
    other = open_table(reading.adsl, wanted, reading.dialect)
    table.notes.update({f"In adsl: {note}": aloud for note, aloud in other.notes.items()})
    other = replace(other, origin="adsl", notes=table.notes)
    own, theirs = (one.column(reading.id, "ID") for one in (table, other))
    check_once_each(theirs, "Give one row for each patient.")
    places = {key: place for place, key in enumerate(id_keys(theirs)) if key}
    found = np.array([places.get(key or "", -1) for key in id_keys(own)], int)
    own.require(found >= 0, "is not in adsl", "Give the ADSL of the same trial and data cut.")
    return replace(table, joined=other.where(found))


def _recognized(table: Table, reading: ReadOptions) -> ReadOptions:
    """A table with AVAL and CNSR is an ADTTE, whose columns need not be named."""
    found = [table.first_of([name]) for name in reading.endpoint.adam_columns]
    if not (found and all(found)):
        return reading
    value, flag = found
    if reading.time is None and reading.end is None:
        reading = replace(reading, time=value)
    if reading.status is None:
        reading = replace(reading, censored=flag)
    if reading.lacks_comparison:
        tables = [table] if table.joined is None else [table, table.joined]
        arms = (one.first_of([name]) for name in _ARMS for one in tables)
        reading = replace(reading, arm=next(filter(None, arms), None))
    if as_key(reading.time) == "aval" and reading.cutoff is not None:
        raise InputError(
            "AVAL may count the first day too, so it cannot place an event at a cut-off. "
            "Give the dates, as start and end (--start STARTDT --end ADT)."
        )
    if as_key(reading.time) == "aval" and table.first_of(["AVALU"]):
        units = table.column("AVALU", "unit").levels()
        if len({key.removesuffix("s") for key in units}) > 1:
            raise InputError(f"AVAL has several units: {listing(units.values())}. Convert to one.")
    return reading
