"""Each patient's time to the event on both arms, and the hazards behind it.

Arrays by arm are (2, patients), with control first.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Protocol

import numpy as np
import pandas as pd
import scipy

from basketppmx._arrays import Floats
from basketppmx._checks import warn
from basketppmx._design.design import Design, baskets_of, has_calendar, mean_limit
from basketppmx._design.scenario import LARGEST_SHIFT, OutcomeFunction, Scenario
from basketppmx._simulation.population import Patients
from ppmx_core import InputError

_SHORTEST, _LONGEST = 1e-100, 1e100  # Times beyond these have no usable logarithm.
_QUANTILES = 1000


class Outcomes(Protocol):
    """`shifts` is a trial's own prognosis, by mutation and tumor, as `draw_shifts` gives it."""

    def draw_shifts(self, rng: np.random.Generator) -> Floats | None: ...

    def times(
        self, patients: Patients, shifts: Floats | None, rng: np.random.Generator
    ) -> Floats: ...

    def hazards(self, patients: Patients, shifts: Floats | None) -> Floats:
        """The cumulative hazards at the horizon, with the covariates' prognosis at its mean."""

    def mean_times(self, patients: Patients, shifts: Floats | None) -> Floats:
        """The means of the times, restricted to the design's limit."""


def outcomes_of(design: Design, scenario: Scenario) -> Outcomes:
    if isinstance(scenario.outcome, str):
        return FamilyOutcomes(design, scenario)
    return FunctionOutcomes(design, scenario.outcome)


class FamilyOutcomes:
    """A control arm of one family, with shifts that stretch either time or the cumulative hazard.

    The event comes when a patient's cumulative hazard reaches `Patients.hazard`, on either arm.
    """

    def __init__(self, design: Design, scenario: Scenario) -> None:
        baskets = baskets_of(design)

        def table(kind: str) -> tuple[Floats, Floats]:
            def read(level: str) -> tuple[str, Mapping]:  # type: ignore[type-arg]
                return f"{level}_{kind}", getattr(scenario, f"{level}_{kind}")

            pairs = baskets.by_pair(*read("pair")) + baskets.by_mutation(*read("mutation"))[:, None]
            return pairs, baskets.by_tumor(*read("tumor"))

        if scenario.drift and not has_calendar(design):
            raise InputError("drift needs calendar time. Give the design an accrual_rate.")
        self._design, self._scenario = design, scenario
        self._effects, self._prognosis = table("effects"), table("prognosis")

    def draw_shifts(self, rng: np.random.Generator) -> Floats | None:
        spread = self._scenario.prognosis_sd
        return rng.normal(0, spread, baskets_of(self._design).weights.shape) if spread else None

    def times(self, patients: Patients, shifts: Floats | None, rng: np.random.Generator) -> Floats:
        return self._times(patients.hazard, *self._factors(patients, shifts))

    def hazards(self, patients: Patients, shifts: Floats | None) -> Floats:
        prognosis, effect = self._factors(patients, shifts, adjusted=True)
        horizon, delay = self._design.horizon, self._scenario.delay
        if self._scenario.acts_on == "time":
            return self._base_hazard(_stretch(horizon, delay, 1 / effect) / prognosis)
        reached, knot = self._base_hazard(np.array([horizon, delay]))
        return _stretch(reached, knot, 1 / effect) / prognosis

    def mean_times(self, patients: Patients, shifts: Floats | None) -> Floats:
        prognosis, effect = self._factors(patients, shifts)
        hazard = -np.log((np.arange(_QUANTILES) + 0.5) / _QUANTILES)  # The midpoint rule.
        times = self._times(hazard, prognosis[:, None], effect[..., None])
        return np.asarray(np.minimum(times, mean_limit(self._design)).mean(axis=-1))

    def _factors(
        self, patients: Patients, shifts: Floats | None, adjusted: bool = False
    ) -> tuple[Floats, Floats]:
        """The exponentials of each patient's prognosis, and of their effect by arm."""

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
        if np.abs(logs).max() > 3 * LARGEST_SHIFT:
            raise InputError(
                f"The shifts of a patient add up to {np.abs(logs).max():.0f}, on the log scale. "
                "Give smaller ones, and check that drift is for one unit of time."
            )
        factors = np.exp(logs)
        return factors[0], factors[1:]

    def _times(self, hazard: Floats, prognosis: Floats, effect: Floats) -> Floats:
        delay = self._scenario.delay
        with np.errstate(over="ignore"):
            if self._scenario.acts_on == "time":
                times = _stretch(self._base_time(hazard) * prognosis, delay, effect)
            else:
                knot = self._base_hazard(np.array([delay]))[0]
                times = self._base_time(_stretch(hazard * prognosis, knot, effect))
        return np.clip(times, _SHORTEST, _LONGEST)

    def _base_hazard(self, time: Floats) -> Floats:
        """The cumulative hazard of a patient with no shift."""
        scenario = self._scenario
        relative = time / (scenario.median or 1)
        with np.errstate(divide="ignore", over="ignore"):
            if scenario.sigma is not None:
                return np.asarray(-scipy.special.log_ndtr(-np.log(relative) / scenario.sigma))
            if scenario.shape is not None:
                return math.log(2) * relative**scenario.shape
        starts, rates, reached = self._pieces
        piece = np.searchsorted(starts, time, side="right") - 1
        return reached[piece] + rates[piece] * (time - starts[piece])

    def _base_time(self, hazard: Floats) -> Floats:
        """The inverse of `_base_hazard`."""
        scenario = self._scenario
        median = scenario.median or 1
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


def _stretch(value: Floats | float, knot: float, factor: Floats) -> Floats:
    """Multiply the part of a value that lies beyond a knot."""
    return np.asarray(np.minimum(value, knot) + np.maximum(value - knot, 0) * factor)


class FunctionOutcomes:
    """The user's own function. Its hazards and means are estimated from many of its draws."""

    _DRAWS = 250_000  # Over all the patients of one call.
    _FEWEST_SURVIVORS = 10
    _COLUMNS = ("treated", "tumor", "entry")

    def __init__(self, design: Design, function: OutcomeFunction) -> None:
        for name in set(design.mutations) & set(self._COLUMNS):
            raise InputError(f"An outcome function has its own column {name!r}. Rename that gene.")
        self._design, self._function = design, function

    def draw_shifts(self, rng: np.random.Generator) -> None:
        return None

    def times(self, patients: Patients, shifts: Floats | None, rng: np.random.Generator) -> Floats:
        """Both arms get the same random numbers, so no effect means the same times."""
        seed = rng.integers(2**63)
        columns = {
            "tumor": pd.Categorical.from_codes(patients.tumor, pd.Index(self._design.tumors)),
            "entry": patients.entry,
            **dict(zip(self._design.mutations, patients.carried.T, strict=True)),
        }
        tables = (pd.DataFrame({"treated": treated, **columns}) for treated in (False, True))
        return np.array([self._call(table, np.random.default_rng(seed)) for table in tables])

    def hazards(self, patients: Patients, shifts: Floats | None) -> Floats:
        """Where survivors are few, only some patients are taken, with more draws for each."""
        for step in (1, 25):
            times = self._many_times(
                patients.take(slice(min(step, len(patients.tumor)) // 2, None, step))
            )
            survivors = (times > self._design.horizon).sum(axis=-1)
            if survivors.min() >= self._FEWEST_SURVIVORS:
                break
        else:
            mutation = self._design.mutations[patients.carried.sum(axis=0).argmax()]
            warn(
                f"The outcome function leaves almost nobody in ({mutation}, "
                f"{self._design.tumors[patients.tumor[0]]}) free of the event at the horizon, so "
                "that pair's true benefit is unreliable, and may be taken for 0. "
                "Give an earlier horizon."
            )
        return np.asarray(-np.log(np.maximum(survivors, 0.5) / times.shape[-1]))

    def mean_times(self, patients: Patients, shifts: Floats | None) -> Floats:
        singles = (patients.take(slice(i, i + 1)) for i in range(len(patients.tumor)))
        limit = mean_limit(self._design)
        return np.hstack([self._many_times(one).clip(max=limit).mean(axis=-1) for one in singles])

    def _many_times(self, patients: Patients) -> Floats:
        n = len(patients.tumor)
        copies = patients.take(np.repeat(np.arange(n), self._DRAWS // n))
        return self.times(copies, None, np.random.default_rng(0)).reshape(2, n, -1)

    def _call(self, table: pd.DataFrame, rng: np.random.Generator) -> Floats:
        n, returned = len(table), self._function(table, rng)
        try:
            times = np.asarray(returned, float)
        except (TypeError, ValueError):
            times = np.empty(())
        if times.shape != (n,):
            raise InputError(
                f"The outcome function returned a {type(returned).__name__} of shape "
                f"{times.shape} for {n} patients. Return one time for each."
            )
        if not (times > 0).all():
            raise InputError(
                f"The outcome function returned the time {times[np.argmin(times > 0)]:g}. "
                "Return positive times, and not their logarithms."
            )
        if np.isinf(times).any() and self._design.follow_up is None:
            raise InputError(
                "The outcome function returned an infinite time, so the trial would never end. "
                "Give the design a follow_up."
            )
        return np.asarray(np.clip(times, _SHORTEST, _LONGEST))
