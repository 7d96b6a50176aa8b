"""Reading each patient's time, status and arm."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np

from basketppmx._checks import warn
from basketppmx._data.table import Column, Flags, Floats, as_key, listing, suggestion
from ppmx_core import InputError

YES = {"1", "true", "yes", "y"}
NO = {"0", "false", "no", "n"}
_EVENT = {"dead", "died", "death", "deceased", "event", "progressed", "1:deceased"}
_NO_EVENT = {"alive", "living", "censored", "0:living"}


def read_times(column: Column, notes: list[str]) -> Floats:
    times = column.numbers("Give each time as a plain number in one unit, with a decimal point.")
    column.require(
        times >= 0, "is negative", "Give the time from randomization to the event or last visit."
    )
    if np.ptp(times) == 0:
        raise InputError(
            f"Column {column.name!r} has the same time in every row. Check that it is the time."
        )
    zero = times == 0
    if zero.any():  # The model needs a logarithm.
        times = np.where(zero, times[~zero].min() / 2, times)
        notes.append(
            f"{zero.sum():,} zero time(s) in {column.name!r} count as {times.min():g}, half the "
            f"smallest positive time: {column.table.locate_all(zero)}."
        )
    return times


def read_events(
    column: Column, marks_censoring: bool, event_value: Hashable | None, notes: list[str]
) -> Flags:
    levels = column.levels()
    events, others = (NO, YES) if marks_censoring else (YES, NO)
    events, others = events | _EVENT, others | _NO_EVENT
    if event_value is not None:
        events = {as_key(event_value)}
        rest = [repr(label) for key, label in levels.items() if key not in events]
        if len(rest) > 1 and events <= levels.keys():
            notes.append(f"In {column.name!r}, all of {listing(rest)} count as censored.")
            warn(notes[-1])
    else:
        column.require(
            column.by_row([key in events or key in others for key in column.keys], True),
            "leaves the event coding unclear",
            f"The column holds {listing(levels.values())}. Say which value is an event with "
            "event_value (--event-value); all others then count as censored.",
        )
    happened: Flags = column.by_row([key in events for key in column.keys], False)
    if not happened.any():
        raise InputError(
            f"Column {column.name!r} shows no events: it holds {listing(levels.values())}, and "
            "every patient would be censored. Check the column and event_value (--event-value), "
            "or wait for more follow-up."
        )
    return happened


def find_arms(column: Column, treated: Hashable, control: Hashable | None) -> tuple[str, str]:
    """The keys of the control arm and the treated arm."""
    levels = column.levels()
    arms = listing(map(repr, levels.values()))
    if len(levels) < 2:
        raise InputError(
            f"Column {column.name!r} has only one arm, {arms}. A benefit needs two: "
            "give the patients of both the treated arm and the control arm."
        )
    for role, label in (("treated", treated), ("control", control)):
        if label is not None and as_key(label) not in levels:
            raise InputError(
                f"Column {column.name!r} has no arm {label!r}."
                f"{suggestion(label, list(levels.values()))} "
                f"Set {role} (--{role}) to one of {arms}."
            )
    others = [key for key in levels if key != as_key(treated)]
    if control is None and len(others) > 1:
        raise InputError(
            f"Column {column.name!r} has {len(levels)} arms: {arms}. "
            f"Name the one to compare with {treated!r} as control (--control)."
        )
    if control is not None and as_key(control) not in others:
        raise InputError(f"treated and control are both {treated!r}. Name two of {arms}.")
    return others[0] if control is None else as_key(control), as_key(treated)
