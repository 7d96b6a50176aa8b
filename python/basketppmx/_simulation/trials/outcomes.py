"""An outcome model gives each patient's outcome on both arms, and the levels behind it.

Arrays by arm are (2, patients), with control first.
"""

from __future__ import annotations

import math
from typing import Protocol

import numpy as np
import pandas as pd

from basketppmx._arrays import Floats
from basketppmx._checks import warn
from basketppmx._design.design import Design, comparison_for, endpoint_for, mean_limit
from basketppmx._design.scenario import FAMILIES, OutcomeFunction, Scenario
from basketppmx._labels import listing
from basketppmx._simulation.trials.families import OUTCOME_MODELS
from basketppmx._simulation.trials.population import SimulatedPatients
from ppmx_core import InputError


class OutcomeModel(Protocol):
    """An outcome model says how a scenario's patients fare, with the therapy and without it.

    `shifts` is a trial's own prognosis by mutation and tumor type, as `draw_shifts` gives it.
    """

    def draw_shifts(self, rng: np.random.Generator) -> Floats | None:
        """Draw one trial's random prognosis, or return None if the scenario has none."""

    def draw(
        self, patients: SimulatedPatients, shifts: Floats | None, rng: np.random.Generator
    ) -> Floats:
        """Return each patient's outcome by arm: an uncensored time, a response or a measure."""

    def levels(self, patients: SimulatedPatients, shifts: Floats | None) -> Floats:
        """Return each patient's level by arm, which is averaged over a group to find its benefit.

        A level is a chance of response or a mean. For times it is the cumulative hazard at the
        horizon, with the covariates' prognosis at its mean. For times with one arm, it is the
        chance of surviving to the reference.
        """

    def mean_times(self, patients: SimulatedPatients, shifts: Floats | None) -> Floats:
        """Return each patient's restricted mean time by arm, or NaN if there is no horizon."""


def outcomes_of(design: Design, scenario: Scenario) -> OutcomeModel:
    """Return a scenario's outcome model, and refuse one that is not of the design's endpoint."""
    if not isinstance(scenario.outcome, str):
        return FunctionOutcomes(design, scenario.outcome)
    if FAMILIES[scenario.outcome].endpoint != design.endpoint:
        suitable = (
            repr(name) for name, family in FAMILIES.items() if family.endpoint == design.endpoint
        )
        raise InputError(
            f"outcome is {scenario.outcome!r}, and the design's endpoint is {design.endpoint!r}. "
            f"Give an outcome of that kind: {listing(suitable)}."
        )
    return OUTCOME_MODELS[design.endpoint](design, scenario)


def true_benefit(design: Design, levels: Floats) -> Floats:
    """Return each group's benefit from its mean `OutcomeModel.levels`, or NaN if it is empty."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return endpoint_for(design).true_benefit(levels, comparison_for(design))


class FunctionOutcomes:
    """These outcomes come from the user's function. Levels and means are estimated by drawing."""

    _DRAWS = 250_000  # Over all the patients of one call.
    _FEWEST_SURVIVORS = 10
    _COLUMNS = ("treated", "tumor", "entry")

    def __init__(self, design: Design, function: OutcomeFunction) -> None:
        reserved = set(self._COLUMNS)
        if design.priority:
            reserved.add("mutation")
        if clashes := set(design.mutations) & reserved:
            name = next(iter(clashes))
            raise InputError(f"An outcome function has its own column {name!r}. Rename that gene.")
        self._design = design
        self._function = function

    def draw_shifts(self, rng: np.random.Generator) -> None:
        return None

    def draw(
        self, patients: SimulatedPatients, shifts: Floats | None, rng: np.random.Generator
    ) -> Floats:
        """Call the function for each arm with the same seed, so no effect means equal outcomes."""
        seed = rng.integers(2**63)
        columns = {
            "tumor": pd.Categorical.from_codes(patients.tumor, pd.Index(self._design.tumors)),
            "entry": patients.entry,
            **dict(zip(self._design.mutations, patients.carried.T, strict=True)),
        }
        if self._design.priority:
            names = pd.Index(self._design.mutations)
            columns["mutation"] = pd.Categorical.from_codes(patients.acting.argmax(axis=1), names)
        tables = (pd.DataFrame({"treated": treated, **columns}) for treated in (False, True))
        return np.array([self._call(table, np.random.default_rng(seed)) for table in tables])

    def levels(self, patients: SimulatedPatients, shifts: Floats | None) -> Floats:
        if self._design.horizon is not None:
            return self._hazards(patients, self._design.horizon)
        comparison = comparison_for(self._design).take(patients.tumor)
        return endpoint_for(self._design).level_of_draws(self._draw_many(patients), comparison)

    def _hazards(self, patients: SimulatedPatients, horizon: float) -> Floats:
        """Estimate patients' cumulative hazards at the horizon, by arm.

        Where survivors are few, only some patients are taken, with more draws for each.
        """
        for step in (1, 25):
            first = min(step, len(patients.tumor)) // 2
            times = self._draw_many(patients.take(slice(first, None, step)))
            survivors = (times > horizon).sum(axis=-1)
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

    def mean_times(self, patients: SimulatedPatients, shifts: Floats | None) -> Floats:
        if self._design.horizon is None:
            return np.full((2, len(patients.tumor)), math.nan)
        singles = (patients.take(slice(i, i + 1)) for i in range(len(patients.tumor)))
        limit = mean_limit(self._design)
        return np.hstack(
            [self._draw_many(patient).clip(max=limit).mean(axis=-1) for patient in singles]
        )

    def _draw_many(self, patients: SimulatedPatients) -> Floats:
        """Draw many outcomes for each patient from a fixed seed, as (arms, patients, draws)."""
        n = len(patients.tumor)
        copies = patients.take(np.repeat(np.arange(n), self._DRAWS // n))
        return self.draw(copies, None, np.random.default_rng(0)).reshape(2, n, -1)

    def _call(self, table: pd.DataFrame, rng: np.random.Generator) -> Floats:
        """Call the function, and refuse anything but one possible outcome for each patient."""
        n = len(table)
        returned = self._function(table, rng)
        try:
            outcomes = np.asarray(returned, float)
        except (TypeError, ValueError):
            outcomes = np.empty(())
        if outcomes.shape != (n,):
            raise InputError(
                f"The outcome function returned a {type(returned).__name__} of shape "
                f"{outcomes.shape} for {n} patients. Return one outcome for each."
            )
        has_end = self._design.follow_up is not None
        return endpoint_for(self._design).checked_draws(outcomes, has_end)
