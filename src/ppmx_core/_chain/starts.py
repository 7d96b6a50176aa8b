"""Give each chain its random stream and its first partition."""

from __future__ import annotations

import operator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ppmx_core._arrays import Floats, Integers
from ppmx_core._checks import InputError
from ppmx_core._numerics.tables import close_gaps
from ppmx_core._problem.inputs import check_codes
from ppmx_core._problem.problem import Problem

Seed = int | np.random.SeedSequence | None

_MOST_STARTING_CLUSTERS = 48


class State(NamedTuple):
    """A state is a chain between sweeps, as `Chain.start` takes it. Patients are in scan order."""

    labels: Integers
    y: Floats
    stream: NDArray[np.uint64]
    parameters: Floats | None = None
    coefficients: Floats | None = None


def starting_states(
    problem: Problem, order: Integers, chains: int, seed: Seed, start: ArrayLike | None
) -> list[State]:
    """Return each chain's first state, with the labels of `start` or else dispersed ones."""
    given = None if start is None else _check_start(start, chains, len(order))
    entropy, key, pool_size = _check_seed(seed)
    # A censored value starts as near to the prior mean as its bounds allow.
    y = problem.y[order] - problem.prior.mean
    y = np.where(problem.censored[order], np.maximum(y, 0), y)
    if problem.upper is not None:
        y = np.minimum(y, problem.upper[order] - problem.prior.mean)
    states = []
    for chain in range(chains):
        # This is what `spawn` would give, without changing a SeedSequence that the caller owns.
        child = np.random.SeedSequence(entropy, spawn_key=(*key, chain), pool_size=pool_size)
        bits = np.random.SFC64(child)
        if given is None:
            rng = np.random.Generator(bits)
            labels = _dispersed_labels(problem, order, chain, rng).astype(np.int32)
        else:
            labels = given[chain].take(order)
        close_gaps(labels)
        states.append(State(labels, y, bits.state["state"]["state"]))
    return states


def _dispersed_labels(
    problem: Problem, order: Integers, chain: int, rng: np.random.Generator
) -> Integers:
    """Return one of four kinds of partition, which lie far apart so that only mixing joins them.

    The first chain, which may be the only one, gets the kind from which it converges soonest. With
    effects that is one cluster, since they leave few clusters to find.
    """
    n = len(order)
    first_kind = 0 if problem.strata is None else 1
    match (first_kind + chain) % 4:
        case 0:  # By covariates alone.
            codes = problem.covariates.categorical[order]
            starts_pattern = (codes[1:] != codes[:-1]).any(axis=1)
            pattern = np.cumsum(np.append(False, starts_pattern))
            label_of_pattern = rng.permutation(int(pattern[-1]) + 1) % _MOST_STARTING_CLUSTERS
            return label_of_pattern.take(pattern)
        case 1:  # All together.
            return np.zeros(n, np.intp)
        case 2:  # By outcome alone.
            rank = np.argsort(np.argsort(problem.y[order], kind="stable"))
            return rank * rng.integers(3, 9) // n
        case _:  # At random.
            return rng.integers(rng.integers(8, 25), size=n)


def _check_seed(seed: Any) -> tuple[Any, tuple[int, ...], int]:
    """Return the entropy, spawn key and pool size of the seed's SeedSequence."""
    if type(seed) is int and seed >= 0:
        return seed, (), 4
    try:
        if not isinstance(seed, np.random.SeedSequence):
            seed = np.random.SeedSequence(None if seed is None else operator.index(seed))
        return seed.entropy, seed.spawn_key, seed.pool_size
    except (TypeError, ValueError):
        raise InputError(
            f"seed is {seed!r}. Give a whole number of 0 or more, or a numpy SeedSequence."
        ) from None


def _check_start(start: ArrayLike, chains: int, n: int) -> NDArray[np.int32]:
    """Return starting labels as (chains, n), with -1 for the patients who were given none."""
    labels = check_codes("start", start, 2**31 - 1)
    if labels.shape[:-1] not in ((), (chains,)) or labels.ndim == 0 or labels.shape[-1] > n:
        raise InputError(
            f"start has shape {labels.shape}. Give labels for at most the {n} patients, "
            f"as one row or as one for each of the {chains} chains."
        )
    padded = np.full((chains, n), -1, np.int32)
    padded[:, : labels.shape[-1]] = labels
    return padded
