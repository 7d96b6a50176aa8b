"""These functions allocate new patients, once each, and look for efficacy. Both are logged."""

from __future__ import annotations

import os
import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd

from basketppmx._checks import check_number, check_seed, warn
from basketppmx._data.formats.files import Source
from basketppmx._data.reading.options import ReadOptions
from basketppmx._design.design import Design
from basketppmx._design.file import DesignSource, as_begun, open_design
from basketppmx._design.settings import from_table
from basketppmx._labels import listing
from basketppmx._live import looks
from basketppmx._live.history import REFUSALS, History, design_entry
from basketppmx._live.intake import (
    EnrolledPatients,
    NewPatients,
    arm_labels,
    options_as_logged,
    options_for_design,
)
from basketppmx._live.log import Log
from basketppmx._live.request import Request
from ppmx_core import InputError

_NUMERIC_COLUMNS = {
    "number": "Int64",
    "cohort": "Int64",
    "superiority": "float",
    "probability": "float",
}


def enroll(
    design: Design | DesignSource,
    patients: Source | None,
    new_patients: Source,
    log: str | os.PathLike[str],
    *,
    seed: int | None = None,
    refit: bool = False,
    amend: bool = False,
    max_sweeps: int | None = None,
    new_sheet: str | int | None = None,
    elapsed: float | None = None,
    tell: Callable[[str], object] | None = None,
    **reading: Any,
) -> pd.DataFrame:
    """Allocate the new patients of a live trial by its design, and log each before it is shown.

    A patient who is in the log gets the logged arm. The fit that precedes a cohort is made when
    its first patient comes, is kept beside the log, and serves the whole cohort. With one arm,
    everyone whose pair is open is "treated", and the fits only close pairs for futility. A look for
    efficacy that is due is taken first, as by `take_look`.

    This is research software, and not a validated randomization system.

    Parameters
    ----------
    design : Design or path
    patients : path, DataFrame or None
        The patients enrolled so far, with IDs. They are needed only when a fit or a look may be
        due. Any who have an arm and are not in the log count toward the run-in and the maximum
        size.
    new_patients : path or DataFrame
        In order of arrival, with IDs and the mutation, tumor and covariate columns.
    log : path
        The first call starts it, and a folder beside it whose name ends in .files.
    seed : int, optional
        The seed of a new log. By default one is drawn. Whoever knows it can foresee the random
        numbers.
    refit : bool
        Fit again in mid-cohort, as after a correction of the data.
    amend : bool
        Accept and log a change of the design or of what is fitted. It also accepts data that have
        patients who were randomized outside the log, and lack some who are in it.
    max_sweeps : int, optional
        As in `fit`.
    new_sheet : str or int, optional
        The sheet of `new_patients`.
    elapsed : float, optional
        The time since the trial opened. It is needed if the design's looks go by time.
    tell : callable, optional
        A function, such as `print`, that is called with each note on what was read and fitted.
    **reading
        The arguments of `read_trial`, with `cutoff` among them. A new log takes the labels of its
        arms from `treated` and `control`. `reference`, `better` and `priority` are the design's.

    Returns
    -------
    DataFrame
        patient, number, cohort (0 in the run-in), superiority (NaN under equal randomization),
        probability, arm and status. The status is "allocated", or "repeated" for a patient who was
        already in the log. A patient who is "excluded", "closed", "capped" or "full" gets no arm,
        and there is a warning.

    Raises
    ------
    InputError
        If the input cannot be used, a fit has not converged, or the log has been edited. Nobody is
        then allocated.
    """
    design = open_design(design)[0]
    options = options_for_design(from_table(ReadOptions, reading), design)
    seed = None if seed is None else check_seed(seed)
    enrolled = None if patients is None else EnrolledPatients.open(patients, options)
    arrivals = NewPatients(new_patients, options, new_sheet, enrolled)
    with _logged_request(
        design,
        options,
        enrolled,
        log,
        seed=seed,
        max_sweeps=max_sweeps,
        refit=refit,
        amend=amend,
        elapsed=elapsed,
    ) as request:
        arriving = arrivals.patients(request.history.design)
        rows = [request.answer(arrivals, row, patient) for row, patient in enumerate(arriving)]
        request.announce()
        for status, reason in REFUSALS.items():
            if refused := [row["patient"] for row in rows if row["status"] == status]:
                warn(f"No arm is given to {listing(map(repr, refused))}: {reason}.")
    if tell:
        for note in (*arrivals.table.notes, *request.notes):
            tell(note)
    columns = ["patient", *_NUMERIC_COLUMNS, "arm", "status"]
    answers = pd.DataFrame(rows, index=arrivals.table.cells.index, columns=columns, dtype=object)
    return answers.astype(_NUMERIC_COLUMNS)


def take_look(
    design: Design | DesignSource,
    patients: Source,
    log: str | os.PathLike[str],
    *,
    elapsed: float | None = None,
    amend: bool = False,
    tell: Callable[[str], object] | None = None,
    **reading: Any,
) -> pd.DataFrame:
    """Take a live trial's look for efficacy, if one is due, and give all its looks so far.

    Each look is taken once, and logged. It closes a pair once the narrowest tested groups that
    contain the pair are all confirmed. The arguments are those of `enroll`. A trial that is
    randomized elsewhere may keep a log of its looks alone.

    Returns
    -------
    DataFrame
        A row for each look and each group that was not confirmed before it. The columns are:

        * `look`, the trial's `progress`, and the error `spent` by all groups so far
        * `mutation` and `tumor`, with None for any
        * `information`: the group's events, or its known outcomes
        * its one-sided `p_value`, the `boundary` for that, and whether a benefit is `confirmed`
    """
    design = open_design(design)[0]
    if design.efficacy is None:
        raise InputError("The design has no looks. Give it efficacy, such as 'obrien-fleming'.")
    options = options_for_design(from_table(ReadOptions, reading), design)
    enrolled = EnrolledPatients.open(patients, options)
    with _logged_request(design, options, enrolled, log, amend=amend, elapsed=elapsed) as request:
        progress = request.look()
        request.announce()
    if tell:
        for note in (*request.notes, looks.progress_note(request.history, progress)):
            tell(note)
    monitoring = request.history.monitoring
    assert monitoring is not None
    return monitoring.table(progress=[look["progress"] for look in request.history.looks])


@contextmanager
def _logged_request(
    design: Design,
    options: ReadOptions,
    enrolled: EnrolledPatients | None,
    log: str | os.PathLike[str],
    *,
    amend: bool,
    elapsed: float | None,
    seed: int | None = None,
    max_sweeps: int | None = None,
    refit: bool = False,
) -> Iterator[Request]:
    """Lock the log, yield a request whose settings agree with it, and then append its entries.

    A new log is started first. The entries are written last, since any warning before them may
    have been made an error.
    """
    if elapsed is not None:
        elapsed = check_number("elapsed", elapsed)
    log_file = Log(log)
    with log_file.locked() as contents:
        new_entries = []
        notes = []
        if not contents.entries:
            start = design_entry("start", design)
            start["seed"] = secrets.randbits(53) if seed is None else seed
            start["arms"] = arm_labels(design, options, enrolled)
            start["reading"] = options_as_logged(options)
            new_entries.append(start)
            if seed is None:
                notes.append(f"Drew the seed {start['seed']}. Keep it from those who enroll.")
        history = History.of([*contents.entries.values(), *new_entries])
        if seed not in (None, history.seed):
            warn(f"The seed {seed} is not used. A trial keeps the one in its log.")
        request = Request(
            log=log_file,
            history=history,
            enrolled=enrolled,
            max_sweeps=max_sweeps,
            refit=refit,
            amend=amend,
            elapsed=elapsed,
            entries=new_entries,
            notes=notes,
        )
        request.check_settings(as_begun(design, history.design), options)
        yield request
        log_file.append(contents, request.entries)
