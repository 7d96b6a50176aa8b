"""Studies, calibrations and the reproduction in words and tables, made from their JSON form."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from statistics import fmean
from typing import Any

from basketppmx._labels import listing
from basketppmx._output.document import Items, Paragraph, Table, TextBlock, number, printable
from basketppmx._output.strict_json import Record

_RATES = {
    "TIE": "a benefit is claimed when there is none",
    "TPR": "a benefit for all is found",
    "TSR": "a pair that benefits is reported",
    "FSR": "a pair that does not is reported",
    "FNR": "nothing is reported when some pairs benefit",
    "FPR": "a benefit for all is claimed when only some pairs benefit",
    "FDR": "the share of the reported pairs that do not benefit",
}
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
_METHODS = ("basket", "naive", "separate")
_FAILURES_SHOWN = 10


def study_blocks(study: Record) -> list[TextBlock]:
    if "grid" in study:
        opening, *tables = grid_blocks(study)
    else:
        opening, *tables = rate_blocks(study)
        tables += [
            pair_table(study, one["name"]) for one in study["scenarios"] if one["replicates"]
        ]
    return [opening, Items(gaps(study)), *tables]


def rate_blocks(study: Record) -> list[TextBlock]:
    design, scenarios = study["design"], study["scenarios"]
    utility, measures = design["utility"], study["operating_characteristics"]
    opening = (
        f"{sum(one['replicates'] for one in scenarios):,} simulated trials with seed "
        f"{study['seed']} and model {design['model']}; u0 = {utility['u0']:g}, u1 = "
        f"{utility['u1']:g}, alpha = {utility['alpha']:g}, beta = {utility['beta']:g}. "
        "Monte Carlo standard errors are in parentheses."
    )
    return [
        Paragraph(opening),
        _table("Error rates", measures, _ERRORS, counted=True),
        _legend(measures),
        _table(
            "A one-sided log-rank test in each pair, with Holm's correction at 0.05 and equal "
            "randomization",
            study["logrank"],
            _ERRORS,
        ),
        _table("The average trial", measures, _CONDUCT),
        _table("Final fits", measures, _FITS),
        _mean_time_table(study["mean_time_errors"]),
    ]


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
        target = f"{'<=' if row['measure'] == 'TIE' else '>='} {row['target']:g}"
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
        for scenario in dict.fromkeys(row["scenario"] for row in rows)
    ]
    key = Table([[["Design", "Settings"], *([str(k), label] for label, k in numbers.items())]], 2)
    legend = _legend(row for row in rows if row["measure"] in columns)
    return [Paragraph(opening), key, *tables, legend]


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


def pair_table(study: Record, scenario: str) -> Table:
    shown = [key for key in _PAIRS if key != "closed" or study["design"]["futility"]]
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
