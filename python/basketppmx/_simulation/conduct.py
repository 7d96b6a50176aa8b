"""The course of one trial: cohorts, interim fits and the final fit."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

import numpy as np

from basketppmx._arrays import Flags, Floats
from basketppmx._decision.allocation import randomize
from basketppmx._design.design import Design, futile_pairs, has_calendar, has_interims, plain_chance
from basketppmx._model.fitted import Benefits, Fit, Summed
from basketppmx._regressions.counted import summed_benefits
from basketppmx._regressions.models import MODELS, STRUCTURED
from basketppmx._simulation.observation import Seen, dataset_of, encode, observe
from basketppmx._simulation.outcomes import Outcomes
from basketppmx._simulation.population import Patients, Population
from basketppmx._simulation.settling import first_draws, settle
from basketppmx._trial.dataset import Dataset

# A fit with no partition to start from has this many times the warm-up.
_COLD_START = 3


@dataclass(frozen=True, eq=False)
class Course:
    """What happened in a trial."""

    patients: Patients
    probability: Floats  # Of the therapy.
    treated: Flags
    seen: Seen
    closed: Flags  # By pair.
    duration: float
    fit: Fit | Summed | None  # None if the data could not be fitted.


class Interim(NamedTuple):
    """What was known and decided before a cohort."""

    day: float
    enrolled: int
    event: Flags
    fit: Fit | Summed | None
    closed: Flags  # By pair, from now on.
    superiority: Floats | None  # Of the cohort, if it is randomized adaptively.


Watch = Callable[[Interim], object]


def conduct(
    population: Population,
    outcomes: Outcomes,
    shifts: Floats | None,
    queue: Patients,
    by_arm: Floats,
    rng: np.random.Generator,
    seed: int,
    watch: Watch | None = None,
) -> Course:
    """Run a trial on those in `queue`, whose outcomes are `by_arm`. Fits count on from `seed`."""
    design, size = population.design, population.baskets.size
    even = plain_chance(design)
    probability, treated = np.full(len(queue.coin), even), queue.coin < even
    closed = np.zeros(population.baskets.weights.shape, bool)
    enrolled, day, last, seeds = design.run_in, 0.0, None, count(seed)
    interim_draws = max(design.interim_draws, design.draws if design.futility else 0)

    def fit_on(day: float, n: int, warmup: int, draws: int) -> Fit | Summed | None:
        patients = queue.take(slice(n))
        seen = observe(design, patients, by_arm, treated, day)
        data = dataset_of(population, patients, probability[:n], treated[:n], seen)
        if data is None:
            return None
        return _fit(design, data, last, warmup, draws, next(seeds))

    while has_interims(design) and enrolled < min(len(queue.entry), size):
        day = queue.entry[enrolled]
        known_by = day if has_calendar(design) else math.inf
        fit = fit_on(known_by, enrolled, design.interim_warmup, interim_draws)
        last = fit if isinstance(fit, Fit) else last
        futile = _futile(population, fit) if fit and design.futility else None
        if futile is not None and (futile & ~closed).any():
            closed |= futile
            queue = population.after_closing(queue, enrolled, closed, rng)
            waiting = queue.take(slice(enrolled, None))
            by_arm, treated = (
                by_arm[:, :enrolled],
                np.append(treated[:enrolled], waiting.coin < even),
            )
            probability = np.append(probability[:enrolled], np.full(len(waiting.coin), even))
            if len(waiting.entry):
                by_arm = np.hstack([by_arm, outcomes.draw(waiting, shifts, rng)])
        cohort, superiority = slice(enrolled, min(enrolled + design.cohort_size, size)), None
        if isinstance(fit, Fit) and design.adaptive and enrolled < len(queue.entry):
            newcomers = encode(fit.data.baseline, queue.take(cohort))
            superiority = fit.regression.superiority(fit.draws, newcomers)
            probability[cohort], treated[cohort] = randomize(
                superiority, queue.coin[cohort], design.p0, design.p1
            )
        if watch:
            event = observe(design, queue.take(slice(enrolled)), by_arm, treated, known_by).event
            watch(Interim(float(day), enrolled, event, fit, closed.flatten(), superiority))
        enrolled = cohort.stop

    patients = queue.take(slice(size))
    n, end = len(patients.entry), max(day, last_day(design, patients))
    seen = observe(design, patients, by_arm, treated, end)
    duration = end if end < math.inf else max(day, (patients.entry + seen.taken).max())
    fit = fit_on(end, n, design.warmup, first_draws(design))
    return Course(
        patients,
        probability[:n],
        treated[:n],
        seen,
        closed.ravel(),
        float(duration) if has_calendar(design) else math.nan,
        settle(fit, design) if isinstance(fit, Fit) else fit,
    )


def last_day(design: Design, patients: Patients) -> float:
    return float(patients.entry[-1]) + (design.follow_up or math.inf)


def _fit(
    design: Design,
    data: Dataset,
    last: Fit | None,
    warmup: int,
    draws: int,
    seed: int,
) -> Fit | Summed:
    if design.model == STRUCTURED:
        summed = summed_benefits(data, design.effect_prior, design.draws, seed)
        if summed is not None:
            return Summed(data, Benefits(summed, independent=True))
    regression = MODELS[design.model](data, None, design.effect_prior)
    result = regression.sample(
        design.prior,
        chains=design.chains,
        warmup=warmup if last else _COLD_START * warmup,
        draws=draws,
        seed=seed,
        threads=1,
        start=last and last.draws.last_partitions,
    )
    return Fit(regression, result, design.horizon)


def _futile(population: Population, fit: Fit | Summed) -> Flags:
    """By mutation and tumor, whether the futility rule closes a pair."""
    futile = np.zeros(population.baskets.weights.shape, bool)
    futile.flat[population.places(fit.data)] = futile_pairs(population.design, fit)
    return futile
