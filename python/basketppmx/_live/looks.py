"""A live trial's looks for efficacy: when one is due, and its line in the log."""

from __future__ import annotations

from itertools import compress

from basketppmx._analysis.claims.groups import protocol_in
from basketppmx._arrays import Floats
from basketppmx._data.dataset import Dataset
from basketppmx._data.reading.outcomes import TooFewOutcomesError
from basketppmx._data.trial import data_of
from basketppmx._design.design import baskets_of, schedule_of, stopped_pairs
from basketppmx._labels import as_key, listing
from basketppmx._live import interim
from basketppmx._live.history import History
from basketppmx._live.intake import EnrolledPatients
from basketppmx._live.log import Entry, as_logged

# The settings by which a look has spent its error.
FIXED_BY_A_LOOK = ["efficacy", "looks_by", "error_rate", "groups", "mutations", "tumors"]
FIXED_BY_A_LOOK += ["endpoint", "better", "reference"]
_OUTCOME = "time end event censored event_value parameter where response response_value measure"


def dataset_of(
    history: History, data: EnrolledPatients, told: list[str] | None = None
) -> Dataset | None:
    """If the data allow no comparison, why not is added to `told`."""
    try:
        found = data_of(interim.interim_trial(history, data))
    except TooFewOutcomesError as error:
        if told is not None:
            told.append(str(error))
        return None
    if monitoring := history.monitoring:
        protocol_in(found, list(monitoring.groups))  # Their columns may not have been named.
    return found


def other_outcome(history: History, data: EnrolledPatients) -> str:
    """How the data are read by another outcome, or of other patients, than the looks tested."""
    before, now = (history.looks or [{"analysis": data.analysis}])[0]["analysis"], data.analysis
    return listing(
        f"{key} is {before[key]!r} there and {now[key]!r} here"
        for key in _OUTCOME.split()
        if as_key(before[key]) != as_key(now[key])
    )


def is_unfinished(history: History, data: Dataset) -> bool:
    """Whether the design would have the trial go on."""
    design, schedule = history.design, schedule_of(history.design)
    if schedule is None or history.ended or history.is_closed:
        return False
    awaited = data.endpoint.awaits_outcomes(data.event, history.enrolled)
    progress = events_in(data)
    if schedule.by == "time":
        progress = history.looks[-1]["progress"] if history.looks else 0
    before_a_look = schedule.by != "patients" and progress < schedule.looks[-1]
    before_the_end = design.follow_up is None and events_in(data) < (design.max_events or 0)
    return history.is_enrolling or (awaited and (before_a_look or before_the_end))


def events_in(data: Dataset | None) -> int:
    return 0 if data is None else int(data.endpoint.evidence(data.event).sum())


def is_due(history: History, progress: float) -> bool:
    """One look stands for all that a trial has passed. At its planned end, none is left."""
    schedule = schedule_of(history.design)
    if schedule is None or progress >= schedule.end:
        return False
    last = history.looks[-1]["progress"] if history.looks else 0
    return schedule.reached(progress) > schedule.reached(last)


def look_entry(history: History, progress: float, information: Floats, p_values: Floats) -> Entry:
    """The error that it spends follows how far the trial has really come."""
    design, schedule, before = history.design, schedule_of(history.design), history.monitoring
    assert schedule is not None
    assert before is not None
    number = max(schedule.reached(progress), before.looks[-1].number + 1 if before.looks else 1)
    after = before.after(number, schedule.spent(progress), information, p_values)
    record = after.to_record()
    stopped = compress(baskets_of(design).pairs, stopped_pairs(design, after))
    entry: Entry = as_logged(
        {"kind": "look", "progress": progress, **record.pop("looks")[-1], **record}
        | {"closes": [pair for pair in stopped if pair not in history.closed]}
    )
    return entry


def standing(history: History, progress: float) -> str:
    schedule = schedule_of(history.design)
    assert schedule is not None
    later = schedule.looks[schedule.reached(progress) :] * (not history.ended)
    coming = f"The next look is at {later[0]:g}" if later else "Only the final analysis is left"
    if history.is_closed:
        coming = "Every pair is closed, so the final analysis is due"
    return f"By {schedule.by}, the trial is at {progress:g} of {schedule.end:g}. {coming}."
