"""Rows that lack an outcome or an arm. Leaving them out is safe only if that is chance."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from basketppmx._arrays import Flags
from basketppmx._data.reading.options import ReadOptions
from basketppmx._data.reading.outcomes import TooFewOutcomesError
from basketppmx._data.tables.dates import check_cutoff, read_dates
from basketppmx._data.tables.numbers import read_numbers
from basketppmx._data.tables.table import Table
from ppmx_core import InputError

_UNLIKELY = 0.01  # By Fisher's exact test.
_LEAST_GAP = 0.05  # Between two shares of rows. In a large table, a trifle can be unlikely.
_MOST_LEVELS = 20  # With more, it is no column of events or arms, as a later error says.
_MOST_BLANKS = 5  # For each row that has a status other than the usual one.


class SignOfBias(NamedTuple):
    gap: float
    cause: str
    whole: bool = False  # Whether an arm or an outcome is lost altogether.


def complete_rows(table: Table, reading: ReadOptions, *, enrolling: bool = False) -> Table:
    """While a trial is `enrolling`, its newest patients have no time yet, and may favor one arm.

    Only the loss of a whole arm or outcome then stops a fit or a look. Other signs of bias warn.
    """
    reading.require_outcome()
    reading.require_arm()
    lacking, columns = _lacking(table, reading)
    if not len(table):
        raise TooFewOutcomesError(
            "The table has no patients. Give a row for each below the header."
        )
    if not lacking.any():
        return table
    if lacking.all():
        raise TooFewOutcomesError(f"Every row lacks {columns}. Fill that in for each patient.")
    if reading.size is not None and not reading.drop_incomplete:
        raise InputError(
            f"{lacking.sum():,} row(s) of counts have no {columns}: {table.locate_all(lacking)}. "
            "Fill them in, with 0 for none, or to leave out all their patients, give "
            "drop_incomplete (--drop-incomplete)."
        )
    compared = _compared(table, reading)
    bias = _bias(compared, reading, enrolling)
    if bias and reading.cutoff is not None:
        bias = _bias(_started(compared, reading), reading, enrolling)
    place = table.locate_all(lacking)
    if bias and (bias.whole or not enrolling) and not reading.drop_incomplete:
        several = "end (--end A,B)" if reading.end else "time (--time A,B)"
        other = ""
        if reading.follow_up:
            other = f"If another column has their follow-up, name both in {several}. "
        raise InputError(
            f"Leaving out the {lacking.sum():,} row(s) with no {columns} would bias the result, "
            f"because {bias.cause}. Fill them in: {place}. {other}To leave them out all the "
            "same, give drop_incomplete (--drop-incomplete)."
        )
    text = f"{lacking.sum():,} row(s) with no {columns} are left out: {place}."
    if reading.arm is None and not enrolling:
        text += " If they fared worse than the others, that overstates the benefit."
    if reading.response is not None and not (
        reading.size or enrolling or reading.better == "lower"
    ):
        text += " To count them as having no response, write NE for each."
    table.note(
        f"{text} That may bias the result, because {bias.cause}." if bias else text, aloud=True
    )
    return table.without(lacking, f"No {columns}", reading.arm)


def _lacking(table: Table, reading: ReadOptions) -> tuple[Flags, str]:
    """The rows, and the names of the columns."""
    required = {"time": reading.time, "start": reading.start, "end": reading.end}
    required |= {"event": reading.status, "response": reading.response, "size": reading.size}
    required |= {"measure": reading.measure, "arm": reading.arm}
    columns = [table.column(name, role) for role, name in required.items() if name is not None]
    names = " or ".join(repr(one.name) for one in columns if one.missing.any())
    return np.logical_or.reduce([one.missing for one in columns]), names


def _compared(table: Table, reading: ReadOptions) -> Table:
    """Without the patients of any third arm."""
    if reading.control is None or reading.treated is None:
        return table
    arms = table.column(reading.arm, "arm")
    return table.where(arms.missing | arms.matches(reading.control) | arms.matches(reading.treated))


def _started(table: Table, reading: ReadOptions) -> Table:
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


def _bias(table: Table, reading: ReadOptions, enrolling: bool) -> SignOfBias | None:
    """The greatest difference between the incomplete rows and the others, if there is one."""
    lacking, _ = _lacking(table, reading)
    flags = reading.status or (reading.response if reading.size is None else None)
    (statuses, has_status), (by_arm, has_arm) = (_groups(table, k) for k in (flags, reading.arm))
    values = (reading.time, reading.end, reading.measure, reading.response)
    followed = ~table.column(next(one for one in values if one is not None), "outcome").missing
    followed = followed | has_status | (not enrolling)
    has_arm |= reading.arm is None
    if statuses:
        usual = max(statuses, key=lambda name: statuses[name].sum())
        others = (has_status & ~statuses[usual]).sum()
        if (~has_status & has_arm & followed).sum() >= max(2, _MOST_BLANKS * others):
            text = f"{usual} in nearly every row that has it, so an empty cell may stand for the "
            return SignOfBias(1, f"{text}other outcome", whole=True)
    both = {f"{a} and {b}": by_arm[a] & statuses[b] for a in by_arm for b in statuses}
    found = _uneven(statuses, lacking, has_status, _UNLIKELY)
    found += _uneven(by_arm, lacking, has_arm & followed, _UNLIKELY)
    found = found or _uneven(both, lacking, has_arm & has_status, _UNLIKELY / 10)
    return max(found or _uneven_in_time(table, reading), default=None)


def _groups(table: Table, name: str | None) -> tuple[dict[str, Flags], Flags]:
    """The rows of each label, by a phrase that names them, and the rows that have any."""
    if name is None:
        return {}, np.zeros(len(table), bool)
    column = table.column(name, "outcome")
    levels = column.levels()
    named = levels.items() if len(levels) <= _MOST_LEVELS else ()
    return {
        f"{column.name!r} is {label!r}": column.has(key) for key, label in named
    }, ~column.missing


def _uneven(
    groups: dict[str, Flags], lacking: Flags, counted: Flags, level: float
) -> list[SignOfBias]:
    """The groups that lose more than their share of the counted rows."""
    found = []
    for name, members in groups.items():
        sides = members & counted, ~members & counted
        (lost, size), (other, rest) = ((int((lacking & s).sum()), int(s.sum())) for s in sides)
        if size and rest and (gap := lost / size - other / rest) >= _LEAST_GAP:
            from scipy.stats import fisher_exact  # It is slow to import.

            if fisher_exact(np.array([[lost, size - lost], [other, rest - other]])).pvalue < level:
                text = f"they are {lost:,} of the {size:,} where {name}"
                found.append(
                    SignOfBias(gap, f"{text}, and {other:,} of the other {rest:,}", lost == size)
                )
    return found


def _uneven_in_time(table: Table, reading: ReadOptions) -> list[SignOfBias]:
    """Of rows that have a time or a measure, but no event or no arm."""
    if reading.response is not None:
        return []
    names = (
        [reading.time or reading.measure] if reading.end is None else [reading.start, reading.end]
    )
    timed = ~np.logical_or.reduce([table.column(name, "time").missing for name in names])
    table = table.where(timed)
    lacking, _ = _lacking(table, reading)
    if lacking.sum() < 2 or lacking.all():
        return []
    columns = [table.column(name, "time") for name in names]
    try:
        if reading.end is None:
            times = read_numbers(columns[0], "")
        else:
            times = np.diff(read_dates(columns, reading.date_order), axis=0)[0]
    except InputError:  # If the cell is in a row that is kept, a later error names it.
        return []
    from scipy.stats import mannwhitneyu

    test = mannwhitneyu(times[lacking], times[~lacking])
    lead = float(test.statistic / lacking.sum() / (~lacking).sum() - 0.5)
    if test.pvalue >= _UNLIKELY / 10 or abs(lead) < _LEAST_GAP:
        return []
    lower, higher = reading.endpoint.words.lower_and_higher
    return [SignOfBias(0, f"their {higher if lead > 0 else lower} than the others'")]
