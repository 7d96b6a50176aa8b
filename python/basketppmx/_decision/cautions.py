"""What a reader of a finding should be told before relying on it."""

from __future__ import annotations

from collections.abc import Mapping
from statistics import NormalDist
from typing import Any

import numpy as np

from basketppmx._arrays import Flags
from basketppmx._decision.wording import pair_name
from basketppmx._labels import listing
from basketppmx._model.kaplan_meier import kaplan_meier_benefit
from basketppmx._model.posterior import Posterior
from basketppmx._model.regression import groups_of

_CHANCE = 0.05  # Of a false alarm about all patients, and of one about any pair.


def disagreements(posterior: Posterior, min_size: int) -> list[str]:
    """A caution if some group's estimate is further from Kaplan-Meier's than chance explains."""
    trial, groups = posterior.trial, groups_of(posterior.trial)
    names = [*map(pair_name, trial._pairs), "all patients"]
    watched = [k for k, members in enumerate(groups[:-1]) if members.sum() >= min_size]
    chances = {len(groups) - 1: _CHANCE}
    if len(groups) > 2:
        chances |= dict.fromkeys(watched, _CHANCE / len(watched))
    estimates, far, explained = posterior._benefits.draws.mean(axis=(0, 1)), [], True
    for k, chance in chances.items():
        benefit, error = kaplan_meier_benefit(trial, groups[k], posterior.horizon)
        allowance = NormalDist().inv_cdf(1 - chance / 2) * error
        if abs(estimates[k] - benefit) > allowance:
            far.append(f"{names[k]} ({estimates[k]:z.2f} against {benefit:z.2f} +/- {error:.2f})")
            explained &= abs(_from_mean_survival(posterior, groups[k]) - benefit) <= allowance
    if not far:
        return []
    if explained:
        why = (
            "The curves themselves agree. The benefit averages patients' hazards, and Kaplan-Meier "
            "averages their survival, which differs when some patients fare far better than others."
        )
    elif posterior.model == "ppmx":
        why = "Model ppmx shrinks modest effects, most of all with covariates. Try ppmx-effects."
    else:
        why = "Compare the predicted curves with the data before relying on either."
    return [f"The model's benefit is far from Kaplan-Meier's in {listing(far)}. {why}"]


def _from_mean_survival(posterior: Posterior, members: Flags) -> float:
    """The model's own value of what Kaplan-Meier's benefit estimates, from 100 draws a chain."""
    regression, stored = posterior._regression, posterior.draws.n_clusters.shape[1]
    draws = posterior.draws.select(slice(None, None, max(stored // 100, 1)))
    patients = posterior.trial._patients.take(np.flatnonzero(members))
    point = regression.scale.outcome(posterior.horizon)
    arms = regression.on_both_arms(draws, patients)
    control, treated = (np.log(arm.survival(point).mean()) for arm in arms)
    return float(np.log(control / treated))


def calibration_cautions(calibration: Mapping[str, Any] | None, calibrated: bool) -> list[str]:
    if calibration is None:
        never = (
            "u0 and u1 were never calibrated for this trial, so its error rates are unknown. "
            "Give type_one_error (--type-one-error 0.05) to set u0 from these data, or use "
            "simulate and calibrate, and then say so with calibrated (--calibrated)."
        )
        return [] if calibrated else [never]
    unmet = (
        f"No u0 holds the type I error to {calibration['type_one_error']:g}, because too many "
        "permuted trials are sure of a benefit. Raise beta."
    )
    return [] if calibration["met"] else [unmet]
