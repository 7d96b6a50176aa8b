"""Find what an endpoint is called in a figure, and the unit of its times."""

from __future__ import annotations

import re
from typing import NamedTuple

from ppmx_core import InputError

_LONGEST = 80  # In characters.
DAYS_IN = {"days": 1.0, "weeks": 7.0, "months": 30.4375, "years": 365.25}
_ABBREVIATIONS = {
    "os": "Overall survival",
    "pfs": "Progression-free survival",
    "dfs": "Disease-free survival",
    "efs": "Event-free survival",
}


class EndpointLabel(NamedTuple):
    """A label has an endpoint's name and unit, each of which is empty if it is not known.

    They only label results, and convert nothing.
    """

    name: str = ""
    unit: str = ""

    @classmethod
    def of_times(cls, time: str, status: str) -> EndpointLabel:
        """Infer a label from the names of the columns, where these leave no doubt, as pfs_days."""
        words = re.findall(r"[a-z0-9]+", time.lower())
        others = re.findall(r"[a-z0-9]+", status.lower())
        units = [unit for unit in DAYS_IN if unit in words]
        names = {_ABBREVIATIONS[word] for word in (*words, *others) if word in _ABBREVIATIONS}
        return cls(
            names.pop() if len(names) == 1 else f"Time to the event ({time}, {status})",
            units[0] if len(units) == 1 else "",
        )

    @classmethod
    def given(cls, name: object, unit: object) -> EndpointLabel:
        """Return the label of a user's `endpoint_name` and `time_unit`, once they are checked."""
        for argument, text in (("endpoint_name", name), ("time_unit", unit)):
            if not (text is None or (isinstance(text, str) and len(text) <= _LONGEST)):
                raise InputError(
                    f"{argument} (--{argument.replace('_', '-')}) is {text!r:.100}. Give a text "
                    f"of up to {_LONGEST} characters."
                )
        return cls(str(name or "").strip(), str(unit or "").strip())

    def otherwise(self, other: EndpointLabel) -> EndpointLabel:
        """Return this label, with whatever it lacks taken from another."""
        return EndpointLabel(self.name or other.name, self.unit or other.unit)

    def over(self, read: EndpointLabel) -> EndpointLabel:
        """Return this label of a user's in place of the one that was read from the table.

        A unit that contradicts the table's is refused, since it would mislabel every time.
        """
        units = {f"{one.unit.lower().removesuffix('s')}s" for one in (self, read)}
        if len(units.intersection(DAYS_IN)) > 1:
            raise InputError(
                f"time_unit (--time-unit) is {self.unit!r}, but the table shows that its times are "
                f"in {read.unit}, and time_unit converts nothing. Leave it out, or convert the "
                "times: with unit (--unit) for dates, or else in a column with a fitting name."
            )
        return self.otherwise(read)
