"""Judge simulated trials' reports and claims against the truth."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from basketppmx._analysis.decision.rule import NONE, OVERALL, SUBGROUPS, ExpectedUtilities
from basketppmx._analysis.decision.utility import Utility
from basketppmx._arrays import Flags, Floats, Integers
from basketppmx._design.design import Design, comparison_for
from basketppmx._simulation.trials.comparators import holm
from basketppmx._simulation.trials.records import Records
from basketppmx._simulation.trials.truth import EffectSigns, Truth

HIGHER_IS_BETTER = ("TPR", "TSR", "confirmed_power")


class Reports(NamedTuple):
    """Reports hold each trial's decision, as a place in `KINDS`, and any set of pairs in it."""

    kind: Integers
    pairs: Flags

    @property
    def asserted(self) -> Flags:
        """Return the pairs that are said to benefit. A benefit for all says so of every one."""
        return np.asarray(self.pairs | (self.kind == OVERALL)[:, None])


class GroupTruth(NamedTuple):
    """These flags say what is true of each of a design's groups.

    All are false for a group that can have no patients.
    """

    possible: Flags
    nobody_benefits: Flags
    everybody_benefits: Flags
    nobody_is_harmed: Flags

    @classmethod
    def of(cls, design: Design, truth: Truth, signs: EffectSigns) -> GroupTruth:
        """Return the truth of each group, from that of the pairs in it."""

        def in_any_pair(flags: Flags) -> Flags:
            table = flags.reshape(len(design.mutations), -1)
            return np.hstack([flags.any(), table.any(axis=1), table.any(axis=0), flags])

        possible = ~np.isnan(truth.benefit)
        has_patients = in_any_pair(possible)
        return cls(
            possible=has_patients,
            nobody_benefits=has_patients & ~in_any_pair(signs.helps_some),
            everybody_benefits=has_patients & ~in_any_pair(possible & ~signs.helps_all),
            nobody_is_harmed=has_patients & ~in_any_pair(signs.harms_some),
        )


def expected_utilities_of(records: Records, design: Design, cost: float) -> ExpectedUtilities:
    """Return all that each trial's decision depends on at this claim cost, besides u0 and u1."""
    separately = comparison_for(design).judges_pairs_separately
    return ExpectedUtilities.of(
        records["prob_none"], records["prob_overall"], records["contribution"], cost, separately
    )


def bayes_reports(records: Records, design: Design, utility: Utility) -> Reports:
    """Return the report with the greatest expected utility in each trial."""
    kind = expected_utilities_of(records, design, utility.claim_cost).kinds(utility.u0, utility.u1)
    worthwhile = records["contribution"] > utility.claim_cost
    return Reports(kind, worthwhile & (kind == SUBGROUPS)[:, None])


def logrank_reports(records: Records, level: float) -> Reports:
    """Return reports of the pairs that Holm's procedure rejects.

    If it rejects every pair that was tested, the report is of a benefit for all.
    """
    rejected = holm(records["logrank_p"], level)
    n_rejected = rejected.sum(axis=1)
    n_tested = (~np.isnan(records["logrank_p"])).sum(axis=1)
    kind = np.select([n_rejected == 0, n_rejected == n_tested], [NONE, OVERALL], SUBGROUPS)
    return Reports(kind, rejected & (kind == SUBGROUPS)[:, None])


def errors_by_trial(reports: Reports, truth: Truth, beta: float) -> dict[str, Floats | Flags]:
    """Return the values by trial whose means are the rates that this truth gives a meaning."""
    errors = _papers_errors(reports, truth, beta)
    if truth.signs is not None:
        errors["FWER"] = np.asarray(reports.asserted[:, truth.benefit <= beta].any(axis=1))
    return errors


def correct_decisions(reports: Reports, truth: Truth) -> Floats:
    """Return how many pairs in each trial are rightly said to benefit, or rightly not."""
    return np.asarray((reports.asserted == truth.meaningful)[:, truth.eligible].sum(axis=1), float)


def claim_errors(
    design: Design, truth: Truth, confirmed: Flags, harmed: Flags | None = None
) -> dict[str, Floats | Flags]:
    """Return the values by trial whose means are the error rates and power of the claims.

    `confirmed` and `harmed` are the claims of benefit and of harm, as (trials, groups).
    """
    assert truth.signs is not None
    groups = GroupTruth.of(design, truth, truth.signs)
    chosen = {"confirmed_FWER": confirmed[:, groups.nobody_benefits]}
    if groups.everybody_benefits.any():
        chosen["confirmed_power"] = confirmed[:, groups.everybody_benefits]
    if harmed is not None:
        chosen["harm_FWER"] = harmed[:, groups.nobody_is_harmed]
    return {name: np.asarray(claims.any(axis=1)) for name, claims in chosen.items()}


def _papers_errors(reports: Reports, truth: Truth, beta: float) -> dict[str, Floats | Flags]:
    """Return the part of `errors_by_trial` that judges the kind of report and its set."""
    kind, pairs = reports
    if truth.decision == "overall":
        return {"TPR": kind == OVERALL}
    # A pair that is seldom large enough is not in TSR or FSR, but is not false if it benefits.
    false_share = pairs[:, ~(truth.benefit > beta)].sum(axis=1) / np.maximum(pairs.sum(axis=1), 1)
    if truth.decision == "none":
        return {"TIE": kind != NONE, "FDR": false_share}
    return {
        "TSR": pairs[:, truth.meaningful].mean(axis=1),
        "FSR": pairs[:, truth.eligible & ~truth.meaningful].mean(axis=1),
        "FNR": kind == NONE,
        "FPR": kind == OVERALL,
        "FDR": false_share,
    }
