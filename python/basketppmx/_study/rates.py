"""Reports, and the rates at which they are right or wrong."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from basketppmx._arrays import Flags, Floats, Integers
from basketppmx._decision.constants import Stakes
from basketppmx._decision.rule import NONE, OVERALL, SUBGROUPS
from basketppmx._simulation.comparators import holm
from basketppmx._simulation.records import Records
from basketppmx._simulation.truth import Truth

HIGHER_IS_BETTER = ("TPR", "TSR")


class Reports(NamedTuple):
    """Each trial's decision, as a place in `KINDS`, and its pairs if that is a set of them."""

    kind: Integers
    pairs: Flags


def stakes_of(records: Records) -> Stakes:
    gains = np.maximum(records["contribution"], 0).sum(axis=1)
    return Stakes(records["prob_none"].copy(), records["prob_overall"].copy(), gains)


def bayes_reports(records: Records, u0: float, u1: float) -> Reports:
    kind = stakes_of(records).kinds(u0, u1)
    return Reports(kind, (records["contribution"] > 0) & (kind == SUBGROUPS)[:, None])


def logrank_reports(records: Records, level: float) -> Reports:
    """The pairs that Holm's procedure rejects. If that is all of them, it is an overall benefit."""
    rejected = holm(records["logrank_p"], level)
    found, tested = rejected.sum(axis=1), (~np.isnan(records["logrank_p"])).sum(axis=1)
    kind = np.select([found == 0, found == tested], [NONE, OVERALL], SUBGROUPS)
    return Reports(kind, rejected & (kind == SUBGROUPS)[:, None])


def errors_by_trial(reports: Reports, truth: Truth, beta: float) -> dict[str, Floats | Flags]:
    """For each rate that has a meaning under this truth, the values whose mean it is."""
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
