"""One simulated trial, from its random stream to the record that a study keeps of it."""

from __future__ import annotations

import hashlib
import math
from typing import Any, NamedTuple

import numpy as np

from basketppmx._arrays import Flags, Floats
from basketppmx._claims.evidence import draws_for, plain_p_values, weigh_evidence
from basketppmx._claims.groups import Family, Name, family_of
from basketppmx._claims.members import Members
from basketppmx._decision.rule import Basis, Terms
from basketppmx._design.design import (
    Design,
    groups_of,
    mean_limit,
    plain_chance,
    protocol_for,
)
from basketppmx._design.scenario import Scenario
from basketppmx._model.fitted import Fit, Summed, summarize
from basketppmx._simulation.comparators import lognormal_mean_times
from basketppmx._simulation.conduct import Course, Watch, conduct, last_day
from basketppmx._simulation.observation import Seen, dataset_of, encode, observe, pair_counts
from basketppmx._simulation.outcomes import outcomes_of, true_benefit
from basketppmx._simulation.population import Patients, Population
from basketppmx._simulation.settling import worst_rhat
from basketppmx._simulation.truth import Truth, typical_patients
from basketppmx._trial.dataset import Dataset

_DRAWS_FOR_MEANS = 40  # Of each chain. Neighboring draws would add little.
_DRAWS_BEYOND = 100  # Re-randomizations past the cut, at most. Any number holds the error.


class Played(NamedTuple):
    course: Course
    arrivals: Patients  # Those who would have come to any design.
    by_arm: Floats  # Their outcomes.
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
        by_arm = self._outcomes.draw(queue, shifts, rng)
        course = conduct(self._population, self._outcomes, shifts, queue, by_arm, rng, seed, watch)
        return Played(
            course, queue.take(slice(self._population.baskets.size)), by_arm, shifts, seed
        )

    def record(self, number: int, played: Played) -> dict[str, Any]:
        """The columns of `records`. Those left out are undefined."""
        course, arrivals, by_arm, shifts, seed = played
        members = self._population.members(course.patients)
        n, events, given = pair_counts(members, course.seen.event, course.treated)
        row = {
            "replicate": number,
            "patients": len(course.treated),
            "events": np.count_nonzero(course.seen.event),
            "treated": course.treated.sum(),
            "duration": course.duration,
            "pair_patients": n,
            "pair_events": events,
            "pair_treated": given,
            "closed": course.closed,
            **self._true_benefits(course.patients, members, shifts),
        }
        tested = self._tested(course.fit.data) if course.fit else None
        # Unless an interim fit has changed its course, the trial is its own comparator.
        same = None if self._design.adaptive or course.closed.any() else tested
        treated = arrivals.coin < plain_chance(self._design)
        seen = observe(self._design, arrivals, by_arm, treated, last_day(self._design, arrivals))
        row |= self._plain_tests(arrivals, treated, seen, same)
        if course.fit and tested:
            row |= self._estimates(course.fit) | self._claims(tested, seed)
        if self._design.horizon is not None:
            row |= self._mean_time_errors(course.fit, arrivals, treated, seen, shifts)
        return row

    def _true_benefits(
        self, patients: Patients, members: Flags, shifts: Floats | None
    ) -> dict[str, Any]:
        """Over this trial's own patients, as the estimates are, where there is a closed form."""
        benefit, overall = self._truth.benefit, self._truth.overall_benefit
        if isinstance(self._scenario.outcome, str):
            levels = self._outcomes.levels(patients, shifts)
            means = np.empty((2, len(members) + 1))
            sizes = members.sum(axis=1)
            means[:, :-1] = np.einsum("ai,pi->ap", levels, members) / np.where(sizes, sizes, np.nan)
            means[:, -1] = levels.sum(axis=1) / levels.shape[1]
            found = true_benefit(self._design, means)
            benefit, overall = found[:-1], found[-1]
        return {"true_benefit": benefit, "overall_true_benefit": overall}

    def _estimates(self, fit: Fit | Summed) -> dict[str, Any]:
        design, draws, count = self._design, fit.benefits.draws, len(self._population.baskets.pairs)
        present = self._population.places(fit.data)
        counted = fit.data.eligible_sizes(design.utility.min_size)
        summary = summarize(draws, fit.benefits.effective_size)
        row: dict[str, Any] = {"rhat": worst_rhat(fit.benefits, counted)}
        for name, values in zip(("benefit", "lower", "upper"), summary, strict=True):
            row[name] = np.full(count, math.nan)
            row[name][present], row[f"overall_{name}"] = values[:-1], values[-1]
        if counted.any():
            terms = Terms.of(draws[..., :-1], counted, design.utility, Basis.of(fit.data))
            row["prob_none"], row["prob_overall"] = terms.none.mean(), terms.overall.mean()
            row["contribution"] = np.zeros(count)
            row["contribution"][present] = terms.contributions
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

    def _plain_tests(
        self, patients: Patients, treated: Flags, seen: Seen, tested: Members | None
    ) -> dict[str, Any]:
        """Of the same patients, with equal chances and no interim fit.

        They are in the groups that the claims would test, and in each pair that is large enough.
        """
        if tested is None:
            even = np.full(len(treated), 0.5)
            data = dataset_of(self._population, patients, even, treated, seen)
            tested = None if data is None else self._tested(data)
        pairs = list(self._population.baskets.pairs)
        members, row, own = (
            self._population.members(patients)[:, seen.known],
            {},
            np.ones(len(pairs)),
        )
        if tested is not None:
            p_values = plain_p_values(tested)
            row["group_logrank_p"] = self._by_group(tested.family, p_values)
            by_name = dict(zip(tested.family.names, p_values.tolist(), strict=True))
            found = [by_name.get(self._as_tested(pair), math.nan) for pair in pairs]
            own = np.array(found)
            if members[np.isnan(own)].any():
                own = plain_p_values(Members(tested.data, Family([*pairs], members, None, {})))
        small = members.sum(axis=1) < self._design.utility.min_size
        return row | {"logrank_p": np.where(small, math.nan, own)}

    def _as_tested(self, pair: tuple[str, str]) -> Name:
        """A label that everyone has is left out of a group's name."""
        design = self._design
        return pair[0] if design.mutations[1:] else None, pair[1] if design.tumors[1:] else None

    def _mean_time_errors(
        self,
        fit: Fit | Summed | None,
        patients: Patients,
        treated: Flags,
        seen: Seen,
        shifts: Floats | None,
    ) -> dict[str, Any]:
        """The fit's, and those of the comparators, who have these patients."""
        design, row, true_means = self._design, {}, self._truth.mean_times
        if shifts is not None:
            true_means = self._outcomes.mean_times(self._typical, shifts)
        if isinstance(fit, Fit):
            step = math.ceil(fit.draws.n_clusters.shape[1] / _DRAWS_FOR_MEANS)
            some, typical = fit.draws.select(slice(None, None, step)), self._typical
            means = fit.regression.expected(
                some, encode(fit.data.baseline, typical), mean_limit(design), rough=True
            )
            row["control_error"], row["treated_error"] = means - true_means

        # NAIVE has one group, of everyone. SEPARATE has one for each mutation.
        groups = np.concatenate([np.ones((1, len(treated)), bool), patients.found.T])
        by_arm = np.concatenate([groups & ~treated, groups & treated])
        limit = mean_limit(design)
        means = lognormal_mean_times(seen.outcome, seen.event, by_arm, design.prior, limit)
        pairs = np.arange(true_means.shape[1])
        for name, group in (("naive", 0 * pairs), ("separate", 1 + pairs // len(design.tumors))):
            estimates = means.reshape(2, -1)[:, group]
            row[f"{name}_error"] = (estimates - true_means)[estimates.argmax(axis=0), pairs]
        return row
