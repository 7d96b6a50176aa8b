"""What is true in a scenario: each pair's benefit, and the report that a trial should make."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from basketppmx._analysis.decision.rule import KINDS, Kind, UtilityDraws, best_kind
from basketppmx._arrays import Flags, Floats
from basketppmx._checks import warn
from basketppmx._design.design import Design, comparison_for, endpoint_for, has_calendar
from basketppmx._design.scenario import EXTREME, Scenario
from basketppmx._simulation.trials.outcomes import OutcomeModel, outcomes_of, true_benefit
from basketppmx._simulation.trials.population import Population, SimulatedPatients
from ppmx_core import InputError

_USUAL_HAZARDS = (0.01, 5.0)  # At the horizon: from 99% to under 1% still free of the event.
_ROUNDING, _SAMPLING = 1e-9, 0.02  # The least benefit that is one, if exact or from a function.


class EffectSigns(NamedTuple):
    """By pair, what the therapy does to its patients, however little."""

    helps_some: Flags
    helps_all: Flags
    harms_some: Flags


@dataclass(frozen=True, eq=False)
class Truth:
    """Arrays are by the design's pairs. A pair that cannot have patients has no benefit (NaN)."""

    decision: Kind
    eligible: Flags  # Whether a pair is expected to be large enough to be reported.
    meaningful: Flags  # Whether it also has a benefit above beta.
    benefit: Floats
    overall_benefit: float
    mean_times: Floats  # By arm and pair, for `typical_patients`.
    signs: EffectSigns | None  # None in a study in format 1 or 2, which has no claims to judge.


def find_truth(design: Design, scenario: Scenario) -> Truth:
    """Average the true levels over the patients whom the design would enroll.

    This is exact unless a pair's patients differ. Random prognosis is held at its median, and that
    of covariates at its mean. With one arm too, the truth is what the therapy does to the patients,
    so a reference that is wrong shows as bias and as errors.
    """
    population, outcomes = Population(design, scenario), outcomes_of(design, scenario)
    sample = _PopulationSample(population, outcomes, _sample_size(population, scenario))
    weights, levels, everyone = sample.by_priority() if design.priority else sample.by_carriers()
    if design.horizon is not None:
        _check_horizon(design, scenario, levels[:, weights > 0], everyone[0])

    least = design.utility.min_size
    eligible = population.baskets.expected(weights).ravel() >= least
    benefit = true_benefit(design, levels).ravel()
    if not np.isfinite(benefit[(weights > 0).ravel()]).all():
        raise InputError(
            "Some pair has no chance of an event by its reference, or none of escaping it, so its "
            "benefit is undefined. Check that the reference and the times are in one unit."
        )
    _check_reference(design, scenario, levels[0])
    terms = UtilityDraws.of(np.nan_to_num(benefit)[None, None], least * eligible, design.utility)
    # A pair's benefit is a mean, up to the horizon. A typical patient has no other mutation, and
    # their expected time also shows an effect that comes later.
    mean_times = outcomes.mean_times(typical_patients(population), None)
    both = np.array([benefit, _gain(population, outcomes, 0, mean_times) + 0 * benefit])
    slight = _SAMPLING if callable(scenario.outcome) else _ROUNDING
    if endpoint_for(design).benefit_has_unit:
        slight *= design.utility.beta / 0.4 or 1
    helps, harms = both > slight, np.minimum(*both) < -slight
    signs = EffectSigns(helps[0] | helps[1], helps[1] & ~harms, harms)
    if any(one.effect for one in scenario.covariates.values()):
        worst, best = (_gain(population, outcomes, side) + 0 * benefit for side in (-1, 1))
        harms = harms | (worst < -slight)
        signs = EffectSigns(signs.helps_some | (best > slight), (worst > slight) & ~harms, harms)
    return Truth(
        KINDS[int(best_kind(terms.none.sum(), terms.overall.sum(), terms.gains.max()))],
        eligible,
        eligible & (benefit > design.utility.beta),
        benefit,
        float(true_benefit(design, everyone)),
        mean_times,
        signs,
    )


def _gain(
    population: Population, outcomes: OutcomeModel, side: int, mean_times: Floats | None = None
) -> Floats:
    """By pair, where covariates are worst for the therapy (-1), are 0, or are best (1).

    If there is a horizon it is in log mean time, and otherwise it is the benefit.
    """
    design, patients = population.design, typical_patients(population)
    for values, one in zip(patients.covariates.T, population.covariates.values(), strict=True):
        toward = side * np.sign(one.effect)
        values[:] = toward > 0 if one.prevalence else EXTREME * toward
    if design.horizon is None:
        singles = (patients.take(slice(k, k + 1)) for k in range(len(patients.tumor)))
        levels = [outcomes.levels(one, None) for one in singles]
        return true_benefit(design, np.hstack(levels))
    control, treated = outcomes.mean_times(patients, None) if mean_times is None else mean_times
    return np.asarray(np.log(treated / control))


def typical_patients(population: Population) -> SimulatedPatients:
    """For each pair, a patient with no other mutation and covariates of 0, who enters halfway."""
    design = population.design
    mutation, tumor = np.divmod(np.arange(len(population.baskets.pairs)), len(design.tumors))
    carried = mutation[:, None] == np.arange(len(design.mutations))
    entry = population.planned_entry(np.full(len(tumor), population.baskets.size // 2))
    unused = np.full(len(tumor), np.nan)
    values = np.zeros((len(tumor), len(population.covariates)))
    tested = np.ones_like(carried)
    return SimulatedPatients(
        entry, tumor, carried, tested, carried, unused, unused, unused, values, values == 0
    )


@dataclass(frozen=True)
class _PopulationSample:
    population: Population
    outcomes: OutcomeModel
    size: int

    def by_carriers(self) -> tuple[Floats, Floats, Floats]:
        """Each pair's share of the patients, its levels by arm, and those of all patients."""
        weights, found = self.population.baskets.shares, self.population.detected
        # What others with a pair's tumor type add to it, by being found to carry its mutation too.
        gained = found * (weights.sum(axis=0) - weights)
        levels = np.full((2, *weights.shape), np.nan)
        for mutation, tumor in np.argwhere(weights > 0):
            levels[:, mutation, tumor] = self._mean_levels(mutation, tumor)
        everyone = np.nansum(levels * weights, axis=(1, 2)) / weights.sum()
        for mutation, tumor in np.argwhere(gained > 0):
            shares = weights[:, tumor] * found[mutation, tumor]
            shares[mutation] = weights[mutation, tumor]
            levels[:, mutation, tumor] = self._mean_levels(mutation, tumor, shares / shares.sum())
        return weights + gained, levels, everyone

    def by_priority(self) -> tuple[Floats, Floats, Floats]:
        """The same, where each patient is in one pair."""
        baskets, origins = self.population.baskets, self.population.first_found()
        weights = origins.sum(axis=1)
        levels = np.full((2, *weights.shape), np.nan)
        for mutation, tumor in np.argwhere(weights > 0):
            shares = origins[mutation, :, tumor] / weights[mutation, tumor]
            levels[:, mutation, tumor] = self._mean_levels(mutation, tumor, shares)
        weights = baskets.under_caps(weights) if self.population.capped else weights
        return weights, levels, np.nansum(levels * weights, axis=(1, 2)) / weights.sum()

    def _mean_levels(self, mutation: int, tumor: int, shares: Floats | None = None) -> Floats:
        """By arm, over carriers who enroll with this mutation, or with each in these shares."""
        design, rng = self.population.design, np.random.default_rng(0)
        evenly = (np.arange(self.size) + 0.5) / self.size
        first = np.full(self.size, mutation)
        if shares is not None:
            first = rng.permutation(np.searchsorted(np.cumsum(shares), evenly))
        entry = self.population.planned_entry((evenly * self.population.baskets.size).astype(int))
        patients = self.population.draw(first * len(design.tumors) + tumor, entry, rng)
        patients.carried[:, mutation] = True
        if design.priority:  # Any mutation that ranks higher was missed, if they carry it.
            ranking = self.population.ranking
            higher = ranking[: ranking.argsort()[mutation]]
            overlap, found = (
                self.population.overlap[higher, tumor],
                self.population.detected[higher, tumor],
            )
            missed = rng.random((self.size, len(higher))) < (overlap - found) / (1 - found)
            patients.carried[:, higher] = missed
            patients.acting[:] = np.arange(len(ranking)) == mutation
        return np.asarray(self.outcomes.levels(patients, None).mean(axis=1))


def _sample_size(population: Population, scenario: Scenario) -> int:
    if callable(scenario.outcome):  # Each patient takes many draws.
        return 500 if population.overlap.any() or has_calendar(population.design) else 1
    adjusted = population.design.horizon is not None
    modified = any(one.effect or not adjusted for one in scenario.covariates.values())
    if population.overlap.any() or scenario.drift or modified:
        return max(500, min(20_000, 400_000 // len(population.baskets.pairs)))
    return 1


def _check_horizon(design: Design, scenario: Scenario, hazards: Floats, control: float) -> None:
    fix = "Give a horizon among the usual times, and check that both are in one unit."
    if not (np.isfinite(hazards) & (hazards > 0)).all():
        raise InputError(
            f"By the horizon of {design.horizon:g}, some pair has no chance of an event or none "
            f"of escaping it, so its benefit is undefined. {fix}"
        )
    if control < _USUAL_HAZARDS[0] or np.median(hazards[0]) > _USUAL_HAZARDS[1]:
        share = "almost nobody" if control < _USUAL_HAZARDS[0] else "almost everybody"
        warn(
            f"In scenario {scenario.name!r}, {share} on the control arm has an event by the "
            f"horizon of {design.horizon:g}. {fix}"
        )


def _check_reference(design: Design, scenario: Scenario, control: Floats) -> None:
    """It may be meant, to see what that costs. But it may be that these are meant as effects."""
    if (references := comparison_for(design).reference) is None:
        return
    stated = np.full(control.shape, endpoint_for(design).own_level_at(references))
    gaps = np.abs(true_benefit(design, np.array([stated, control])))
    if (gaps > (design.utility.beta or 0.4)).any():
        warn(
            f"In scenario {scenario.name!r}, patients without the therapy would fare quite unlike "
            "the reference. That is no effect of the therapy, so to report it counts as an error. "
            "If the therapy is meant to cause it, give it as an effect."
        )
