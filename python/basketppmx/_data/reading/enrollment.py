"""Read how each patient was randomized: with what chance of the therapy, and when."""

from __future__ import annotations

import re
from collections.abc import Mapping
from datetime import date
from typing import NamedTuple

import numpy as np

from basketppmx._arrays import Flags, Floats
from basketppmx._data.reading.options import ReadOptions
from basketppmx._data.tables.dates import read_dates
from basketppmx._data.tables.duplicates import id_keys
from basketppmx._data.tables.numbers import read_numbers
from basketppmx._data.tables.table import Column, Table

_LIKE_A_DATE = re.compile(r"\d[-/]\w|^\d\d?\.\d\d?\.\d+|^\d{4}\.\d\d?\.|\d ?[a-z]{3}|^[a-z]{3}")
_UNLIKELY = 4.0  # In standard errors.
_CHANCE_FIX = "Give each patient's chance of the therapy, from 0 to 1, whichever arm they drew."


class LoggedAllocation(NamedTuple):
    """A live trial's log has each patient's chance of the therapy, and their place in order."""

    probability: float
    number: int


def read_enrollment(
    table: Table, options: ReadOptions, treated: Flags, log: Mapping[str, LoggedAllocation] | None
) -> tuple[Floats | None, Floats | None]:
    """Return each patient's chance of the therapy and their entry, or None where not given.

    `log` goes by the key of an ID. Its chances come before a column's.
    """
    probability = entry = None
    if options.probability is not None:
        probability = _probability(table.column(options.probability, "probability"), treated)
    if options.entry is not None:
        entry = _entry(table.column(options.entry, "entry"), options)
    if log is None:
        return probability, entry
    keys = id_keys(table.column(options.id, "ID"))
    logged, numbers = np.array([log.get(key or "", (np.nan, 0)) for key in keys], float).T
    entry = numbers if entry is None else entry
    if options.arm is None:  # Nobody was randomized.
        return None, entry
    outside = np.isnan(logged)
    if outside.any() and probability is None:
        table.note(
            f"{outside.sum():,} patient(s) were randomized outside the log, and are taken to have "
            "had even chances. If they had not, give probability (--probability)."
        )
    probability = np.where(outside, 0.5 if probability is None else probability, logged)
    return probability, entry


def _probability(column: Column, treated: Flags) -> Floats:
    chance = read_numbers(column, _CHANCE_FIX)
    column.require((chance >= 0) & (chance <= 1), "is not a probability", _CHANCE_FIX)
    column.require(chance != ~treated, "rules out the arm that this patient had", _CHANCE_FIX)
    if not np.ptp(chance):
        return chance
    # The chances of control, or of the arm that was drawn, are wrong in the level or in the trend.
    for contrast in (np.ones(len(chance)), chance - chance.mean()):
        score = contrast @ (treated - chance)
        if score**2 > _UNLIKELY**2 * contrast**2 @ (chance * (1 - chance)):
            text = f"The arms are very unlikely under the probabilities in {column.name!r}, and "
            column.table.note(
                f"{text}confirmed claims rest on those. {_CHANCE_FIX}", as_warning=True
            )
    return chance


def _entry(column: Column, options: ReadOptions) -> Floats:
    fix = "Give each patient's date of randomization, or a number that puts them in that order."
    column.require(~column.missing, "gives no entry", fix)
    cells = [(cell, key) for cell, key in zip(column.distinct, column.keys, strict=True) if key]
    dated = sum(isinstance(cell, date) or bool(_LIKE_A_DATE.search(key)) for cell, key in cells)
    if 2 * dated <= len(cells):
        return read_numbers(column, fix)
    # The trial's other dates may show the order of day and month, where these do not.
    names = [name for name in (options.start, options.end) if name is not None]
    others = [column.table.column(name, "date") for name in names]
    return read_dates([column, *others], options.date_order)[0]
