"""Markov chain diagnostics, for draws of shape (chains, draws, quantities).

They are those of Vehtari and others (2021), and the tests hold them to arviz-stats. That library
takes longer to import than a fit takes to run, and holds the GIL for each quantity in turn.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy

from basketppmx._analysis.posterior.spread import effective_sizes, rhat, score_ranks
from basketppmx._arrays import Flags, Floats
from basketppmx._threads import map_on_threads

LARGEST_RHAT = 1.01
SMALLEST_ESS = 400
_FEWEST_DRAWS = 8
_AT_ONCE = 2**15  # Values, so that they stay in the processor's cache.


class Mixing(NamedTuple):
    """By quantity. NaN if there are too few draws."""

    rhat: Floats  # Rank-normalized and split: the worse of the bulk's and the tails'.
    ess: Floats  # Of the bulk.


def mixing(draws: Floats, threads: int = 1) -> Mixing:
    count = draws.shape[2]
    if draws.shape[1] < _FEWEST_DRAWS or not count:
        return Mixing(*np.full((2, count), np.nan))
    parts = np.array_split(draws, min(math.ceil(draws.size / _AT_ONCE), count), axis=2)
    found = map_on_threads(lambda part, _: _mixing(part), parts, threads, draws.size)
    return Mixing(*np.hstack(found))


def split_rhat(draws: Floats) -> Floats:
    """The classic split R-hat, which is quick enough for every simulated trial."""
    return rhat(_halves(draws))


def effective_size(draws: Floats) -> Floats:
    """For the mean, and with no ranks. There are at least 8 draws."""
    return _ess(_halves(draws))


def monte_carlo_error(draws: Floats) -> Floats:
    """The standard error of the mean."""
    if draws.shape[1] < _FEWEST_DRAWS:
        return np.full(draws.shape[2], np.nan)
    return np.asarray(draws.std(axis=(0, 1), ddof=1) / np.sqrt(effective_size(draws)))


def settled(rhats: Floats, sizes: Floats) -> Flags:
    return (rhats <= LARGEST_RHAT) & (sizes >= SMALLEST_ESS)


def shortfall(rhats: Floats, sizes: Floats) -> str:
    if np.isnan(rhats).any():
        return "there are too few draws to compute R-hat"
    return (
        f"the worst R-hat is {rhats.max():.3f} (at most {LARGEST_RHAT} is wanted) and the smallest "
        f"effective sample size is {sizes.min():,.0f} (at least {SMALLEST_ESS} is wanted)"
    )


def _halves(draws: Floats) -> Floats:
    """Each chain as two, in the order (quantities, chains, draws) that the functions below take."""
    half, by_quantity = draws.shape[1] // 2, draws.transpose(2, 0, 1)
    both = [by_quantity[..., :half], by_quantity[..., -half:]]
    return np.ascontiguousarray(np.concatenate(both, axis=1))


def _mixing(draws: Floats) -> Floats:
    """The halves of a lone chain stand in for two chains in R-hat."""
    halves = _halves(draws)
    bulk = _normal_scores(halves)
    sizes = _ess(bulk)
    if len(draws) == 1:
        half = halves.shape[2]
        halves = _halves(draws[0, : 2 * half].reshape(2, half, -1))
        bulk = _normal_scores(halves)
    middle = np.median(halves.reshape(len(halves), -1), axis=1)[:, None, None]
    return np.array([np.maximum(rhat(bulk), rhat(_normal_scores(abs(halves - middle)))), sizes])


def _normal_scores(values: Floats) -> Floats:
    """Of each quantity's ranks over all chains. Ties have the mean of theirs."""
    flat = values.reshape(len(values), -1)
    scores = _scores_of_half_ranks(flat.shape[1])
    return score_ranks(flat, np.argsort(flat), scores).reshape(values.shape)


@lru_cache(maxsize=4)
def _scores_of_half_ranks(count: int) -> Floats:
    return scipy.special.ndtri((np.arange(2, 2 * count + 1) / 2 - 0.375) / (count + 0.25))


def _ess(chains: Floats) -> Floats:
    length = chains.shape[2]
    centered = chains - chains.mean(axis=2, keepdims=True)
    spectrum = np.fft.rfft(centered, 1 << (2 * length - 1).bit_length())
    power = (spectrum.real**2 + spectrum.imag**2).sum(axis=1)
    return effective_sizes(chains, np.fft.irfft(power) / math.prod(chains.shape[1:]))
