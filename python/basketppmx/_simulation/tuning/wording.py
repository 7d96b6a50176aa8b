"""Describe a sample size or a calibration in words and tables, from its JSON form."""

from __future__ import annotations

from collections.abc import Sequence

from basketppmx._analysis.claims.wording import group_name, joined
from basketppmx._output.document import Paragraph, TextBlock, TextTable, number
from basketppmx._output.strict_json import Record
from basketppmx._simulation.studies.wording import (
    ERRORS,
    events_of,
    legend_of,
    measure_table,
    with_error,
)
from basketppmx._stats.comparison import comparison_in
from basketppmx._stats.endpoints.registry import endpoint_of

_FEW_TRIALS = 500


def size_conclusion(result: Record) -> str:
    """Return a few sentences that state a sample size and its power."""
    design, group = result["design"], result["group"]
    [row] = [point for point in result["curve"] if point["fresh"]]
    claim = "a group in which everybody benefits"
    if group:
        claim = f"a benefit in {group_name(group, dict.fromkeys(group))}"
    sentences = [
        f"{result['size']:,} patients {'give' if result['met'] else 'do not quite give'} a power "
        f"of {result['target']:g} to confirm {claim}, at a one-sided family-wise error of "
        f"{design['error_rate']:g}."
    ]
    if design["max_events"]:
        sentences.append(f"The final analysis comes with {design['max_events']:,} events.")
    worst = "the worst scenario, " if len(result["check"]) > 1 else "scenario "
    sentences.append(
        f"In {row['trials']:,} fresh trials of {worst}{result['scenario']!r}, the power was "
        f"{result['power']:.3f} (standard error {result['se']:.3f})."
    )
    if result["met"] and result["power"] < result["target"]:
        sentences.append("That is within Monte Carlo error of the target.")

    means = []
    if row["patients"] < result["size"] - 0.5:
        means.append(f"{row['patients']:,.0f} patients")
    means.append(f"{row['events']:,.0f} {events_of(design).lower()}")
    if row["duration"]:
        means.append(f"a duration of {row['duration']:.3g}")
    sentences.append(f"On average such a trial had {joined(means)}.")

    if endpoint_of(design["endpoint"], design["better"]).is_binomial(comparison_in(design)):
        sentences.append("An exact test's power is a sawtooth, so a larger size may have less.")
    if result["least"]:
        sentences.append("The design's min_size, cohorts or looks allow no smaller trial.")
    if row["trials"] < _FEW_TRIALS:
        sentences.append("So few trials leave the size rough. Give 2,000 replicates or more.")
    if not result["met"]:
        sentences.append("Search again with more replicates, or a higher limit.")
    return " ".join(sentences)


def size_blocks(result: Record) -> list[TextBlock]:
    """Return the whole text of a sample size: its conclusion, its power curve and its check."""
    headings = {"patients": "Patients", "events": events_of(result["design"])}
    if result["curve"][0]["duration"]:
        headings["duration"] = "Duration"

    def table(rows: Sequence[Record], by: str, title: str) -> TextTable:
        lines = [[by.title(), "Trials", "Power", *headings.values()]]
        for row in rows:
            label = f"{row[by]} *" if row.get("fresh") else str(row[by])
            power = with_error({"estimate": row["power"], "se": row["se"]}, 3)
            means = [number(row[key], 1) for key in headings]
            lines.append([label, f"{row['trials']:,}", power, *means])
        return TextTable([lines], 1, title)

    judged = [row["scenario"] for row in result["check"]]
    others = [repr(name) for name in result["tried"] if name not in judged]
    notes = [
        f"The search took {result['trials']:,} simulated trials, with seed {result['seed']}. Monte "
        "Carlo standard errors are in parentheses, and * marks the fresh trials."
    ]
    if others:
        notes.append(f"Scenario {joined(others)} has no group to confirm, and so no power.")
    notes.append(
        "Each pair, cap, cohort and look keeps its share of the trial. Simulate the design at this "
        "size for its other rates, and calibrate it there."
    )
    tables = [table(result["curve"], "size", f"The power curve, in scenario {result['scenario']}")]
    if len(judged) > 1:
        tables.append(table(result["check"], "scenario", "The fresh trials"))
    return [Paragraph(result["conclusion"], lead=True), *tables, Paragraph(" ".join(notes))]


def calibration_blocks(calibration: Record) -> list[TextBlock]:
    """Return the whole text of a calibration: its conclusion, its targets and its rates."""
    rows = [["Scenario", "Rate", "Target", "Tuning half", "Other half", "Its trials"]]
    for row in calibration["targets"]:
        target = f"{'>=' if row['measure'] == 'TPR' else '<='} {row['target']:g}"
        rows.append(
            [
                row["scenario"],
                ERRORS[row["measure"]][0],
                target,
                number(row["tuned"], 3),
                with_error(row, 3),
                f"{row['replicates']:,}",
            ]
        )
    held_out = calibration["operating_characteristics"]
    blocks: list[TextBlock] = [
        Paragraph(calibration["conclusion"], lead=True),
        TextTable([rows], left=2),
        measure_table(
            "All error rates with these constants, in the trials that were not tuned on",
            held_out,
            ERRORS,
        ),
        legend_of(held_out),
    ]
    if calibration["power_cost"]:
        blocks.append(_cost_table(calibration["power_cost"]))
    return blocks


def _cost_table(rows: Sequence[Record]) -> TextTable:
    keys = ("FWER_before", "FWER", "power_before", "power")
    cells = [[row["scenario"], *(number(row[key], 3) for key in keys)] for row in rows]
    heading = ["Scenario", "FWER without", "With", "Power without", "With"]
    return TextTable([[heading, *cells]], 1, "What holding the family-wise error costs")
