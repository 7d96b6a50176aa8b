"""Say what a study found and what it lacks, in sentences made from its JSON form."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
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
# A rate is rough if it rests on fewer trials, or on fewer expected errors.
_FEWEST_TRIALS, _FEWEST_ERRORS = 200, 10
_OFTEN = 0.1  # A greater share of poor or missing fits gets a caution.


def headline_blocks(study: Record) -> list[Paragraph]:
    """Return a lead paragraph on the claims, and then any on the decision.

    A range in them is over scenarios and designs.
    """
    total = sum(scenario["replicates"] for scenario in study["scenarios"])
    forms = f" in {len(study['grid'])} forms," if "grid" in study else ""
    spans = _spans(beside_holm(study))

    def sentences(templates: Mapping[str, str]) -> list[str]:
        return [text.format_map(spans) for measure, text in templates.items() if measure in spans]

    lead = [f"The design was tried{forms} in {total:,} simulated trials."]
    if len(study["scenarios"]) > 1 and "grid" not in study and total > 0:
        lead.append("Ranges are over its scenarios.")
    lead += sentences(_OF_CLAIMS)
    lead += _adaptation_sentences(study["adaptation"])
    paragraphs = [Paragraph(" ".join(lead), lead=True)]
    if decision := sentences(_OF_THE_DECISION):
        paragraphs.append(Paragraph(" ".join(decision)))
    return paragraphs


def _spans(rows: Sequence[Record]) -> dict[str, str]:
    """Return the range of each measure's estimates, in percent."""
    spans = {}
    for measure in dict.fromkeys(row["measure"] for row in rows):
        rates = [row["estimate"] for row in rows if row["measure"] == measure]
        if known := [rate for rate in rates if rate is not None]:
            spans[measure] = _span(known, _percent)
    return spans


def _span(values: Sequence[float], as_text: Callable[[float], str]) -> str:
    """Return "least to greatest", or just one of them if they read the same."""
    least, greatest = as_text(min(values)), as_text(max(values))
    return least if least == greatest else f"{least} to {greatest}"


def _adaptation_sentences(rows: Sequence[Record]) -> list[str]:
    """Return a sentence on what adaptive randomization changes, if the study can tell."""

    def changes(measure: str, unit: float) -> list[float]:
        differences = [row["difference"] for row in rows if row["measure"] == measure]
        return [unit * difference for difference in differences if difference is not None]

    patients = changes("better_arm", 1)
    if not patients:
        return []
    text = (
        "Against equal randomization, adapting changes the patients on the better arm by "
        f"{_span(patients, _signed)}"
    )
    if power := changes("confirmed_power", 100):
        text += f", and the power by {_span(power, _signed)} points"
    return [f"{text}."]


def cautions(study: Record) -> list[str]:
    """Return a caution if there are too few trials, or too many poor or missing fits."""
    messages = []
    fewest = min(scenario["replicates"] for scenario in study["scenarios"])
    needed = max(_FEWEST_TRIALS, math.ceil(_FEWEST_ERRORS / study["design"]["error_rate"]))
    if fewest < needed:
        messages.append(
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
            messages.append(f"In some scenario, {worst:.0%} of {text}")
    return messages


def beside_holm(study: Record) -> list[Record]:
    """Return the operating characteristics, and the comparator's as holm_FWER and holm_power."""
    of_claims = (row for row in study["logrank"] if row["measure"].startswith("confirmed"))
    renamed = (row | {"measure": row["measure"].replace("confirmed", "holm")} for row in of_claims)
    return [*study["operating_characteristics"], *renamed]


def describe_shortfall(done: int, failed: int, requested: int) -> str:
    """Return a sentence on how many trials are missing, or an empty string if none is."""
    if done == requested:
        return ""
    failures = f", and {failed:,} failed" if failed else ""
    return f"The study is partial: it has {done:,} of the {requested:,} trials asked for{failures}."


def describe_failure(failure: Mapping[Any, Any]) -> str:
    """Return which trial failed and with what error, given a row of `Study.failures`."""
    design = f" with {failure['design']}" if "design" in failure else ""
    return printable(
        f"replicate {failure['replicate']} of scenario {failure['scenario']!r}{design}: "
        f"{failure['error']}"
    )


def describe_designs(labels: Sequence[str]) -> str:
    """Return a sentence that asks for one of a grid's designs, and lists them."""
    numbered = (f"{number} ({label})" for number, label in enumerate(labels, 1))
    return f"Give a number or a label: {listing(numbered, 12)}."


def describe_missing_trials(study: Record) -> list[str]:
    """Return lines on the trials that a study lacks and on those that failed, if any."""
    failures = study["failures"]
    done = sum(scenario["replicates"] for scenario in study["scenarios"])
    requested = sum(scenario["requested"] for scenario in study["scenarios"])
    shortfall = describe_shortfall(done, len(failures), requested)
    if not shortfall:
        return []
    lines = [shortfall]
    lines += [f"Failed: {describe_failure(failure)}" for failure in failures[:_FAILURES_SHOWN]]
    if len(failures) > _FAILURES_SHOWN:
        lines.append("Study.failures() and --json list them all.")
    return lines


def _percent(rate: float) -> str:
    return f"{rate:.0%}" if 0.1 <= rate <= 0.99 or rate in (0, 1) else f"{rate:.1%}"


def _signed(change: float) -> str:
    return f"{change:+.0f}" if round(change) else "0"
