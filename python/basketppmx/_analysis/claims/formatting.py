"""A group's estimates as text, in the terms of its endpoint."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from basketppmx._data.dataset import Dataset
from basketppmx._output.document import number
from basketppmx._output.strict_json import Record
from basketppmx._stats.comparison import Comparison, comparison_in
from basketppmx._stats.endpoints.endpoint import AnalysisWords, Endpoint
from basketppmx._stats.endpoints.registry import endpoint_of
from basketppmx._stats.frequentist.rows import Interval

_FAR = 99  # As the log of a ratio.


def kind_of_trial(data: Dataset) -> dict[str, Any]:
    """What a JSON form needs, for `EstimateFormat.of`."""
    endpoint = data.endpoint
    about = {"endpoint": endpoint.name, "better": endpoint.better}
    return about | data.comparison.to_record() | {"unit": endpoint.unit(data)}


@dataclass(frozen=True)
class EstimateFormat:
    """Groups are rows of a JSON form, of the claims or of the model."""

    endpoint: Endpoint
    comparison: Comparison
    unit: float

    @property
    def one_arm(self) -> bool:  # SHIM
        return not self.comparison.has_control

    @classmethod
    def of(cls, record: Record) -> EstimateFormat:
        endpoint = endpoint_of(record["endpoint"], record["better"])
        return cls(endpoint, comparison_in(record), record["unit"])

    @property
    def words(self) -> AnalysisWords:
        """Return the phrases for this endpoint and this kind of comparison."""
        return self.endpoint.words.analysis(self.comparison)

    @property
    def count_headings(self) -> list[str]:
        """What is bad is no response."""
        counted = self.endpoint.words.events
        return ["n", *["Events" if self.endpoint.sign < 0 else counted.title()] * bool(counted)]

    def counts(self, group: Record) -> list[str]:
        return [str(group[key]) for key in ("n", "events") if key in group]

    @property
    def headings(self) -> list[str]:
        return [heading for heading, _ in self._columns]

    def cells(self, group: Record) -> list[str]:
        return [self._cell(group, key) for _, key in self._columns]

    def brief(self, group: Record) -> str:
        """For a headline. Empty if there is no estimate."""
        key, heading = self.endpoint.words.effect
        if self.shows_level:
            level = self.endpoint.words.level
            return f"{level} {self._cell(group, level)}"
        name = heading if heading.isupper() else heading.lower()
        return "" if group[key] is None else f"{name} {self._cell(group, key)}"

    @property
    def shown(self) -> tuple[str, str]:
        """The key and heading of what has an interval: the effect, or with one arm any level."""
        level = self.endpoint.words.level
        return (level, level.title()) if self.shows_level else self.endpoint.words.effect

    def span(self, group: Record) -> Interval:
        """That, in numbers. The end of a ratio may be far out in place of infinite."""
        key = self.shown[0]
        if self.shows_level:
            values = [group[key], group[f"{key}_lower"], group[f"{key}_upper"]]
            return Interval(*np.array(values, float).tolist())
        benefits = np.array([group["benefit"], group["lower"], group["upper"]], float)
        if key.endswith("ratio"):  # An infinite end is None, since JSON has no infinity.
            benefits = np.where(
                np.isnan(benefits), [np.nan, -_FAR, _FAR], benefits.clip(-_FAR, _FAR)
            )
        value, *ends = self.endpoint.effect(benefits).tolist()
        return Interval() if math.isnan(value) else Interval(value, *sorted(ends))

    def value(self, group: Record) -> str:
        return self._text(self.span(group).value, self.shown[0])

    def with_interval(self, group: Record) -> str:
        value, interval = self.value(group), self.interval(group)
        return value if interval == "-" else f"{value} ({interval})"

    def sentence(self, group: Record) -> str:
        """What follows "In all patients, "."""
        level, (key, _) = self.endpoint.words.level, self.endpoint.words.effect
        interval = f"95% interval {self.interval(group)}"
        if not level:
            value = group[key]
            change = f"{1 - value:.0%} lower" if value <= 1 else f"{value - 1:.0%} higher"
            return f"the hazard is {change} on the therapy (ratio {value:.2f}, {interval})."
        own = f"the {level} is {self._cell(group, level)}"
        if self.shows_level:
            return f"{own} ({interval}), against a reference of {self._cell(group, 'reference')}."
        control = self._cell(group, f"control_{level}")
        return f"{own} on the therapy and {control} on control ({self.brief(group)}, {interval})."

    @property
    def shows_level(self) -> bool:
        return not self.comparison.has_control and bool(self.endpoint.words.level)

    @property
    def _columns(self) -> list[tuple[str, str]]:
        """Each heading and key. The interval has no key, and is of the column before it."""
        level, (key, heading) = self.endpoint.words.level, self.endpoint.words.effect
        interval = "95% interval", ""
        if self.shows_level:
            return [(level.title(), level), interval, ("Reference", "reference")]
        levels = [("Therapy", level), ("Control", f"control_{level}"), ("Difference", "difference")]
        return [*dict.fromkeys([*levels * bool(level), (heading, key)]), interval]

    def _cell(self, group: Record, key: str) -> str:
        return self._text(group[key], key) if key else self.interval(group)

    def interval(self, group: Record) -> str:
        _, *ends = self.span(group)
        texts = [self._text(one, self.shown[0]) for one in ends]
        return "-" if "-" in texts else " to ".join(texts)

    def _text(self, value: float | None, key: str) -> str:
        if value is None or math.isnan(value):
            return "-"
        if not key.endswith("ratio"):
            return self.endpoint.text(value, self.unit)
        return number(value, 2) if 0.005 <= value < 100 else "<0.01" if value < 1 else ">100"
