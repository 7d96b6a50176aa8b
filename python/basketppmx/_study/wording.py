"""Studies, calibrations and the reproduction in words and tables, made from their JSON form."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from statistics import fmean
from typing import Any

from basketppmx._decision.wording import constants
from basketppmx._endpoints.choice import ENDPOINTS
from basketppmx._labels import listing
from basketppmx._output.document import Items, Paragraph, Table, TextBlock, number, printable
from basketppmx._output.strict_json import Record

_RATES = {
    "TIE": "a benefit is reported when there is none",
    "TPR": "a benefit for all is found",
    "TSR": "a pair that benefits is reported",
    "FSR": "a pair that does not is reported",
    "FNR": "nothing is reported when some pairs benefit",
    "FPR": "a benefit for all is reported when only some pairs benefit",
    "FDR": "the share of the reported pairs that do not benefit",
    "FWER": "a pair that does not benefit is reported, alone or in a benefit for all",
    "correct": "the pairs that are rightly reported, or rightly not",
}
_CLAIMS = {
    "confirmed_FWER": ("FWER", 3),
    "holm_FWER": ("Holm's", 3),
    "confirmed_power": ("Power", 3),
    "holm_power": ("Holm's", 3),
    "harm_FWER": ("False harm", 3),
}
_GROUPS = {"confirmed": "Confirmed", "holm": "By Holm's", "harm": "Harm"}
# Each measure's heading and decimal places.
_ERRORS = {name: (name, 3) for name in _RATES}
_CONDUCT = {
    "patients": ("Patients", 1),
    "events": ("Events", 1),
    "duration": ("Duration", 1),
    "treated": ("Treated", 3),
    "stopped_early": ("Stopped early", 3),
}
_FITS = {
    "overall_bias": ("Overall bias", 3),
    "overall_coverage": ("Overall coverage", 3),
    "poorly_mixed": ("Poorly mixed", 3),
    "no_fit": ("No fit", 3),
}
_PAIRS = {
    "reported": ("Reported", 3),
    "treated": ("Treated", 3),
    "closed": ("Closed", 3),
    "bias": ("Bias", 2),
    "coverage": ("Coverage", 2),
}
_FINDINGS = {
    "confirmed_FWER": "It confirms a group with no benefit in {confirmed_FWER} of trials.",
    "confirmed_power": "Where a whole group benefits, it confirms one in {confirmed_power} of "
    "trials, and Holm's procedure in {holm_power}.",
    "FWER": "The decision on what to study next names a pair with no meaningful benefit, alone or "
    "in a benefit for all, in {FWER} of trials.",
    "TIE": "Where no pair benefits, the decision wrongly reports a benefit in {TIE} of trials.",
    "TPR": "Where every pair benefits, it finds that in {TPR} of trials.",
    "TSR": "Where some pairs benefit, it reports each of them in {TSR} of trials on average, each "
    "other pair in {FSR}, and wrongly a benefit for all in {FPR}.",
}
_METHODS = ("basket", "naive", "separate")
_FAILURES_SHOWN = 10


def study_blocks(study: Record) -> list[TextBlock]:
    if "grid" in study:
        opening, *tables = grid_blocks(study)
    else:
        opening, *tables = rate_blocks(study)
        tables += [
            table
            for one in study["scenarios"]
            if one["replicates"]
            for table in scenario_tables(study, one["name"])
        ]
    return [Paragraph(headline(study), lead=True), opening, Items(gaps(study)), *tables]


def headline(study: Record) -> str:
    total = sum(one["replicates"] for one in study["scenarios"])
    forms = f" in {len(study['grid'])} forms," if "grid" in study else ""
    return " ".join(
        [f"The design was tried{forms} in {total:,} simulated trials.", *findings(study)]
    )


def findings(study: Record, scenario: str | None = None) -> list[str]:
    """Each sentence gives the range over scenarios and designs, or that of one scenario."""
    rows = [row for row in beside_holm(study) if scenario in (None, row["scenario"])]
    spans: dict[str, str] = {}
    for measure in dict.fromkeys(row["measure"] for row in rows):
        rates = [row["estimate"] for row in rows if row["measure"] == measure]
        if found := sorted(rate for rate in rates if rate is not None):
            spans[measure] = " to ".join(dict.fromkeys(map(_percent, (found[0], found[-1]))))
    return [text.format_map(spans) for measure, text in _FINDINGS.items() if measure in spans]


def beside_holm(study: Record) -> list[Record]:
    """The operating characteristics, and the comparator's as holm_FWER and holm_power."""
    plain = (row for row in study["logrank"] if row["measure"] in _CLAIMS)
    renamed = (row | {"measure": row["measure"].replace("confirmed", "holm")} for row in plain)
    return [*study["operating_characteristics"], *renamed]


def rate_blocks(study: Record) -> list[TextBlock]:
    design, scenarios = study["design"], study["scenarios"]
    utility, measures = design["utility"], study["operating_characteristics"]
    opening = (
        f"{sum(one['replicates'] for one in scenarios):,} simulated trials with seed "
        f"{study['seed']} and model {design['model']}; {constants(utility)}, "
        f"alpha = {utility['alpha']:g}, beta = {utility['beta']:g}. "
        "Monte Carlo standard errors are in parentheses."
    )
    # A study in format 1 or 2 has no claims, and its comparator tests the pairs alone.
    claims = _claim_blocks(beside_holm(study), design)
    by_pair = "One-sided log-rank tests in pairs, with Holm's correction at 0.05 and equal chances"
    return [
        Paragraph(opening),
        *claims,
        _table("Error rates of the decision", measures, _ERRORS, counted=True),
        _legend(measures),
        *[_table(by_pair, study["logrank"], _ERRORS)] * (not claims),
        _table("The average trial", measures, _conduct(design)),
        _table("Final fits", measures, _FITS),
        *[_mean_time_table(errors) for errors in [study["mean_time_errors"]] if errors],
    ]


def _conduct(design: Record) -> dict[str, tuple[str, int]]:
    events = ENDPOINTS[design["endpoint"]].words.events.title() or "Outcomes"
    columns = _CONDUCT | {"events": (events, 1)}
    return {k: one for k, one in columns.items() if k != "treated" or design["reference"] is None}


def describe_shortfall(done: int, failed: int, requested: int) -> str:
    if done == requested:
        return ""
    return f"The study is partial: it has {done:,} of the {requested:,} trials asked for" + (
        f", and {failed:,} failed." if failed else "."
    )


def describe_failure(failure: Mapping[Any, Any]) -> str:
    design = f" with {failure['design']}" if "design" in failure else ""
    return printable(
        f"replicate {failure['replicate']} of scenario {failure['scenario']!r}{design}: "
        f"{failure['error']}"
    )


def describe_designs(labels: Sequence[str]) -> str:
    numbered = (f"{number} ({label})" for number, label in enumerate(labels, 1))
    return f"Give a number or a label: {listing(numbered, 12)}."


def calibration_blocks(calibration: Record) -> list[TextBlock]:
    rows = [["Scenario", "Rate", "Target", "Tuning half", "Other half", "Trials in it"]]
    for row in calibration["targets"]:
        target = f"{'>=' if row['measure'] == 'TPR' else '<='} {row['target']:g}"
        rows.append(
            [
                *(row["scenario"], row["measure"], target),
                *(number(row["tuned"], 3), _cell(row, 3), f"{row['replicates']:,}"),
            ]
        )
    held_out = calibration["operating_characteristics"]
    return [
        Paragraph(calibration["conclusion"], lead=True),
        Table([rows], left=2),
        _table(
            "All error rates with these constants, in the trials that were not tuned on",
            held_out,
            _ERRORS,
        ),
        _legend(held_out),
        *([_cost_table(calibration["power_cost"])] if calibration["power_cost"] else []),
    ]


def reproduction_blocks(reproduction: Record) -> list[TextBlock]:
    table = reproduction["table"]
    rows = [["Scenario", "Rate", "Here (se)", "Published"]]
    for before, row in zip([None, *table], table, strict=False):
        name = "" if before and before["scenario"] == row["scenario"] else row["scenario"]
        rows.append([name, row["measure"], _cell(row, 3), number(row["published"], 2)])
    opening = (
        f"The design of Xu, Müller, Tsimberidou and Berry, in {reproduction['replicates']:,} "
        f"trials of each scenario with seed {reproduction['seed']}. Their paper gives no priors, "
        "horizon or timing, so this is a comparison with its table and not a rerun of its code."
    )
    closing = (
        "Treated: the share of (BRAF, Lung) patients given the therapy. "
        f"{reproduction['poorly_mixed']:,} of the final fits were poorly mixed."
    )
    return [Paragraph(opening), Table([rows], left=2), _legend(table), Paragraph(closing)]


def grid_blocks(study: Record) -> list[TextBlock]:
    rows, total = study["comparison"], sum(one["replicates"] for one in study["scenarios"])
    numbers = {label: k for k, label in enumerate(dict.fromkeys(r["design"] for r in rows), 1)}
    opening = (
        f"{total:,} simulated trials of {len(numbers)} designs on the same patients, with seed "
        f"{study['seed']}. Monte Carlo standard errors are in parentheses."
    )
    names = list(dict.fromkeys(row["scenario"] for row in rows))
    columns = {name: one for name, one in _ERRORS.items() if name != "FDR"}
    columns |= {name: _CONDUCT[name] for name in ("patients", "treated")}
    tables = [
        _table(
            f"Scenario {scenario}",
            [r | {"design": str(numbers[r["design"]])} for r in rows if r["scenario"] == scenario],
            columns,
            counted=True,
            by="design",
        )
        for scenario in names
    ]
    key = Table([[["Design", "Settings"], *([str(k), label] for label, k in numbers.items())]], 2)
    legend = _legend(row for row in rows if row["measure"] in columns)
    numbered = [
        {**r, "scenario": f"{r['scenario']}, design {numbers[r['design']]}"}
        for r in sorted(beside_holm(study), key=lambda r: names.index(r["scenario"]))
    ]
    return [Paragraph(opening), key, *_claim_blocks(numbered, study["design"]), *tables, legend]


def gaps(study: Record) -> list[str]:
    """What a study lacks, if anything."""
    failures = study["failures"]
    done, asked = (sum(one[k] for one in study["scenarios"]) for k in ("replicates", "requested"))
    lines = [describe_shortfall(done, len(failures), asked)]
    lines += [f"Failed: {describe_failure(one)}" for one in failures[:_FAILURES_SHOWN]]
    if len(failures) > _FAILURES_SHOWN:
        lines.append("Study.failures() and --json list them all.")
    return lines if lines[0] else []


def _table(
    title: str,
    measures: Sequence[Record],
    columns: Mapping[str, tuple[str, int]],
    counted: bool = False,
    by: str = "scenario",
) -> Table:
    """A row for each scenario or design. Those with the same of these measures share a heading."""
    cells = {(row[by], row["measure"]): row for row in measures}
    blocks: dict[tuple[str, ...], list[list[str]]] = {}
    for label in dict.fromkeys(row[by] for row in measures):
        shown = {name: cells[label, name] for name in columns if (label, name) in cells}
        trials = [f"{next(iter(shown.values()))['replicates']:,}"] * counted
        heading = (by.title(), *["Trials"] * counted, *(columns[name][0] for name in shown))
        values = [_cell(cell, columns[name][1]) for name, cell in shown.items()]
        blocks.setdefault(heading, []).append([label, *trials, *values])
    return Table([[heading, *block] for heading, block in blocks.items()], 1, title)


def _claim_blocks(measures: Sequence[Record], design: Record) -> list[TextBlock]:
    if not any(row["measure"] in _CLAIMS for row in measures):
        return []
    one_arm = design["reference"] is not None
    legend = (
        "FWER: a group in which nobody benefits is confirmed. Power: a group in which everybody "
        "benefits is. False harm: harm is confirmed where there is none. Holm's: the same for "
        f"{ENDPOINTS[design['endpoint']].words.test[one_arm]} in the same groups, with Holm's "
        f"correction and {'no look for futility' if one_arm else 'equal randomization'}."
    )
    return [_table("Confirmed claims", measures, _CLAIMS, counted=True), Paragraph(legend)]


def _cost_table(rows: Sequence[Record]) -> Table:
    keys = ("FWER_before", "FWER", "power_before", "power")
    cells = [[row["scenario"], *(number(row[key], 3) for key in keys)] for row in rows]
    heading = ["Scenario", "FWER without", "With", "Power without", "With"]
    return Table([[heading, *cells]], 1, "What holding the family-wise error costs")


def _percent(rate: float) -> str:
    return f"{rate:.0%}" if 0.1 <= rate <= 0.99 or rate in (0, 1) else f"{rate:.1%}"


def _legend(measures: Iterable[Record]) -> Paragraph:
    used = {row["measure"] for row in measures}
    return Paragraph(" ".join(f"{name}: {text}." for name, text in _RATES.items() if name in used))


def _mean_time_table(errors: Sequence[Record]) -> Table:
    by_method: dict[str, dict[str, list[float]]] = {}
    for row in errors:
        found = by_method.setdefault(row["scenario"], {method: [] for method in _METHODS})
        if row["error"] is not None:
            found[row["method"]].append(row["error"])
    rows = [["Scenario", "This design", "NAIVE", "SEPARATE"]]
    for scenario, found in by_method.items():
        means = [number(fmean(values) if values else None, 3) for values in found.values()]
        rows.append([scenario, *means])
    title = "|Estimated - true| expected time on the arm that is picked, as a mean over pairs"
    return Table([rows], 1, title)


def scenario_tables(study: Record, scenario: str) -> list[Table]:
    rows = [["Mutation", "Tumor", "Who benefits", *_GROUPS.values()]]
    for group in (one for one in study["groups"] if one["scenario"] == scenario):
        labels = [group[key] or "any" for key in ("mutation", "tumor", "who_benefits")]
        cells = ({"estimate": group[key], "se": group[f"{key}_se"]} for key in _GROUPS)
        rows.append([*labels, *(_cell(cell, 3) for cell in cells)])
    groups = Table([rows], 3, f"Groups in scenario {scenario}")
    return [*[groups] * (len(rows) > 1), _pair_table(study, scenario)]


def _pair_table(study: Record, scenario: str) -> Table:
    shown = [key for key in _PAIRS if key != "closed" or study["design"]["futility"]]
    shown = [key for key in shown if key != "treated" or study["design"]["reference"] is None]
    rows = [["", "Mutation", "Tumor", "n", "True benefit", *(_PAIRS[key][0] for key in shown)]]
    for pair in study["pairs"]:
        if pair["scenario"] == scenario:
            cells = [{"estimate": pair[key], "se": pair[f"{key}_se"]} for key in shown]
            rows.append(
                [
                    "*" if pair["meaningful"] else "",
                    *(pair["mutation"], pair["tumor"]),
                    *(number(pair["patients"], 0), number(pair["true_benefit"], 2)),
                    *(_cell(cell, _PAIRS[key][1]) for cell, key in zip(cells, shown, strict=True)),
                ]
            )
    return Table([rows], 3, f"Pairs in scenario {scenario} (* has a meaningful benefit)")


def _cell(row: Record, digits: int) -> str:
    if row["estimate"] is None:
        return "-"
    return f"{number(row['estimate'], digits)} ({number(row['se'], digits)})"
