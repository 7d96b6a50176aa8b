"""What a reader of a finding should be told before relying on it."""

from __future__ import annotations

from collections.abc import Mapping
from statistics import NormalDist
from typing import Any

import numpy as np

from basketppmx._arrays import Flags
from basketppmx._claims.randomization import Scheme
from basketppmx._decision.rule import Utility, has_default_constants
from basketppmx._decision.wording import pair_name
from basketppmx._labels import listing
from basketppmx._model.fitted import Fit
from basketppmx._trial.dataset import NO_EVENTS, ONE_ARM, Dataset, why_not_eligible

_CHANCE = 0.05  # Of a false alarm about all patients, and of one about any pair.


def exclusions(data: Dataset, min_size: int) -> list[str]:
    """A caution for pairs that are large enough, and yet are not eligible or tell nothing."""
    found: dict[str, list[tuple[str, str]]] = {}
    for pair, members in data.pairs.items():
        if members.sum() >= min_size and (reason := why_not_eligible(data, members, min_size)):
            found.setdefault(reason, []).append(pair)
    facts = {NO_EVENTS: "are censored, with no events", ONE_ARM: "are on one arm"}
    alike = "Every patient has the same outcome, so the model's benefits rest on its prior alone."
    return [alike] * (not (data.one_arm or np.ptp(data.outcome))) + [
        f"All patients of {listing(pairs)} {facts[reason]}, so no such pair is eligible. The "
        "model's benefit there is borrowed from other pairs, and rests on no comparison of its own."
        for reason, pairs in found.items()
    ]


def disagreements(fit: Fit, min_size: int) -> list[str]:
    """A caution if some group's estimate is further from its own data's than chance explains."""
    groups, endpoint = fit.data.groups(), fit.data.endpoint
    names = [*map(pair_name, fit.data.pairs), "all patients"]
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


def calibration_cautions(
    data: Dataset, utility: Utility, calibration: Mapping[str, Any] | None, calibrated: bool
) -> list[str]:
    if calibration is None:
        never = (
            "u0 and u1 were never calibrated for this trial, so the decision's error rates are "
            "unknown. The confirmed claims do not depend on them. Give type_one_error "
            "(--type-one-error 0.05) to set u0 from these data. Or simulate and calibrate the "
            "design, and give the file that calibrate wrote (--design), or its constants with "
            "calibrated (--calibrated)."
        )
        unchanged = (
            "u0 and u1 are said to be calibrated, but are still the paper's, which were never "
            "calibrated for this trial. Give those that calibrate found (--u0, --u1), or the "
            "design file that it wrote (--design)."
        )
        return [unchanged] * has_default_constants(utility, data.one_arm) if calibrated else [never]
    unmet = (
        f"No u0 holds the type I error to {calibration['type_one_error']:g}, because too many "
        "permuted trials are sure of a benefit. Raise beta."
    )
    adaptive = (
        "The chance of the therapy varied within pairs, so permutations do not give the decision's "
        "type I error. Use simulate and calibrate. The confirmed claims allow for it."
    )
    varied = data.probability is not None and Scheme.of(data).kind == "adaptive"
    return [unmet] * (not calibration["met"]) + [adaptive] * varied
