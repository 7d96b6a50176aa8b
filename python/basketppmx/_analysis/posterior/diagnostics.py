"""These are Markov chain diagnostics, for draws of shape (chains, draws, quantities).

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
_BATCH_VALUES = 2**15  # A batch of this many values stays in the processor's cache.


class Mixing(NamedTuple):
    """Mixing has each quantity's diagnostics, which are NaN if there are too few draws."""

    rhat: Floats  # The rank-normalized split R-hat: the worse of the bulk's and the tails'.
    ess: Floats  # The effective sample size of the bulk.


def mixing(draws: Floats, threads: int = 1) -> Mixing:
    """Return each quantity's rank-normalized R-hat and bulk effective sample size."""
    count = draws.shape[2]
    if draws.shape[1] < _FEWEST_DRAWS or not count:
        return Mixing(*np.full((2, count), np.nan))
    batches = np.array_split(draws, min(math.ceil(draws.size / _BATCH_VALUES), count), axis=2)
    results = map_on_threads(lambda batch, _: _rhat_and_ess(batch), batches, threads, draws.size)
    return Mixing(*np.hstack(results))


def split_rhat(draws: Floats) -> Floats:
    """Return the classic split R-hat, which is quick enough for every simulated trial."""
    return rhat(_halves(draws))


def effective_size(draws: Floats) -> Floats:
    """Return the effective sample size of each mean, with no ranks. Each chain needs 8 draws."""
    return _ess(_halves(draws))


def monte_carlo_error(draws: Floats) -> Floats:
    """Return the Monte Carlo standard error of each mean, or NaN if there are too few draws."""
    if draws.shape[1] < _FEWEST_DRAWS:
        return np.full(draws.shape[2], np.nan)
    return np.asarray(draws.std(axis=(0, 1), ddof=1) / np.sqrt(effective_size(draws)))


def has_converged(rhats: Floats, sizes: Floats) -> Flags:
    """Return whether each quantity's R-hat and effective sample size are both good enough."""
    return (rhats <= LARGEST_RHAT) & (sizes >= SMALLEST_ESS)


def shortfall(rhats: Floats, sizes: Floats) -> str:
    """Return a clause that says how far the chains are from converging."""
    if np.isnan(rhats).any():
        return "there are too few draws to compute R-hat"
    return (
        f"the worst R-hat is {rhats.max():.3f} (at most {LARGEST_RHAT} is wanted) and the smallest "
        f"effective sample size is {sizes.min():,.0f} (at least {SMALLEST_ESS} is wanted)"
    )


def _halves(draws: Floats) -> Floats:
    """Split each chain in two, as (quantities, chains, draws), which the functions below take."""
    half = draws.shape[1] // 2
    by_quantity = draws.transpose(2, 0, 1)
    both = [by_quantity[..., :half], by_quantity[..., -half:]]
    return np.ascontiguousarray(np.concatenate(both, axis=1))


def _rhat_and_ess(draws: Floats) -> Floats:
    """Return the fields of `Mixing`, as (2, quantities)."""
    halves = _halves(draws)
    bulk = _normal_scores(halves)
    sizes = _ess(bulk)
    if len(draws) == 1:  # For R-hat, a single chain's halves stand in for two chains.
        half = halves.shape[2]
        halves = _halves(draws[0, : 2 * half].reshape(2, half, -1))
        bulk = _normal_scores(halves)
    median = np.median(halves.reshape(len(halves), -1), axis=1)[:, None, None]
    tails = _normal_scores(abs(halves - median))
    return np.array([np.maximum(rhat(bulk), rhat(tails)), sizes])


def _normal_scores(values: Floats) -> Floats:
    """Return the normal scores of each quantity's ranks over all chains. Ties have a mean rank."""
    flat = values.reshape(len(values), -1)
    scores = _scores_of_half_ranks(flat.shape[1])
    return score_ranks(flat, np.argsort(flat), scores).reshape(values.shape)


@lru_cache(maxsize=4)
def _scores_of_half_ranks(count: int) -> Floats:
    """Return Blom's normal score of each rank 1, 1.5, 2 and so on, among `count` values."""
    return scipy.special.ndtri((np.arange(2, 2 * count + 1) / 2 - 0.375) / (count + 0.25))


def _ess(chains: Floats) -> Floats:
    """Return effective sample sizes, from the chains' mean autocovariance by Fourier transform."""
    length = chains.shape[2]
    centered = chains - chains.mean(axis=2, keepdims=True)
    padded_length = 1 << (2 * length - 1).bit_length()  # With this padding, no lag wraps around.
    spectrum = np.fft.rfft(centered, padded_length)
    power = (spectrum.real**2 + spectrum.imag**2).sum(axis=1)
    autocovariance = np.fft.irfft(power) / math.prod(chains.shape[1:])
    return effective_sizes(chains, autocovariance)
