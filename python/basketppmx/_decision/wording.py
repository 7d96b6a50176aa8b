"""A finding in words and tables. They are made from its JSON form, so all agree."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

from basketppmx._claims.wording import group_blocks, group_name, joined
from basketppmx._decision.constants import LIKELY
from basketppmx._output.document import Items, Paragraph, Table, TextBlock, number, printable
from basketppmx._output.strict_json import Record
from basketppmx._trial.baseline import EVERYONE


def conclusion(finding: Record) -> str:
    return f"{finding['confirmation']['conclusion']} {choice(finding)}"


def choice(finding: Record) -> str:
    """The decision. It need not be the likeliest report, so it always comes with its chance."""
    if finding["decision"] == "none":
        picked, truth, chance = "no group", "no eligible pair gains", finding["prob_none"]
    elif finding["decision"] == "overall":
        picked, truth, chance = "all patients", "every eligible pair gains", finding["prob_overall"]
    else:
        picked, chance = _names(finding, finding["selected"]), finding["prob_selected"]
        truth = "each gains" if len(finding["selected"]) > 1 else "it gains"
    link, only = (", though", "only ") if chance <= LIKELY else (";", "")
    shown = "above 0.99" if chance >= 0.995 else "below 0.01" if chance < 0.005 else f"{chance:.2f}"
    return (
        f"For further study the model picks {picked}{link} the probability that {truth} "
        f"meaningfully is {only * (chance >= 0.005)}{shown}.{_caveat(finding)}"
    )


def claims_of(finding: Record) -> Record:
    """The JSON form of its confirmation."""
    return {**finding["confirmation"], "groups": finding["groups"]}


def finding_blocks(finding: Record, cautions: bool = True) -> list[TextBlock]:
    return [
        Paragraph(finding["confirmation"]["conclusion"], lead=True),
        Paragraph(choice(finding)),
        *group_blocks(claims_of(finding)),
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
        f"Utility is what a pair adds to a report; it needs {utility['min_size']} patients, "
        "an event and both arms."
    ) + " * marks a reported pair." * bool(finding["selected"])
    if finding["adjusted"]:
        legend += " The benefit is adjusted for the covariates, as Cox's is, and KM is not."
    if count := finding["pseudo_patients"]:
        legend += f" {count:,} pseudo-patient(s) inform the benefit, and are in no n, KM or test."
    tables = [Table([_pair_rows(finding)], 3, "The model's estimates, which borrow across pairs")]
    if finding["subgroups"]:
        tables.append(Table([_subgroup_rows(finding)], 2, "The model's estimates in subgroups"))
    return [*tables, Paragraph(legend)]


def decision_blocks(finding: Record) -> list[TextBlock]:
    utility, value, error = (
        finding[key] for key in ("utility", "expected_utility", "monte_carlo_error")
    )
    worth = {kind: f"{value[kind]:.2f} +/- {number(error[kind], 2)}" for kind in value}
    closing = (
        f"Model {finding['model']}, seed {finding['seed']}, {constants(utility)}, "
        f"alpha = {utility['alpha']:g}. {_calibration(finding)}"
    )
    reports = [
        ["Report", "Expected utility", "Probability"],
        ["No benefit", worth["none"], f"{finding['prob_none']:.3f}"],
        ["Benefit for all", worth["overall"], f"{finding['prob_overall']:.3f}"],
        ["Best set of pairs", worth["subgroups"], ""],
    ]
    runners_up = [
        f"  {report['expected_utility']:6.2f}  {_report_name(finding, report)}"
        for report in finding["runners_up"]
    ]
    return [Table([reports], left=1), Items(runners_up, "Runners-up:"), Paragraph(closing)]


def constants(utility: Record, last: str = ",") -> str:
    """Those that a calibration sets. `last` comes before the last of them."""
    names = ["u0", "u1", *["claim_cost"] * bool(utility["claim_cost"])]
    *most, final = (f"{name} = {utility[name]:g}" for name in names)
    return f"{', '.join(most)}{last} {final}"


def pair_name(pair: Iterable[str]) -> str:
    labels = [printable(label) for label in pair if label != EVERYONE]
    return f"({', '.join(labels)})" if len(labels) == 2 else f"group {''.join(labels)}"


def _calibration(finding: Record) -> str:
    if (done := finding["calibration"]) is None:
        return "The decision's error rates depend on these and on beta."
    return (
        f"u0 was set for a type I error of {done['type_one_error']:g}, from "
        f"{done['permutations']:,} permutations of the arms within pairs. That assumes fixed "
        "randomization. If it was adaptive, calibrate with simulate instead. u1 allows a benefit "
        f"for all only at a probability above {LIKELY:g}."
    )


def _caveat(finding: Record) -> str:
    if not finding["converged"]:
        return " The chains have not converged, so do not rely on that choice."
    if finding["too_close"]:
        return " That choice is too close to call: another seed may favor a runner-up."
    return ""


def _pair_rows(finding: Record) -> list[list[str]]:
    heading = ["", "Mutation", "Tumor", "n", "Events", "Benefit", "95% interval", "HR", "KM"]
    rows = [[*heading, "P(meaningful)", "Utility", "R-hat", "ESS"]]
    selected, left_out = (
        {tuple(pair.values()) for pair in finding[key]} for key in ("selected", "not_eligible")
    )
    for pair in finding["pairs"]:
        names = pair["mutation"], pair["tumor"]
        rows.append(
            [
                "*" if names in selected else "",
                pair["mutation"],
                pair["tumor"],
                *_estimates(pair["n"], pair["events"], pair),
                number(pair["km_benefit"], 2),
                number(pair["prob_meaningful"], 2),
                number(None if names in left_out else pair["contribution"], 2),
                number(pair["rhat"], 3),
                number(pair["ess"], 0),
            ]
        )
    everyone = _estimates(finding["patients"], finding["events"], finding["overall"])
    everyone.append(number(finding["overall"]["km_benefit"], 2))
    return [*rows, ["", "Overall", "", *everyone, "", "", "", ""]]


def _subgroup_rows(finding: Record) -> list[list[str]]:
    rows = [["Variable", "Level", "n", "Events", "Benefit", "95% interval", "HR", "P(meaningful)"]]
    for one in finding["subgroups"]:
        figures = *_estimates(one["n"], one["events"], one), number(one["prob_meaningful"], 2)
        rows.append([one["variable"], one["level"], *figures])
    return rows


def _estimates(n: int, events: int, group: Record) -> list[str]:
    return [
        str(n),
        str(events),
        number(group["benefit"], 2),
        f"{number(group['lower'], 2)} to {number(group['upper'], 2):>5}",
        number(math.exp(-group["benefit"]), 2),
    ]


def _report_name(finding: Record, report: Record) -> str:
    fixed = {"none": "no benefit", "overall": "benefit for all"}
    return fixed.get(report["decision"]) or _names(finding, report["selected"], whole=True)


def _names(finding: Record, pairs: Sequence[Record], whole: bool = False) -> str:
    groups = ({k: None if one == EVERYONE else one for k, one in pair.items()} for pair in pairs)
    names = [group_name(one, finding["confirmation"]["columns"]) for one in groups]
    return joined(names, most=len(names)) if whole else joined(names)
