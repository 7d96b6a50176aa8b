"""The numbers in the prior of effects. sharing.pxd says what they mean.

Deviations are in units of the outcome's. docs/method.md gives them too.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ppmx_core._arrays import Floats, Integers

LEVEL_DEVIATIONS = (0.03, 0.2, 0.45, 0.9)  # Around their mean, whose own deviation is 1.
COMMON_DEVIATIONS = (0.45, 1.0)  # In increasing order.
# Whether each component follows the common effect, and its deviation.
COMPONENTS = {
    "none": (0, 0.0),
    "common": (1, 0.0),
    "similar": (1, 0.2),
    "modest": (0, 0.5),
    "large": (0, 1.2),
}


class Regime(NamedTuple):
    weight: float
    odds: dict[str, float]  # By component.
    # With this probability a family is active, and its strata have these odds instead.
    active: float = 0.0
    active_odds: dict[str, float] | None = None


def regimes(strata: int) -> list[Regime]:
    """Odds against "none" fall as strata with patients grow many, which allows for multiplicity."""
    k = strata
    return [
        Regime(0.02, {"none": 1}),
        Regime(0.12, {"common": 1}),
        Regime(0.01, {"similar": 1}),
        Regime(0.65, {"none": k, "common": 0.45, "modest": 5.5, "large": 0.3}),
        Regime(
            0.20,
            {"none": k, "common": 0.06, "modest": 0.15},
            0.02,
            {"none": 0.12, "common": 0.85, "modest": 0.02, "large": 0.01},
        ),
    ]


def chances(odds: dict[str, float]) -> list[float]:
    return [odds.get(name, 0) / sum(odds.values()) for name in COMPONENTS]


class EffectPrior(NamedTuple):
    follows: Floats
    variance: Floats
    common_variance: Floats
    log_weight: Floats
    active: Floats
    chance: Floats
    axis: Integers


@lru_cache(maxsize=32)
def effect_prior(scale: float, strata: int, kinds_of_family: int) -> EffectPrior:
    """A regime with families stands once for each kind of them, and shares out its weight.

    Axis 0 has all strata as one family, and the others are the kinds in turn.
    """
    rows = [
        (regime, axis, regime.weight / (kinds_of_family if axis else 1))
        for regime in regimes(strata)
        for axis in (range(1, kinds_of_family + 1) if regime.active else [0])
    ]
    follows, deviations = np.array(list(COMPONENTS.values()), float).T.copy()
    return EffectPrior(
        follows,
        (scale * deviations) ** 2,
        (scale * np.array(COMMON_DEVIATIONS)) ** 2,
        np.log([weight for _, _, weight in rows]),
        np.array([regime.active for regime, _, _ in rows], float),
        np.array([[chances(one.odds), chances(one.active_odds or one.odds)] for one, _, _ in rows]),
        np.array([axis for _, axis, _ in rows], np.int32),
    )
