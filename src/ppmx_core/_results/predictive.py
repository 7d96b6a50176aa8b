"""Predict the outcomes of new patients, once for each distinct covariate pattern."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from ppmx_core._arrays import Flags, Floats, Integers
from ppmx_core._chain.run import Trace
from ppmx_core._checks import InputError
from ppmx_core._effects.effects import memberships
from ppmx_core._kernels.paths import kernel_for
from ppmx_core._numerics.tables import distinct_rows
from ppmx_core._problem.encoding import Encoding, encoding_for
from ppmx_core._problem.inputs import check_flags, check_outcomes
from ppmx_core._problem.prior import Prior
from ppmx_core._problem.problem import CovariateTables, Problem
from ppmx_core._results.mixture import Mixture, NewCluster, Quantity
from ppmx_core._threads import StopFlag, map_on_threads

# Rough costs in the steps of `map_on_threads`: of a density, and of comparing a draw's clusters.
_DENSITY_STEPS = 10
_SUPERIORITY_STEPS = 2000


@dataclass(frozen=True, eq=False)
class Mixtures:
    """Mixtures give compiled code the predictive distribution of every draw, batch by batch."""

    problem: Problem
    traces: list[Trace]
    vector_path: str
    threads: int

    @property
    def shape(self) -> tuple[int, int]:
        """Return the numbers of chains and of draws."""
        return len(self.traces), len(self.traces[0].n_clusters)

    def visit(
        self, encoding: Encoding, steps: int, action: Callable[[Mixture, int, slice], None]
    ) -> None:
        """Call action(batch, chain, draws), which takes about `steps` for each draw.

        One thread takes a chain's batches, in order.
        """
        kernel = kernel_for(self.vector_path)
        prior = _new_cluster(self.problem.prior)
        fitted = encoding.patients(self.problem.covariates)

        def visit_chain(chain: int, stop: StopFlag) -> None:
            for draws, batch in self.traces[chain].batches():
                action(Mixture(kernel, encoding.model, fitted, prior, batch, stop), chain, draws)

        total = math.prod(self.shape) * (steps + self.problem.covariates.size)
        map_on_threads(visit_chain, range(len(self.traces)), self.threads, total)

    def log_likelihood(self) -> Floats:
        """Return each fitted patient's log likelihood in each draw, as (chains, draws, n)."""
        y = self.problem.y - self.problem.prior.mean
        censored = self.problem.censored.view(np.uint8)
        bounds = np.full(len(y), np.inf) if self.problem.upper is None else self.problem.upper
        upper = bounds - self.problem.prior.mean
        members = memberships(self.problem, self.problem.covariates)
        out = np.empty((*self.shape, len(y)))
        self.visit(
            encoding_for(self.problem),
            _DENSITY_STEPS * self.problem.covariates.size,
            lambda batch, chain, draws: batch.log_likelihood(
                y, censored, upper, members, out[chain, draws]
            ),
        )
        return out


class Predictive:
    """This is the outcome's distribution for some new patients, as `Draws.predict` returns it.

    Without `groups`, a method gives each patient's posterior mean, as (patients, points). With
    `groups`, a bool array (groups, patients) whose rows may overlap, it gives each group's mean
    in every draw, as (chains, draws, groups, points).

    Points are a number, which drops that axis, or an array (points,), or an array
    (patients, points) that gives each patient their own.

    Examples
    --------
    >>> import ppmx_core
    >>> draws = ppmx_core.sample([-1.1, -0.9, 1.0, 1.2] * 9, categorical=[0, 0, 1, 1] * 9)
    >>> draws.predict(categorical=[0, 1]).survival(0.0).round(1)
    array([0., 1.])
    """

    def __init__(self, mixtures: Mixtures, patients: CovariateTables) -> None:
        self._mixtures = mixtures
        self._patients = patients

    def survival(self, y: ArrayLike, groups: ArrayLike | None = None) -> Floats:
        """Give the probability that the outcome exceeds `y`."""
        return np.minimum(self._evaluate(Quantity.SURVIVAL, y, groups), 1)

    def cumulative_hazard(self, y: ArrayLike, groups: ArrayLike | None = None) -> Floats:
        """Give minus the log survival, which is taken for each patient in each draw."""
        return self._evaluate(Quantity.CUMULATIVE_HAZARD, y, groups)

    def mean(self, groups: ArrayLike | None = None) -> Floats:
        """Give the mean outcome. A new cluster counts as the prior's `mean`."""
        return self._evaluate(Quantity.MEAN, 0, groups) + self._mixtures.problem.prior.mean

    def restricted_mean(
        self, limit: ArrayLike, groups: ArrayLike | None = None, *, scale: float = 1.0
    ) -> Floats:
        """Give the mean of exp(scale * min(y, limit)): for log times, a restricted mean time.

        With no limit the mean would be infinite, since a new cluster's outcome is a Student t.
        """
        rate = check_outcomes("scale", scale)
        limits = check_outcomes("limit", limit)
        if rate.ndim or not rate > 0:
            raise InputError(f"scale is {scale!r}. Give a positive number.")
        if limits.ndim > 1:
            raise InputError(f"limit has shape {limits.shape}. Give a number or a list of them.")
        share = self._evaluate(Quantity.CAPPED_EXPONENTIAL, limits, groups, float(rate))
        return share * np.exp(rate * limits)

    def superiority(self, other: Predictive) -> Floats:
        """Give the probability that each patient's outcome exceeds that of their match in `other`.

        The two are independent given a draw. Both must come from the same `Draws`.
        """
        mixtures = self._mixtures
        if not isinstance(other, Predictive) or other._mixtures.traces is not mixtures.traces:
            raise InputError("other must come from `predict` on the same Draws.")
        if len(other._patients) != len(self._patients):
            raise InputError(
                f"other has {len(other._patients)} patients. Give one for each of these "
                f"{len(self._patients)}."
            )
        first, pattern = _distinct(*self._patients.tables, *other._patients.tables)
        both = self._patients.take(first).followed_by(other._patients.take(first))
        encoding = encoding_for(mixtures.problem, both)
        patients = encoding.patients(both)
        members = memberships(mixtures.problem, both)
        out = np.zeros((mixtures.shape[0], len(first)))
        # Without effects, one comparison of a draw's clusters serves all pairs of patients.
        comparisons = 1 if members is None else 1 + len(first) // 4
        mixtures.visit(
            encoding,
            both.size + _SUPERIORITY_STEPS * comparisons,
            lambda batch, chain, _: batch.add_superiority(patients, members, out[chain]),
        )
        chance: Floats = out.sum(axis=0)[pattern] / math.prod(mixtures.shape)
        return np.minimum(chance, 1)

    def _evaluate(
        self, quantity: Quantity, y: ArrayLike, groups: ArrayLike | None, rate: float = 1.0
    ) -> Floats:
        """Return a quantity at the points `y`, by patient or by group, as the class describes."""
        mixtures = self._mixtures
        n = len(self._patients)
        given = check_outcomes("y", y)
        by_patient = given.ndim == 2
        if given.ndim > 2 or (by_patient and len(given) != n):
            raise InputError(
                f"y has shape {given.shape}. Give a number, a list, or a row for each of the "
                f"{n} patients."
            )
        points = np.atleast_2d(given) - mixtures.problem.prior.mean
        if by_patient:
            first, pattern = _distinct(*self._patients.tables, points)
        else:
            first, pattern = _distinct(*self._patients.tables)
        if self._patients.exposure is not None:  # Neighbors with the same strata share work.
            _, strata_pattern = _distinct(self._patients.exposure[first, 1:])
            order = np.argsort(strata_pattern, kind="stable")
            first = first[order]
            pattern = np.argsort(order)[pattern]
        if by_patient:
            points = points[first]
        distinct = self._patients.take(first)
        encoding = encoding_for(mixtures.problem, distinct)
        patients = encoding.patients(distinct)
        members = memberships(mixtures.problem, distinct)

        chains, draws = mixtures.shape
        link_start: Integers
        link_group: Integers
        if groups is None:  # Each pattern is a group of its own, and the draws are averaged.
            link_start = link_group = np.arange(len(first) + 1, dtype=np.intp)
            link_weight = np.full(len(first), 1 / draws)
            out = np.zeros((chains, 1, len(first), points.shape[1]))
        else:
            grouped = _check_groups(groups, n)
            link_start, link_group, link_weight = _links(grouped, pattern, len(first))
            out = np.zeros((chains, draws, len(grouped), points.shape[1]))

        def evaluate(batch: Mixture, chain: int, part: slice) -> None:
            target = out[chain] if groups is None else out[chain, part]
            batch.evaluate(
                quantity,
                points,
                rate,
                patients,
                members,
                link_start,
                link_group,
                link_weight,
                target,
            )

        if out.size:
            mixtures.visit(encoding, distinct.size * points.shape[1], evaluate)
        result = out.mean(axis=(0, 1))[pattern] if groups is None else out
        return result if given.ndim else result[..., 0]


def _distinct(*tables: Floats | Integers | Flags) -> tuple[Integers, Integers]:
    """Return where each distinct row first occurs, and each row's place among those.

    A row runs across all the tables.
    """
    rows = np.ascontiguousarray(np.concatenate(tables, axis=1, dtype=float))
    return distinct_rows(rows.view(np.uint64))  # As bits, NaN equals NaN.


def _check_groups(groups: ArrayLike, n: int) -> Flags:
    """Return flags as (groups, n), in which no group is empty."""
    members = check_flags("groups", groups)
    if members.ndim != 2 or members.shape[1] != n:
        raise InputError(f"groups has shape {members.shape}. Give flags as (groups, {n}).")
    if not members.any(axis=1).all():
        raise InputError(f"groups[{members.any(axis=1).argmin()}] is empty. Leave it out.")
    return members


def _links(members: Flags, pattern: Integers, n_patterns: int) -> tuple[Integers, Integers, Floats]:
    """Return each pattern's share of each group, as compressed sparse rows.

    The arrays are where each pattern's links start, and each link's group and share.
    """
    group, patient = np.divmod(np.flatnonzero(members), max(members.shape[1], 1))
    key, count = np.unique(pattern[patient] * len(members) + group, return_counts=True)
    linked_pattern, linked_group = np.divmod(key, max(len(members), 1))
    start = np.searchsorted(linked_pattern, np.arange(n_patterns + 1))
    return start, linked_group, count / members.sum(axis=1)[linked_group]


@lru_cache(maxsize=32)
def _new_cluster(prior: Prior) -> NewCluster:
    """Return the prior predictive, with the trapezoid rule on the log of its gamma precision.

    The integrands are analytic in a strip, so the rule's error falls exponentially in 1 / step.
    """
    shape = prior.shape
    unit = prior.scale * (1 + 1 / prior.kappa)
    step = min(0.4, 0.6 / math.sqrt(shape))
    offset = step * np.arange(-400, 60)  # From the mode of the log precision.
    log_density = shape * (offset - np.expm1(offset))
    kept = log_density > -28
    chance = np.exp(log_density[kept])
    if kept[0]:  # A tiny shape: the rest is a geometric series, at variances that are immense.
        chance[0] /= -math.expm1(-shape * step)
    variance = unit / shape * np.exp(-offset[kept])
    return NewCluster(2 * shape, math.sqrt(unit / shape), variance, chance / chance.sum())
