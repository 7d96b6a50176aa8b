"""Lay out studies and the reproduction in tables, from their JSON form."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from statistics import fmean

from basketppmx._analysis.decision.wording import describe_constants
from basketppmx._output.document import Items, Paragraph, TextBlock, TextTable, number
from basketppmx._output.strict_json import Record
from basketppmx._simulation.studies.summary import (
    beside_holm,
    cautions,
    describe_missing_trials,
    headline_blocks,
)
from basketppmx._stats.comparison import comparison_in
from basketppmx._stats.endpoints.registry import ENDPOINTS

# Each of the decision's rates has a heading and a meaning, under its name in tables and JSON.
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
# Tables of this form give each measure a heading and a number of decimal places.
_CLAIMS = {
    "confirmed_FWER": ("FWER", 3),
    "holm_FWER": ("Holm FWER", 3),
    "confirmed_power": ("Power", 3),
    "holm_power": ("Holm power", 3),
    "harm_FWER": ("False harm", 3),
}
_GROUPS = {"confirmed": "Confirmed", "holm": "By Holm", "early": "At a look", "harm": "Harm"}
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


def study_blocks(study: Record, with_cautions: bool = True) -> list[TextBlock]:
    """Return the whole text of a study, with or without its cautions."""
    if "grid" in study:
        opening, *tables = grid_blocks(study)
    else:
        opening, *tables = rate_blocks(study)
        for scenario in study["scenarios"]:
            if scenario["replicates"]:
                tables += scenario_tables(study, scenario["name"])
    notes = describe_missing_trials(study)
    if with_cautions:
        notes += [f"Caution: {text}" for text in cautions(study)]
    return [*headline_blocks(study), opening, Items(notes), *tables]


def rate_blocks(study: Record) -> list[TextBlock]:
    """Return an opening paragraph and the tables of rates, for a study of one design."""
    design, scenarios = study["design"], study["scenarios"]
    utility, measures = design["utility"], study["operating_characteristics"]
    opening = (
        f"{sum(scenario['replicates'] for scenario in scenarios):,} simulated trials with seed "
        f"{study['seed']} and model {design['model']}; {describe_constants(utility)}, "
        f"alpha = {utility['alpha']:g}, beta = {utility['beta']:g}. "
        "Monte Carlo standard errors are in parentheses."
    )
    claims = _claim_blocks(beside_holm(study), design)
    blocks = [
        Paragraph(opening),
        *claims,
        measure_table("Error rates of the decision", measures, ERRORS, counted=True),
        legend_of(measures),
    ]
    if not claims:  # A study in format 1 or 2 has none, and its comparator tests the pairs alone.
        title = (
            "One-sided log-rank tests in pairs, with Holm's correction at 0.05 and equal chances"
        )
        blocks.append(measure_table(title, study["logrank"], ERRORS))
    blocks.append(measure_table("The average trial", measures, _conduct_columns(design)))
    blocks += _look_blocks(study)
    blocks += _adaptation_blocks(study)
    blocks.append(measure_table("Final fits", measures, _FITS))
    if study["mean_time_errors"]:
        blocks.append(_mean_time_table(study["mean_time_errors"]))
    return blocks


def _look_blocks(study: Record) -> list[TextBlock]:
    """Return the tables of looks for efficacy and their legend, if the design has looks."""
    if not study["stopping"]:
        return []
    rows = [["Scenario", "Look", "At", "Error spent", "First claim", "Trial stops"]]
    for row in study["stopping"]:
        rows.append(
            [
                row["scenario"],
                str(row["look"]),
                f"{row['at']:,g}",
                f"{row['spent']:.2g}",
                _cell_with_error(row, "first_claim", 3),
                _cell_with_error(row, "stopped", 3),
            ]
        )
    measures = [row for row in study["operating_characteristics"] if row["measure"] in _EARLY]
    legend = (
        "A trial stops for efficacy when a look closes its last pair. Overrun: where a pair "
        "stopped, its patients whose outcome was still awaited."
    )
    return [
        measure_table("Looks for efficacy", measures, _EARLY),
        TextTable([rows], 1, "Look by look"),
        Paragraph(legend),
    ]


def _adaptation_blocks(study: Record) -> list[TextBlock]:
    """Return the table of what adaptive randomization bought, if the study can tell."""
    if not study["adaptation"]:
        return []
    rows = [["Scenario", "Measure", "Adaptive", "Equal", "Difference"]]
    for row in study["adaptation"]:
        heading, digits = _ADAPTATION[row["measure"]]
        cells = (_cell_with_error(row, key, digits) for key in ("adaptive", "equal", "difference"))
        rows.append([row["scenario"], heading, *cells])
    legend = (
        "Equal: the same patients and rules for stopping, with equal randomization. Only pairs in "
        "which the arms truly differ have a better one."
    )
    title = "What adaptive randomization bought"
    return [TextTable([rows], 2, title), Paragraph(legend)]


def events_of(design: Record) -> str:
    """Return the heading for what the design's endpoint counts."""
    return ENDPOINTS[design["endpoint"]].words.events.title() or "Outcomes"


def _conduct_columns(design: Record) -> dict[str, tuple[str, int]]:
    columns = _CONDUCT | {"events": (events_of(design), 1)}
    if not comparison_in(design).has_control:
        del columns["treated"]
    return columns


def reproduction_blocks(reproduction: Record) -> list[TextBlock]:
    """Return the text that sets our rates beside the paper's."""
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
    """Return an opening paragraph and the tables that compare a grid's designs."""
    rows = study["comparison"]
    total = sum(scenario["replicates"] for scenario in study["scenarios"])
    labels = dict.fromkeys(row["design"] for row in rows)
    numbers = {label: place for place, label in enumerate(labels, 1)}
    opening = (
        f"{total:,} simulated trials of {len(numbers)} designs on the same patients, with seed "
        f"{study['seed']}. Monte Carlo standard errors are in parentheses."
    )
    names = list(dict.fromkeys(row["scenario"] for row in rows))
    columns = {name: column for name, column in ERRORS.items() if name != "FDR"}
    columns |= {name: _CONDUCT[name] for name in ("patients", "treated")}
    tables = []
    for name in names:
        by_design = [
            row | {"design": str(numbers[row["design"]])} for row in rows if row["scenario"] == name
        ]
        tables.append(
            measure_table(f"Scenario {name}", by_design, columns, counted=True, by="design")
        )
    settings = [[str(place), label] for label, place in numbers.items()]
    designs = TextTable([[["Design", "Settings"], *settings]], 2)
    legend = legend_of(row for row in rows if row["measure"] in columns)

    def numbered(table: Sequence[Record]) -> list[Record]:
        return [
            {**row, "scenario": f"{row['scenario']}, design {numbers[row['design']]}"}
            for row in sorted(table, key=lambda row: names.index(row["scenario"]))
        ]

    flat = {
        key: numbered(study[key]) for key in ("operating_characteristics", "stopping", "adaptation")
    }
    claims = _claim_blocks(numbered(beside_holm(study)), study["design"])
    further = [*_look_blocks(flat), *_adaptation_blocks(flat)]
    return [Paragraph(opening), designs, *claims, *tables, legend, *further]


def measure_table(
    title: str,
    measures: Sequence[Record],
    columns: Mapping[str, tuple[str, int]],
    counted: bool = False,
    by: str = "scenario",
) -> TextTable:
    """Return a table of some measures, with a row for each scenario or design.

    Rows that have the same measures share a heading. If `counted`, each gives its number of trials.
    """
    cells = {(row[by], row["measure"]): row for row in measures}
    blocks: dict[tuple[str, ...], list[list[str]]] = {}
    for label in dict.fromkeys(row[by] for row in measures):
        shown = {name: cells[label, name] for name in columns if (label, name) in cells}
        heading = [by.title()]
        line = [label]
        if counted:
            heading.append("Trials")
            line.append(f"{next(iter(shown.values()))['replicates']:,}")
        for name, cell in shown.items():
            column_title, digits = columns[name]
            heading.append(column_title)
            line.append(with_error(cell, digits))
        blocks.setdefault(tuple(heading), []).append(line)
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
        f"is none. Holm: the same rates for {tests} in the same groups, with Holm's "
        f"correction{randomization} and no early stopping."
    )
    return [measure_table("Confirmed claims", measures, _CLAIMS, counted=True), Paragraph(legend)]


def legend_of(measures: Iterable[Record]) -> Paragraph:
    """Return a paragraph that explains those of the decision's rates that these rows have."""
    used = {row["measure"] for row in measures}
    sentences = []
    for name, (heading, meaning) in RATES.items():
        if name in used:
            term = heading if heading.lower() == name.lower() else f"{heading} ({name})"
            sentences.append(f"{term}: {meaning}.")
    return Paragraph(" ".join(sentences))


def _mean_time_table(errors: Sequence[Record]) -> TextTable:
    by_scenario: dict[str, dict[str, list[float]]] = {}
    for row in errors:
        by_method = by_scenario.setdefault(row["scenario"], {method: [] for method in METHODS})
        if row["error"] is not None:
            by_method[row["method"]].append(row["error"])
    rows = [["Scenario", *METHODS.values()]]
    for scenario, by_method in by_scenario.items():
        means = [number(fmean(values) if values else None, 3) for values in by_method.values()]
        rows.append([scenario, *means])
    title = "Absolute error in the expected time on the arm that is picked, as a mean over pairs"
    return TextTable([rows], 1, title)


def scenario_tables(study: Record, scenario: str) -> list[TextTable]:
    """Return the table of a scenario's groups, if it has any, and that of its pairs."""
    shown = [key for key in _GROUPS if key != "early" or study["design"]["efficacy"]]
    rows = [["Mutation", "Tumor", "Who benefits", *(_GROUPS[key] for key in shown)]]
    for group in study["groups"]:
        if group["scenario"] == scenario:
            labels = [group[key] or "any" for key in ("mutation", "tumor", "who_benefits")]
            rows.append([*labels, *(_cell_with_error(group, key, 3) for key in shown)])
    pairs = _pair_table(study, scenario)
    if len(rows) == 1:
        return [pairs]
    return [TextTable([rows], 3, f"Groups in scenario {scenario}"), pairs]


def _pair_table(study: Record, scenario: str) -> TextTable:
    """Return the table of a scenario's pairs, with the columns that apply to the design."""
    design = study["design"]
    comparison = comparison_in(design)
    applies = {
        "closed": design["futility"],
        "stopped": design["efficacy"],
        "treated": comparison.has_control,
    }
    shown = [key for key in _PAIRS if applies.get(key, True)]
    rows = [["", "Mutation", "Tumor", "n", "True benefit", *(_PAIRS[key][0] for key in shown)]]
    for pair in study["pairs"]:
        if pair["scenario"] == scenario:
            rows.append(
                [
                    "*" if pair["meaningful"] else "",
                    pair["mutation"],
                    pair["tumor"],
                    number(pair["patients"], 0),
                    number(pair["true_benefit"], 2),
                    *(_cell_with_error(pair, key, _PAIRS[key][1]) for key in shown),
                ]
            )
    note = "* has a meaningful benefit"
    if not comparison.judges_pairs_separately:
        note += "; Reported leaves out reports of a benefit for all"
    return TextTable([rows], 3, f"Pairs in scenario {scenario} ({note})")


def _cell_with_error(row: Record, key: str, digits: int) -> str:
    return with_error({"estimate": row[key], "se": row[f"{key}_se"]}, digits)


def with_error(row: Record, digits: int) -> str:
    """Return a row's estimate with its standard error in parentheses, or a dash if it has none."""
    if row["estimate"] is None:
        return "-"
    return f"{number(row['estimate'], digits)} ({number(row['se'], digits)})"
