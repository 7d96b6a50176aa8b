"""Which moves a sweep makes, and how many of each."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ppmx_core._arrays import Integers
from ppmx_core._numerics.tables import count_runs
from ppmx_core._problem.problem import Problem

_FULL_LANES = 4  # Patients of a pattern, on average. With fewer, vectors of them are half empty.
_FEW_PATTERNS = 50
_CROWD_FOR_A_PASS = 26  # With this many patients of a pattern, a pass costs as much as they do.
_CROWD_FOR_TRAJECTORIES = 40
_MANY = 1000  # Up to this many patients, algorithm 8 pays its way, and trajectories do not.


@dataclass(frozen=True)
class Round:
    """With probability `chance`, cut the clusters into blocks and make some moves with them."""

    concentration: float
    chance: float = 1.0
    split_merges: float = 0.0  # On average.
    # Each pass moves the slices of some categorical columns in turn, and then the blocks.
    passes: int = 0
    columns: int = 3
    slice_moves: float = 1.0  # For each slice.
    block_moves: bool = True


@dataclass(frozen=True)
class Trajectory:
    """A Hamiltonian step. The sizes are those at which a cluster or a level is picked at evens."""

    chance: float
    steps: float  # On average.
    step_size: float = 0.6
    large_cluster: float = 30
    large_level: float = 4


@dataclass(frozen=True)
class Schedule:
    """A sweep moves each patient in one of three ways, with these chances, and then has rounds."""

    rounds: tuple[Round, ...] = ()
    algorithm_8: float = 1.0
    conditional: float = 0.0
    trajectory: Trajectory | None = None


def default_schedule(problem: Problem, order: Integers) -> Schedule:
    """The mix that measured best in effective draws a second, on simulated trials of many sizes.

    A pass costs the same for any number of patients, so large patterns get more passes, and the
    cheaper sweep. With effects, the clusters are only the background, and seldom need rounds. The
    last round moves single patients, so that a cluster can split by outcome or by a real covariate.
    """
    covariates, n = problem.covariates, len(order)
    patterns, columns = count_runs(covariates.categorical, order), min(len(problem.levels), 3)
    categorical = not covariates.continuous.size + covariates.counts.size
    crowded = categorical and n >= _FULL_LANES * patterns
    simple = columns and (crowded or (categorical and patterns <= _FEW_PATTERNS))
    crowd, collapsed = n / patterns, max((_MANY / n) ** 1.5, 0.1)
    if problem.strata is not None:
        blocks, collapsed = Round(0.3, 0.2 if simple else 0.5, 0.5, 1, columns, 0.5), 0.15
    elif simple:
        passes = min(max(crowd / _CROWD_FOR_A_PASS, 0.3), math.sqrt(crowd / 13), 8)
        blocks = Round(0.3, min(passes, 1), 0.1, max(round(passes), 1), columns, 0.8)
    else:
        blocks = Round(0.3, 1, 0.3, 2, columns, 0.8)
    rounds = blocks, Round(math.inf, 0.003 if simple else 0.03, 2)
    if not crowded or collapsed >= 1:
        return Schedule(rounds)
    if n <= _MANY or crowd < _CROWD_FOR_TRAJECTORIES:
        return Schedule(rounds, collapsed, 1 - collapsed)
    trajectory = Trajectory(min(0.25, 1 - collapsed), min(3.5 * math.sqrt(crowd), 100))
    return Schedule(rounds, collapsed, 1 - collapsed - trajectory.chance, trajectory)
