"""A finding in words and tables. They are made from its JSON form, so all agree."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from basketppmx._analysis.claims.formatting import EstimateFormat
from basketppmx._analysis.claims.wording import (
    ONE_GROUP,
    as_group,
    group_blocks,
    group_name,
    joined,
    side_headings,
)
from basketppmx._analysis.decision.constants import LIKELY
from basketppmx._data.baseline import EVERYONE
from basketppmx._output.document import Items, Paragraph, TextBlock, TextTable, number
from basketppmx._output.strict_json import Record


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
        truth = "all of them gain" if len(finding["selected"]) > 1 else "it gains"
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


def meaning_of_benefit(finding: Record) -> str:
    figures, beta = EstimateFormat.of(finding["confirmation"]), finding["utility"]["beta"]
    references = {f"{pair.get('reference') or 0:.9g}" for pair in finding["pairs"]}
    lone, endpoint = float(references.pop()) if len(references) == 1 else 0, figures.endpoint
    return figures.words.benefit.format(
        horizon=finding["horizon"],
        beta=beta,
        effect=float(endpoint.effect(min(beta, 99))),
        better=endpoint.better,
        level=endpoint.meaningful_level(lone, beta) if lone else "",
    )


def pair_blocks(finding: Record, mixing: bool = True) -> list[TextBlock]:
    figures, legend = EstimateFormat.of(finding["confirmation"]), meaning_of_benefit(finding)
    if figures.words.own_benefit:
        legend += f" {figures.words.own_benefit}"
    needs = [f"{finding['utility']['min_size']} patients"]
    needs += ["an event"] * (finding["horizon"] is not None) + list(
        figures.comparison.words.pair_needs
    )
    worth = (
        ", which is P(meaningful) less a half and any claim_cost"
        * figures.comparison.judges_pairs_separately
    )
    legend += f" Utility is what a pair adds to a report{worth}; it needs {joined(needs)}."
    legend += " * marks a reported pair." * bool(finding["selected"])
    if finding["adjusted"]:
        legend += " The benefit is adjusted for the covariates, as Cox's is, and KM is not."
    legend += nil_note(finding["pairs"])
    if count := finding["pseudo_patients"]:
        legend += f" {count:,} pseudo-patient(s) inform the benefit, and are in no count or test."
    tables = [_pair_table(finding, mixing)]
    if finding["subgroups"]:
        tables.append(TextTable([_subgroup_rows(finding)], 2, "The model's estimates in subgroups"))
    return [*tables, Paragraph(legend), *_alike(finding)]


def nil_note(estimates: Iterable[Record]) -> str:
    return (
        " The model allows an effect to be exactly nil, so an interval has no width where it finds "
        "that very likely. That is its belief, and no proof."
    ) * any(one["lower"] == one["upper"] == 0 for one in estimates)


def _alike(finding: Record) -> list[TextBlock]:
    if sum(map(len, finding["alike"])) < 2:
        return []
    sets = [f"  {_names(finding, one)}" for one in finding["alike"] if len(one) > 1]
    if not sets:
        return [Paragraph("No two pairs are more likely than not to have about the same benefit.")]
    return [Items(sets, "The model takes these to have about the same benefit:")]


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
    return [TextTable([reports], left=1), Items(runners_up, "Runners-up:"), Paragraph(closing)]


def constants(utility: Record, last: str = ",") -> str:
    """Those that a calibration sets. `last` comes before the last of them."""
    names = ["u0", "u1", *["claim_cost"] * bool(utility["claim_cost"])]
    *most, final = (f"{name} = {utility[name]:g}" for name in names)
    return f"{', '.join(most)}{last} {final}"


def _calibration(finding: Record) -> str:
    if (done := finding["calibration"]) is None:
        return "The decision's error rates depend on these and on beta."
    source = (
        "trials like this one with outcomes at the reference."
        if finding["confirmation"]["randomization"] is None
        else "permutations of the arms within pairs. That assumes fixed randomization. If it was "
        "adaptive, calibrate with simulate instead. u1 allows a benefit for all only at a "
        f"probability above {LIKELY:g}."
    )
    return (
        f"u0 was set for a type I error of {done['type_one_error']:g}, from "
        f"{done['permutations']:,} {source}"
    )


def _caveat(finding: Record) -> str:
    if not finding["converged"]:
        return " The chains have not converged, so do not rely on that choice."
    if finding["too_close"]:
        return " That choice is too close to call: another seed may favor a runner-up."
    return ""


def _pair_table(finding: Record, mixing: bool) -> TextTable:
    figures = EstimateFormat.of(finding["confirmation"])
    sides = _sides(finding) or ONE_GROUP
    rows = [["", *sides.values(), *_headings(figures, own=True), "P(meaningful)", "Utility"]]
    rows[0] += ["R-hat", "ESS"] * mixing
    selected, left_out = (
        {tuple(pair.values()) for pair in finding[key]} for key in ("selected", "not_eligible")
    )
    for pair in finding["pairs"]:
        names = pair["mutation"], pair["tumor"]
        rows.append(
            [
                "*" if names in selected else "",
                *(pair[key] for key in sides),
                *_estimates(figures, pair),
                number(pair["prob_meaningful"], 2),
                number(None if names in left_out else pair["contribution"], 2),
                *[number(pair["rhat"], 3), number(pair["ess"], 0)] * mixing,
            ]
        )
    counts = {"n": finding["patients"]} | {k: finding[k] for k in finding.keys() & {"events"}}
    everyone = _estimates(figures, counts | finding["overall"])
    if [pair["n"] for pair in finding["pairs"]] != [finding["patients"]]:
        rows.append(["", "Overall", *[""] * (len(sides) - 1), *everyone])
    return TextTable([rows], 1 + len(sides), "The model's estimates, which borrow across pairs")


def _subgroup_rows(finding: Record) -> list[list[str]]:
    figures = EstimateFormat.of(finding["confirmation"])
    rows = [["Variable", "Level", *_headings(figures, own=False), "P(meaningful)"]]
    for one in finding["subgroups"]:
        cells = *_estimates(figures, one), number(one["prob_meaningful"], 2)
        rows.append([one["variable"], one["level"], *cells])
    return rows


def _headings(figures: EstimateFormat, own: bool) -> list[str]:
    if figures.endpoint.words.level:
        return [*figures.count_headings, *figures.headings, "P(benefit)"]
    return [*figures.count_headings, "HR", "95% interval", "Benefit", *["KM"] * own]


def _estimates(figures: EstimateFormat, group: Record) -> list[str]:
    if figures.endpoint.words.level:
        return [*figures.counts(group), *figures.cells(group), number(group["prob_benefit"], 2)]
    return [
        *figures.counts(group),
        figures.value(group),
        figures.interval(group),
        number(group["benefit"], 2),
        *([number(group["km_benefit"], 2)] if "km_benefit" in group else []),
    ]


def _report_name(finding: Record, report: Record) -> str:
    fixed = {"none": "no benefit", "overall": "benefit for all"}
    return fixed.get(report["decision"]) or _names(finding, report["selected"], whole=True)


def _sides(finding: Record) -> dict[str, str]:
    return side_headings(finding["confirmation"]["columns"], finding["pairs"], EVERYONE)


def _names(finding: Record, pairs: Sequence[Record], whole: bool = False) -> str:
    sides, columns = _sides(finding), finding["confirmation"]["columns"]
    names = [group_name(as_group(one, sides), columns) for one in pairs]
    return joined(names, most=len(names)) if whole else joined(names)
