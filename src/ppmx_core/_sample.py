"""Check the arguments of `sample`, which is the sampler's entry point, and run its chains."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ppmx_core._chain.run import MOST_CHAINS, Progress, Sampler
from ppmx_core._chain.schedule import Schedule, default_schedule
from ppmx_core._chain.starts import Seed, starting_states
from ppmx_core._checks import check_whole
from ppmx_core._effects.effects import Effects, check_effects
from ppmx_core._kernels.paths import check_path
from ppmx_core._problem.encoding import scan_order
from ppmx_core._problem.inputs import check_problem, check_upper
from ppmx_core._problem.prior import Prior, without_new_clusters
from ppmx_core._results.draws import Draws
from ppmx_core._threads import check_threads


def sample(
    y: ArrayLike,
    censored: ArrayLike | None = None,
    categorical: ArrayLike | None = None,
    continuous: ArrayLike | None = None,
    counts: ArrayLike | None = None,
    prior: Prior | None = None,
    chains: int = 4,
    warmup: int = 1000,
    draws: int = 1000,
    seed: Seed = 1,
    threads: int | None = None,
    keep_partitions: bool = True,
    *,
    upper: ArrayLike | None = None,
    effects: Effects | None = None,
    levels: ArrayLike | None = None,
    thin: int = 1,
    start: ArrayLike | None = None,
    extra_moves: bool = True,
    one_cluster: bool = False,
    vector_path: str | None = None,
    progress: Progress | None = None,
) -> Draws:
    """Sample the posterior of a product partition model with covariates (PPMx).

    Nothing is standardized: put the data on the scale of the prior.

    Parameters
    ----------
    y : float array (n,)
        The outcome, which is normal within a cluster. For survival, the log time.
    censored : bool array (n,), optional
        True where `y` is only a lower bound.
    categorical : int array (n, p), optional
        Codes from 0, with -1 for missing.
    continuous : float array (n, p), optional
        NaN for missing.
    counts : int array (n, p), optional
        -1 for missing.
    prior : Prior, optional
        By default, ``Prior()``.
    chains, warmup, draws : int
        Each chain discards `warmup` sweeps over all patients, then keeps `draws` draws.
    seed : int, numpy.random.SeedSequence or None
        Each chain has its own child stream. Draws do not depend on `threads` or `vector_path`.
    threads : int, optional
        By default, as many as there are cores that this process may use.
    keep_partitions : bool
        Partitions take one byte for each patient in each draw. Prediction needs them.
    upper : float array (n,), optional
        Upper bounds of the censored outcomes, with infinity where there is none.
    effects : Effects, optional
        An exposure whose effects are to be estimated beside the clusters.
    levels : int array (p,), optional
        The number of levels of each categorical column. By default, its largest code plus one.
    thin : int
        Sweeps from one draw to the next.
    start : int array (m,) or (chains, m), optional
        Starting cluster labels of the first m patients. The others, and any labeled -1, join
        clusters by their covariates. By default, chains start from partitions that lie far apart.
    extra_moves : bool
        Whether sweeps also move many patients at once, and split and merge clusters. Without
        these, a sweep is Neal's algorithm 8 alone, which is far slower to mix.
    one_cluster : bool
        Whether to keep everyone in one cluster, whatever the prior's `mass` and `start`. With
        `effects`, that leaves a plain regression.
    vector_path : str, optional
        One of `vector_paths()`. By default, the fastest.
    progress : callable, optional
        Called on the calling thread, ten times a second, with the sweeps done by all chains.

    Returns
    -------
    Draws

    Raises
    ------
    InputError
        If an argument cannot be used.

    Examples
    --------
    >>> result = sample([-2.1, -1.9, 2.0, 2.2], categorical=[0, 0, 1, 1], draws=100)
    >>> result.partitions.shape
    (4, 100, 4)
    """
    prior = Prior() if prior is None else prior
    problem = check_problem(y, censored, categorical, continuous, counts, levels, prior)
    if one_cluster:  # The prior changes too, so that no prediction opens another cluster.
        problem = replace(problem, prior=without_new_clusters(prior))
        start = np.zeros(len(problem.y), np.int32)
    if upper is not None:
        problem = replace(problem, upper=check_upper(upper, problem))
    if effects is not None:
        exposure, terms, strata = check_effects(effects, len(problem.y))
        covariates = replace(problem.covariates, exposure=exposure, terms=terms)
        problem = replace(problem, covariates=covariates, strata=strata)
    order = scan_order(problem)
    if one_cluster:
        schedule = Schedule(algorithm_8=0)
    elif extra_moves:
        schedule = default_schedule(problem, order)
    else:
        schedule = Schedule()
    sampler = Sampler(problem, order, schedule, check_path(vector_path), bool(keep_partitions))
    workers = check_threads(threads)
    chains = check_whole("chains", chains, 1, MOST_CHAINS)
    draws = sampler.check_draws(chains, draws)
    traces, states = sampler.run(
        starting_states(problem, sampler.order, chains, seed, start),
        warmup=check_whole("warmup", warmup, 0),
        draws=draws,
        thin=check_whole("thin", thin, 1),
        threads=workers,
        progress=progress,
    )
    return Draws(sampler, traces, states, workers)
