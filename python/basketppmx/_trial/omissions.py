"""Rows that lack a time, an event or an arm. Leaving them out is safe only if that is chance."""

from __future__ import annotations

import numpy as np

from basketppmx._arrays import Flags
from basketppmx._cells.dates import check_cutoff, read_dates
from basketppmx._cells.table import Column, Table
from basketppmx._trial.options import STATUS_FIX, Reading
from basketppmx._trial.outcomes import TooEarly
from ppmx_core import InputError

_UNLIKELY = 0.01  # By Fisher's exact test.
_LEAST_GAP = 0.05  # Between two shares of rows. In a large table, a trifle can be unlikely.
_MOST_LEVELS = 20  # With more, it is no column of events or arms, as a later error says.


def complete_rows(table: Table, reading: Reading, *, enrolling: bool = False) -> Table:
    """While a trial is `enrolling`, its newest patients have no outcome, and may favor one arm."""
    if reading.time is None and reading.end is None:
        raise InputError("Give time (--time), or the dates start and end (--start, --end).")
    if reading.status is None:
        raise InputError(STATUS_FIX)
    reading.require_arm()
    lacking, columns = _lacking(table, reading)
    if not len(table):
        raise TooEarly("The table has no patients. Give a row for each below the header.")
    if not lacking.any():
        return table
    if lacking.all():
        raise TooEarly(f"Every row lacks {columns}. Fill in each patient's time, event and arm.")
    bias = _bias(_compared(table, reading), reading, enrolling)
    if bias and reading.cutoff is not None:
        bias = _bias(_started(_compared(table, reading), reading), reading, enrolling)
    place = table.locate_all(lacking)
    if bias and not reading.drop_incomplete:
        several = "end (--end A,B)" if reading.end else "time (--time A,B)"
        raise InputError(
            f"Leaving out the {lacking.sum():,} row(s) with no {columns} would bias the result, "
            f"because {bias}. Fill them in: {place}. If another column has their follow-up, name "
            f"both in {several}. To leave them out all the same, give drop_incomplete "
            "(--drop-incomplete)."
        )
    text = f"{lacking.sum():,} row(s) with no {columns} are left out: {place}."
    table.note(f"{text} That may bias the result, because {bias}." if bias else text, aloud=True)
    return table.where(~lacking)


def _lacking(table: Table, reading: Reading) -> tuple[Flags, str]:
    """The rows, and the names of the columns."""
    required = {"time": reading.time, "start": reading.start, "end": reading.end}
    required |= {"event": reading.status, "arm": reading.arm}
    columns = [table.column(name, role) for role, name in required.items() if name is not None]
    names = " or ".join(repr(one.name) for one in columns if one.missing.any())
    return np.logical_or.reduce([one.missing for one in columns]), names


def _compared(table: Table, reading: Reading) -> Table:
    """Without the patients of any third arm."""
    if reading.control is None or reading.treated is None:
        return table
    arms = table.column(reading.arm, "arm")
    return table.where(arms.missing | arms.matches(reading.control) | arms.matches(reading.treated))


def _started(table: Table, reading: Reading) -> Table:
    """Without those who are known to have started after the cut-off."""
    known = ~table.column(reading.start, "start").missing
    columns = [table.where(known).column(reading.start, "start")]
    if reading.end is not None:  # It may show the order of day and month.
        columns.append(
            table.where(~table.column(reading.end, "end").missing).column(reading.end, "end")
        )
    late = np.zeros(len(table), bool)
    late[known] = (
        read_dates(columns, reading.date_order)[0] >= check_cutoff(reading.cutoff).toordinal() + 1
    )
    return table.where(~late)


def _bias(table: Table, reading: Reading, enrolling: bool) -> str | None:
    """How the incomplete rows differ from the others, if they do."""
    lacking, _ = _lacking(table, reading)
    status, arms = table.column(reading.status, "event"), table.column(reading.arm, "arm")
    timed = ~table.column(reading.time if reading.end is None else reading.end, "time").missing
    if len(levels := status.levels()) == 1 and (timed & status.missing).sum() > 1:
        return (
            f"{status.name!r} is {next(iter(levels.values()))!r} wherever it is not missing, so an "
            "empty cell may stand for the other outcome"
        )
    followed = timed | ~status.missing | (not enrolling)
    found = _uneven(status, lacking, ~status.missing)
    found += _uneven(arms, lacking, ~arms.missing & followed)
    return max(found)[1] if found else None


def _uneven(column: Column, lacking: Flags, counted: Flags) -> list[tuple[float, str]]:
    """Each label that loses more than its share of the counted rows: by how much, and in words."""
    levels, found = column.levels(), []
    for key, label in levels.items() if len(levels) <= _MOST_LEVELS else ():
        groups = column.has(key) & counted, ~column.has(key) & counted
        (lost, size), (other, rest) = (
            (int((lacking & one).sum()), int(one.sum())) for one in groups
        )
        if size and rest and (gap := lost / size - other / rest) >= _LEAST_GAP:
            from scipy.stats import fisher_exact  # It is slow to import.

            counts = np.array([[lost, size - lost], [other, rest - other]])
            if fisher_exact(counts).pvalue < _UNLIKELY:
                text = f"they are {lost:,} of the {size:,} whose {column.name!r} is {label!r}"
                found.append((gap, f"{text}, and {other:,} of the other {rest:,}"))
    return found
