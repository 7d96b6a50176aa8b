"""Check the arguments of `sample_rates`, and draw the rates."""

from __future__ import annotations

import math
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

from ppmx_core._arrays import Floats
from ppmx_core._checks import InputError, check_whole
from ppmx_core._problem.inputs import check_codes, check_outcomes
from ppmx_core._rates.summing import draw_rates
from ppmx_core._rates.table import grid_prior

_MOST_STRATA = 1000
_MOST_SIZE = 10_000
_MOST_VALUES = 100_000_000
# This step of the grid is finer than any posterior, up to strata of this size and this many strata.
_STEP = 0.05
_SIZE_FOR_STEP = 250
_STRATA_FOR_STEP = 50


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
    counts = check_codes("successes", successes, _MOST_SIZE).astype(np.intp)
    n = check_codes("sizes", sizes, _MOST_SIZE).astype(np.intp)
    base_rates = check_outcomes("baseline", baseline)
    odds = check_outcomes("sharing", sharing).tolist()
    shapes_agree = counts.shape in (n.shape, ()) and base_rates.shape in (n.shape, ())
    if n.ndim != 1 or not 0 < len(n) <= _MOST_STRATA or not shapes_agree:
        raise InputError(
            f"successes, sizes and baseline have the shapes {counts.shape}, {n.shape} and "
            f"{base_rates.shape}. Give one of each for each of 1 to {_MOST_STRATA:,} strata."
        )
    counts = np.full(len(n), counts)
    base_rates = np.full(len(n), base_rates)
    if not ((counts >= 0) & (counts <= n) & (base_rates > 0) & (base_rates < 1)).all():
        raise InputError("Give successes from 0 to their size, and a baseline between 0 and 1.")
    if np.shape(odds) != (3,) or min(odds) < 0 or not sum(odds):
        raise InputError(f"sharing is {odds}. Give three odds of 0 or more, and not all 0.")
    draws = check_whole("draws", draws, 1, _MOST_VALUES // len(n))
    seed = check_whole("seed", seed, 0, math.inf)

    words = np.random.SFC64(seed).state["state"]["state"]
    oversize = max(int(n.max()) / _SIZE_FOR_STEP, len(n) / _STRATA_FOR_STEP)
    step = _STEP / math.ceil(math.sqrt(oversize))
    probits = np.array(list(map(NormalDist().inv_cdf, base_rates.tolist())))
    prior = grid_prior(tuple(odds), step)
    rates = draw_rates(prior, counts, n, base_rates, probits, draws, words)
    if rates is None:
        raise InputError(
            "These successes are all but impossible under the prior. Check the baseline, and give "
            "single strata some odds."
        )
    return rates
