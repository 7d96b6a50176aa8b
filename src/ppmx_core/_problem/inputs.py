"""Turn the caller's arrays into a `Problem`. Each is checked and copied here, once."""

from __future__ import annotations

import operator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ppmx_core._arrays import Flags, Floats
from ppmx_core._checks import LARGEST_COUNT, InputError
from ppmx_core._problem.prior import LARGEST, Prior
from ppmx_core._problem.problem import CovariateTables, Problem

MOST_PATIENTS = 2**30  # Counts are 32-bit.
MOST_LEVELS = 100_000  # This is over all columns. Each level costs memory in every cluster.
_FINITE = f"Give a finite number within ±{LARGEST:g}"


def check_problem(
    y: ArrayLike,
    censored: ArrayLike | None,
    categorical: ArrayLike | None,
    continuous: ArrayLike | None,
    counts: ArrayLike | None,
    levels: ArrayLike | None,
    prior: Prior,
) -> Problem:
    """Check the data and the prior that `sample` was given, and return them as a `Problem`."""
    if not isinstance(prior, Prior):
        raise InputError(f"prior is a {type(prior).__name__}. Give a ppmx_core.Prior.")
    outcome = check_outcomes("y", y)
    if outcome.ndim != 1 or not 0 < len(outcome) <= MOST_PATIENTS:
        raise InputError(
            f"y has shape {outcome.shape}. Give one outcome for each of 1 to 2**30 patients."
        )
    n = len(outcome)
    flags = np.zeros(n, bool) if censored is None else check_flags("censored", censored)
    if flags.shape != (n,):
        raise InputError(f"censored has shape {flags.shape}. Give one flag for each y: ({n},).")
    covariates = _check_covariates(categorical, continuous, counts, n)
    if isinstance(prior.count_rate, tuple) and len(prior.count_rate) != covariates.counts.shape[1]:
        raise InputError(
            f"The prior has {len(prior.count_rate)} count rates for "
            f"{covariates.counts.shape[1]} count columns. Give one for each, or a single number."
        )
    return Problem(outcome, flags, covariates, _check_levels(levels, covariates), prior)


def check_new_patients(
    problem: Problem,
    categorical: ArrayLike | None,
    continuous: ArrayLike | None,
    counts: ArrayLike | None,
    exposed: ArrayLike | None,
    strata: ArrayLike | None,
    terms: ArrayLike | None,
) -> CovariateTables:
    """Return the covariates of patients to predict, which must have the columns of the fit."""
    exposure = _check_new_exposure(problem, exposed, strata)
    n = None if exposure is None else len(exposure)
    new = _check_covariates(categorical, continuous, counts, n)
    for name in ("categorical", "continuous", "counts"):
        given = getattr(new, name).shape[1]
        fitted = getattr(problem.covariates, name).shape[1]
        if given != fitted:
            raise InputError(
                f"{name} has {given} columns, but the model was fitted to {fitted}. "
                "Give the same columns, with missing values where they are unknown."
            )
    _check_codes_below(problem.levels, new)
    values = check_terms(terms, len(new))
    fitted = 0 if problem.strata is None else len(problem.strata.term_chances)
    if values.shape[1] != fitted:
        raise InputError(f"terms has {values.shape[1]} columns. Give the {fitted} of the fit.")
    return new if exposure is None else replace(new, exposure=exposure, terms=values)


def check_terms(terms: ArrayLike | None, n: int) -> Floats:
    """Return the regression terms as (n, p), with no columns if there are none."""
    values = np.empty((n, 0)) if terms is None else check_outcomes("terms", terms)
    if values.ndim != 2 or len(values) != n:
        raise InputError(f"terms has shape {values.shape}. Give a row for each patient: ({n}, p).")
    return values


def check_upper(upper: ArrayLike, problem: Problem) -> Floats:
    """Return the outcomes' upper bounds, with infinity for any outcome that is not censored."""
    bounds = _numbers("upper", upper)
    if bounds.shape != problem.y.shape:
        raise InputError(f"upper has shape {bounds.shape}. Give one for each y: {problem.y.shape}.")
    bounds[~problem.censored] = np.inf
    valid = (bounds > problem.y) & ((bounds <= LARGEST) | (bounds == np.inf))
    _require(valid, "upper", bounds, f"{_FINITE} that is above that y, or infinity.")
    return bounds


def check_exposure(exposed: ArrayLike, strata: ArrayLike, n: int | None) -> Flags:
    """Return a row of flags for each patient: whether exposed, and whether in each stratum.

    With `n` as None, there may be any number of patients.
    """
    flags = check_flags("exposed", exposed)
    members = check_flags("strata", strata)
    if flags.ndim != 1 or members.shape[1:] != flags.shape or n not in (None, len(flags)):
        size = "n" if n is None else n
        raise InputError(
            f"exposed has shape {flags.shape} and strata has shape {members.shape}. "
            f"Give flags as ({size},) and (strata, {size})."
        )
    placed = members.any(axis=0)
    if not placed.all():
        raise InputError(f"Patient {placed.argmin()} is in no stratum. Add one for the rest.")
    exposure = np.empty((len(flags), 1 + len(members)), bool)
    exposure[:, 0] = flags
    exposure[:, 1:] = members.T
    return exposure


def _check_new_exposure(
    problem: Problem, exposed: ArrayLike | None, strata: ArrayLike | None
) -> Flags | None:
    """Return new patients' flags as `check_exposure` does, or None if the fit had no effects."""
    if problem.strata is None:
        if exposed is not None or strata is not None:
            raise InputError("The model was fitted with no effects. Leave out exposed and strata.")
        return None
    if exposed is None or strata is None:
        raise InputError("The model was fitted with effects. Give exposed and strata.")
    exposure = check_exposure(exposed, strata, None)
    fitted = len(problem.strata.mean_exposure)
    if exposure.shape[1] - 1 != fitted:
        raise InputError(f"strata has {exposure.shape[1] - 1} rows. Give the {fitted} of the fit.")
    return exposure


def check_outcomes(name: str, values: ArrayLike) -> Floats:
    """Return a copy of the values as floats, which must be finite and within `LARGEST`."""
    array = _numbers(name, values)
    _require(np.abs(array) <= LARGEST, name, array, f"{_FINITE}.")
    return array


def check_flags(name: str, values: ArrayLike) -> Flags:
    """Return a copy of the values as booleans. Each must be True, False, 1 or 0."""
    if type(values) is np.ndarray and values.dtype == bool:
        return np.not_equal(values, False, order="C")  # This copy's bytes are 0 and 1.
    array = _numbers(name, values)
    _require((array == 0) | (array == 1), name, array, "Give True or False.")
    return array.astype(bool)


def check_codes(name: str, values: ArrayLike, largest: int) -> NDArray[np.int32]:
    """Return a copy of whole numbers from 0 to `largest`, among which -1 means missing."""
    if _is_integer_array_within(values, -1, largest):
        return np.array(values, np.int32, order="C")
    array = _numbers(name, values)
    fix = f"Give a whole number from 0 to {largest:,}, or -1 where it is missing."
    _require((array >= -1) & (array <= largest) & (array == np.floor(array)), name, array, fix)
    return array.astype(np.int32)


def _check_covariates(
    categorical: ArrayLike | None,
    continuous: ArrayLike | None,
    counts: ArrayLike | None,
    n: int | None,
) -> CovariateTables:
    """Check the three tables of covariates, any of which may be None.

    With `n` as None, the first table sets the number of patients. With no table there is then one.
    """
    given = {"categorical": categorical, "continuous": continuous, "counts": counts}
    tables = {}
    for name, values in given.items():
        if values is None:
            continue
        if type(values) is np.ndarray and values.dtype.kind == "i":
            table = values
        else:
            table = _numbers(name, values)
        if table.ndim not in (1, 2) or (n is not None and len(table) != n):
            raise InputError(
                f"{name} has shape {table.shape}. Give a row for each patient and a column "
                f"for each covariate: ({'n' if n is None else n}, p)."
            )
        n = len(table)
        tables[name] = table[:, None] if table.ndim == 1 else table
    measurements = events = no_columns = np.empty((1 if n is None else n, 0))
    if tables.get("continuous", no_columns).shape[1]:
        measurements = _numbers("continuous", tables["continuous"])
        fix = f"{_FINITE}, or NaN where it is missing."
        _require(~(np.abs(measurements) > LARGEST), "continuous", measurements, fix)
    if tables.get("counts", no_columns).shape[1]:
        whole_counts = check_codes("counts", tables["counts"], LARGEST_COUNT)
        events = np.where(whole_counts < 0, np.nan, whole_counts)
    codes = tables.get("categorical", no_columns)
    if codes.dtype == np.int32:  # The ranges, which are needed anyway, are then check enough.
        covariates = CovariateTables(np.array(codes, np.int32, order="C"), measurements, events)
        lows, highs = covariates.code_ranges
        if min(lows, default=0) >= -1 and max(highs, default=0) < MOST_LEVELS:
            return covariates
    return CovariateTables(check_codes("categorical", codes, MOST_LEVELS - 1), measurements, events)


def _check_levels(levels: ArrayLike | None, covariates: CovariateTables) -> tuple[int, ...]:
    """Return each categorical column's number of levels: by default, its largest code plus one."""
    codes = covariates.categorical
    if levels is None:
        levels = [max(high, 0) + 1 for high in covariates.code_ranges[1]]
    sizes = _numbers("levels", levels)
    if sizes.shape != codes.shape[1:]:
        raise InputError(
            f"levels has shape {sizes.shape}. Give one for each categorical column: "
            f"({codes.shape[1]},)."
        )
    listed = sizes.tolist()
    whole = np.array([size >= 1 and size % 1 == 0 for size in listed], bool)
    _require(whole, "levels", sizes, "Give a count from 1 up.")
    if sum(listed) > MOST_LEVELS:
        raise InputError(
            f"The categorical columns have more than {MOST_LEVELS:,} levels in all. "
            "Number each column's levels from 0 with no gaps, and leave out identifiers."
        )
    checked = tuple(map(int, listed))
    _check_codes_below(checked, covariates)
    return checked


def _check_codes_below(levels: tuple[int, ...], covariates: CovariateTables) -> None:
    """Raise InputError unless every code is below its column's number of levels."""
    if any(map(operator.ge, covariates.code_ranges[1], levels)):
        fix = "Give a code below that column's number of levels, or raise `levels` when sampling."
        _require(covariates.categorical < levels, "categorical", covariates.categorical, fix)


def _is_integer_array_within(values: ArrayLike, low: int, high: int) -> bool:
    """Return whether the values are an integer array in this range, which is a quick check."""
    return bool(
        type(values) is np.ndarray
        and values.dtype.kind == "i"
        and low <= int(values.min(initial=low)) <= int(values.max(initial=low)) <= high
    )


def _numbers(name: str, values: ArrayLike) -> Floats:
    """Return a contiguous float copy, which the caller cannot change while the GIL is released."""
    if type(values) is np.ndarray and values.dtype.char in "?ilqd":
        return values.astype(np.float64, order="C")
    if isinstance(values, np.ndarray) and np.ma.is_masked(values):
        raise InputError(f"{name} has masked values. Fill them in with the code for missing.")
    try:
        array = np.asarray(values)
        if array.dtype.kind in "biufO":
            with np.errstate(over="ignore"):
                return np.array(array, np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{name} is not a rectangular array of real numbers. Convert it to one.")


def _require(valid: Flags, name: str, array: NDArray[Any], fix: str) -> None:
    """Raise InputError for the first value of `array` that is not `valid`."""
    if np.count_nonzero(valid) < valid.size:
        index = np.unravel_index(np.argmin(valid), np.shape(valid))
        where = f"[{', '.join(map(str, index))}]" if index else ""
        raise InputError(f"{name}{where} is {array[index]:g}. {fix}")
