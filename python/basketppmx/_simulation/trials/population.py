"""Draw the patients who come to a trial, and the days on which they come."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from basketppmx._arrays import Flags, Floats, Integers
from basketppmx._data.dataset import Dataset
from basketppmx._design.design import Design, baskets_of, ranked_mutations
from basketppmx._design.rules import cohort_after
from basketppmx._design.scenario import Scenario

_LARGEST_DRAW = 1_000_000  # In patients times mutations.
_ALL_BUT_SURE = 1 - 1e-4


class SimulatedPatients(NamedTuple):
    """These arrays describe patients, in order of arrival.

    All that is random about a patient is drawn before any arm is.
    """

    entry: Floats
    tumor: Integers
    carried: Flags  # By patient and mutation, whether or not the mutation was tested for.
    tested: Flags
    acting: Flags  # The mutations that the therapy acts on: all, or by priority the first found.
    hazard: Floats  # The cumulative hazard at which the event comes: a standard exponential.
    dropout: Floats  # The time until the patient is lost to follow-up.
    coin: Floats  # Uniform. The patient is treated if this is below their probability.
    covariates: Floats  # By patient and covariate, whether or not the value was recorded.
    recorded: Flags

    def take(self, rows: slice | Flags | Integers) -> SimulatedPatients:
        """Return the patients in these rows."""
        return SimulatedPatients._make(column[rows] for column in self)

    def followed_by(self, others: SimulatedPatients) -> SimulatedPatients:
        """Return these patients and then the others."""
        return SimulatedPatients._make(map(np.concatenate, zip(self, others, strict=True)))

    @property
    def found(self) -> Flags:
        """Return the mutations in whose pairs the trial counts each patient."""
        return self.acting & self.tested

    @property
    def measured(self) -> Floats:
        """Return the covariates as the trial knows them, with NaN where one was not recorded."""
        return np.where(self.recorded, self.covariates, np.nan)


class Population:
    """A population supplies the patients of one design under one scenario.

    A patient enrolls with one pair of the design, and may carry other mutations besides.
    """

    def __init__(self, design: Design, scenario: Scenario) -> None:
        def by_mutation(key: str, chances: float | Mapping[str, float]) -> Floats:
            if isinstance(chances, Mapping):
                return self.baskets.by_mutation(key, chances)
            return np.full(len(design.mutations), chances)

        self.design = design
        self.baskets = baskets_of(design)
        self._places = {pair: place for place, pair in enumerate(self.baskets.pairs)}
        self.covariates = scenario.covariates
        self.dropout_rate = (
            design.dropout_rate if scenario.dropout_rate is None else scenario.dropout_rate
        )
        # `overlap` is the chance of also carrying a mutation, and `detected` that of being found
        # to, by mutation and tumor type. Whoever has an excluded pair is never enrolled.
        self.overlap = by_mutation("overlap", scenario.overlap)[:, None] * self.baskets.allowed
        self.untested = by_mutation("untested", scenario.untested)
        self.has_other_mutations = bool(self.overlap.any() or self.untested.any())
        self.detected = self.overlap * (1 - self.untested[:, None])
        self.ranking = np.array(list(map(design.mutations.index, ranked_mutations(design))))
        self.capped = bool(np.isfinite(self.baskets.caps).any())

    def arrivals(self, size: int, rng: np.random.Generator) -> SimulatedPatients:
        """Draw the first `size` patients who would come if no pair closed.

        If the design has fixed sizes, all its patients are drawn, whatever `size` is.
        """
        weights = self.baskets.weights.ravel()
        if self.design.sizes is None:
            return self._at_random(size, 0, rng)
        pairs = rng.permutation(np.repeat(np.arange(len(weights)), weights.astype(int)))
        return self._arriving(pairs, 0, rng)

    def admitted(
        self, queue: SimulatedPatients, enrolled: int, closed: Flags, rng: np.random.Generator
    ) -> SimulatedPatients:
        """Return the queue without the future patients who have no open pair, or have a full one.

        The first `enrolled` patients stay. If the design has a prevalence, others are drawn in
        place of those who were turned away.
        """
        design, baskets = self.design, self.baskets
        closed = closed.reshape(baskets.weights.shape)

        def has_open_pair(patients: SimulatedPatients) -> Flags:
            return np.asarray((patients.found & ~closed.T[patients.tumor]).any(axis=1))

        if not baskets.weights[~closed].any():
            return queue.take(slice(enrolled))
        day = queue.entry[-1]
        draw_size = baskets.size
        queue = queue.take(has_open_pair(queue) | (np.arange(len(queue.entry)) < enrolled))
        queue, full = self._under_caps(queue)
        while (
            design.sizes is None
            and len(queue.entry) < baskets.size
            and self._can_enroll(closed, full)
        ):
            more = self._at_random(draw_size, day, rng)
            has_room = ~(more.found & full.T[more.tumor]).any(axis=1)
            accepted = more.take(has_open_pair(more) & has_room)
            queue, full = self._under_caps(queue.followed_by(accepted))
            day = more.entry[-1]
            draw_size = min(2 * draw_size, _LARGEST_DRAW // len(design.mutations))
        if design.accrual_rate is None:
            return queue._replace(entry=self.planned_entry(np.arange(len(queue.entry))))
        return queue

    def first_found(self) -> Floats:
        """Return the weight of the patients who enroll with one mutation and are treated for each.

        Under a priority, a patient is treated for the first mutation that is found. The axes are
        (treated for, enrolled with, tumor type).
        """
        count = len(self.ranking)
        found = np.where(np.eye(count)[..., None], 1, self.detected[:, None])[self.ranking]
        missed = np.cumprod(np.concatenate([np.ones_like(found[:1]), 1 - found[:-1]]), axis=0)
        return np.asarray((found * missed)[self.ranking.argsort()] * self.baskets.weights)

    def _can_enroll(self, closed: Flags, full: Flags) -> bool:
        """Return whether any pair can still take a new patient."""
        if self.design.priority:
            usable = self.first_found().any(axis=1)
        else:
            # Nobody can enroll with a tumor type whose every patient would be in a full pair.
            barred = ((self.detected > _ALL_BUT_SURE) & full).any(axis=0)
            usable = (self.baskets.weights > 0) & ~barred
        return bool((usable & ~closed & ~full).any())

    def _under_caps(self, queue: SimulatedPatients) -> tuple[SimulatedPatients, Flags]:
        """Return the queue without anyone who would overfill a pair, and which pairs are full."""
        caps = self.baskets.caps
        if not self.capped:
            return queue, np.zeros(caps.shape, bool)
        members = self.members(queue)
        kept = np.ones(len(queue.entry), bool)
        while True:
            over = (members & kept).cumsum(axis=1) > caps.reshape(-1, 1)
            if not over.any():
                break
            first = over.any(axis=0).argmax()
            kept[first:] &= ~members[over[:, first], first:].any(axis=0)
        return queue.take(kept), (members & kept).sum(axis=1).reshape(caps.shape) >= caps

    def planned_entry(self, place: Integers | Floats) -> Floats:
        """Return the day on which the patient in each place of the queue enters, on average."""
        design = self.design
        if design.accrual_rate is not None:
            return np.asarray((place + 1) / design.accrual_rate)
        return np.asarray(cohort_after(design, place) * (design.follow_up or 0.0))

    def draw(self, pairs: Integers, entry: Floats, rng: np.random.Generator) -> SimulatedPatients:
        """Draw patients who enroll with these pairs, given as places in the design's list."""
        n = len(pairs)
        mutation, tumor = np.divmod(pairs, len(self.design.tumors))
        hazard = rng.standard_exponential(n)
        loss = rng.standard_exponential(n)
        coin = rng.random(n)
        dropout = loss / self.dropout_rate if self.dropout_rate else np.full(n, np.inf)

        carried = mutation[:, None] == np.arange(len(self.untested))
        tested = np.ones_like(carried)
        if self.has_other_mutations:
            tested = carried | (rng.random(carried.shape) >= self.untested)
            carried |= rng.random(carried.shape) < self.overlap.T[tumor]
        acting = carried
        if self.design.priority:
            first = self.ranking[(carried & tested)[:, self.ranking].argmax(axis=1)]
            acting = first[:, None] == np.arange(len(self.ranking))

        covariates = np.empty((n, len(self.covariates)))
        recorded = np.empty(covariates.shape, bool)
        for column, covariate in enumerate(self.covariates.values()):
            if covariate.prevalence:
                covariates[:, column] = rng.random(n) < covariate.prevalence
            else:
                covariates[:, column] = rng.normal(size=n)
            recorded[:, column] = rng.random(n) >= covariate.missing
        return SimulatedPatients(
            entry=entry,
            tumor=tumor,
            carried=carried,
            tested=tested,
            acting=acting,
            hazard=hazard,
            dropout=dropout,
            coin=coin,
            covariates=covariates,
            recorded=recorded,
        )

    def members(self, patients: SimulatedPatients) -> Flags:
        """Return who is in each of the design's pairs, as (pairs, patients)."""
        has_tumor = np.arange(len(self.design.tumors))[:, None] == patients.tumor
        return np.asarray(patients.found.T[:, None] & has_tumor).reshape(len(self._places), -1)

    def places(self, data: Dataset) -> list[int]:
        """Return the place among the design's pairs of each pair that these data have."""
        return [self._places[pair] for pair in data.pairs]

    def _at_random(self, n: int, day: float, rng: np.random.Generator) -> SimulatedPatients:
        """Draw `n` patients who come after this day, with pairs by the design's prevalence."""
        weights = self.baskets.weights.ravel()
        return self._arriving(rng.choice(len(weights), n, p=weights / weights.sum()), day, rng)

    def _arriving(self, pairs: Integers, day: float, rng: np.random.Generator) -> SimulatedPatients:
        """Draw patients with these pairs, who come after this day if there is a rate of accrual."""
        gaps = rng.standard_exponential(len(pairs))
        rate = self.design.accrual_rate
        if rate is None:
            return self.draw(pairs, self.planned_entry(np.arange(len(pairs))), rng)
        return self.draw(pairs, day + np.cumsum(gaps) / rate, rng)
