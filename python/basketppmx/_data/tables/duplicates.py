"""Find patients who are in a table twice, by their IDs or else by their identical rows."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from basketppmx._arrays import Flags, Integers
from basketppmx._data.tables.table import Column, Table
from basketppmx._labels import as_key


def _compounds(firsts: Iterable[str], lasts: Sequence[str]) -> list[str]:
    """Return every name made of a first and a last word, with each usual way to join them."""
    gaps = ("_", " ", ".", "-", "")
    return [first + gap + last for first in firsts for last in lasts for gap in gaps]


_WHO = ("patient", "subject", "participant", "record", "case", "person", "subj", "pat", "pt")
# The first of these that a table has is its ID. A log's patients go by it, so new names go last.
ID_NAMES = (
    "USUBJID",
    *(f"{who}{gap}id" for who in _WHO[:3] for gap in "_ ."),
    *("patientid", "subjectid", "patid", "SUBJID", "patient", "subject", "id"),
    *_compounds(["record"], ["id"]),
    *_compounds(_WHO, ("id", "no", "no.", "nr", "num", "number", "identifier")),
    *_compounds(_WHO[:3], ("code", "barcode", "#")),
    *("participant", "unique subject identifier", "bcr_patient_barcode", "mrn", "pid", "subj"),
    *_compounds(["id"], ("patient", "subject", "no", "number")),
    *("case_barcode", "case_submitter_id", "cases.case_id", "cases.submitter_id", "submitter_id"),
)
# These may name a study or a site as well, and so count only if half their values differ.
POSSIBLE_IDS = (
    *_compounds(["rand", "randomization", "randomisation", "screening"], ("id", "no", "number")),
    *_compounds(["study", "trial", "hospital", "sample"], ("id", "no", "number")),
    *("case", "record", "uid"),
)
_FEWEST_DOUBLED = 10
_UNLIKELY = 0.001


def find_id(table: Table, used: set[str]) -> str | None:
    """Return the name of the column that seems to hold the IDs, or None if none does.

    The columns whose keys are in `used` have other roles, and are passed over.
    """
    for name in (*ID_NAMES, *POSSIBLE_IDS):
        if as_key(name) in used:
            continue
        column_name = table.first_of([name])
        if not column_name:
            continue
        if name in ID_NAMES:
            return column_name
        values = table.cells[[column_name]].iloc[:, 0].astype(str)
        if 2 * values.nunique() >= max(len(table), 2 * _FEWEST_DOUBLED):
            return column_name
    return None


def warn_of_other_ids(ids: Column) -> None:
    """Warn if the IDs are a column called just "id", and another column of IDs has repeats.

    A column of that name may only number the rows.
    """
    table = ids.table
    if as_key(ids.name) == "id" and (name := find_id(table, {"id"})):
        repeats = repeated_ids(table.column(name, "ID"))
        if repeats.any():
            table.note(
                f"The patients go by {ids.name!r}, but {name!r} repeats: "
                f"{table.locate_all(repeats)}. If those are the same patients, remove them. If "
                "not, confirm the ID with id (--id).",
                as_warning=True,
            )


def id_key(label: str) -> str:
    """Return the key that two IDs share if they name the same patient."""
    return _without_zeros(as_key(label))


def _without_zeros(key: str) -> str:
    """Drop a number's leading zeros, as a spreadsheet does: 007 is still patient 7."""
    return (key.lstrip("0") or "0") if key.isdecimal() else key


def id_keys(column: Column) -> list[str | None]:
    """Return the key of each row's ID, or None where it is missing."""
    keys = [None if key is None else _without_zeros(key) for key in column.keys]
    keys.append(None)  # The code -1 picks this.
    return [keys[code] for code in column.codes.tolist()]


def check_unique_ids(column: Column, fix: str) -> None:
    """Refuse a column of IDs in which a patient appears twice, and suggest the `fix`."""
    repeats = repeated_ids(column)
    if repeats.any():
        keys = id_keys(column)
        first = keys.index(keys[int(repeats.argmax())])
        column.require(~repeats, f"repeats the patient of {column.table.locate(first)}", fix)


def repeated_ids(column: Column) -> Flags:
    """Mark the rows whose ID is that of an earlier row."""
    keys = pd.Series(id_keys(column), dtype=object)
    return np.asarray(keys.duplicated() & keys.notna())


def warn_of_identical_rows(table: Table, outcome: list[Column], baseline: list[Column]) -> None:
    """Warn of rows that seem to be copies of earlier ones, in a table with no IDs.

    Patients can be alike by chance, so it takes more such rows than chance would give.
    """
    size = len(table)
    by_outcome = _patterns(size, [column.codes for column in outcome])
    by_baseline = _patterns(size, [column.codes for column in baseline])
    by_used = _patterns(size, [by_outcome, by_baseline])
    if by_used.max() == size - 1:  # Every row is different.
        return
    # The columns that are not analyzed may tell the rows apart, and count as baseline.
    others = table.read_others()
    for place in range(others.shape[1]):
        with suppress(TypeError, NotImplementedError):  # The column holds lists.
            codes, _ = pd.factorize(others.iloc[:, place])
            by_baseline = _patterns(size, [by_baseline, codes[table.rows - 1]])
    by_all = _patterns(size, [by_outcome, by_baseline])
    if _are_all_repeated(by_all) or _are_too_many(by_outcome, by_baseline, by_all):
        patterns = by_all
    elif _are_all_repeated(by_used):  # The copies may have been numbered afterward.
        patterns = by_used
    else:
        return
    repeats = np.asarray(pd.Series(patterns).duplicated())
    table.note(
        f"{repeats.sum():,} row(s) are identical to earlier ones, and count as further patients: "
        f"{table.locate_all(repeats)}. If they are the same patients, remove them. If not, name "
        "the patients' IDs with id (--id), or give id=False (--no-id).",
        as_warning=True,
    )


def _patterns(size: int, columns: list[Integers]) -> Integers:
    """Number the rows from 0, so that two share a number if they agree in all of these codes."""
    patterns = np.zeros(size, np.int64)
    for codes in columns:
        combined = patterns * (int(codes.max()) + 2) + codes + 1  # The codes start at -1.
        patterns = pd.factorize(combined)[0].astype(np.int64)
    return patterns


def _are_all_repeated(patterns: Integers) -> bool:
    """Return whether the rows are a smaller table, of some size, given two or more times."""
    counts = np.bincount(patterns)
    return len(counts) >= _FEWEST_DOUBLED and int(np.gcd.reduce(counts)) > 1


def _are_too_many(by_outcome: Integers, by_baseline: Integers, by_all: Integers) -> bool:
    """Return whether far more pairs of rows are identical than chance would give.

    Two patients with one outcome should share a baseline about as often as any others do. So the
    number of identical pairs is tested as a binomial count among the pairs with one outcome.
    """
    from scipy.special import betainc

    def count_pairs(patterns: Integers) -> int:
        counts = np.bincount(patterns)
        return int(counts @ (counts - 1)) // 2

    all_pairs = len(by_all) * (len(by_all) - 1) // 2
    same_outcome = count_pairs(by_outcome)
    identical = count_pairs(by_all)
    chance = (count_pairs(by_baseline) - identical + 0.1) / (all_pairs - same_outcome + 1)
    if identical <= 3 * same_outcome * chance:
        return False
    p_value = float(betainc(identical, same_outcome - identical + 1, chance))
    return p_value < _UNLIKELY
