"""This module reads a trial's patients for analysis, together with its design or its log."""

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
from basketppmx._live.intake import EnrolledPatients, options_for_design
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
    options = options_for_design(from_table(ReadOptions, reading), history.design)
    enrolled = EnrolledPatients.open(source, options)
    history.check_arms(options)
    for text in mismatched_patients(history, enrolled):
        enrolled.table.note(text, as_warning=True)
    trial = enrolled.trial(history)
    data = data_of(trial)
    monitoring = history.monitoring
    caveats = []
    if differing := looks.outcome_differences(history, enrolled):
        monitoring = None
        caveats.append(
            f"This is not the outcome that the looks tested: {differing}. Their claims do not "
            "carry over, and these do not allow for them, so they are exploratory. For the final "
            "analysis, give the log's columns."
        )
    elif looks.is_unfinished(history, data):
        caveats.append(
            f"With {history.n_enrolled:,} patients and {looks.events_in(data):,} events or "
            "outcomes, the trial has not reached its planned end. A final analysis spends all the "
            "error that is left, and holds it only if the trial was not ended for its results. For "
            "an interim, take a look (basketppmx look)."
        )
    for text in caveats:
        warn(text)
    provenance = provenance_of(trial)
    provenance = provenance._replace(
        columns=(*provenance.columns, *_notes_on_conduct(history)),
        warnings=(*provenance.warnings, *caveats),
        monitoring=monitoring.to_record() if monitoring else None,
    )
    return as_trial(data, trial.arms, (*trial.notes, *caveats), provenance)


def read_planned_trial(source: Source, design: Design, **reading: Any) -> Trial:
    """Read a trial that has a design and no log, with the design's labels and settings."""
    if design.efficacy:
        raise InputError(
            "The design has efficacy, and the error that its looks have spent is in the trial's "
            "log. Give that too (--log)."
        )
    options = options_for_design(from_table(ReadOptions, reading), design)
    table, options = open_patients(source, options)
    if design.adaptive and options.probability is None:
        table.note(
            "The design is adaptive, and the claims hold their error only with each patient's "
            "chance of the therapy. Give the log (--log), or probability (--probability).",
            as_warning=True,
        )
    return trial_of(table, options, DesignLabels(design.mutations, design.tumors))


def _notes_on_conduct(history: History) -> Iterator[str]:
    """Yield a sentence on the log's looks, and one for each occasion on which pairs closed."""
    if monitoring := history.monitoring:
        yield (
            f"Looks for efficacy: {len(monitoring.looks)} in the log, which spent "
            f"{monitoring.spent:.3g} of the error rate of {monitoring.error_rate:g}."
        )
    for why in dict.fromkeys(history.closed.values()):
        pairs = (
            f"({mutation}, {tumor})"
            for (mutation, tumor), reason in history.closed.items()
            if reason == why
        )
        yield f"Closed {why}: {listing(pairs, 100)}."
    if history.design.futility and not history.closed:
        yield "Closed pairs: none in the log."


def read_history(log: str | os.PathLike[str]) -> History:
    """Return the history that a log records, and refuse a log that has a fault."""
    log_file = Log(log)
    contents = log_file.read_existing()
    if contents.faults:
        raise InputError(
            f"{log_file.path} is not as it was written. {contents.faults[0]} Restore it from a "
            "copy."
        )
    return History.of(list(contents.entries.values()))
