"""Tabulate the prior of effects at a known baseline, on a grid."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ppmx_core._arrays import Floats, Integers
from ppmx_core._effects.prior import known_baseline_plan

# The grid goes this far either way. From any likely baseline, its rates come near to both 0 and 1.
_REACH = 6.0
_TAILS = 5.0  # A component is cut off at this many standard deviations.


class GridPrior(NamedTuple):
    """A grid prior gives the chances of effects at 2 * middle + 1 points, with 0 in the middle."""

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
def grid_prior(sharing: tuple[float, ...], step: float) -> GridPrior:
    """Return the prior for these odds of sharing, on a grid with this step."""
    plan = known_baseline_plan(sharing, families=(1,))
    middle = round(_REACH / step)

    def normal(points: Floats, mean: float, deviation: float) -> Floats:
        """Return a normal's chances at the points. With no deviation there is only one point."""
        density = np.exp(-0.5 * ((points - mean) / (deviation or 1)) ** 2)
        return np.asarray(density / density.sum())

    deviation, follows, center = np.array([*plan.components.values()], float).T
    start = np.floor((center - _TAILS * deviation) / step).astype(np.intp)
    width = np.ceil((center + _TAILS * deviation) / step).astype(np.intp) - start + 1
    kernel = np.zeros((len(width), width.max()))
    for component, row in enumerate(kernel):
        offsets = step * (start[component] + np.arange(width[component]))
        row[: width[component]] = normal(offsets, center[component], deviation[component])
    points = step * np.arange(-middle, middle + 1.0)
    odds = np.array(
        [[regime.odds.get(name, 0) for name in plan.components] for regime in plan.regimes]
    )
    return GridPrior(
        step=step,
        middle=middle,
        common=np.mean([normal(points, mean, spread) for mean, spread in plan.commons], axis=0),
        kernel=kernel,
        start=start,
        width=width,
        follows=follows.astype(np.intp),
        weight=np.array([regime.weight for regime in plan.regimes]),
        chance=odds / odds.sum(axis=1, keepdims=True),
    )
