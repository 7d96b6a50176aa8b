"""This module checks that a trial's final data are of the patients whom its log knows."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from basketppmx._checks import DataWarning
from basketppmx._data.formats.files import Source
from basketppmx._data.reading.options import ReadOptions
from basketppmx._data.tables.duplicates import id_key, id_keys
from basketppmx._data.trial import Trial, data_of
from basketppmx._design.settings import from_table
from basketppmx._labels import listing
from basketppmx._live.history import History
from basketppmx._live.intake import EnrolledPatients, options_for_design, patients_in
from ppmx_core import InputError


def mismatched_patients(history: History, enrolled: EnrolledPatients) -> Iterator[str]:
    """Yield a sentence on the patients whom only the log has, and one on those only in the data.

    An arm that is not the log's raises an error.
    """
    unknown = enrolled.log_entry(history)["earlier"]
    if absent := enrolled.absent_patients(history, outside=True):
        yield f"The data lack {len(absent):,} patient(s) of the log: {listing(absent, 5)}."
    if unknown:
        yield (
            f"The log has never seen {len(unknown):,} patient(s) of the data: "
            f"{listing(unknown, 5)}. Check their IDs."
        )


def reading_for_final_data(logged: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments of `read_trial` for final data, from the log's and those `given`.

    Given ones that name an outcome stand alone. Others join the log's, less any cut-off.
    """
    if given.keys() & {"time", "end", "response", "measure"}:
        return given
    unused = ["cutoff"]
    if "cutoff" in logged and "end" not in logged:  # Then these served only the cut-off.
        unused += ["start", "unit"]
    return {key: value for key, value in logged.items() if key not in unused} | given


def check_final_data(
    history: History, source: Source, reading: dict[str, Any], fitted: Trial | None
) -> tuple[list[str], list[str]]:
    """Return the faults and the notes on data that no line of the log has used.

    They are taken for final data, and read with the arguments in `reading`. `fitted` has the
    patients of the last fit or look, if there was one.
    """
    name = "A DataFrame" if isinstance(source, pd.DataFrame) else source
    faults = []
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)
            options = options_for_design(from_table(ReadOptions, reading), history.design)
            enrolled = EnrolledPatients.open(source, options)
            history.check_arms(enrolled.options)
            if not enrolled.options.outcome:
                fitted = None
            for fault in _disagreements(history, enrolled, fitted):
                faults.append(fault)  # It is kept even if a later check raises an error.
    except InputError as error:
        faults.append(str(error))
    if faults:
        opening = f"{name} is none of the data that the log has used, or has changed since."
        return [f"{opening} Nor does it agree with it as final data. {' '.join(faults)}"], []
    outcomes = "" if fitted is None else ", and in the outcomes of the last fit or look"
    notes = [
        f"{name} agrees with the log as final data, in its patients, arms and pairs{outcomes}."
    ]
    if earlier := len(history.earlier):
        notes.append(
            f"The log has no arm or pair to check for {earlier:,} patient(s), who were randomized "
            "outside it."
        )
    return [], notes


def _disagreements(
    history: History, enrolled: EnrolledPatients, fitted: Trial | None
) -> Iterator[str]:
    """Yield a sentence on each way in which final data contradict the log.

    `fitted` has the patients of the last fit or look, whose outcomes must still be there.
    """
    yield from mismatched_patients(history, enrolled)
    logged = np.array([key in history.allocations for key in id_keys(enrolled.ids)], bool)
    if enrolled.options.arm:
        armless = logged & enrolled.arms.missing
        if armless.any():
            rows = enrolled.table.locate_all(armless)
            yield f"{armless.sum():,} patient(s) of the log have no arm: {rows}."
    moved = []
    for patient in patients_in(enrolled.table.where(logged), enrolled.options, history.design):
        allocation = history.allocations[id_key(patient["patient"])]
        if history.pairs_of(patient) != history.pairs_of(allocation):
            moved.append(patient["patient"])
    if moved:
        yield (
            f"{len(moved):,} patient(s) have another mutation or tumor type than they were "
            f"allocated with: {listing(moved, 5)}."
        )
    if fitted is not None:
        used = _outcomes(fitted, only_final=True)
        lost = used - _outcomes(enrolled.trial(history, enrolling=True))
        if lost:
            yield (
                f"{lost.total():,} outcome(s) that the last fit or look used are missing or have "
                "changed."
            )


def _outcomes(trial: Trial, only_final: bool = False) -> Counter[tuple[str, bool]]:
    """Count the known outcomes by value and arm, since a stored fit has no IDs to go by.

    A censored time is left out, as it may still grow. With `only_final`, so is a time of zero,
    whose stand-in follows the other times.
    """
    enrolled = data_of(trial)
    kept = enrolled.endpoint.evidence(enrolled.event)
    if only_final and any("zero time" in note for note in trial.notes):
        kept = kept & (enrolled.outcome > enrolled.outcome.min())
    values = (f"{outcome:.9g}" for outcome in enrolled.outcome[kept])
    return Counter(zip(values, enrolled.treated[kept].tolist(), strict=True))
