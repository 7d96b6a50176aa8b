"""From a source to a table with one row for each patient: filters, IDs, and CDISC's conventions."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from basketppmx._arrays import Flags
from basketppmx._labels import as_key, listing, suggestion
from basketppmx._tables.files import Source, open_table
from basketppmx._tables.table import Column, Table, Wanted
from basketppmx._trial.options import Reading
from ppmx_core import InputError

# The first of these that a table has is taken for its patients' IDs.
ID_NAMES = (
    "USUBJID",
    *(f"{who}{gap}id" for who in ("patient", "subject", "participant") for gap in "_ ."),
    *("patientid", "subjectid", "patid", "SUBJID", "patient", "subject", "id"),
)
_ARMS = ("TRTP", "TRT01P", "ARM", "TRTA", "TRT01A")  # As planned, before as given.
_USUAL = (*ID_NAMES, "AVAL", "AVALU", "CNSR", "PARAMCD", *_ARMS)


def open_patients(source: Source, reading: Reading) -> tuple[Table, Reading]:
    """The table, and the options with the columns that were recognized filled in."""
    named = [*reading.roles, *(reading.where or {}), reading.id or None, reading.entry]
    wanted = Wanted(named, _USUAL)
    table = without_blanks(
        open_table(source, wanted, reading.sheet, reading.encoding, reading.decimal)
    )
    if reading.id is None:
        used = set(map(as_key, reading.roles)) - set(map(as_key, reading.kinds))
        reading = replace(reading, id=table.first_of(n for n in ID_NAMES if as_key(n) not in used))
    if reading.adsl is not None:
        table = _join(table, reading, Wanted(named, _USUAL, sheet="ADSL"))
    for name, value in (reading.where or {}).items():
        table = table.where(_keep(table.column(name, "filter"), value))
    table = _one_parameter(table, reading.parameter)
    if reading.id:
        check_once_each(table.column(reading.id, "ID"), _REPEAT_FIX)
    return table, _recognized(table, reading)


def without_blanks(table: Table) -> Table:
    if table.blank is None or not table.blank.any():
        return table
    table.note(f"{table.blank.sum():,} blank row(s) are skipped.")
    return table.where(~table.blank)


def id_key(label: str) -> str:
    """A spreadsheet drops leading zeros, and 007 is still patient 7."""
    return (label.lstrip("0") or "0") if label.isdecimal() else label.casefold()


def id_keys(column: Column) -> list[str | None]:
    keys = [*(label and id_key(label) for label in column.labels), None]
    return [keys[code] for code in column.codes.tolist()]


_REPEAT_FIX = (
    "Give one row for each patient, or pick the rows with where (--where NAME=VALUE). "
    "If this column is no ID, name the one that is with id, or give id=False (--no-id)."
)


def check_once_each(column: Column, fix: str) -> None:
    keys = pd.Series(id_keys(column), dtype=object)
    repeats = np.asarray(keys.duplicated() & keys.notna())
    if repeats.any():
        first = int(np.argmax(np.asarray(keys == keys[int(repeats.argmax())])))
        column.require(~repeats, f"repeats the patient of {column.table.locate(first)}", fix)


def _keep(column: Column, value: Hashable) -> Flags:
    kept, levels = column.has(column.key_of(value)), list(column.levels().values())
    if levels and not kept.any():
        raise InputError(
            f"Column {column.name!r} has no {value!r}.{suggestion(value, levels)} "
            f"It holds {listing(map(repr, levels))}."
        )
    if not kept.all():
        column.table.note(
            f"{(~kept).sum():,} row(s) whose {column.name!r} is not {value!r} are left out."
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
        return table.where(_keep(column, parameter))
    if len(levels := column.levels()) > 1:
        raise InputError(
            f"Column 'PARAMCD' has {len(levels)} endpoints: {listing(map(repr, levels.values()))}. "
            "Choose one with parameter (--parameter)."
        )
    return table


def _join(table: Table, reading: Reading, wanted: Wanted) -> Table:
    if not reading.id or reading.adsl is None:
        raise InputError("adsl is joined by the patients' IDs. Name their column with id (--id).")
    other = open_table(reading.adsl, wanted, None, reading.encoding, reading.decimal)
    for note in other.notes:
        table.note(f"In adsl: {note}")
    other = replace(other, origin="adsl", notes=table.notes)
    own, theirs = (one.column(reading.id, "ID") for one in (table, other))
    check_once_each(theirs, "Give one row for each patient.")
    places = {key: place for place, key in enumerate(id_keys(theirs)) if key}
    found = np.array([places.get(key or "", -1) for key in id_keys(own)], int)
    own.require(found >= 0, "is not in adsl", "Give the ADSL of the same trial and data cut.")
    return replace(table, joined=other.where(found))


def _recognized(table: Table, reading: Reading) -> Reading:
    """A table with AVAL and CNSR is an ADTTE, whose columns need not be named."""
    value, flag = table.first_of(["AVAL"]), table.first_of(["CNSR"])
    if not (value and flag):
        return reading
    if reading.time is None and reading.end is None:
        reading = replace(reading, time=value)
    if reading.status is None:
        reading = replace(reading, censored=flag)
    if reading.arm is None:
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
