"""Write a group's estimates as text, in the terms of its endpoint."""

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

_LARGEST_LOG_RATIO = 99  # This stands in for an infinite one.


def kind_of_trial(data: Dataset) -> dict[str, Any]:
    """Return the entries of a JSON form that `EstimateFormat.of` reads."""
    return {
        "endpoint": data.endpoint.name,
        "better": data.endpoint.better,
        **data.comparison.to_record(),
        "unit": data.endpoint.unit(data),
    }


@dataclass(frozen=True)
class EstimateFormat:
    """A format writes the estimates of one kind of trial.

    Each `group` is a row of a JSON form, either of the claims or of the model's estimates.
    """

    endpoint: Endpoint
    comparison: Comparison
    unit: float

    @classmethod
    def of(cls, record: Record) -> EstimateFormat:
        """Return the format for a JSON form that has the entries of `kind_of_trial`."""
        endpoint = endpoint_of(record["endpoint"], record["better"])
        return cls(endpoint, comparison_in(record), record["unit"])

    @property
    def words(self) -> AnalysisWords:
        """Return the phrases for this endpoint and this kind of comparison."""
        return self.endpoint.words.analysis(self.comparison)

    @property
    def count_headings(self) -> list[str]:
        """Return the headings of `counts`. Outcomes that are bad are never called responses."""
        events = self.endpoint.words.events
        if not events:
            return ["n"]
        return ["n", "Events" if self.endpoint.sign < 0 else events.title()]

    def counts(self, group: Record) -> list[str]:
        """Return the cells with a group's patients and any events."""
        return [str(group[key]) for key in ("n", "events") if key in group]

    @property
    def headings(self) -> list[str]:
        """Return the headings of `cells`."""
        return [heading for heading, _ in self._columns]

    def cells(self, group: Record) -> list[str]:
        """Return the cells with a group's estimates and its interval."""
        return [self._cell(group, key) for _, key in self._columns]

    def brief(self, group: Record) -> str:
        """Return a group's estimate for a headline, as "HR 0.52". An undefined effect gives ""."""
        key, heading = self.endpoint.words.effect
        if self.shows_level:
            level = self.endpoint.words.level
            return f"{level} {self._cell(group, level)}"
        name = heading if heading.isupper() else heading.lower()
        return "" if group[key] is None else f"{name} {self._cell(group, key)}"

    @property
    def main_estimate(self) -> tuple[str, str]:
        """Return the key and heading of the main estimate, which is the one with an interval."""
        level = self.endpoint.words.level
        return (level, level.title()) if self.shows_level else self.endpoint.words.effect

    def span(self, group: Record) -> Interval:
        """Return a group's main estimate and its interval, as finite numbers or NaN."""
        key, _ = self.main_estimate
        if self.shows_level:
            values = [group[key], group[f"{key}_lower"], group[f"{key}_upper"]]
            return Interval(*np.array(values, float).tolist())
        benefits = np.array([group["benefit"], group["lower"], group["upper"]], float)
        if key.endswith("ratio"):  # An infinite end is None, since JSON has no infinity.
            stand_ins = [np.nan, -_LARGEST_LOG_RATIO, _LARGEST_LOG_RATIO]
            clipped = benefits.clip(-_LARGEST_LOG_RATIO, _LARGEST_LOG_RATIO)
            benefits = np.where(np.isnan(benefits), stand_ins, clipped)
        value, *ends = self.endpoint.effect(benefits).tolist()
        return Interval() if math.isnan(value) else Interval(value, *sorted(ends))

    def value(self, group: Record) -> str:
        """Return a group's main estimate as text, or "-" if it has none."""
        return self._text(self.span(group).value, self.main_estimate[0])

    def with_interval(self, group: Record) -> str:
        """Return a group's main estimate as text, with any interval in parentheses."""
        value, interval = self.value(group), self.interval(group)
        return value if interval == "-" else f"{value} ({interval})"

    def sentence(self, group: Record) -> str:
        """Return a group's estimate as the rest of a sentence that begins "In all patients, "."""
        level = self.endpoint.words.level
        key, _ = self.endpoint.words.effect
        interval = f"95% interval {self.interval(group)}"
        if not level:
            value = group[key]
            change = f"{1 - value:.0%} lower" if value <= 1 else f"{value - 1:.0%} higher"
            return f"the hazard is {change} on the therapy (ratio {value:.2f}, {interval})."
        observed = f"the {level} is {self._cell(group, level)}"
        if self.shows_level:
            return (
                f"{observed} ({interval}), against a reference of {self._cell(group, 'reference')}."
            )
        control = self._cell(group, f"control_{level}")
        return (
            f"{observed} on the therapy and {control} on control ({self.brief(group)}, {interval})."
        )

    @property
    def shows_level(self) -> bool:
        """Return whether the main estimate is a rate or a mean, as it may be with one arm."""
        return not self.comparison.has_control and bool(self.endpoint.words.level)

    @property
    def _columns(self) -> list[tuple[str, str]]:
        """Return each column's heading and key. The interval has no key, and follows its value."""
        level = self.endpoint.words.level
        interval = "95% interval", ""
        if self.shows_level:
            return [(level.title(), level), interval, ("Reference", "reference")]
        columns = []
        if level:
            columns += [("Therapy", level), ("Control", f"control_{level}")]
            columns.append(("Difference", "difference"))
        key, heading = self.endpoint.words.effect
        if (heading, key) not in columns:  # A measure's effect is the difference.
            columns.append((heading, key))
        return [*columns, interval]

    def _cell(self, group: Record, key: str) -> str:
        return self._text(group[key], key) if key else self.interval(group)

    def interval(self, group: Record) -> str:
        """Return the interval of a group's main estimate as text, or "-" if it has none."""
        _, *ends = self.span(group)
        texts = [self._text(end, self.main_estimate[0]) for end in ends]
        return "-" if "-" in texts else " to ".join(texts)

    def _text(self, value: float | None, key: str) -> str:
        if value is None or math.isnan(value):
            return "-"
        if not key.endswith("ratio"):
            return self.endpoint.text(value, self.unit)
        if value < 0.005:
            return "<0.01"
        return number(value, 2) if value < 100 else ">100"
