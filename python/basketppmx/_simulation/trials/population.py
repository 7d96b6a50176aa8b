"""The patients who come to a trial, and when."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from basketppmx._arrays import Flags, Floats, Integers
from basketppmx._data.dataset import Dataset
from basketppmx._design.design import Design, baskets_of, cohort_after, ranked_mutations
from basketppmx._design.scenario import Scenario

_LARGEST_DRAW = 1_000_000  # In patients times mutations.
_ALL_BUT_SURE = 1 - 1e-4


class SimulatedPatients(NamedTuple):
    """Patients in order of arrival. All that is random about them is drawn before any arm is."""

    entry: Floats
    tumor: Integers
    carried: Flags  # By mutation, whether or not it was tested.
    tested: Flags
    acting: Flags  # Those through which the therapy acts: all, or by priority the first found.
    hazard: Floats  # The cumulative hazard at which the event comes: a standard exponential.
    dropout: Floats  # The time to being lost.
    coin: Floats  # Uniform. The patient is treated if it is below the probability.
    covariates: Floats  # By the scenario's covariates, whether or not they were recorded.
    recorded: Flags

    def take(self, rows: slice | Flags | Integers) -> SimulatedPatients:
        return SimulatedPatients._make(column[rows] for column in self)

    def followed_by(self, others: SimulatedPatients) -> SimulatedPatients:
        return SimulatedPatients._make(map(np.concatenate, zip(self, others, strict=True)))

    @property
    def found(self) -> Flags:
        """The mutations in whose pairs the trial counts them."""
        return self.acting & self.tested

    @property
    def measured(self) -> Floats:
        """The covariates that the trial knows of, with NaN for the others."""
        return np.where(self.recorded, self.covariates, np.nan)


class Population:
    """A patient enrolls with one pair of the design, and may carry other mutations besides."""

    def __init__(self, design: Design, scenario: Scenario) -> None:
        def by_mutation(key: str, chances: float | Mapping[str, float]) -> Floats:
            if isinstance(chances, Mapping):
                return self.baskets.by_mutation(key, chances)
            return np.full(len(design.mutations), chances)

        self.design, self.baskets = design, baskets_of(design)
        self._places = {pair: place for place, pair in enumerate(self.baskets.pairs)}
        self.covariates = scenario.covariates
        own = scenario.dropout_rate
        self.dropout_rate = design.dropout_rate if own is None else own
        # By mutation and tumor. Whoever has an excluded pair is never enrolled.
        self.overlap = by_mutation("overlap", scenario.overlap)[:, None] * self.baskets.allowed
        self.untested = by_mutation("untested", scenario.untested)
        self.has_other_mutations = bool(self.overlap.any() or self.untested.any())
        self.detected = self.overlap * (1 - self.untested[:, None])
        self.ranking = np.array(list(map(design.mutations.index, ranked_mutations(design))))
        self.capped = bool(np.isfinite(self.baskets.caps).any())

    def arrivals(self, size: int, rng: np.random.Generator) -> SimulatedPatients:
        """The first to come, if no pair closed. With fixed sizes it is everyone."""
        weights = self.baskets.weights.ravel()
        if self.design.sizes is None:
            return self._at_random(size, 0, rng)
        pairs = rng.permutation(np.repeat(np.arange(len(weights)), weights.astype(int)))
        return self._arriving(pairs, 0, rng)

    def admitted(
        self, queue: SimulatedPatients, enrolled: int, closed: Flags, rng: np.random.Generator
    ) -> SimulatedPatients:
        """Turn away those to come who have no open pair, or a full one.

        With prevalence, others come instead.
        """
        design, closed = self.design, closed.reshape(self.baskets.weights.shape)

        def welcome(patients: SimulatedPatients) -> Flags:
            return np.asarray((patients.found & ~closed.T[patients.tumor]).any(axis=1))

        def wanting() -> bool:
            """Nobody can enroll with a tumor type whose every patient would be in a full pair."""
            barred = ((self.detected > _ALL_BUT_SURE) & full).any(axis=0) & (not design.priority)
            usable = self.first_found().any(axis=1) if design.priority else self.baskets.weights > 0
            return (
                len(queue.entry) < self.baskets.size and (usable & ~closed & ~full & ~barred).any()
            )

        if not self.baskets.weights[~closed].any():
            return queue.take(slice(enrolled))
        day, size = queue.entry[-1], self.baskets.size
        queue = queue.take(welcome(queue) | (np.arange(len(queue.entry)) < enrolled))
        queue, full = self._under_caps(queue)
        while design.sizes is None and wanting():
            more = self._at_random(size, day, rng)
            roomy = ~(more.found & full.T[more.tumor]).any(axis=1)
            queue, full = self._under_caps(queue.followed_by(more.take(welcome(more) & roomy)))
            day, size = more.entry[-1], min(2 * size, _LARGEST_DRAW // len(design.mutations))
        if design.accrual_rate is None:
            return queue._replace(entry=self.planned_entry(np.arange(len(queue.entry))))
        return queue

    def first_found(self) -> Floats:
        """By priority: the weight of those treated for a mutation, who enroll with each.

        It is (treated for, enrolled with, tumors).
        """
        count = len(self.ranking)
        found = np.where(np.eye(count)[..., None], 1, self.detected[:, None])[self.ranking]
        missed = np.cumprod(np.concatenate([np.ones_like(found[:1]), 1 - found[:-1]]), axis=0)
        return np.asarray((found * missed)[self.ranking.argsort()] * self.baskets.weights)

    def _under_caps(self, queue: SimulatedPatients) -> tuple[SimulatedPatients, Flags]:
        """Without those who would overfill a pair, and which pairs are then full."""
        caps = self.baskets.caps
        if not self.capped:
            return queue, np.zeros(caps.shape, bool)
        members = self.members(queue)
        kept = np.ones(len(queue.entry), bool)
        while (over := (members & kept).cumsum(axis=1) > caps.reshape(-1, 1)).any():
            first = over.any(axis=0).argmax()
            kept[first:] &= ~members[over[:, first], first:].any(axis=0)
        return queue.take(kept), (members & kept).sum(axis=1).reshape(caps.shape) >= caps

    def planned_entry(self, place: Integers | Floats) -> Floats:
        """When the patient in each place of the queue enters, on average."""
        design = self.design
        if design.accrual_rate is not None:
            return np.asarray((place + 1) / design.accrual_rate)
        return np.asarray(cohort_after(design, place) * (design.follow_up or 0.0))

    def draw(self, pairs: Integers, entry: Floats, rng: np.random.Generator) -> SimulatedPatients:
        """Patients who enroll with these pairs, given as places in the design's flattened table."""
        n, rate = len(pairs), self.dropout_rate
        mutation, tumor = np.divmod(pairs, len(self.design.tumors))
        carried = mutation[:, None] == np.arange(len(self.untested))
        hazard, loss, coin = rng.standard_exponential(n), rng.standard_exponential(n), rng.random(n)
        tested = np.ones_like(carried)
        if self.has_other_mutations:
            tested = carried | (rng.random(carried.shape) >= self.untested)
            carried |= rng.random(carried.shape) < self.overlap.T[tumor]
        dropout = loss / rate if rate else np.full(n, np.inf)
        values, recorded = np.empty((n, p := len(self.covariates))), np.empty((n, p), bool)
        for k, one in enumerate(self.covariates.values()):
            values[:, k] = rng.random(n) < one.prevalence if one.prevalence else rng.normal(size=n)
            recorded[:, k] = rng.random(n) >= one.missing
        acting = carried
        if self.design.priority:
            first = self.ranking[(carried & tested)[:, self.ranking].argmax(axis=1)]
            acting = first[:, None] == np.arange(len(self.ranking))
        return SimulatedPatients(
            entry, tumor, carried, tested, acting, hazard, dropout, coin, values, recorded
        )

    def members(self, patients: SimulatedPatients) -> Flags:
        """Who is in each of the design's pairs, as (pairs, patients)."""
        sites = np.arange(len(self.design.tumors))[:, None] == patients.tumor
        return np.asarray(patients.found.T[:, None] & sites).reshape(len(self._places), -1)

    def places(self, data: Dataset) -> list[int]:
        """Of its pairs, among the design's."""
        return [self._places[pair] for pair in data.pairs]

    def _at_random(self, n: int, day: float, rng: np.random.Generator) -> SimulatedPatients:
        weights = self.baskets.weights.ravel()
        return self._arriving(rng.choice(len(weights), n, p=weights / weights.sum()), day, rng)

    def _arriving(self, pairs: Integers, day: float, rng: np.random.Generator) -> SimulatedPatients:
        gaps, rate = rng.standard_exponential(len(pairs)), self.design.accrual_rate
        if rate is None:
            return self.draw(pairs, self.planned_entry(np.arange(len(pairs))), rng)
        return self.draw(pairs, day + np.cumsum(gaps) / rate, rng)
