"""Find what is measured in each trial of a study, and its mean over trials."""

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

# Each measure has a value for each trial, or for each trial and pair. NaN is left out of a mean.
Measures = Mapping[str, NDArray[Any]]


class RunningMean:
    """A running mean averages trials that come a page at a time."""

    def __init__(self) -> None:
        self.count: Integers = np.zeros((), int)
        self._total: Floats = np.zeros(())
        self._squares: Floats = np.zeros(())  # The sum of squares about the mean.

    def add(self, values: NDArray[Any]) -> None:
        """Add the values of a page, with trials along the first axis.

        Squares are pooled by the formula of Chan, Golub and LeVeque, which loses no digits.
        """
        values = np.ascontiguousarray(values.T, float)
        known = np.isfinite(values)
        count = known.sum(axis=-1)
        total = np.where(known, values, 0).sum(axis=-1)
        mean = total / np.maximum(count, 1)
        squares = (np.where(known, values - mean[..., None], 0) ** 2).sum(axis=-1)
        gap = mean - self._total / np.maximum(self.count, 1)
        weight = self.count * count / np.maximum(self.count + count, 1)
        self._squares = self._squares + squares + weight * gap**2
        self.count = self.count + count
        self._total = self._total + total

    @property
    def estimate(self) -> Floats:
        """Return the mean, which is NaN where no trial had a value."""
        return self._total / np.where(self.count > 0, self.count, np.nan)

    @property
    def se(self) -> Floats:
        """Return the mean's Monte Carlo standard error."""
        count = np.where(self.count > 1, self.count, np.nan)
        return np.asarray(np.sqrt(self._squares / (count - 1)) / np.sqrt(count))


def means_of(pages: Iterable[Measures]) -> dict[str, RunningMean]:
    """Return the mean of each measure over all these pages."""
    means: dict[str, RunningMean] = defaultdict(RunningMean)
    for page in pages:
        for name, values in page.items():
            means[name].add(values)
    return dict(means)


def of_trials(records: Records, design: Design, truth: Truth) -> Measures:
    """Return the measures of `Study.operating_characteristics`, by trial."""
    result = _errors(reports_of(records, design), design, truth)
    if truth.signs is not None:
        confirmed, harmed = _claims_of(records, design)
        result |= rates.claim_errors(design, truth, confirmed, harmed)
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
    """Return the measures of `Study.pairs`, by trial and pair."""
    n = records["pair_patients"]
    result = {
        "patients": n,
        "reported": _as_counted(reports_of(records, design), design).pairs,
        "treated": records["pair_treated"] / np.where(n > 0, n, np.nan),
        "closed": records["closed"],
    }
    if design.efficacy:
        result["stopped"] = records["stopped"]
    return result | _accuracy(records, "")


def of_groups(records: Records, design: Design) -> Measures:
    """Return the measures of `Study.groups`, by trial and group."""
    confirmed, harm = _claims_of(records, design)
    result = {
        "tested": np.isfinite(records["adjusted_p"]),
        "confirmed": confirmed,
        "holm": holm(records["group_logrank_p"], design.error_rate),
        "harm": harm,
    }
    if design.efficacy:
        result["early"] = records["confirmed_at"] > 0
    return result


def of_looks(records: Records, count: int) -> Measures:
    """Return the measures of `Study.stopping`, by trial and look."""
    confirmed_at = records["confirmed_at"]
    looks = np.arange(1, count + 1)
    first = np.where(confirmed_at > 0, confirmed_at, count + 1).min(axis=1, initial=count + 1)
    return {
        "first_claim": first[:, None] == looks,
        "stopped": records["last_look"][:, None] == looks,
    }


def of_adaptation(records: Records, design: Design, truth: Truth) -> Measures:
    """Return the measures of `Study.adaptation`, by trial.

    Each has three columns: under adaptive randomization, under equal, and their difference.
    """
    assert truth.signs is not None
    both: dict[str, list[Floats]] = defaultdict(list)
    for prefix in ("", "equal_"):
        better, worse = (records[f"{prefix}{key}_arm"].astype(float) for key in ("better", "worse"))
        if truth.signs.helps_some.any() or truth.signs.harms_some.any():
            both["better_arm"].append(better)
            both["better_share"].append(quotient(better, better + worse))
        confirmed = records[f"{prefix}adjusted_p"] <= design.error_rate
        errors = rates.claim_errors(design, truth, confirmed)
        if "confirmed_power" in errors:
            both["confirmed_power"].append(errors["confirmed_power"].astype(float))
    return {
        key: np.column_stack([adaptive, equal, adaptive - equal])
        for key, (adaptive, equal) in both.items()
    }


def of_logrank(records: Records, design: Design, truth: Truth, level: float) -> Measures:
    """Return the measures of `Study.logrank`, by trial."""
    result = _errors(rates.logrank_reports(records, level), design, truth)
    if truth.signs is not None:
        result |= rates.claim_errors(design, truth, holm(records["group_logrank_p"], level))
    return result


def of_mean_times(records: Records, design: Design) -> Measures:
    """Return each method's absolute error in the expected time, by trial and pair."""
    treated = reports_of(records, design).asserted
    return {
        "basket": np.abs(np.where(treated, records["treated_error"], records["control_error"])),
        "naive": np.abs(records["naive_error"]),
        "separate": np.abs(records["separate_error"]),
    }


def reports_of(records: Records, design: Design) -> rates.Reports:
    """Return what each trial reports under the design's own utility."""
    return rates.bayes_reports(records, design, design.utility)


def _as_counted(reports: rates.Reports, design: Design) -> rates.Reports:
    """Return the reports as the rates count them.

    With one arm, a benefit for all is the set of every pair, and so it reports each of them.
    """
    if comparison_for(design).judges_pairs_separately:
        return reports._replace(pairs=reports.asserted)
    return reports


def _errors(reports: rates.Reports, design: Design, truth: Truth) -> dict[str, Floats | Flags]:
    result = rates.errors_by_trial(_as_counted(reports, design), truth, design.utility.beta)
    if comparison_for(design).judges_pairs_separately:  # Such designs are usually compared by this.
        result["correct"] = rates.correct_decisions(reports, truth)
    return result


def _claims_of(records: Records, design: Design) -> tuple[Flags, Flags]:
    """Return whether a benefit is confirmed, and whether harm is, by trial and group."""
    rate = design.error_rate
    return records["adjusted_p"] <= rate, records["harm_adjusted_p"] <= rate


def _accuracy(records: Records, prefix: str) -> dict[str, Floats]:
    """Return each estimate's error, and whether its interval holds the true benefit."""
    estimate, lower, upper, true = (
        records[prefix + name] for name in ("benefit", "lower", "upper", "true_benefit")
    )
    covered = np.where(np.isnan(estimate), np.nan, (lower <= true) & (true <= upper))
    return {f"{prefix}bias": estimate - true, f"{prefix}coverage": covered}
