"""Patients who are in a table twice: by their IDs, or where there are none, by their rows."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from basketppmx._arrays import Flags, Integers
from basketppmx._data.tables.table import Column, Table
from basketppmx._labels import as_key


def _joined(firsts: Iterable[str], lasts: Sequence[str]) -> list[str]:
    return [
        one + gap + last for one in firsts for last in lasts for gap in ("_", " ", ".", "-", "")
    ]


_WHO = ("patient", "subject", "participant", "record", "case", "person", "subj", "pat", "pt")
# The first of these that a table has is its ID. A log's patients go by it, so new names go last.
ID_NAMES = (
    "USUBJID",
    *(f"{who}{gap}id" for who in _WHO[:3] for gap in "_ ."),
    *("patientid", "subjectid", "patid", "SUBJID", "patient", "subject", "id"),
    *_joined(["record"], ["id"]),
    *_joined(_WHO, ("id", "no", "no.", "nr", "num", "number", "identifier")),
    *_joined(_WHO[:3], ("code", "barcode", "#")),
    *("participant", "unique subject identifier", "bcr_patient_barcode", "mrn", "pid", "subj"),
    *_joined(["id"], ("patient", "subject", "no", "number")),
    *("case_barcode", "case_submitter_id", "cases.case_id", "cases.submitter_id", "submitter_id"),
)
# These may name a study or a site as well, and so count only if half their values differ.
PERHAPS_IDS = (
    *_joined(["rand", "randomization", "randomisation", "screening"], ("id", "no", "number")),
    *_joined(["study", "trial", "hospital", "sample"], ("id", "no", "number")),
    *("case", "record", "uid"),
)
_FEWEST_DOUBLED = 10
_UNLIKELY = 0.001


def find_id(table: Table, used: set[str]) -> str | None:
    """By its name, among the columns whose keys are not `used`."""
    for name in (*ID_NAMES, *PERHAPS_IDS):
        if as_key(name) not in used and (found := table.first_of([name])):
            if name in ID_NAMES:
                return found
            values = table.cells[[found]].iloc[:, 0].astype(str)
            if 2 * values.nunique() >= max(len(table), 2 * _FEWEST_DOUBLED):
                return found
    return None


def warn_of_other_ids(ids: Column) -> None:
    """A column that is called just "id" may only number the rows."""
    table = ids.table
    if as_key(ids.name) == "id" and (name := find_id(table, {"id"})):
        repeats = repeated_ids(table.column(name, "ID"))
        if repeats.any():
            table.note(
                f"The patients go by {ids.name!r}, but {name!r} repeats: "
                f"{table.locate_all(repeats)}. If those are the same patients, remove them. If "
                "not, confirm the ID with id (--id).",
                aloud=True,
            )


def id_key(label: str) -> str:
    return _without_zeros(as_key(label))


def _without_zeros(key: str) -> str:
    """A spreadsheet drops leading zeros, and 007 is still patient 7."""
    return (key.lstrip("0") or "0") if key.isdecimal() else key


def id_keys(column: Column) -> list[str | None]:
    keys = [*(key and _without_zeros(key) for key in column.keys), None]
    return [keys[code] for code in column.codes.tolist()]


def check_once_each(column: Column, fix: str) -> None:
    if (repeats := repeated_ids(column)).any():
        keys = id_keys(column)
        first = keys.index(keys[int(repeats.argmax())])
        column.require(~repeats, f"repeats the patient of {column.table.locate(first)}", fix)


def repeated_ids(column: Column) -> Flags:
    keys = pd.Series(id_keys(column), dtype=object)
    return np.asarray(keys.duplicated() & keys.notna())


def warn_of_identical_rows(table: Table, outcome: list[Column], baseline: list[Column]) -> None:
    """Patients can be alike by chance, so it takes more such rows than chance would give."""
    ends, starts = (
        _patterns(len(table), [one.codes for one in part]) for part in (outcome, baseline)
    )
    rows = _patterns(len(table), [ends, starts])
    if rows.max() == len(rows) - 1:
        return
    unread = table.unread()
    for place in range(unread.shape[1]):
        with suppress(TypeError, NotImplementedError):  # It holds lists.
            codes = pd.factorize(unread.iloc[:, place])[0][table.rows - 1]
            starts = _patterns(len(table), [starts, codes])
    whole = _patterns(len(table), [ends, starts])
    if _are_all_repeated(whole) or _are_too_many(ends, starts, whole):
        rows = whole
    elif not _are_all_repeated(rows):  # As they are if the copies were numbered afterward.
        return
    repeats = np.asarray(pd.Series(rows).duplicated())
    table.note(
        f"{repeats.sum():,} row(s) are identical to earlier ones, and count as further patients: "
        f"{table.locate_all(repeats)}. If they are the same patients, remove them. If not, name "
        "the patients' IDs with id (--id), or give id=False (--no-id).",
        aloud=True,
    )


def _patterns(size: int, columns: list[Integers]) -> Integers:
    """A number that rows share if they agree in all of these codes."""
    patterns = np.zeros(size, np.int64)
    for codes in columns:
        patterns = pd.factorize(patterns * (int(codes.max()) + 2) + codes + 1)[0].astype(np.int64)
    return patterns


def _are_all_repeated(rows: Integers) -> bool:
    counts = np.bincount(rows)
    return len(counts) >= _FEWEST_DOUBLED and int(np.gcd.reduce(counts)) > 1


def _are_too_many(ends: Integers, starts: Integers, rows: Integers) -> bool:
    """Two patients with one outcome should be alike in the rest about as often as any others."""
    from scipy.special import betainc

    def pairs(patterns: Integers) -> int:
        counts = np.bincount(patterns)
        return int(counts @ (counts - 1)) // 2

    tied, same, others = pairs(ends), pairs(rows), len(rows) * (len(rows) - 1) // 2
    chance = (pairs(starts) - same + 0.1) / (others - tied + 1)
    return same > 3 * tied * chance and float(betainc(same, tied - same + 1, chance)) < _UNLIKELY
