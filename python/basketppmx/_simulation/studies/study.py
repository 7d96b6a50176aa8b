"""A study holds simulated trials for its user, and makes tables of them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from basketppmx._analysis.decision.rule import KINDS
from basketppmx._analysis.decision.utility import Utility
from basketppmx._checks import check_number
from basketppmx._design.design import Design, baskets_of, groups_of, schedule_of
from basketppmx._design.grid import label_of
from basketppmx._output.document import Displayed, TextBlock
from basketppmx._output.strict_json import as_record
from basketppmx._simulation.studies import measures, rates
from basketppmx._simulation.studies.manifest import Manifest
from basketppmx._simulation.studies.measures import Measures, RunningMean, means_of
from basketppmx._simulation.studies.results import ScenarioTrials, StudyTrials
from basketppmx._simulation.studies.wording import study_blocks
from basketppmx._simulation.trials.records import Records, columns_of
from ppmx_core import InputError

ResultRow = dict[str, Any]


@dataclass(frozen=True, eq=False, repr=False)
class Study(Displayed):
    """A study holds simulated trials, as `simulate` returns them. Printing it gives its tables.

    Every `se` is a Monte Carlo standard error. Where a method takes a `utility`, each trial is
    decided again with its u0, u1 and claim_cost, with no refitting. In a study of a grid, every
    table starts with a column `design`.

    Attributes
    ----------
    design : Design
        In a study of a grid, the one that the grid varies.
    seed : int
    version : str
        The version of basketppmx that started the study.
    """

    design: Design
    seed: int
    version: str
    _trials: StudyTrials = field(kw_only=True)

    def _blocks(self) -> list[TextBlock]:
        return study_blocks(self.to_dict())

    def operating_characteristics(self, utility: Utility | None = None) -> pd.DataFrame:
        """Give the error rates that have a meaning in each scenario, and what the trials took.

        Returns
        -------
        DataFrame
            scenario, measure, estimate, se and replicates.

            The measures of the confirmed claims are:

            * `confirmed_FWER`: the family-wise error, or the chance of confirming a group in which
              nobody benefits
            * `confirmed_power`: the chance of confirming a group in which everybody benefits
            * `harm_FWER`: the chance of confirming harm in a group in which nobody is harmed

            Those of the decision are:

            * `TIE`: the type I error, or the chance of reporting a benefit when there is none
            * `TPR`: the power to report a benefit for all, when that is true
            * `TSR` and `FSR`: the chance that a pair is among those reported, if it benefits and if
              it does not
            * `FNR` and `FPR`: when only some pairs benefit, the chance of reporting nothing, and of
              reporting a benefit for all
            * `FDR`: the false discovery rate, or the share of reported pairs that do not benefit
            * `FWER`: the family-wise error, or the chance of reporting any pair that does not
              benefit, alone or in a benefit for all
            * `correct`, with one arm: the mean number of pairs whose decision is right

            The rest describe the trials:

            * the mean `patients`, `events` and `duration`, and the share of patients `treated`
            * the shares of trials that `stopped_early`, were `poorly_mixed` or had `no_fit`
            * the `overall_bias` and `overall_coverage` of the benefit in all patients
            * with looks for efficacy, the shares of trials that `confirmed_early` and
              `stopped_for_efficacy`
            * `overrun`: the patients whose outcome was still awaited when their pair stopped, as a
              mean over the trials in which some pair stopped
        """
        return self._table(lambda results: _rate_rows(results.means(results.measure)), utility)

    def logrank(self, level: float | None = None) -> pd.DataFrame:
        """Give the error rates of one-sided log-rank tests, with Holm's correction.

        The patients are the study's own, randomized equally. `level` is the family-wise error, by
        default the design's `error_rate`. The columns are those of `operating_characteristics`.
        `confirmed_FWER` and `confirmed_power` come from tests in the same groups as the confirmed
        claims, stratified by pair. The decision's measures come from tests in the pairs alone. For
        a response or a measure the tests are of rates or means, and with one arm they are against
        the reference, with no look for futility.
        """
        given = None if level is None else check_number("level", level, 0, 1)

        def rows(results: ScenarioTrials) -> Iterator[ResultRow]:
            rate = results.design.error_rate if given is None else given
            return _rate_rows(
                results.means(
                    lambda page: measures.of_logrank(page, results.design, results.truth, rate)
                )
            )

        return self._table(rows)

    def groups(self) -> pd.DataFrame:
        """Give the power for each group that is tested, in each scenario.

        Returns
        -------
        DataFrame
            scenario, mutation and tumor, with None for any, and `who_benefits` in truth:
            "everybody", "some" or "nobody". Then, each with a column ending in _se, the chances
            that the group is `tested`, that a benefit is `confirmed`, that `holm`'s procedure finds
            one as in `logrank`, and that `harm` is confirmed. With looks for efficacy there is also
            the chance of being confirmed `early`, at a look. The table is empty for a study that
            was stored without confirmed claims.
        """

        def rows(results: ScenarioTrials) -> Iterator[ResultRow]:
            if results.truth.signs is None:
                return
            truth = rates.GroupTruth.of(results.design, results.truth, results.truth.signs)
            who_benefits = np.select(
                [truth.nobody_benefits, truth.everybody_benefits], ["nobody", "everybody"], "some"
            )
            columns = {"who_benefits": who_benefits}
            columns |= _estimates(
                results.means(lambda page: measures.of_groups(page, results.design))
            )
            for place, (mutation, tumor) in enumerate(groups_of(results.design)):
                if truth.possible[place] and columns["tested"][place] > 0:
                    row = {key: values[place].item() for key, values in columns.items()}
                    yield {"mutation": mutation, "tumor": tumor} | row

        names = [*self._cell_columns(), "mutation", "tumor", "who_benefits"]
        chances = ["tested", "confirmed", "holm", "harm"]
        if any(results.design.efficacy is not None for results in self._trials.cells.values()):
            chances.append("early")
        for chance in chances:
            names += [chance, f"{chance}_se"]
        table = self._table(rows).reindex(columns=names)
        labels = table[["mutation", "tumor"]].astype(object)
        table[["mutation", "tumor"]] = labels.where(labels.notna(), None)
        return table

    def pairs(self, utility: Utility | None = None) -> pd.DataFrame:
        """Give what happened to each pair in each scenario.

        Returns
        -------
        DataFrame
            scenario, mutation, tumor, true_benefit, and whether that is `meaningful`. Then, each
            with a column ending in _se: the mean patients, the chance of being `reported`, the
            share `treated`, the chance of being `closed`, and the `bias` of the benefit and the
            `coverage` of its 95% interval. With looks, the chance of being `stopped` for efficacy
            is a part of `closed`.
        """

        def rows(results: ScenarioTrials) -> Iterator[ResultRow]:
            columns = {
                "true_benefit": results.truth.benefit,
                "meaningful": results.truth.meaningful,
            }
            columns |= _estimates(
                results.means(lambda page: measures.of_pairs(page, results.design))
            )
            for place, row in _pair_rows(results):
                yield row | {key: values[place] for key, values in columns.items()}

        return self._table(rows, utility)

    def stopping(self) -> pd.DataFrame:
        """Give what happens at each look for efficacy. Without looks it is empty.

        Returns
        -------
        DataFrame
            scenario, look, when it comes `at`, and the error `spent` by then. Then, each with a
            column ending in _se, the chances that it makes the trial's `first_claim`, and that the
            whole trial is `stopped` there for efficacy.
        """

        def rows(results: ScenarioTrials) -> Iterator[ResultRow]:
            if schedule := schedule_of(results.design):
                count = len(schedule.looks)
                columns = _estimates(results.means(lambda page: measures.of_looks(page, count)))
                for place, at in enumerate(schedule.looks):
                    row = {"look": place + 1, "at": at, "spent": schedule.spent(at)}
                    yield row | {key: values[place] for key, values in columns.items()}

        return self._table(rows)

    def adaptation(self) -> pd.DataFrame:
        """Give what adaptive randomization bought, against the same trials randomized equally.

        Both sets of trials have the same patients and the same rules for stopping. The table is
        empty if the design is not adaptive, or the study was stored without this comparison.

        Returns
        -------
        DataFrame
            scenario, measure, `adaptive`, `equal` and their `difference`. Each of the last three
            has a standard error in a column ending in _se. The measures are:

            * `better_arm`: the number of patients on the arm that is truly better for their pair
            * `better_share`: their share of the patients in pairs that have a better arm
            * `confirmed_power`, as in `Study.operating_characteristics`
        """

        def rows(results: ScenarioTrials) -> Iterator[ResultRow]:
            if results.design.adaptive and "better_arm" in (results.ledger.row_type.names or ()):
                means = results.means(
                    lambda page: measures.of_adaptation(page, results.design, results.truth)
                )
                for name, mean in means.items():
                    row: ResultRow = {"measure": name}
                    for place, key in enumerate(("adaptive", "equal", "difference")):
                        row |= {key: mean.estimate[place], f"{key}_se": mean.se[place]}
                    yield row

        return self._table(rows)

    def mean_time_errors(self, utility: Utility | None = None) -> pd.DataFrame:
        """Compare methods' absolute errors in the expected time to the event.

        Each method is judged on the arm that it picks. Method "basket" is the design, which picks
        the therapy where it reports a benefit. The paper's "naive" and "separate" randomize the
        same patients equally, and fit a lognormal to each arm of all patients, or of each
        mutation's. Without a horizon the table is empty.

        Returns
        -------
        DataFrame
            scenario, mutation, tumor, method, error and se.
        """

        def rows(results: ScenarioTrials) -> Iterator[ResultRow]:
            if results.design.horizon is None:
                return
            means = results.means(lambda page: measures.of_mean_times(page, results.design))
            by_method = [(method, mean.estimate, mean.se) for method, mean in means.items()]
            for place, row in _pair_rows(results):
                for method, error, se in by_method:
                    yield row | {"method": method, "error": error[place], "se": se[place]}

        return self._table(rows, utility)

    def trials(self, utility: Utility | None = None) -> pd.DataFrame:
        """Give a row for each trial, with its `decision`, its `selected` pairs and its sizes."""
        pairs = baskets_of(self.design).pairs
        parts = []
        for cell, results in self._trials.decided(utility).cells.items():
            for page in results.ledger.pages():
                kind, reported = measures.reports_of(page, results.design)
                names = [name for name, column in columns_of(page).items() if column.per == "trial"]
                part = pd.DataFrame({name: page[name].copy() for name in names})
                part.insert(1, "decision", np.array(KINDS)[kind])
                selected = [[pairs[place] for place in np.flatnonzero(row)] for row in reported]
                part.insert(2, "selected", pd.Series(selected, dtype=object))
                for place, (key, name) in enumerate(cell.names.items()):
                    part.insert(place, key, name)
                parts.append(part)
        return pd.concat(parts, ignore_index=True)

    def failures(self) -> pd.DataFrame:
        """Give the scenario, replicate and `error` of each trial that raised one.

        These trials are in no other table. `replay` raises the error again, with its traceback.
        """
        rows = [
            cell.names | {"replicate": number, "error": error}
            for cell, results in self._trials.cells.items()
            for number, error in results.failures.items()
        ]
        return pd.DataFrame(rows, columns=[*self._cell_columns(), "replicate", "error"])

    def comparison(self) -> pd.DataFrame:
        """Compare the designs of a grid.

        Returns
        -------
        DataFrame
            `operating_characteristics`, with a column for each varied setting, and each estimate's
            `difference` from that of the first design. The two designs enroll the same patients, so
            `difference` and `difference_se` are computed in pairs, over the `paired` trials that
            both have.
        """
        if not self._trials.grid:
            raise InputError("This study has one design. Simulate with a grid to compare several.")
        points = {label_of(point): point for point in self._trials.grid}
        first_design = next(iter(points))
        rows = []
        for cell, results in self._trials.cells.items():
            differences = _differences(
                results, self._trials.cells[cell._replace(design=first_design)]
            )
            for row in _rate_rows(results.means(results.measure)):
                difference = differences.get(row["measure"], RunningMean())
                row |= {
                    "difference": float(difference.estimate),
                    "difference_se": float(difference.se),
                }
                row["paired"] = int(difference.count)
                rows.append({"design": cell.design} | points[cell.design] | cell.names | row)
        return pd.DataFrame(rows)

    def select(self, design: str | int) -> Study:
        """Give the study of one design of a grid, by its label or by its number from 1."""
        trials = self._trials.select(design)
        return replace(self, design=next(iter(trials.cells.values())).design, _trials=trials)

    def to_dict(self) -> dict[str, Any]:
        """Give what ``basketppmx simulate --json`` prints. An undefined number is None."""
        grid = self._trials.grid
        content: dict[str, Any] = {"seed": self.seed, "design": self.design}
        if grid:
            content["grid"] = grid
        content["scenarios"] = [
            {
                **({"design": cell.design} if grid else {}),
                "name": cell.scenario,
                "truth": results.truth.decision,
                "replicates": len(results.ledger),
                "requested": results.expected,
                "true_overall_benefit": results.truth.overall_benefit,
                "settings": results.settings,
            }
            for cell, results in self._trials.cells.items()
        ]
        tables = ["operating_characteristics", "logrank", "pairs", "mean_time_errors", "failures"]
        tables += ["groups", "stopping", "adaptation"]
        if grid:
            tables.append("comparison")
        for name in tables:
            content[name] = getattr(self, name)().to_dict("records")
        return as_record(content)

    def _cell_columns(self) -> list[str]:
        """Return the columns that start every table: any design, and the scenario."""
        return list(next(iter(self._trials.cells)).names)

    def _table(
        self, rows: Callable[[ScenarioTrials], Iterable[ResultRow]], utility: Utility | None = None
    ) -> pd.DataFrame:
        """Return a table of every cell's `rows`, with its trials decided under any `utility`."""
        cells = self._trials.decided(utility).cells.items()
        return pd.DataFrame([cell.names | row for cell, results in cells for row in rows(results)])


def as_study(manifest: Manifest, trials: StudyTrials) -> Study:
    """Return the study that a manifest describes, with these trials."""
    return Study(manifest.design, manifest.seed, manifest.version, _trials=trials)


def trials_of(study: Study) -> StudyTrials:
    """Return the trials that a study keeps private."""
    return study._trials  # noqa: SLF001


def with_trials(study: Study, trials: StudyTrials) -> Study:
    """Return the same study with other trials, such as a part of its own."""
    return replace(study, _trials=trials)


def with_constants(study: Study, constants: dict[str, Any]) -> Study:
    """Return the same study with another u0, u1 or claim_cost in each design."""
    trials = trials_of(study)
    if varied := constants.keys() & {name for point in trials.grid for name in point}:
        name = next(iter(varied))
        raise InputError(f"The grid varies {name}. To give another, pick a design (--design).")

    def changed(design: Design) -> Design:
        return replace(design, utility=replace(design.utility, **constants), calibrated=False)

    changed_trials = trials.with_designs(changed)
    return replace(study, design=changed(study.design), _trials=changed_trials)


def _rate_rows(means: dict[str, RunningMean]) -> Iterator[ResultRow]:
    for name, mean in means.items():
        yield {
            "measure": name,
            "estimate": float(mean.estimate),
            "se": float(mean.se),
            "replicates": int(mean.count),
        }


def _estimates(means: dict[str, RunningMean]) -> dict[str, Any]:
    """Return a column for each mean, and one for its standard error."""
    columns = {}
    for name, mean in means.items():
        columns[name] = mean.estimate
        columns[f"{name}_se"] = mean.se
    return columns


def _pair_rows(results: ScenarioTrials) -> Iterator[tuple[int, ResultRow]]:
    """Yield the place and the name of each pair that can have patients."""
    for place, (mutation, tumor) in enumerate(baskets_of(results.design).pairs):
        if not np.isnan(results.truth.benefit[place]):
            yield place, {"mutation": mutation, "tumor": tumor}


def _differences(results: ScenarioTrials, other: ScenarioTrials) -> dict[str, RunningMean]:
    """Return the mean difference in each measure, over the replicates that both cells have."""

    def subtract(here: Records, there: Records) -> Measures:
        first, second = results.measure(here), other.measure(there)
        return {
            key: np.subtract(first[key], second[key], dtype=float) for key in first if key in second
        }

    return means_of(
        subtract(here, there) for here, there in results.ledger.shared_pages(other.ledger)
    )
