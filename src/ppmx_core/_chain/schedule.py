"""Choose which moves a sweep makes, and how many of each."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ppmx_core._arrays import Integers
from ppmx_core._numerics.tables import count_runs
from ppmx_core._problem.problem import Problem

# With fewer patients than this in the average pattern, vectors of patients are half empty.
_FULL_LANES = 4
_FEW_PATTERNS = 50
# With this many patients in a pattern, a pass costs as much as moving each of them does.
_PATTERN_SIZE_FOR_A_PASS = 26
_PATTERN_SIZE_FOR_TRAJECTORIES = 40
_MANY = 1000  # Up to this many patients, algorithm 8 pays its way, and trajectories do not.


@dataclass(frozen=True)
class Round:
    """A round cuts the clusters into blocks and moves them. A sweep has it with this `chance`."""

    concentration: float  # A larger one cuts smaller blocks. blocks.pxd defines it.
    chance: float = 1.0
    split_merges: float = 0.0  # The mean number of split-merge proposals.
    # Each pass moves the slices of some categorical columns in turn, and then the blocks.
    passes: int = 0
    columns: int = 3
    slice_moves: float = 1.0  # The number of moves for each slice.
    block_moves: bool = True


@dataclass(frozen=True)
class Trajectory:
    """A trajectory is a Hamiltonian step, which a sweep makes with this `chance`.

    `large_cluster` and `large_level` are the sizes at which a cluster or a level has an even chance
    to take part.
    """

    chance: float
    steps: float  # The mean number of leapfrog steps.
    step_size: float = 0.6
    large_cluster: float = 30
    large_level: float = 4


@dataclass(frozen=True)
class Schedule:
    """A schedule says what a sweep does.

    The sweep moves each patient in one of three ways, with these chances, and then has the rounds.
    """

    rounds: tuple[Round, ...] = ()
    algorithm_8: float = 1.0
    conditional: float = 0.0
    trajectory: Trajectory | None = None


def default_schedule(problem: Problem, order: Integers) -> Schedule:
    """Return the mix of moves that suits a problem's size and covariates.

    It measured best in effective draws a second, on simulated trials of many sizes. A pass costs
    the same for any number of patients, so large patterns get more passes, and the cheaper sweep.
    With effects, the clusters are only the background, and seldom need rounds. The last round moves
    single patients, so that a cluster can split by outcome or by a real covariate.
    """
    covariates = problem.covariates
    n = len(order)
    patterns = count_runs(covariates.categorical, order)
    pattern_size = n / patterns
    columns = min(len(problem.levels), 3)
    only_categorical = covariates.continuous.size + covariates.counts.size == 0
    large_patterns = only_categorical and n >= _FULL_LANES * patterns
    few_patterns = only_categorical and patterns <= _FEW_PATTERNS
    simple = columns > 0 and (large_patterns or few_patterns)

    algorithm_8 = max((_MANY / n) ** 1.5, 0.1)
    if problem.strata is not None:
        algorithm_8 = 0.15
        chance = 0.2 if simple else 0.5
        blocks = Round(0.3, chance, split_merges=0.5, passes=1, columns=columns, slice_moves=0.5)
    elif simple:
        mean_passes = max(pattern_size / _PATTERN_SIZE_FOR_A_PASS, 0.3)
        mean_passes = min(mean_passes, math.sqrt(pattern_size / 13), 8)
        blocks = Round(
            0.3,
            chance=min(mean_passes, 1),
            split_merges=0.1,
            passes=max(round(mean_passes), 1),
            columns=columns,
            slice_moves=0.8,
        )
    else:
        blocks = Round(0.3, chance=1, split_merges=0.3, passes=2, columns=columns, slice_moves=0.8)
    single_patients = Round(math.inf, chance=0.003 if simple else 0.03, split_merges=2)
    rounds = (blocks, single_patients)

    if not large_patterns or algorithm_8 >= 1:
        return Schedule(rounds)
    if n <= _MANY or pattern_size < _PATTERN_SIZE_FOR_TRAJECTORIES:
        return Schedule(rounds, algorithm_8, conditional=1 - algorithm_8)
    trajectory = Trajectory(
        chance=min(0.25, 1 - algorithm_8), steps=min(3.5 * math.sqrt(pattern_size), 100)
    )
    conditional = 1 - algorithm_8 - trajectory.chance
    return Schedule(rounds, algorithm_8, conditional, trajectory)
