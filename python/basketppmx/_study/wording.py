"""Studies, replays, calibrations and the reproduction as text. Each is made from its JSON form."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from statistics import fmean
from typing import Any

from basketppmx._labels import listing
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
_FAILURES_SHOWN = 10


def describe_study(study: Record) -> str:
    if "grid" in study:
        return _describe_grid(study)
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
            *_gaps(study),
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


def describe_replay(replay: Record) -> str:
    def named(pairs: Iterable[Record]) -> str:
        return printable(", ".join(f"({one['mutation']}, {one['tumor']})" for one in pairs))

    patients, closed = replay["patients"], set()
    outcome = {"none": "no benefit", "overall": "a benefit for all"}.get(replay["decision"])
    opening = (
        f"Replicate {replay['replicate']} of scenario {printable(replay['scenario'])}, with seed "
        f"{replay['seed']}, enrolled {len(patients):,} patients. It reported "
        f"{outcome or 'a benefit in ' + named(replay['selected'])}."
    )
    course = [["Interim", "Day", "Enrolled", "Cohort", "Mean chance of therapy", "Treated"]]
    closings = []
    for interim in range(max((row["interim"] for row in replay["interims"]), default=0) + 1):
        pairs = [row for row in replay["interims"] if row["interim"] == interim]
        cohort = [row for row in patients if row["interim"] == interim]
        course.append(
            [
                str(interim or "Start"),
                number(pairs[0]["day"] if pairs else patients[0]["entry"], 1),
                *(str(sum(row["interim"] < interim for row in patients)), str(len(cohort))),
                number(fmean(row["probability"] for row in cohort) if cohort else None, 2),
                str(sum(row["arm"] == "treated" for row in cohort)),
            ]
        )
        for pair in pairs:
            if pair["closed"] and named([pair]) not in closed:
                closed.add(named([pair]))
                closings.append(
                    f"Interim {interim} closed {named([pair])}: with {pair['events']} events, its "
                    f"probability of a meaningful benefit was {number(pair['prob_meaningful'], 3)}."
                )
    final = [["Mutation", "Tumor", "n", "Events", "Treated", "True benefit", "Benefit", "95% from"]]
    final[0].append("to")
    for pair in replay["pairs"]:
        final.append(
            [printable(pair[key]) for key in ("mutation", "tumor")]
            + [str(pair[key]) for key in ("n", "events", "treated")]
            + [number(pair[key], 2) for key in ("true_benefit", "benefit", "lower", "upper")]
        )
    parts = [paragraph(opening), align(course, 1), "\n".join(map(paragraph, closings))]
    return "\n\n".join([*filter(None, parts), f"The final analysis\n{align(final, 2)}"])


def _describe_grid(study: Record) -> str:
    rows, total = study["comparison"], sum(one["replicates"] for one in study["scenarios"])
    numbers = {label: k for k, label in enumerate(dict.fromkeys(r["design"] for r in rows), 1)}
    opening = (
        f"{total:,} simulated trials of {len(numbers)} designs on the same patients, with seed "
        f"{study['seed']}. Monte Carlo standard errors are in parentheses."
    )
    columns = {name: (name, 3) for name in _RATES if name != "FDR"}
    columns |= {name: _CONDUCT[name] for name in ("patients", "treated")}
    tables = [
        _table(
            f"Scenario {printable(scenario)}",
            [r | {"design": str(numbers[r["design"]])} for r in rows if r["scenario"] == scenario],
            columns,
            counted=True,
            by="design",
        )
        for scenario in dict.fromkeys(row["scenario"] for row in rows)
    ]
    key = align([["Design", "Settings"], *([str(k), label] for label, k in numbers.items())], 2)
    legend = _legend(row for row in rows if row["measure"] in columns)
    return "\n\n".join([paragraph(opening), *_gaps(study), key, *tables, legend])


def _gaps(study: Record) -> list[str]:
    """What a study lacks, if anything."""
    failures = study["failures"]
    done, asked = (sum(one[k] for one in study["scenarios"]) for k in ("replicates", "requested"))
    lines = [describe_shortfall(done, len(failures), asked)]
    lines += [f"Failed: {describe_failure(one)}" for one in failures[:_FAILURES_SHOWN]]
    if len(failures) > _FAILURES_SHOWN:
        lines.append("Study.failures() and --json list them all.")
    return ["\n".join(map(paragraph, lines))] if lines[0] else []


def _table(
    title: str,
    measures: Sequence[Record],
    columns: Mapping[str, tuple[str, int]],
    counted: bool = False,
    by: str = "scenario",
) -> str:
    """A row for each scenario or design. Those with the same of these measures share a heading."""
    cells = {(row[by], row["measure"]): row for row in measures}
    blocks: dict[tuple[str, ...], list[list[str]]] = {}
    for label in dict.fromkeys(row[by] for row in measures):
        shown = {name: cells[label, name] for name in columns if (label, name) in cells}
        trials = [f"{next(iter(shown.values()))['replicates']:,}"] * counted
        heading = (by.title(), *["Trials"] * counted, *(columns[name][0] for name in shown))
        values = [_cell(cell, columns[name][1]) for name, cell in shown.items()]
        blocks.setdefault(heading, []).append([printable(label), *trials, *values])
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
