"""The entry point for rates."""

from __future__ import annotations

import math
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

from ppmx_core._arrays import Floats
from ppmx_core._checks import InputError, check_whole
from ppmx_core._problem.inputs import check_codes, check_outcomes
from ppmx_core._rates.summing import draw_rates
from ppmx_core._rates.table import table_for

_MOST_STRATA, _MOST_SIZE, _MOST_VALUES = 1000, 10_000, 100_000_000
# This step is finer than any posterior, up to strata of this size and this many of them.
_STEP, _SIZE, _STRATA = 0.05, 250, 50


def sample_rates(
    successes: ArrayLike,
    sizes: ArrayLike,
    baseline: ArrayLike,
    sharing: ArrayLike = (0.02, 0.015, 0.68),
    draws: int = 1000,
    seed: int = 1,
) -> Floats:
    """Give independent posterior draws of several rates, each of which may be at its baseline.

    It is the model of `Effects` with a `known_baseline` and a scale of 1, for outcomes that only
    show whether a standard normal passed a threshold. The posterior is summed on a grid.

    Parameters
    ----------
    successes, sizes : int array (strata,)
        There may be up to 1,000 strata, each with a size of up to 10,000.
    baseline : float or float array (strata,)
        The rate with no effect.
    sharing : three floats
        The prior odds of no effect, of a common effect in all strata, and of effects in single
        strata.
    draws, seed : int

    Returns
    -------
    float array (draws, strata)

    Examples
    --------
    >>> rates = sample_rates([9, 8, 2], [20, 20, 20], baseline=0.15)
    >>> (rates > 0.15).mean(axis=0).round().tolist()
    [1.0, 1.0, 0.0]
    """
    found, n = (
        check_codes(name, one, _MOST_SIZE).astype(np.intp)
        for name, one in (("successes", successes), ("sizes", sizes))
    )
    usual, odds = check_outcomes("baseline", baseline), check_outcomes("sharing", sharing).tolist()
    if n.ndim != 1 or not 0 < len(n) <= _MOST_STRATA or {found.shape, usual.shape} - {n.shape, ()}:
        raise InputError(
            f"successes, sizes and baseline have the shapes {found.shape}, {n.shape} and "
            f"{usual.shape}. Give one of each for each of 1 to {_MOST_STRATA:,} strata."
        )
    found, usual = np.full(len(n), found), np.full(len(n), usual)
    if not ((found >= 0) & (found <= n) & (usual > 0) & (usual < 1)).all():
        raise InputError("Give successes from 0 to their size, and a baseline between 0 and 1.")
    if np.shape(odds) != (3,) or min(odds) < 0 or not sum(odds):
        raise InputError(f"sharing is {odds}. Give three odds of 0 or more, and not all 0.")
    draws = check_whole("draws", draws, 1, _MOST_VALUES // len(n))
    words = np.random.SFC64(check_whole("seed", seed, 0, math.inf)).state["state"]["state"]
    finer = math.ceil(math.sqrt(max(int(n.max()) / _SIZE, len(n) / _STRATA)))
    probits = np.array(list(map(NormalDist().inv_cdf, usual.tolist())))
    prior = table_for(tuple(odds), _STEP / finer)
    if (rates := draw_rates(prior, found, n, usual, probits, draws, words)) is None:
        raise InputError(
            "These successes are all but impossible under the prior. Check the baseline, and give "
            "single strata some odds."
        )
    return rates
