"""Open a source as a table with a row for each patient, by filters, IDs and CDISC's conventions."""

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
from basketppmx._data.tables.anomalies import warn_of_similar_labels
from basketppmx._data.tables.dialect import ANY_COLUMN
from basketppmx._data.tables.duplicates import (
    ID_NAMES,
    POSSIBLE_IDS,
    check_unique_ids,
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
_USUAL = (*ID_NAMES, *POSSIBLE_IDS, *_ADTTE, *_ARMS, *POPULATIONS)
_REPEAT_FIX = (
    "Give one row for each patient, or pick the rows with where (--where NAME=VALUE). "
    "If this column is no ID, name the one that is with id, or give id=False (--no-id)."
)


def open_patients(source: Source, options: ReadOptions) -> tuple[Table, ReadOptions]:
    """Return the table, and the options with the columns that were recognized filled in."""
    named = [*options.roles, *(options.where or {}), options.id or None, options.entry]
    named += [name for name in options.dialect.missing if name != ANY_COLUMN]
    several = {key: parts for key in ("time", "end") if (parts := _parts(getattr(options, key)))}
    usual = [*_USUAL, *chain(*several.values())]
    # The patients' own table must have the outcome. The other columns may be in adsl.
    outcome = list(options.endpoint.adam_columns) if options.lacks_time else options.outcome
    required = outcome + named if options.adsl is None else outcome
    sheet = "ADTTE" if "cnsr" in map(as_key, outcome) else None
    wanted = WantedColumns(required, [*usual, *filter(None, named)], sheet)
    table = without_blanks(open_table(source, wanted, options.dialect, options.sheet))
    table = replace(table, counted_by=options.size)
    for key, parts in several.items():
        if not table.first_of([getattr(options, key)]):
            options = replace(options, **dict[str, Any]({key: parts}))
    id_is_inferred = options.id is None
    if id_is_inferred:
        used = set(map(as_key, options.roles)) - set(map(as_key, options.kinds))
        options = replace(options, id=find_id(table, used))
    if options.adsl is not None:
        lacking = [name for name in named if name and not table.first_of([name])]
        table = _join(table, options, WantedColumns(lacking, wanted.keys, sheet="ADSL"))
    for name in options.dialect.missing.keys() - {ANY_COLUMN}:
        table.column(name, "missing values")
    for name, value in (options.where or {}).items():
        kept = _keep(table.column(name, "filter"), value)
        table = table.without(~kept, f"{name!r} is not {_named(value)}")
    table = _one_parameter(table, options.parameter)
    options = _recognized(table, options)
    if options.id:
        if repeated_ids(table.column(options.id, "ID")).any():
            table = _without_other_forms(table, options)
            check_unique_ids(table.column(options.id, "ID"), _REPEAT_FIX)
        if id_is_inferred:
            warn_of_other_ids(table.column(options.id, "ID"))
    return table, options


def _parts(columns: object) -> tuple[str, ...]:
    """Split a name with commas, which stands for several columns unless one is so named."""
    several = isinstance(columns, str) and "," in columns
    return tuple(part.strip() for part in str(columns).split(",")) if several else ()


def _without_other_forms(table: Table, options: ReadOptions) -> Table:
    """Drop the rows that repeat an ID and have nothing else that is used.

    REDCap gives a patient a row for each visit or repeated form, with only that form's cells.
    """
    keys = pd.Series(id_keys(table.column(options.id, "ID")), dtype=object)
    own = [name for name in options.roles if table.first_of([name])]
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
    """Return the table without its blank rows, and note how many there were."""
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
        lacking = "empty cell" if named == "empty" else named
        raise InputError(
            f"Column {column.name!r} has no {lacking}."
            f"{suggestion(value, levels)} It holds {listing(map(repr, levels))}."
        )
    if not kept.all():
        warn_of_similar_labels(column, column.key_of(value))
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
            table.note(f"Rows with no PARAMCD are left out: {place}.", as_warning=True)
        return table.where(_keep(column, parameter))  # Other endpoints' rows are no patients.
    if len(levels := column.levels()) > 1:
        raise InputError(
            f"Column 'PARAMCD' has {len(levels)} endpoints: {listing(map(repr, levels.values()))}. "
            "Choose one with parameter (--parameter)."
        )
    return table


def _join(table: Table, options: ReadOptions, wanted: WantedColumns) -> Table:
    if not options.id or options.adsl is None:
        raise InputError("adsl is joined by the patients' IDs. Name their column with id (--id).")
    other = open_table(options.adsl, wanted, options.dialect)
    table.notes.update({f"In adsl: {note}": as_warning for note, as_warning in other.notes.items()})
    other = replace(other, origin="adsl", notes=table.notes)
    own, theirs = table.column(options.id, "ID"), other.column(options.id, "ID")
    check_unique_ids(theirs, "Give one row for each patient.")
    places = {key: place for place, key in enumerate(id_keys(theirs)) if key}
    found = np.array([places.get(key or "", -1) for key in id_keys(own)], int)
    own.require(found >= 0, "is not in adsl", "Give the ADSL of the same trial and data cut.")
    return replace(table, joined=other.where(found))


def _recognized(table: Table, options: ReadOptions) -> ReadOptions:
    """Return the options with an ADTTE's columns filled in, if the table has AVAL and CNSR."""
    found = [table.first_of([name]) for name in options.endpoint.adam_columns]
    if not (found and all(found)):
        return options
    value, flag = found
    if options.time is None and options.end is None:
        options = replace(options, time=value)
    if options.status is None:
        options = replace(options, censored=flag)
    if options.lacks_comparison:
        tables = [table] if table.joined is None else [table, table.joined]
        arms = (one.first_of([name]) for name in _ARMS for one in tables)
        options = replace(options, arm=next(filter(None, arms), None))
    if as_key(options.time) == "aval" and options.cutoff is not None:
        raise InputError(
            "AVAL may count the first day too, so it cannot place an event at a cut-off. "
            "Give the dates, as start and end (--start STARTDT --end ADT)."
        )
    if as_key(options.time) == "aval" and table.first_of(["AVALU"]):
        units = table.column("AVALU", "unit").levels()
        if len({key.removesuffix("s") for key in units}) > 1:
            raise InputError(f"AVAL has several units: {listing(units.values())}. Convert to one.")
    return options
