"""Turn checked arrays into the rows, terms and tables that the kernels read.

Leaving out factors that every partition shares, a cluster of n patients has these log weights:

- cohesion: log M + log (n - 1)!
- a categorical covariate with L levels: the sum over levels of log Gamma(count + dirichlet),
  less log Gamma(n + L dirichlet)
- a normal column: log Gamma(shape + n/2) - log(kappa + n) / 2 - (shape + n/2) log(posterior scale)
- a count with sum s: log Gamma(shape + s) - (shape + s) log(rate + n)

Each is relative to its value for no patients, and n counts those in whom the covariate is recorded.
Whatever depends on one integer alone is tabulated here, so the kernels only look it up. Covariates
recorded in everyone share the cluster's size, so theirs are folded into one table.
"""

from __future__ import annotations

import math
import operator
from functools import lru_cache

import numpy as np

from ppmx_core._arrays import Floats, Integers
from ppmx_core._problem.model import Model, Patients
from ppmx_core._problem.prior import Prior
from ppmx_core._problem.problem import CovariateTables, Problem

# Six posterior scales of values within `LARGEST` can be multiplied without overflow.
_COLUMNS_IN_A_TERM = 6

# Below this many patients, building the tables can outlast a short run, so they are kept.
_MOST_REUSED = 4096


def encoding_for(problem: Problem, others: CovariateTables | None = None) -> Encoding:
    """Return the encoding of a problem's model.

    It serves patients who lack only covariates that some of the problem's patients, or some of
    `others`, also lack.
    """
    complete = problem.covariates.complete
    if others is not None:
        complete = tuple(map(operator.and_, complete, others.complete))
    n = len(problem.y)
    n_continuous = problem.covariates.continuous.shape[1]
    if n < _MOST_REUSED:
        capacity = 1 << n.bit_length()  # Problems of similar sizes then share an encoding.
        return _reused_encoding(problem.prior, problem.levels, n_continuous, complete, capacity)
    return Encoding(problem.prior, problem.levels, n_continuous, complete, capacity=n)


class Encoding:
    """An encoding holds the model's tables for up to `capacity` patients.

    It depends on no data, and never changes.
    """

    def __init__(
        self,
        prior: Prior,
        levels: tuple[int, ...],
        n_continuous: int,
        complete: tuple[bool, ...],
        capacity: int,
    ) -> None:
        self._prior = prior
        self._levels = levels
        self._complete = np.array(complete, bool)
        # Row 0 is the size. Then come all levels, then the covariates that someone lacks.
        self._level_start = np.cumsum((1, *levels), dtype=np.int32)
        self._recorded_row = np.where(
            self._complete, 0, sum(levels) + np.cumsum(~self._complete)
        ).astype(np.int32)
        self.model = self._build_model(n_continuous, capacity)

    def patients(self, covariates: CovariateTables) -> Patients:
        """Encode patients' covariates as the kernels read them."""
        return Patients(
            covariates.categorical,
            covariates.continuous - self._prior.continuous_mean,
            covariates.counts,
            self._level_start,
            self._recorded_row,
        )

    def _build_model(self, n_continuous: int, capacity: int) -> Model:
        """Tabulate the rows and list the terms. model.pxd says what those are."""
        prior = self._prior
        first_continuous = len(self._levels)
        first_count = first_continuous + n_continuous
        n_counts = len(self._complete) - first_count
        table_of, step = self._step_tables(n_continuous, n_counts, capacity)
        step = np.pad(step, [(0, 0), (1, 0)])
        total = np.cumsum(step, axis=1)
        total[0] += _normal_constants(prior.shape, prior.kappa, step.shape[1] - 1)
        # A group is scored against its own cluster with the rest, and that score is discarded.
        total = np.pad(total, [(0, 0), (0, step.shape[1])])

        # Complete continuous columns share terms. Each of the others has a term of its own.
        is_complete = self._complete[first_continuous:first_count]
        complete = np.flatnonzero(is_complete).tolist()
        groups = [
            complete[start : start + _COLUMNS_IN_A_TERM]
            for start in range(0, len(complete), _COLUMNS_IN_A_TERM)
        ]
        groups += [[column] for column in np.flatnonzero(~is_complete).tolist()]
        term_row = [self._recorded_row[first_continuous + group[0]] for group in groups]
        shape = [prior.continuous_shape] * len(groups)
        scale = [prior.continuous_scale] * len(groups)
        kappa = [prior.continuous_kappa] * len(groups)

        # The outcome is the last normal term, and everyone has one.
        groups.append([n_continuous])
        term_row.append(0)
        shape.append(prior.shape)
        scale.append(prior.scale)
        kappa.append(prior.kappa)

        # Each count is a term.
        term_row.extend(self._recorded_row[first_count:])
        shape.extend([prior.count_shape] * n_counts)
        scale.extend(np.broadcast_to(prior.count_rate, n_counts))
        return Model(
            table_of=table_of,
            step=step,
            total=total,
            level_start=self._level_start,
            dirichlet=prior.dirichlet,
            term_row=np.array(term_row, np.int32),
            shape=np.array(shape),
            scale=np.array(scale),
            kappa=np.array(kappa),
            column_start=np.cumsum([0, *map(len, groups)]).astype(np.int32),
            columns=np.concatenate(groups).astype(np.int32),
        )

    def _step_tables(
        self, n_continuous: int, n_counts: int, capacity: int
    ) -> tuple[Integers, Floats]:
        """Return the index of each row's table, and the tables.

        A table has what one more patient adds to the log weight, at each count from 0 to
        `capacity`.
        """
        prior, levels = self._prior, self._levels
        count = np.arange(capacity + 1.0)
        by_kind: dict[int | str, Floats] = {
            size: -np.log(count + size * prior.dirichlet) for size in levels
        }
        if n_continuous:
            by_kind["normal"] = np.diff(
                _normal_constants(prior.continuous_shape, prior.continuous_kappa, len(count))
            )
        by_kind["count"] = np.zeros(len(count))

        tables = [np.log(np.where(count > 0, count, prior.mass)), np.log(count + prior.dirichlet)]
        table_of = [0] + [1] * sum(levels)
        kinds: list[int | str] = [*levels, *["normal"] * n_continuous, *["count"] * n_counts]
        for kind, complete in zip(kinds, self._complete, strict=True):
            if complete:
                tables[0] += by_kind[kind]
            else:
                table_of.append(2 + list(by_kind).index(kind))
        return np.array(table_of, np.int32), np.array([*tables, *by_kind.values()])


_reused_encoding = lru_cache(maxsize=32)(Encoding)


def scan_order(problem: Problem) -> Integers:
    """Return the order in which a sweep visits the patients.

    They go by pattern, which blocks need, and then by outcome, which steadies branches.
    """
    covariates = problem.covariates
    lacking = [column for column, complete in enumerate(covariates.complete) if not complete]
    recorded = covariates.recorded()[:, lacking].T if lacking else ()
    # numpy sorts 16-bit codes by radix, which is quicker.
    narrow = np.int16 if max(problem.levels, default=0) < 2**15 else np.int32
    codes = covariates.categorical.T.astype(narrow, order="C")
    return np.lexsort([problem.y, *recorded, *codes])


def _normal_constants(shape: float, kappa: float, largest: int) -> Floats:
    """Return the part of a normal column's log weight that depends on n alone, up to `largest`."""
    n = np.arange(largest + 1.0)
    log_gamma = np.fromiter(map(math.lgamma, (shape + n / 2).tolist()), float, len(n))
    return np.asarray((log_gamma - log_gamma[0]) - 0.5 * np.log(kappa + n))
