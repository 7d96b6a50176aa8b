"""Outcomes of the families that a scenario can name, with the shifts that it gives.

Arrays by arm are (2, patients), with control first. A patient's `hazard` settles both arms.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from basketppmx._arrays import Floats
from basketppmx._design.design import (
    Design,
    baskets_of,
    endpoint_for,
    has_calendar,
    mean_limit,
    references_of,
)
from basketppmx._design.scenario import LARGEST_SHIFT, Scenario, unit_of_shifts
from basketppmx._simulation.population import Patients
from ppmx_core import InputError

SHORTEST, LONGEST = 1e-100, 1e100  # Times beyond these have no usable logarithm.
_QUANTILES = 1000


class _Shifted:
    def __init__(self, design: Design, scenario: Scenario) -> None:
        baskets = baskets_of(design)

        def table(kind: str) -> tuple[Floats, Floats]:
            def read(level: str) -> tuple[str, Mapping]:  # type: ignore[type-arg]
                return f"{level}_{kind}", getattr(scenario, f"{level}_{kind}")

            pairs = baskets.by_pair(*read("pair")) + baskets.by_mutation(*read("mutation"))[:, None]
            return pairs, baskets.by_tumor(*read("tumor"))

        if scenario.drift and not has_calendar(design):
            raise InputError("drift needs calendar time. Give the design an accrual_rate.")
        self._design, self._scenario, self._references = design, scenario, references_of(design)
        self._effects, self._prognosis = table("effects"), table("prognosis")

    def draw_shifts(self, rng: np.random.Generator) -> Floats | None:
        spread = self._scenario.prognosis_sd
        return rng.normal(0, spread, baskets_of(self._design).weights.shape) if spread else None

    def _shifts(self, patients: Patients, shifts: Floats | None, adjusted: bool = False) -> Floats:
        """Each patient's prognosis, and then their effect by arm."""

        def total(by_pair: Floats, by_tumor: Floats) -> Floats:
            own = np.einsum("ij,ij->i", by_pair.T[patients.tumor], patients.carried)
            return np.asarray(own + by_tumor[patients.tumor])

        by_pair, by_tumor = self._prognosis
        logs = np.zeros((3, len(patients.tumor)))
        logs[0] = total(by_pair if shifts is None else by_pair + shifts, by_tumor)
        logs[0] += self._scenario.drift * patients.entry
        logs[2] = total(*self._effects) + self._scenario.effect
        for one, x in zip(self._scenario.covariates.values(), patients.covariates.T, strict=True):
            logs[0] += one.prognosis * ((one.prevalence or 0) if adjusted else x)
            logs[2] += one.modifier(x)
        if np.abs(logs).max() > 3 * LARGEST_SHIFT * unit_of_shifts(self._scenario):
            raise InputError(
                f"The shifts of a patient add up to {np.abs(logs).max():.3g}, which is too far. "
                "Give smaller ones, and check that drift is for one unit of time."
            )
        return logs


class MeanOutcomes(_Shifted):
    """Responses whose log odds are shifted, or normal measures whose means are."""

    def __init__(self, design: Design, scenario: Scenario) -> None:
        super().__init__(design, scenario)
        endpoint, baskets = endpoint_for(design), baskets_of(design)
        key, self._sign, self._binary = endpoint.words.level, endpoint.sign, endpoint.latent
        own = getattr(scenario, key)
        if own is None and self._references is None and self._binary:
            raise InputError("rate is missing. With two arms, give the rate on control.")
        usual = self._references if own is None else own
        self._usual = np.full(len(design.tumors), 0.0 if usual is None else usual)

        def effects(table: Mapping[str, float], name: str) -> Floats:
            named = baskets.by_tumor(name, dict.fromkeys(table, 1)) > 0
            levels = np.where(named, baskets.by_tumor(name, table), self._usual)
            return self._sign * (self._linear(levels) - self._linear(self._usual))

        given: Any = getattr(scenario, f"{key}s")
        if not isinstance(given, Mapping):
            given = {} if given is None else dict.fromkeys(design.tumors, given)
        if any(isinstance(one, Mapping) for one in given.values()):
            baskets.by_pair(f"{key}s", given)
            self._effects[0][:] += [effects(given.get(k, {}), f"{key}s") for k in design.mutations]
        else:
            self._effects[1][:] += effects(given, f"{key}s")

    def draw(self, patients: Patients, shifts: Floats | None, rng: np.random.Generator) -> Floats:
        means = self._means(patients, shifts, adjusted=False)
        if self._binary:
            return np.asarray(np.exp(-patients.hazard) < means, float)
        noise = scipy.special.ndtri_exp(-patients.hazard)
        return np.asarray(means + (self._scenario.sigma or 0) * noise)

    def levels(self, patients: Patients, shifts: Floats | None) -> Floats:
        # A mean is linear, so covariates at theirs give it with no sampling error.
        return self._means(patients, shifts, adjusted=not self._binary)

    def mean_times(self, patients: Patients, shifts: Floats | None) -> Floats:
        return np.full((2, len(patients.tumor)), math.nan)

    def _linear(self, levels: Floats) -> Floats:
        return scipy.special.logit(levels) if self._binary else levels

    def _means(self, patients: Patients, shifts: Floats | None, adjusted: bool) -> Floats:
        logs = self._sign * self._shifts(patients, shifts, adjusted)
        linear = self._linear(self._usual)[patients.tumor] + logs[0] + logs[1:]
        return np.asarray(scipy.special.expit(linear) if self._binary else linear)


class TimeOutcomes(_Shifted):
    """A control arm of one family, with shifts that stretch either time or the cumulative hazard.

    The event comes when a patient's cumulative hazard reaches `Patients.hazard`.
    """

    def draw(self, patients: Patients, shifts: Floats | None, rng: np.random.Generator) -> Floats:
        factors = np.exp(self._shifts(patients, shifts))
        return self._times(patients.hazard, factors[0], factors[1:], self._median(patients))

    def levels(self, patients: Patients, shifts: Floats | None) -> Floats:
        references, median = self._references, self._median(patients)
        factors = np.exp(self._shifts(patients, shifts, adjusted=references is None))
        prognosis, effect, delay = factors[0], factors[1:], self._scenario.delay
        when = np.array(self._design.horizon if references is None else references[patients.tumor])
        if self._scenario.acts_on == "time":
            hazards = self._base_hazard(_stretch(when, delay, 1 / effect) / prognosis, median)
        else:
            reached, knot = (self._base_hazard(np.array(one), median) for one in (when, delay))
            hazards = _stretch(reached, knot, 1 / effect) / prognosis
        return hazards if references is None else np.exp(-hazards)

    def mean_times(self, patients: Patients, shifts: Floats | None) -> Floats:
        if self._references is not None:
            return np.full((2, len(patients.tumor)), math.nan)
        factors = np.exp(self._shifts(patients, shifts))[..., None]
        hazard = -np.log((np.arange(_QUANTILES) + 0.5) / _QUANTILES)  # The midpoint rule.
        times = self._times(hazard, factors[0], factors[1:], self._median(patients))
        return np.asarray(np.minimum(times, mean_limit(self._design)).mean(axis=-1))

    def _median(self, patients: Patients) -> Floats:
        if self._scenario.median is None and self._references is not None:
            return self._references[patients.tumor]
        return np.array(self._scenario.median or 1.0)

    def _times(self, hazard: Floats, prognosis: Floats, effect: Floats, median: Floats) -> Floats:
        delay = self._scenario.delay
        with np.errstate(over="ignore"):
            if self._scenario.acts_on == "time":
                times = _stretch(self._base_time(hazard, median) * prognosis, delay, effect)
            else:
                knot = self._base_hazard(np.array(delay), median)
                times = self._base_time(_stretch(hazard * prognosis, knot, effect), median)
        return np.clip(times, SHORTEST, LONGEST)

    def _base_hazard(self, time: Floats, median: Floats) -> Floats:
        """The cumulative hazard of a patient with no shift."""
        scenario = self._scenario
        relative = time / median
        with np.errstate(divide="ignore", over="ignore"):
            if scenario.sigma is not None:
                return np.asarray(-scipy.special.log_ndtr(-np.log(relative) / scenario.sigma))
            if scenario.shape is not None:
                return math.log(2) * relative**scenario.shape
        starts, rates, reached = self._pieces
        piece = np.searchsorted(starts, time, side="right") - 1
        return reached[piece] + rates[piece] * (time - starts[piece])

    def _base_time(self, hazard: Floats, median: Floats) -> Floats:
        """The inverse of `_base_hazard`."""
        scenario = self._scenario
        if scenario.sigma is not None:
            return np.asarray(median * np.exp(-scenario.sigma * scipy.special.ndtri_exp(-hazard)))
        if scenario.shape is not None:
            return median * (hazard / math.log(2)) ** (1 / scenario.shape)
        starts, rates, reached = self._pieces
        piece = np.searchsorted(reached, hazard, side="right") - 1
        return starts[piece] + (hazard - reached[piece]) / rates[piece]

    @cached_property
    def _pieces(self) -> tuple[Floats, Floats, Floats]:
        """Each piece's start, its hazard, and the cumulative hazard at its start."""
        starts = np.array([0.0, *(self._scenario.breaks or ())])
        rates = np.array(self._scenario.hazards)
        return starts, rates, np.append(0.0, np.cumsum(rates[:-1] * np.diff(starts)))


def _stretch(value: Floats | float, knot: Floats | float, factor: Floats) -> Floats:
    """Multiply the part of a value that lies beyond a knot."""
    return np.asarray(np.minimum(value, knot) + np.maximum(value - knot, 0) * factor)
