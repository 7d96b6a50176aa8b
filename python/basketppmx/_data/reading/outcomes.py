"""Read each patient's time and status or their measure, and their arm."""

from __future__ import annotations

import re
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from basketppmx._arrays import Flags, Floats
from basketppmx._data.reading.options import ReadOptions
from basketppmx._data.tables.anomalies import (
    note_spellings,
    warn_of_missing_codes,
    warn_of_similar_labels,
)
from basketppmx._data.tables.codings import NO, UNCLEAR, YES, CodingHints, read_coding
from basketppmx._data.tables.dates import check_cutoff, read_dates
from basketppmx._data.tables.numbers import read_numbers
from basketppmx._data.tables.table import Column, Table
from basketppmx._labels import as_key, listing, suggestion
from basketppmx._stats.endpoints.naming import DAYS_IN, EndpointLabel
from ppmx_core import InputError

_EVENT = {"dead", "died", "death", "deceased", "event", "progressed", "progression"}
_NO_EVENT = {"alive", "living", "censored", "censor", "no event"}
_NUMBERED = re.compile(r"([01]) ?: ?([a-z].*)")  # cBioPortal's, such as 1:DECEASED.
_HINTS = CodingHints(
    "alive|living|censor|free|lost", "dead|die|death|deceas|relaps|progress|recur|event"
)
# What a 1 means, by a column's name in lower case with spaces between its words.
_NAMED_CENSORED = re.compile(
    r"cnsr|(?<!un)(?<!li)(?<!not )(?<!non )cens(?!us)|zensiert|alive|living|surviv(ed|or|ing)"
    r"|ongoing|\blost\b|free(?! surv)(?!.*(event|status))|\bno[nt]? ?(event|dea[dt]|prog|relaps)"
)
_NAMED_EVENT = re.compile(r"event|evnt|dead|death|died|deceased|dth|progressed|relapsed|uncens")
_NAMED_SIZE = re.compile("change|chg|tumou?r|size|diameter|shrink", re.IGNORECASE)
_CODE_FIX = "If it means unknown, say so with missing (--missing)."
_TIME_FIX = (
    "Give each time as a number in one unit. For dates, give start and end (--start, --end). "
    + _CODE_FIX
)


class TooFewOutcomesError(InputError):
    """The table is sound, but holds too little to be fitted."""


def read_times(table: Table, options: ReadOptions) -> tuple[Table, Floats, Flags, list[str]]:
    """Return the patients up to any cut-off, their times and events, and lines on the reading."""
    status = table.column(options.status, "event")
    events = _read_events(status, options.censored is not None, options.event_value)
    coding = listing(
        repr(label) for key, label in status.levels().items() if events[status.has(key)].any()
    )
    table, times, events = _until_cutoff(table, options, events)
    _check_some_events(status, events, options.cutoff is not None)
    times = _positive_times(table, " or ".join(map(str, options.follow_up)), times)
    name = " or else ".join(map(repr, options.follow_up))
    if options.end is not None:
        name = f"{options.unit or 'days'} from {options.start!r} to {name}"
    lines = [f"Time: {name}, from {times.min():g} to {times.max():g}."]
    return table, times, events, [*lines, f"Event: where {options.status!r} is {coding}."]


def read_measures(table: Table, options: ReadOptions) -> tuple[Table, Floats, Flags, list[str]]:
    """Return the table, its measures, an event for everyone, and a line on the reading."""
    column = table.column(options.measure, "measure")
    if all(key.endswith("%") for key in column.levels()):
        column = replace(
            column, distinct=[str(one).rstrip().removesuffix("%") for one in column.distinct]
        )
    values = read_numbers(column, f"Give each as a plain number, in one unit. {_CODE_FIX}")
    column.require(np.abs(values) < 1e100, "is far out of range", "Check its unit.")
    warn_of_missing_codes(column, values)
    if not np.ptp(values) > 1e-100:
        raise TooFewOutcomesError(
            f"Column {column.name!r} has the same value in every row. Check that it is the measure."
        )
    if len(values) > 2 and np.isin(values, (0, 1)).all():
        text = f"Column {column.name!r} holds only 0 and 1. If those are responses, give it as "
        table.note(f"{text}response (--response).", as_warning=True)
    if options.better is None and _NAMED_SIZE.search(column.name):
        text = f"A higher {column.name!r} is taken to be better. Say which is, with better "
        table.note(f"{text}(--better lower).", as_warning=True)
    line = f"Measure: {column.name!r}, from {values.min():g} to {values.max():g}; "
    return (
        table,
        values,
        np.ones(len(values), bool),
        [f"{line}{options.endpoint.better} is better."],
    )


def naming_of(table: Table, options: ReadOptions) -> EndpointLabel:
    """Return the endpoint's name and unit, as far as the table and its columns show them."""
    if options.measure is not None:
        return EndpointLabel(str(options.measure))
    if options.response is not None:
        kind = "Outcome" if options.better == "lower" else "Response"
        return EndpointLabel(
            kind if as_key(options.response) == as_key(kind) else f"{kind} ({options.response})"
        )

    def stated(name: str) -> str:
        """Return the value of a column of an ADTTE, if it has just one."""
        with suppress(InputError):
            if as_key(options.time) == "aval" and table.first_of([name]):
                levels = list(table.column(name, "endpoint").levels().values())
                return levels[0] if len(levels) == 1 else ""
        return ""

    in_days = options.end is not None or table.column(options.time, "time").in_days
    unit = options.unit or ("days" if in_days else stated("AVALU").lower())
    by_columns = EndpointLabel.of_times(", ".join(map(str, options.follow_up)), str(options.status))
    return EndpointLabel(stated("PARAM"), unit).otherwise(by_columns)


def _until_cutoff(table: Table, options: ReadOptions, events: Flags) -> tuple[Table, Floats, Flags]:
    times, started, beyond = _read_follow_up(table, options)
    if options.cutoff is None:
        return table, times, events
    late = f": {table.locate_all(~started)}" if not started.all() else ""
    table.note(
        f"At the cut-off of {options.cutoff}, {(events & beyond & started).sum():,} later event(s) "
        f"count as censored, and {(~started).sum():,} later patient(s) are left out{late}."
    )
    table = table.without(~started, f"Started after the cut-off of {options.cutoff}", options.arm)
    return table, times[started], (events & ~beyond)[started]


def _read_follow_up(table: Table, options: ReadOptions) -> tuple[Floats, Flags, Flags]:
    """Return times up to the cut-off, who had started by then, and who was followed past it."""
    started, beyond = np.ones(len(table), bool), np.zeros(len(table), bool)
    days = DAYS_IN[options.unit or "days"]
    named = [(options.start, "start"), (options.end, "end")]
    columns = [table.column(name, role) for name, role in named if name is not None]
    dates = read_dates(columns, options.date_order) if columns else []
    if options.end is None:
        column = table.column(options.time, "time")
        times = read_numbers(column, _TIME_FIX)
        fix = "Give the time from randomization to the event or last visit."
        column.require(times >= 0, "is negative", f"{fix} {_CODE_FIX}")
        warn_of_missing_codes(
            column, times, least=777
        )  # Survival has a long tail, and 99 may be in it.
        if column.in_days:
            times = times / days
            table.note(f"The durations in {column.name!r} are read as {options.unit or 'days'}.")
        elif options.unit is not None and options.start is None:
            raise InputError("unit needs start (--start), or a time that holds durations.")
    else:
        # A day with no time of day may be the same as that of a start which has one.
        same_day = dates[1] == np.floor(dates[0])
        times = np.where(same_day, 0, dates[1] - dates[0]) / days
        columns[1].require(times >= 0, f"comes before {options.start!r}", "Check both dates.")
    if options.cutoff is not None:
        last = check_cutoff(options.cutoff).toordinal()
        started = dates[0] < last + 1
        beyond = dates[0] + times * days >= last + 1 - 1e-6
        times = np.where(beyond, np.maximum(last - dates[0], 0) / days, times)
    return times, started, beyond


def _positive_times(table: Table, name: str, times: Floats) -> Floats:
    if np.ptp(times) == 0:
        raise TooFewOutcomesError(
            f"Column {name!r} has the same time in every row. Check that it is the time."
        )
    zero = times == 0
    if zero.any():  # The model needs a logarithm.
        times = np.where(zero, times[~zero].min() / 2, times)
        table.note(
            f"{zero.sum():,} zero time(s) in {name!r} count as {times.min():g}, half the "
            f"smallest positive time: {table.locate_all(zero)}."
        )
    return times


def _read_events(column: Column, marks_censoring: bool, event_value: Hashable | None) -> Flags:
    levels, name = column.levels(), as_key(column.name)
    if event_value is not None:
        event = column.key_of(event_value)
        rest = [repr(label) for key, label in levels.items() if key != event]
        if len(rest) > 1 and event not in levels:
            raise InputError(
                f"Column {column.name!r} shows no events: it holds {listing(rest)}, and not "
                f"{event_value!r}. Give one of those as event_value (--event-value)."
            )
        if len(rest) > 1:
            text = f"In {column.name!r}, all of {listing(rest)} count as censored."
            column.table.note(text, as_warning=True)
        return column.has(event)

    def meaning(key: str) -> int:
        if numbered := _NUMBERED.fullmatch(key):
            word, by_number = meaning(numbered[2]), meaning(numbered[1])
            return by_number if word == UNCLEAR and _HINTS.allow(key, by_number) else word
        if key in _EVENT | _NO_EVENT:
            return key in _EVENT
        if key in YES | NO:
            return (key in YES) != marks_censoring
        numbers_reasons = marks_censoring and "cnsr" in name  # As CDISC does.
        return 0 if numbers_reasons and key.isdecimal() else UNCLEAR

    if levels.keys() & (YES | NO):
        _check_status_name(column, marks_censoring)
    found = read_coding(column, meaning, _HINTS)
    column.require(
        found != UNCLEAR,
        "leaves the event coding unclear",
        f"The column holds {listing(levels.values())}. Say which value is an event with "
        "event_value (--event-value); all others then count as censored.",
    )
    return np.asarray(found == 1)


def _check_status_name(column: Column, marks_censoring: bool) -> None:
    """Warn of a status whose name contradicts its role.

    A column of 1 and 0 that is given in the wrong role turns every event into its opposite.
    """
    name = re.sub(r"\b0 ?[=:] ?[^,;/)1]*", "", re.sub("(?<=[a-z])(?=[A-Z])", " ", column.name))
    words = " ".join(re.findall(r"[a-z]+", as_key(name)))
    if words in ("dead or alive", "alive or dead"):
        return
    censored = bool(_NAMED_CENSORED.search(words))
    if censored and not marks_censoring:
        text = f"Column {column.name!r} is given as the event, but by its name 1 means censored."
        if as_key(column.name) == "cnsr":
            raise InputError(f"{text} Give it as censored (--censored), or give --event-value.")
        fix = "If so, give it as censored (--censored)."
    elif marks_censoring and not censored and _NAMED_EVENT.search(words):
        text = f"Column {column.name!r} is given as censored, but by its name 1 means an event."
        fix = "If so, give it as event (--event)."
    else:
        return
    column.table.note(
        f"{text} {fix} If not, confirm it with event_value (--event-value).", as_warning=True
    )


def _check_some_events(column: Column, events: Flags, cut: bool) -> None:
    if not events.any():
        when = " by the cut-off" if cut else ""
        raise TooFewOutcomesError(
            f"Column {column.name!r} shows no events{when}: it holds "
            f"{listing(column.levels().values())}, and every patient would be censored. Check the "
            "column and event_value (--event-value), or wait for more follow-up."
        )


def find_arms(column: Column, treated: Hashable, control: Hashable | None) -> tuple[str, str]:
    """Return the keys of the control arm and of the treated arm."""
    levels = column.levels()
    arms = listing(map(repr, levels.values()))
    warn_of_similar_labels(column)
    if len(levels) < 2:
        raise TooFewOutcomesError(
            f"Column {column.name!r} has only one arm, {arms}. A benefit needs two: "
            "give the patients of both the treated arm and the control arm. If there is no control "
            "arm, give reference (--reference) in place of arm."
        )
    if treated is None:
        further = ", and another as control (--control)" if len(levels) > 2 else ""
        raise InputError(
            f"Column {column.name!r} has the arms {arms}. Name the one that had the therapy as "
            f"treated (--treated){further}."
        )
    for role, label in (("treated", treated), ("control", control)):
        if label is not None and column.key_of(label) not in levels:
            raise InputError(
                f"Column {column.name!r} has no arm {label!r}."
                f"{suggestion(label, list(levels.values()))} "
                f"Set {role} (--{role}) to one of {arms}."
            )
    others = [key for key in levels if key != column.key_of(treated)]
    if control is None and len(others) > 1:
        raise InputError(
            f"Column {column.name!r} has {len(levels)} arms: {arms}. "
            f"Name the one to compare with {treated!r} as control (--control)."
        )
    if control is not None and column.key_of(control) not in others:
        raise InputError(f"treated and control are both {treated!r}. Name two of {arms}.")
    note_spellings(column)
    return others[0] if control is None else column.key_of(control), column.key_of(treated)
