"""Effects of an exposure, which strata of patients may share."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ppmx_core._arrays import Flags
from ppmx_core._checks import InputError, is_within
from ppmx_core._effects.prior import LEVEL_DEVIATIONS, effect_prior
from ppmx_core._effects.regression import Memberships, Regression
from ppmx_core._effects.sharing import Sharing
from ppmx_core._problem.inputs import check_codes, check_exposure
from ppmx_core._problem.problem import Covariates, Problem, Strata


@dataclass(frozen=True, eq=False)
class Effects:
    """An exposure whose effect in each stratum is none, a common one, or its own.

    The clusters then model y - baseline - effect (exposed - mean exposure) (1 + slope y), with a
    baseline and an effect for each stratum. Strata borrow each other's unexposed patients as far
    as those agree, and as far as the prior's `kappa` keeps clusters' means together.

    Parameters
    ----------
    exposed : bool array (n,)
    strata : bool array (strata, n)
        Everyone is in at least one. A patient in several has the mean of theirs.
    families : int array (strata,) or (strata, kinds), optional
        Strata with the same code in a column tend to have an effect together. -1 is no family.
    scale : float
        The outcome's standard deviation, which is the unit of the priors of these effects.
    slope_mean, slope_deviation : float
        Of the slope's normal prior, for an outcome with unit scale. A positive slope makes an
        effect grow with the outcome. Both zero make it a plain shift.

    Examples
    --------
    >>> import ppmx_core
    >>> exposed, first = np.arange(80) % 2, np.arange(80) < 40
    >>> y = 0.3 * np.sin(np.arange(80)) + exposed * first
    >>> draws = ppmx_core.sample(y, effects=Effects(exposed, [first, ~first]), draws=200)
    >>> np.median(draws.coefficients()["effect"], axis=(0, 1)).round(1)
    array([1., 0.])
    """

    exposed: ArrayLike
    strata: ArrayLike
    families: ArrayLike | None = None
    scale: float = 1.0
    slope_mean: float = 0.0
    slope_deviation: float = 0.0


def regression_for(strata: Strata, members: Memberships) -> Regression:
    prior = effect_prior(strata.scale, strata.occupied, len(strata.order) - 1)
    return Regression(
        members,
        Sharing(prior, strata.order, strata.family),
        (strata.scale * np.array(LEVEL_DEVIATIONS)) ** 2,
        strata.scale**2,
        strata.slope_mean / strata.scale,
        (strata.slope_deviation / strata.scale) ** 2,
    )


def memberships(problem: Problem, patients: Covariates) -> Memberships | None:
    if problem.strata is None or patients.exposure is None:
        return None
    return Memberships(patients.exposure.view(np.uint8), problem.strata.mean_exposure)


def check_effects(effects: Effects, n: int) -> tuple[Flags, Strata]:
    if not isinstance(effects, Effects):
        raise InputError(f"effects is a {type(effects).__name__}. Give a ppmx_core.Effects.")
    exposure = check_exposure(effects.exposed, effects.strata, n)
    members, count = exposure[:, 1:], exposure.shape[1] - 1
    weight = 1 / members.sum(axis=1)
    total, exposed = np.einsum("ia,ki->ka", members, np.array([weight, weight * exposure[:, 0]]))
    mean_exposure = np.divide(exposed, total, out=np.full(count, 0.5), where=total > 0)

    codes = np.zeros((count, 0), np.int32)
    if effects.families is not None:
        codes = check_codes("families", effects.families, 2**30)
        if codes.ndim not in (1, 2) or len(codes) != count:
            raise InputError(
                f"families has shape {codes.shape}. Give a row for each of the {count} strata."
            )
        codes = codes.reshape(count, -1)
    family = np.zeros((1 + codes.shape[1], count), np.int32)
    family[1:] = np.where(codes.T < 0, -1 - np.arange(count), codes.T)
    return exposure, Strata(
        mean_exposure,
        int(np.count_nonzero(total)),
        np.argsort(family, kind="stable").astype(np.int32),
        np.sort(family),
        _check_number("scale", effects.scale, 1e-15, 1e15),
        _check_number("slope_mean", effects.slope_mean, -1, 1),
        _check_number("slope_deviation", effects.slope_deviation, 0, 1),
    )


def _check_number(name: str, value: Any, low: float, high: float) -> float:
    if is_within(value, low, high):
        return float(value)
    raise InputError(f"The effects' {name} is {value!r}. Give a number from {low:g} to {high:g}.")
