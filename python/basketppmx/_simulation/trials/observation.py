"""Find what a simulated trial knows of its patients on a day, as the data that a model takes."""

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
    design: Design,
    patients: SimulatedPatients,
    potential_outcomes: Floats,
    treated: Flags,
    day: float,
) -> FollowUp:
    """Return what is known on this day of each patient, on the arm that they were given.

    `potential_outcomes` and `treated` may run on past the last of these patients.
    """
    n = len(patients.entry)
    outcome = np.where(treated[:n], potential_outcomes[1, :n], potential_outcomes[0, :n])
    followed = np.minimum(patients.dropout, day - patients.entry)
    return endpoint_for(design).observe(outcome, followed, design.outcome_delay or 0)


def day_of_event(
    design: Design,
    patients: SimulatedPatients,
    potential_outcomes: Floats,
    treated: Flags,
    number: int,
) -> float:
    """Return the day when this many events are known, or infinity if they never are.

    For a response or a measure, each known outcome counts as an event.
    """
    observed = observe(design, patients, potential_outcomes, treated, np.inf)
    counted = observed.known & endpoint_for(design).evidence(observed.event)
    days = (patients.entry + observed.taken)[counted]
    if number > len(days):
        return np.inf
    # The day is made slightly later, so that rounding cannot hide the last event.
    return float(np.sort(days)[number - 1] * (1 + 1e-12))


def pair_counts(
    members: Flags, event: Flags, treated: Flags
) -> tuple[Integers, Integers, Integers]:
    """Return the numbers of patients, of events and of treated patients in each pair."""
    return members.sum(axis=1), (members & event).sum(axis=1), (members & treated).sum(axis=1)


def dataset_of(
    population: Population,
    patients: SimulatedPatients,
    probability: Floats,
    treated: Flags,
    observed: FollowUp,
) -> Dataset | None:
    """Return the data as `read_trial` would give them, or None where it would refuse them."""
    design = population.design
    outcome, event, known = observed.outcome, observed.event, observed.known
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
        baseline = columns_as_label if are_one_label(_test_results(patients)) else columns
    if population.covariates:
        covariates = (
            Categorical(name, ("0", "1")) if covariate.prevalence else Continuous(name, 0, 1)
            for name, covariate in population.covariates.items()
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
    """Return the baselines for mutations as a label, as exclusive columns and as overlapping."""
    forms: list[tuple[Factor, ...]] = [
        (Categorical("mutation", mutations),),
        (ExclusiveMutations(mutations, mutations),),
        tuple(map(MutationFlag, mutations)),
    ]
    return [Baseline(form, Categorical("tumor", tumors), ()) for form in forms]


def _test_results(patients: SimulatedPatients) -> Integers:
    """Return for each patient and mutation 1 if it was found, 0 if not, and -1 if not tested."""
    return np.where(patients.tested, patients.carried, -1)


def encode(baseline: Baseline, patients: SimulatedPatients) -> Encoded:
    """Return these patients' mutations, tumor types and covariates in a baseline's encoding."""
    first = baseline.mutations[0]
    codes = np.empty((len(patients.tumor), len(baseline.mutations) + 1), np.int32)
    if isinstance(first, Categorical):
        codes[:, 0] = patients.acting.argmax(axis=1)
    elif isinstance(first, ExclusiveMutations):
        codes[:, 0] = first.codes(_test_results(patients))
    else:
        codes[:, :-1] = _test_results(patients)
    codes[:, -1] = patients.tumor
    return baseline.encoded(codes, list(patients.measured.T))
