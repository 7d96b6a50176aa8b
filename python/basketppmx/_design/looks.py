"""This module plans when a design looks for efficacy, and which groups it then tests."""

from __future__ import annotations

import math
import typing
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from basketppmx._analysis.claims.groups import Group, GroupWeights, Subgroup, every_group
from basketppmx._analysis.claims.spending import SPENDING
from basketppmx._analysis.claims.weights import default_weights
from basketppmx._design.baskets import Baskets
from basketppmx._stats.endpoints.endpoint import Endpoint
from ppmx_core import InputError

MOST_LOOKS = 50


class LookSettings(typing.Protocol):
    """These are the settings of a `Design` that its schedule of looks depends on."""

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
    """A schedule says when each look for efficacy is due, and how much error is spent by then.

    Progress is counted `by` patients, events or time, and is planned to reach `end`.
    """

    function: str  # The name of the spending function.
    error_rate: float
    by: str
    looks: tuple[float, ...]
    end: float

    def reached(self, progress: float) -> int:
        """Return the number of the last look that is due at this progress, or 0 if none is."""
        return int(np.searchsorted(self.looks, progress, "right"))

    def spent(self, progress: float) -> float:
        """Return the error that all looks together may have spent at this progress."""
        return SPENDING[self.function](min(progress / self.end, 1), self.error_rate)


def schedule_for(design: LookSettings, size: int, endpoint: Endpoint) -> LookSchedule | None:
    """Check a design's looks, and return their schedule, or None if it has no `efficacy`.

    `size` is the planned number of patients.
    """
    looks = design.looks
    by = design.looks_by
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
    end, end_settings = _planned_end(design, size, endpoint)
    return LookSchedule(
        function=design.efficacy,
        error_rate=design.error_rate,
        by=by,
        looks=_checked_looks(looks, by, end, end_settings),
        end=end,
    )


def _checked_looks(
    given: Sequence[float], by: str, end: float, end_settings: str
) -> tuple[float, ...]:
    """Return the looks with any share of `end` made a count. They must increase, and precede it.

    `end_settings` names the settings that fix the end, for a message.
    """
    looks = tuple(given)
    if by != "time":
        if any(look > 1 and look % 1 != 0 for look in looks):
            raise InputError(
                f"looks is {list(given)}, and looks_by is {by!r}. Give whole numbers, or "
                "shares below 1."
            )
        looks = tuple(math.ceil(look * end - 1e-9) if look < 1 else int(look) for look in looks)
    if any(early >= late for early, late in pairwise(looks)):
        raise InputError(
            f"looks is {list(given)}, which by {by} is {list(looks)}. Give looks that "
            "increase, and leave out the final analysis."
        )
    if looks[-1] >= end:
        raise InputError(
            f"looks has one at {looks[-1]:g} by {by}, and by {end_settings} the trial ends at "
            f"{end:g}. Give earlier looks, and leave out the final analysis."
        )
    return looks


def _planned_end(design: LookSettings, size: int, endpoint: Endpoint) -> tuple[float, str]:
    """Return the trial's planned end in the unit of its looks, and the settings that fix it."""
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
    last_follow_up = design.follow_up or design.outcome_delay or 0
    return size / (design.accrual_rate or 1) + last_follow_up, "accrual_rate and follow_up"


def planned_groups(
    baskets: Baskets, protocol: GroupWeights | None, min_size: int
) -> dict[Group, float]:
    """Return the groups that the looks test, with weights that add up to 1.

    They are the protocol's if there is one, and otherwise the usual groups.
    """
    if protocol:
        weights: dict[Group, float] = defaultdict(float)
        for group, weight in protocol.items():
            assert not isinstance(group, Subgroup)
            weights[baskets.as_tested(group)] += weight
    else:
        weights = _usual_groups(baskets, min_size)
    total = sum(weights.values())
    return {group: weight / total for group, weight in weights.items()}


def _usual_groups(baskets: Baskets, min_size: int) -> dict[Group, float]:
    """Return the usual groups that expect `min_size` patients, weighted by their expected sizes.

    Of groups that expect the same pairs, the narrowest stands for all, and takes their weights.
    """
    groups = dict.fromkeys(map(baskets.as_tested, every_group(*baskets.labels)))
    sizes = {
        group: baskets.expected(baskets.shares[baskets.held_by(group)].sum()) for group in groups
    }
    eligible = [group for group in groups if sizes[group] >= min_size]
    # Narrower groups come later, and so replace wider ones.
    narrowest = {baskets.held_by(group).tobytes(): group for group in eligible}
    by_size = default_weights(eligible, np.array([sizes[group] for group in eligible]), 1)[0]
    weights: dict[Group, float] = defaultdict(float)
    for group, weight in zip(eligible, by_size.tolist(), strict=True):
        weights[narrowest[baskets.held_by(group).tobytes()]] += weight
    return {group: weights[group] for group in eligible if group in weights}
