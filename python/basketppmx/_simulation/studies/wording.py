"""Studies and the reproduction in tables, made from their JSON form."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from statistics import fmean

from basketppmx._analysis.decision.wording import constants
from basketppmx._output.document import Items, Paragraph, TextBlock, TextTable, number
from basketppmx._output.strict_json import Record
from basketppmx._simulation.studies.summary import beside_holm, cautions, gaps, headline_blocks
from basketppmx._stats.comparison import comparison_in
from basketppmx._stats.endpoints.registry import ENDPOINTS

# The decision's rates, by their names in tables and JSON: each one's heading and meaning.
RATES = {
    "TIE": ("Type I error", "a benefit is reported when there is none"),
    "TPR": ("Power for all", "a benefit for all is reported when every pair benefits"),
    "TSR": ("True pair", "a pair that benefits is reported"),
    "FSR": ("False pair", "a pair that does not benefit is reported"),
    "FNR": ("All missed", "nothing is reported when some pairs benefit"),
    "FPR": ("False for all", "a benefit for all is reported when only some pairs benefit"),
    "FDR": ("FDR", "the false discovery rate, or share of reported pairs that do not benefit"),
    "FWER": (
        "FWER",
        "the decision's family-wise error, or chance of reporting any pair that does not benefit, "
        "alone or in a benefit for all",
    ),
    "correct": ("Correct", "the pairs that are rightly reported, or rightly not"),
}
_CLAIMS = {
    "confirmed_FWER": ("FWER", 3),
    "holm_FWER": ("Holm FWER", 3),
    "confirmed_power": ("Power", 3),
    "holm_power": ("Holm power", 3),
    "harm_FWER": ("False harm", 3),
}
_GROUPS = {"confirmed": "Confirmed", "holm": "By Holm", "early": "At a look", "harm": "Harm"}
# Each measure's heading and decimal places.
ERRORS = {name: (heading, 3) for name, (heading, _) in RATES.items()}
_CONDUCT = {
    "patients": ("Patients", 1),
    "events": ("Events", 1),
    "duration": ("Duration", 1),
    "treated": ("Treated", 3),
    "stopped_early": ("Stopped early", 3),
}
_EARLY = {
    "confirmed_early": ("A claim at a look", 3),
    "stopped_for_efficacy": ("Stopped for efficacy", 3),
    "overrun": ("Overrun", 1),
}
_ADAPTATION = {
    "better_arm": ("Patients on the better arm", 1),
    "better_share": ("Share on it", 3),
    "confirmed_power": ("Power", 3),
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
    "stopped": ("For efficacy", 3),
    "bias": ("Bias", 2),
    "coverage": ("Coverage", 2),
}
METHODS = {"basket": "This design", "naive": "All patients pooled", "separate": "By mutation alone"}


def study_blocks(study: Record, warned: bool = True) -> list[TextBlock]:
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
    lacks = Items([*gaps(study), *(f"Caution: {text}" for text in cautions(study) if warned)])
    return [*headline_blocks(study), opening, lacks, *tables]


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
        measure_table("Error rates of the decision", measures, ERRORS, counted=True),
        legend_of(measures),
        *[measure_table(by_pair, study["logrank"], ERRORS)] * (not claims),
        measure_table("The average trial", measures, _conduct(design)),
        *_look_blocks(study),
        *_adaptation_blocks(study),
        measure_table("Final fits", measures, _FITS),
        *[_mean_time_table(errors) for errors in [study["mean_time_errors"]] if errors],
    ]


def _look_blocks(study: Record) -> list[TextBlock]:
    if not study["stopping"]:
        return []
    rows = [["Scenario", "Look", "At", "Error spent", "First claim", "Trial stops"]]
    for row in study["stopping"]:
        own = str(row["look"]), f"{row['at']:,g}", f"{row['spent']:.2g}"
        rows.append(
            [row["scenario"], *own, *(_of(row, key, 3) for key in ("first_claim", "stopped"))]
        )
    measures = [row for row in study["operating_characteristics"] if row["measure"] in _EARLY]
    legend = (
        "A trial stops for efficacy when a look closes its last pair. Overrun: where a pair "
        "stopped, its patients whose outcome was still awaited."
    )
    tables = (
        measure_table("Looks for efficacy", measures, _EARLY),
        TextTable([rows], 1, "Look by look"),
    )
    return [*tables, Paragraph(legend)]


def _adaptation_blocks(study: Record) -> list[TextBlock]:
    rows = [["Scenario", "Measure", "Adaptive", "Equal", "Difference"]]
    for row in study["adaptation"]:
        heading, digits = _ADAPTATION[row["measure"]]
        cells = (_of(row, key, digits) for key in ("adaptive", "equal", "difference"))
        rows.append([row["scenario"], heading, *cells])
    legend = (
        "Equal: the same patients and rules for stopping, with equal randomization. Only pairs in "
        "which the arms truly differ have a better one."
    )
    title = "What adaptive randomization bought"
    return [TextTable([rows], 2, title), Paragraph(legend)] if rows[1:] else []


def events_of(design: Record) -> str:
    return ENDPOINTS[design["endpoint"]].words.events.title() or "Outcomes"


def _conduct(design: Record) -> dict[str, tuple[str, int]]:
    columns = _CONDUCT | {"events": (events_of(design), 1)}
    return {k: one for k, one in columns.items() if k != "treated" or design["reference"] is None}


def reproduction_blocks(reproduction: Record) -> list[TextBlock]:
    table = reproduction["table"]
    rows = [["Scenario", "Rate", "Here (se)", "Published"]]
    for before, row in zip([None, *table], table, strict=False):
        name = "" if before and before["scenario"] == row["scenario"] else row["scenario"]
        rows.append([name, row["measure"], with_error(row, 3), number(row["published"], 2)])
    opening = (
        f"The design of Xu, Müller, Tsimberidou and Berry, in {reproduction['replicates']:,} "
        f"trials of each scenario with seed {reproduction['seed']}. Their paper gives no priors, "
        "horizon or timing, so this is a comparison with its table and not a rerun of its code."
    )
    closing = (
        "Treated: the share of (BRAF, Lung) patients given the therapy. "
        f"{reproduction['poorly_mixed']:,} of the final fits were poorly mixed."
    )
    return [Paragraph(opening), TextTable([rows], left=2), legend_of(table), Paragraph(closing)]


def grid_blocks(study: Record) -> list[TextBlock]:
    rows, total = study["comparison"], sum(one["replicates"] for one in study["scenarios"])
    numbers = {label: k for k, label in enumerate(dict.fromkeys(r["design"] for r in rows), 1)}
    opening = (
        f"{total:,} simulated trials of {len(numbers)} designs on the same patients, with seed "
        f"{study['seed']}. Monte Carlo standard errors are in parentheses."
    )
    names = list(dict.fromkeys(row["scenario"] for row in rows))
    columns = {name: one for name, one in ERRORS.items() if name != "FDR"}
    columns |= {name: _CONDUCT[name] for name in ("patients", "treated")}
    tables = [
        measure_table(
            f"Scenario {scenario}",
            [r | {"design": str(numbers[r["design"]])} for r in rows if r["scenario"] == scenario],
            columns,
            counted=True,
            by="design",
        )
        for scenario in names
    ]
    key = TextTable(
        [[["Design", "Settings"], *([str(k), label] for label, k in numbers.items())]], 2
    )
    legend = legend_of(row for row in rows if row["measure"] in columns)

    def numbered(table: Sequence[Record]) -> list[Record]:
        return [
            {**r, "scenario": f"{r['scenario']}, design {numbers[r['design']]}"}
            for r in sorted(table, key=lambda r: names.index(r["scenario"]))
        ]

    flat = {
        key: numbered(study[key]) for key in ("operating_characteristics", "stopping", "adaptation")
    }
    claims = _claim_blocks(numbered(beside_holm(study)), study["design"])
    further = [*_look_blocks(flat), *_adaptation_blocks(flat)]
    return [Paragraph(opening), key, *claims, *tables, legend, *further]


def measure_table(
    title: str,
    measures: Sequence[Record],
    columns: Mapping[str, tuple[str, int]],
    counted: bool = False,
    by: str = "scenario",
) -> TextTable:
    """A row for each scenario or design. Those with the same of these measures share a heading."""
    cells = {(row[by], row["measure"]): row for row in measures}
    blocks: dict[tuple[str, ...], list[list[str]]] = {}
    for label in dict.fromkeys(row[by] for row in measures):
        shown = {name: cells[label, name] for name in columns if (label, name) in cells}
        trials = [f"{next(iter(shown.values()))['replicates']:,}"] * counted
        heading = (by.title(), *["Trials"] * counted, *(columns[name][0] for name in shown))
        values = [with_error(cell, columns[name][1]) for name, cell in shown.items()]
        blocks.setdefault(heading, []).append([label, *trials, *values])
    return TextTable([[heading, *block] for heading, block in blocks.items()], 1, title)


def _claim_blocks(measures: Sequence[Record], design: Record) -> list[TextBlock]:
    if not any(row["measure"] in _CLAIMS for row in measures):
        return []
    comparison = comparison_in(design)
    tests = ENDPOINTS[design["endpoint"]].words.analysis(comparison).test
    randomization = ", equal randomization" if comparison.has_control else ""
    legend = (
        "FWER, the family-wise error: a group in which nobody benefits is confirmed. Power: a "
        "group in which everybody benefits is confirmed. False harm: harm is confirmed where there "
        "is none. Holm: the same rates for "
        f"{tests} in the same groups, with Holm's "
        f"correction{randomization} and no early stopping."
    )
    return [measure_table("Confirmed claims", measures, _CLAIMS, counted=True), Paragraph(legend)]


def legend_of(measures: Iterable[Record]) -> Paragraph:
    used = {row["measure"] for row in measures}
    return Paragraph(
        " ".join(
            f"{heading}{f' ({name})' * (heading.lower() != name.lower())}: {text}."
            for name, (heading, text) in RATES.items()
            if name in used
        )
    )


def _mean_time_table(errors: Sequence[Record]) -> TextTable:
    by_method: dict[str, dict[str, list[float]]] = {}
    for row in errors:
        found = by_method.setdefault(row["scenario"], {method: [] for method in METHODS})
        if row["error"] is not None:
            found[row["method"]].append(row["error"])
    rows = [["Scenario", *METHODS.values()]]
    for scenario, found in by_method.items():
        means = [number(fmean(values) if values else None, 3) for values in found.values()]
        rows.append([scenario, *means])
    title = "Absolute error in the expected time on the arm that is picked, as a mean over pairs"
    return TextTable([rows], 1, title)


def scenario_tables(study: Record, scenario: str) -> list[TextTable]:
    shown = [key for key in _GROUPS if key != "early" or study["design"]["efficacy"]]
    rows = [["Mutation", "Tumor", "Who benefits", *map(_GROUPS.__getitem__, shown)]]
    for group in (one for one in study["groups"] if one["scenario"] == scenario):
        labels = [group[key] or "any" for key in ("mutation", "tumor", "who_benefits")]
        rows.append([*labels, *(_of(group, key, 3) for key in shown)])
    groups = TextTable([rows], 3, f"Groups in scenario {scenario}")
    return [*[groups] * (len(rows) > 1), _pair_table(study, scenario)]


def _pair_table(study: Record, scenario: str) -> TextTable:
    design = study["design"]
    needs = {"closed": design["futility"], "stopped": design["efficacy"]}
    needs["treated"] = design["reference"] is None
    shown = [key for key in _PAIRS if needs.get(key, True)]
    rows = [["", "Mutation", "Tumor", "n", "True benefit", *(_PAIRS[key][0] for key in shown)]]
    for pair in study["pairs"]:
        if pair["scenario"] == scenario:
            rows.append(
                [
                    "*" if pair["meaningful"] else "",
                    *(pair["mutation"], pair["tumor"]),
                    *(number(pair["patients"], 0), number(pair["true_benefit"], 2)),
                    *(_of(pair, key, _PAIRS[key][1]) for key in shown),
                ]
            )
    apart = "; Reported leaves out reports of a benefit for all" * needs["treated"]
    return TextTable([rows], 3, f"Pairs in scenario {scenario} (* has a meaningful benefit{apart})")


def _of(row: Record, key: str, digits: int) -> str:
    return with_error({"estimate": row[key], "se": row[f"{key}_se"]}, digits)


def with_error(row: Record, digits: int) -> str:
    if row["estimate"] is None:
        return "-"
    return f"{number(row['estimate'], digits)} ({number(row['se'], digits)})"
