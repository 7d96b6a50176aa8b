"""Put confirmed claims in words and tables. All are made from the JSON form, so they agree."""

from __future__ import annotations

import re
from collections.abc import Container, Mapping, Sequence

from basketppmx._analysis.claims.formatting import EstimateFormat
from basketppmx._analysis.claims.groups import NO_MUTATION
from basketppmx._output.document import Paragraph, TextBlock, TextTable, printable
from basketppmx._output.strict_json import Record
from basketppmx._stats.comparison import comparison_in

MOST_NAMED = 6  # A long list of groups names this many, and counts the rest.
ONE_GROUP = {"mutation": "Group"}  # The heading for a trial with no mutations or tumor types.
# These labels mean nothing without their column's name.
_UNINFORMATIVE = re.compile(r"[\W\d_]+|yes|no|true|false|pos(itive)?|neg(ative)?", re.IGNORECASE)
_METHODS = {
    "assumed": "permutations of the arms within pairs, which assumes that randomization was fixed. "
    "If it was adaptive, give probability (--probability)",
    "periods": "permutations of the arms among a pair's patients who entered at about the same "
    "time. The test is exact, and has more power, if you give probability (--probability)",
    "fixed": "permutations of the arms within pairs",
    "adaptive": "fresh draws of the arms, each with its patient's probability",
}


def conclusion(record: Record) -> str:
    """Return the sentences that say what is confirmed, from a confirmation's JSON form."""
    benefit = _where_confirmed(record, harm=False)
    sentences = [f"A benefit is confirmed {benefit}." if benefit else _nothing_confirmed(record)]
    if record["not_shown"]:
        parts = _names_with_estimates(record, record["not_shown"], "or")
        sentences.append(f"But none is shown in {parts}.")
    if harm := _where_confirmed(record, harm=True):
        # With no benefit, harm is all that is confirmed, and comes first.
        sentences.insert(len(sentences) if benefit else 0, f"Harm is confirmed {harm}.")
    if both := _contradicted(record):
        sentences.append(f"In {_names(record, both)}, the final data contradict a look's claim.")
    if close := record["too_close"]:
        sentences.append(f"Another seed may change the verdict on {_names(record, close)}.")
    sentences += comparison_in(record).words.caveats
    return " ".join(sentences)


def _where_confirmed(record: Record, harm: bool) -> str:
    """Return a phrase such as "in A, and on average in B", or "" if there is no such claim."""
    phrases = []
    for preposition, on_average in (("in", False), ("on average in", True)):
        if claims := _claims(record, harm, on_average):
            phrases.append(f"{preposition} {_names_with_estimates(record, claims)}")
    return ", and ".join(phrases)


def _claims(record: Record, harm: bool, on_average: bool) -> list[Record]:
    return [
        claim
        for claim in record["claims"]
        if claim["harm"] == harm and claim["on_average"] == on_average
    ]


def _nothing_confirmed(record: Record) -> str:
    sentence = "No benefit is confirmed in any group"
    if record["protocol"]:
        sentence += " of the protocol"
    if not any(group["weight"] for group in (*record["groups"], *record["subgroups"])):
        sentence += ", since none could be tested"
    return f"{sentence}."


def group_blocks(record: Record) -> list[TextBlock]:
    """Return the tables of a confirmation's groups and subgroups, and their legend."""
    blocks: list[TextBlock] = []
    for noun, groups, labels in (
        ("group", record["groups"], side_headings(record["columns"], record["groups"], None)),
        ("subgroup", record["subgroups"], {"variable": "Variable", "level": "Level"}),
    ):
        if groups:
            headings = labels or ONE_GROUP
            title = f"Tests of each {noun} on its own patients"
            blocks.append(TextTable([_rows(record, groups, headings)], 1 + len(headings), title))
    return [*blocks, Paragraph(" ".join(_legend(record)))]


def side_headings(columns: Record, groups: Sequence[Record], absent: str | None) -> dict[str, str]:
    """Return headings for the mutation and the tumor type, for whichever of them the trial has.

    A heading is the user's name for the column, if there is one. Where the trial lacks mutations or
    tumor types, every group has the label `absent` there.
    """
    return {
        key: name or key.title()
        for key, name in columns.items()
        if name or any(group[key] != absent for group in groups)
    }


def as_group(pair: Record, sides: Container[str]) -> Record:
    """Return a pair's labels as a group's, with None for a side that the trial lacks.

    The label "all" cannot show that a side is lacking, since a user's own label may be "all" too.
    """
    return {key: pair[key] if key in sides else None for key in ("mutation", "tumor")}


def look_blocks(rows: Sequence[Record]) -> list[TextBlock]:
    """Return the table of looks for efficacy and its legend, from rows of `Monitoring.table`."""
    if not rows:
        return [Paragraph("No look has been taken.")]
    cells = [
        ["Confirmed", "Mutation", "Tumor", "Look", "Error spent", "Information", "p", "Boundary"]
    ]
    for row in rows:
        cells.append(
            [
                "benefit" if row["confirmed"] else "",
                row["mutation"] or "any",
                row["tumor"] or "any",
                str(row["look"]),
                *(_look_cell(row[key]) for key in ("spent", "information", "p_value", "boundary")),
            ]
        )
    legend = (
        "A benefit is confirmed if the one-sided p is at most the boundary. Information is the "
        "group's events, or its known responses or measures."
    )
    return [TextTable([cells], 3, "Looks for efficacy"), Paragraph(legend)]


def _look_cell(value: float | None) -> str:
    """Write a probability to three digits, and a count in full."""
    if value is None:
        return "-"
    return f"{value:.3g}" if value < 1 else f"{value:.9g}"


def _rows(record: Record, groups: Sequence[Record], labels: Mapping[str, str]) -> list[list[str]]:
    """Return a row of headings, and then a row of text for each group."""
    formatter = EstimateFormat.of(record)
    open_label = "all" if labels == ONE_GROUP else "any"
    headings = ["Confirmed", *labels.values(), *formatter.count_headings, *formatter.headings]
    rows = [[*headings, "p", "Adjusted p", "For harm"]]
    for group in groups:
        p_values = group["p_value"], group["adjusted_p"], group["harm_adjusted_p"]
        rows.append(
            [
                verdict(group),
                *(group[key] or open_label for key in labels),
                *formatter.counts(group),
                *formatter.cells(group),
                *map(_p_value_text, p_values),
            ]
        )
    return rows


def verdict(group: Record) -> str:
    """Return what is confirmed in a group: a benefit, harm, both, or "" for nothing."""
    verdicts = []
    if group["confirmed"]:
        verdicts.append(f"benefit, at look {group['look']}" if group.get("look") else "benefit")
    if group["harm"]:
        verdicts.append("harm")
    return "; ".join(verdicts)


def group_name(group: Record, columns: Record, in_full: bool = False) -> str:
    """Return a group's name for a sentence, such as "gene = BRAF" or "(BRAF, Lung)".

    A label alone may say nothing, as 0 or A does, so it follows its column's name. The two labels
    of a pair do so only `in_full`, or if they are numbers or a yes or no.
    """
    if "variable" in group:
        link = " " if group["level"].startswith(("<", ">")) else " = "
        return printable(f"{group['variable']}{link}{group['level']}")
    labels = {key: printable(group[key]) for key in columns if group[key] is not None}
    if not labels:
        return "all patients"
    if labels.get("mutation") == NO_MUTATION:
        name = "patients with no known mutation"
        if len(labels) > 1:
            name += f" and {group_name({**group, 'mutation': None}, columns)}"
        return name
    in_full = in_full or len(labels) == 1
    parts = []
    for key, label in labels.items():
        if columns[key] and (in_full or _UNINFORMATIVE.fullmatch(label)):
            parts.append(f"{printable(columns[key])} = {label}")
        else:
            parts.append(label)
    name = ", ".join(parts)
    return name if in_full else f"({name})"


def named_groups(record: Record) -> list[list[Record]]:
    """Return the groups of each clause of the conclusion, which names the first few of each."""
    claims = [
        _claims(record, harm, on_average) for harm in (False, True) for on_average in (False, True)
    ]
    return [*claims, record["not_shown"], _contradicted(record), record["too_close"]]


def _contradicted(record: Record) -> list[Record]:
    """Return the groups in which a look confirmed a benefit, and the final data confirm harm."""
    return [group for group in record["groups"] if group["confirmed"] and group["harm"]]


def joined(names: Sequence[str], word: str = "and", most: int = MOST_NAMED) -> str:
    """Join names as in "a, b and c". If two or more follow the first `most`, they are counted."""
    shown = list(names)
    if len(shown) > most + 1:
        shown[most:] = [f"{len(shown) - most:,} more"]
    return shown[0] if len(shown) == 1 else f"{', '.join(shown[:-1])} {word} {shown[-1]}"


def _names(record: Record, groups: Sequence[Record]) -> str:
    return joined([group_name(group, record["columns"]) for group in groups])


def _names_with_estimates(record: Record, groups: Sequence[Record], word: str = "and") -> str:
    def named(group: Record) -> str:
        name = group_name(group, record["columns"])
        estimate = EstimateFormat.of(record).brief(group)
        return f"{name} ({estimate})" if estimate else name

    return joined(list(map(named, groups)), word)


def meaning_of_estimate(record: Record) -> str:
    """Return the text that says what a confirmation's estimates are, and how they are adjusted."""
    formatter = EstimateFormat.of(record)
    covariates = record["adjusted_for"]
    adjusted = f", adjusted for {joined(covariates)}" if covariates else ""
    return formatter.words.estimate.format(adjusted=adjusted, better=formatter.endpoint.better)


def _legend(record: Record) -> list[str]:
    """Return the sentences that explain the tables: the method, and any special cases."""
    rate = f"{record['error_rate']:g}"
    estimate = meaning_of_estimate(record)
    formatter = EstimateFormat.of(record)
    if record["randomization"] is None:
        tests = (
            f"These are one-sided {formatter.words.test}. They take the reference to be what "
            "these patients would have had without the therapy. If it is too gloomy, a useless "
            "therapy will be confirmed."
        )
    else:
        method = _METHODS[record["randomization"]]
        tests = f"The tests are one-sided, from {record['rerandomizations']:,} {method}."
    lines = [
        f"{estimate} A benefit is confirmed at an adjusted p of {rate} or less. The chance of "
        f"confirming any group in which nobody benefits is then at most {rate}, and the same holds "
        f"for harm. A group that is not confirmed may still benefit. {tests}"
    ]
    if "looks" in record:
        lines.append(
            f"{record['looks']} look(s) for efficacy spent {record['spent']:.3g} of that error, "
            "which holds over all looks and this analysis together. An adjusted p allows for them."
        )
    if any(group.get("look") for group in record["groups"]):
        lines.append(
            "A claim that was made at a look rests on that look's data, and has its adjusted p "
            "from there. All else is of the final data. A group that stopped early tends to "
            "overstate its benefit, and no estimate here is corrected for that."
        )
    if record["censored_unalike"]:
        lines.append(
            "The arms may be censored at different rates, so a claim must also pass Holm's "
            "procedure. No test can tell whether those who were lost were like those who stayed."
        )
    if record["corrected"] and not formatter.shows_level:  # A level is never corrected.
        correction = formatter.endpoint.words.correction
        lines.append(f"In {_names(record, record['corrected'])}, {correction}.")
    if count := record["uncompared"]:
        lines.append(
            f"{count:,} patient(s) add nothing to the tests, since nobody like them had the other "
            "arm."
        )
    left_out = record["not_eligible"]
    for reason in dict.fromkeys(pair["reason"] for pair in left_out):
        pairs = _names(record, [pair for pair in left_out if pair["reason"] == reason])
        lines.append(f"Not eligible, with {reason}: {pairs}.")
    return lines


def _p_value_text(value: float) -> str:
    return "<0.001" if value < 0.001 else f"{value:.3f}"
