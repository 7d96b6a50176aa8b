"""Rows that lack an outcome or an arm are left out, unless that seems to bias the result."""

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
    """A sign of bias is a way in which the incomplete rows differ from the others."""

    gap: float
    cause: str
    whole: bool = False  # Whether an arm or an outcome is lost altogether.


def complete_rows(table: Table, options: ReadOptions, *, enrolling: bool = False) -> Table:
    """Return the rows that have an outcome and an arm, or refuse if the others differ from them.

    While a trial is `enrolling`, its newest patients have no time yet, and may favor one arm. Only
    the loss of a whole arm or outcome then stops a fit or a look. Other signs of bias warn.
    """
    options.require_outcome()
    options.require_arm()
    lacking, columns = _lacking(table, options)
    if not len(table):
        raise TooFewOutcomesError(
            "The table has no patients. Give a row for each below the header."
        )
    if not lacking.any():
        return table
    if lacking.all():
        raise TooFewOutcomesError(f"Every row lacks {columns}. Fill that in for each patient.")
    if options.size is not None and not options.drop_incomplete:
        raise InputError(
            f"{lacking.sum():,} row(s) of counts have no {columns}: {table.locate_all(lacking)}. "
            "Fill them in, with 0 for none, or to leave out all their patients, give "
            "drop_incomplete (--drop-incomplete)."
        )
    compared = _compared(table, options)
    bias = _bias(compared, options, enrolling)
    if bias and options.cutoff is not None:
        bias = _bias(_started(compared, options), options, enrolling)
    place = table.locate_all(lacking)
    if bias and (bias.whole or not enrolling) and not options.drop_incomplete:
        several = "end (--end A,B)" if options.end else "time (--time A,B)"
        other = ""
        if options.follow_up:
            other = f"If another column has their follow-up, name both in {several}. "
        raise InputError(
            f"Leaving out the {lacking.sum():,} row(s) with no {columns} would bias the result, "
            f"because {bias.cause}. Fill them in: {place}. {other}To leave them out all the "
            "same, give drop_incomplete (--drop-incomplete)."
        )
    text = f"{lacking.sum():,} row(s) with no {columns} are left out: {place}."
    if options.arm is None and not enrolling:
        text += " If they fared worse than the others, that overstates the benefit."
    if options.response is not None and not (
        options.size or enrolling or options.better == "lower"
    ):
        text += " To count them as having no response, write NE for each."
    table.note(
        f"{text} That may bias the result, because {bias.cause}." if bias else text, as_warning=True
    )
    return table.without(lacking, f"No {columns}", options.arm)


def _lacking(table: Table, options: ReadOptions) -> tuple[Flags, str]:
    """Return which rows lack a required cell, and the names of the columns that have gaps."""
    required = {"time": options.time, "start": options.start, "end": options.end}
    required |= {"event": options.status, "response": options.response, "size": options.size}
    required |= {"measure": options.measure, "arm": options.arm}
    columns = [table.column(name, role) for role, name in required.items() if name is not None]
    names = " or ".join(repr(one.name) for one in columns if one.missing.any())
    return np.logical_or.reduce([one.missing for one in columns]), names


def _compared(table: Table, options: ReadOptions) -> Table:
    """Return the table without the patients of any third arm."""
    if options.control is None or options.treated is None:
        return table
    arms = table.column(options.arm, "arm")
    return table.where(arms.missing | arms.matches(options.control) | arms.matches(options.treated))


def _started(table: Table, options: ReadOptions) -> Table:
    """Return the table without those who are known to have started after the cut-off."""
    known = ~table.column(options.start, "start").missing
    columns = [table.where(known).column(options.start, "start")]
    if options.end is not None:  # It may show the order of day and month.
        columns.append(
            table.where(~table.column(options.end, "end").missing).column(options.end, "end")
        )
    late = np.zeros(len(table), bool)
    late[known] = (
        read_dates(columns, options.date_order)[0] >= check_cutoff(options.cutoff).toordinal() + 1
    )
    return table.where(~late)


def _bias(table: Table, options: ReadOptions, enrolling: bool) -> SignOfBias | None:
    """Return the greatest difference between the incomplete rows and the others, if any."""
    lacking, _ = _lacking(table, options)
    flags = options.status or (options.response if options.size is None else None)
    statuses, has_status = _groups(table, flags)
    by_arm, has_arm = _groups(table, options.arm)
    if options.arm is None:
        has_arm = np.ones(len(table), bool)
    values = (options.time, options.end, options.measure, options.response)
    has_value = ~table.column(next(name for name in values if name is not None), "outcome").missing
    followed = has_value | has_status if enrolling else np.ones(len(table), bool)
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
    return max(found or _uneven_in_time(table, options), default=None)


def _groups(table: Table, name: str | None) -> tuple[dict[str, Flags], Flags]:
    """Return the rows of each label, by a phrase that names them, and the rows that have any."""
    if name is None:
        return {}, np.zeros(len(table), bool)
    column = table.column(name, "outcome")
    levels = column.levels()
    if len(levels) > _MOST_LEVELS:
        return {}, ~column.missing
    groups = {f"{column.name!r} is {label!r}": column.has(key) for key, label in levels.items()}
    return groups, ~column.missing


def _uneven(
    groups: dict[str, Flags], lacking: Flags, counted: Flags, level: float
) -> list[SignOfBias]:
    """Return a sign for each group that loses more than its share of the counted rows."""
    found = []
    for name, members in groups.items():
        inside, outside = members & counted, ~members & counted
        lost, size = int((lacking & inside).sum()), int(inside.sum())
        other, rest = int((lacking & outside).sum()), int(outside.sum())
        gap = lost / size - other / rest if size and rest else 0
        if gap >= _LEAST_GAP:
            from scipy.stats import fisher_exact  # It is slow to import.

            if fisher_exact(np.array([[lost, size - lost], [other, rest - other]])).pvalue < level:
                text = f"they are {lost:,} of the {size:,} where {name}"
                found.append(
                    SignOfBias(gap, f"{text}, and {other:,} of the other {rest:,}", lost == size)
                )
    return found


def _uneven_in_time(table: Table, options: ReadOptions) -> list[SignOfBias]:
    """Return a sign if rows with no event or no arm differ in their times or measures."""
    if options.response is not None:
        return []
    names = (
        [options.time or options.measure] if options.end is None else [options.start, options.end]
    )
    has_time = ~np.logical_or.reduce([table.column(name, "time").missing for name in names])
    table = table.where(has_time)
    lacking, _ = _lacking(table, options)
    if lacking.sum() < 2 or lacking.all():
        return []
    columns = [table.column(name, "time") for name in names]
    try:
        if options.end is None:
            times = read_numbers(columns[0], "")
        else:
            times = np.diff(read_dates(columns, options.date_order), axis=0)[0]
    except InputError:  # If the cell is in a row that is kept, a later error names it.
        return []
    from scipy.stats import mannwhitneyu

    test = mannwhitneyu(times[lacking], times[~lacking])
    lead = float(test.statistic / lacking.sum() / (~lacking).sum() - 0.5)
    if test.pvalue >= _UNLIKELY / 10 or abs(lead) < _LEAST_GAP:
        return []
    lower, higher = options.endpoint.words.lower_and_higher
    return [SignOfBias(0, f"their {higher if lead > 0 else lower} than the others'")]
