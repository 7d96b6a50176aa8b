"""Markov chain diagnostics from arviz-stats, for draws of shape (chains, draws, quantities)."""

from __future__ import annotations

import numpy as np

from basketppmx._arrays import Flags, Floats

LARGEST_RHAT = 1.01
SMALLEST_ESS = 400
_FEWEST_DRAWS = 8


def rhat(draws: Floats) -> Floats:
    """Rank-normalized split R-hat. The halves of a lone chain stand in for two chains."""
    if len(draws) == 1:
        half = draws.shape[1] // 2
        draws = draws[0, : 2 * half].reshape(2, half, draws.shape[2])
    return _unless_constant(_diagnostic("rhat", draws), draws, 1)


def split_rhat(draws: Floats) -> Floats:
    """The classic split R-hat, for simulated trials: one call of arviz would outlast a trial."""
    half = draws.shape[1] // 2
    halves = np.concatenate([draws[:, :half], draws[:, -half:]])
    within = halves.var(axis=1, ddof=1).mean(axis=0)
    between = halves.mean(axis=1).var(axis=0, ddof=1)
    # Chains that never move have mixed only if they all stand at the same value.
    ratio = np.divide(between, within, out=np.full_like(within, np.inf), where=within > 0)
    constant = np.ptp(halves, axis=(0, 1)) == 0
    return np.asarray(np.sqrt((half - 1) / half + np.where(constant, 0, ratio)))


def ess(draws: Floats) -> Floats:
    """Bulk effective sample size."""
    return _unless_constant(_diagnostic("ess", draws), draws, draws[..., 0].size)


def monte_carlo_error(draws: Floats) -> Floats:
    """The standard error of the mean."""
    return _diagnostic("mcse", draws)


def settled(rhats: Floats, sizes: Floats) -> Flags:
    return (rhats <= LARGEST_RHAT) & (sizes >= SMALLEST_ESS)


def shortfall(rhats: Floats, sizes: Floats) -> str:
    if np.isnan(rhats).any():
        return "there are too few draws to compute R-hat"
    return (
        f"the worst R-hat is {rhats.max():.3f} (at most {LARGEST_RHAT} is wanted) and the smallest "
        f"effective sample size is {sizes.min():,.0f} (at least {SMALLEST_ESS} is wanted)"
    )


def _unless_constant(values: Floats, draws: Floats, known: float) -> Floats:
    """A benefit can be exactly zero in every draw of every chain, which is no failure to mix."""
    constant = (draws == draws[:1, :1]).all(axis=(0, 1)) & (draws.shape[1] >= _FEWEST_DRAWS)
    return np.where(constant, known, values)


def _diagnostic(name: str, draws: Floats) -> Floats:
    from arviz_stats.base import array_stats  # It takes over a second to import.

    if draws.shape[1] < _FEWEST_DRAWS:
        return np.full(draws.shape[2], np.nan)
    with np.errstate(invalid="ignore", divide="ignore"):  # A constant has no R-hat.
        return np.asarray(getattr(array_stats, name)(draws, chain_axis=0, draw_axis=1), float)
