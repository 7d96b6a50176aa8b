"""The prior of effects at a known baseline, on a grid."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ppmx_core._arrays import Floats, Integers
from ppmx_core._effects.prior import known_baseline_plan

_REACH = 6.0  # Of the grid. From any likely baseline it comes near to both 0 and 1.
_TAILS = 5.0  # Of a component, in its standard deviations.


class Table(NamedTuple):
    """The grid has 2 * middle + 1 points, and 0 is at the middle one."""

    step: float
    middle: int
    common: Floats  # The common effect's chance at each point.
    # By component: the chance at each of `width` points, of which the first is `start` from the
    # common effect if it `follows`, and otherwise from 0.
    kernel: Floats
    start: Integers
    width: Integers
    follows: Integers
    weight: Floats  # By regime.
    chance: Floats  # By regime and component.


@lru_cache(maxsize=32)
def table_for(sharing: tuple[float, ...], step: float) -> Table:
    plan, middle = known_baseline_plan(sharing, (1,)), round(_REACH / step)

    def normal(points: Floats, mean: float, deviation: float) -> Floats:
        density = np.exp(-0.5 * ((points - mean) / (deviation or 1)) ** 2)
        return np.asarray(density / density.sum())

    deviation, follows, center = np.array([*plan.components.values()], float).T
    start = np.floor((center - _TAILS * deviation) / step).astype(np.intp)
    width = np.ceil((center + _TAILS * deviation) / step).astype(np.intp) - start + 1
    kernel = np.zeros((len(width), width.max()))
    for k, row in enumerate(kernel):
        row[: width[k]] = normal(step * (start[k] + np.arange(width[k])), center[k], deviation[k])
    points = step * np.arange(-middle, middle + 1.0)
    common = np.mean([normal(points, *one) for one in plan.commons], axis=0)
    odds = np.array([[one.odds.get(name, 0) for name in plan.components] for one in plan.regimes])
    weight = np.array([one.weight for one in plan.regimes])
    chance = odds / odds.sum(axis=1, keepdims=True)
    return Table(
        step, middle, common, kernel, start, width, follows.astype(np.intp), weight, chance
    )
