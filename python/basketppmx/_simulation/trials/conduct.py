"""The course of one trial: its cohorts, interim fits, looks for efficacy and final fit."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

import numpy as np

from basketppmx._analysis.claims.monitoring import Monitoring
from basketppmx._analysis.decision.assignment import in_blocks, randomize
from basketppmx._analysis.posterior.fitted import ExactFit, Fit
from basketppmx._arrays import Flags, Floats
from basketppmx._data.dataset import Dataset
from basketppmx._design.design import (
    comparison_for,
    endpoint_for,
    futile_pairs,
    has_calendar,
    monitoring_of,
    schedule_of,
    stopped_pairs,
)
from basketppmx._simulation.trials.fitting import extend_until_clear, first_draws, short_fit
from basketppmx._simulation.trials.observation import (
    dataset_of,
    day_of_event,
    encode,
    observe,
)
from basketppmx._simulation.trials.outcomes import OutcomeModel
from basketppmx._simulation.trials.population import Population, SimulatedPatients
from basketppmx._stats.endpoints.endpoint import FollowUp


class RandomInputs(NamedTuple):
    """What is random in a trial, whatever its rules."""

    queue: SimulatedPatients
    by_arm: Floats  # Their outcomes.
    shifts: Floats | None
    seed: int  # Those of fits and looks count on from it.


class Moment(NamedTuple):
    enrolled: int
    day: float


class Interim(NamedTuple):
    """What was known and decided before a cohort."""

    day: float
    enrolled: int
    event: Flags
    fit: Fit | ExactFit | None
    closed: Flags  # By pair, for futility, from now on.


Watch = Callable[[Interim], object]


@dataclass(frozen=True, eq=False)
class Course:
    """What happened in a trial."""

    patients: SimulatedPatients
    superiority: Floats  # NaN for those who were randomized equally.
    probability: Floats  # Of the therapy.
    treated: Flags
    seen: FollowUp
    closed: Flags  # By pair, for futility or efficacy.
    stopped: Flags  # By pair, for efficacy.
    monitoring: Monitoring | None
    looks: list[Moment]
    last_look: int  # The number of the look that ended the trial, or 0.
    overrun: int
    duration: float
    data: Dataset | None  # None if they allow no analysis.
    fit: Fit | ExactFit | None


class Conduct:
    """Runs one trial, once. Comparators leave out its adaptation, or its `stopping` too."""

    def __init__(
        self,
        population: Population,
        outcomes: OutcomeModel,
        start: RandomInputs,
        rng: np.random.Generator,
        *,
        adaptive: bool = True,
        stopping: bool = True,
    ) -> None:
        self._population, self._outcomes, self._start, self._rng = population, outcomes, start, rng
        self._design = design = population.design
        self._queue, self._by_arm, self._seeds = start.queue, start.by_arm, count(start.seed)
        self._adaptive, self._futility = adaptive and design.adaptive, stopping and design.futility
        self._schedule = schedule_of(design) if stopping else None
        self._monitoring = monitoring_of(design) if stopping else None
        self._futile, self._stopped = np.zeros((2, len(population.baskets.pairs)), bool)
        self._now, self._looks = Moment(0, 0.0), list[Moment]()
        self._last_look = self._overrun = 0
        # The patients before the next fit.
        self._cohort_end = design.run_in if self._adaptive or self._futility else self._size
        self._last: Fit | None = None  # The latest, from whose partition the next starts.
        self._steering: Fit | None = None  # The one that randomizes this cohort.
        self._superiority = np.empty(0)
        self._randomize()

    def run(self, watch: Watch | None = None, *, fitted: bool = True) -> Course:
        design = self._design
        while not self._last_look:
            fit, end = self._before(self._cohort_end), self._end()
            if (look := self._next_look()) and look[0] < end and not (fit and fit < look[0]):
                self._look(*look)
            elif fit and fit < end:
                self._interim(fit, watch)
            else:
                break
        if self._last_look:  # Responses and measures that are under way are still awaited.
            end = Moment(self._now.enrolled, self._now.day + (design.outcome_delay or 0))
        patients, n = self._queue.take(slice(end.enrolled)), end.enrolled
        seen, data = self._known(end)
        duration = end.day if end.day < math.inf else (patients.entry + seen.taken).max()
        final = self._fit(data, design.warmup, first_draws(design)) if fitted else None
        return Course(
            patients,
            self._superiority[:n],
            self._probability[:n],
            self._treated[:n],
            seen,
            self._futile | self._stopped,
            self._stopped,
            self._monitoring,
            self._looks,
            self._last_look,
            self._overrun,
            float(max(self._now.day, duration)) if has_calendar(design) else math.nan,
            data,
            extend_until_clear(final, design) if isinstance(final, Fit) else final,
        )

    @property
    def _size(self) -> int:
        """The patients who will have come, if nothing more closes."""
        return min(len(self._queue.entry), self._population.baskets.size)

    def _before(self, place: int) -> Moment | None:
        """When the patient comes who follows so many, if one does."""
        return Moment(place, float(self._queue.entry[place])) if place < self._size else None

    def _on(self, day: float) -> Moment:
        return Moment(int(self._queue.entry[: self._size].searchsorted(day, "right")), day)

    def _at_event(self, number: int) -> Moment:
        """Arms that a later fit may change cannot move an event that comes before that fit."""
        patients = self._queue.take(slice(self._size))
        return self._on(day_of_event(self._design, patients, self._by_arm, self._treated, number))

    def _end(self) -> Moment:
        design = self._design
        last = float(self._queue.entry[self._size - 1]) + (design.follow_up or math.inf)
        end = Moment(self._size, max(self._now.day, last))
        return min(end, self._at_event(design.max_events)) if design.max_events else end

    def _next_look(self) -> tuple[Moment, int] | None:
        """With its number."""
        schedule, done = self._schedule, len(self._looks)
        if schedule is None or done == len(schedule.looks):
            return None
        if schedule.by == "time":
            day, design = schedule.looks[done], self._design
            over = self._queue.entry[self._size - 1] + (
                design.follow_up or design.outcome_delay or 0
            )
            moment = self._on(day) if day < over else None
        else:
            find = self._before if schedule.by == "patients" else self._at_event
            moment = find(int(schedule.looks[done]))
        return (moment, done + 1) if moment else None

    def _known(self, moment: Moment) -> tuple[FollowUp, Dataset | None]:
        n, patients = moment.enrolled, self._queue.take(slice(moment.enrolled))
        day = moment.day if has_calendar(self._design) else math.inf
        seen = observe(self._design, patients, self._by_arm, self._treated, day)
        arms = self._probability[:n], self._treated[:n]
        return seen, dataset_of(self._population, patients, *arms, seen)

    def _fit(self, data: Dataset | None, warmup: int, draws: int) -> Fit | ExactFit | None:
        if data is None:
            return None
        return short_fit(self._design, data, self._last, warmup, draws, next(self._seeds))

    def _interim(self, moment: Moment, watch: Watch | None) -> None:
        design, (seen, data) = self._design, self._known(moment)
        draws = max(design.interim_draws, design.draws if design.futility else 0)
        fit, self._now = self._fit(data, design.interim_warmup, draws), moment
        self._last = fit if isinstance(fit, Fit) else self._last
        self._steering = fit if isinstance(fit, Fit) and self._adaptive else None
        if fit and self._futility:
            futile = np.zeros_like(self._futile)
            futile[self._population.places(fit.data)] = futile_pairs(design, fit)
            self._close(self._futile, futile)
        self._cohort_end += design.cohort_size
        self._randomize()
        if watch:
            watch(Interim(moment.day, moment.enrolled, seen.event, fit, self._futile.copy()))

    def _look(self, moment: Moment, number: int) -> None:
        schedule, monitoring, design = self._schedule, self._monitoring, self._design
        assert schedule is not None
        assert monitoring is not None
        (seen, data), self._now = self._known(moment), moment
        measures = monitoring.measure(data, self._start.seed + number)
        spent = schedule.spent(schedule.looks[number - 1])
        self._monitoring = monitoring.after(number, spent, *measures)
        self._looks.append(moment)
        if not (new := self._close(self._stopped, stopped_pairs(design, self._monitoring))).any():
            return
        patients = self._queue.take(slice(moment.enrolled))
        awaited = ~(seen.known & endpoint_for(design).evidence(seen.event))
        awaited &= seen.taken < patients.dropout
        self._overrun += int((awaited & self._population.members(patients)[new].any(axis=0)).sum())
        if (self._futile | self._stopped)[self._population.baskets.weights.ravel() > 0].all():
            self._last_look = number
        self._randomize()

    def _close(self, reason: Flags, pairs: Flags) -> Flags:
        """Those that were open. Their patients to come are turned away."""
        new, enrolled = pairs & ~self._futile & ~self._stopped, self._now.enrolled
        if new.any():
            reason |= new
            closed = self._futile | self._stopped
            self._queue = self._population.admitted(self._queue, enrolled, closed, self._rng)
            self._by_arm = self._by_arm[:, :enrolled]
            if len((waiting := self._queue.take(slice(enrolled, None))).entry):
                later = self._outcomes.draw(waiting, self._start.shifts, self._rng)
                self._by_arm = np.hstack([self._by_arm, later])
        return np.asarray(new)

    def _randomize(self) -> None:
        """Those to come. Beyond this cohort their arms are provisional, and of equal chances."""
        design, queue, done = self._design, self._queue, self._now.enrolled
        superiority = np.full(len(queue.coin), math.nan)
        superiority[:done] = self._superiority[:done]
        cohort = slice(done, min(self._cohort_end, self._size))
        if (fit := self._steering) and done < cohort.stop:
            newcomers = encode(fit.data.baseline, queue.take(cohort))
            superiority[cohort] = fit.regression.superiority(fit.draws, newcomers)
        equal = np.isnan(superiority)
        probability, treated = randomize(superiority, queue.coin, design.p0, design.p1)
        equal_chance = comparison_for(design).equal_chance
        probability[equal] = equal_chance
        treated[equal] = queue.coin[equal] < equal_chance
        if design.blocks:
            pairs = queue.found.argmax(axis=1) * len(design.tumors) + queue.tumor
            treated[equal] = in_blocks(design.blocks, pairs[equal], queue.coin[equal])
        self._superiority, self._probability, self._treated = superiority, probability, treated
