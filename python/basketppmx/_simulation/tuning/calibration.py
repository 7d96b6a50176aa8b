"""Calibrate a design's utility on a study of that design."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from basketppmx._analysis.decision.constants import UtilityConstants, allowed_errors, find_constants
from basketppmx._analysis.decision.rule import ExpectedUtilities
from basketppmx._analysis.decision.utility import Utility
from basketppmx._analysis.decision.wording import describe_constants
from basketppmx._checks import check_rate
from basketppmx._design.file import write_file
from basketppmx._labels import listing
from basketppmx._output.document import Displayed, TextBlock
from basketppmx._output.strict_json import as_record, to_json_value
from basketppmx._simulation.studies.rates import expected_utilities_of
from basketppmx._simulation.studies.results import ScenarioTrials, StudyTrials
from basketppmx._simulation.studies.store import read_study
from basketppmx._simulation.studies.study import Study, trials_of, with_trials
from basketppmx._simulation.studies.summary import describe_shortfall
from basketppmx._simulation.tuning.family_wise import hold_family_wise, power_cost
from basketppmx._simulation.tuning.wording import calibration_blocks
from ppmx_core import InputError

# These are the settings that a calibration writes into a design's file.
TUNED_SETTINGS = ("utility.u0", "utility.u1", "utility.claim_cost", "calibrated")


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(Displayed):
    """A calibration holds the tuned constants, as `calibrate` returns them.

    Printing it gives the whole report.

    Attributes
    ----------
    utility : Utility
        The design's utility with the new `u0` and `u1`, and a new `claim_cost` if a family-wise
        error was a target.
    met : bool
        Whether the targets were reached in the half of the trials that tuned the constants, and
        within Monte Carlo error in the held-out half.
    conclusion : str
    targets : DataFrame
        For each scenario with a target: scenario, measure, target, the `tuned` rate, and the
        estimate, se and replicates in the held-out half. The measure is "TIE" (type I error), "TPR"
        (power to report a benefit for all) or "FWER" (family-wise error).
    held_out : Study
        The held-out trials, decided with `utility`.
    power_cost : DataFrame or None
        What holding the family-wise error changes in the held-out trials: scenario, FWER_before,
        power_before, FWER and power. The columns that end in _before are with the other two targets
        alone. Power is the chance that a pair which benefits is reported, in a set or in a benefit
        for all that is true.
    """

    utility: Utility
    met: bool
    conclusion: str
    targets: pd.DataFrame
    held_out: Study
    power_cost: pd.DataFrame | None = field(default=None, kw_only=True)

    def _blocks(self) -> list[TextBlock]:
        return calibration_blocks(self.to_dict())

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the constants into the design's file, or the design and scenarios to a new one.

        An existing file keeps its comments and all its other settings. The design is marked as
        `calibrated` if the targets were `met`.
        """
        design = replace(self.held_out.design, utility=self.utility, calibrated=self.met)
        scenarios = [results.settings for results in trials_of(self.held_out).cells.values()]
        write_file(path, design, scenarios, TUNED_SETTINGS)

    def to_dict(self) -> dict[str, Any]:
        """Give what ``basketppmx calibrate --json`` prints. An undefined number is None."""
        rates = self.held_out.operating_characteristics()
        cost = None if self.power_cost is None else self.power_cost.to_dict("records")
        return as_record(
            {
                "utility": self.utility,
                "met": self.met,
                "conclusion": self.conclusion,
                "targets": self.targets.to_dict("records"),
                "operating_characteristics": rates.to_dict("records"),
                "power_cost": cost,
            }
        )


def calibrate(
    study: Study | str | os.PathLike[str],
    type_one_error: float = 0.05,
    true_positive_rate: float = 0.9,
    *,
    family_wise_error: float | None = None,
) -> Calibration:
    """Find the smallest u0 and u1 that give a type I error and a true positive rate.

    Nothing is refitted. The even replicates tune the constants, and the odd ones check them.
    If both targets cannot be met, the type I error comes first.

    Parameters
    ----------
    study : Study or path
        A study, or the folder of a stored one. From a grid, give ``study.select(design)``.
    type_one_error : float
        The greatest chance of reporting a benefit, in any scenario in which no pair has a
        meaningful one.
    true_positive_rate : float
        The least power to report a benefit for all, in any scenario in which every pair has a
        meaningful one. With no such scenario, u1 is kept, unless a family-wise error is to be held.
    family_wise_error : float, optional
        Also hold the chance that the decision asserts a benefit in any pair without a meaningful
        one, in every scenario. This sets `claim_cost` too, and takes the most powerful constants.

    Returns
    -------
    Calibration
    """
    targets = {
        "TIE": check_rate("type_one_error", type_one_error),
        "TPR": check_rate("true_positive_rate", true_positive_rate),
    }
    if family_wise_error is not None:
        targets["FWER"] = check_rate("family_wise_error", family_wise_error)
    study = study if isinstance(study, Study) else read_study(study)
    trials = trials_of(study)
    original = study.design.utility
    trials.require_one_design()
    tuning, checking = trials.half(0), trials.half(1)
    nulls = _expected_utilities(tuning, original, "none", targets["TIE"])
    if not nulls:
        raise InputError(
            "The study has no scenario without a meaningful benefit, so it has no type I error. "
            "Simulate one with no effect."
        )
    overalls = _expected_utilities(tuning, original, "overall", 1 - targets["TPR"])
    solution = find_constants(nulls, overalls, targets["TIE"], targets["TPR"], original.u1)
    utility = replace(original, u0=solution.u0, u1=solution.u1)
    cost = None
    if "FWER" in targets:
        _check_for_family_wise(tuning, study.version, targets["FWER"])
        family_wise, reaches_tpr = hold_family_wise(study.design, tuning, targets)
        cost = power_cost(checking, utility, family_wise)
        utility = family_wise
        solution = UtilityConstants(
            family_wise.u0, family_wise.u1, null_met=True, overall_met=reaches_tpr
        )
    design = replace(study.design, utility=utility)
    held_out = replace(with_trials(study, checking.decided(utility)), design=design)

    def targeted_rates(half: StudyTrials) -> pd.DataFrame:
        rates = with_trials(study, half).operating_characteristics(utility)
        return rates[rates["measure"].isin(targets)].reset_index(drop=True)

    tuned = targeted_rates(tuning)
    table = targeted_rates(checking)
    table.insert(2, "target", table["measure"].map(targets))
    table.insert(3, "tuned", tuned["estimate"])
    faults = _faults(solution, table)
    opening = "Not every target is met. The nearest constants are" if faults else "Use"
    sentences = [f"{opening} {describe_constants(to_json_value(utility), ' and')}.", *faults]
    if cost is not None:
        sentences += [_describe_cost(cost), *_about_u1(tuning, utility)]
    elif not overalls:
        sentences.append("No scenario has a benefit for all, so u1 is the design's own.")
    if shortfall := describe_shortfall(*trials.counts()):
        sentences.append(shortfall)
    return Calibration(
        utility=utility,
        met=not faults,
        conclusion=" ".join(sentences),
        targets=table,
        held_out=held_out,
        power_cost=cost,
    )


def _expected_utilities(
    tuning: StudyTrials, utility: Utility, truth: str, error_rate: float
) -> list[ExpectedUtilities]:
    """Return the trials' expected utilities, for each scenario whose right decision is `truth`."""
    by_scenario = []
    cost = utility.claim_cost
    for (_, name), results in tuning.cells.items():
        if results.truth.decision == truth:
            _check_enough(name, results, error_rate)
            pages = [
                expected_utilities_of(page, results.design, cost) for page in results.ledger.pages()
            ]
            by_scenario.append(ExpectedUtilities.joined(pages))
    return by_scenario


def _check_enough(name: str, tuning: ScenarioTrials, error_rate: float) -> None:
    """Refuse a scenario with too few trials to tune this error rate."""
    if allowed_errors(len(tuning.ledger), error_rate) < 0:
        raise InputError(
            f"Scenario {name!r} has too few replicates to tune an error rate of "
            f"{error_rate:g} on half of them. Simulate at least "
            f"{2 * math.ceil(1 / error_rate - 1e-9):,}, and better 25 times as many."
        )


def _check_for_family_wise(tuning: StudyTrials, version: str, error_rate: float) -> None:
    """Refuse a study that is too old or too small to tune a family-wise error."""
    for (_, name), results in tuning.cells.items():
        if results.truth.signs is None:
            raise InputError(
                f"This study was started by version {version}, and has no family-wise "
                "error. Simulate it again, into a new folder."
            )
        _check_enough(name, results, error_rate)


def _about_u1(tuning: StudyTrials, utility: Utility) -> Iterator[str]:
    """Yield what a reader should know of a u1 that was set for a family-wise error."""
    overall = {
        cell.scenario: results.truth
        for cell, results in tuning.cells.items()
        if results.truth.decision == "overall"
    }
    if utility.u1 <= utility.claim_cost:
        yield "u1 is no more than the cost, so a benefit for all is never reported."
    if not overall:
        yield "No scenario has a benefit for all, so u1 was set only to hold the error. Add one."
    mixed = [repr(name) for name, truth in overall.items() if (truth.benefit <= utility.beta).any()]
    if mixed:
        yield (
            f"In scenario {listing(mixed)}, a pair that is too small to be eligible has no "
            "meaningful benefit. A benefit for all is then an error, so the targets conflict."
        )


def _describe_cost(cost: pd.DataFrame) -> str:
    text = (
        "In the trials that were not tuned on, the worst family-wise error goes from "
        f"{cost['FWER_before'].max():.3f}, with the other targets alone, to "
        f"{cost['FWER'].max():.3f}."
    )
    if cost["power"].isna().all():
        return f"{text} No scenario has a benefit, so what that costs in power is unknown."
    return (
        f"{text} The power to report a pair that benefits goes from "
        f"{cost['power_before'].mean():.2f} to {cost['power'].mean():.2f}, on average."
    )


def _faults(solution: UtilityConstants, table: pd.DataFrame) -> list[str]:
    """Return a message for each target that is missed, in either half of the trials."""
    tie, tpr, fwer = (table[table["measure"] == measure] for measure in ("TIE", "TPR", "FWER"))
    faults = []
    if not solution.null_met:
        faults.append(
            f"No u0 brings the type I error below {tie['tuned'].max():.3f}, because too many null "
            "trials are sure of a benefit. Raise beta, or take more draws, and simulate again."
        )
    if not solution.overall_met and len(fwer):
        faults.append(
            f"At this family-wise error, the true positive rate is only {tpr['tuned'].min():.3f}. "
            "Enroll more patients, lower beta, or raise the error, and simulate again."
        )
    elif not solution.overall_met:
        faults.append(
            f"At this type I error, the true positive rate reaches only {tpr['tuned'].min():.3f}. "
            "Enroll more patients, lower beta, or raise min_size, and simulate again."
        )
    for rows, sign, met, what in (
        (tie, 1, solution.null_met, "type I error"),
        (tpr, -1, solution.overall_met, "true positive rate"),
        (fwer, 1, True, "family-wise error"),
    ):
        # Both halves have Monte Carlo error, and the constants carry that of the first.
        allowance = 2 * (2 * rows["target"] * (1 - rows["target"]) / rows["replicates"]) ** 0.5
        missed = rows["scenario"][~(sign * (rows["estimate"] - rows["target"]) <= allowance)]
        if met and len(missed):
            faults.append(
                f"In the trials that were not tuned on, the {what} misses its target by more than "
                f"chance explains (scenario {listing(map(repr, missed))}). Simulate more of them."
            )
    return faults
