"""Run chains from their states, and store what they draw."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ppmx_core._arrays import Floats, Integers
from ppmx_core._chain.chain import Chain
from ppmx_core._chain.schedule import Schedule
from ppmx_core._chain.starts import State
from ppmx_core._checks import InputError, check_whole
from ppmx_core._effects.effects import memberships, regression_for
from ppmx_core._kernels.paths import kernel_for
from ppmx_core._problem.encoding import encoding_for
from ppmx_core._problem.problem import Problem
from ppmx_core._threads import StopFlag, map_by_turns

Progress = Callable[[int], object]

# Work is done in batches of this many patient updates. That bounds the 32-bit labels in flight,
# and gives the progress report something new several times a second.
BATCH_UPDATES = 500_000
_TURN_UPDATES = 40_000  # Batches are this small where chains take turns on threads.
MOST_CHAINS = 100_000
_MOST_DRAWS = 100_000_000  # This is for all chains together, in one call.
_MOST_LABELS = 10_000_000_000  # This limits draws times patients, where partitions are kept.


@dataclass(frozen=True, eq=False)
class Trace:
    """A trace holds one chain's draws.

    Labels are in the narrowest unsigned type that holds them. `clusters` has the size, mean and
    variance of each cluster of each draw in turn, with the mean less the prior mean.
    """

    labels: Integers
    n_clusters: Integers
    clusters: Floats
    coefficients: Floats  # By draw, as regression.pxd orders them. No columns without effects.

    def select(self, draws: slice) -> Trace:
        """Return the trace of some of the draws."""
        chosen = np.zeros(len(self.n_clusters), bool)
        chosen[draws] = True
        rows = np.repeat(chosen, self.n_clusters)
        return Trace(
            self.labels[chosen],
            self.n_clusters[chosen],
            self.clusters[rows],
            self.coefficients[chosen],
        )

    def batches(self) -> Iterator[tuple[slice, Trace]]:
        """Yield runs of consecutive draws: their slice, and their trace with 32-bit labels.

        Compiled code takes labels of that type.
        """
        size = max(1, BATCH_UPDATES // self.labels.shape[1])
        row = 0
        for start in range(0, len(self.n_clusters), size):
            draws = slice(start, min(start + size, len(self.n_clusters)))
            clusters = self.clusters[row : row + int(self.n_clusters[draws].sum())]
            row += len(clusters)
            labels = self.labels[draws].astype(np.int32)
            yield draws, Trace(labels, self.n_clusters[draws], clusters, self.coefficients[draws])

    @staticmethod
    def join(parts: Sequence[Trace]) -> Trace:
        """Return one trace with the draws of all the parts, in turn."""
        if len(parts) == 1:
            return parts[0]
        return Trace(
            np.concatenate([part.labels for part in parts]),
            np.concatenate([part.n_clusters for part in parts]),
            np.concatenate([part.clusters for part in parts]),
            np.concatenate([part.coefficients for part in parts]),
        )


@dataclass(frozen=True, eq=False)
class Sampler:
    """A sampler runs chains, and holds what stays the same for as long as they go on."""

    problem: Problem
    order: Integers
    schedule: Schedule
    vector_path: str
    keep_partitions: bool

    @cached_property
    def position(self) -> Integers:
        """Return each patient's place in the scan order."""
        position = np.empty_like(self.order)
        position[self.order] = np.arange(len(position))
        return position

    def check_draws(self, chains: int, draws: object) -> int:
        """Return the number of draws, or refuse too many before any memory is spent on them."""
        draws = check_whole("draws", draws, 1)
        patients = len(self.order)
        most = min(_MOST_DRAWS, _MOST_LABELS // patients) if self.keep_partitions else _MOST_DRAWS
        if chains * draws > most:
            raise InputError(
                f"{chains:,} chain(s) of {draws:,} draws are too many to store: the limit for "
                f"{patients:,} patients is {most:,} in all. Give fewer chains or draws."
            )
        return draws

    def run(
        self,
        states: Sequence[State],
        warmup: int,
        draws: int,
        thin: int,
        threads: int,
        progress: Progress | None,
    ) -> tuple[list[Trace], list[State]]:
        """Run a chain from each state, and return the chains' traces and their last states."""
        problem, order, strata = self.problem, self.order, self.problem.strata
        encoding = encoding_for(problem)
        covariates = problem.covariates.take(order)
        patients = encoding.patients(covariates)
        members = memberships(problem, covariates)
        upper = None if problem.upper is None else problem.upper[order] - problem.prior.mean
        observed = problem.y[order] - problem.prior.mean
        censored = problem.censored[order]
        position = self.position if self.keep_partitions else np.empty(0, np.intp)
        kernel = kernel_for(self.vector_path)
        batch_updates = BATCH_UPDATES if threads == 1 else _TURN_UPDATES
        batch_sweeps = max(1, batch_updates // len(order))
        sweeps_done = [0] * len(states)

        def run_chain(index: int, stop: StopFlag) -> Generator[None, None, tuple[Trace, State]]:
            regression = None
            if strata is not None and members is not None:
                regression = regression_for(strata, members)
            chain = Chain(
                kernel,
                encoding.model,
                patients,
                observed,
                censored,
                self.schedule,
                upper,
                regression,
            )
            state = states[index]
            chain.start(state.labels, state.y, state.stream, state.parameters, state.coefficients)
            for sweeps in _batch_sizes(warmup, batch_sweeps, stop):
                chain.advance(sweeps, stop)
                sweeps_done[index] += sweeps
                yield
            parts = []
            for size in _batch_sizes(draws, max(1, batch_sweeps // thin), stop):
                labels, n_clusters, clusters, coefficients = chain.record(
                    size, thin, position, stop
                )
                narrow = labels.astype(np.min_scalar_type(max(n_clusters.tolist()) - 1))
                parts.append(Trace(narrow, n_clusters, clusters, coefficients))
                sweeps_done[index] += size * thin
                yield
            if stop[0]:
                raise InterruptedError
            return Trace.join(parts), State(*chain.state())

        tick = None if progress is None else lambda: progress(sum(sweeps_done))
        steps = len(states) * (warmup + draws * thin) * problem.covariates.size
        results = map_by_turns(run_chain, range(len(states)), threads, steps, tick)
        return [trace for trace, _ in results], [state for _, state in results]


def _batch_sizes(total: int, size: int, stop: StopFlag) -> Iterator[int]:
    """Yield sizes of at most `size` that add up to `total`, ending early if `stop` is set."""
    while total > 0 and not stop[0]:
        yield min(size, total)
        total -= size
