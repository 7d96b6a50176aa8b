"""A live trial's looks for efficacy: when one is due, and its line in the log."""

from __future__ import annotations

from itertools import compress

from basketppmx._arrays import Floats
from basketppmx._claims.groups import protocol_in
from basketppmx._design.design import baskets_of, schedule_of, stopped_pairs
from basketppmx._live import interim
from basketppmx._live.history import History
from basketppmx._live.intake import Data
from basketppmx._live.log import Entry, as_logged
from basketppmx._trial.dataset import Dataset
from basketppmx._trial.outcomes import TooEarly
from basketppmx._trial.trial import data_of

# The settings by which a look has spent its error.
FIXED_BY_A_LOOK = ("efficacy", "looks_by", "error_rate", "groups", "mutations", "tumors")


def dataset_of(history: History, data: Data) -> Dataset | None:
    try:
        found = data_of(interim.interim_trial(history, data))
    except TooEarly:
        return None
    if monitoring := history.monitoring:
        protocol_in(found, monitoring.groups)  # Their columns may not have been named.
    return found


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
    schedule, baskets = schedule_of(history.design), baskets_of(history.design)
    assert schedule is not None
    later = schedule.looks[schedule.reached(progress) :] * (not history.ended)
    coming = f"The next look is at {later[0]:g}" if later else "Only the final analysis is left"
    if history.closed.keys() >= set(compress(baskets.pairs, baskets.weights.flat)):
        coming = "Every pair is closed, so the final analysis is due"
    return f"By {schedule.by}, the trial is at {progress:g} of {schedule.end:g}. {coming}."
