"""A study of simulated trials, and its tables."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from basketppmx._checks import check_number
from basketppmx._data.table import Flags, Floats
from basketppmx._decision import KINDS, OVERALL, Utility
from basketppmx._design.design import Design
from basketppmx._simulation import rates
from basketppmx._simulation.records import Records
from basketppmx._simulation.truth import Truth
from basketppmx._simulation.wording import describe_study
from basketppmx._strict_json import plain
from ppmx_core import InputError

POORLY_MIXED = 1.2  # A split R-hat.
_RATES = ["scenario", "measure", "estimate", "se", "replicates"]


class Simulated(NamedTuple):
    """One scenario of a study."""

    settings: dict[str, Any]
    truth: Truth
    records: Records


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """Simulated trials of one design, as `simulate` returns them. Printing it gives its tables.

    Every `se` is a Monte Carlo standard error. Where a method takes a `utility`, each trial is
    decided again with that u0 and u1, with no refitting.

    Attributes
    ----------
    design : Design
    seed : int
    version : str
        Of the package that started the study.
    """

    design: Design
    seed: int
    version: str
    _scenarios: dict[str, Simulated] = field(kw_only=True)

    def __repr__(self) -> str:
        return describe_study(self.to_dict())

    def operating_characteristics(self, utility: Utility | None = None) -> pd.DataFrame:
        """Give the error rates that have a meaning in each scenario, and what the trials took.

        Returns
        -------
        DataFrame
            scenario, measure, estimate, se and replicates. The measures are TIE, TPR, TSR, FSR,
            FNR, FPR and FDR; the mean patients, events and duration; the share of patients
            treated; the shares of trials that stopped_early, were poorly_mixed or had no_fit;
            and the overall_bias and overall_coverage of the benefit in all patients.
        """
        decide = self._decider(utility)

        def measures(one: Simulated) -> Mapping[str, Floats | Flags]:
            records = one.records
            result = rates.errors_by_trial(decide(records), one.truth, self.design.utility.beta)
            result |= {name: records[name] for name in ("patients", "events")}
            if self.design._has_calendar:
                result["duration"] = records["duration"]
            result["treated"] = records["treated"] / records["patients"]
            if self.design.futility is not None:
                enrolling = self.design._weights.ravel() > 0
                result["stopped_early"] = np.asarray(records["closed"][:, enrolling].all(axis=1))
            result["poorly_mixed"] = records["rhat"] > POORLY_MIXED
            result["no_fit"] = np.isnan(records["overall_benefit"])
            return result | _accuracy(records, "overall_")

        return self._rate_table(measures)

    def logrank(self, level: float = 0.05) -> pd.DataFrame:
        """Give the error rates of a one-sided log-rank test in each pair, with Holm's correction.

        The patients are the study's own, randomized equally. `level` is the family-wise error.
        The columns are those of `operating_characteristics`.
        """
        level = check_number("level", level, 0, 1)
        return self._rate_table(
            lambda one: rates.errors_by_trial(
                rates.logrank_reports(one.records, level), one.truth, self.design.utility.beta
            )
        )

    def pairs(self, utility: Utility | None = None) -> pd.DataFrame:
        """Give what happened to each pair in each scenario.

        Returns
        -------
        DataFrame
            scenario, mutation, tumor, true_benefit, and whether that is `meaningful`. Then, each
            with a column ending in _se: the mean patients, the chance of being `reported`, the
            share `treated`, the chance of being `closed`, and the `bias` of the benefit and the
            `coverage` of its 95% interval.
        """
        decide, rows = self._decider(utility), []
        for name, (_, truth, records) in self._scenarios.items():
            n = records["pair_patients"]
            values = {
                "patients": n,
                "reported": decide(records).pairs,
                "treated": records["pair_treated"] / np.where(n > 0, n, np.nan),
                "closed": records["closed"],
                **_accuracy(records, ""),
            }
            for place, row in self._pair_rows(name):
                row |= {"true_benefit": truth.benefit[place], "meaningful": truth.meaningful[place]}
                for key, by_pair in values.items():
                    row[key], row[f"{key}_se"] = rates.mean_and_error(by_pair[:, place])
                rows.append(row)
        return pd.DataFrame(rows)

    def mean_time_errors(self, utility: Utility | None = None) -> pd.DataFrame:
        """Compare |estimated - true| expected time to the event, on the arm that a method picks.

        Method "basket" is the design, which picks the therapy where it reports a benefit. The
        paper's "naive" and "separate" randomize the same patients equally, and fit a lognormal to
        each arm of all patients, or of each mutation's.

        Returns
        -------
        DataFrame
            scenario, mutation, tumor, method, error and se.
        """
        decide, rows = self._decider(utility), []
        for name, (_, _, records) in self._scenarios.items():
            kind, reported = decide(records)
            treated = reported | (kind == OVERALL)[:, None]
            errors = {
                "basket": np.where(treated, records["treated_error"], records["control_error"]),
                "naive": records["naive_error"],
                "separate": records["separate_error"],
            }
            for place, row in self._pair_rows(name):
                for method, by_pair in errors.items():
                    error, se = rates.mean_and_error(np.abs(by_pair[:, place]))
                    rows.append(row | {"method": method, "error": error, "se": se})
        return pd.DataFrame(rows)

    def trials(self, utility: Utility | None = None) -> pd.DataFrame:
        """Give a row for each trial, with its `decision`, its `selected` pairs and its sizes."""
        decide, pairs, parts = self._decider(utility), self.design._pairs, []
        for name, (_, _, records) in self._scenarios.items():
            kind, reported = decide(records)
            part = pd.DataFrame({key: values for key, values in records.items() if values.ndim < 2})
            part.insert(0, "scenario", name)
            part.insert(2, "decision", np.array(KINDS)[kind])
            selected = [[pairs[place] for place in np.flatnonzero(row)] for row in reported]
            part.insert(3, "selected", pd.Series(selected, dtype=object))
            parts.append(part)
        return pd.concat(parts, ignore_index=True)

    def to_dict(self) -> dict[str, Any]:
        """Give what ``basketppmx simulate --json`` prints. An undefined number is None."""
        scenarios = [
            {"name": name, "truth": truth.decision, "replicates": len(records["replicate"])}
            | {"true_overall_benefit": truth.overall_benefit, "settings": settings}
            for name, (settings, truth, records) in self._scenarios.items()
        ]
        tables = ("operating_characteristics", "logrank", "pairs", "mean_time_errors")
        result: dict[str, Any] = plain(
            {"seed": self.seed, "design": self.design, "scenarios": scenarios}
            | {name: getattr(self, name)().to_dict("records") for name in tables}
        )
        return result

    def _decider(self, utility: Utility | None) -> Callable[[Records], rates.Reports]:
        own = self.design.utility
        if utility is not None and not (
            isinstance(utility, Utility) and replace(utility, u0=own.u0, u1=own.u1) == own
        ):
            raise InputError(
                f"utility is {utility!r}, and the study was run with {own!r}. Only u0 and u1 can "
                "change without refitting. For the others, change the design and simulate again."
            )
        chosen = utility or own
        return lambda records: rates.bayes_reports(records, chosen.u0, chosen.u1)

    def _rate_table(
        self, measures: Callable[[Simulated], Mapping[str, Floats | Flags]]
    ) -> pd.DataFrame:
        rows = [
            (name, measure, *rates.mean_and_error(values), int(np.isfinite(values).sum()))
            for name, one in self._scenarios.items()
            for measure, values in measures(one).items()
        ]
        return pd.DataFrame(rows, columns=_RATES)

    def _pair_rows(self, scenario: str) -> Iterable[tuple[int, dict[str, Any]]]:
        """The place and the name of each pair that can have patients."""
        benefit = self._scenarios[scenario].truth.benefit
        for place, (mutation, tumor) in enumerate(self.design._pairs):
            if not np.isnan(benefit[place]):
                yield place, {"scenario": scenario, "mutation": mutation, "tumor": tumor}


def _accuracy(records: Records, prefix: str) -> dict[str, Floats]:
    estimate, lower, upper, true = (
        records[prefix + name] for name in ("benefit", "lower", "upper", "true_benefit")
    )
    covered = np.where(np.isnan(estimate), np.nan, (lower <= true) & (true <= upper))
    return {f"{prefix}bias": estimate - true, f"{prefix}coverage": covered}
