"""Set the numbers in the prior of effects. sharing.pxd and regression.pxd say what they mean.

Deviations are in units of the outcome's. docs/method.md gives them too.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ppmx_core._arrays import Floats, Integers
from ppmx_core._problem.problem import EffectStrata

# The strata's levels have one of these deviations around their mean, whose own deviation is 1.
LEVEL_DEVIATIONS = (0.03, 0.2, 0.45, 0.9)

_KNOWN_DEVIATION = 1e-6  # The deviation of a level that is known to be 0.
_COMPONENTS = 8  # This must equal COMPONENTS in sharing.pxd.
_UNOCCUPIED = 2**31 - 1  # This stands for the family of a stratum that has no patients.

Odds = dict[str, float]  # By component.


class Component(NamedTuple):
    """A component is a normal distribution from which an effect may come."""

    deviation: float = 0.0
    follows: bool = False  # Whether the common effect is added to its center.
    center: float = 0.0


class Regime(NamedTuple):
    """A regime is one way for strata to share effects, and gives the odds of the components."""

    weight: float
    odds: Odds
    axis: int = 0  # 0 has all strata as one family, and the others are the kinds of family in turn.
    # With this probability a family is active, and has these odds instead.
    active: float = 0.0
    active_odds: Odds | None = None
    whole: bool = False  # Whether an active family draws one component for all its strata.
    given_some: bool = False  # Whether it is conditional on some effect.


class Plan(NamedTuple):
    """A plan is a prior of the strata's effects: a mixture of regimes over some components."""

    components: dict[str, Component]
    # The common effect comes from one of these normals, each given by its mean and deviation. The
    # last is the widest, around 0.
    commons: list[tuple[float, float]]
    regimes: list[Regime]
    within: float = 0.0  # The deviation of a whole family's strata around the family's effect.


def sparse_plan(n_strata: int, kinds: int) -> Plan:
    """Return the default prior, which expects few effects, for so many kinds of family.

    To allow for multiplicity, the odds against "none" fall as the strata with patients grow many.
    """
    inactive = {"none": n_strata, "common": 0.06, "modest": 0.15}
    active = {"none": 0.12, "common": 0.85, "modest": 0.02, "large": 0.01}
    regimes = [
        Regime(0.02, {"none": 1}),
        Regime(0.12, {"common": 1}),
        Regime(0.01, {"similar": 1}),
        Regime(0.65, {"none": n_strata, "common": 0.45, "modest": 5.5, "large": 0.3}),
    ]
    for axis in range(1, kinds + 1):
        regimes.append(Regime(0.2 / kinds, inactive, axis, active=0.02, active_odds=active))
    return Plan(
        components={
            "none": Component(),
            "common": Component(follows=True),
            "similar": Component(0.2, follows=True),
            "modest": Component(0.5),
            "large": Component(1.2),
        },
        commons=[(0, 0.45), (0, 1)],
        regimes=regimes,
    )


def structured_plan(n_strata: int, sharing: tuple[float, ...]) -> Plan:
    """Return the prior with the odds in `Effects.sharing`, for so many strata with patients.

    All regimes but the first are conditional on some effect, so each of those odds is that of the
    pattern that it names.
    """
    none, everyone, single, *by_family = sharing
    regimes = [
        Regime(none, {"none": 1}),
        Regime(0.7 * everyone, {"common": 1}),
        Regime(0.3 * everyone, {"loose": 1}),
        Regime(0.28 * single, {"none": n_strata, "large": 2}, given_some=True),
        Regime(0.18 * single, {"none": n_strata, "up": 1.6}, given_some=True),
        Regime(0.18 * single, {"none": n_strata, "down": 1.6}, given_some=True),
        Regime(0.36 * single, {"none": 0.2, "modest": 0.8}, given_some=True),
    ]
    inactive = {"none": n_strata, "modest": 0.05, "large": 0.1}
    active = {"similar": 0.85, "modest": 0.13, "large": 0.02}
    for axis, weight in enumerate(by_family, 1):
        for share, chance in ((0.3, 0.1), (0.7, 0.75)):
            regimes.append(
                Regime(share * weight, inactive, axis, chance, active, whole=True, given_some=True)
            )
    return Plan(
        components={
            "none": Component(),
            "common": Component(follows=True),
            "similar": Component(0.11, follows=True),
            "loose": Component(0.32, follows=True),
            "modest": Component(0.5),
            "large": Component(1.1),
            "up": Component(0.28, center=0.8),
            "down": Component(0.28, center=-0.8),
        },
        commons=[(-0.56, 0.28), (0.56, 0.28), (-0.56, 0.28), (0.56, 0.28), (0, 1.2)],
        regimes=regimes,
        within=0.16,
    )


def known_baseline_plan(sharing: tuple[float, ...], families: tuple[int, ...]) -> Plan:
    """Return the prior of effects against a known baseline.

    Each unit is at the baseline, somewhat below it, or active and most likely like the others.

    `families` counts the strata that have patients, and then their families of each kind. A kind
    that has them all in one family, or each in its own, tells nothing. Its odds go to the strata.
    """
    none, everyone, single, *by_family = sharing
    informative = [1 < count < families[0] for count in families[1:]]
    single += sum(
        weight for weight, informs in zip(by_family, informative, strict=True) if not informs
    )
    inactive = {"none": 0.5, "down": 0.5}
    active = {"similar": 0.85, "modest": 0.1, "large": 0.05}
    regimes = [
        Regime(none, {"none": 1}),
        Regime(0.6 * everyone, {"similar": 1}),
        Regime(0.4 * everyone, {"loose": 1}),
    ]
    for chance in (0.25, 0.7):
        odds = {name: share * chance for name, share in active.items()}
        for low in (0.1, 0.9):  # The strata that are not active tend to be alike too.
            rest = {"none": (1 - chance) * (1 - low), "down": (1 - chance) * low}
            regimes.append(Regime(single / 4, odds | rest))
        regimes += [
            Regime(weight / 2, inactive, axis, chance, active, whole=True)
            for axis, weight in enumerate(by_family, 1)
            if informative[axis - 1]
        ]
    return Plan(
        components={
            "none": Component(),
            "similar": Component(0.15, follows=True),
            "loose": Component(0.32, follows=True),
            "modest": Component(0.5),
            "large": Component(1.1),
            "down": Component(0.2, center=-0.5),
        },
        commons=[(0.7, 0.3), (0.7, 0.3), (0.7, 0.3), (-0.4, 0.3), (0, 1.2)],
        regimes=regimes,
        within=0.1,
    )


def plan_for(sharing: tuple[float, ...] | None, n_strata: int, kinds: int) -> Plan:
    """Return the prior with these odds of sharing, or the sparse one if there are none."""
    return sparse_plan(n_strata, kinds) if sharing is None else structured_plan(n_strata, sharing)


class SharingTable(NamedTuple):
    """A sharing table holds a `Plan` as arrays. sharing.pxd describes them."""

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


def sharing_table(strata: EffectStrata) -> SharingTable:
    """Return the prior of these strata's effects, as `Sharing` takes it."""
    families = np.where(strata.occupied[strata.order], strata.family, _UNOCCUPIED).tolist()
    scale = strata.scale * strata.effect_scale
    n_strata = int(np.count_nonzero(strata.occupied))
    n_families = tuple(len(set(codes) - {_UNOCCUPIED}) for codes in families)
    return _tabulate(strata.sharing, scale, n_strata, n_families, strata.known_baseline)


@lru_cache(maxsize=32)
def _tabulate(
    sharing: tuple[float, ...] | None,
    scale: float,
    n_strata: int,
    n_families: tuple[int, ...],
    known_baseline: bool,
) -> SharingTable:
    """Choose a plan and tabulate it. Only strata and families with patients are counted."""
    if known_baseline and sharing:
        plan = known_baseline_plan(sharing, (n_strata, *n_families[1:]))
    else:
        plan = plan_for(sharing, n_strata, len(n_families) - 1)
    regimes = [regime for regime in plan.regimes if regime.weight > 0]

    def chances(odds: Odds) -> list[float]:
        return [odds.get(name, 0) / sum(odds.values()) for name in plan.components]

    def excluded_chance(regime: Regime) -> float:
        """Return the chance of no effect at all, if the regime is conditional on some, or 0."""
        if not regime.given_some:
            return 0.0
        return (1 - regime.active) ** n_families[regime.axis] * chances(regime.odds)[0] ** n_strata

    spare = _COMPONENTS - len(plan.components)
    components = list(plan.components.values()) + [Component()] * spare
    deviations, follows, centers = np.array(components, float).T.copy()
    means, spreads = scale * np.array(plan.commons, float).T.copy()
    chance = np.array(
        [[chances(regime.odds), chances(regime.active_odds or regime.odds)] for regime in regimes]
    )
    chance = np.pad(chance, [(0, 0), (0, 0), (0, spare)])
    return SharingTable(
        center=scale * centers,
        follows=follows,
        variance=(scale * deviations) ** 2,
        common_mean=means,
        common_variance=spreads**2,
        within=(scale * plan.within) ** 2,
        log_weight=np.log([regime.weight for regime in regimes]),
        active=np.array([regime.active for regime in regimes], float),
        excluded=np.array([excluded_chance(regime) for regime in regimes], float),
        whole=np.array([regime.whole for regime in regimes], np.uint8),
        chance=chance,
        fixed=((chance * follows).sum(axis=(1, 2)) == 0).astype(np.uint8),
        axis=np.array([regime.axis for regime in regimes], np.int32),
    )


class CoefficientPrior(NamedTuple):
    """A coefficient prior covers all but the effects: the levels, the slope and the terms."""

    level_variance: Floats
    center_variance: float
    slope_mean: float
    slope_variance: float
    term_log_odds: Floats
    term_variance: Floats


def coefficient_prior(strata: EffectStrata) -> CoefficientPrior:
    """Return the prior of the levels, the slope and the terms, on the outcome's scale."""
    with np.errstate(divide="ignore"):
        log_odds = np.log(strata.term_chances) - np.log1p(-strata.term_chances)
    if strata.known_baseline:
        level_deviations = np.array([_KNOWN_DEVIATION])
        center_deviation = _KNOWN_DEVIATION
    else:
        level_deviations = np.array(LEVEL_DEVIATIONS)
        center_deviation = 1
    return CoefficientPrior(
        level_variance=(strata.scale * level_deviations) ** 2,
        center_variance=(strata.scale * center_deviation) ** 2,
        slope_mean=strata.slope_mean / strata.scale,
        slope_variance=(strata.slope_deviation / strata.scale) ** 2,
        term_log_odds=log_odds,
        term_variance=(strata.scale * strata.term_deviations) ** 2,
    )
