"""One simulated trial, from its random stream to the record that a study keeps of it."""

from __future__ import annotations

import hashlib
import math
from typing import Any, NamedTuple

import numpy as np

from basketppmx._arrays import Flags, Floats, Integers
from basketppmx._decision.rule import Terms
from basketppmx._design.design import Design, mean_limit
from basketppmx._design.scenario import Scenario
from basketppmx._model.diagnostics import split_rhat
from basketppmx._model.fitted import Fit, summarize
from basketppmx._simulation.comparators import lognormal_mean_times, logrank_p_values
from basketppmx._simulation.conduct import (
    Course,
    Watch,
    conduct,
    encode,
    last_day,
    observe,
    pair_counts,
)
from basketppmx._simulation.outcomes import outcomes_of
from basketppmx._simulation.population import Patients, Population
from basketppmx._simulation.truth import Truth, typical_patients

_DRAWS_FOR_MEANS = 40  # Of each chain. Neighboring draws would add little.


class Played(NamedTuple):
    course: Course
    arrivals: Patients  # Those who would have come to any design.
    times: Floats  # Theirs, by arm.
    shifts: Floats | None


class Simulator:
    """A replicate's stream depends on the seed, the scenario's name and its number alone.

    Its patients are drawn before anything that the design decides, so designs that enroll alike
    see the same ones. So that designs of different sizes do too, `arrivals` are drawn for each.
    """

    def __init__(
        self, design: Design, scenario: Scenario, truth: Truth, seed: int, arrivals: int
    ) -> None:
        self._arrivals = arrivals
        self._design, self._scenario, self._truth, self._seed = design, scenario, truth, seed
        self._population = Population(design, scenario)
        self._outcomes = outcomes_of(design, scenario)
        self._typical = typical_patients(self._population)
        digest = hashlib.sha256(scenario.name.encode()).digest()
        self._name_key: list[int] = np.frombuffer(digest[:16], "<u4").tolist()

    def course(self, number: int, watch: Watch | None = None) -> Played:
        root = np.random.SeedSequence(self._seed, spawn_key=(*self._name_key, number))
        rng = np.random.default_rng(root)
        seed = int(rng.integers(2**62))
        shifts = self._outcomes.draw_shifts(rng)
        queue = self._population.arrivals(self._arrivals, rng)
        times = self._outcomes.times(queue, shifts, rng)
        course = conduct(self._population, self._outcomes, shifts, queue, times, rng, seed, watch)
        return Played(course, queue.take(slice(self._population.baskets.size)), times, shifts)

    def record(self, number: int, played: Played) -> dict[str, Any]:
        """The columns of `records`. Those left out are undefined."""
        course, arrivals, times, shifts = played
        members = self._population.members(course.patients)
        n, events, treated = pair_counts(members, course.event, course.treated)
        true_means = self._truth.mean_times
        if shifts is not None:
            true_means = self._outcomes.mean_times(self._typical, shifts)
        row = {
            "replicate": number,
            "patients": len(course.time),
            "events": course.event.sum(),
            "treated": course.treated.sum(),
            "duration": course.duration,
            "pair_patients": n,
            "pair_events": events,
            "pair_treated": treated,
            "closed": course.closed,
            **self._true_benefits(course.patients, members, shifts),
            **self._comparators(arrivals, times, true_means),
        }
        if course.fit is not None:
            row |= self._estimates(course.fit, n, true_means)
        return row

    def _true_benefits(
        self, patients: Patients, members: Flags, shifts: Floats | None
    ) -> dict[str, Any]:
        """Over this trial's own patients, as the estimates are, where there is a closed form."""
        benefit, overall = self._truth.benefit, self._truth.overall_benefit
        if isinstance(self._scenario.outcome, str):
            hazards = self._outcomes.hazards(patients, shifts)
            control, treated = np.einsum("ai,pi->ap", hazards, members)
            with np.errstate(invalid="ignore", divide="ignore"):  # A pair may have no patient.
                benefit = np.log(control / treated)
                overall = np.log(hazards[0].sum() / hazards[1].sum())
        return {"true_benefit": benefit, "overall_true_benefit": overall}

    def _estimates(self, fit: Fit, sizes: Integers, true_means: Floats) -> dict[str, Any]:
        design, draws = self._design, fit.benefits.draws
        present, eligible = sizes > 0, sizes[sizes > 0] >= design.utility.min_size
        summary = summarize(draws)
        row: dict[str, Any] = {"rhat": split_rhat(draws)[np.append(eligible, True)].max()}
        for name, values in zip(("benefit", "lower", "upper"), summary, strict=True):
            row[name] = np.full(len(sizes), math.nan)
            row[name][present], row[f"overall_{name}"] = values[:-1], values[-1]
        if eligible.any():
            terms = Terms.of(draws[..., :-1], sizes[present], design.utility)
            row["prob_none"], row["prob_overall"] = terms.none.mean(), terms.overall.mean()
            row["contribution"] = np.zeros(len(sizes))
            row["contribution"][present] = terms.contributions
        some = fit.draws.select(slice(None, None, math.ceil(design.draws / _DRAWS_FOR_MEANS)))
        means = fit.regression.mean_times(
            some, encode(fit.data.baseline, self._typical), mean_limit(design), rough=True
        )
        row["control_error"], row["treated_error"] = means - true_means
        return row

    def _comparators(self, patients: Patients, times: Floats, true_means: Floats) -> dict[str, Any]:
        """The same patients, all randomized equally, with no interim fit."""
        design, treated = self._design, patients.coin < 0.5
        time, event = observe(patients, times, treated, last_day(design, patients))
        members = self._population.members(patients)
        p_values = logrank_p_values(time, event, treated, members)
        p_values[members.sum(axis=1) < design.utility.min_size] = math.nan

        # NAIVE has one group, of everyone. SEPARATE has one for each mutation.
        groups = np.concatenate([np.ones((1, len(time)), bool), patients.found.T])
        by_arm = np.concatenate([groups & ~treated, groups & treated])
        means = lognormal_mean_times(time, event, by_arm, design.prior, mean_limit(design))
        pairs = np.arange(len(members))
        row = {"logrank_p": p_values}
        for name, group in (("naive", 0 * pairs), ("separate", 1 + pairs // len(design.tumors))):
            estimates = means.reshape(2, -1)[:, group]
            row[f"{name}_error"] = (estimates - true_means)[estimates.argmax(axis=0), pairs]
        return row
