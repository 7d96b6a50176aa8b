"""One simulated trial, from its random stream to the record that a study keeps of it."""

from __future__ import annotations

import hashlib
import math
from typing import Any, NamedTuple

import numpy as np

from basketppmx._analysis.claims.evidence import (
    QUICK_BEYOND,
    draws_for,
    unadjusted_p_values,
    weigh_evidence,
)
from basketppmx._analysis.claims.groups import Family, Name, family_of
from basketppmx._analysis.claims.members import GroupRows
from basketppmx._analysis.decision.rule import UtilityDraws, Valuation
from basketppmx._analysis.posterior.fitted import ExactFit, Fit, summarize
from basketppmx._arrays import Flags, Floats
from basketppmx._design.design import (
    Design,
    groups_of,
    mean_limit,
    monitoring_of,
    protocol_for,
)
from basketppmx._design.scenario import Scenario
from basketppmx._simulation.trials.comparators import lognormal_mean_times
from basketppmx._simulation.trials.conduct import Conduct, Course, RandomInputs, Watch
from basketppmx._simulation.trials.fitting import worst_rhat
from basketppmx._simulation.trials.observation import encode, pair_counts
from basketppmx._simulation.trials.outcomes import outcomes_of, true_benefit
from basketppmx._simulation.trials.population import Population, SimulatedPatients
from basketppmx._simulation.trials.truth import Truth, typical_patients

_DRAWS_FOR_MEANS = 40  # Of each chain. Neighboring draws would add little.


class SimulatedTrial(NamedTuple):
    course: Course
    start: RandomInputs  # With those who would have come to any design.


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
        plan = monitoring_of(design)
        self._protocol = plan.protocol if plan else protocol_for(design)
        self._places: dict[Name, int] = {
            group: place for place, group in enumerate(groups_of(design))
        }
        # By pair: 1 if the therapy is the better arm, -1 if control is, and 0 if neither is.
        self._lean = np.zeros(len(truth.benefit))
        if signs := truth.signs:
            mixed = signs.helps_some & signs.harms_some
            self._lean = np.where(
                mixed, np.sign(truth.benefit), 1.0 * signs.helps_some - signs.harms_some
            )
        digest = hashlib.sha256(scenario.name.encode()).digest()
        self._name_key: list[int] = np.frombuffer(digest[:16], "<u4").tolist()

    def course(
        self, number: int, watch: Watch | None = None, *, fitted: bool = True
    ) -> SimulatedTrial:
        root = np.random.SeedSequence(self._seed, spawn_key=(*self._name_key, number))
        rng, population = np.random.default_rng(root), self._population
        seed = int(rng.integers(2**62))
        shifts = self._outcomes.draw_shifts(rng)
        queue = population.arrivals(self._arrivals, rng)
        if population.capped:
            queue = population.admitted(
                queue, 0, np.zeros(population.baskets.caps.shape, bool), rng
            )
        start = RandomInputs(queue, self._outcomes.draw(queue, shifts, rng), shifts, seed)
        return SimulatedTrial(
            Conduct(population, self._outcomes, start, rng).run(watch, fitted=fitted), start
        )

    def claims_alone(self, number: int) -> dict[str, Any]:
        """The columns of `record` that need no final fit and no comparator."""
        course, start = self.course(number, fitted=False)
        row = self._outline(number, course, self._population.members(course.patients))
        return row | self._claims(course, self._tested(course), start.seed)

    def record(self, number: int, played: SimulatedTrial) -> dict[str, Any]:
        """The columns of `records`. Those left out are undefined."""
        course, start = played
        members, tested = self._population.members(course.patients), self._tested(course)
        row = self._outline(number, course, members) | self._claims(course, tested, start.seed)
        row |= self._true_benefits(course.patients, members, start.shifts)

        # Unless an interim has changed its course, the trial is its own comparator.
        plain = course
        if self._design.adaptive:
            plain = self._again(start, stopping=True)
            tested = self._tested(plain)
            equal = self._arms(plain, self._population.members(plain.patients))
            equal |= self._claims(plain, tested, start.seed)
            row |= self._arms(course, members) | {f"equal_{key}": one for key, one in equal.items()}
        if plain.closed.any():
            plain = self._again(start, stopping=False)
            tested = self._tested(plain)
        row |= self._plain_tests(plain, tested)
        if course.fit:
            row |= self._estimates(course.fit)
        if self._design.horizon is not None:
            row |= self._mean_time_errors(course.fit, plain, start.shifts)
        return row

    def _again(self, start: RandomInputs, stopping: bool) -> Course:
        """The same patients, randomized equally."""
        parts = self._population, self._outcomes, start, np.random.default_rng(start.seed)
        return Conduct(*parts, adaptive=False, stopping=stopping).run(fitted=False)

    def _outline(self, number: int, course: Course, members: Flags) -> dict[str, Any]:
        counts = pair_counts(members, course.seen.event, course.treated)
        return {
            **dict(zip(("pair_patients", "pair_events", "pair_treated"), counts, strict=True)),
            "replicate": number,
            "patients": len(course.treated),
            "events": np.count_nonzero(course.seen.event),
            "treated": course.treated.sum(),
            "duration": course.duration,
            "closed": course.closed,
            "stopped": course.stopped,
            "last_look": course.last_look,
            "overrun": course.overrun,
        }

    def _arms(self, course: Course, members: Flags) -> dict[str, Any]:
        """The patients on the arm that is truly better in their pairs, and those on the other."""
        lean = self._lean @ members * (2 * course.treated - 1)
        return {"better_arm": (lean > 0).sum(), "worse_arm": (lean < 0).sum()}

    def _true_benefits(
        self, patients: SimulatedPatients, members: Flags, shifts: Floats | None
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

    def _estimates(self, fit: Fit | ExactFit) -> dict[str, Any]:
        design, draws, count = self._design, fit.benefits.draws, len(self._population.baskets.pairs)
        present = self._population.places(fit.data)
        counted = fit.data.eligible_sizes(design.utility.min_size)
        summary = summarize(draws, fit.benefits.effective_size)
        row: dict[str, Any] = {"rhat": worst_rhat(fit.benefits, counted)}
        for name, values in zip(("benefit", "lower", "upper"), summary, strict=True):
            row[name] = np.full(count, math.nan)
            row[name][present], row[f"overall_{name}"] = values[:-1], values[-1]
        if counted.any():
            terms = UtilityDraws.of(
                draws[..., :-1], counted, design.utility, Valuation.of(fit.data)
            )
            row["prob_none"], row["prob_overall"] = terms.none.mean(), terms.overall.mean()
            row["contribution"] = np.zeros(count)
            row["contribution"][present] = terms.contributions
        return row

    def _tested(self, course: Course) -> GroupRows | None:
        if (data := course.data) is None:
            return None
        return GroupRows(data, family_of(data, self._design.utility.min_size, self._protocol))

    def _claims(self, course: Course, tested: GroupRows | None, seed: int) -> dict[str, Any]:
        if tested is None:
            return {}
        rate, row = self._design.error_rate, {}
        draws = draws_for(rate, QUICK_BEYOND)
        if monitoring := course.monitoring:
            benefit, harm = monitoring.conclude(tested, draws, seed).adjusted
            row["confirmed_at"] = np.zeros(len(self._places))
            row["confirmed_at"][[self._places[one] for one in monitoring.groups]] = (
                monitoring.confirmed_at
            )
        else:
            benefit, harm = weigh_evidence(tested, draws, seed, rate).adjusted
        return row | {
            "adjusted_p": self._by_group(tested.family, benefit),
            "harm_adjusted_p": self._by_group(tested.family, harm),
        }

    def _by_group(self, family: Family, values: Floats) -> Floats:
        result = np.full(len(self._places), math.nan)
        result[[self._places[name] for name in family.names]] = values
        return result

    def _plain_tests(self, plain: Course, tested: GroupRows | None) -> dict[str, Any]:
        """In the groups that the claims would test, and in each pair that is large enough."""
        baskets = self._population.baskets
        members = self._population.members(plain.patients)[:, plain.seen.known]
        pairs, row, own = baskets.pairs, {}, np.ones(len(members))
        if tested is not None:
            p_values = unadjusted_p_values(tested)
            row["group_logrank_p"] = self._by_group(tested.family, p_values)
            by_name = dict(zip(tested.family.names, p_values.tolist(), strict=True))
            found = [by_name.get(baskets.as_tested(pair), math.nan) for pair in pairs]
            own = np.array(found)
            if members[np.isnan(own)].any():
                own = unadjusted_p_values(
                    GroupRows(tested.data, Family([*pairs], members, None, {}))
                )
        small = members.sum(axis=1) < self._design.utility.min_size
        return row | {"logrank_p": np.where(small, math.nan, own)}

    def _mean_time_errors(
        self, fit: Fit | ExactFit | None, plain: Course, shifts: Floats | None
    ) -> dict[str, Any]:
        """The fit's, and those of the comparators."""
        design, row, true_means = self._design, {}, self._truth.mean_times
        patients, treated, seen = plain.patients, plain.treated, plain.seen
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
