"""Put a finding in words and tables. All are made from its JSON form, so they agree."""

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
    """Return the sentences that say what is confirmed, and then what the decision is."""
    return f"{finding['confirmation']['conclusion']} {choice(finding)}"


def choice(finding: Record) -> str:
    """Return the decision in words, with its probability, since it need not be the likeliest."""
    if finding["decision"] == "none":
        picked = "no group"
        hypothesis = "no eligible pair gains"
        chance = finding["prob_none"]
    elif finding["decision"] == "overall":
        picked = "all patients"
        hypothesis = "every eligible pair gains"
        chance = finding["prob_overall"]
    else:
        picked = _names(finding, finding["selected"])
        hypothesis = "all of them gain" if len(finding["selected"]) > 1 else "it gains"
        chance = finding["prob_selected"]
    if chance < 0.005:
        shown = "below 0.01"
    elif chance <= LIKELY:
        shown = f"only {chance:.2f}"
    elif chance < 0.995:
        shown = f"{chance:.2f}"
    else:
        shown = "above 0.99"
    link = ", though" if chance <= LIKELY else ";"
    return (
        f"For further study the model picks {picked}{link} the probability that {hypothesis} "
        f"meaningfully is {shown}.{_caveat(finding)}"
    )


def claims_of(finding: Record) -> Record:
    """Return the JSON form of a finding's confirmation, with its groups put back."""
    return {**finding["confirmation"], "groups": finding["groups"]}


def finding_blocks(finding: Record, cautions: bool = True) -> list[TextBlock]:
    """Return the whole report: the conclusion, the claims, the estimates and the decision."""
    blocks = [
        Paragraph(finding["confirmation"]["conclusion"], lead=True),
        Paragraph(choice(finding)),
        *group_blocks(claims_of(finding)),
        *pair_blocks(finding),
        *decision_blocks(finding),
    ]
    if cautions:
        blocks += [Paragraph(f"Caution: {text}") for text in finding["cautions"]]
    return blocks


def meaning_of_benefit(finding: Record) -> str:
    """Return the text that says what the model's benefit is, and how much is meaningful."""
    formatter = EstimateFormat.of(finding["confirmation"])
    endpoint = formatter.endpoint
    beta = finding["utility"]["beta"]
    # The level that is just meaningful is stated only if all pairs share a reference that is not 0.
    references = {f"{pair.get('reference') or 0:.9g}" for pair in finding["pairs"]}
    reference = float(references.pop()) if len(references) == 1 else 0
    return formatter.words.benefit.format(
        horizon=finding["horizon"],
        beta=beta,
        effect=float(endpoint.effect(min(beta, 99))),
        better=endpoint.better,
        level=endpoint.meaningful_level(reference, beta) if reference else "",
    )


def pair_blocks(finding: Record, mixing: bool = True) -> list[TextBlock]:
    """Return the model's estimates with their legend. With `mixing`, they have R-hat and ESS."""
    tables = [_pair_table(finding, mixing)]
    if finding["subgroups"]:
        tables.append(TextTable([_subgroup_rows(finding)], 2, "The model's estimates in subgroups"))
    return [*tables, Paragraph(_pair_legend(finding)), *_alike(finding)]


def _pair_legend(finding: Record) -> str:
    formatter = EstimateFormat.of(finding["confirmation"])
    legend = meaning_of_benefit(finding)
    if formatter.words.own_benefit:
        legend += f" {formatter.words.own_benefit}"
    legend += " Utility is what a pair adds to a report"
    if formatter.comparison.judges_pairs_separately:
        legend += ", which is P(meaningful) less a half and any claim_cost"
    needs = [f"{finding['utility']['min_size']} patients"]
    if finding["horizon"] is not None:
        needs.append("an event")
    needs += formatter.comparison.words.pair_needs
    legend += f"; it needs {joined(needs)}."
    if finding["selected"]:
        legend += " * marks a reported pair."
    if finding["adjusted"]:
        legend += " The benefit is adjusted for the covariates, as Cox's is, and KM is not."
    legend += nil_note(finding["pairs"])
    if count := finding["pseudo_patients"]:
        legend += f" {count:,} pseudo-patient(s) inform the benefit, and are in no count or test."
    return legend


def nil_note(estimates: Iterable[Record]) -> str:
    """Return a note to append to a legend if some interval is from 0 to 0, and otherwise ""."""
    if not any(estimate["lower"] == estimate["upper"] == 0 for estimate in estimates):
        return ""
    return (
        " The model allows an effect to be exactly nil, so an interval has no width where it finds "
        "that very likely. That is its belief, and no proof."
    )


def _alike(finding: Record) -> list[TextBlock]:
    """List the sets of pairs with about the same benefit, if any pairs were compared."""
    if sum(map(len, finding["alike"])) < 2:
        return []
    sets = [f"  {_names(finding, pairs)}" for pairs in finding["alike"] if len(pairs) > 1]
    if not sets:
        return [Paragraph("No two pairs are more likely than not to have about the same benefit.")]
    return [Items(sets, "The model takes these to have about the same benefit:")]


def decision_blocks(finding: Record) -> list[TextBlock]:
    """Return the reports' expected utilities, the runners-up, and the settings behind them."""
    utility = finding["utility"]
    errors = finding["monte_carlo_error"]
    worth = {
        kind: f"{value:.2f} +/- {number(errors[kind], 2)}"
        for kind, value in finding["expected_utility"].items()
    }
    closing = (
        f"Model {finding['model']}, seed {finding['seed']}, {describe_constants(utility)}, "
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


def describe_constants(utility: Record, last: str = ",") -> str:
    """Write the constants that a calibration sets, as "u0 = 1.3, u1 = 20".

    `last` takes the place of the last comma.
    """
    names = ["u0", "u1"]
    if utility["claim_cost"]:
        names.append("claim_cost")
    *earlier, final = (f"{name} = {utility[name]:g}" for name in names)
    return f"{', '.join(earlier)}{last} {final}"


def _calibration(finding: Record) -> str:
    """Say how u0 was set, or else that the error rates depend on the constants."""
    calibration = finding["calibration"]
    if calibration is None:
        return "The decision's error rates depend on these and on beta."
    if finding["confirmation"]["randomization"] is None:
        source = "trials like this one with outcomes at the reference."
    else:
        source = (
            "permutations of the arms within pairs. That assumes fixed randomization. If it was "
            "adaptive, calibrate with simulate instead. u1 allows a benefit for all only at a "
            f"probability above {LIKELY:g}."
        )
    return (
        f"u0 was set for a type I error of {calibration['type_one_error']:g}, from "
        f"{calibration['permutations']:,} {source}"
    )


def _caveat(finding: Record) -> str:
    if not finding["converged"]:
        return " The chains have not converged, so do not rely on that choice."
    if finding["too_close"]:
        return " That choice is too close to call: another seed may favor a runner-up."
    return ""


def _pair_table(finding: Record, mixing: bool) -> TextTable:
    """Return a row for each pair, and one for all patients unless they are the only pair."""
    formatter = EstimateFormat.of(finding["confirmation"])
    sides = _sides(finding) or ONE_GROUP
    headings = [
        "",
        *sides.values(),
        *_headings(formatter, with_km=True),
        "P(meaningful)",
        "Utility",
    ]
    if mixing:
        headings += ["R-hat", "ESS"]
    rows = [headings]
    selected = {(pair["mutation"], pair["tumor"]) for pair in finding["selected"]}
    not_eligible = {(pair["mutation"], pair["tumor"]) for pair in finding["not_eligible"]}
    for pair in finding["pairs"]:
        labels = pair["mutation"], pair["tumor"]
        row = [
            "*" if labels in selected else "",
            *(pair[key] for key in sides),
            *_estimates(formatter, pair),
            number(pair["prob_meaningful"], 2),
            number(None if labels in not_eligible else pair["contribution"], 2),
        ]
        if mixing:
            row += [number(pair["rhat"], 3), number(pair["ess"], 0)]
        rows.append(row)
    if [pair["n"] for pair in finding["pairs"]] != [finding["patients"]]:
        everyone = {"n": finding["patients"], **finding["overall"]}
        if "events" in finding:
            everyone["events"] = finding["events"]
        blanks = [""] * (len(sides) - 1)
        rows.append(["", "Overall", *blanks, *_estimates(formatter, everyone)])
    return TextTable([rows], 1 + len(sides), "The model's estimates, which borrow across pairs")


def _subgroup_rows(finding: Record) -> list[list[str]]:
    formatter = EstimateFormat.of(finding["confirmation"])
    rows = [["Variable", "Level", *_headings(formatter, with_km=False), "P(meaningful)"]]
    for subgroup in finding["subgroups"]:
        estimates = _estimates(formatter, subgroup)
        chance = number(subgroup["prob_meaningful"], 2)
        rows.append([subgroup["variable"], subgroup["level"], *estimates, chance])
    return rows


def _headings(formatter: EstimateFormat, with_km: bool) -> list[str]:
    """Return the headings of `_estimates`. Times may have a column for Kaplan-Meier's benefit."""
    if formatter.endpoint.words.level:
        return [*formatter.count_headings, *formatter.headings, "P(benefit)"]
    headings = [*formatter.count_headings, "HR", "95% interval", "Benefit"]
    if with_km:
        headings.append("KM")
    return headings


def _estimates(formatter: EstimateFormat, group: Record) -> list[str]:
    """Return the cells with a group's counts and the model's estimates."""
    counts = formatter.counts(group)
    if formatter.endpoint.words.level:
        return [*counts, *formatter.cells(group), number(group["prob_benefit"], 2)]
    cells = [
        *counts,
        formatter.value(group),
        formatter.interval(group),
        number(group["benefit"], 2),
    ]
    if "km_benefit" in group:
        cells.append(number(group["km_benefit"], 2))
    return cells


def _report_name(finding: Record, report: Record) -> str:
    if report["decision"] == "none":
        return "no benefit"
    if report["decision"] == "overall":
        return "benefit for all"
    return _names(finding, report["selected"], name_all=True)


def _sides(finding: Record) -> dict[str, str]:
    return side_headings(finding["confirmation"]["columns"], finding["pairs"], EVERYONE)


def _names(finding: Record, pairs: Sequence[Record], name_all: bool = False) -> str:
    """Join the pairs' names. Unless `name_all`, a long list is cut short."""
    sides = _sides(finding)
    columns = finding["confirmation"]["columns"]
    names = [group_name(as_group(pair, sides), columns) for pair in pairs]
    return joined(names, most=len(names)) if name_all else joined(names)
