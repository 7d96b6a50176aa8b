"""Running chains from their states, and storing what they draw."""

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
_TURN_UPDATES = 40_000  # Where chains take turns on threads.
MOST_CHAINS = 100_000
_MOST_DRAWS = 100_000_000  # Of all chains, in one call.
_MOST_LABELS = 10_000_000_000  # Those times the patients, where partitions are kept.


@dataclass(frozen=True, eq=False)
class Trace:
    """One chain's draws.

    Labels are in the narrowest unsigned type that holds them. `clusters` has the size, mean and
    variance of each cluster of each draw in turn, with the mean less the prior mean.
    """

    labels: Integers
    n_clusters: Integers
    clusters: Floats
    coefficients: Floats  # By draw, as regression.pxd orders them. No columns without effects.

    def select(self, draws: slice) -> Trace:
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
        """Runs of consecutive draws, with labels as the compiled code takes them."""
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
    """What stays the same for as long as chains go on."""

    problem: Problem
    order: Integers
    schedule: Schedule
    vector_path: str
    keep_partitions: bool

    @cached_property
    def position(self) -> Integers:
        """Each patient's place in the scan order."""
        position = np.empty_like(self.order)
        position[self.order] = np.arange(len(position))
        return position

    def check_draws(self, chains: int, draws: object) -> int:
        """Before any memory is spent on them."""
        draws, patients = check_whole("draws", draws, 1), len(self.order)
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
        problem, order, strata = self.problem, self.order, self.problem.strata
        encoding = encoding_for(problem)
        covariates = problem.covariates.take(order)
        patients, members = encoding.patients(covariates), memberships(problem, covariates)
        upper = None if problem.upper is None else problem.upper[order] - problem.prior.mean
        observed, censored = problem.y[order] - problem.prior.mean, problem.censored[order]
        position = self.position if self.keep_partitions else np.empty(0, np.intp)
        kernel = kernel_for(self.vector_path)
        batch = max(1, (BATCH_UPDATES if threads == 1 else _TURN_UPDATES) // len(order))
        swept = [0] * len(states)

        def run_chain(index: int, stop: StopFlag) -> Generator[None, None, tuple[Trace, State]]:
            regression = regression_for(strata, members) if strata and members else None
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
            chain.start(*states[index])
            for sweeps in _portions(warmup, batch, stop):
                chain.advance(sweeps, stop)
                swept[index] += sweeps
                yield
            parts = []
            for size in _portions(draws, max(1, batch // thin), stop):
                labels, n_clusters, *rest = chain.record(size, thin, position, stop)
                narrow = labels.astype(np.min_scalar_type(max(n_clusters.tolist()) - 1))
                parts.append(Trace(narrow, n_clusters, *rest))
                swept[index] += size * thin
                yield
            if stop[0]:
                raise InterruptedError
            return Trace.join(parts), State(*chain.state())

        tick = None if progress is None else lambda: progress(sum(swept))
        steps = len(states) * (warmup + draws * thin) * problem.covariates.size
        results = map_by_turns(run_chain, range(len(states)), threads, steps, tick)
        return [trace for trace, _ in results], [state for _, state in results]


def _portions(total: int, size: int, stop: StopFlag) -> Iterator[int]:
    while total > 0 and not stop[0]:
        yield min(size, total)
        total -= size
