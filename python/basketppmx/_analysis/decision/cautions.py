"""What a reader of a finding should be told before relying on it."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from statistics import NormalDist
from typing import Any

import numpy as np

from basketppmx._analysis.claims.groups import (
    Name,
    columns_of,
    labels_of,
    members_of,
    name_of,
    pair_groups,
)
from basketppmx._analysis.claims.randomization import RandomizationScheme
from basketppmx._analysis.claims.wording import group_name, named_groups
from basketppmx._analysis.decision.rule import Utility, has_default_constants
from basketppmx._analysis.posterior.fitted import Fit
from basketppmx._arrays import Flags
from basketppmx._data.dataset import EMPTY_ARM, NO_EVENTS, Dataset, why_not_eligible
from basketppmx._labels import listing
from basketppmx._output.strict_json import Record
from basketppmx._stats.frequentist.crossing import Crossing, find_crossing

_CHANCE = 0.05  # Of a false alarm about all patients, and of one about any pair.
NEVER_CALIBRATED = (
    "u0 and u1 were never calibrated for this trial, so the decision's error rates are "
    "unknown. The confirmed claims do not depend on them. Give type_one_error "
    "(--type-one-error 0.05) to set u0 from these data. Or simulate and calibrate the "
    "design, and give the file that calibrate wrote (--design), or its constants with "
    "calibrated (--calibrated)."
)


def exclusions(data: Dataset, min_size: int) -> list[str]:
    """A caution for pairs that are large enough, and yet are not eligible or tell nothing."""
    found: dict[str, list[str]] = {}
    for pair, members in zip(pair_groups(data), data.pairs.values(), strict=True):
        if members.sum() >= min_size and (reason := why_not_eligible(data, members, min_size)):
            found.setdefault(reason, []).append(group_name(labels_of(pair), columns_of(data)))
    facts = {NO_EVENTS: "are censored, with no events", EMPTY_ARM: "are on one arm"}
    alike = "Every patient has the same outcome, so the model's benefits rest on its prior alone."
    return ([alike] if data.comparison.has_control and not np.ptp(data.outcome) else []) + [
        f"All patients of {listing(pairs)} {facts[reason]}, so no such pair is eligible. The "
        "model's benefit there is borrowed from other pairs, and rests on no comparison of its own."
        for reason, pairs in found.items()
    ]


def disagreements(fit: Fit, min_size: int) -> list[str]:
    """A caution if some group's estimate is further from its own data's than chance explains."""
    groups, endpoint = fit.data.groups(), fit.data.endpoint
    columns = columns_of(fit.data)
    names = [group_name(labels_of(k), columns) for k in (*pair_groups(fit.data), (None, None))]
    watched = [k for k, members in enumerate(groups[:-1]) if members.sum() >= min_size]
    chances = {len(groups) - 1: _CHANCE}
    if len(groups) > 2:
        chances |= dict.fromkeys(watched, _CHANCE / len(watched))
    estimates, far, explained = fit.benefits.draws.mean(axis=(0, 1)), [], fit.data.has_horizon
    for k, chance in chances.items():
        benefit, error = endpoint.own_benefit(fit.data, groups[k], fit.horizon)
        allowance = NormalDist().inv_cdf(1 - chance / 2) * error
        if abs(estimates[k] - benefit) > allowance:
            far.append(f"{names[k]} ({estimates[k]:z.2f} against {benefit:z.2f} +/- {error:.2f})")
            explained = (
                explained and abs(_from_mean_survival(fit, groups[k]) - benefit) <= allowance
            )
    if not far:
        return []
    if explained:
        why = (
            "The curves themselves agree. The benefit averages patients' hazards, and Kaplan-Meier "
            "averages their survival, which differs when some patients fare far better than others."
        )
    else:
        why = fit.regression.advice
    return [f"The model's benefit is far from {endpoint.words.own[1]} in {listing(far)}. {why}"]


def _from_mean_survival(fit: Fit, members: Flags) -> float:
    """The model's own value of what Kaplan-Meier's benefit estimates, from 100 draws a chain."""
    arms = fit.regression.mean_survival(fit.spaced(100), members[None], np.array([fit.horizon]))
    control, treated = (np.log(arm.mean()) for arm in arms)
    return float(np.log(control / treated))


def crossing_in(data: Dataset, members: Flags) -> Crossing | None:
    if not data.has_horizon:
        return None
    return find_crossing(
        data.outcome[members], data.event[members], data.treated[members], data.cells.pair[members]
    )


def at_time(time: float, unit: str) -> str:
    rounded = f"{time:,.0f}" if 100 <= time < 1e9 else f"{time:.3g}"
    return f"{rounded} {unit}" if unit else f"time {rounded}"


def describe_crossing(crossing: Crossing, unit: str) -> str:
    when = partial(at_time, unit=unit)
    early, late = (
        f"{'control' if one.control > one.treated else 'the therapy'} is ahead at {when(one.time)} "
        f"({max(one[1:]):.0%} against {min(one[1:]):.0%})"
        for one in (crossing.early, crossing.late)
    )
    p = "p < 0.001" if crossing.p_value < 0.001 else f"p = {crossing.p_value:.3f}"
    doubt = ", though one of the two leads may be chance" * (not crossing.clear)
    return (
        f"cross at about {when(crossing.time)}: {early}, and {late}. The hazard ratio changes over "
        f"time ({p} in the test of proportional hazards){doubt}."
    )


def crossings(data: Dataset, claims: Record, unit: str) -> list[str]:
    """A caution for curves that cross beyond chance, in all patients or in a named group."""
    if not data.has_horizon:
        return []
    named = dict.fromkeys(name_of(one) for clause in named_groups(claims) for one in clause)
    chances: dict[Name, float] = {one: _CHANCE / len(named) for one in named}
    chances = {(None, None): _CHANCE} | {k: one for k, one in chances.items() if k != (None, None)}
    return [
        f"In {group_name(labels_of(name), claims['columns'])}, the Kaplan-Meier curves "
        f"{describe_crossing(found, unit)} Cox's hazard ratio is then an average over the "
        "follow-up, and the model's depends on its horizon, so read the curves."
        for (name, chance), members in zip(chances.items(), members_of(data, chances), strict=True)
        if (found := crossing_in(data, members)) and found.p_value < chance
    ]


def calibration_cautions(
    data: Dataset, utility: Utility, calibration: Mapping[str, Any] | None, calibrated: bool
) -> list[str]:
    if calibration is None:
        unchanged = (
            "u0 and u1 are said to be calibrated, but are still the paper's, which were never "
            "calibrated for this trial. Give those that calibrate found (--u0, --u1), or the "
            "design file that it wrote (--design)."
        )
        return (
            [unchanged] * has_default_constants(utility, data.comparison)
            if calibrated
            else [NEVER_CALIBRATED]
        )
    unmet = (
        f"No u0 holds the type I error to {calibration['type_one_error']:g}, because too many "
        "permuted trials are sure of a benefit. Raise beta."
    )
    adaptive = (
        "The chance of the therapy varied within pairs, so permutations do not give the decision's "
        "type I error. Use simulate and calibrate. The confirmed claims allow for it."
    )
    varied = data.probability is not None and RandomizationScheme.of(data).kind == "adaptive"
    return [unmet] * (not calibration["met"]) + [adaptive] * varied
