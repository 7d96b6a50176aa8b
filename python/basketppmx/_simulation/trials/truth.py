"""Find what is true in a scenario: each pair's benefit, and the report that should be made."""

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
# A smaller benefit than these counts as none.
_ROUNDING = 1e-9  # Where benefits are exact.
_SAMPLING = 0.02  # Where they are estimated from an outcome function.


class EffectSigns(NamedTuple):
    """These flags say what the therapy does to each pair's patients, however little."""

    helps_some: Flags
    helps_all: Flags
    harms_some: Flags


@dataclass(frozen=True, eq=False)
class Truth:
    """The truth is what a scenario's simulated trials are judged against.

    Arrays are by the design's pairs. A pair that cannot have patients has a benefit of NaN.
    """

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
    population = Population(design, scenario)
    outcomes = outcomes_of(design, scenario)
    sample = _PopulationSample(population, outcomes, _sample_size(population, scenario))
    weights, levels, everyone = sample.by_priority() if design.priority else sample.by_carriers()
    if design.horizon is not None:
        _check_horizon(design, scenario, levels[:, weights > 0], everyone[0])

    min_size = design.utility.min_size
    eligible = population.baskets.expected(weights).ravel() >= min_size
    benefit = true_benefit(design, levels).ravel()
    if not np.isfinite(benefit[(weights > 0).ravel()]).all():
        raise InputError(
            "Some pair has no chance of an event by its reference, or none of escaping it, so its "
            "benefit is undefined. Check that the reference and the times are in one unit."
        )
    _check_reference(design, scenario, levels[0])
    terms = UtilityDraws.of(np.nan_to_num(benefit)[None, None], min_size * eligible, design.utility)
    mean_times = outcomes.mean_times(typical_patients(population), None)
    signs = _effect_signs(population, outcomes, scenario, benefit, mean_times)
    return Truth(
        decision=KINDS[int(best_kind(terms.none.sum(), terms.overall.sum(), terms.gains.max()))],
        eligible=eligible,
        meaningful=eligible & (benefit > design.utility.beta),
        benefit=benefit,
        overall_benefit=float(true_benefit(design, everyone)),
        mean_times=mean_times,
        signs=signs,
    )


def _effect_signs(
    population: Population,
    outcomes: OutcomeModel,
    scenario: Scenario,
    benefit: Floats,
    mean_times: Floats,
) -> EffectSigns:
    """Return whom the therapy helps and harms in each pair.

    A pair's benefit is a mean, up to the horizon. So its typical patient is judged too, who has no
    other mutation, and whose expected time also shows an effect that comes later.
    """
    design = population.design
    slight = _SAMPLING if callable(scenario.outcome) else _ROUNDING
    if endpoint_for(design).benefit_has_unit:
        slight *= design.utility.beta / 0.4 or 1
    undefined = 0 * benefit  # Adding this gives NaN to a pair that can have no patients.
    typical = _gain(population, outcomes, 0, mean_times) + undefined
    helps_some = (benefit > slight) | (typical > slight)
    helps_all = typical > slight
    harms_some = np.minimum(benefit, typical) < -slight
    if any(covariate.effect for covariate in scenario.covariates.values()):
        worst = _gain(population, outcomes, -1) + undefined
        best = _gain(population, outcomes, 1) + undefined
        helps_some = helps_some | (best > slight)
        helps_all = worst > slight
        harms_some = harms_some | (worst < -slight)
    return EffectSigns(helps_some, helps_all & ~harms_some, harms_some)


def _gain(
    population: Population, outcomes: OutcomeModel, side: int, mean_times: Floats | None = None
) -> Floats:
    """Return what the therapy does for each pair's typical patient, given a `side`.

    Covariates are at their worst for the therapy if that is -1, at zero if it is 0, and at their
    best if it is 1. With a horizon the result is in log mean time, and otherwise it is a benefit.
    """
    design = population.design
    patients = typical_patients(population)
    for values, covariate in zip(
        patients.covariates.T, population.covariates.values(), strict=True
    ):
        toward = side * np.sign(covariate.effect)
        values[:] = (toward > 0) if covariate.prevalence else EXTREME * toward
    if design.horizon is None:
        singles = (patients.take(slice(i, i + 1)) for i in range(len(patients.tumor)))
        levels = [outcomes.levels(patient, None) for patient in singles]
        return true_benefit(design, np.hstack(levels))
    control, treated = outcomes.mean_times(patients, None) if mean_times is None else mean_times
    return np.asarray(np.log(treated / control))


def typical_patients(population: Population) -> SimulatedPatients:
    """Return a typical patient of each pair.

    Such a patient has no other mutation, has covariates of 0, and enters halfway.
    """
    design = population.design
    mutation, tumor = np.divmod(np.arange(len(population.baskets.pairs)), len(design.tumors))
    carried = mutation[:, None] == np.arange(len(design.mutations))
    entry = population.planned_entry(np.full(len(tumor), population.baskets.size // 2))
    unused = np.full(len(tumor), np.nan)
    values = np.zeros((len(tumor), len(population.covariates)))
    tested = np.ones_like(carried)
    return SimulatedPatients(
        entry=entry,
        tumor=tumor,
        carried=carried,
        tested=tested,
        acting=carried,
        hazard=unused,
        dropout=unused,
        coin=unused,
        covariates=values,
        recorded=np.ones(values.shape, bool),
    )


@dataclass(frozen=True)
class _PopulationSample:
    """A sample averages the true levels over `size` patients of each pair, from a fixed seed."""

    population: Population
    outcomes: OutcomeModel
    size: int

    def by_carriers(self) -> tuple[Floats, Floats, Floats]:
        """Return each pair's share of the patients, its levels by arm, and all patients' levels."""
        weights, detected = self.population.baskets.shares, self.population.detected
        # A pair gains the others of its tumor type who are found to carry its mutation too.
        gained = detected * (weights.sum(axis=0) - weights)
        levels = np.full((2, *weights.shape), np.nan)
        for mutation, tumor in np.argwhere(weights > 0):
            levels[:, mutation, tumor] = self._mean_levels(mutation, tumor)
        everyone = np.nansum(levels * weights, axis=(1, 2)) / weights.sum()
        for mutation, tumor in np.argwhere(gained > 0):
            shares = weights[:, tumor] * detected[mutation, tumor]
            shares[mutation] = weights[mutation, tumor]
            levels[:, mutation, tumor] = self._mean_levels(mutation, tumor, shares / shares.sum())
        return weights + gained, levels, everyone

    def by_priority(self) -> tuple[Floats, Floats, Floats]:
        """Return what `by_carriers` does, for a design that puts each patient in one pair."""
        origins = self.population.first_found()
        weights = origins.sum(axis=1)
        levels = np.full((2, *weights.shape), np.nan)
        for mutation, tumor in np.argwhere(weights > 0):
            shares = origins[mutation, :, tumor] / weights[mutation, tumor]
            levels[:, mutation, tumor] = self._mean_levels(mutation, tumor, shares)
        if self.population.capped:
            weights = self.population.baskets.under_caps(weights)
        return weights, levels, np.nansum(levels * weights, axis=(1, 2)) / weights.sum()

    def _mean_levels(self, mutation: int, tumor: int, shares: Floats | None = None) -> Floats:
        """Return the mean level on each arm of a pair's patients.

        They all enroll with the pair's mutation, or else with each mutation in these `shares`.
        """
        design = self.population.design
        rng = np.random.default_rng(0)
        evenly = (np.arange(self.size) + 0.5) / self.size
        enrolled_with = np.full(self.size, mutation)
        if shares is not None:
            enrolled_with = rng.permutation(np.searchsorted(np.cumsum(shares), evenly))
        entry = self.population.planned_entry((evenly * self.population.baskets.size).astype(int))
        patients = self.population.draw(enrolled_with * len(design.tumors) + tumor, entry, rng)
        patients.carried[:, mutation] = True
        if design.priority:  # Any mutation that ranks higher was missed, if they carry it.
            ranking = self.population.ranking
            higher = ranking[: ranking.argsort()[mutation]]
            overlap = self.population.overlap[higher, tumor]
            detected = self.population.detected[higher, tumor]
            missed = rng.random((self.size, len(higher))) < (overlap - detected) / (1 - detected)
            patients.carried[:, higher] = missed
            patients.acting[:] = np.arange(len(ranking)) == mutation
        return np.asarray(self.outcomes.levels(patients, None).mean(axis=1))


def _sample_size(population: Population, scenario: Scenario) -> int:
    """Return how many patients of each pair to average over. One is enough if they are alike."""
    if callable(scenario.outcome):  # Each patient takes many draws.
        return 500 if population.overlap.any() or has_calendar(population.design) else 1
    adjusted = population.design.horizon is not None
    modified = any(covariate.effect or not adjusted for covariate in scenario.covariates.values())
    if population.overlap.any() or scenario.drift or modified:
        return max(500, min(20_000, 400_000 // len(population.baskets.pairs)))
    return 1


def _check_horizon(design: Design, scenario: Scenario, hazards: Floats, control: float) -> None:
    """Refuse a horizon at which a benefit is undefined, and warn of one far from most events."""
    advice = "Give a horizon among the usual times, and check that both are in one unit."
    if not (np.isfinite(hazards) & (hazards > 0)).all():
        raise InputError(
            f"By the horizon of {design.horizon:g}, some pair has no chance of an event or none "
            f"of escaping it, so its benefit is undefined. {advice}"
        )
    if control < _USUAL_HAZARDS[0] or np.median(hazards[0]) > _USUAL_HAZARDS[1]:
        share = "almost nobody" if control < _USUAL_HAZARDS[0] else "almost everybody"
        warn(
            f"In scenario {scenario.name!r}, {share} on the control arm has an event by the "
            f"horizon of {design.horizon:g}. {advice}"
        )


def _check_reference(design: Design, scenario: Scenario, control: Floats) -> None:
    """Warn if patients without the therapy would fare quite unlike the reference.

    The user may mean that, to see what it costs. But the difference may be meant as an effect.
    """
    comparison = comparison_for(design)
    if comparison.has_control:
        return
    references = comparison.known_reference
    stated = np.full(control.shape, endpoint_for(design).own_level_at(references))
    gaps = np.abs(true_benefit(design, np.array([stated, control])))
    if (gaps > (design.utility.beta or 0.4)).any():
        warn(
            f"In scenario {scenario.name!r}, patients without the therapy would fare quite unlike "
            "the reference. That is no effect of the therapy, so to report it counts as an error. "
            "If the therapy is meant to cause it, give it as an effect."
        )
