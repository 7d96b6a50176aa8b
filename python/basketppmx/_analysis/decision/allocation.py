"""Randomizing new patients: adaptively, or in permuted blocks."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from basketppmx._analysis.posterior.posterior import Posterior
from basketppmx._arrays import Flags, Floats, Integers
from basketppmx._checks import ConvergenceWarning, check_number, check_seed, expect, warn
from basketppmx._data.formats.files import Source
from ppmx_core import InputError


def allocate(
    posterior: Posterior,
    new_patients: Source,
    seed: int | None = None,
    *,
    p0: float = 0.1,
    p1: float = 0.9,
) -> pd.DataFrame:
    """Randomize new patients, each toward the arm on which they are likelier to fare better.

    Parameters
    ----------
    posterior : Posterior
    new_patients : path or DataFrame
        A row for each, with the trial's mutation, tumor and covariate columns.
    seed : int, optional
        Use a new one for each cohort. By default, fresh entropy.
    p0, p1 : float
        The least and the greatest probability of being given the therapy.

    Returns
    -------
    DataFrame
        With the index of `new_patients`: each one's `superiority`, the `probability` of the
        therapy, which is that clipped to [p0, p1], and the `arm` drawn, as the trial labels it.
    """
    expect("posterior", posterior, Posterior, "what fit returns")
    if posterior.trial.reference is not None:
        raise InputError("This trial has one arm, so there is nothing to randomize. Use enroll.")
    if new_patients is None:
        raise InputError("new_patients is None. Give a DataFrame or the path of a file.")
    p0 = check_number("p0", p0, 0, 1)
    p1 = check_number("p1", p1, p0, 1)
    rng = np.random.default_rng(None if seed is None else check_seed(seed))
    if not posterior.converged:
        warn("These allocations rest on chains that have not converged.", ConvergenceWarning)
    result = posterior.superiority(new_patients).to_frame()
    result["probability"], treated = randomize(
        result["superiority"].to_numpy(), rng.random(len(result)), p0, p1
    )
    result["arm"] = pd.Index(list(posterior.trial.arms))[treated.astype(int)]
    return result


def randomize(superiority: Floats, uniforms: Floats, p0: float, p1: float) -> tuple[Floats, Flags]:
    """Each patient's probability of the therapy, and whether their random number gives it."""
    probability = np.minimum(np.maximum(superiority, p0), p1)
    return probability, uniforms < probability


def block_chance(size: int, placed: int, treated: ArrayLike) -> Floats:
    """Of the therapy for a block's next patient. Every balanced order is then equally likely."""
    return np.asarray(np.subtract(size / 2, treated) / (size - placed))


def in_blocks(size: int, strata: Integers, uniforms: Floats) -> Flags:
    """Who is treated, where each stratum's patients fill blocks in turn."""
    order = np.argsort(strata, kind="stable")
    place = (np.arange(len(order)) - strata[order].searchsorted(strata[order])) % size
    block, treated = np.cumsum(place == 0), np.zeros(len(order), bool)
    so_far = np.zeros(len(order) + 1, int)
    for placed in range(size):
        rows, own = order[place == placed], block[place == placed]
        treated[rows] = uniforms[rows] < block_chance(size, placed, so_far[own])
        so_far[own] += treated[rows]
    return treated
