"""What a simulated trial knows of its patients on a day, as the data that a model takes."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache

import numpy as np

from basketppmx._arrays import Flags, Floats, Integers
from basketppmx._data.baseline import Baseline, Encoded, Factor
from basketppmx._data.covariates import Categorical, Continuous
from basketppmx._data.dataset import Dataset
from basketppmx._data.mutations import ExclusiveMutations, MutationFlag, are_one_label
from basketppmx._design.design import Design, comparison_for, endpoint_for, has_calendar
from basketppmx._simulation.trials.population import Population, SimulatedPatients
from basketppmx._stats.endpoints.endpoint import FollowUp


def observe(
    design: Design, patients: SimulatedPatients, by_arm: Floats, treated: Flags, day: float
) -> FollowUp:
    """`by_arm` has the outcomes on both arms. It and `treated` may run on past the patients."""
    n, endpoint = len(patients.entry), endpoint_for(design)
    outcome = np.where(treated[:n], by_arm[1, :n], by_arm[0, :n])
    followed = np.minimum(patients.dropout, day - patients.entry)
    return endpoint.observe(outcome, followed, design.outcome_delay or 0)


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
    endpoint, comparison = endpoint_for(design), comparison_for(design)
    if np.count_nonzero(known) < len(known):
        patients, outcome, event = patients.take(known), outcome[known], event[known]
        probability, treated = probability[known], treated[known]
    analyzed = endpoint.for_analysis(outcome, event)
    if analyzed is None or not comparison.has_every_arm(treated):
        return None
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
    return Dataset(
        analyzed,
        event,
        treated,
        baseline,
        encode(baseline, patients),
        probability=probability if comparison.has_control else None,
        entry=entry,
        endpoint=endpoint,
        comparison=comparison.take(patients.tumor),
    )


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
