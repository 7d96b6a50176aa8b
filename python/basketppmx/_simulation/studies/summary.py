"""What a study found and what it lacks, in sentences made from its JSON form."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

from basketppmx._labels import listing
from basketppmx._output.document import Paragraph, printable
from basketppmx._output.strict_json import Record

_OF_CLAIMS = {
    "confirmed_FWER": "The family-wise error, or chance of confirming a group with no benefit, is "
    "{confirmed_FWER}.",
    "confirmed_power": "The power to confirm a group that benefits is {confirmed_power}, against "
    "{holm_power} for standard tests with Holm's correction.",
    "stopped_for_efficacy": "It stops early for efficacy in {stopped_for_efficacy} of trials.",
}
_OF_THE_DECISION = {
    "FWER": "The decision on what to study next names a pair with no meaningful benefit, alone or "
    "in a benefit for all, in {FWER} of trials.",
    "TIE": "Where no pair benefits, the decision wrongly reports a benefit in {TIE} of trials.",
    "TPR": "Where every pair benefits, it finds that in {TPR} of trials.",
    "TSR": "Where some pairs benefit, it reports each of them in {TSR} of trials on average, each "
    "other pair in {FSR}, and wrongly a benefit for all in {FPR}.",
}
_FAILURES_SHOWN = 10
_FEWEST_TRIALS, _FEWEST_ERRORS = 200, 10  # For a rate that is more than rough.
_OFTEN = 0.1


def headline_blocks(study: Record) -> list[Paragraph]:
    """The claims lead, and the decision follows. A range is over scenarios and designs."""
    total = sum(one["replicates"] for one in study["scenarios"])
    forms = f" in {len(study['grid'])} forms," if "grid" in study else ""
    rows, spans = beside_holm(study), dict[str, str]()
    for measure in dict.fromkeys(row["measure"] for row in rows):
        rates = [row["estimate"] for row in rows if row["measure"] == measure]
        if known := sorted(rate for rate in rates if rate is not None):
            spans[measure] = " to ".join(dict.fromkeys(map(_percent, (known[0], known[-1]))))
    claims, decision = (
        [text.format_map(spans) for measure, text in texts.items() if measure in spans]
        for texts in (_OF_CLAIMS, _OF_THE_DECISION)
    )
    lead = [f"The design was tried{forms} in {total:,} simulated trials."]
    lead += ["Ranges are over its scenarios."] * (
        len(study["scenarios"]) > 1 and not forms and total > 0
    )
    lead += [*claims, *_bought(study["adaptation"])]
    return [Paragraph(" ".join(lead), lead=True), *[Paragraph(" ".join(decision))] * bool(decision)]


def _bought(rows: Sequence[Record]) -> list[str]:
    def span(measure: str, unit: float) -> str:
        gaps = [row["difference"] for row in rows if row["measure"] == measure]
        known = sorted(unit * gap for gap in gaps if gap is not None)
        return " to ".join(
            dict.fromkeys(f"{gap:+.0f}" if round(gap) else "0" for gap in known[:1] + known[-1:])
        )

    if not (patients := span("better_arm", 1)):
        return []
    power = span("confirmed_power", 100)
    return [
        "Against equal randomization, adapting changes the patients on the better arm by "
        f"{patients}{power and f', and the power by {power} points'}."
    ]


def cautions(study: Record) -> list[str]:
    fewest, found = min(one["replicates"] for one in study["scenarios"]), []
    needed = max(_FEWEST_TRIALS, math.ceil(_FEWEST_ERRORS / study["design"]["error_rate"]))
    if fewest < needed:
        found.append(
            f"Some rates rest on only {fewest:,} trial(s), which is too few, and are rough. "
            f"Simulate {5 * needed:,} or more."
        )
    for measure, text in (
        ("poorly_mixed", "final fits were poorly mixed. Raise the design's draws."),
        ("no_fit", "trials had data that allow no fit. Enroll more, or follow up longer."),
    ):
        rows = study["operating_characteristics"]
        worst = max(row["estimate"] or 0 for row in rows if row["measure"] == measure)
        if worst > _OFTEN:
            found.append(f"In some scenario, {worst:.0%} of {text}")
    return found


def beside_holm(study: Record) -> list[Record]:
    """The operating characteristics, and the comparator's as holm_FWER and holm_power."""
    plain = (row for row in study["logrank"] if row["measure"].startswith("confirmed"))
    renamed = (row | {"measure": row["measure"].replace("confirmed", "holm")} for row in plain)
    return [*study["operating_characteristics"], *renamed]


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


def gaps(study: Record) -> list[str]:
    """What a study lacks, if anything."""
    failures = study["failures"]
    done, asked = (sum(one[k] for one in study["scenarios"]) for k in ("replicates", "requested"))
    lines = [describe_shortfall(done, len(failures), asked)]
    lines += [f"Failed: {describe_failure(one)}" for one in failures[:_FAILURES_SHOWN]]
    if len(failures) > _FAILURES_SHOWN:
        lines.append("Study.failures() and --json list them all.")
    return lines if lines[0] else []


def _percent(rate: float) -> str:
    return f"{rate:.0%}" if 0.1 <= rate <= 0.99 or rate in (0, 1) else f"{rate:.1%}"
