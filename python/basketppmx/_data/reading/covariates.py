"""Learn a covariate from the trial's column, and read it from any table of patients."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from basketppmx._arrays import Floats, Integers
from basketppmx._checks import LARGEST_COUNT, warn
from basketppmx._data.covariates import Categorical, Continuous, Count, Covariate
from basketppmx._data.tables.anomalies import (
    note_spellings,
    warn_of_dates,
    warn_of_lists,
    warn_of_missing_codes,
    warn_of_similar_labels,
)
from basketppmx._data.tables.numbers import read_numbers
from basketppmx._data.tables.table import Column, Table
from basketppmx._labels import as_key, as_label, listing, suggestion
from ppmx_core import InputError

KINDS = ("categorical", "continuous", "count")
_MOST_LEVELS = 1000
_FEWEST_FOR_AN_ID = 21
_NUMBER_FIX = (
    "Write a plain number, say with missing (--missing) that it means unknown, "
    "or state the covariate's kind as categorical."
)
_WHOLE = re.compile(r"-?\d{1,15}")
_ALMOST_NUMBER = re.compile(r"[^\w]{0,2}\d[\d., '\u2019]*(%|e[+-]?\d+)?")


def learn_labels(column: Column, *, genes: bool = False) -> Categorical:
    """Return the categorical covariate that has this column's labels, and warn of odd ones."""
    count = len(set(column.keys) - {None})
    recorded = int((~column.missing).sum())
    if not count:
        raise InputError(f"Column {column.name!r} is empty. Fill it in, or leave it out.")
    if count > _MOST_LEVELS or count == recorded >= _FEWEST_FOR_AN_ID:
        raise InputError(
            f"Column {column.name!r} has {count:,} different labels in {recorded:,} patients, "
            f"like an identifier. Leave it out, or pool its labels to at most {_MOST_LEVELS:,}."
        )
    note_spellings(column)
    warn_of_similar_labels(column)
    warn_of_dates(column, genes=genes)
    if genes:
        warn_of_lists(column)
    numbers = [float(key) if key and _WHOLE.fullmatch(key) else np.nan for key in column.keys]
    warn_of_missing_codes(column, column.by_row(numbers, np.nan))
    if unknown := column.levels().get("unknown"):
        text = f"In {column.name!r}, {unknown!r} counts as a label"
        column.table.note(f"{text}. To count it as missing, give missing (--missing {unknown}).")
    return Categorical(column.name, tuple(column.levels().values()))


def require_labels(column: Column, levels: tuple[str, ...]) -> Categorical:
    """Return the covariate with a design's labels, and refuse a column that has any other."""
    column.require(
        column.has(*map(as_key, levels)) | column.missing,
        "is not in the design",
        f"Correct it to one of {listing(map(repr, levels), 30)}, or amend the design.",
    )
    return Categorical(column.name, levels)


def encode_labels(covariate: Categorical, table: Table) -> Integers:
    """Return each row's code, which is -1 for a label that is missing or that the trial lacks."""
    column = table.column(covariate.name, "covariate")
    code_of = {as_key(level): code for code, level in enumerate(covariate.levels)}
    # A label of the design or of a stored fit stays one, even if it could mean missing.
    codes: Integers = column.by_row([code_of.get(key, -1) for key in column.raw_keys], -1)
    unseen = (codes < 0) & ~column.missing
    if unseen.any():
        labels = [label for key, label in column.levels().items() if key not in code_of]
        warn(
            f"Column {covariate.name!r} has labels that the trial has not seen, which count as "
            f"missing: {listing(map(repr, labels))}, in {table.locate_all(unseen)}."
        )
    return codes


def encode_covariate(covariate: Covariate, table: Table) -> Floats | Integers:
    """Return a covariate's column of a table as the sampler takes it."""
    if isinstance(covariate, Categorical):
        return encode_labels(covariate, table)
    values: Floats = read_values(covariate, table)
    if isinstance(covariate, Count):
        return np.nan_to_num(values, nan=-1).astype(int)
    return (values - covariate.mean) / covariate.deviation


def read_values(covariate: Covariate, table: Table) -> NDArray[Any]:
    """Return a covariate's numbers in their own unit, or its labels as the table spells them."""
    column = table.column(covariate.name, "covariate")
    if isinstance(covariate, Categorical):
        known = encode_labels(covariate, table) >= 0
        texts = column.by_row([*map(as_label, column.distinct)], None)
        return np.where(known & column.missing, texts, column.by_row(column.labels, None))
    if isinstance(covariate, Count):
        return _read_counts(column)
    values = _covariate_numbers(column)
    far = np.abs(values - covariate.mean) > 1e12 * covariate.deviation
    column.require(~far, "is far out of range", "Check its unit.")
    return values


def learn_covariate(
    column: Column, kind: str | None, id_column: object, *, numeric: bool = False
) -> Covariate | None:
    """Return the covariate in a column, or None if it cannot tell any two patients apart.

    If it is known to be `numeric`, it is not inferred to be categorical.
    """
    if kind is not None and kind not in KINDS:
        raise InputError(
            f"Covariate {column.name!r} has the unknown kind {kind!r}.{suggestion(kind, KINDS)} "
            f"Choose from {listing(KINDS)}."
        )
    if id_column and as_key(id_column) == as_key(column.name):
        raise InputError(
            f"Column {column.name!r} is the patients' ID, and like an identifier it can explain "
            "nothing. Leave it out of the covariates. If it is no ID, give id=False (--no-id)."
        )
    if len(set(column.keys) - {None}) > 1:
        if kind is None:
            kind = _infer_kind(column)
            is_doubtful = numeric and kind == "categorical"
            if is_doubtful and any(map(_ALMOST_NUMBER.fullmatch, column.levels())):
                kind = "continuous"
        if kind == "categorical":
            return learn_labels(column)
        values = _read_counts(column) if kind == "count" else _covariate_numbers(column)
        column.require(~(np.abs(values) > 1e100), "is far out of range", "Check its unit.")
        warn_of_missing_codes(column, values)
        mean, deviation = float(np.nanmean(values)), float(np.nanstd(values, ddof=1))
        if deviation > 0:
            if kind == "count":
                return Count(column.name, mean)
            return Continuous(column.name, mean, deviation)
    text = f"Covariate {column.name!r} is left out, because it is empty or the same in everyone."
    column.table.note(text, as_warning=True)
    return None


def _covariate_numbers(column: Column) -> Floats:
    """Return a column's numbers, or if it has value labels, the numbers behind those."""
    values = read_numbers(column.coded or column, _NUMBER_FIX)
    if column.coded is not None:
        both = [
            (code, one)
            for code, one in zip(column.coded.labels, column.labels, strict=True)
            if code
        ]
        named = [f"{code} ({label})" for code, label in both if code != label]
        if 0 < len(named) < len(both):
            column.table.note(
                f"In {column.name!r}, the labeled values {listing(named)} count as numbers. If one "
                "stands for unknown, say so with missing (--missing).",
                as_warning=True,
            )
    return values


def _infer_kind(column: Column) -> str:
    keys = set(column.keys) - {None}
    numbers = {key for key in keys if key and _ALMOST_NUMBER.fullmatch(key)}
    # With more numbers than words, a word is taken for a typing error, however many rows have it.
    if len(numbers) <= len(keys) / 2 or len(keys) == 2:
        return "categorical"
    values = read_numbers(column, _NUMBER_FIX)[~column.missing]
    if (values != np.round(values)).any():
        return "continuous"
    count = len(np.unique(values))
    if count <= 4:
        return "categorical"
    if count == len(values) >= _FEWEST_FOR_AN_ID and np.ptp(values) < 1.5 * count:
        raise InputError(
            f"Column {column.name!r} numbers the patients, like an identifier. Leave it out, or "
            "state its kind as continuous."
        )
    # Small whole numbers from about zero are tallies. Ages and scores lie well above it.
    small = 0 <= values.min() <= 2 and np.median(values) <= 10 and values.max() <= 1000
    return "count" if small else "continuous"


def _read_counts(column: Column) -> Floats:
    values = _covariate_numbers(column)
    column.require(
        column.missing | ((values >= 0) & (values <= LARGEST_COUNT) & (values == values.round())),
        "is not a count",
        f"Give a whole number from 0 to {LARGEST_COUNT:,}, say with missing (--missing) that it "
        "means unknown, or state the kind as continuous.",
    )
    return values
