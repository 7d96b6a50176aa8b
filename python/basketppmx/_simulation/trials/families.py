"""Draw outcomes from the families that a scenario can name, with the shifts that it gives.

Arrays by arm are (2, patients), with control first. A patient's `hazard` fixes both arms.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from basketppmx._arrays import Flags, Floats
from basketppmx._design.design import (
    Design,
    baskets_of,
    comparison_for,
    endpoint_for,
    has_calendar,
    mean_limit,
)
from basketppmx._design.scenario import LARGEST_SHIFT, Levels, Scenario, unit_of_shifts
from basketppmx._simulation.trials.population import SimulatedPatients
from basketppmx._stats.endpoints.endpoint import LONGEST, SHORTEST
from basketppmx._stats.endpoints.registry import by_tumor
from ppmx_core import InputError

_QUANTILES = 1000


class ShiftTable(NamedTuple):
    """A table holds the shifts of one kind, which add up over a patient's tumor and mutations."""

    by_pair: Floats  # As (mutations, tumor types).
    by_tumor: Floats

    def total(self, patients: SimulatedPatients, mutations: Flags) -> Floats:
        """Return the sum of the shifts of each patient's tumor type and these mutations in it."""
        of_pairs = np.einsum("ij,ij->i", self.by_pair.T[patients.tumor], mutations)
        return np.asarray(of_pairs + self.by_tumor[patients.tumor])


class _ShiftedOutcomes:
    """Every family adds up the scenario's shifts in prognosis and in effect in this way."""

    def __init__(self, design: Design, scenario: Scenario) -> None:
        if scenario.drift and not has_calendar(design):
            raise InputError("drift needs calendar time. Give the design an accrual_rate.")
        self._design = design
        self._scenario = scenario
        self._comparison = comparison_for(design)
        self._effects = self._read_table("effects")
        self._prognosis = self._read_table("prognosis")

    def draw_shifts(self, rng: np.random.Generator) -> Floats | None:
        spread = self._scenario.prognosis_sd
        return rng.normal(0, spread, baskets_of(self._design).weights.shape) if spread else None

    def _read_table(self, kind: str) -> ShiftTable:
        """Return the scenario's shifts of one kind, which is "effects" or "prognosis"."""
        baskets, scenario = baskets_of(self._design), self._scenario
        by_pair = baskets.by_pair(f"pair_{kind}", getattr(scenario, f"pair_{kind}"))
        by_mutation = baskets.by_mutation(f"mutation_{kind}", getattr(scenario, f"mutation_{kind}"))
        by_tumor = baskets.by_tumor(f"tumor_{kind}", getattr(scenario, f"tumor_{kind}"))
        return ShiftTable(by_pair + by_mutation[:, None], by_tumor)

    def _add_setting(
        self, table: ShiftTable, key: str, to_shifts: Callable[[Floats], Floats]
    ) -> None:
        """Add to a table the shifts that the scenario's setting `key` implies.

        The setting is one value, or has values by tumor type, by mutation or by pair. `to_shifts`
        takes a value for each tumor type, which is NaN where none was given.
        """
        design, baskets = self._design, baskets_of(self._design)

        def shifts_of(by_name: Mapping[str, float]) -> Floats:
            named = baskets.by_tumor(key, dict.fromkeys(by_name, 1)) > 0
            values = np.where(named, baskets.by_tumor(key, by_name), np.nan)
            return np.asarray(np.where(named, to_shifts(values), 0))

        given: Levels | None = getattr(self._scenario, key)
        if not isinstance(given, Mapping):
            given = {} if given is None else dict.fromkeys(design.tumors, given)
        nested = {name: value for name, value in given.items() if isinstance(value, Mapping)}
        flat = {name: value for name, value in given.items() if not isinstance(value, Mapping)}
        if flat.keys() & set(design.mutations) and not flat.keys() <= set(design.tumors):
            # The names are mutations, so each value holds in every tumor type.
            nested = {name: dict.fromkeys(design.tumors, value) for name, value in flat.items()}
            flat = {}
        baskets.by_pair(key, nested)  # This refuses a name that the design lacks.
        table.by_pair[:] += [shifts_of(nested.get(name, {})) for name in design.mutations]
        table.by_tumor[:] += shifts_of(flat)

    def _total_shifts(
        self, patients: SimulatedPatients, shifts: Floats | None, adjusted: bool = False
    ) -> Floats:
        """Return each patient's shifts in three rows: prognosis, and then the effect on each arm.

        If `adjusted`, the covariates' part of the prognosis is held at its mean.
        """
        prognosis = self._prognosis
        if shifts is not None:
            prognosis = ShiftTable(prognosis.by_pair + shifts, prognosis.by_tumor)
        totals = np.zeros((3, len(patients.tumor)))
        totals[0] = prognosis.total(patients, patients.carried)
        totals[0] += self._scenario.drift * patients.entry
        totals[2] = self._effects.total(patients, patients.acting) + self._scenario.effect
        covariates = self._scenario.covariates.values()
        for covariate, values in zip(covariates, patients.covariates.T, strict=True):
            totals[0] += covariate.prognosis * ((covariate.prevalence or 0) if adjusted else values)
            totals[2] += covariate.modifier(values)
        if np.abs(totals).max() > 3 * LARGEST_SHIFT * unit_of_shifts(self._scenario):
            raise InputError(
                f"The shifts of a patient add up to {np.abs(totals).max():.3g}, which is too far. "
                "Give smaller ones, and check that drift is for one unit of time."
            )
        return totals


class _MeanOutcomes(_ShiftedOutcomes, ABC):
    """Shifts act on a link of each patient's mean outcome, as in a generalized linear model."""

    def __init__(self, design: Design, scenario: Scenario) -> None:
        super().__init__(design, scenario)
        endpoint = endpoint_for(design)
        self._sign = endpoint.sign
        key = endpoint.words.level
        given = getattr(scenario, key)
        control = self._comparison.reference if given is None else given
        if control is None:
            control = self._default_level()
        self._control_levels = np.full(len(design.tumors), control)
        linked = self._link(self._control_levels)
        self._add_setting(
            self._effects, f"{key}s", lambda levels: self._sign * (self._link(levels) - linked)
        )

    def mean_times(self, patients: SimulatedPatients, shifts: Floats | None) -> Floats:
        return np.full((2, len(patients.tumor)), math.nan)

    @abstractmethod
    def _default_level(self) -> float:
        """Return the level on control where neither the scenario nor a reference gives one."""

    @abstractmethod
    def _link(self, levels: Floats) -> Floats:
        """Return levels on the scale on which shifts are added."""

    def _predictor(
        self, patients: SimulatedPatients, shifts: Floats | None, adjusted: bool = False
    ) -> Floats:
        """Return each patient's linear predictor on each arm."""
        totals = self._sign * self._total_shifts(patients, shifts, adjusted)
        return np.asarray(self._link(self._control_levels)[patients.tumor] + totals[0] + totals[1:])


class ResponseOutcomes(_MeanOutcomes):
    """Responses have their log odds shifted."""

    def draw(
        self, patients: SimulatedPatients, shifts: Floats | None, rng: np.random.Generator
    ) -> Floats:
        return np.asarray(np.exp(-patients.hazard) < self.levels(patients, shifts), float)

    def levels(self, patients: SimulatedPatients, shifts: Floats | None) -> Floats:
        return np.asarray(scipy.special.expit(self._predictor(patients, shifts)))

    def _default_level(self) -> float:
        raise InputError("rate is missing. With two arms, give the rate on control.")

    def _link(self, levels: Floats) -> Floats:
        return np.asarray(scipy.special.logit(levels))


class MeasureOutcomes(_MeanOutcomes):
    """Measures are normal, and have their means shifted."""

    def draw(
        self, patients: SimulatedPatients, shifts: Floats | None, rng: np.random.Generator
    ) -> Floats:
        noise = scipy.special.ndtri_exp(-patients.hazard)
        return np.asarray(self._predictor(patients, shifts) + (self._scenario.sigma or 0) * noise)

    def levels(self, patients: SimulatedPatients, shifts: Floats | None) -> Floats:
        # A mean is linear, so covariates held at their own means give it with no sampling error.
        return self._predictor(patients, shifts, adjusted=True)

    def _default_level(self) -> float:
        return 0.0

    def _link(self, levels: Floats) -> Floats:
        return levels


class TimeOutcomes(_ShiftedOutcomes):
    """Times on control follow one family, and shifts stretch time or the cumulative hazard.

    The event comes when a patient's cumulative hazard reaches `SimulatedPatients.hazard`.
    """

    def __init__(self, design: Design, scenario: Scenario) -> None:
        super().__init__(design, scenario)
        self._shape = 1.0 if scenario.outcome == "exponential" else scenario.shape
        if scenario.hazards:
            medians = self._base_time(np.full(len(design.tumors), math.log(2)), np.empty(0))
        elif scenario.median is None:
            medians = np.full(len(design.tumors), self._comparison.reference_or(1.0))
        else:
            medians = by_tumor(scenario.median or 1.0, design.tumors, "median")
        self._medians = medians
        self._add_setting(self._effects, "medians", self._effect_for_medians)
        self._log_ratios = ShiftTable(0 * self._effects.by_pair, 0 * self._effects.by_tumor)
        self._add_setting(self._log_ratios, "hazard_ratio", np.log)

    def draw(
        self, patients: SimulatedPatients, shifts: Floats | None, rng: np.random.Generator
    ) -> Floats:
        prognosis, effect, ratio, median = self._factors(patients, shifts)
        return self._times(patients.hazard, prognosis, effect, ratio, median)

    def levels(self, patients: SimulatedPatients, shifts: Floats | None) -> Floats:
        horizon, delay = self._design.horizon, self._scenario.delay
        prognosis, effect, ratio, median = self._factors(
            patients, shifts, adjusted=horizon is not None
        )
        when = np.array(self._comparison.take(patients.tumor).reference_or(horizon or math.nan))
        knot = self._knot(prognosis, median)
        if self._scenario.acts_on == "time":
            hazards = self._base_hazard(_stretch(when, delay, 1 / effect) / prognosis, median)
        else:
            hazards = self._base_hazard(when, median) / prognosis
            ratio = ratio / effect
        hazards = _stretch(hazards, knot, ratio)
        return np.exp(-hazards) if horizon is None else hazards

    def mean_times(self, patients: SimulatedPatients, shifts: Floats | None) -> Floats:
        if self._design.horizon is None:
            return np.full((2, len(patients.tumor)), math.nan)
        hazard = -np.log((np.arange(_QUANTILES) + 0.5) / _QUANTILES)  # The midpoint rule.
        factors = self._factors(patients, shifts)
        prognosis, effect, ratio, median = (factor[..., None] for factor in factors)
        times = self._times(hazard, prognosis, effect, ratio, median)
        return np.asarray(np.minimum(times, mean_limit(self._design)).mean(axis=-1))

    def _effect_for_medians(self, medians: Floats) -> Floats:
        """Return the effect that gives these medians on the therapy, by tumor type."""
        delay, control = self._scenario.delay, self._medians
        least = np.fmin(medians, control)[~np.isnan(medians)].min(initial=np.inf)
        if delay >= least:
            raise InputError(
                f"delay is {delay:g}, and medians needs an effect by {least:g}. Give a shorter "
                "delay, or hazard_ratio in place of medians."
            )
        with np.errstate(all="ignore"):
            if self._scenario.acts_on == "time":
                return np.asarray(np.log((medians - delay) / (control - delay)))
            knot = self._base_hazard(np.array(delay), control)
            return np.asarray(
                np.log((self._base_hazard(medians, control) - knot) / (math.log(2) - knot))
            )

    def _factors(
        self, patients: SimulatedPatients, shifts: Floats | None, adjusted: bool = False
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """Return each patient's prognosis, effect by arm, hazard ratio by arm, and base median."""
        factors = np.exp(self._total_shifts(patients, shifts, adjusted))
        ratio = np.exp(np.outer([0, 1], self._log_ratios.total(patients, patients.acting)))
        return factors[0], factors[1:], ratio, self._medians[patients.tumor]

    def _knot(self, prognosis: Floats, median: Floats) -> Floats | float:
        """Return each patient's cumulative hazard when the therapy starts to act."""
        delay = self._scenario.delay
        if not delay:
            return 0.0
        if self._scenario.acts_on == "time":
            return self._base_hazard(delay / prognosis, median)
        return self._base_hazard(np.array(delay), median) / prognosis

    def _times(
        self, hazard: Floats, prognosis: Floats, effect: Floats, ratio: Floats, median: Floats
    ) -> Floats:
        """Return the times at which patients with these `_factors` reach a cumulative hazard."""
        knot = self._knot(prognosis, median)
        with np.errstate(over="ignore"):
            if self._scenario.acts_on == "time":
                if self._scenario.hazard_ratio:
                    hazard = _stretch(hazard, knot, 1 / ratio)
                times = self._base_time(hazard, median) * prognosis
                times = _stretch(times, self._scenario.delay, effect)
            else:
                times = self._base_time(_stretch(hazard, knot, effect / ratio) * prognosis, median)
        return np.clip(times, SHORTEST, LONGEST)

    def _base_hazard(self, time: Floats, median: Floats) -> Floats:
        """Return the cumulative hazard at a time, for a patient with no shift."""
        scenario = self._scenario
        relative = time / median
        with np.errstate(divide="ignore", over="ignore"):
            if scenario.sigma is not None:
                return np.asarray(-scipy.special.log_ndtr(-np.log(relative) / scenario.sigma))
            if self._shape is not None:
                return math.log(2) * relative**self._shape
        starts, rates, reached = self._pieces
        piece = np.searchsorted(starts, time, side="right") - 1
        return reached[piece] + rates[piece] * (time - starts[piece])

    def _base_time(self, hazard: Floats, median: Floats) -> Floats:
        """Return the time at which a patient with no shift reaches a cumulative hazard."""
        scenario = self._scenario
        if scenario.sigma is not None:
            return np.asarray(median * np.exp(-scenario.sigma * scipy.special.ndtri_exp(-hazard)))
        if self._shape is not None:
            return median * (hazard / math.log(2)) ** (1 / self._shape)
        starts, rates, reached = self._pieces
        piece = np.searchsorted(reached, hazard, side="right") - 1
        return starts[piece] + (hazard - reached[piece]) / rates[piece]

    @cached_property
    def _pieces(self) -> tuple[Floats, Floats, Floats]:
        """Return each piece's start, its hazard, and the cumulative hazard at its start."""
        starts = np.array([0.0, *(self._scenario.breaks or ())])
        rates = np.array(self._scenario.hazards)
        return starts, rates, np.append(0.0, np.cumsum(rates[:-1] * np.diff(starts)))


OUTCOME_MODELS: dict[str, type[TimeOutcomes | ResponseOutcomes | MeasureOutcomes]] = {
    "survival": TimeOutcomes,
    "response": ResponseOutcomes,
    "measure": MeasureOutcomes,
}


def _stretch(value: Floats | float, knot: Floats | float, factor: Floats) -> Floats:
    """Multiply the part of a value that lies beyond a knot."""
    return np.asarray(np.minimum(value, knot) + np.maximum(value - knot, 0) * factor)
