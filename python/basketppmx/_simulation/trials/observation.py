"""What a simulated trial knows of its patients on a day, as the data that a model takes."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from basketppmx._arrays import Flags, Floats, Integers
from basketppmx._data.baseline import Baseline, Encoded, Factor
from basketppmx._data.covariates import Categorical, Continuous
from basketppmx._data.dataset import Dataset
from basketppmx._data.mutations import ExclusiveMutations, MutationFlag, are_one_label
from basketppmx._design.design import Design, endpoint_for, has_calendar, references_of
from basketppmx._simulation.trials.population import Population, SimulatedPatients


class FollowUp(NamedTuple):
    """By patient. A time is known from the start, if only as censored."""

    outcome: Floats
    event: Flags
    known: Flags
    taken: Floats  # How long the patient has been followed.


def observe(
    design: Design, patients: SimulatedPatients, by_arm: Floats, treated: Flags, day: float
) -> FollowUp:
    """`by_arm` has the outcomes on both arms. It and `treated` may run on past the patients."""
    n, endpoint = len(patients.entry), endpoint_for(design)
    outcome = np.where(treated[:n], by_arm[1, :n], by_arm[0, :n])
    followed = np.minimum(patients.dropout, day - patients.entry)
    if endpoint.timed:
        time = np.minimum(outcome, followed)
        return FollowUp(time, outcome <= followed, np.ones(n, bool), time)
    delay = design.outcome_delay or 0
    known = followed >= delay * (1 - 1e-9)  # A follow-up may be the very delay.
    event = known & (outcome > 0) if endpoint.latent else known
    return FollowUp(np.where(known, outcome, np.nan), event, known, np.minimum(followed, delay))


def day_of_event(
    design: Design, patients: SimulatedPatients, by_arm: Floats, treated: Flags, number: int
) -> float:
    """When so many events, or outcomes that are no times, are known. Infinite if never."""
    seen = observe(design, patients, by_arm, treated, np.inf)
    days = (patients.entry + seen.taken)[seen.known & endpoint_for(design).evidence(seen.event)]
    # A trifle later, so that rounding cannot hide the last of them.
    return float(np.sort(days)[number - 1] * (1 + 1e-12)) if number <= len(days) else np.inf


def pair_counts(members: Flags, *flags: Flags) -> list[Integers]:
    """The patients of each pair, and then those of them who have each flag."""
    return [members.sum(axis=1), *((members & flag).sum(axis=1) for flag in flags)]


def dataset_of(
    population: Population,
    patients: SimulatedPatients,
    probability: Floats,
    treated: Flags,
    seen: FollowUp,
) -> Dataset | None:
    """The data as `read_trial` would give them, or None where it would refuse them."""
    design, (outcome, event, known, _) = population.design, seen
    endpoint, references = endpoint_for(design), references_of(design)
    if np.count_nonzero(known) < len(known):
        patients, outcome, event = patients.take(known), outcome[known], event[known]
        probability, treated = probability[known], treated[known]
    if not np.count_nonzero(endpoint.evidence(event)):
        return None
    if references is None and not 0 < np.count_nonzero(treated) < len(treated):
        return None
    if not endpoint.latent and outcome[0] == outcome[-1] and outcome.min() == outcome.max():
        return None
    if endpoint.timed and not outcome.all():  # Of those who entered that very day.
        outcome = np.where(outcome > 0, outcome, outcome[outcome > 0].min() / 2)
    label, columns_as_label, columns = _baselines(design.mutations, design.tumors)
    baseline = label
    if population.has_other_mutations and not design.priority:
        baseline = columns_as_label if are_one_label(_flags(patients)) else columns
    if population.covariates:
        covariates = (
            Categorical(name, ("0", "1")) if one.prevalence else Continuous(name, 0, 1)
            for name, one in population.covariates.items()
        )
        baseline = replace(baseline, covariates=tuple(covariates))
    entry = patients.entry if has_calendar(design) else None
    chance, reference = (
        (probability, None) if references is None else (None, references[patients.tumor])
    )
    encoded = encode(baseline, patients)
    return Dataset(outcome, event, treated, baseline, encoded, chance, entry, endpoint, reference)


@lru_cache(maxsize=8)
def _baselines(mutations: tuple[str, ...], tumors: tuple[str, ...]) -> list[Baseline]:
    """For mutations as a label, as columns that amount to one, and as columns that overlap."""
    forms: list[tuple[Factor, ...]] = [
        (Categorical("mutation", mutations),),
        (ExclusiveMutations(mutations, mutations),),
        tuple(map(MutationFlag, mutations)),
    ]
    return [Baseline(form, Categorical("tumor", tumors), ()) for form in forms]


def _flags(patients: SimulatedPatients) -> Integers:
    return np.where(patients.tested, patients.carried, -1)


def encode(baseline: Baseline, patients: SimulatedPatients) -> Encoded:
    first, n = baseline.mutations[0], len(patients.tumor)
    codes = np.empty((n, len(baseline.mutations) + 1), np.int32)
    if isinstance(first, Categorical):
        codes[:, 0] = patients.acting.argmax(axis=1)
    elif isinstance(first, ExclusiveMutations):
        codes[:, 0] = first.codes(_flags(patients))
    else:
        codes[:, :-1] = _flags(patients)
    codes[:, -1] = patients.tumor
    return baseline.encoded(codes, list(patients.measured.T))
