"""Reports and claims, and the rates at which they are right or wrong."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from basketppmx._analysis.decision.rule import NONE, OVERALL, SUBGROUPS, ExpectedUtilities, Utility
from basketppmx._arrays import Flags, Floats, Integers
from basketppmx._design.design import Design, comparison_for
from basketppmx._simulation.trials.comparators import holm
from basketppmx._simulation.trials.records import Records
from basketppmx._simulation.trials.truth import EffectSigns, Truth

HIGHER_IS_BETTER = ("TPR", "TSR", "confirmed_power")


class Reports(NamedTuple):
    """Each trial's decision, as a place in `KINDS`, and its pairs if that is a set of them."""

    kind: Integers
    pairs: Flags

    @property
    def asserted(self) -> Flags:
        """The pairs that are said to benefit. A benefit for all says so of every one."""
        return np.asarray(self.pairs | (self.kind == OVERALL)[:, None])


class GroupTruth(NamedTuple):
    """By the design's groups. One that can have no patients has none of these."""

    possible: Flags
    nobody_benefits: Flags
    everybody_benefits: Flags
    nobody_is_harmed: Flags

    @classmethod
    def of(cls, design: Design, truth: Truth, signs: EffectSigns) -> GroupTruth:
        def in_any_pair(flags: Flags) -> Flags:
            table = flags.reshape(len(design.mutations), -1)
            return np.hstack([flags.any(), table.any(axis=1), table.any(axis=0), flags])

        possible = ~np.isnan(truth.benefit)
        exceptions = (
            np.zeros_like(possible),
            signs.helps_some,
            possible & ~signs.helps_all,
            signs.harms_some,
        )
        return cls._make(in_any_pair(possible) & ~in_any_pair(one) for one in exceptions)


def stakes_of(records: Records, design: Design, cost: float) -> ExpectedUtilities:
    chances = records["prob_none"], records["prob_overall"]
    separately = comparison_for(design).judges_pairs_separately
    return ExpectedUtilities.of(*chances, records["contribution"], cost, separately)


def bayes_reports(records: Records, design: Design, utility: Utility) -> Reports:
    kind = stakes_of(records, design, utility.claim_cost).kinds(utility.u0, utility.u1)
    worthwhile = records["contribution"] > utility.claim_cost
    return Reports(kind, worthwhile & (kind == SUBGROUPS)[:, None])


def logrank_reports(records: Records, level: float) -> Reports:
    """The pairs that Holm's procedure rejects. If that is all of them, it is an overall benefit."""
    rejected = holm(records["logrank_p"], level)
    found, tested = rejected.sum(axis=1), (~np.isnan(records["logrank_p"])).sum(axis=1)
    kind = np.select([found == 0, found == tested], [NONE, OVERALL], SUBGROUPS)
    return Reports(kind, rejected & (kind == SUBGROUPS)[:, None])


def errors_by_trial(reports: Reports, truth: Truth, beta: float) -> dict[str, Floats | Flags]:
    """For each rate that has a meaning under this truth, the values whose mean it is."""
    errors = _papers_errors(reports, truth, beta)
    if truth.signs is not None:
        errors["FWER"] = np.asarray(reports.asserted[:, truth.benefit <= beta].any(axis=1))
    return errors


def correct_decisions(reports: Reports, truth: Truth) -> Floats:
    """In each trial, the pairs that are rightly said to benefit, or rightly not."""
    return np.asarray((reports.asserted == truth.meaningful)[:, truth.eligible].sum(axis=1), float)


def claim_errors(
    design: Design, truth: Truth, confirmed: Flags, harmed: Flags | None = None
) -> dict[str, Floats | Flags]:
    """The same for confirmed claims, which are (trials, groups)."""
    assert truth.signs is not None
    _, null, pure, harmless = GroupTruth.of(design, truth, truth.signs)
    chosen = {"confirmed_FWER": confirmed[:, null]}
    if pure.any():
        chosen["confirmed_power"] = confirmed[:, pure]
    if harmed is not None:
        chosen["harm_FWER"] = harmed[:, harmless]
    return {name: np.asarray(claims.any(axis=1)) for name, claims in chosen.items()}


def _papers_errors(reports: Reports, truth: Truth, beta: float) -> dict[str, Floats | Flags]:
    kind, pairs = reports
    if truth.decision == "overall":
        return {"TPR": kind == OVERALL}
    # A pair that is seldom large enough is not in TSR or FSR, but is not false if it benefits.
    discovery = pairs[:, ~(truth.benefit > beta)].sum(axis=1) / np.maximum(pairs.sum(axis=1), 1)
    if truth.decision == "none":
        return {"TIE": kind != NONE, "FDR": discovery}
    return {
        "TSR": pairs[:, truth.meaningful].mean(axis=1),
        "FSR": pairs[:, truth.eligible & ~truth.meaningful].mean(axis=1),
        "FNR": kind == NONE,
        "FPR": kind == OVERALL,
        "FDR": discovery,
    }
