"""This module says when a live trial's look for efficacy is due, and makes its log entry."""

from __future__ import annotations

from itertools import compress

from basketppmx._analysis.claims.groups import protocol_in
from basketppmx._arrays import Floats
from basketppmx._data.dataset import Dataset
from basketppmx._data.reading.outcomes import TooFewOutcomesError
from basketppmx._data.trial import data_of
from basketppmx._design.design import baskets_of, schedule_of
from basketppmx._design.rules import stopped_pairs
from basketppmx._labels import as_key, listing
from basketppmx._live import interim
from basketppmx._live.history import History
from basketppmx._live.intake import EnrolledPatients
from basketppmx._live.log import LogEntry, as_logged

# A look spends its error by these settings, so they cannot be amended after it.
FIXED_BY_A_LOOK = (
    "efficacy",
    "looks_by",
    "error_rate",
    "groups",
    "mutations",
    "tumors",
    "endpoint",
    "better",
    "reference",
)
# These options say which outcome is read, and of which patients.
_OUTCOME_OPTIONS = (
    "time",
    "end",
    "event",
    "censored",
    "event_value",
    "parameter",
    "where",
    "response",
    "response_value",
    "measure",
)


def dataset_of(
    history: History, enrolled: EnrolledPatients, reasons: list[str] | None = None
) -> Dataset | None:
    """Return the data that a look tests, or None if they have too few outcomes.

    In that case the reason is appended to `reasons`.
    """
    try:
        data = data_of(interim.interim_trial(history, enrolled))
    except TooFewOutcomesError as error:
        if reasons is not None:
            reasons.append(str(error))
        return None
    if monitoring := history.monitoring:
        # This refuses data in which the tested groups' columns were not named.
        protocol_in(data, list(monitoring.groups))
    return data


def outcome_differences(history: History, enrolled: EnrolledPatients) -> str:
    """Return how the outcome or the patients read differ from what the looks tested, if at all."""
    now = enrolled.analysis
    tested = history.looks[0]["analysis"] if history.looks else now
    return listing(
        f"{key} is {tested[key]!r} there and {now[key]!r} here"
        for key in _OUTCOME_OPTIONS
        if as_key(tested[key]) != as_key(now[key])
    )


def is_unfinished(history: History, data: Dataset) -> bool:
    """Return whether a design with looks would have the trial go on beyond these data."""
    design = history.design
    schedule = schedule_of(design)
    if schedule is None or history.ended or history.is_closed:
        return False
    awaited = data.endpoint.awaits_outcomes(data.event, history.n_enrolled)
    events = events_in(data)
    progress = history.progress_at_last_look if schedule.by == "time" else events
    before_a_look = schedule.by != "patients" and progress < schedule.looks[-1]
    before_the_end = design.follow_up is None and events < (design.max_events or 0)
    return history.is_enrolling or (awaited and (before_a_look or before_the_end))


def events_in(data: Dataset | None) -> int:
    """Return the number of events, or for other endpoints of known outcomes. No data have 0."""
    return 0 if data is None else int(data.endpoint.evidence(data.event).sum())


def is_due(history: History, progress: float) -> bool:
    """Return whether the trial has reached a planned look since its last one.

    One look stands for all that a trial has passed. At its planned end, none is left.
    """
    schedule = schedule_of(history.design)
    if schedule is None or progress >= schedule.end:
        return False
    return schedule.reached(progress) > schedule.reached(history.progress_at_last_look)


def look_entry(
    history: History, progress: float, information: Floats, p_values: Floats
) -> LogEntry:
    """Return the entry of a look that found each group's `information` and `p_values`.

    The error that it spends follows how far the trial has really come, and not the plan.
    """
    design = history.design
    schedule = schedule_of(design)
    before = history.monitoring
    assert schedule is not None
    assert before is not None
    last_number = before.looks[-1].number if before.looks else 0
    number = max(schedule.reached(progress), last_number + 1)
    after = before.with_look(number, schedule.spent(progress), information, p_values)
    record = after.to_record()
    this_look = record.pop("looks")[-1]
    stopped = compress(baskets_of(design).pairs, stopped_pairs(design, after))
    closes = [pair for pair in stopped if pair not in history.closed]
    entry: LogEntry = as_logged(
        {"kind": "look", "progress": progress, **this_look, **record, "closes": closes}
    )
    return entry


def progress_note(history: History, progress: float) -> str:
    """Return a note on how far the trial has come, and which analysis is next."""
    schedule = schedule_of(history.design)
    assert schedule is not None
    later = schedule.looks[schedule.reached(progress) :]
    if history.is_closed:
        coming = "Every pair is closed, so the final analysis is due"
    elif later and not history.ended:
        coming = f"The next look is at {later[0]:g}"
    else:
        coming = "Only the final analysis is left"
    return f"By {schedule.by}, the trial is at {progress:g} of {schedule.end:g}. {coming}."
