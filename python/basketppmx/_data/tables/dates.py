"""Dates, as days since the year 1. The order of day and month is never guessed."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime, timedelta
from functools import cache

import numpy as np

from basketppmx._arrays import Floats
from basketppmx._data.tables.table import Column
from ppmx_core import InputError

# Formats of a date whose parts have been joined by hyphens.
ORDERS = {
    "dmy": ("%d-%m-%Y", "%d-%m-%y"),
    "mdy": ("%m-%d-%Y", "%m-%d-%y"),
    "ymd": ("%y-%m-%d",),
}
_IN_ANY_ORDER = ("%Y-%m-%d", "%d-%b-%Y", "%b-%d-%Y", "%Y-%b-%d", "%d-%b-%y", "%b-%d-%y")
_CLOCKS = ("%H:%M", "%H:%M:%S", "%H:%M:%S.%f", "%I:%M %p", "%I:%M:%S %p")
_DATE_AND_CLOCK = re.compile(r"([-/., 0-9a-z]+?)(?:[ t:]+(\d\d?:\d\d.*))?")
_PART = re.compile(r"\d+|[a-z]+")
_ISO = re.compile(r"(\d{4}-\d\d-\d\d|(19|20)\d{6})([ T]\d\d:.*)?")
_PLAUSIBLE = (date(1900, 12, 31).toordinal(), date(2200, 1, 1).toordinal())
_ORDER_FIX = "Say which with date_order (--date-order dmy, mdy or ymd), or write 2024-01-31."


def read_dates(columns: Sequence[Column], order: str | None) -> list[Floats]:
    """The columns share one order, so a date that shows it in either settles both."""
    read = {
        one: [_days(column, one, order == "ymd") for column in columns]
        for one in ORDERS
        if order in (None, one)
    }
    wrong = {one: sum(int(np.isnan(days).sum()) for days in read[one]) for one in read}
    best = min(read, key=wrong.__getitem__)
    for place, (column, days) in enumerate(zip(columns, read[best], strict=True)):
        ordered = np.isnan(_days(column, None))
        column.require(
            ~np.isnan(days),
            "is not a whole date"
            + f" in the order {best}" * bool(np.isfinite(days[ordered]).any()),
            "Write dates as 2024-01-31. In a workbook, format the cells as dates.",
        )
        column.require(
            (_PLAUSIBLE[0] < days) & (days < _PLAUSIBLE[1]),
            "is not a plausible date",
            "Leave the cell empty if the date is unknown.",
        )
        if any(isinstance(value, date) for value in column.distinct):
            column.require(
                ~ordered,
                "is text among true dates, whose days and months a spreadsheet may have swapped",
                "Import the column again from its source, in the right order.",
            )
        for other in (one for one in read if not wrong[one]):
            fault = f"can be read in the order {best} or {other}"
            column.require(read[other][place] == days, fault, _ORDER_FIX)
        if ordered.any():
            column.table.note(f"Dates in {column.name!r} are read in the order {best}.")
    return read[best]


def check_cutoff(cutoff: object) -> date:
    if isinstance(cutoff, str) and _ISO.fullmatch(cutoff.strip()):
        with suppress(ValueError):
            return date.fromisoformat(cutoff.strip())
    if isinstance(cutoff, date) and cutoff == cutoff:  # pandas' NaT is a date, and unequal.
        return date(cutoff.year, cutoff.month, cutoff.day)
    raise InputError(f"cutoff is {cutoff!r}. Give a date, written as 2024-01-31.")


def _days(column: Column, order: str | None, year_first: bool = False) -> Floats:
    """05-Jan-20 is a day first, as Excel and SAS write it, unless the user has said otherwise."""
    formats = (*["%y-%b-%d"] * year_first, *_IN_ANY_ORDER, *ORDERS.get(order or "", ()))
    parse = cache(lambda text: _strptime(text, formats))

    def moment(value: object, key: str) -> date | None:
        if isinstance(value, date):
            return value
        if _ISO.fullmatch(key.upper()):
            with suppress(ValueError):
                return datetime.fromisoformat(key.upper())
            return None
        found = _DATE_AND_CLOCK.fullmatch(key)
        if not found:
            return None
        day = parse("-".join(one[:3] if one.isalpha() else one for one in _PART.findall(found[1])))
        if day is None or not found[2]:
            return day
        clock = _strptime(found[2], _CLOCKS)
        return clock and datetime.combine(day, clock.time())

    cells = zip(column.distinct, column.keys, strict=True)
    return column.by_row([_number(moment(one, key or "")) for one, key in cells], math.nan)


def _strptime(text: str, formats: Sequence[str]) -> datetime | None:
    for one in formats:
        with suppress(ValueError):
            return datetime.strptime(text, one)
    return None


def _number(moment: date | None) -> float:
    if not isinstance(moment, datetime):
        return math.nan if moment is None else moment.toordinal()
    # By the local clock, in which a cut-off is meant.
    clock = timedelta(hours=moment.hour, minutes=moment.minute, seconds=moment.second)
    return moment.toordinal() + clock / timedelta(days=1)
