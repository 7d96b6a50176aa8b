"""A trial's patients, read together with its design, and with how its log randomized them."""

from __future__ import annotations

import os
from collections.abc import Iterator
from typing import Any

from basketppmx._checks import warn
from basketppmx._data.baseline import DesignLabels
from basketppmx._data.formats.files import Source
from basketppmx._data.reading.options import ReadOptions
from basketppmx._data.reading.patients import open_patients
from basketppmx._data.reading.reader import trial_of
from basketppmx._data.trial import Trial, as_trial, data_of, provenance_of
from basketppmx._design.design import Design
from basketppmx._design.settings import from_table
from basketppmx._labels import listing
from basketppmx._live import looks
from basketppmx._live.history import History
from basketppmx._live.intake import EnrolledPatients, by_design
from basketppmx._live.log import Log
from basketppmx._live.reconciliation import mismatched_patients
from ppmx_core import InputError


def read_live_trial(source: Source, log: str | os.PathLike[str], **reading: Any) -> Trial:
    """Read a trial that `enroll` randomized, with each `probability` and `entry` from its log.

    The arms must be those of the log, and the labels those of its design. The trial also has the
    log's looks for efficacy, so `confirm` spends only the error that is left. Nothing is written.

    Parameters
    ----------
    source : path or DataFrame
        The patients, with their IDs.
    log : path
    **reading
        The arguments of `read_trial`. `treated`, `control`, `reference`, `better` and `priority`
        are taken from the log.

    Returns
    -------
    Trial
    """
    history = read_history(log)
    options = by_design(from_table(ReadOptions, reading), history.design)
    data = EnrolledPatients.open(source, options)
    history.check_arms(options)
    for text in mismatched_patients(history, data):
        data.table.note(text, aloud=True)
    trial, monitoring, doubts = data.trial(history), history.monitoring, []
    if other := looks.other_outcome(history, data):
        monitoring = None
        doubts.append(
            f"This is not the outcome that the looks tested: {other}. Their claims do not carry "
            "over, and these do not allow for them, so they are exploratory. For the final "
            "analysis, give the log's columns."
        )
    elif looks.is_unfinished(history, data_of(trial)):
        doubts.append(
            f"With {history.enrolled:,} patients and {looks.events_in(data_of(trial)):,} events or "
            "outcomes, the trial has not reached its planned end. A final analysis spends all the "
            "error that is left, and holds it only if the trial was not ended for its results. For "
            "an interim, take a look (basketppmx look)."
        )
    for text in doubts:
        warn(text)
    provenance = provenance_of(trial)._replace(
        columns=(*provenance_of(trial).columns, *_course(history)),
        warnings=(*provenance_of(trial).warnings, *doubts),
        monitoring=monitoring.to_record() if monitoring else None,
    )
    return as_trial(data_of(trial), trial.arms, (*trial.notes, *doubts), provenance)


def read_planned_trial(source: Source, design: Design, **reading: Any) -> Trial:
    """Of a trial that has no log."""
    if design.efficacy:
        raise InputError(
            "The design has efficacy, and the error that its looks have spent is in the trial's "
            "log. Give that too (--log)."
        )
    table, options = open_patients(source, by_design(from_table(ReadOptions, reading), design))
    if design.adaptive and options.probability is None:
        table.note(
            "The design is adaptive, and the claims hold their error only with each patient's "
            "chance of the therapy. Give the log (--log), or probability (--probability).",
            aloud=True,
        )
    return trial_of(table, options, DesignLabels(design.mutations, design.tumors))


def _course(history: History) -> Iterator[str]:
    if monitoring := history.monitoring:
        yield (
            f"Looks for efficacy: {len(monitoring.looks)} in the log, which spent "
            f"{monitoring.spent:.3g} of the error rate of {monitoring.error_rate:g}."
        )
    for why in dict.fromkeys(history.closed.values()):
        pairs = (f"({m}, {t})" for (m, t), own in history.closed.items() if own == why)
        yield f"Closed {why}: {listing(pairs, 100)}."
    if history.design.futility and not history.closed:
        yield "Closed pairs: none in the log."


def read_history(log: str | os.PathLike[str]) -> History:
    book = Log(log)
    contents = book.read_existing()
    if contents.faults:
        raise InputError(
            f"{book.path} is not as it was written. {contents.faults[0]} Restore it from a copy."
        )
    return History.of(list(contents.entries.values()))
