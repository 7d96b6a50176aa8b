"""Calibrating a design's utility on a study of it."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from basketppmx._checks import check_rate
from basketppmx._decision.constants import Constants, Stakes, allowed_errors, find_constants
from basketppmx._decision.rule import Utility
from basketppmx._labels import listing
from basketppmx._output.document import Displayed, TextBlock
from basketppmx._output.strict_json import as_record
from basketppmx._study.rates import stakes_of
from basketppmx._study.results import Results
from basketppmx._study.store import read_study
from basketppmx._study.study import Study, as_study, results_of
from basketppmx._study.wording import calibration_blocks, describe_shortfall
from ppmx_core import InputError


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(Displayed):
    """What `calibrate` returns. Printing it gives the whole report.

    Attributes
    ----------
    utility : Utility
        The design's, with the new u0 and u1.
    met : bool
        Whether the targets were reached in the tuning half, and up to Monte Carlo error in the
        other half.
    conclusion : str
    targets : DataFrame
        For each scenario with a target: scenario, measure, target, the `tuned` rate, and the
        estimate, se and replicates in the other half.
    held_out : Study
        That other half, decided with `utility`.
    """

    utility: Utility
    met: bool
    conclusion: str
    targets: pd.DataFrame
    held_out: Study

    def _blocks(self) -> list[TextBlock]:
        return calibration_blocks(self.to_dict())

    def to_dict(self) -> dict[str, Any]:
        """Give what ``basketppmx calibrate --json`` prints. An undefined number is None."""
        rates = self.held_out.operating_characteristics()
        return as_record(
            {"utility": self.utility, "met": self.met, "conclusion": self.conclusion}
            | {"targets": self.targets.to_dict("records")}
            | {"operating_characteristics": rates.to_dict("records")}
        )


def calibrate(
    study: Study | str | os.PathLike[str],
    type_one_error: float = 0.05,
    true_positive_rate: float = 0.9,
) -> Calibration:
    """Find the smallest u0 and u1 that give a type I error and a true positive rate.

    Nothing is refitted. The even replicates tune the constants, and the odd ones check them.
    If both targets cannot be met, the type I error comes first.

    Parameters
    ----------
    study : Study or path
        Or the folder of a stored one. From a grid, give ``study.select(design)``.
    type_one_error : float
        For the worst of the scenarios in which no pair has a meaningful benefit.
    true_positive_rate : float
        For the worst of those in which every pair has one. With no such scenario, u1 is kept.

    Returns
    -------
    Calibration
    """
    targets = {
        "TIE": check_rate("type_one_error", type_one_error),
        "TPR": check_rate("true_positive_rate", true_positive_rate),
    }
    results = results_of(study if isinstance(study, Study) else read_study(study)).single()
    tuning, other, own = results.half(0), results.half(1), results.design.utility
    nulls = _stakes(tuning, "none", targets["TIE"])
    if not nulls:
        raise InputError(
            "The study has no scenario without a meaningful benefit, so it has no type I error. "
            "Simulate one with no effect."
        )
    overalls = _stakes(tuning, "overall", 1 - targets["TPR"])
    found = find_constants(nulls, overalls, targets["TIE"], targets["TPR"], own.u1)
    utility = replace(own, u0=found.u0, u1=found.u1)
    design = replace(results.design, utility=utility)
    held_out = as_study(replace(other, design=design, cells=other.decided(utility)))

    halves = (as_study(half).operating_characteristics(utility) for half in (tuning, other))
    tuned, table = (
        rates[rates["measure"].isin(targets)].reset_index(drop=True) for rates in halves
    )
    table.insert(2, "target", table["measure"].map(targets))
    table.insert(3, "tuned", tuned["estimate"])
    faults = _faults(found, table)
    opening = "Not every target is met. The nearest constants are" if faults else "Use"
    sentences = [f"{opening} u0 = {found.u0:g} and u1 = {found.u1:g}.", *faults]
    if not overalls:
        sentences.append("No scenario has a benefit for all, so u1 is the design's own.")
    if shortfall := describe_shortfall(*results.counts()):
        sentences.append(shortfall)
    return Calibration(utility, not faults, " ".join(sentences), table, held_out)


def _stakes(tuning: Results, truth: str, error_rate: float) -> list[Stakes]:
    stakes = []
    for (_, name), one in tuning.cells.items():
        if one.truth.decision == truth:
            if allowed_errors(len(one.ledger), error_rate) < 0:
                raise InputError(
                    f"Scenario {name!r} has too few replicates to tune an error rate of "
                    f"{error_rate:g} on half of them. Simulate at least "
                    f"{2 * math.ceil(1 / error_rate - 1e-9):,}, and better 25 times as many."
                )
            pages = map(stakes_of, one.ledger.pages())
            stakes.append(Stakes._make(map(np.concatenate, zip(*pages, strict=True))))
    return stakes


def _faults(found: Constants, table: pd.DataFrame) -> list[str]:
    tie, tpr = (table[table["measure"] == measure] for measure in ("TIE", "TPR"))
    faults = []
    if not found.null_met:
        faults.append(
            f"No u0 brings the type I error below {tie['tuned'].max():.3f}, because too many null "
            "trials are sure of a benefit. Raise beta, or take more draws, and simulate again."
        )
    if not found.overall_met:
        faults.append(
            f"At this type I error, the true positive rate reaches only {tpr['tuned'].min():.3f}. "
            "Enroll more patients, lower beta, or raise min_size, and simulate again."
        )
    for rows, sign, met, what in (
        (tie, 1, found.null_met, "type I error"),
        (tpr, -1, found.overall_met, "true positive rate"),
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
