"""Conduct one simulated trial, from its first patient to its final fit.

The patients and their outcomes on both arms are drawn beforehand, as `RandomInputs`. Events then
come in this order:

1. The run-in is randomized with equal chances. So is everyone after it, provisionally, because
   the day of a look or of the end may depend on those patients' events.
2. The earliest of the following happens, and this step repeats until the trial ends.

   * A look for efficacy tests the groups on what is known that day, with no model, and closes the
     pairs that it has confirmed. If that closes the last open pair, the trial ends.
   * An interim comes before each cohort, if the design adapts or has a futility rule. It fits the
     model to what is known that day, closes the futile pairs, and randomizes the cohort.
   * The trial ends when its follow-up is over, or when it has `max_events` events.

   A look goes before an interim at the same moment, and neither happens at the end itself.
   Whenever a pair closes, its future patients are turned away, the outcomes of those who are still
   to come are drawn again, and they are randomized again.
3. The model is fitted to what is known at the end, and its chains run until the decision is clear.

The result is a `Course`. The final tests are not made here, but in `replicate.py`. Each fit and
look sees only a `Dataset`, as it would in a live trial.
"""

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
    has_calendar,
    monitoring_of,
    schedule_of,
)
from basketppmx._design.rules import futile_pairs, stopped_pairs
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
    """These are the random parts of a trial, which are drawn before any of its rules apply."""

    queue: SimulatedPatients  # Everyone who would come if no pair closed.
    potential_outcomes: Floats  # As (2, patients): on control, and then on the therapy.
    shifts: Floats | None  # This trial's random prognosis, by mutation and tumor type.
    seed: int  # The seeds of the fits and of the looks count up from this one.


class Moment(NamedTuple):
    """A moment is a point in a trial. Moments are ordered by patients enrolled, and then by day."""

    enrolled: int
    day: float


class Interim(NamedTuple):
    """An interim holds what was known and decided before a cohort."""

    day: float
    enrolled: int
    event: Flags
    fit: Fit | ExactFit | None  # None if the data allowed no analysis.
    closed: Flags  # By pair, whether it is closed for futility from now on.


InterimCallback = Callable[[Interim], object]


@dataclass(frozen=True, eq=False)
class Course:
    """A course holds what happened in a trial that has ended."""

    patients: SimulatedPatients  # Those who enrolled.
    superiority: Floats  # NaN for patients who were randomized equally.
    probability: Floats  # Each patient's chance of getting the therapy.
    treated: Flags
    observed: FollowUp  # What was known of each patient at the end.
    closed: Flags  # By pair, whether it closed for futility or efficacy.
    stopped: Flags  # By pair, whether it closed for efficacy.
    monitoring: Monitoring | None  # The tests at the looks, if the design has any.
    looks: list[Moment]
    last_look: int  # The number of the look that ended the trial, or 0.
    overrun: int  # The patients whose outcome was still awaited when their pair stopped.
    duration: float  # NaN if the design has no calendar.
    data: Dataset | None  # None if the final data allow no analysis.
    fit: Fit | ExactFit | None  # The final fit.


class Conduct:
    """This object holds the state of one trial while it runs. It can be run only once.

    The trials that a design is compared with turn off `adaptive`, and may turn off `stopping` too,
    which covers both the futility rule and the looks for efficacy.
    """

    def __init__(
        self,
        population: Population,
        outcomes: OutcomeModel,
        inputs: RandomInputs,
        rng: np.random.Generator,
        *,
        adaptive: bool = True,
        stopping: bool = True,
    ) -> None:
        self._population = population
        self._outcomes = outcomes
        self._inputs = inputs
        self._rng = rng
        self._fit_seeds = count(inputs.seed)

        self._design = design = population.design
        self._adapts = adaptive and design.adaptive
        self._checks_futility = stopping and bool(design.futility)
        self._schedule = schedule_of(design) if stopping else None

        # All that follows changes as the trial runs.
        self._now = Moment(0, 0.0)
        self._queue = inputs.queue
        self._potential_outcomes = inputs.potential_outcomes
        self._futile = np.zeros(len(population.baskets.pairs), bool)
        self._stopped = np.zeros(len(population.baskets.pairs), bool)
        self._monitoring = monitoring_of(design) if stopping else None
        self._looks: list[Moment] = []
        self._last_look = 0
        self._overrun = 0
        # This many patients enroll before the next interim.
        self._cohort_end = design.run_in if self._adapts or self._checks_futility else self._size
        self._latest_fit: Fit | None = None  # The next fit starts from its partitions.
        self._randomizing_fit: Fit | None = None  # With none, the cohort has equal chances.
        self._superiority = np.empty(0)
        self._randomize()

    def run(self, on_interim: InterimCallback | None = None, *, fitted: bool = True) -> Course:
        """Run the trial to its end, and return its course.

        `on_interim` is called after each interim. Unless `fitted`, the final fit is left out.
        """
        while not self._last_look:
            interim = self._arrival_after(self._cohort_end)
            end = self._planned_end()
            look = self._next_look()
            if look and look < end and (interim is None or look <= interim):
                self._take_look(look)
            elif interim and interim < end:
                self._take_interim(interim, on_interim)
            else:
                return self._finish(end, fitted)
        # After an early stop, responses and measures that are under way are still awaited.
        last_day = self._now.day + (self._design.outcome_delay or 0)
        return self._finish(Moment(self._now.enrolled, last_day), fitted)

    # When things happen.

    @property
    def _size(self) -> int:
        """Return how many patients will have enrolled by the end, if no more pairs close."""
        return min(len(self._queue.entry), self._population.baskets.size)

    def _arrival_after(self, enrolled: int) -> Moment | None:
        """Return the moment when the next patient comes after this many, or None if none does."""
        if enrolled >= self._size:
            return None
        return Moment(enrolled, float(self._queue.entry[enrolled]))

    def _moment_on(self, day: float) -> Moment:
        return Moment(int(self._queue.entry[: self._size].searchsorted(day, "right")), day)

    def _moment_of_event(self, number: int) -> Moment:
        """Return the moment when this many events are known, under the present arms.

        A later interim may change some arms, but that cannot move an event that comes before it.
        """
        patients = self._queue.take(slice(self._size))
        day = day_of_event(self._design, patients, self._potential_outcomes, self._treated, number)
        return self._moment_on(day)

    def _planned_end(self) -> Moment:
        """Return the moment when the trial ends, unless a look or an interim changes that."""
        design = self._design
        last_day = float(self._queue.entry[self._size - 1]) + (design.follow_up or math.inf)
        end = Moment(self._size, max(self._now.day, last_day))
        return min(end, self._moment_of_event(design.max_events)) if design.max_events else end

    def _next_look(self) -> Moment | None:
        """Return the moment of the next look for efficacy, or None if none is left."""
        schedule, design = self._schedule, self._design
        if schedule is None or len(self._looks) == len(schedule.looks):
            return None
        due = schedule.looks[len(self._looks)]
        if schedule.by == "time":
            last_entry = self._queue.entry[self._size - 1]
            last_day = last_entry + (design.follow_up or design.outcome_delay or 0)
            return self._moment_on(due) if due < last_day else None
        if schedule.by == "patients":
            return self._arrival_after(int(due))
        return self._moment_of_event(int(due))

    # What happens then.

    def _take_look(self, moment: Moment) -> None:
        """Test for efficacy, and close the pairs whose benefit is now confirmed."""
        schedule, monitoring, design = self._schedule, self._monitoring, self._design
        assert schedule is not None
        assert monitoring is not None
        self._now = moment
        self._looks.append(moment)
        number = len(self._looks)
        observed, data = self._known_at(moment)
        information, p_values = monitoring.measure(data, self._inputs.seed + number)
        spent = schedule.spent(schedule.looks[number - 1])
        self._monitoring = monitoring.with_look(number, spent, information, p_values)

        newly_closed = self._close(stopped_pairs(design, self._monitoring), self._stopped)
        if not newly_closed.any():
            return
        patients = self._queue.take(slice(moment.enrolled))
        awaited = ~(observed.known & endpoint_for(design).evidence(observed.event))
        awaited &= observed.taken < patients.dropout
        in_closed_pair = self._population.members(patients)[newly_closed].any(axis=0)
        self._overrun += int((awaited & in_closed_pair).sum())
        enrolling = self._population.baskets.weights.ravel() > 0
        if (self._futile | self._stopped)[enrolling].all():
            self._last_look = number
        self._randomize()

    def _take_interim(self, moment: Moment, on_interim: InterimCallback | None) -> None:
        """Fit the model, close the futile pairs, and randomize the next cohort."""
        design = self._design
        self._now = moment
        observed, data = self._known_at(moment)
        draws = max(design.interim_draws, design.draws if design.futility else 0)
        fit = self._fit(data, design.interim_warmup, draws)
        if isinstance(fit, Fit):
            self._latest_fit = fit
        self._randomizing_fit = fit if isinstance(fit, Fit) and self._adapts else None
        if fit and self._checks_futility:
            futile = np.zeros_like(self._futile)
            futile[self._population.places(fit.data)] = futile_pairs(design, fit)
            self._close(futile, self._futile)
        self._cohort_end += design.cohort_size
        self._randomize()
        if on_interim:
            closed = self._futile.copy()
            on_interim(Interim(moment.day, moment.enrolled, observed.event, fit, closed))

    def _finish(self, end: Moment, fitted: bool) -> Course:
        """Gather the final data, fit the model to them if `fitted`, and return the course."""
        design = self._design
        enrolled = slice(end.enrolled)
        patients = self._queue.take(enrolled)
        observed, data = self._known_at(end)
        last_day = end.day if end.day < math.inf else (patients.entry + observed.taken).max()
        fit = self._fit(data, design.warmup, first_draws(design)) if fitted else None
        if isinstance(fit, Fit):
            fit = extend_until_clear(fit, design)
        return Course(
            patients=patients,
            superiority=self._superiority[enrolled],
            probability=self._probability[enrolled],
            treated=self._treated[enrolled],
            observed=observed,
            closed=self._futile | self._stopped,
            stopped=self._stopped,
            monitoring=self._monitoring,
            looks=self._looks,
            last_look=self._last_look,
            overrun=self._overrun,
            duration=float(max(self._now.day, last_day)) if has_calendar(design) else math.nan,
            data=data,
            fit=fit,
        )

    # The steps that those share.

    def _known_at(self, moment: Moment) -> tuple[FollowUp, Dataset | None]:
        """Return each enrolled patient's follow-up, and the data if they allow an analysis."""
        enrolled = slice(moment.enrolled)
        patients = self._queue.take(enrolled)
        day = moment.day if has_calendar(self._design) else math.inf
        observed = observe(self._design, patients, self._potential_outcomes, self._treated, day)
        probability, treated = self._probability[enrolled], self._treated[enrolled]
        return observed, dataset_of(self._population, patients, probability, treated, observed)

    def _fit(self, data: Dataset | None, warmup: int, draws: int) -> Fit | ExactFit | None:
        if data is None:
            return None
        return short_fit(self._design, data, self._latest_fit, warmup, draws, next(self._fit_seeds))

    def _close(self, pairs: Flags, reason: Flags) -> Flags:
        """Close any of these pairs that are open, and return which ones those were.

        They are marked in `reason`, which is `_futile` or `_stopped`. Their future patients are
        turned away, and everyone who is still to come has new outcomes drawn.
        """
        newly_closed = pairs & ~self._futile & ~self._stopped
        if newly_closed.any():
            reason |= newly_closed
            enrolled = self._now.enrolled
            closed = self._futile | self._stopped
            self._queue = self._population.admitted(self._queue, enrolled, closed, self._rng)
            self._potential_outcomes = self._potential_outcomes[:, :enrolled]
            waiting = self._queue.take(slice(enrolled, None))
            if len(waiting.entry):
                later = self._outcomes.draw(waiting, self._inputs.shifts, self._rng)
                self._potential_outcomes = np.hstack([self._potential_outcomes, later])
        return np.asarray(newly_closed)

    def _randomize(self) -> None:
        """Give an arm to everyone in the queue. Patients who have enrolled get the same one again.

        Beyond the present cohort the arms are provisional, and have equal chances.
        """
        design, queue = self._design, self._queue
        enrolled = self._now.enrolled
        superiority = np.full(len(queue.coin), math.nan)
        superiority[:enrolled] = self._superiority[:enrolled]
        cohort = slice(enrolled, min(self._cohort_end, self._size))
        fit = self._randomizing_fit
        if fit and enrolled < cohort.stop:
            newcomers = encode(fit.data.baseline, queue.take(cohort))
            superiority[cohort] = fit.regression.superiority(fit.draws, newcomers)
        probability, treated = randomize(superiority, queue.coin, design.p0, design.p1)

        equal = np.isnan(superiority)
        equal_chance = comparison_for(design).equal_chance
        probability[equal] = equal_chance
        treated[equal] = queue.coin[equal] < equal_chance
        if design.blocks:
            pairs = queue.found.argmax(axis=1) * len(design.tumors) + queue.tumor
            treated[equal] = in_blocks(design.blocks, pairs[equal], queue.coin[equal])
        self._superiority = superiority
        self._probability = probability
        self._treated = treated
