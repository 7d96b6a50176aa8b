"""Setting u0 from a trial's own data, by refitting it with the arms permuted.

A trial with one arm is refitted with fresh outcomes that follow its reference.
"""

from __future__ import annotations

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np

from basketppmx._analysis.decision.constants import (
    LARGEST,
    LIKELY,
    allowed_errors,
    greatest_u1,
    least_u0,
)
from basketppmx._analysis.decision.rule import (
    ExpectedUtilities,
    Utility,
    UtilityDraws,
    Valuation,
    eligible_sizes,
)
from basketppmx._analysis.posterior.posterior import Posterior, fit_of, sampling_of
from basketppmx._arrays import Flags, Integers
from basketppmx._checks import check_rate, check_whole
from basketppmx._data.dataset import Dataset
from basketppmx._output.progress import progress_of
from basketppmx._threads import check_threads
from ppmx_core import InputError

_WARMUP, _DRAWS = 150, 750  # Of each refit's one chain, as in a simulated trial.
_MOST_PERMUTATIONS = 100_000
_QUEUED = 128  # Refits for each thread.


def check_permutations(type_one_error: object, permutations: object) -> tuple[float, int]:
    rate = check_rate("type_one_error", type_one_error)
    if rate < 1 / (_MOST_PERMUTATIONS + 1):
        raise InputError(
            f"type_one_error is {rate:g}, which takes more than the limit of "
            f"{_MOST_PERMUTATIONS:,} permutations. Give a larger one."
        )
    if permutations is None:
        return rate, min(max(199, math.ceil(10 / rate) - 1), _MOST_PERMUTATIONS)
    count = check_whole("permutations", permutations, 1, _MOST_PERMUTATIONS)
    if allowed_errors(count, rate) < 0:
        raise InputError(
            f"permutations is {count}, too few for a type I error of {rate:g}. "
            f"Give at least {math.ceil(1 / rate - 1e-9) - 1:,}."
        )
    return rate, count


def calibrate_by_permutation(
    posterior: Posterior, utility: Utility, rate: float, permutations: int
) -> tuple[Utility, dict[str, Any]]:
    """The utility with the least u0 that holds the type I error, and how that was found.

    If the therapy does nothing and each pair was randomized at a fixed ratio, the trial is one
    more draw from these permutations. It then passes their cut with a chance of at most `rate`.
    In the trial and its permutations alike, u1 is lowered if an unlikely benefit for all could win.
    """
    data, sampling = fit_of(posterior).data, sampling_of(posterior)
    cells = np.unique(data.groups()[:-1], axis=1, return_inverse=True)[1].ravel()
    sizes = eligible_sizes(data, utility)

    def refit(number: int) -> ExpectedUtilities:
        rng = np.random.default_rng(np.random.SeedSequence(posterior.seed, spawn_key=(0, number)))
        if not data.comparison.has_control:
            outcome, event = data.endpoint.at_reference(data, cells, rng)
            shuffled = replace(data, outcome=outcome, event=event)
        else:
            shuffled = replace(data, treated=permuted(data, cells, rng))
        regression = sampling.regression(posterior.model, shuffled)
        seed = int(rng.integers(2**62))
        draws = regression.sample(
            sampling.prior, chains=1, warmup=_WARMUP, draws=_DRAWS, seed=seed, threads=1
        )
        benefits = regression.benefits(draws, posterior.horizon)[..., :-1]
        found = UtilityDraws.of(benefits, sizes, utility, Valuation.of(shuffled)).stakes(
            utility.claim_cost
        )
        return found._replace(prob_overall=found.prob_overall * (found.prob_overall > LIKELY))

    threads = check_threads(sampling.threads)
    pool, fits = ThreadPoolExecutor(threads), []
    try:
        with progress_of("Permuting", permutations, "fits", sampling.progress) as bar:
            for first in range(0, permutations, queued := _QUEUED * threads):
                for stakes in pool.map(refit, range(permutations)[first : first + queued]):
                    fits.append(stakes)
                    bar.update()
    finally:
        pool.shutdown(cancel_futures=True)
    u0 = least_u0(ExpectedUtilities.joined(fits), utility.u1, rate)
    record = {"type_one_error": rate, "permutations": permutations, "met": u0 <= LARGEST}
    u0 = min(u0, LARGEST)
    terms = UtilityDraws.of(posterior.benefit_draws(), sizes, utility, Valuation.of(data))
    own = terms.stakes(utility.claim_cost)
    u1 = utility.u1 if own.prob_overall > LIKELY else min(utility.u1, greatest_u1(own, u0))
    return replace(utility, u0=u0, u1=u1), record


def permuted(data: Dataset, cells: Integers, rng: np.random.Generator) -> Flags:
    """The arms, shuffled among patients who are in the same pairs."""
    treated = np.empty_like(data.treated)
    shuffled = np.lexsort([rng.random(len(cells)), cells])
    treated[np.argsort(cells, kind="stable")] = data.treated[shuffled]
    return treated
