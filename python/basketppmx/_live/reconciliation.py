"""Whether a trial's final data are of the patients whom its log knows."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Iterator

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
from basketppmx._live.intake import EnrolledPatients, by_design, patients_in
from basketppmx._live.log import Entry
from ppmx_core import InputError


def mismatched_patients(history: History, data: EnrolledPatients) -> Iterator[str]:
    """An arm that is not the log's is an error."""
    unknown = data.entry(history)["earlier"]
    for patients, text in (
        (data.lacks(history, outside=True), "The data lack {} patient(s) of the log: {}."),
        (unknown, "The log has never seen {} patient(s) of the data: {}. Check their IDs."),
    ):
        if patients:
            yield text.format(f"{len(patients):,}", listing(patients, 5))


def final_reading(logged: Entry, given: Entry) -> Entry:
    """Options that name an outcome stand alone. Others join the log's, less any cut-off."""
    if given.keys() & {"time", "end", "response", "measure"}:
        return given
    unused = ["cutoff", *["start", "unit"] * ("cutoff" in logged and "end" not in logged)]
    return {key: one for key, one in logged.items() if key not in unused} | given


def judge_final_data(
    history: History, source: Source, reading: Entry, fitted: Trial | None
) -> tuple[list[str], list[str]]:
    """The faults and the notes, of data that no line of the log has used."""
    name, found = "A DataFrame" if isinstance(source, pd.DataFrame) else source, list[str]()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)
            data = EnrolledPatients.open(
                source, by_design(from_table(ReadOptions, reading), history.design)
            )
            history.check_arms(data.reading)
            fitted = fitted if data.reading.outcome else None
            found += _disagreements(history, data, fitted)
    except InputError as error:
        found.append(str(error))
    if found:
        opening = f"{name} is none of the data that the log has used, or has changed since."
        return [f"{opening} Nor does it agree with it as final data. {' '.join(found)}"], []
    outcomes = ", and in the outcomes of the last fit or look" * (fitted is not None)
    notes = [
        f"{name} agrees with the log as final data, in its patients, arms and pairs{outcomes}."
    ]
    if outside := len(history.earlier):
        notes.append(
            f"The log has no arm or pair to check for {outside:,} patient(s), who were randomized "
            "outside it."
        )
    return [], notes


def _disagreements(history: History, data: EnrolledPatients, fitted: Trial | None) -> Iterator[str]:
    """`fitted` has the patients of the last fit or look, whose outcomes must still be there."""
    yield from mismatched_patients(history, data)
    logged = np.array([key in history.allocations for key in id_keys(data.ids)], bool)
    if data.reading.arm and (bare := logged & data.arms.missing).any():
        yield f"{bare.sum():,} patient(s) of the log have no arm: {data.table.locate_all(bare)}."
    moved = [
        one["patient"]
        for one in patients_in(data.table.where(logged), data.reading, history.design)
        if history.pairs_of(one) != history.pairs_of(history.allocations[id_key(one["patient"])])
    ]
    if moved:
        yield (
            f"{len(moved):,} patient(s) have another mutation or tumor type than they were "
            f"allocated with: {listing(moved, 5)}."
        )
    if fitted is not None:
        lost = _outcomes(fitted, settled=True) - _outcomes(data.trial(history, enrolling=True))
        if lost:
            yield (
                f"{lost.total():,} outcome(s) that the last fit or look used are missing or have "
                "changed."
            )


def _outcomes(trial: Trial, settled: bool = False) -> Counter[tuple[str, bool]]:
    """With their arms. A stored fit has no IDs to go by.

    A censored time is not `settled`, and nor is one of zero, which follows the other times.
    """
    data = data_of(trial)
    kept = data.endpoint.evidence(data.event)
    if settled and any("zero time" in note for note in trial.notes):
        kept = kept & (data.outcome > data.outcome.min())
    values = (f"{one:.9g}" for one in data.outcome[kept])
    return Counter(zip(values, data.treated[kept].tolist(), strict=True))
