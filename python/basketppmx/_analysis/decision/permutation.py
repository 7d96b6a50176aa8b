"""Set u0 from a trial's own data, by refitting it with the arms permuted.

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
    UtilityDraws,
    Valuation,
    eligible_sizes,
)
from basketppmx._analysis.decision.utility import Utility
from basketppmx._analysis.posterior.posterior import Posterior, fit_of, sampling_of
from basketppmx._arrays import Flags, Floats, Integers
from basketppmx._checks import check_rate, check_whole
from basketppmx._data.dataset import Dataset
from basketppmx._output.progress import progress_bar
from basketppmx._threads import check_threads
from ppmx_core import InputError

# Each refit has one chain of this length, as a simulated trial does.
_WARMUP = 150
_DRAWS = 750
_MOST_PERMUTATIONS = 100_000
_QUEUED = 128  # This many refits are queued at a time for each thread.


def check_permutations(type_one_error: object, permutations: object) -> tuple[float, int]:
    """Return a user's type I error and number of permutations, with a default for the latter."""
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
    """Return the utility with the least u0 that holds the type I error, and how it was found.

    If the therapy does nothing and each pair was randomized at a fixed ratio, the trial is one more
    draw from these permutations. It then passes their critical value with a chance of at most
    `rate`. In the trial and its permutations alike, a benefit for all may be chosen only if it is
    more likely than not. The trial's u1 is lowered as far as that takes.
    """
    data = fit_of(posterior).data
    sampling = sampling_of(posterior)
    # Patients who are in the very same pairs form a stratum.
    strata = np.unique(data.groups()[:-1], axis=1, return_inverse=True)[1].ravel()
    sizes = eligible_sizes(data, utility)

    def expected_utilities(benefits: Floats, trial: Dataset) -> ExpectedUtilities:
        utility_draws = UtilityDraws.of(benefits, sizes, utility, Valuation.of(trial))
        return utility_draws.expected_utilities(utility.claim_cost)

    def refit(number: int) -> ExpectedUtilities:
        rng = np.random.default_rng(np.random.SeedSequence(posterior.seed, spawn_key=(0, number)))
        null_trial = _null_trial(data, strata, rng)
        regression = sampling.regression(posterior.model, null_trial)
        seed = int(rng.integers(2**62))
        draws = regression.sample(
            sampling.prior, chains=1, warmup=_WARMUP, draws=_DRAWS, seed=seed, threads=1
        )
        benefits = regression.benefits(draws, posterior.horizon)[..., :-1]
        expected = expected_utilities(benefits, null_trial)
        if expected.prob_overall > LIKELY:
            return expected
        return expected._replace(prob_overall=np.zeros_like(expected.prob_overall))

    threads = check_threads(sampling.threads)
    batch_size = _QUEUED * threads
    refits = []
    pool = ThreadPoolExecutor(threads)
    try:
        with progress_bar("Permuting", permutations, "fits", sampling.progress) as bar:
            for first in range(0, permutations, batch_size):
                for expected in pool.map(refit, range(permutations)[first : first + batch_size]):
                    refits.append(expected)
                    bar.update()
    finally:
        pool.shutdown(cancel_futures=True)

    u0 = least_u0(ExpectedUtilities.joined(refits), utility.u1, rate)
    record = {"type_one_error": rate, "permutations": permutations, "met": u0 <= LARGEST}
    u0 = min(u0, LARGEST)
    observed = expected_utilities(posterior.benefit_draws(), data)
    u1 = utility.u1
    if observed.prob_overall <= LIKELY:
        u1 = min(u1, greatest_u1(observed, u0))
    return replace(utility, u0=u0, u1=u1), record


def _null_trial(data: Dataset, strata: Integers, rng: np.random.Generator) -> Dataset:
    """Draw a trial like this one, in which the therapy has no benefit."""
    if data.comparison.has_control:
        return replace(data, treated=permuted(data, strata, rng))
    outcome, event = data.endpoint.at_reference(data, strata, rng)
    return replace(data, outcome=outcome, event=event)


def permuted(data: Dataset, strata: Integers, rng: np.random.Generator) -> Flags:
    """Return the arms, permuted at random within each stratum."""
    treated = np.empty_like(data.treated)
    shuffled = np.lexsort([rng.random(len(strata)), strata])
    treated[np.argsort(strata, kind="stable")] = data.treated[shuffled]
    return treated
