"""The numbers in the prior of effects. sharing.pxd and regression.pxd say what they mean.

Deviations are in units of the outcome's. docs/method.md gives them too.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ppmx_core._arrays import Floats, Integers
from ppmx_core._problem.problem import Strata

LEVEL_DEVIATIONS = (0.03, 0.2, 0.45, 0.9)  # Around their mean, whose own deviation is 1.

_KNOWN = 1e-6  # The deviation of a level that is known to be 0.
_COMPONENTS = 8  # As in sharing.pxd.

Odds = dict[str, float]  # By component.


class Component(NamedTuple):
    deviation: float = 0.0
    follows: bool = False  # The common effect.
    center: float = 0.0


class Regime(NamedTuple):
    weight: float
    odds: Odds
    axis: int = 0  # 0 has all strata as one family, and the others are the kinds of family in turn.
    # With this probability a family is active, and has these odds instead.
    active: float = 0.0
    active_odds: Odds | None = None
    whole: bool = False
    given_some: bool = False  # Whether it is conditional on some effect.


class Plan(NamedTuple):
    """A prior of the strata's effects."""

    components: dict[str, Component]
    commons: list[tuple[float, float]]  # Mean and deviation. The last is the widest, around 0.
    regimes: list[Regime]
    within: float = 0.0


def sparse_plan(k: int, kinds: int) -> Plan:
    """Odds against "none" fall as the k strata with patients grow many, for multiplicity."""
    quiet = {"none": k, "common": 0.06, "modest": 0.15}
    active = {"none": 0.12, "common": 0.85, "modest": 0.02, "large": 0.01}
    return Plan(
        {
            "none": Component(),
            "common": Component(follows=True),
            "similar": Component(0.2, follows=True),
            "modest": Component(0.5),
            "large": Component(1.2),
        },
        [(0, 0.45), (0, 1)],
        [
            Regime(0.02, {"none": 1}),
            Regime(0.12, {"common": 1}),
            Regime(0.01, {"similar": 1}),
            Regime(0.65, {"none": k, "common": 0.45, "modest": 5.5, "large": 0.3}),
            *(Regime(0.2 / kinds, quiet, axis, 0.02, active) for axis in range(1, kinds + 1)),
        ],
    )


def structured_plan(k: int, sharing: tuple[float, ...]) -> Plan:
    """All regimes but the first are given some effect, so a weight is the chance that it says."""
    none, everyone, single, *by_family = sharing
    scattered: list[tuple[float, Odds]] = [
        (0.28, {"none": k, "large": 2}),
        (0.18, {"none": k, "up": 1.6}),
        (0.18, {"none": k, "down": 1.6}),
        (0.36, {"none": 0.2, "modest": 0.8}),
    ]
    quiet = {"none": k, "modest": 0.05, "large": 0.1}
    active = {"similar": 0.85, "modest": 0.13, "large": 0.02}
    return Plan(
        {
            "none": Component(),
            "common": Component(follows=True),
            "similar": Component(0.11, follows=True),
            "loose": Component(0.32, follows=True),
            "modest": Component(0.5),
            "large": Component(1.1),
            "up": Component(0.28, center=0.8),
            "down": Component(0.28, center=-0.8),
        },
        [*[(-0.56, 0.28), (0.56, 0.28)] * 2, (0, 1.2)],
        [
            Regime(none, {"none": 1}),
            Regime(0.7 * everyone, {"common": 1}),
            Regime(0.3 * everyone, {"loose": 1}),
            *(Regime(share * single, odds, given_some=True) for share, odds in scattered),
            *(
                Regime(share * weight, quiet, axis, chance, active, whole=True, given_some=True)
                for axis, weight in enumerate(by_family, 1)
                for share, chance in ((0.3, 0.1), (0.7, 0.75))
            ),
        ],
        0.16,
    )


def known_baseline_plan(sharing: tuple[float, ...], families: tuple[int, ...]) -> Plan:
    """Each unit is at the baseline, somewhat below it, or active and most likely like the others.

    `families` counts the strata that have patients, and then their families of each kind. A kind
    that has them all in one family, or each in its own, tells nothing. Its odds go to the strata.
    """
    none, everyone, single, *by_family = sharing
    telling = [1 < count < families[0] for count in families[1:]]
    single += sum(weight for weight, tells in zip(by_family, telling, strict=True) if not tells)
    quiet, active = {"none": 0.5, "down": 0.5}, {"similar": 0.85, "modest": 0.1, "large": 0.05}
    regimes = [
        Regime(none, {"none": 1}),
        Regime(0.6 * everyone, {"similar": 1}),
        Regime(0.4 * everyone, {"loose": 1}),
    ]
    for chance in (0.25, 0.7):
        odds = {name: share * chance for name, share in active.items()}
        for low in (0.1, 0.9):  # Those that are not active tend to be alike too.
            rest = {"none": (1 - chance) * (1 - low), "down": (1 - chance) * low}
            regimes.append(Regime(single / 4, odds | rest))
        regimes += [
            Regime(weight / 2, quiet, axis, chance, active, whole=True)
            for axis, weight in enumerate(by_family, 1)
            if telling[axis - 1]
        ]
    return Plan(
        {
            "none": Component(),
            "similar": Component(0.15, follows=True),
            "loose": Component(0.32, follows=True),
            "modest": Component(0.5),
            "large": Component(1.1),
            "down": Component(0.2, center=-0.5),
        },
        [*[(0.7, 0.3)] * 3, (-0.4, 0.3), (0, 1.2)],
        regimes,
        0.1,
    )


def plan_for(sharing: tuple[float, ...] | None, k: int, kinds: int) -> Plan:
    return sparse_plan(k, kinds) if sharing is None else structured_plan(k, sharing)


class SharingTable(NamedTuple):
    """A `Plan`, as `Sharing` takes it."""

    center: Floats
    follows: Floats
    variance: Floats
    common_mean: Floats
    common_variance: Floats
    within: float
    log_weight: Floats
    active: Floats
    excluded: Floats
    whole: NDArray[np.uint8]
    chance: Floats
    fixed: NDArray[np.uint8]
    axis: Integers


def sharing_table(strata: Strata) -> SharingTable:
    families = np.where(strata.occupied[strata.order], strata.family, 2**31 - 1).tolist()
    return _table(
        strata.sharing,
        strata.scale * strata.effect_scale,
        int(np.count_nonzero(strata.occupied)),
        tuple(len(set(codes) - {2**31 - 1}) for codes in families),
        strata.known_baseline,
    )


@lru_cache(maxsize=32)
def _table(
    sharing: tuple[float, ...] | None, scale: float, k: int, families: tuple[int, ...], known: bool
) -> SharingTable:
    """`k` strata have patients, as have so many families on each axis."""
    if known and sharing:
        plan = known_baseline_plan(sharing, (k, *families[1:]))
    else:
        plan = plan_for(sharing, k, len(families) - 1)
    regimes = [one for one in plan.regimes if one.weight > 0]

    def chances(odds: Odds) -> list[float]:
        return [odds.get(name, 0) / sum(odds.values()) for name in plan.components]

    def chance_of_none(one: Regime) -> float:
        return (1 - one.active) ** families[one.axis] * chances(one.odds)[0] ** k

    spare = _COMPONENTS - len(plan.components)
    components = [*plan.components.values(), *[Component()] * spare]
    deviations, follows, centers = np.array(components, float).T.copy()
    means, spreads = scale * np.array(plan.commons, float).T.copy()
    chance = np.array([[*map(chances, (one.odds, one.active_odds or one.odds))] for one in regimes])
    chance = np.pad(chance, [(0, 0), (0, 0), (0, spare)])
    return SharingTable(
        scale * centers,
        follows,
        (scale * deviations) ** 2,
        means,
        spreads**2,
        (scale * plan.within) ** 2,
        np.log([one.weight for one in regimes]),
        np.array([one.active for one in regimes], float),
        np.array([one.given_some * chance_of_none(one) for one in regimes], float),
        np.array([one.whole for one in regimes], np.uint8),
        chance,
        ((chance * follows).sum(axis=(1, 2)) == 0).astype(np.uint8),
        np.array([one.axis for one in regimes], np.int32),
    )


class CoefficientPrior(NamedTuple):
    """Of all but the effects, as `Regression` takes it."""

    level_variance: Floats
    center_variance: float
    slope_mean: float
    slope_variance: float
    term_log_odds: Floats
    term_variance: Floats


def coefficient_prior(strata: Strata) -> CoefficientPrior:
    with np.errstate(divide="ignore"):
        log_odds = np.log(strata.term_chances) - np.log1p(-strata.term_chances)
    levels, center = ([_KNOWN], _KNOWN) if strata.known_baseline else (LEVEL_DEVIATIONS, 1)
    return CoefficientPrior(
        (strata.scale * np.array(levels)) ** 2,
        (strata.scale * center) ** 2,
        strata.slope_mean / strata.scale,
        (strata.slope_deviation / strata.scale) ** 2,
        log_odds,
        (strata.scale * strata.term_deviations) ** 2,
    )
