"""The fit that precedes a cohort, and what is read from it."""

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
from basketppmx._design.design import Design, futile_pairs
from basketppmx._live.history import History, Patient
from basketppmx._live.intake import EnrolledPatients, check_unit
from basketppmx._live.log import Entry, Log
from basketppmx._output.durable import file_hash, unwritable
from ppmx_core import InputError


def interim_trial(history: History, data: EnrolledPatients) -> Trial:
    check_unit(history.design, data.reading)
    return data.trial(history, enrolling=True)


def fit_interim(history: History, trial: Trial, max_sweeps: int | None) -> Posterior:
    """With the design's model, but to the standard of an analysis and not of a simulation."""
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


def closes(history: History, posterior: Posterior | None) -> list[list[str]]:
    """The pairs that this fit is the first to close."""
    design = history.design
    if posterior is None or design.futility is None:
        return []
    futile = compress(data_of(posterior.trial).pairs, futile_pairs(design, fit_of(posterior)))
    named = (_in_design(design, *pair) for pair in futile)
    return [list(pair) for pair in named if pair not in history.closed]


def superiority(design: Design, posterior: Posterior | None, patient: Patient) -> float | None:
    """From the patient as the log has them, and alone, so that a check repeats the same sums."""
    if posterior is None or not design.adaptive:
        return None
    baseline, found = data_of(posterior.trial).baseline, patient["mutations"]
    row: dict[str, Any] = {}
    if baseline.mutations and isinstance(label := baseline.mutations[0], Categorical):
        row[label.name] = found[0] if len(found) == 1 else None
    elif baseline.mutations:
        row = {
            one: None if one in patient["untested"] else one in found for one in design.mutations
        }
    if baseline.tumor:
        row[baseline.tumor.name] = patient["tumor"]
    with warnings.catch_warnings():  # An unseen label was pointed out where its row was known.
        warnings.filterwarnings("ignore", "Column", DataWarning)
        frame = pd.DataFrame([row | patient["covariates"]], [patient["patient"]], dtype=object)
        return float(posterior.superiority(frame).iloc[0])


def store_fit(log: Log, cohort: int, posterior: Posterior) -> Entry:
    """Its name holds its hash, so no fit ever takes the place of one that a log refers to."""
    posterior.save(fresh := log.folder / ".fresh.posterior")
    digest = file_hash(fresh)
    name = f"cohort-{cohort}-{digest[:12]}.posterior"
    try:
        fresh.replace(log.folder / name)
    except OSError as error:
        raise unwritable(log.folder / name, error) from None
    return {"file": name, "file_hash": digest}


def stored_fit(log: Log, entry: Entry) -> Posterior | None:
    if entry["file"] is None:
        return None
    path = log.folder / entry["file"]
    if path.parent != log.folder or not path.is_file() or file_hash(path) != entry["file_hash"]:
        raise InputError(f"The fit of cohort {entry['cohort']}, {path}, is missing or has changed.")
    return read_posterior(path)


def _in_design(design: Design, mutation: str, tumor: str) -> tuple[str, str]:
    """A design with one mutation or one tumor type needs no column for it."""
    return (
        mutation if len(design.mutations) > 1 else design.mutations[0],
        tumor if len(design.tumors) > 1 else design.tumors[0],
    )
