"""The course of one trial: cohorts, interim fits and the final fit."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import count
from typing import NamedTuple

import numpy as np

from basketppmx._arrays import Flags, Floats, Integers
from basketppmx._covariates.kinds import Categorical, Continuous
from basketppmx._covariates.mutations import ExclusiveMutations, MutationFlag, are_one_label
from basketppmx._decision.allocation import randomize
from basketppmx._design.design import Design, futile_pairs, has_calendar, has_interims
from basketppmx._model.fitted import Fit
from basketppmx._regressions.models import MODELS
from basketppmx._simulation.outcomes import Outcomes
from basketppmx._simulation.population import Patients, Population
from basketppmx._simulation.settling import first_draws, settle
from basketppmx._trial.baseline import Baseline, Encoded, Factor
from basketppmx._trial.dataset import Dataset

# A fit with no partition to start from has this many times the warm-up.
_COLD_START = 3


@dataclass(frozen=True, eq=False)
class Course:
    """What happened in a trial."""

    patients: Patients
    probability: Floats  # Of the therapy.
    treated: Flags
    time: Floats
    event: Flags
    closed: Flags  # By pair.
    duration: float
    fit: Fit | None  # None if the data could not be fitted.


class Interim(NamedTuple):
    """What was known and decided before a cohort."""

    day: float
    enrolled: int
    event: Flags
    fit: Fit | None
    closed: Flags  # By pair, from now on.
    superiority: Floats | None  # Of the cohort, if it is randomized adaptively.


Watch = Callable[[Interim], object]


def conduct(
    population: Population,
    outcomes: Outcomes,
    shifts: Floats | None,
    queue: Patients,
    times: Floats,
    rng: np.random.Generator,
    seed: int,
    watch: Watch | None = None,
) -> Course:
    """Run a trial on those in `queue`, whose times are by arm. Fits count on from `seed`."""
    design, size = population.design, population.baskets.size
    probability, treated = np.full(len(queue.coin), 0.5), queue.coin < 0.5
    closed = np.zeros(population.baskets.weights.shape, bool)
    enrolled, day, last, seeds = design.run_in, 0.0, None, count(seed)
    interim_draws = max(design.interim_draws, design.draws if design.futility else 0)

    def fit_on(day: float, n: int, warmup: int, draws: int) -> Fit | None:
        patients = queue.take(slice(n))
        seen = observe(patients, times, treated, day)
        data = dataset_of(population, patients, probability[:n], treated[:n], *seen)
        if data is None:
            return None
        return _fit(design, data, last, warmup, draws, next(seeds))

    while has_interims(design) and enrolled < min(len(queue.entry), size):
        day = queue.entry[enrolled]
        known_by = day if has_calendar(design) else math.inf
        fit = fit_on(known_by, enrolled, design.interim_warmup, interim_draws)
        last = fit or last
        futile = _futile(population, queue, fit) if fit and design.futility else None
        if futile is not None and (futile & ~closed).any():
            closed |= futile
            queue = population.after_closing(queue, enrolled, closed, rng)
            waiting = queue.take(slice(enrolled, None))
            times, treated = times[:, :enrolled], np.append(treated[:enrolled], waiting.coin < 0.5)
            probability = np.append(probability[:enrolled], np.full(len(waiting.coin), 0.5))
            if len(waiting.entry):
                times = np.hstack([times, outcomes.times(waiting, shifts, rng)])
        cohort, superiority = slice(enrolled, min(enrolled + design.cohort_size, size)), None
        if fit and design.adaptive and enrolled < len(queue.entry):
            newcomers = encode(fit.data.baseline, queue.take(cohort))
            superiority = fit.regression.superiority(fit.draws, newcomers)
            probability[cohort], treated[cohort] = randomize(
                superiority, queue.coin[cohort], design.p0, design.p1
            )
        if watch:
            event = observe(queue.take(slice(enrolled)), times, treated, known_by)[1]
            watch(Interim(float(day), enrolled, event, fit, closed.flatten(), superiority))
        enrolled = cohort.stop

    patients = queue.take(slice(size))
    n, end = len(patients.entry), max(day, last_day(design, patients))
    time, event = observe(patients, times, treated, end)
    duration = end if end < math.inf else max(day, (patients.entry + time).max())
    fit = fit_on(end, n, design.warmup, first_draws(design))
    return Course(
        patients,
        probability[:n],
        treated[:n],
        time,
        event,
        closed.ravel(),
        float(duration) if has_calendar(design) else math.nan,
        fit and settle(fit, design),
    )


def last_day(design: Design, patients: Patients) -> float:
    return float(patients.entry[-1]) + (design.follow_up or math.inf)


def observe(patients: Patients, times: Floats, treated: Flags, day: float) -> tuple[Floats, Flags]:
    """Each patient's time and event as known on a day. `times` and `treated` may run on."""
    n = len(patients.entry)
    time = np.where(treated[:n], times[1, :n], times[0, :n])
    followed = np.minimum(patients.dropout, day - patients.entry)
    return np.minimum(time, followed), time <= followed


def pair_counts(members: Flags, *flags: Flags) -> list[Integers]:
    """The patients of each pair, and then those of them who have each flag."""
    return [members.sum(axis=1), *((members & flag).sum(axis=1) for flag in flags)]


def dataset_of(
    population: Population,
    patients: Patients,
    probability: Floats,
    treated: Flags,
    time: Floats,
    event: Flags,
) -> Dataset | None:
    """The data as `read_trial` would give them, or None where it would refuse them."""
    n = len(time)
    if not (np.count_nonzero(event) and 0 < np.count_nonzero(treated) < n):
        return None
    if time[0] == time[-1] and time.min() == time.max():
        return None
    design = population.design
    label, columns_as_label, columns = _baselines(design.mutations, design.tumors)
    baseline = label
    if population.has_other_mutations:
        baseline = columns_as_label if are_one_label(_flags(patients)) else columns
    if population.covariates:
        covariates = (
            Categorical(name, ("0", "1")) if one.prevalence else Continuous(name, 0, 1)
            for name, one in population.covariates.items()
        )
        baseline = replace(baseline, covariates=tuple(covariates))
    entry = patients.entry if has_calendar(design) else None
    return Dataset(time, event, treated, baseline, encode(baseline, patients), probability, entry)


@lru_cache(maxsize=8)
def _baselines(mutations: tuple[str, ...], tumors: tuple[str, ...]) -> list[Baseline]:
    """For mutations as a label, as columns that amount to one, and as columns that overlap."""
    forms: list[tuple[Factor, ...]] = [
        (Categorical("mutation", mutations),),
        (ExclusiveMutations(mutations, mutations),),
        tuple(map(MutationFlag, mutations)),
    ]
    return [Baseline(form, Categorical("tumor", tumors), ()) for form in forms]


def _flags(patients: Patients) -> Integers:
    return np.where(patients.tested, patients.carried, -1)


def encode(baseline: Baseline, patients: Patients) -> Encoded:
    first, n = baseline.mutations[0], len(patients.tumor)
    codes = np.empty((n, len(baseline.mutations) + 1), np.int32)
    if isinstance(first, Categorical):
        codes[:, 0] = patients.carried.argmax(axis=1)
    elif isinstance(first, ExclusiveMutations):
        codes[:, 0] = first.codes(_flags(patients))
    else:
        codes[:, :-1] = _flags(patients)
    codes[:, -1] = patients.tumor
    return baseline.encoded(codes, list(patients.measured.T))


def _fit(
    design: Design,
    data: Dataset,
    last: Fit | None,
    warmup: int,
    draws: int,
    seed: int,
) -> Fit:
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


def _futile(population: Population, queue: Patients, fit: Fit) -> Flags:
    """By mutation and tumor, whether the futility rule closes a pair."""
    design, members = population.design, population.members(queue.take(slice(len(fit.data))))
    n, events = pair_counts(members, fit.data.event)
    futile = np.zeros(len(members), bool)
    futile[n > 0] = futile_pairs(design, fit.benefits.draws[..., :-1], events[n > 0])
    return futile.reshape(population.baskets.weights.shape)
