"""Find constants that hold the decision's family-wise error in every scenario of a study.

u0 cannot do it alone. Where some pairs plainly benefit, no u0 makes "none" win, and the false pairs
ride along with the true ones. So each claim gets a cost. For each cost and u1 on a grid, the least
u0 that holds the errors is a quantile, as in `find_constants`. The most powerful of these is taken.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from basketppmx._analysis.decision.constants import (
    LARGEST,
    SMALLEST,
    allowed_errors,
    least_u0,
    rounded_down,
    rounded_up,
)
from basketppmx._analysis.decision.rule import OVERALL, SUBGROUPS, ExpectedUtilities
from basketppmx._analysis.decision.utility import Utility
from basketppmx._arrays import Flags, Floats
from basketppmx._design.design import Design, comparison_for
from basketppmx._simulation.studies import measures
from basketppmx._simulation.studies.rates import errors_by_trial, expected_utilities_of
from basketppmx._simulation.studies.results import ScenarioTrials, StudyTrials
from basketppmx._simulation.trials.records import Records

_COSTS, _REWARDS = 40, 60  # The grid has this many costs, and this many values of u1.
_GREATEST_U1 = 1e4


class _TrialsAtCost(NamedTuple):
    """This holds what a scenario's trials would report, at one cost of a claim."""

    utilities: ExpectedUtilities
    set_is_false: Flags  # Whether the best set has a pair with no meaningful benefit.
    all_is_false: bool  # Whether a benefit for all would be an error.
    sensitivity: Floats  # The share of the pairs that benefit which the best set has.
    truth: str

    @classmethod
    def of(cls, results: ScenarioTrials, cost: float) -> _TrialsAtCost:
        false = results.truth.benefit <= results.design.utility.beta
        true = results.truth.meaningful
        utilities, set_is_false, sensitivity = [], [], []
        for page in results.ledger.pages():
            chosen = page["contribution"] > cost
            utilities.append(expected_utilities_of(page, results.design, cost))
            set_is_false.append(chosen[:, false].any(axis=1))
            sensitivity.append(chosen[:, true].sum(axis=1) / max(true.sum(), 1))
        return cls(
            utilities=ExpectedUtilities.joined(utilities),
            set_is_false=np.hstack(set_is_false),
            all_is_false=bool(false.any()),
            sensitivity=np.hstack(sensitivity),
            truth=results.truth.decision,
        )

    def least_u0(self, u1: float, rate: float) -> float:
        """Return the least u0 that keeps false reports to this rate, at this u1."""
        overall = self.utilities.overall(u1) > self.utilities.best_set
        wrong = np.where(overall, self.all_is_false, self.set_is_false)
        return least_u0(self.utilities, u1, rate, wrong)

    def edges(self, rate: float) -> list[float]:
        """Return values of u1 at which a false benefit for all starts to beat the best set.

        It does so in shares of the trials from 0 up to `rate`. A grid can step over these values,
        when only a probability near 1 may be trusted.
        """
        if not self.all_is_false:
            return []
        rival = self.utilities.best_set + self.utilities.cost
        ratios = np.sort(rival / np.maximum(self.utilities.prob_overall, 1e-300))
        places = np.linspace(0, allowed_errors(len(ratios), rate), 5).astype(int)
        return [rounded_down(ratio) for ratio in ratios[places] if ratio < LARGEST]

    def power(self, u0: float, u1: float) -> tuple[float, float]:
        """Return the chances of reporting a benefit for all, and of rightly reporting a pair."""
        kind = self.utilities.kinds(u0, u1)
        overall = float((kind == OVERALL).mean())
        in_sets = float((self.sensitivity * (kind == SUBGROUPS)).mean())
        return overall, (in_sets if self.all_is_false else in_sets + overall)


class _Candidate(NamedTuple):
    """A candidate holds constants that keep the errors, and how powerful they are."""

    utility: Utility
    met: bool  # Whether they reach the true positive rate.
    power: float  # The mean over the scenarios that have a benefit.


def hold_family_wise(
    design: Design, tuning: StudyTrials, targets: dict[str, float]
) -> tuple[Utility, bool]:
    """Return the most powerful constants that hold the errors, and whether they reach the TPR.

    If some constants reach it, only those are considered.
    """
    cells = list(tuning.cells.values())
    rewards = [rounded_up(u1) for u1 in np.geomspace(SMALLEST, _GREATEST_U1, _REWARDS)]
    top = max(
        page["contribution"].max(initial=1) for results in cells for page in results.ledger.pages()
    )

    def allowed_rate(truth: str) -> float:
        return min(targets["TIE"], targets["FWER"]) if truth == "none" else targets["FWER"]

    def candidates() -> Iterator[_Candidate]:
        # The greatest cost allows no claim at the least u1, so there is always a candidate.
        costs = [0.0, *map(rounded_up, np.geomspace(top / 200, top, _COSTS))]
        if comparison_for(design).judges_pairs_separately:
            costs.append(
                max(_least_cost(results, allowed_rate(results.truth.decision)) for results in cells)
            )
        for cost in costs:
            scenarios = [_TrialsAtCost.of(results, cost) for results in cells]
            edges = (edge for trials in scenarios for edge in trials.edges(targets["FWER"]))
            for u1 in sorted({*rewards, *edges}):
                u0 = max(trials.least_u0(u1, allowed_rate(trials.truth)) for trials in scenarios)
                if u0 <= LARGEST:
                    utility = replace(design.utility, u0=u0, u1=u1, claim_cost=cost)
                    yield _rated(utility, scenarios, targets["TPR"])

    best = max(candidates(), key=lambda candidate: (candidate.met, candidate.power))
    return best.utility, best.met


def _rated(
    utility: Utility, scenarios: list[_TrialsAtCost], true_positive_rate: float
) -> _Candidate:
    met = True
    powers = []
    for trials in scenarios:
        overall, power = trials.power(utility.u0, utility.u1)
        if trials.truth == "overall" and overall < true_positive_rate:
            met = False
        if trials.truth != "none":
            powers.append(power)
    return _Candidate(utility, met, fmean(powers or [0]))


def _least_cost(results: ScenarioTrials, rate: float) -> float:
    """Return the least cost that holds the error with no help from u0.

    With one arm, it is usually the most powerful.
    """
    false = results.truth.benefit <= results.design.utility.beta
    pages = (
        page["contribution"][:, false].max(axis=1, initial=0) for page in results.ledger.pages()
    )
    worst = np.sort(np.hstack(list(pages)))[::-1]
    return rounded_up(float(worst[allowed_errors(len(worst), rate)]))


def power_cost(trials: StudyTrials, before: Utility, after: Utility) -> pd.DataFrame:
    """Return each scenario's family-wise error and power, under each of two utilities."""

    def rates_of(results: ScenarioTrials) -> dict[str, float]:
        def measure(page: Records) -> measures.Measures:
            reports = measures.reports_of(page, results.design)
            true = results.truth.meaningful
            false = results.truth.benefit <= results.design.utility.beta
            rightly = reports.pairs if false.any() else reports.asserted
            power = rightly[:, true].mean(axis=1) if true.any() else np.full(len(page), np.nan)
            errors = errors_by_trial(reports, results.truth, results.design.utility.beta)
            return {"FWER": errors["FWER"], "power": power}

        return {name: float(mean.estimate) for name, mean in results.means(measure).items()}

    rows: list[dict[str, Any]] = [{"scenario": cell.scenario} for cell in trials.cells]
    for utility, suffix in ((before, "_before"), (after, "")):
        for row, results in zip(rows, trials.decided(utility).cells.values(), strict=True):
            row |= {name + suffix: rate for name, rate in rates_of(results).items()}
    return pd.DataFrame(rows)
