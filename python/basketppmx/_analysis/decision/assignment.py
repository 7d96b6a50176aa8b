"""Assign arms from random numbers, by the same rules in a live trial and a simulated one."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from basketppmx._arrays import Flags, Floats, Integers


def randomize(superiority: Floats, uniforms: Floats, p0: float, p1: float) -> tuple[Floats, Flags]:
    """Return each patient's chance of the therapy, and whether their random number gives it.

    The chance is the patient's `superiority`, clipped to the range from `p0` to `p1`.
    """
    probability = np.minimum(np.maximum(superiority, p0), p1)
    return probability, uniforms < probability


def block_chance(size: int, placed: int, treated: ArrayLike) -> Floats:
    """Return the chance of the therapy for the next patient of a permuted block.

    The block has `size` places, of which `placed` are filled, and `treated` of those have the
    therapy. With this chance, every balanced order of the arms is equally likely.
    """
    return np.asarray(np.subtract(size / 2, treated) / (size - placed))


def in_blocks(size: int, strata: Integers, uniforms: Floats) -> Flags:
    """Return who is treated, where each stratum's patients fill permuted blocks in turn."""
    order = np.argsort(strata, kind="stable")
    place_in_stratum = np.arange(len(order)) - strata[order].searchsorted(strata[order])
    place_in_block = place_in_stratum % size
    block = np.cumsum(place_in_block == 0)
    treated = np.zeros(len(order), bool)
    treated_in_block = np.zeros(len(order) + 1, int)
    for placed in range(size):  # Each pass fills one place of every block.
        is_next = place_in_block == placed
        patients, blocks = order[is_next], block[is_next]
        chance = block_chance(size, placed, treated_in_block[blocks])
        treated[patients] = uniforms[patients] < chance
        treated_in_block[blocks] += treated[patients]
    return treated
