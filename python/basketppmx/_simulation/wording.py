"""Studies, calibrations and the reproduction as text. Each is made from its JSON form."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from statistics import fmean
from typing import Any

from basketppmx._text import align, number, paragraph, printable

Record = Mapping[str, Any]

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


def describe_study(study: Record) -> str:
    design, scenarios = study["design"], study["scenarios"]
    utility, measures = design["utility"], study["operating_characteristics"]
    opening = (
        f"{sum(one['replicates'] for one in scenarios):,} simulated trials with seed "
        f"{study['seed']} and model {design['model']}; u0 = {utility['u0']:g}, u1 = "
        f"{utility['u1']:g}, alpha = {utility['alpha']:g}, beta = {utility['beta']:g}. "
        "Monte Carlo standard errors are in parentheses."
    )
    rates = {name: (name, 3) for name in _RATES}
    return "\n\n".join(
        [
            paragraph(opening),
            _table("Error rates", measures, rates, counted=True),
            _legend(measures),
            _table(
                "A one-sided log-rank test in each pair, with Holm's correction at 0.05 and equal "
                "randomization",
                study["logrank"],
                rates,
            ),
            _table("The average trial", measures, _CONDUCT),
            _table("Final fits", measures, _FITS),
            _mean_time_table(study["mean_time_errors"]),
            *(_pair_table(study, one["name"]) for one in scenarios if one["replicates"]),
        ]
    )


def describe_calibration(calibration: Record) -> str:
    rows = [["Scenario", "Rate", "Target", "Tuning half", "Other half", "Trials in it"]]
    for row in calibration["targets"]:
        target = f"{'<=' if row['measure'] == 'TIE' else '>='} {row['target']:g}"
        rows.append(
            [
                *(printable(row["scenario"]), row["measure"], target),
                *(number(row["tuned"], 3), _cell(row, 3), f"{row['replicates']:,}"),
            ]
        )
    held_out = calibration["operating_characteristics"]
    return "\n\n".join(
        [
            paragraph(calibration["conclusion"]),
            align(rows, left=2),
            _table(
                "All error rates with these constants, in the trials that were not tuned on",
                held_out,
                {name: (name, 3) for name in _RATES},
            ),
            _legend(held_out),
        ]
    )


def describe_reproduction(reproduction: Record) -> str:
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
    return "\n\n".join(
        [paragraph(opening), align(rows, left=2), _legend(table), paragraph(closing)]
    )


def _table(
    title: str,
    measures: Sequence[Record],
    columns: Mapping[str, tuple[str, int]],
    counted: bool = False,
) -> str:
    """A row for each scenario. Those that have the same of these measures share a heading."""
    cells = {(row["scenario"], row["measure"]): row for row in measures}
    blocks: dict[tuple[str, ...], list[list[str]]] = {}
    for scenario in dict.fromkeys(row["scenario"] for row in measures):
        shown = {name: cells[scenario, name] for name in columns if (scenario, name) in cells}
        trials = [f"{next(iter(shown.values()))['replicates']:,}"] * counted
        heading = ("Scenario", *["Trials"] * counted, *(columns[name][0] for name in shown))
        values = [_cell(cell, columns[name][1]) for name, cell in shown.items()]
        blocks.setdefault(heading, []).append([printable(scenario), *trials, *values])
    rows = [row for heading, block in blocks.items() for row in (list(heading), *block)]
    width = max(map(len, rows))
    return f"{title}\n{align([row + [''] * (width - len(row)) for row in rows], left=1)}"


def _legend(measures: Iterable[Record]) -> str:
    used = {row["measure"] for row in measures}
    return paragraph(" ".join(f"{name}: {text}." for name, text in _RATES.items() if name in used))


def _mean_time_table(errors: Sequence[Record]) -> str:
    by_method: dict[str, dict[str, list[float]]] = {}
    for row in errors:
        found = by_method.setdefault(row["scenario"], {method: [] for method in _METHODS})
        if row["error"] is not None:
            found[row["method"]].append(row["error"])
    rows = [["Scenario", "This design", "NAIVE", "SEPARATE"]]
    for scenario, found in by_method.items():
        means = [number(fmean(values) if values else None, 3) for values in found.values()]
        rows.append([printable(scenario), *means])
    title = "|Estimated - true| expected time on the arm that is picked, as a mean over pairs"
    return f"{title}\n{align(rows, left=1)}"


def _pair_table(study: Record, scenario: str) -> str:
    shown = [key for key in _PAIRS if key != "closed" or study["design"]["futility"]]
    rows = [["", "Mutation", "Tumor", "n", "True benefit", *(_PAIRS[key][0] for key in shown)]]
    for pair in study["pairs"]:
        if pair["scenario"] == scenario:
            cells = [{"estimate": pair[key], "se": pair[f"{key}_se"]} for key in shown]
            rows.append(
                [
                    "*" if pair["meaningful"] else "",
                    *(printable(pair["mutation"]), printable(pair["tumor"])),
                    *(number(pair["patients"], 0), number(pair["true_benefit"], 2)),
                    *(_cell(cell, _PAIRS[key][1]) for cell, key in zip(cells, shown, strict=True)),
                ]
            )
    return f"Pairs in scenario {printable(scenario)} (* has a meaningful benefit)\n{align(rows, 3)}"


def _cell(row: Record, digits: int) -> str:
    if row["estimate"] is None:
        return "-"
    return f"{number(row['estimate'], digits)} ({number(row['se'], digits)})"
