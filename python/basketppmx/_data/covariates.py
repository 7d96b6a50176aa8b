"""Baseline covariates: what is learned from the trial's patients, then applied to any others."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from basketppmx._checks import warn
from basketppmx._data.table import Column, Floats, Integers, Table, listing, suggestion
from ppmx_core import InputError

KINDS = ("categorical", "continuous", "count")
_MOST_LEVELS = 1000
_LARGEST_COUNT = 1_000_000
_NUMBER_FIX = (
    "Write a plain number with a decimal point, leave the cell empty if it is unknown, "
    "or state the covariate's kind as categorical."
)
_ALMOST_NUMBER = re.compile(r"[^\w]{0,2}\d[\d., ']*(%|e[+-]?\d+)?")


@dataclass(frozen=True)
class Categorical:
    kind: ClassVar[str] = "categorical"
    name: str
    levels: tuple[str, ...]

    @classmethod
    def learn(cls, column: Column, notes: list[str]) -> Categorical:
        levels, recorded = column.levels(), int((~column.missing).sum())
        if not levels:
            raise InputError(f"Column {column.name!r} is empty. Fill it in, or leave it out.")
        if len(levels) > _MOST_LEVELS or len(levels) == recorded > 20:
            raise InputError(
                f"Column {column.name!r} has {len(levels):,} different labels in {recorded:,} "
                "patients, like an identifier. Leave it out, or pool its labels."
            )
        variants = {label for label in column.labels if label} - set(levels.values())
        if variants:
            pairs = (f"{label!r} as {levels[label.casefold()]!r}" for label in sorted(variants))
            notes.append(f"In {column.name!r}, letter case is ignored: read {listing(pairs)}.")
        return cls(column.name, tuple(levels.values()))

    def encode(self, table: Table) -> Integers:
        column = table.column(self.name, "covariate")
        code_of: dict[str | None, int] = {
            level.casefold(): code for code, level in enumerate(self.levels)
        }
        codes: Integers = column.by_row([code_of.get(key, -1) for key in column.keys], -1)
        unseen = (codes < 0) & ~column.missing
        if unseen.any():
            labels = [label for key, label in column.levels().items() if key not in code_of]
            warn(
                f"Column {self.name!r} has labels that the trial has not seen, which count as "
                f"missing: {listing(map(repr, labels))}, in {table.locate_all(unseen)}."
            )
        return codes


@dataclass(frozen=True)
class Continuous:
    kind: ClassVar[str] = "continuous"
    name: str
    mean: float
    deviation: float

    def encode(self, table: Table) -> Floats:
        column = table.column(self.name, "covariate")
        values = (column.numbers(_NUMBER_FIX) - self.mean) / self.deviation
        column.require(~(np.abs(values) > 1e12), "is far out of range", "Check its unit.")
        return values


@dataclass(frozen=True)
class Count:
    kind: ClassVar[str] = "count"
    name: str
    mean: float

    def encode(self, table: Table) -> Integers:
        return np.nan_to_num(_read_counts(table.column(self.name, "covariate")), nan=-1).astype(int)


Covariate = Categorical | Continuous | Count


def learn_covariate(column: Column, kind: str | None, notes: list[str]) -> Covariate | None:
    """The covariate in a column, or None if it cannot tell any two patients apart."""
    if kind is not None and kind not in KINDS:
        raise InputError(
            f"Covariate {column.name!r} has the unknown kind {kind!r}.{suggestion(kind, KINDS)} "
            f"Choose from {listing(KINDS)}."
        )
    if len(set(column.keys) - {None}) > 1:
        kind = kind or _infer_kind(column)
        if kind == "categorical":
            return Categorical.learn(column, notes)
        values = _read_counts(column) if kind == "count" else column.numbers(_NUMBER_FIX)
        column.require(~(np.abs(values) > 1e100), "is far out of range", "Check its unit.")
        mean, deviation = float(np.nanmean(values)), float(np.nanstd(values, ddof=1))
        if deviation > 0:
            if kind == "count":
                return Count(column.name, mean)
            return Continuous(column.name, mean, deviation)
    warn(f"Covariate {column.name!r} is left out, because it is empty or the same in everyone.")
    return None


def _infer_kind(column: Column) -> str:
    keys = set(column.keys) - {None}
    numbers = {key for key in keys if key and _ALMOST_NUMBER.fullmatch(key)}
    # With more numbers than words, a word is taken for a slip, however many rows have it.
    if len(numbers) <= len(keys) / 2 or len(keys) == 2:
        return "categorical"
    values = column.numbers(_NUMBER_FIX)[~column.missing]
    if (values != np.round(values)).any():
        return "continuous"
    if len(np.unique(values)) <= 4:
        return "categorical"
    # Small whole numbers from about zero are tallies. Ages and scores lie well above it.
    small = 0 <= values.min() <= 2 and np.median(values) <= 10 and values.max() <= 1000
    return "count" if small else "continuous"


def _read_counts(column: Column) -> Floats:
    values = column.numbers(_NUMBER_FIX)
    column.require(
        column.missing | ((values >= 0) & (values <= _LARGEST_COUNT) & (values == values.round())),
        "is not a count",
        f"Give a whole number from 0 to {_LARGEST_COUNT:,}, or state the kind as continuous.",
    )
    return values
