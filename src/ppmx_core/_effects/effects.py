"""Describe and check the effects of an exposure, which strata of patients may share."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ppmx_core._arrays import Flags, Floats
from ppmx_core._checks import InputError, is_within
from ppmx_core._effects.memberships import Memberships
from ppmx_core._effects.prior import coefficient_prior, sharing_table
from ppmx_core._effects.regression import ExposureRegression
from ppmx_core._effects.sharing import Sharing
from ppmx_core._problem.inputs import check_codes, check_exposure, check_outcomes, check_terms
from ppmx_core._problem.problem import CovariateTables, EffectStrata, Problem


@dataclass(frozen=True, eq=False)
class Effects:
    """An exposure has an effect in each stratum, which is none, a common one, or its own.

    The clusters then model y - baseline - effect (exposed - mean exposure) (1 + slope y), with a
    baseline and an effect for each stratum. Strata borrow each other's unexposed patients as far
    as those agree, and as far as the prior's `kappa` keeps clusters' means together.

    Parameters
    ----------
    exposed : bool array (n,)
    strata : bool array (strata, n)
        Everyone is in at least one. A patient in several has the mean of their baselines and
        effects.
    families : int array (strata,) or (strata, kinds), optional
        Strata with the same code in a column tend to have an effect together. -1 is no family.
    scale : float
        The outcome's standard deviation, which is the unit of the priors of these effects.
    slope_mean, slope_deviation : float
        The mean and standard deviation of the slope's normal prior, for an outcome with unit scale.
        A positive slope makes an effect grow with the outcome. Both zero make it a plain shift.
    relative_slope : bool
        Whether the slope multiplies y less the patient's baseline and terms, in place of y. An
        effect then means the same for patients of any prognosis.
    sharing : list of float, optional
        The prior odds of no effect, of a common effect in all strata, of effects in single strata,
        and then of effects in whole families of each kind. By default, a prior that expects few
        effects.
    effect_scale : float
        Multiplies the size of effects under the prior.
    terms : float array (n, p), optional
        Regression terms, which add to the baseline. Center them, so that chains mix well.
    term_chances, term_deviations : float or float array (p,)
        With this chance a coefficient is normal with this deviation, in units of `scale`.
        Otherwise it is 0.
    known_baseline : bool
        Whether every stratum's baseline is known to be 0, so that the data need no unexposed
        patients. Effects then have a prior that expects some strata to do alike and the rest
        nothing. It needs `sharing`.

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
    _: KW_ONLY
    relative_slope: bool = False
    sharing: ArrayLike | None = None
    effect_scale: float = 1.0
    terms: ArrayLike | None = None
    term_chances: ArrayLike = 0.5
    term_deviations: ArrayLike = 0.5
    known_baseline: bool = False


def regression_for(strata: EffectStrata, members: Memberships) -> ExposureRegression:
    """Return a new regression, with its own coefficients, for one chain."""
    sharing = Sharing(sharing_table(strata), strata)
    return ExposureRegression(members, sharing, coefficient_prior(strata))


def memberships(problem: Problem, patients: CovariateTables) -> Memberships | None:
    """Return the patients' strata and exposure for compiled code, or None without effects."""
    return None if problem.strata is None else Memberships(patients, problem.strata)


def check_effects(effects: Effects, n: int) -> tuple[Flags, Floats, EffectStrata]:
    """Check the effects of n patients, and return their exposure, their terms and the strata.

    The exposure is as `check_exposure` returns it.
    """
    if not isinstance(effects, Effects):
        raise InputError(f"effects is a {type(effects).__name__}. Give a ppmx_core.Effects.")
    exposure = check_exposure(effects.exposed, effects.strata, n)
    members = exposure[:, 1:]
    count = members.shape[1]
    # A patient who is in several strata is divided evenly among them.
    weight = 1 / members.sum(axis=1)
    total, exposed = np.einsum("ia,ki->ka", members, np.array([weight, weight * exposure[:, 0]]))
    mean_exposure = np.divide(exposed, total, out=np.full(count, 0.5), where=total > 0)
    known_baseline = bool(effects.known_baseline)
    if known_baseline:
        if effects.sharing is None:
            raise InputError("The effects have a known_baseline and no sharing. Give its odds.")
        mean_exposure[:] = 0

    codes = np.zeros((count, 0), np.int32)
    if effects.families is not None:
        codes = check_codes("families", effects.families, 2**30)
        if codes.ndim not in (1, 2) or len(codes) != count:
            raise InputError(
                f"families has shape {codes.shape}. Give a row for each of the {count} strata."
            )
        codes = codes.reshape(count, -1)
    # Row 0 has all strata as one family. In the others, a stratum with no family gets its own.
    family = np.zeros((1 + codes.shape[1], count), np.int32)
    family[1:] = np.where(codes.T < 0, -1 - np.arange(count), codes.T)
    terms = check_terms(effects.terms, n)
    sharing = None
    if effects.sharing is not None:
        weights = _check_several(effects, "sharing", 2 + len(family), 0, 1e15)
        if not weights.any():
            raise InputError("The effects' sharing is all zeros. Give some weight above 0.")
        sharing = tuple(weights.tolist())
    strata = EffectStrata(
        mean_exposure=mean_exposure,
        occupied=total > 0,
        order=np.argsort(family, kind="stable").astype(np.int32),
        family=np.sort(family),
        scale=_check_number("scale", effects.scale, 1e-15, 1e15),
        slope_mean=_check_number("slope_mean", effects.slope_mean, -1, 1),
        slope_deviation=_check_number("slope_deviation", effects.slope_deviation, 0, 1),
        relative_slope=bool(effects.relative_slope),
        sharing=sharing,
        effect_scale=_check_number("effect_scale", effects.effect_scale, 1e-3, 1e3),
        term_chances=_check_several(effects, "term_chances", terms.shape[1], 0, 1),
        term_deviations=_check_several(effects, "term_deviations", terms.shape[1], 1e-15, 1e15),
        known_baseline=known_baseline,
    )
    return exposure, terms, strata


def _check_several(effects: Effects, name: str, count: int, low: float, high: float) -> Floats:
    """Return a setting as `count` numbers in this range. A single number stands for them all."""
    values = check_outcomes(name, getattr(effects, name))
    if values.shape not in ((), (count,)) or not ((low <= values) & (values <= high)).all():
        raise InputError(
            f"The effects' {name} is {values}. Give {count} number(s) from {low:g} to {high:g}."
        )
    return np.full(count, values)


def _check_number(name: str, value: Any, low: float, high: float) -> float:
    if is_within(value, low, high):
        return float(value)
    raise InputError(f"The effects' {name} is {value!r}. Give a number from {low:g} to {high:g}.")
