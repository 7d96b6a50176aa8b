"""Which moves a sweep makes, and how many of each."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache


@dataclass(frozen=True)
class Round:
    """With probability `chance`, cut the clusters into blocks and make some moves with them."""

    concentration: float
    chance: float = 1.0
    block_passes: int = 0
    level_moves: int = 0
    split_merges: int = 0


@dataclass(frozen=True)
class Schedule:
    rounds: tuple[Round, ...] = ()
    patient_moves: bool = True


@cache
def default_schedule(extra_moves: bool) -> Schedule:
    """The mix that measured best in effective draws a second, on simulated and real trials.

    Block passes give most of the gain, and gain more with fresh blocks than when repeated. Level
    moves and split-merges are few, but shorten the rare long stays in one mode. The last round
    moves single patients, so that a cluster can also split by outcome or by a continuous covariate.
    """
    if not extra_moves:
        return Schedule()
    return Schedule(
        (
            Round(0.3, block_passes=1, level_moves=3),
            Round(0.3, block_passes=1, split_merges=1),
            Round(math.inf, chance=0.03, level_moves=4, split_merges=2),
        )
    )
