"""Turn a replicate's number into one simulated trial, and that trial into a study's record.

`Simulator.run` does the first part:

1. It seeds a stream from the study's seed, the scenario's name and the replicate's number.
2. From that stream it draws the `RandomInputs`, in this order: a seed for the analyses, the trial's
   random prognosis, the patients, and their outcomes on both arms.
3. It conducts the trial through its looks, interims and final fit, as `conduct.py` describes.

`Simulator.record` does the second:

4. It counts the patients and events, tests the claims on the final data, and finds the true
   benefits among this trial's own patients.
5. If the design adapts, it conducts the trial again from the same inputs with equal randomization,
   and tests the claims there too. This shows what adapting bought.
6. It applies the standard tests to a fixed trial: one with equal randomization in which no pair
   closed. If neither trial so far is one, it conducts the trial once more, with no stopping.
7. It summarizes the final fit. If there is a horizon, it also finds the errors in expected time,
   of that fit and of the paper's simpler estimates from the fixed trial.

A record has the columns in `records.py`. It holds p-values and the parts of the expected utility
but no verdicts, so that a study can be decided again under other constants.
"""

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
from basketppmx._analysis.claims.groups import Family, GroupName, family_of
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
from basketppmx._simulation.trials.conduct import Conduct, Course, InterimCallback, RandomInputs
from basketppmx._simulation.trials.fitting import worst_rhat
from basketppmx._simulation.trials.observation import encode, pair_counts
from basketppmx._simulation.trials.outcomes import outcomes_of, true_benefit
from basketppmx._simulation.trials.population import Population, SimulatedPatients
from basketppmx._simulation.trials.truth import Truth, typical_patients

_DRAWS_FOR_MEANS = 40  # From each chain. Neighboring draws would add little.


class SimulatedTrial(NamedTuple):
    """A simulated trial holds what happened, and the random inputs that it started from."""

    course: Course
    inputs: RandomInputs  # Its queue has everyone who would have come to any design.


class Simulator:
    """A simulator runs and records any replicate of one design under one scenario.

    A replicate's stream depends on the seed, the scenario's name and its number alone. Its patients
    are drawn before anything that the design decides, so designs that enroll alike see the same
    ones. So that designs of different sizes do too, each draws the same number of `arrivals`.
    """

    def __init__(
        self, design: Design, scenario: Scenario, truth: Truth, seed: int, arrivals: int
    ) -> None:
        self._design = design
        self._scenario = scenario
        self._truth = truth
        self._seed = seed
        self._arrivals = arrivals
        self._population = Population(design, scenario)
        self._outcomes = outcomes_of(design, scenario)
        self._typical_patients = typical_patients(self._population)
        monitoring = monitoring_of(design)
        self._protocol = monitoring.protocol if monitoring else protocol_for(design)
        self._group_places: dict[GroupName, int] = {
            group: place for place, group in enumerate(groups_of(design))
        }
        self._better_arm = _better_arm(truth)
        digest = hashlib.sha256(scenario.name.encode()).digest()
        self._scenario_key: list[int] = np.frombuffer(digest[:16], "<u4").tolist()

    def run(
        self, number: int, on_interim: InterimCallback | None = None, *, fitted: bool = True
    ) -> SimulatedTrial:
        """Draw the replicate with this number, and conduct it as `Conduct.run` does."""
        population = self._population
        stream = np.random.SeedSequence(self._seed, spawn_key=(*self._scenario_key, number))
        rng = np.random.default_rng(stream)
        seed = int(rng.integers(2**62))
        shifts = self._outcomes.draw_shifts(rng)
        queue = population.arrivals(self._arrivals, rng)
        if population.capped:
            none_closed = np.zeros(population.baskets.caps.shape, bool)
            queue = population.admitted(queue, enrolled=0, closed=none_closed, rng=rng)
        potential_outcomes = self._outcomes.draw(queue, shifts, rng)
        inputs = RandomInputs(queue, potential_outcomes, shifts, seed)
        course = Conduct(population, self._outcomes, inputs, rng).run(on_interim, fitted=fitted)
        return SimulatedTrial(course, inputs)

    def claims_alone(self, number: int) -> dict[str, Any]:
        """Run a replicate, and return the columns that need no final fit and no comparator."""
        course, inputs = self.run(number, fitted=False)
        row = self._outline(number, course, self._population.members(course.patients))
        return row | self._claims(course, self._tested_groups(course), inputs.seed)

    def record(self, number: int, trial: SimulatedTrial) -> dict[str, Any]:
        """Return a trial's record, by column. A column that is left out is undefined."""
        course, inputs = trial
        members = self._population.members(course.patients)
        groups = self._tested_groups(course)
        row = self._outline(number, course, members)
        row |= self._claims(course, groups, inputs.seed)
        row |= self._true_benefits(course.patients, members, inputs.shifts)

        # A trial that neither adapts nor closes a pair serves as its own comparator.
        equal, equal_groups = course, groups
        if self._design.adaptive:
            equal = self._rerun_equally(inputs, stopping=True)
            equal_groups = self._tested_groups(equal)
            columns = self._arm_counts(equal, self._population.members(equal.patients))
            columns |= self._claims(equal, equal_groups, inputs.seed)
            row |= self._arm_counts(course, members)
            row |= {f"equal_{name}": value for name, value in columns.items()}
        fixed, fixed_groups = equal, equal_groups
        if equal.closed.any():
            fixed = self._rerun_equally(inputs, stopping=False)
            fixed_groups = self._tested_groups(fixed)
        row |= self._standard_tests(fixed, fixed_groups)

        if course.fit:
            row |= self._estimates(course.fit)
        if self._design.horizon is not None:
            row |= self._mean_time_errors(course.fit, fixed, inputs.shifts)
        return row

    def _rerun_equally(self, inputs: RandomInputs, stopping: bool) -> Course:
        """Conduct the trial again on the same patients, with equal chances and no final fit."""
        rng = np.random.default_rng(inputs.seed)
        conduct = Conduct(
            self._population, self._outcomes, inputs, rng, adaptive=False, stopping=stopping
        )
        return conduct.run(fitted=False)

    def _outline(self, number: int, course: Course, members: Flags) -> dict[str, Any]:
        """Return the columns that tell how large a trial was, how long it took, and what closed."""
        patients, events, treated = pair_counts(members, course.observed.event, course.treated)
        return {
            "pair_patients": patients,
            "pair_events": events,
            "pair_treated": treated,
            "replicate": number,
            "patients": len(course.treated),
            "events": np.count_nonzero(course.observed.event),
            "treated": course.treated.sum(),
            "duration": course.duration,
            "closed": course.closed,
            "stopped": course.stopped,
            "last_look": course.last_look,
            "overrun": course.overrun,
        }

    def _arm_counts(self, course: Course, members: Flags) -> dict[str, Any]:
        """Count the patients on the arm that is truly better in their pairs, and on the other."""
        agreement = self._better_arm @ members * (2 * course.treated - 1)
        return {"better_arm": (agreement > 0).sum(), "worse_arm": (agreement < 0).sum()}

    def _true_benefits(
        self, patients: SimulatedPatients, members: Flags, shifts: Floats | None
    ) -> dict[str, Any]:
        """Return the true benefit in each pair and overall.

        Like the estimates, these are over the trial's own patients. An outcome function has no
        closed form for that, so it gets the scenario's benefits.
        """
        by_pair, overall = self._truth.benefit, self._truth.overall_benefit
        if isinstance(self._scenario.outcome, str):
            levels = self._outcomes.levels(patients, shifts)
            means = np.empty((2, len(members) + 1))
            sizes = members.sum(axis=1)
            means[:, :-1] = np.einsum("ai,pi->ap", levels, members) / np.where(sizes, sizes, np.nan)
            means[:, -1] = levels.sum(axis=1) / levels.shape[1]
            benefits = true_benefit(self._design, means)
            by_pair, overall = benefits[:-1], benefits[-1]
        return {"true_benefit": by_pair, "overall_true_benefit": overall}

    def _estimates(self, fit: Fit | ExactFit) -> dict[str, Any]:
        """Return the final fit's estimates, and the parts of its expected utility."""
        utility = self._design.utility
        draws = fit.benefits.draws
        n_pairs = len(self._population.baskets.pairs)
        present = self._population.places(fit.data)
        sizes = fit.data.eligible_sizes(utility.min_size)
        summary = summarize(draws, fit.benefits.effective_size)
        row: dict[str, Any] = {"rhat": worst_rhat(fit.benefits, sizes)}
        for name, values in zip(("benefit", "lower", "upper"), summary, strict=True):
            row[name] = np.full(n_pairs, math.nan)
            row[name][present] = values[:-1]
            row[f"overall_{name}"] = values[-1]
        if sizes.any():
            terms = UtilityDraws.of(draws[..., :-1], sizes, utility, Valuation.of(fit.data))
            row["prob_none"] = terms.none.mean()
            row["prob_overall"] = terms.overall.mean()
            row["contribution"] = np.zeros(n_pairs)
            row["contribution"][present] = terms.contributions
        return row

    def _tested_groups(self, course: Course) -> GroupRows | None:
        """Return the groups that the claims test, or None if the data allow no analysis."""
        data = course.data
        if data is None:
            return None
        return GroupRows(data, family_of(data, self._design.utility.min_size, self._protocol))

    def _claims(self, course: Course, groups: GroupRows | None, seed: int) -> dict[str, Any]:
        """Return each group's adjusted p-values, and the number of any look that confirmed it."""
        if groups is None:
            return {}
        row = {}
        error_rate = self._design.error_rate
        draws = draws_for(error_rate, QUICK_BEYOND)
        if monitoring := course.monitoring:
            benefit, harm = monitoring.conclude(groups, draws, seed).adjusted
            places = [self._group_places[group] for group in monitoring.groups]
            row["confirmed_at"] = np.zeros(len(self._group_places))
            row["confirmed_at"][places] = monitoring.confirmed_at
        else:
            benefit, harm = weigh_evidence(groups, draws, seed, error_rate).adjusted
        row["adjusted_p"] = self._by_group(groups.family, benefit)
        row["harm_adjusted_p"] = self._by_group(groups.family, harm)
        return row

    def _by_group(self, family: Family, values: Floats) -> Floats:
        """Spread a family's values over all the design's groups, with NaN for the others."""
        result = np.full(len(self._group_places), math.nan)
        result[[self._group_places[name] for name in family.names]] = values
        return result

    def _standard_tests(self, fixed: Course, groups: GroupRows | None) -> dict[str, Any]:
        """Return unadjusted p-values, in the claims' groups and in each large enough pair."""
        row = {}
        baskets = self._population.baskets
        members = self._population.members(fixed.patients)[:, fixed.observed.known]
        by_pair = np.ones(len(members))
        if groups is not None:
            p_values = unadjusted_p_values(groups)
            row["group_logrank_p"] = self._by_group(groups.family, p_values)
            by_name = dict(zip(groups.family.names, p_values.tolist(), strict=True))
            by_pair = np.array(
                [by_name.get(baskets.as_tested(pair), math.nan) for pair in baskets.pairs]
            )
            if members[np.isnan(by_pair)].any():  # Some pair with patients has no test yet.
                pairs = Family([*baskets.pairs], members, None, {})
                by_pair = unadjusted_p_values(GroupRows(groups.data, pairs))
        too_small = members.sum(axis=1) < self._design.utility.min_size
        row["logrank_p"] = np.where(too_small, math.nan, by_pair)
        return row

    def _mean_time_errors(
        self, fit: Fit | ExactFit | None, fixed: Course, shifts: Floats | None
    ) -> dict[str, Any]:
        """Return each method's errors in the expected time of each pair's typical patient.

        The fit has an error for each arm. A comparator has one, for the arm that it would pick.
        """
        row = {}
        design = self._design
        limit = mean_limit(design)
        true_means = self._truth.mean_times
        if shifts is not None:
            true_means = self._outcomes.mean_times(self._typical_patients, shifts)
        if isinstance(fit, Fit):
            step = math.ceil(fit.draws.n_clusters.shape[1] / _DRAWS_FOR_MEANS)
            thinned = fit.draws.select(slice(None, None, step))
            typical = encode(fit.data.baseline, self._typical_patients)
            means = fit.regression.expected(thinned, typical, limit, rough=True)
            row["control_error"], row["treated_error"] = means - true_means

        # The paper's NAIVE has one group, of everyone. Its SEPARATE has one for each mutation.
        treated, observed = fixed.treated, fixed.observed
        groups = np.concatenate([np.ones((1, len(treated)), bool), fixed.patients.found.T])
        by_arm = np.concatenate([groups & ~treated, groups & treated])
        means = lognormal_mean_times(observed.outcome, observed.event, by_arm, design.prior, limit)
        pairs = np.arange(true_means.shape[1])
        group_of_pair = {"naive": 0 * pairs, "separate": 1 + pairs // len(design.tumors)}
        for method, group in group_of_pair.items():
            estimates = means.reshape(2, -1)[:, group]
            row[f"{method}_error"] = (estimates - true_means)[estimates.argmax(axis=0), pairs]
        return row


def _better_arm(truth: Truth) -> Floats:
    """Return for each pair 1 if the therapy is better, -1 if control is, and 0 if neither is."""
    signs = truth.signs
    if signs is None:
        return np.zeros(len(truth.benefit))
    mixed = signs.helps_some & signs.harms_some
    return np.where(mixed, np.sign(truth.benefit), 1.0 * signs.helps_some - signs.harms_some)
