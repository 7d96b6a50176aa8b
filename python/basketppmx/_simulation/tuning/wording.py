"""A sample size and a calibration in words and tables, made from their JSON form."""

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


def size_conclusion(found: Record) -> str:
    row = next(one for one in found["curve"] if one["fresh"])
    group = found["group"] and group_name(found["group"], dict.fromkeys(found["group"]))
    aim = f"a benefit in {group}" if group else "a group in which everybody benefits"
    worst = "the worst scenario, " * (len(found["check"]) > 1) or "scenario "
    sentences = [
        f"{found['size']:,} patients {'give' if found['met'] else 'do not quite give'} a power of "
        f"{found['target']:g} to confirm {aim}, at a one-sided family-wise error of "
        f"{found['design']['error_rate']:g}.",
        f"In {row['trials']:,} fresh trials of {worst}{found['scenario']!r}, the power was "
        f"{found['power']:.3f} (standard error {found['se']:.3f}).",
    ]
    if found["met"] and found["power"] < found["target"]:
        sentences.append("That is within Monte Carlo error of the target.")
    means = [f"{row['patients']:,.0f} patients"] * (row["patients"] < found["size"] - 0.5)
    means += [f"{row['events']:,.0f} {events_of(found['design']).lower()}"]
    means += [f"a duration of {row['duration']:.3g}"] if row["duration"] else []
    sentences.append(f"On average such a trial had {joined(means)}.")
    if last := found["design"]["max_events"]:
        sentences.insert(1, f"The final analysis comes with {last:,} events.")
    design = found["design"]
    if endpoint_of(design["endpoint"], design["better"]).is_binomial(comparison_in(design)):
        sentences.append("An exact test's power is a sawtooth, so a larger size may have less.")
    if found["least"]:
        sentences.append("The design's min_size, cohorts or looks allow no smaller trial.")
    if row["trials"] < _FEW_TRIALS:
        sentences.append("So few trials leave the size rough. Give 2,000 replicates or more.")
    if not found["met"]:
        sentences.append("Search again with more replicates, or a higher limit.")
    return " ".join(sentences)


def size_blocks(found: Record) -> list[TextBlock]:
    shown = ["patients", "events", *["duration"] * bool(found["curve"][0]["duration"])]
    headings = ["Trials", "Power", "Patients", events_of(found["design"]), "Duration"]

    def table(rows: Sequence[Record], first: str, title: str) -> TextTable:
        cells = [
            [f"{row[first]}{' *' * row.get('fresh', False)}", f"{row['trials']:,}"]
            + [with_error({"estimate": row["power"], "se": row["se"]}, 3)]
            + [number(row[key], 1) for key in shown]
            for row in rows
        ]
        return TextTable([[[first.title(), *headings[: 2 + len(shown)]], *cells]], 1, title)

    judged = [row["scenario"] for row in found["check"]]
    others = [repr(name) for name in found["tried"] if name not in judged]
    notes = [
        f"The search took {found['trials']:,} simulated trials, with seed {found['seed']}. Monte "
        "Carlo standard errors are in parentheses, and * marks the fresh trials.",
        *(
            [f"Scenario {joined(others)} has no group to confirm, and so no power."]
            if others
            else []
        ),
        "Each pair, cap, cohort and look keeps its share of the trial. Simulate the design at this "
        "size for its other rates, and calibrate it there.",
    ]
    return [
        Paragraph(found["conclusion"], lead=True),
        table(found["curve"], "size", f"The power curve, in scenario {found['scenario']}"),
        *[table(found["check"], "scenario", "The fresh trials")] * (len(judged) > 1),
        Paragraph(" ".join(notes)),
    ]


def calibration_blocks(calibration: Record) -> list[TextBlock]:
    rows = [["Scenario", "Rate", "Target", "Tuning half", "Other half", "Its trials"]]
    for row in calibration["targets"]:
        target = f"{'>=' if row['measure'] == 'TPR' else '<='} {row['target']:g}"
        rows.append(
            [
                *(row["scenario"], ERRORS[row["measure"]][0], target),
                *(number(row["tuned"], 3), with_error(row, 3), f"{row['replicates']:,}"),
            ]
        )
    held_out = calibration["operating_characteristics"]
    return [
        Paragraph(calibration["conclusion"], lead=True),
        TextTable([rows], left=2),
        measure_table(
            "All error rates with these constants, in the trials that were not tuned on",
            held_out,
            ERRORS,
        ),
        legend_of(held_out),
        *([_cost_table(calibration["power_cost"])] if calibration["power_cost"] else []),
    ]


def _cost_table(rows: Sequence[Record]) -> TextTable:
    keys = ("FWER_before", "FWER", "power_before", "power")
    cells = [[row["scenario"], *(number(row[key], 3) for key in keys)] for row in rows]
    heading = ["Scenario", "FWER without", "With", "Power without", "With"]
    return TextTable([[heading, *cells]], 1, "What holding the family-wise error costs")
