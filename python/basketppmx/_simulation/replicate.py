"""One simulated trial, from its random stream to the record that a study keeps of it."""

from __future__ import annotations

import hashlib
import math
from typing import Any, NamedTuple

import numpy as np

from basketppmx._arrays import Flags, Floats, Integers
from basketppmx._claims.evidence import draws_for, weigh_evidence
from basketppmx._claims.groups import Family, Name, family_of
from basketppmx._claims.risk_sets import LogRank, Members
from basketppmx._decision.rule import Terms
from basketppmx._design.design import Design, groups_of, has_interims, mean_limit, protocol_for
from basketppmx._design.scenario import Scenario
from basketppmx._model.diagnostics import effective_size
from basketppmx._model.fitted import Fit, summarize
from basketppmx._simulation.comparators import lognormal_mean_times
from basketppmx._simulation.conduct import (
    Course,
    Watch,
    conduct,
    dataset_of,
    encode,
    last_day,
    observe,
    pair_counts,
)
from basketppmx._simulation.outcomes import outcomes_of
from basketppmx._simulation.population import Patients, Population
from basketppmx._simulation.settling import worst_rhat
from basketppmx._simulation.truth import Truth, typical_patients
from basketppmx._trial.dataset import Dataset

_DRAWS_FOR_MEANS = 40  # Of each chain. Neighboring draws would add little.
_DRAWS_BEYOND = 100  # Re-randomizations past the cut, at most. Any number holds the error.


class Played(NamedTuple):
    course: Course
    arrivals: Patients  # Those who would have come to any design.
    times: Floats  # Theirs, by arm.
    shifts: Floats | None
    seed: int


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
        self._protocol = protocol_for(design)
        self._places: dict[Name, int] = {
            group: place for place, group in enumerate(groups_of(design))
        }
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
        return Played(course, queue.take(slice(self._population.baskets.size)), times, shifts, seed)

    def record(self, number: int, played: Played) -> dict[str, Any]:
        """The columns of `records`. Those left out are undefined."""
        course, arrivals, times, shifts, seed = played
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
        }
        tested = self._tested(course.fit.data) if course.fit else None
        # With no interim fit, the trial is its own comparator.
        same = None if has_interims(self._design) else tested
        row |= self._comparators(arrivals, times, true_means, same)
        if course.fit and tested:
            row |= self._estimates(course.fit, n, true_means) | self._claims(tested, seed)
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
        present, counted = sizes > 0, fit.data.eligible_sizes(design.utility.min_size)
        summary = summarize(draws, effective_size(draws))
        row: dict[str, Any] = {"rhat": worst_rhat(fit.benefits, counted)}
        for name, values in zip(("benefit", "lower", "upper"), summary, strict=True):
            row[name] = np.full(len(sizes), math.nan)
            row[name][present], row[f"overall_{name}"] = values[:-1], values[-1]
        if counted.any():
            terms = Terms.of(draws[..., :-1], counted, design.utility)
            row["prob_none"], row["prob_overall"] = terms.none.mean(), terms.overall.mean()
            row["contribution"] = np.zeros(len(sizes))
            row["contribution"][present] = terms.contributions
        some = fit.draws.select(slice(None, None, math.ceil(draws.shape[1] / _DRAWS_FOR_MEANS)))
        means = fit.regression.mean_times(
            some, encode(fit.data.baseline, self._typical), mean_limit(design), rough=True
        )
        row["control_error"], row["treated_error"] = means - true_means
        return row

    def _tested(self, data: Dataset) -> Members:
        return Members(data, family_of(data, self._design.utility.min_size, self._protocol))

    def _claims(self, tested: Members, seed: int) -> dict[str, Any]:
        family, rate = tested.family, self._design.error_rate
        benefit, harm = weigh_evidence(tested, draws_for(rate, _DRAWS_BEYOND), seed, rate).adjusted
        return {
            "adjusted_p": self._by_group(family, benefit),
            "harm_adjusted_p": self._by_group(family, harm),
        }

    def _by_group(self, family: Family, values: Floats) -> Floats:
        result = np.full(len(self._places), math.nan)
        result[[self._places[name] for name in family.names]] = values
        return result

    def _logrank(self, tested: Members | None, members: Flags) -> dict[str, Any]:
        """In the groups that the claims would test, and in each pair that is large enough."""
        pairs = list(self._population.baskets.pairs)
        row, own = {}, np.ones(len(pairs))
        if tested is not None:
            data, arms = tested.data, tested.data.treated.astype(float)
            p_values = LogRank.of(tested, arms).p_values
            row["group_logrank_p"] = self._by_group(tested.family, p_values)
            by_name = dict(zip(tested.family.names, p_values.tolist(), strict=True))
            if members[[pair not in by_name for pair in pairs]].any():
                own = LogRank.of(Members(data, Family([*pairs], members, None, {})), arms).p_values
            else:
                own = np.array([by_name.get(pair, 1.0) for pair in pairs])
        small = members.sum(axis=1) < self._design.utility.min_size
        return row | {"logrank_p": np.where(small, math.nan, own)}

    def _comparators(
        self, patients: Patients, times: Floats, true_means: Floats, tested: Members | None
    ) -> dict[str, Any]:
        """The same patients, all randomized equally, with no interim fit."""
        design, treated = self._design, patients.coin < 0.5
        time, event = observe(patients, times, treated, last_day(design, patients))
        members = self._population.members(patients)
        if tested is None:
            even = np.full(len(time), 0.5)
            data = dataset_of(self._population, patients, even, treated, time, event)
            tested = None if data is None else self._tested(data)
        row = self._logrank(tested, members)

        # NAIVE has one group, of everyone. SEPARATE has one for each mutation.
        groups = np.concatenate([np.ones((1, len(time)), bool), patients.found.T])
        by_arm = np.concatenate([groups & ~treated, groups & treated])
        means = lognormal_mean_times(time, event, by_arm, design.prior, mean_limit(design))
        pairs = np.arange(len(members))
        for name, group in (("naive", 0 * pairs), ("separate", 1 + pairs // len(design.tumors))):
            estimates = means.reshape(2, -1)[:, group]
            row[f"{name}_error"] = (estimates - true_means)[estimates.argmax(axis=0), pairs]
        return row
