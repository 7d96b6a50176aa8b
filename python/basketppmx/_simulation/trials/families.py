"""Outcomes of the families that a scenario can name, with the shifts that it gives.

Arrays by arm are (2, patients), with control first. A patient's `hazard` settles both arms.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import cached_property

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

Effects = tuple[Floats, Floats]  # By mutation and tumor type, and by tumor type alone.


class _ShiftedOutcomes:
    def __init__(self, design: Design, scenario: Scenario) -> None:
        baskets = baskets_of(design)

        def table(kind: str) -> Effects:
            def read(level: str) -> tuple[str, Mapping]:  # type: ignore[type-arg]
                return f"{level}_{kind}", getattr(scenario, f"{level}_{kind}")

            pairs = baskets.by_pair(*read("pair")) + baskets.by_mutation(*read("mutation"))[:, None]
            return pairs, baskets.by_tumor(*read("tumor"))

        if scenario.drift and not has_calendar(design):
            raise InputError("drift needs calendar time. Give the design an accrual_rate.")
        self._design, self._scenario, self._comparison = design, scenario, comparison_for(design)
        self._effects, self._prognosis = table("effects"), table("prognosis")

    def draw_shifts(self, rng: np.random.Generator) -> Floats | None:
        spread = self._scenario.prognosis_sd
        return rng.normal(0, spread, baskets_of(self._design).weights.shape) if spread else None

    def _add(self, to: Effects, key: str, shift: Callable[[Floats], Floats]) -> None:
        """The setting `key`, whose values `shift` turns into effects, given them by tumor type."""
        design, baskets = self._design, baskets_of(self._design)

        def effects(table: Mapping[str, float]) -> Floats:
            named = baskets.by_tumor(key, dict.fromkeys(table, 1)) > 0
            values = np.where(named, baskets.by_tumor(key, table), np.nan)
            return np.asarray(np.where(named, shift(values), 0))

        given: Levels | None = getattr(self._scenario, key)
        if not isinstance(given, Mapping):
            given = {} if given is None else dict.fromkeys(design.tumors, given)
        tables = {k: one for k, one in given.items() if isinstance(one, Mapping)}
        flat = {k: one for k, one in given.items() if not isinstance(one, Mapping)}
        if flat.keys() & set(design.mutations) and not flat.keys() <= set(design.tumors):
            tables, flat = {k: dict.fromkeys(design.tumors, one) for k, one in flat.items()}, {}
        baskets.by_pair(key, tables)
        to[0][:] += [effects(tables.get(name, {})) for name in design.mutations]
        to[1][:] += effects(flat)

    def _shifts(
        self, patients: SimulatedPatients, shifts: Floats | None, adjusted: bool = False
    ) -> Floats:
        """Each patient's prognosis, and then their effect by arm."""
        by_pair, by_site = self._prognosis
        logs = np.zeros((3, len(patients.tumor)))
        logs[0] = _total(
            patients, patients.carried, by_pair if shifts is None else by_pair + shifts, by_site
        )
        logs[0] += self._scenario.drift * patients.entry
        logs[2] = _total(patients, patients.acting, *self._effects) + self._scenario.effect
        for one, x in zip(self._scenario.covariates.values(), patients.covariates.T, strict=True):
            logs[0] += one.prognosis * ((one.prevalence or 0) if adjusted else x)
            logs[2] += one.modifier(x)
        if np.abs(logs).max() > 3 * LARGEST_SHIFT * unit_of_shifts(self._scenario):
            raise InputError(
                f"The shifts of a patient add up to {np.abs(logs).max():.3g}, which is too far. "
                "Give smaller ones, and check that drift is for one unit of time."
            )
        return logs


class _MeanOutcomes(_ShiftedOutcomes, ABC):
    """Shifts act on a link of each patient's mean outcome, as in a generalized linear model."""

    def __init__(self, design: Design, scenario: Scenario) -> None:
        super().__init__(design, scenario)
        endpoint = endpoint_for(design)
        key, self._sign = endpoint.words.level, endpoint.sign
        given = getattr(scenario, key)
        usual = self._comparison.reference if given is None else given
        if usual is None:
            usual = self._default_level()
        self._usual = np.full(len(design.tumors), usual)
        start = self._link(self._usual)
        self._add(self._effects, f"{key}s", lambda one: self._sign * (self._link(one) - start))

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
        logs = self._sign * self._shifts(patients, shifts, adjusted)
        return np.asarray(self._link(self._usual)[patients.tumor] + logs[0] + logs[1:])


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
        # A mean is linear, so covariates at theirs give it with no sampling error.
        return self._predictor(patients, shifts, adjusted=True)

    def _default_level(self) -> float:
        return 0.0

    def _link(self, levels: Floats) -> Floats:
        return levels


class TimeOutcomes(_ShiftedOutcomes):
    """A control arm of one family, with shifts that stretch either time or the cumulative hazard.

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
        self._add(self._effects, "medians", self._shift_to)
        self._ratios = 0 * self._effects[0], 0 * self._effects[1]
        self._add(self._ratios, "hazard_ratio", np.log)

    def draw(
        self, patients: SimulatedPatients, shifts: Floats | None, rng: np.random.Generator
    ) -> Floats:
        return self._times(patients.hazard, *self._factors(patients, shifts))

    def levels(self, patients: SimulatedPatients, shifts: Floats | None) -> Floats:
        horizon, delay = self._design.horizon, self._scenario.delay
        prognosis, effect, ratio, median = self._factors(patients, shifts, horizon is not None)
        when = np.array(self._comparison.take(patients.tumor).reference_or(horizon or math.nan))
        knot = self._knot(prognosis, median)
        if self._scenario.acts_on == "time":
            hazards = self._base_hazard(_stretch(when, delay, 1 / effect) / prognosis, median)
        else:
            hazards, ratio = self._base_hazard(when, median) / prognosis, ratio / effect
        hazards = _stretch(hazards, knot, ratio)
        return np.exp(-hazards) if horizon is None else hazards

    def mean_times(self, patients: SimulatedPatients, shifts: Floats | None) -> Floats:
        if self._design.horizon is None:
            return np.full((2, len(patients.tumor)), math.nan)
        hazard = -np.log((np.arange(_QUANTILES) + 0.5) / _QUANTILES)  # The midpoint rule.
        times = self._times(hazard, *(one[..., None] for one in self._factors(patients, shifts)))
        return np.asarray(np.minimum(times, mean_limit(self._design)).mean(axis=-1))

    def _shift_to(self, medians: Floats) -> Floats:
        """The effect that gives these medians, by tumor type."""
        delay, control = self._scenario.delay, self._medians
        if delay >= (least := np.fmin(medians, control)[~np.isnan(medians)].min(initial=np.inf)):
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
        """Each patient's prognosis, their effect and hazard ratio by arm, and their median."""
        factors = np.exp(self._shifts(patients, shifts, adjusted))
        ratio = np.exp(np.outer([0, 1], _total(patients, patients.acting, *self._ratios)))
        return factors[0], factors[1:], ratio, self._medians[patients.tumor]

    def _knot(self, prognosis: Floats, median: Floats) -> Floats | float:
        """Each patient's cumulative hazard when the therapy starts to act."""
        if not (delay := self._scenario.delay):
            return 0.0
        if self._scenario.acts_on == "time":
            return self._base_hazard(delay / prognosis, median)
        return self._base_hazard(np.array(delay), median) / prognosis

    def _times(
        self, hazard: Floats, prognosis: Floats, effect: Floats, ratio: Floats, median: Floats
    ) -> Floats:
        knot = self._knot(prognosis, median)
        with np.errstate(over="ignore"):
            if self._scenario.acts_on == "time":
                hazard = (
                    _stretch(hazard, knot, 1 / ratio) if self._scenario.hazard_ratio else hazard
                )
                times = self._base_time(hazard, median) * prognosis
                times = _stretch(times, self._scenario.delay, effect)
            else:
                times = self._base_time(_stretch(hazard, knot, effect / ratio) * prognosis, median)
        return np.clip(times, SHORTEST, LONGEST)

    def _base_hazard(self, time: Floats, median: Floats) -> Floats:
        """The cumulative hazard of a patient with no shift."""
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
        """The inverse of `_base_hazard`."""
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
        """Each piece's start, its hazard, and the cumulative hazard at its start."""
        starts = np.array([0.0, *(self._scenario.breaks or ())])
        rates = np.array(self._scenario.hazards)
        return starts, rates, np.append(0.0, np.cumsum(rates[:-1] * np.diff(starts)))


OUTCOME_MODELS: dict[str, type[TimeOutcomes | ResponseOutcomes | MeasureOutcomes]] = {
    "survival": TimeOutcomes,
    "response": ResponseOutcomes,
    "measure": MeasureOutcomes,
}


def _total(
    patients: SimulatedPatients, mutations: Flags, by_pair: Floats, by_site: Floats
) -> Floats:
    """Of the shifts of each patient's tumor type, and of these mutations in it."""
    own = np.einsum("ij,ij->i", by_pair.T[patients.tumor], mutations)
    return np.asarray(own + by_site[patients.tumor])


def _stretch(value: Floats | float, knot: Floats | float, factor: Floats) -> Floats:
    """Multiply the part of a value that lies beyond a knot."""
    return np.asarray(np.minimum(value, knot) + np.maximum(value - knot, 0) * factor)
