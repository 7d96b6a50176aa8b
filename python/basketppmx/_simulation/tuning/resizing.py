"""The same design at another size."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from basketppmx._design.design import Design, baskets_of, has_interims, schedule_of

# What may change with the size.
SCALED = ("sizes", "max_size", "cap", "run_in", "cohort_size", "max_events", "looks", "calibrated")


def resized(design: Design, size: int) -> Design:
    """Each pair, cap, cohort and look keeps its share of the trial. The pace of accrual stays."""
    baskets, schedule = baskets_of(design), schedule_of(design)
    if size == baskets.size:
        return design

    def scaled(count: Any) -> Any:
        if isinstance(count, Mapping):
            return {name: scaled(one) for name, one in count.items()}
        return count and -(-int(count) * size // baskets.size)

    changes = {key: scaled(getattr(design, key)) for key in ("cap", "max_events")}
    changes |= {"max_size": design.max_size and size, "calibrated": False}
    in_waves = design.follow_up and not design.accrual_rate
    if has_interims(design) or in_waves or (schedule and design.looks is None):
        changes |= {"run_in": scaled(design.run_in), "cohort_size": scaled(design.cohort_size)}
    if design.sizes is not None:  # Rounded down, so that no pair outgrows its cap.
        changes["sizes"] = _shared_out(design, int(baskets.weights.sum()) * size // baskets.size)
    if schedule and design.looks and schedule.by == "time":
        stretch = 1 + (size - baskets.size) / (design.accrual_rate or math.inf) / schedule.end
        changes["looks"] = [float(f"{one * stretch:.3g}") for one in design.looks]
    elif design.looks:
        changes["looks"] = [one if one < 1 else scaled(one) for one in design.looks]
    return replace(design, **changes)


def _shared_out(design: Design, total: int) -> dict[str, dict[str, int]]:
    """By the largest remainders."""
    baskets = baskets_of(design)
    weights = baskets.weights.ravel().astype(int)
    whole, left = np.divmod(weights * total, weights.sum())
    whole[np.argsort(-left, kind="stable")[: total - whole.sum()]] += 1
    sizes = dict(zip(baskets.pairs, whole.tolist(), strict=True))
    return {
        mutation: {tumor: sizes[mutation, tumor] for tumor in row}
        for mutation, row in (design.sizes or {}).items()
    }
