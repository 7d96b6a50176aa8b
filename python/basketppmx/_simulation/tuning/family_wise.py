"""Constants that hold the decision's family-wise error in every scenario of a study.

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
from basketppmx._analysis.decision.rule import OVERALL, SUBGROUPS, ExpectedUtilities, Utility
from basketppmx._arrays import Flags, Floats
from basketppmx._design.design import Design, comparison_for
from basketppmx._simulation.studies import measures
from basketppmx._simulation.studies.rates import errors_by_trial, stakes_of
from basketppmx._simulation.studies.results import ScenarioTrials, StudyTrials
from basketppmx._simulation.trials.records import Records

_COSTS, _REWARDS = 40, 60  # The sizes of the grid.
_GREATEST_U1 = 1e4


class _TrialsAtCost(NamedTuple):
    """A scenario's, at one cost."""

    stakes: ExpectedUtilities
    set_is_false: Flags
    all_is_false: bool
    found: Floats  # The share of the pairs that benefit which the best set has.
    truth: str

    @classmethod
    def of(cls, one: ScenarioTrials, cost: float) -> _TrialsAtCost:
        false, true = one.truth.benefit <= one.design.utility.beta, one.truth.meaningful
        stakes, wrong, found = [], [], []
        for page in one.ledger.pages():
            chosen = page["contribution"] > cost
            stakes.append(stakes_of(page, one.design, cost))
            wrong.append(chosen[:, false].any(axis=1))
            found.append(chosen[:, true].sum(axis=1) / max(true.sum(), 1))
        truth = one.truth.decision
        return cls(
            ExpectedUtilities.joined(stakes),
            np.hstack(wrong),
            bool(false.any()),
            np.hstack(found),
            truth,
        )

    def least_u0(self, u1: float, rate: float) -> float:
        overall = self.stakes.overall(u1) > self.stakes.best_set
        wrong = np.where(overall, self.all_is_false, self.set_is_false)
        return least_u0(self.stakes, u1, rate, wrong)

    def edges(self, rate: float) -> list[float]:
        """The u1 at which a false benefit for all starts to beat the best set, in parts of `rate`.

        A grid can step over these, when only a probability near 1 may be trusted.
        """
        chance, rival = self.stakes.prob_overall, self.stakes.best_set + self.stakes.cost
        ratios = np.sort(rival / np.maximum(chance, 1e-300))
        places = np.linspace(0, allowed_errors(len(ratios), rate), 5).astype(int)
        return [rounded_down(one) for one in ratios[places] if self.all_is_false and one < LARGEST]

    def power(self, u0: float, u1: float) -> tuple[float, float]:
        """How often a benefit for all is reported, and a pair that benefits rightly is."""
        kind = self.stakes.kinds(u0, u1)
        overall = float((kind == OVERALL).mean())
        in_sets = float((self.found * (kind == SUBGROUPS)).mean())
        return overall, in_sets + overall * (not self.all_is_false)


def hold_family_wise(
    design: Design, tuning: StudyTrials, targets: dict[str, float]
) -> tuple[Utility, bool]:
    """The constants, and whether they reach the TPR. If some can, only those are candidates."""
    cells, own = list(tuning.cells.values()), design.utility
    fwer = targets["FWER"]
    rates = {"none": min(targets["TIE"], fwer)}
    top = max(page["contribution"].max(initial=1) for one in cells for page in one.ledger.pages())
    rewards = [rounded_up(one) for one in np.geomspace(SMALLEST, _GREATEST_U1, _REWARDS)]

    def candidates() -> Iterator[tuple[tuple[bool, float], Utility]]:
        # The greatest cost allows no claim at the least u1, so there is always a candidate.
        costs = [0.0, *map(rounded_up, np.geomspace(top / 200, top, _COSTS))]
        if comparison_for(design).judges_pairs_separately:
            costs.append(
                max(_least_cost(one, rates.get(one.truth.decision, fwer)) for one in cells)
            )
        for cost in costs:
            trials = [_TrialsAtCost.of(one, cost) for one in cells]
            edges = (edge for one in trials for edge in one.edges(fwer))
            for u1 in sorted({*rewards, *edges}):
                u0 = max(one.least_u0(u1, rates.get(one.truth, fwer)) for one in trials)
                if u0 <= LARGEST:
                    powers = [(one.truth, *one.power(u0, u1)) for one in trials]
                    met = all(p >= targets["TPR"] for truth, p, _ in powers if truth == "overall")
                    power = fmean([p for truth, _, p in powers if truth != "none"] or [0])
                    yield (met, power), replace(own, u0=u0, u1=u1, claim_cost=cost)

    (met, _), utility = max(candidates(), key=lambda one: one[0])
    return utility, met


def _least_cost(one: ScenarioTrials, rate: float) -> float:
    """That holds the error with no help from u0. With one arm it is usually the most powerful."""
    false = one.truth.benefit <= one.design.utility.beta
    pages = (page["contribution"][:, false].max(axis=1, initial=0) for page in one.ledger.pages())
    worst = np.sort(np.hstack(list(pages)))[::-1]
    return rounded_up(float(worst[allowed_errors(len(worst), rate)]))


def power_cost(trials: StudyTrials, before: Utility, after: Utility) -> pd.DataFrame:
    """In each scenario, the family-wise error and the power under two utilities."""

    def rated(one: ScenarioTrials) -> dict[str, float]:
        def measure(page: Records) -> measures.Measures:
            reports, true = measures.reports_of(page, one.design), one.truth.meaningful
            false = one.truth.benefit <= one.design.utility.beta
            rightly = reports.pairs if false.any() else reports.asserted
            power = rightly[:, true].mean(axis=1) if true.any() else np.full(len(page), np.nan)
            errors = errors_by_trial(reports, one.truth, one.design.utility.beta)
            return {"FWER": errors["FWER"], "power": power}

        return {name: float(mean.estimate) for name, mean in one.means(measure).items()}

    rows: list[dict[str, Any]] = [{"scenario": cell.scenario} for cell in trials.cells]
    for utility, end in ((before, "_before"), (after, "")):
        for row, one in zip(rows, trials.decided(utility).cells.values(), strict=True):
            row |= {name + end: rate for name, rate in rated(one).items()}
    return pd.DataFrame(rows)
