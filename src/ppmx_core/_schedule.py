"""Which moves a sweep makes, and how many of each."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Round:
    """With probability `chance`, cut the clusters into blocks and repeat some moves on them."""

    concentration: float
    chance: float = 1.0
    repeats: int = 1
    block_passes: int = 0
    level_moves: int = 0
    split_merges: int = 0


@dataclass(frozen=True)
class Schedule:
    rounds: tuple[Round, ...] = ()
    patient_moves: bool = True


def default_schedule(extra_moves: bool) -> Schedule:
    if not extra_moves:
        return Schedule()
    return Schedule((Round(0.5, block_passes=1, level_moves=10, split_merges=10),))
