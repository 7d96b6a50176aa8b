"""Make the same design at another size."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from basketppmx._design.design import Design, baskets_of, has_interims, schedule_of

# These are the settings that may change with the size.
SCALED_SETTINGS = (
    "sizes",
    "max_size",
    "cap",
    "run_in",
    "cohort_size",
    "max_events",
    "looks",
    "calibrated",
)


def resized(design: Design, size: int) -> Design:
    """Return the design with this many patients.

    Each pair, cap, cohort and look keeps its share of the trial. The pace of accrual stays.
    """
    baskets, schedule = baskets_of(design), schedule_of(design)
    if size == baskets.size:
        return design

    def scaled(count: Any) -> Any:
        if isinstance(count, Mapping):
            return {name: scaled(part) for name, part in count.items()}
        if not count:
            return count
        return -(-int(count) * size // baskets.size)  # This rounds up.

    changes = {key: scaled(getattr(design, key)) for key in ("cap", "max_events")}
    changes["calibrated"] = False
    if design.max_size:
        changes["max_size"] = size
    in_waves = design.follow_up and not design.accrual_rate
    if has_interims(design) or in_waves or (schedule and design.looks is None):
        changes |= {"run_in": scaled(design.run_in), "cohort_size": scaled(design.cohort_size)}
    if design.sizes is not None:  # The total is rounded down, so that no pair outgrows its cap.
        changes["sizes"] = _shared_out(design, int(baskets.weights.sum()) * size // baskets.size)
    if schedule and design.looks and schedule.by == "time":
        stretch = 1 + (size - baskets.size) / (design.accrual_rate or math.inf) / schedule.end
        changes["looks"] = [float(f"{look * stretch:.3g}") for look in design.looks]
    elif design.looks:
        changes["looks"] = [look if look < 1 else scaled(look) for look in design.looks]
    return replace(design, **changes)


def _shared_out(design: Design, total: int) -> dict[str, dict[str, int]]:
    """Share a total among the design's pairs in proportion, by the largest remainders."""
    baskets = baskets_of(design)
    weights = baskets.weights.ravel().astype(int)
    whole, remainders = np.divmod(weights * total, weights.sum())
    whole[np.argsort(-remainders, kind="stable")[: total - whole.sum()]] += 1
    sizes = dict(zip(baskets.pairs, whole.tolist(), strict=True))
    return {
        mutation: {tumor: sizes[mutation, tumor] for tumor in row}
        for mutation, row in (design.sizes or {}).items()
    }
