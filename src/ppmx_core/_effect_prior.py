"""The numbers in the prior of effects. _sharing.pxd says what they mean.

Deviations are in units of the outcome's. docs/method.md says how they were chosen.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ppmx_core._inputs import Floats, Integers

BASELINE_DEVIATION = 0.7
COMMON_DEVIATIONS = (0.35, 1.0)  # In increasing order.
# Whether each component follows the common effect, and its deviation.
COMPONENTS = {"none": (0, 0.0), "common": (1, 0.0), "similar": (1, 0.2), "free": (0, 1.0)}

Chances = tuple[float, float, float, float]  # By component.


class Regime(NamedTuple):
    weight: float
    chances: Chances
    # With this probability a family is active, and its strata have these chances instead.
    active: float = 0.0
    active_chances: Chances = (1, 0, 0, 0)


REGIMES = (
    Regime(0.25, (1, 0, 0, 0)),
    Regime(0.20, (0, 1, 0, 0)),
    Regime(0.05, (0, 0, 1, 0)),
    Regime(0.25, (0.85, 0.10, 0, 0.05)),
    Regime(0.05, (0.4, 0.4, 0, 0.2)),
    Regime(0.20, (0.95, 0.04, 0, 0.01), 0.25, (0.2, 0.7, 0, 0.1)),
)


class EffectPrior(NamedTuple):
    follows: Floats
    variance: Floats
    common_variance: Floats
    log_weight: Floats
    active: Floats
    chance: Floats
    axis: Integers


@lru_cache(maxsize=32)
def effect_prior(scale: float, kinds_of_family: int) -> EffectPrior:
    """A regime with families stands once for each kind of them, and shares out its weight.

    Axis 0 has all strata as one family, and the others are the kinds in turn.
    """
    rows = [
        (regime, axis, regime.weight / (kinds_of_family if axis else 1))
        for regime in REGIMES
        for axis in (range(1, kinds_of_family + 1) if regime.active else [0])
    ]
    follows, deviations = np.array(list(COMPONENTS.values()), float).T.copy()
    return EffectPrior(
        follows,
        (scale * deviations) ** 2,
        (scale * np.array(COMMON_DEVIATIONS)) ** 2,
        np.log([weight for _, _, weight in rows]),
        np.array([regime.active for regime, _, _ in rows], float),
        np.array([(regime.chances, regime.active_chances) for regime, _, _ in rows], float),
        np.array([axis for _, axis, _ in rows], np.int32),
    )
