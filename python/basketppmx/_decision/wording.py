"""A finding in words and tables. They are made from its JSON form, so all agree."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

from basketppmx._output.document import Items, Paragraph, Table, TextBlock, number, printable
from basketppmx._output.strict_json import Record
from basketppmx._trial.baseline import EVERYONE


def conclusion(finding: Record) -> str:
    if finding["decision"] == "none":
        claim = "The evidence does not show a meaningful benefit from the therapy in any group"
    elif finding["decision"] == "overall":
        claim = (
            "The best report is a benefit for all patients (the probability that every pair has "
            f"a meaningful one is {finding['prob_overall']:.2f})"
        )
    else:
        claim = f"The therapy has a meaningful benefit in {_names(finding['selected'])}"
    return claim + _caveat(finding)


def finding_blocks(finding: Record, cautions: bool = True) -> list[TextBlock]:
    return [
        Paragraph(conclusion(finding), lead=True),
        *pair_blocks(finding),
        *decision_blocks(finding),
        *(Paragraph(f"Caution: {text}") for text in finding["cautions"] if cautions),
    ]


def pair_blocks(finding: Record) -> list[TextBlock]:
    utility = finding["utility"]
    legend = (
        f"Benefit is log(control hazard / treated hazard) up to time {finding['horizon']:g}, so "
        f"positive is good. It is meaningful above {utility['beta']:g}, a hazard ratio (HR) below "
        f"{math.exp(-utility['beta']):.2f}. KM is Kaplan-Meier's estimate of it, with no model. "
        f"Utility is what a pair adds to a report; it needs {utility['min_size']} patients."
    ) + " * marks a reported pair." * bool(finding["selected"])
    return [Table([_pair_rows(finding)], left=3), Paragraph(legend)]


def decision_blocks(finding: Record) -> list[TextBlock]:
    utility, value, error = (
        finding[key] for key in ("utility", "expected_utility", "monte_carlo_error")
    )
    worth = {kind: f"{value[kind]:.2f} +/- {number(error[kind], 2)}" for kind in value}
    closing = (
        f"Model {finding['model']}, seed {finding['seed']}, u0 = {utility['u0']:g}, "
        f"u1 = {utility['u1']:g}, alpha = {utility['alpha']:g}. {_calibration(finding)}"
    )
    reports = [
        ["Report", "Expected utility", "Probability"],
        ["No benefit", worth["none"], f"{finding['prob_none']:.3f}"],
        ["Benefit for all", worth["overall"], f"{finding['prob_overall']:.3f}"],
        ["Best set of pairs", worth["subgroups"], ""],
    ]
    runners_up = [
        f"  {report['expected_utility']:6.2f}  {_report_name(report)}"
        for report in finding["runners_up"]
    ]
    return [Table([reports], left=1), Items(runners_up, "Runners-up:"), Paragraph(closing)]


def pair_name(pair: Iterable[str]) -> str:
    labels = [printable(label) for label in pair if label != EVERYONE]
    return f"({', '.join(labels)})" if len(labels) == 2 else f"group {''.join(labels)}"


def _calibration(finding: Record) -> str:
    if (done := finding["calibration"]) is None:
        return "The decision's error rates depend on these and on beta."
    return (
        f"u0 was set for a type I error of {done['type_one_error']:g}, from "
        f"{done['permutations']:,} permutations of the arms within pairs. That assumes fixed "
        "randomization. If it was adaptive, calibrate with simulate instead."
    )


def _caveat(finding: Record) -> str:
    if not finding["converged"]:
        return ", but the chains have not converged, so do not rely on this."
    if finding["too_close"]:
        return ", but this is too close to call: another seed may favor a runner-up."
    return "."


def _pair_rows(finding: Record) -> list[list[str]]:
    heading = ["", "Mutation", "Tumor", "n", "Events", "Benefit", "95% interval", "HR", "KM"]
    rows = [[*heading, "P(meaningful)", "Utility", "R-hat", "ESS"]]
    for pair in finding["pairs"]:
        reported = {key: pair[key] for key in ("mutation", "tumor")} in finding["selected"]
        eligible = pair["n"] >= finding["utility"]["min_size"]
        rows.append(
            [
                "*" if reported else "",
                pair["mutation"],
                pair["tumor"],
                *_estimates(pair["n"], pair["events"], pair),
                number(pair["prob_meaningful"], 2),
                number(pair["contribution"] if eligible else None, 2),
                number(pair["rhat"], 3),
                number(pair["ess"], 0),
            ]
        )
    everyone = _estimates(finding["patients"], finding["events"], finding["overall"])
    return [*rows, ["", "Overall", "", *everyone, "", "", "", ""]]


def _estimates(n: int, events: int, group: Record) -> list[str]:
    return [
        str(n),
        str(events),
        number(group["benefit"], 2),
        f"{number(group['lower'], 2)} to {number(group['upper'], 2):>5}",
        number(math.exp(-group["benefit"]), 2),
        number(group["km_benefit"], 2),
    ]


def _report_name(report: Record) -> str:
    fixed = {"none": "no benefit", "overall": "benefit for all"}
    return fixed.get(report["decision"]) or _names(report["selected"])


def _names(pairs: Sequence[Record]) -> str:
    names = [pair_name(pair.values()) for pair in pairs]
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]}"
