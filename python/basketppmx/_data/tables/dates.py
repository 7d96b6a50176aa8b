"""Read dates as days since the year 1. The order of day and month is never guessed."""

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
_TOO_EARLY = date(1900, 12, 31).toordinal()
_TOO_LATE = date(2200, 1, 1).toordinal()
_ORDER_FIX = "Say which with date_order (--date-order dmy, mdy or ymd), or write 2024-01-31."


def read_dates(columns: Sequence[Column], order: str | None) -> list[Floats]:
    """Return the days in each column, with day, month and year in the `order` that is given.

    With no order given, the dates must show it. The columns share one order, so a date that shows
    it in any of them decides it for all.
    """
    by_order = {
        candidate: [_read_days(column, candidate, year_first=order == "ymd") for column in columns]
        for candidate in ORDERS
        if order in (None, candidate)
    }
    failures = {
        candidate: sum(int(np.isnan(days).sum()) for days in by_column)
        for candidate, by_column in by_order.items()
    }
    best = min(failures, key=failures.__getitem__)
    for place, (column, days) in enumerate(zip(columns, by_order[best], strict=True)):
        needs_order = np.isnan(_read_days(column, order=None))
        fault = "is not a whole date"
        if np.isfinite(days[needs_order]).any():
            fault += f" in the order {best}"
        column.require(
            ~np.isnan(days),
            fault,
            "Write dates as 2024-01-31. In a workbook, format the cells as dates.",
        )
        column.require(
            (days > _TOO_EARLY) & (days < _TOO_LATE),
            "is not a plausible date",
            "Leave the cell empty if the date is unknown.",
        )
        if any(isinstance(value, date) for value in column.distinct):
            column.require(
                ~needs_order,
                "is text among true dates, whose days and months a spreadsheet may have swapped",
                "Import the column again from its source, in the right order.",
            )
        for other, by_column in by_order.items():
            if not failures[other]:
                fault = f"can be read in the order {best} or {other}"
                column.require(by_column[place] == days, fault, _ORDER_FIX)
        if needs_order.any():
            column.table.note(f"Dates in {column.name!r} are read in the order {best}.")
    return by_order[best]


def check_cutoff(cutoff: object) -> date:
    """Return the date of a data cut-off, which is given as a date or as text such as 2024-01-31."""
    if isinstance(cutoff, str) and _ISO.fullmatch(cutoff.strip()):
        with suppress(ValueError):
            return date.fromisoformat(cutoff.strip())
    if isinstance(cutoff, date) and cutoff == cutoff:  # pandas' NaT is a date, and unequal.
        return date(cutoff.year, cutoff.month, cutoff.day)
    raise InputError(f"cutoff is {cutoff!r}. Give a date, written as 2024-01-31.")


def _read_days(column: Column, order: str | None, year_first: bool = False) -> Floats:
    """Return each row's date in days, or NaN where it cannot be read in this order.

    With no order, only the dates that need none are read. 05-Jan-20 has its day first, as Excel and
    SAS write it, unless the user has said that the year is first.
    """
    formats = list(_IN_ANY_ORDER)
    if year_first:
        formats.insert(0, "%y-%b-%d")
    if order is not None:
        formats += ORDERS[order]
    parse_day = cache(lambda text: _strptime(text, formats))

    def parse(value: object, key: str) -> date | None:
        if isinstance(value, date):
            return value
        if _ISO.fullmatch(key.upper()):
            with suppress(ValueError):
                return datetime.fromisoformat(key.upper())
            return None
        match = _DATE_AND_CLOCK.fullmatch(key)
        if not match:
            return None
        day_text, clock_text = match.groups()
        # A month's name is cut to its first three letters.
        parts = [part[:3] if part.isalpha() else part for part in _PART.findall(day_text)]
        day = parse_day("-".join(parts))
        if day is None or not clock_text:
            return day
        clock = _strptime(clock_text, _CLOCKS)
        return None if clock is None else datetime.combine(day, clock.time())

    cells = zip(column.distinct, column.keys, strict=True)
    return column.by_row([_day_number(parse(value, key or "")) for value, key in cells], math.nan)


def _strptime(text: str, formats: Sequence[str]) -> datetime | None:
    """Parse text with the first of the formats that fits it, or return None if none does."""
    for pattern in formats:
        with suppress(ValueError):
            return datetime.strptime(text, pattern)
    return None


def _day_number(moment: date | None) -> float:
    """Return the days since the year 1, with the time of day as a fraction, or NaN for None."""
    if not isinstance(moment, datetime):
        return math.nan if moment is None else moment.toordinal()
    # Any time zone is ignored, since a cut-off is meant by the local clock.
    clock = timedelta(hours=moment.hour, minutes=moment.minute, seconds=moment.second)
    return moment.toordinal() + clock / timedelta(days=1)
