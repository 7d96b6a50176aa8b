"""Cautions tell the reader of a finding what to know before relying on it."""

from __future__ import annotations

from collections.abc import Mapping
from statistics import NormalDist
from typing import Any

import numpy as np

from basketppmx._analysis.claims.groups import (
    GroupName,
    columns_of,
    labels_of,
    members_of,
    name_of,
    pair_groups,
)
from basketppmx._analysis.claims.randomization import RandomizationScheme
from basketppmx._analysis.claims.wording import group_name, named_groups
from basketppmx._analysis.decision.utility import Utility, has_default_constants
from basketppmx._analysis.posterior.fitted import Fit
from basketppmx._arrays import Flags
from basketppmx._data.dataset import EMPTY_ARM, NO_EVENTS, Dataset, why_not_eligible
from basketppmx._labels import listing
from basketppmx._output.strict_json import Record
from basketppmx._stats.frequentist.crossing import Crossing, find_crossing

# A check has this chance of a false alarm about all patients, and as much over its other groups.
_FALSE_ALARM_RATE = 0.05
NEVER_CALIBRATED = (
    "u0 and u1 were never calibrated for this trial, so the decision's error rates are "
    "unknown. The confirmed claims do not depend on them. Give type_one_error "
    "(--type-one-error 0.05) to set u0 from these data. Or simulate and calibrate the "
    "design, and give the file that calibrate wrote (--design), or its constants with "
    "calibrated (--calibrated)."
)


def exclusions(data: Dataset, min_size: int) -> list[str]:
    """Return cautions for outcomes that are all alike, and for large pairs that are ineligible."""
    cautions = []
    if data.comparison.has_control and not np.ptp(data.outcome):
        cautions.append(
            "Every patient has the same outcome, so the model's benefits rest on its prior alone."
        )
    by_reason: dict[str, list[str]] = {}
    for pair, members in zip(pair_groups(data), data.pairs.values(), strict=True):
        if members.sum() < min_size:
            continue
        if reason := why_not_eligible(data, members, min_size):
            by_reason.setdefault(reason, []).append(group_name(labels_of(pair), columns_of(data)))
    facts = {NO_EVENTS: "are censored, with no events", EMPTY_ARM: "are on one arm"}
    for reason, pairs in by_reason.items():
        cautions.append(
            f"All patients of {listing(pairs)} {facts[reason]}, so no such pair is eligible. The "
            "model's benefit there is borrowed from other pairs, and rests on no comparison of its "
            "own."
        )
    return cautions


def disagreements(fit: Fit, min_size: int) -> list[str]:
    """Return a caution if the model's benefit in some group is far from the group's own estimate.

    Far means beyond chance, by the standard error of the group's own estimate. All patients are
    tested by themselves, and the pairs of `min_size` or more with Bonferroni's correction.
    """
    data = fit.data
    groups = data.groups()
    columns = columns_of(data)
    names = [group_name(labels_of(group), columns) for group in (*pair_groups(data), (None, None))]
    n_pairs = len(data.pairs)
    rates = {n_pairs: _FALSE_ALARM_RATE}  # The group of all patients follows the pairs.
    if n_pairs > 1:
        watched = [place for place in range(n_pairs) if groups[place].sum() >= min_size]
        rates |= dict.fromkeys(watched, _FALSE_ALARM_RATE / len(watched))

    modeled = fit.benefits.draws.mean(axis=(0, 1))
    far = []
    curves_agree = data.has_horizon
    for place, rate in rates.items():
        own, error = data.endpoint.own_benefit(data, groups[place], fit.horizon)
        allowance = NormalDist().inv_cdf(1 - rate / 2) * error
        if abs(modeled[place] - own) > allowance:
            far.append(f"{names[place]} ({modeled[place]:z.2f} against {own:z.2f} +/- {error:.2f})")
            if curves_agree:
                curves_agree = abs(_benefit_of_mean_curves(fit, groups[place]) - own) <= allowance
    if not far:
        return []
    if curves_agree:
        why = (
            "The curves themselves agree. The benefit averages patients' hazards, and Kaplan-Meier "
            "averages their survival, which differs when some patients fare far better than others."
        )
    else:
        why = fit.regression.advice
    _, own_estimate = data.endpoint.words.own
    return [f"The model's benefit is far from {own_estimate} in {listing(far)}. {why}"]


def _benefit_of_mean_curves(fit: Fit, members: Flags) -> float:
    """Return the model's value of what Kaplan-Meier's benefit estimates, from some of the draws.

    That is the log ratio of the cumulative hazards of a group's mean survival curves.
    """
    arms = fit.regression.mean_survival(fit.spaced(100), members[None], np.array([fit.horizon]))
    control, treated = (np.log(survival.mean()) for survival in arms)
    return float(np.log(control / treated))


def crossing_in(data: Dataset, members: Flags) -> Crossing | None:
    """Return where a group's Kaplan-Meier curves cross, or None if it has no curves that do."""
    if not data.has_horizon:
        return None
    return find_crossing(
        data.outcome[members], data.event[members], data.treated[members], data.strata.pair[members]
    )


def at_time(time: float, unit: str) -> str:
    """Write a time for a sentence, as "12.5 months", or with no unit as "time 12.5"."""
    rounded = f"{time:,.0f}" if 100 <= time < 1e9 else f"{time:.3g}"
    return f"{rounded} {unit}" if unit else f"time {rounded}"


def describe_crossing(crossing: Crossing, unit: str) -> str:
    """Return the text that follows "the curves", for a crossing and its test."""
    leads = []
    for lead in (crossing.early, crossing.late):
        arm = "control" if lead.control > lead.treated else "the therapy"
        higher = max(lead.control, lead.treated)
        lower = min(lead.control, lead.treated)
        when = at_time(lead.time, unit)
        leads.append(f"{arm} is ahead at {when} ({higher:.0%} against {lower:.0%})")
    early, late = leads
    p = "p < 0.001" if crossing.p_value < 0.001 else f"p = {crossing.p_value:.3f}"
    doubt = "" if crossing.clear else ", though one of the two leads may be chance"
    return (
        f"cross at about {at_time(crossing.time, unit)}: {early}, and {late}. The hazard ratio "
        f"changes over time ({p} in the test of proportional hazards){doubt}."
    )


def crossings(data: Dataset, claims: Record, unit: str) -> list[str]:
    """Return a caution for each group whose survival curves cross beyond chance.

    All patients are tested by themselves, and the groups that the conclusion of `claims` names are
    tested with Bonferroni's correction.
    """
    if not data.has_horizon:
        return []
    named = dict.fromkeys(name_of(group) for clause in named_groups(claims) for group in clause)
    rates: dict[GroupName, float] = {(None, None): _FALSE_ALARM_RATE}
    for name in named:
        rates.setdefault(name, _FALSE_ALARM_RATE / len(named))
    cautions = []
    for (name, rate), members in zip(rates.items(), members_of(data, rates), strict=True):
        crossing = crossing_in(data, members)
        if crossing and crossing.p_value < rate:
            cautions.append(
                f"In {group_name(labels_of(name), claims['columns'])}, the Kaplan-Meier curves "
                f"{describe_crossing(crossing, unit)} Cox's hazard ratio is then an average over "
                "the follow-up, and the model's depends on its horizon, so read the curves."
            )
    return cautions


def calibration_cautions(
    data: Dataset, utility: Utility, calibration: Mapping[str, Any] | None, calibrated: bool
) -> list[str]:
    """Return a caution for each reason why the decision's error rates may be unknown or too high.

    `calibration` records any setting of u0 by permutation. Without one, `calibrated` is the user's
    word that the constants were calibrated for the design.
    """
    if calibration is None:
        if not calibrated:
            return [NEVER_CALIBRATED]
        if has_default_constants(utility, data.comparison):
            return [
                "u0 and u1 are said to be calibrated, but are still the paper's, which were never "
                "calibrated for this trial. Give those that calibrate found (--u0, --u1), or the "
                "design file that it wrote (--design)."
            ]
        return []
    cautions = []
    if not calibration["met"]:
        cautions.append(
            f"No u0 holds the type I error to {calibration['type_one_error']:g}, because too many "
            "permuted trials are sure of a benefit. Raise beta."
        )
    if data.probability is not None and RandomizationScheme.of(data).kind == "adaptive":
        cautions.append(
            "The chance of the therapy varied within pairs, so permutations do not give the "
            "decision's type I error. Use simulate and calibrate. The confirmed claims allow for "
            "it."
        )
    return cautions
