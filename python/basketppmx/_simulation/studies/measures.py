"""What is measured in each trial of a study, and its mean over trials."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from basketppmx._arrays import Flags, Floats, Integers
from basketppmx._design.design import Design, baskets_of, comparison_for, has_calendar
from basketppmx._simulation.studies import rates
from basketppmx._simulation.trials.comparators import holm
from basketppmx._simulation.trials.fitting import POORLY_MIXED
from basketppmx._simulation.trials.records import Records
from basketppmx._simulation.trials.truth import Truth
from basketppmx._stats.frequentist.rows import quotient

# By name, a value for each trial, or for each trial and pair. NaN is left out of a mean.
Measures = Mapping[str, NDArray[Any]]


class Mean:
    """A mean over trials that come a page at a time, and its Monte Carlo standard error."""

    def __init__(self) -> None:
        self.count: Integers = np.zeros((), int)
        self._total: Floats = np.zeros(())
        self._squares: Floats = np.zeros(())  # About the mean.

    def add(self, values: NDArray[Any]) -> None:
        """Squares are pooled by the formula of Chan, Golub and LeVeque, which loses no digits."""
        values = np.ascontiguousarray(values.T, float)
        known = np.isfinite(values)
        count, total = known.sum(axis=-1), np.where(known, values, 0).sum(axis=-1)
        mean = total / np.maximum(count, 1)
        squares = (np.where(known, values - mean[..., None], 0) ** 2).sum(axis=-1)
        gap = mean - self._total / np.maximum(self.count, 1)
        weight = self.count * count / np.maximum(self.count + count, 1)
        self._squares = self._squares + squares + weight * gap**2
        self.count, self._total = self.count + count, self._total + total

    @property
    def estimate(self) -> Floats:
        return self._total / np.where(self.count > 0, self.count, np.nan)

    @property
    def se(self) -> Floats:
        count = np.where(self.count > 1, self.count, np.nan)
        return np.asarray(np.sqrt(self._squares / (count - 1)) / np.sqrt(count))


def means_of(pages: Iterable[Measures]) -> dict[str, Mean]:
    means: dict[str, Mean] = defaultdict(Mean)
    for page in pages:
        for name, values in page.items():
            means[name].add(values)
    return dict(means)


def of_trials(records: Records, design: Design, truth: Truth) -> Measures:
    result = _errors(reports_of(records, design), design, truth)
    if truth.signs is not None:
        result |= rates.claim_errors(design, truth, *_claims_of(records, design))
    result |= {name: records[name] for name in ("patients", "events")}
    if has_calendar(design):
        result["duration"] = records["duration"]
    result["treated"] = records["treated"] / records["patients"]
    if design.futility or design.efficacy:
        enrolling = baskets_of(design).weights.ravel() > 0
        result["stopped_early"] = np.asarray(records["closed"][:, enrolling].all(axis=1))
    if design.efficacy:
        result["confirmed_early"] = np.asarray(records["confirmed_at"].any(axis=1))
        result["stopped_for_efficacy"] = records["last_look"] > 0
        result["overrun"] = np.where(records["stopped"].any(axis=1), records["overrun"], np.nan)
    result["poorly_mixed"] = records["rhat"] > POORLY_MIXED
    result["no_fit"] = np.isnan(records["overall_benefit"])
    return result | _accuracy(records, "overall_")


def of_pairs(records: Records, design: Design) -> Measures:
    n = records["pair_patients"]
    return {
        "patients": n,
        "reported": _counted(reports_of(records, design), design).pairs,
        "treated": records["pair_treated"] / np.where(n > 0, n, np.nan),
        "closed": records["closed"],
        **({"stopped": records["stopped"]} if design.efficacy else {}),
        **_accuracy(records, ""),
    }


def of_groups(records: Records, design: Design) -> Measures:
    confirmed, harm = _claims_of(records, design)
    return {
        "tested": np.isfinite(records["adjusted_p"]),
        "confirmed": confirmed,
        "holm": holm(records["group_logrank_p"], design.error_rate),
        "harm": harm,
        **({"early": records["confirmed_at"] > 0} if design.efficacy else {}),
    }


def of_looks(records: Records, count: int) -> Measures:
    """By trial and look."""
    at, looks = records["confirmed_at"], np.arange(1, count + 1)
    first = np.where(at > 0, at, count + 1).min(axis=1, initial=count + 1)
    return {
        "first_claim": first[:, None] == looks,
        "stopped": records["last_look"][:, None] == looks,
    }


def of_adaptation(records: Records, design: Design, truth: Truth) -> Measures:
    """By trial: under adaptive randomization, under equal, and their difference."""
    assert truth.signs is not None
    both: dict[str, list[Floats]] = defaultdict(list)
    for prefix in ("", "equal_"):
        better, worse = (records[f"{prefix}{key}_arm"].astype(float) for key in ("better", "worse"))
        if truth.signs.helps_some.any() or truth.signs.harms_some.any():
            both["better_arm"].append(better)
            both["better_share"].append(quotient(better, better + worse))
        confirmed = records[f"{prefix}adjusted_p"] <= design.error_rate
        found = rates.claim_errors(design, truth, confirmed)
        if "confirmed_power" in found:
            both["confirmed_power"].append(found["confirmed_power"].astype(float))
    return {key: np.column_stack([own, equal, own - equal]) for key, (own, equal) in both.items()}


def of_logrank(records: Records, design: Design, truth: Truth, level: float) -> Measures:
    result = _errors(rates.logrank_reports(records, level), design, truth)
    if truth.signs is not None:
        result |= rates.claim_errors(design, truth, holm(records["group_logrank_p"], level))
    return result


def of_mean_times(records: Records, design: Design) -> Measures:
    treated = reports_of(records, design).asserted
    return {
        "basket": np.abs(np.where(treated, records["treated_error"], records["control_error"])),
        "naive": np.abs(records["naive_error"]),
        "separate": np.abs(records["separate_error"]),
    }


def reports_of(records: Records, design: Design) -> rates.Reports:
    return rates.bayes_reports(records, design, design.utility)


def _counted(reports: rates.Reports, design: Design) -> rates.Reports:
    """With one arm, a benefit for all is the set of every pair, and reports each."""
    if comparison_for(design).judges_pairs_separately:
        return reports._replace(pairs=reports.asserted)
    return reports


def _errors(reports: rates.Reports, design: Design, truth: Truth) -> dict[str, Floats | Flags]:
    result = rates.errors_by_trial(_counted(reports, design), truth, design.utility.beta)
    if comparison_for(design).judges_pairs_separately:  # Such designs are usually compared by it.
        result["correct"] = rates.correct_decisions(reports, truth)
    return result


def _claims_of(records: Records, design: Design) -> tuple[Flags, Flags]:
    """By trial and group, whether a benefit is confirmed, and whether harm is."""
    rate = design.error_rate
    return records["adjusted_p"] <= rate, records["harm_adjusted_p"] <= rate


def _accuracy(records: Records, prefix: str) -> dict[str, Floats]:
    estimate, lower, upper, true = (
        records[prefix + name] for name in ("benefit", "lower", "upper", "true_benefit")
    )
    covered = np.where(np.isnan(estimate), np.nan, (lower <= true) & (true <= upper))
    return {f"{prefix}bias": estimate - true, f"{prefix}coverage": covered}
