"""This module makes and stores the fit that precedes a cohort, and reads its answers."""

from __future__ import annotations

import warnings
from itertools import compress
from typing import Any

import pandas as pd

from basketppmx._analysis.posterior.fitting import fit
from basketppmx._analysis.posterior.posterior import Posterior, fit_of, read_posterior
from basketppmx._checks import ConvergenceWarning, DataWarning
from basketppmx._data.covariates import Categorical
from basketppmx._data.trial import Trial, data_of
from basketppmx._design.design import Design
from basketppmx._design.rules import futile_pairs
from basketppmx._live.history import History, Patient
from basketppmx._live.intake import EnrolledPatients, check_unit
from basketppmx._live.log import Log, LogEntry
from basketppmx._output.durable import file_hash, write_error
from ppmx_core import InputError


def interim_trial(history: History, enrolled: EnrolledPatients) -> Trial:
    """Return the patients so far as the trial that an interim fit or a look analyzes."""
    check_unit(history.design, enrolled.options)
    return enrolled.trial(history, enrolling=True)


def fit_interim(history: History, trial: Trial, max_sweeps: int | None) -> Posterior:
    """Fit the design's model, to the standard of an analysis and not of a simulation.

    There is no warning about convergence, which the caller has to check.
    """
    design = history.design
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return fit(
            trial,
            design.model,
            history.fit_seed,
            design.horizon,
            prior=design.prior,
            effect_prior=design.effect_prior,
            min_size=design.utility.min_size,
            max_sweeps=max_sweeps,
        )


def newly_futile_pairs(history: History, posterior: Posterior | None) -> list[list[str]]:
    """Return the pairs that this fit closes for futility, and that were open until now."""
    design = history.design
    if posterior is None or design.futility is None:
        return []
    futile = compress(data_of(posterior.trial).pairs, futile_pairs(design, fit_of(posterior)))
    pairs = (_design_pair(design, mutation, tumor) for mutation, tumor in futile)
    return [list(pair) for pair in pairs if pair not in history.closed]


def superiority(design: Design, posterior: Posterior | None, patient: Patient) -> float | None:
    """Return a new patient's superiority, or None if they are to be randomized equally.

    The patient is predicted alone, and as the log has them, so that a check repeats the same sums.
    """
    if posterior is None or not design.adaptive:
        return None
    baseline = data_of(posterior.trial).baseline
    carried = patient["mutations"]
    row: dict[str, Any] = {}
    if baseline.mutations and isinstance(baseline.mutations[0], Categorical):
        # The fit has one column that names a mutation, and so cannot tell of several.
        row[baseline.mutations[0].name] = carried[0] if len(carried) == 1 else None
    elif baseline.mutations:
        for mutation in design.mutations:
            row[mutation] = None if mutation in patient["untested"] else mutation in carried
    if baseline.tumor:
        row[baseline.tumor.name] = patient["tumor"]
    with warnings.catch_warnings():  # An unseen label was pointed out where its row was known.
        warnings.filterwarnings("ignore", "Column", DataWarning)
        frame = pd.DataFrame([row | patient["covariates"]], [patient["patient"]], dtype=object)
        return float(posterior.superiority(frame).iloc[0])


def store_fit(log: Log, cohort: int, posterior: Posterior) -> dict[str, Any]:
    """Save a fit in the log's folder, and return the keys of its entry that identify the file.

    The file's name holds its hash, so no fit ever takes the place of one that a log refers to.
    """
    fresh = log.folder / ".fresh.posterior"
    posterior.save(fresh)
    digest = file_hash(fresh)
    name = f"cohort-{cohort}-{digest[:12]}.posterior"
    try:
        fresh.replace(log.folder / name)
    except OSError as error:
        raise write_error(log.folder / name, error) from None
    return {"file": name, "file_hash": digest}


def stored_fit(log: Log, entry: LogEntry) -> Posterior | None:
    """Read the fit that an entry refers to, or return None if its data allowed no fit."""
    if entry["file"] is None:
        return None
    path = log.folder / entry["file"]
    if path.parent != log.folder or not path.is_file() or file_hash(path) != entry["file_hash"]:
        raise InputError(f"The fit of cohort {entry['cohort']}, {path}, is missing or has changed.")
    return read_posterior(path)


def _design_pair(design: Design, mutation: str, tumor: str) -> tuple[str, str]:
    """Return a pair of the data by the design's labels.

    The two differ where a design has one mutation or tumor type, and the data no column for it.
    """
    return (
        mutation if len(design.mutations) > 1 else design.mutations[0],
        tumor if len(design.tumors) > 1 else design.tumors[0],
    )
