"""Assign arms from random numbers, by the same rules in a live trial and a simulated one."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from basketppmx._arrays import Flags, Floats, Integers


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
