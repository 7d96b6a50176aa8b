"""When a design looks for efficacy, and which groups it then tests."""

from __future__ import annotations

import math
import typing
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from basketppmx._analysis.claims.groups import Group, Protocol, Subgroup, every_group
from basketppmx._analysis.claims.spending import SPENDING
from basketppmx._analysis.claims.weights import default_weights
from basketppmx._design.baskets import Baskets
from basketppmx._stats.endpoints.endpoint import Endpoint
from ppmx_core import InputError

MOST_LOOKS = 50


class LookSettings(typing.Protocol):
    """What a schedule takes from a `Design`."""

    @property
    def efficacy(self) -> str | None: ...
    @property
    def looks(self) -> tuple[float, ...] | None: ...
    @property
    def looks_by(self) -> str: ...
    @property
    def error_rate(self) -> float: ...
    @property
    def run_in(self) -> int: ...
    @property
    def cohort_size(self) -> int: ...
    @property
    def max_size(self) -> int | None: ...
    @property
    def max_events(self) -> int | None: ...
    @property
    def accrual_rate(self) -> float | None: ...
    @property
    def follow_up(self) -> float | None: ...
    @property
    def outcome_delay(self) -> float | None: ...


@dataclass(frozen=True)
class LookSchedule:
    """Progress is counted `by` patients, events or time, and is planned to reach `end`."""

    function: str
    error_rate: float
    by: str
    looks: tuple[float, ...]
    end: float

    @classmethod
    def of(
        cls, function: str, error_rate: float, by: str, given: Sequence[float], end: float, key: str
    ) -> LookSchedule:
        """From a `Design`'s settings. `key` names those that set the end."""
        looks = tuple(given)
        if by != "time":
            if any(one % 1 and one > 1 for one in looks):
                raise InputError(
                    f"looks is {list(given)}, and looks_by is {by!r}. Give whole numbers, or "
                    "shares below 1."
                )
            looks = tuple(math.ceil(one * end - 1e-9) if one < 1 else int(one) for one in looks)
        if any(early >= late for early, late in pairwise(looks)):
            raise InputError(
                f"looks is {list(given)}, which by {by} is {list(looks)}. Give looks that "
                "increase, and leave out the final analysis."
            )
        if looks[-1] >= end:
            raise InputError(
                f"looks has one at {looks[-1]:g} by {by}, and by {key} the trial ends at {end:g}. "
                "Give earlier looks, and leave out the final analysis."
            )
        return cls(function, error_rate, by, looks, end)

    def reached(self, progress: float) -> int:
        """The number of the last look that is due, or 0."""
        return int(np.searchsorted(self.looks, progress, "right"))

    def spent(self, progress: float) -> float:
        return SPENDING[self.function](min(progress / self.end, 1), self.error_rate)


def schedule_for(design: LookSettings, size: int, endpoint: Endpoint) -> LookSchedule | None:
    looks, by = design.looks, design.looks_by
    if design.efficacy is None:
        if looks or by != "patients":
            raise InputError(
                f"{'looks' if looks else 'looks_by'} is given, and efficacy is not. Give efficacy, "
                "as 'obrien-fleming' or 'pocock', or leave out both."
            )
        return None
    if looks is None:
        if by != "patients":
            raise InputError(f"looks_by is {by!r}, and looks is missing. Give when they come.")
        looks = tuple(range(design.run_in, size, design.cohort_size))
        if not 0 < len(looks) <= MOST_LOOKS:
            raise InputError(
                f"efficacy needs from 1 to {MOST_LOOKS} looks, and run_in and cohort_size give "
                f"{len(looks):,} in {size} patients. Change those, or give looks, such as [0.5]."
            )
    return LookSchedule.of(
        design.efficacy, design.error_rate, by, looks, *_planned_end(design, size, endpoint)
    )


def _planned_end(design: LookSettings, size: int, endpoint: Endpoint) -> tuple[float, str]:
    """In the unit of the looks, with the settings that it follows from."""
    by = design.looks_by
    if by != "patients" and design.accrual_rate is None:
        raise InputError(f"looks_by is {by!r}, which needs calendar time. Give an accrual_rate.")
    if by == "events" and endpoint.takes("max_events"):
        if design.max_events is None:
            raise InputError(
                "looks_by is 'events', and max_events is missing. Give the events of the final "
                "analysis."
            )
        return design.max_events, "max_events"
    if by != "time":
        return size, "max_size" if design.max_size else "sizes"
    if design.follow_up is None and not endpoint.takes("outcome_delay"):
        raise InputError(
            "looks_by is 'time', and follow_up is missing, so the trial has no planned end. Give "
            "it."
        )
    last = design.follow_up or design.outcome_delay or 0
    return size / (design.accrual_rate or 1) + last, "accrual_rate and follow_up"


def planned_groups(baskets: Baskets, protocol: Protocol | None, least: int) -> dict[Group, float]:
    """A protocol's, or the usual groups with weights by their expected sizes. These add up to 1.

    Of usual groups that expect the same pairs, the narrowest stands for all.
    """
    weights: dict[Group, float] = defaultdict(float)
    if protocol:
        for group, weight in protocol.items():
            assert not isinstance(group, Subgroup)
            weights[baskets.as_tested(group)] += weight
    else:
        every = dict.fromkeys(map(baskets.as_tested, every_group(*baskets.labels)))
        sizes = {one: baskets.expected(baskets.shares[baskets.held_by(one)].sum()) for one in every}
        names = [group for group in every if sizes[group] >= least]
        narrowest = {baskets.held_by(group).tobytes(): group for group in names}
        usual = default_weights(names, np.array([sizes[group] for group in names]), 1)[0]
        for group, weight in zip(names, usual.tolist(), strict=True):
            weights[narrowest[baskets.held_by(group).tobytes()]] += weight
        weights = {group: weights[group] for group in names if group in weights}
    total = sum(weights.values())
    return {group: weight / total for group, weight in weights.items()}
