"""Confirmed claims in words and tables. They are made from the JSON form, so all agree."""

from __future__ import annotations

import re
from collections.abc import Container, Mapping, Sequence
from itertools import product

from basketppmx._analysis.claims.formatting import EstimateFormat
from basketppmx._analysis.claims.groups import NO_MUTATION
from basketppmx._output.document import Paragraph, TextBlock, TextTable, printable
from basketppmx._output.strict_json import Record
from basketppmx._stats.comparison import comparison_in

MOST_NAMED = 6
ONE_GROUP = {"mutation": "Group"}  # A table's heading, if the trial has neither.
_MUTE = re.compile(r"[\W\d_]+|yes|no|true|false|pos(itive)?|neg(ative)?", re.IGNORECASE)
_METHODS = {
    "assumed": "permutations of the arms within pairs, which assumes that randomization was fixed. "
    "If it was adaptive, give probability (--probability)",
    "periods": "permutations of the arms among a pair's patients who entered at about the same "
    "time. The test is exact, and has more power, if you give probability (--probability)",
    "fixed": "permutations of the arms within pairs",
    "adaptive": "fresh draws of the arms, each with its patient's probability",
}


def conclusion(record: Record) -> str:
    def claimed(harm: bool) -> str:
        claims = [one for one in record["claims"] if one["harm"] == harm]
        parts = [
            f"{words} {_with_figures(record, own)}"
            for words, mixed in (("in", False), ("on average in", True))
            if (own := [one for one in claims if one["on_average"] == mixed])
        ]
        return ", and ".join(parts)

    benefit, harm = claimed(False), claimed(True)
    nothing = "No benefit is confirmed in any group" + " of the protocol" * record["protocol"]
    if not any(one["weight"] for one in (*record["groups"], *record["subgroups"])):
        nothing += ", since none could be tested"
    sentences = [f"A benefit is confirmed {benefit}." if benefit else f"{nothing}."]
    if record["not_shown"]:
        sentences.append(
            f"But none is shown in {_with_figures(record, record['not_shown'], 'or')}."
        )
    if harm:  # With no benefit, it is all that is confirmed, and comes first.
        sentences.insert(len(sentences) * bool(benefit), f"Harm is confirmed {harm}.")
    if both := _contradicted(record):
        sentences.append(f"In {_names(record, both)}, the final data contradict a look's claim.")
    if close := record["too_close"]:
        sentences.append(f"Another seed may change the verdict on {_names(record, close)}.")
    sentences += comparison_in(record).words.caveats
    return " ".join(sentences)


def group_blocks(record: Record) -> list[TextBlock]:
    sides = {"groups": side_headings(record["columns"], record["groups"], None) or ONE_GROUP}
    sides["subgroups"] = {"variable": "Variable", "level": "Level"}
    tables: list[TextBlock] = [
        TextTable(
            [_rows(record, key, labels)],
            1 + len(labels),
            f"Tests of each {key[:-1]} on its own patients",
        )
        for key, labels in sides.items()
        if record[key]
    ]
    return [*tables, Paragraph(" ".join(_legend(record)))]


def side_headings(columns: Record, groups: Sequence[Record], absent: str | None) -> dict[str, str]:
    """The user's names for those of mutation and tumor type that the trial has.

    Where it lacks one, every group has `absent` for it.
    """
    return {
        key: name or key.title()
        for key, name in columns.items()
        if name or any(one[key] != absent for one in groups)
    }


def as_group(pair: Record, sides: Container[str]) -> Record:
    """With None for a side that the trial lacks. A user's own label may be "all" too."""
    return {key: pair[key] if key in sides else None for key in ("mutation", "tumor")}


def look_blocks(rows: Sequence[Record]) -> list[TextBlock]:
    """Each row is of one group at one look for efficacy."""
    if not rows:
        return [Paragraph("No look has been taken.")]
    cells = [
        ["Confirmed", "Mutation", "Tumor", "Look", "Error spent", "Information", "p", "Boundary"]
    ]
    for row in rows:
        numbers = (row[key] for key in ("spent", "information", "p_value", "boundary"))
        cells.append(
            ["benefit" * row["confirmed"], *(row[key] or "any" for key in ("mutation", "tumor"))]
            + [str(row["look"])]
            + ["-" if one is None else f"{one:.{3 if one < 1 else 9}g}" for one in numbers]
        )
    legend = (
        "A benefit is confirmed if the one-sided p is at most the boundary. Information is the "
        "group's events, or its known responses or measures."
    )
    return [TextTable([cells], 3, "Looks for efficacy"), Paragraph(legend)]


def _rows(record: Record, table: str, labels: Mapping[str, str]) -> list[list[str]]:
    figures = EstimateFormat.of(record)
    rows = [["Confirmed", *labels.values(), *figures.count_headings, *figures.headings]]
    rows[0] += ["p", "Adjusted p", "For harm"]
    for group in record[table]:
        rows.append(
            [
                verdict(group),
                *(group[key] or ("all" if labels == ONE_GROUP else "any") for key in labels),
                *figures.counts(group),
                *figures.cells(group),
                *(_p(group[key]) for key in ("p_value", "adjusted_p", "harm_adjusted_p")),
            ]
        )
    return rows


def verdict(group: Record) -> str:
    benefit = f"benefit, at look {group['look']}" if group.get("look") else "benefit"
    return "; ".join([benefit] * group["confirmed"] + ["harm"] * group["harm"])


def group_name(group: Record, columns: Record, in_full: bool = False) -> str:
    """A label alone may say nothing, as 0 or A does, so it follows its column's name.

    The two labels of a pair do so only `in_full`, or if they are numbers or a yes or no.
    """
    if "variable" in group:
        link = " " if group["level"].startswith(("<", ">")) else " = "
        return printable(f"{group['variable']}{link}{group['level']}")
    labels = {key: printable(group[key]) for key in columns if group[key] is not None}
    if labels.get("mutation") == NO_MUTATION:
        among = f" and {group_name({**group, 'mutation': None}, columns)}" * (len(labels) > 1)
        return f"patients with no known mutation{among}"
    in_full |= len(labels) == 1
    named = ", ".join(
        f"{printable(columns[key])} = {label}"
        if columns[key] and (in_full or _MUTE.fullmatch(label))
        else label
        for key, label in labels.items()
    )
    return (named if in_full else f"({named})") if labels else "all patients"


def named_groups(record: Record) -> list[list[Record]]:
    """The groups of each clause of the conclusion, which spells out the first few of each."""
    claims = [
        [one for one in record["claims"] if (one["harm"], one["on_average"]) == kind]
        for kind in product((False, True), repeat=2)
    ]
    return [*claims, record["not_shown"], _contradicted(record), record["too_close"]]


def _contradicted(record: Record) -> list[Record]:
    return [one for one in record["groups"] if one["confirmed"] and one["harm"]]


def joined(names: Sequence[str], word: str = "and", most: int = MOST_NAMED) -> str:
    shown = list(names)
    if len(shown) > most + 1:
        shown[most:] = [f"{len(shown) - most:,} more"]
    return shown[0] if len(shown) == 1 else f"{', '.join(shown[:-1])} {word} {shown[-1]}"


def _names(record: Record, groups: Sequence[Record]) -> str:
    return joined([group_name(one, record["columns"]) for one in groups])


def _with_figures(record: Record, groups: Sequence[Record], word: str = "and") -> str:
    def named(group: Record) -> str:
        name, brief = group_name(group, record["columns"]), EstimateFormat.of(record).brief(group)
        return f"{name} ({brief})" if brief else name

    return joined(list(map(named, groups)), word)


def meaning_of_estimate(record: Record) -> str:
    endpoint, adjusted = EstimateFormat.of(record).endpoint, record["adjusted_for"]
    return endpoint.words.analysis(comparison_in(record)).estimate.format(
        adjusted=f", adjusted for {joined(adjusted)}" if adjusted else "", better=endpoint.better
    )


def _legend(record: Record) -> list[str]:
    rate, estimate = f"{record['error_rate']:g}", meaning_of_estimate(record)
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
    if any(one.get("look") for one in record["groups"]):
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
    for reason in dict.fromkeys(one["reason"] for one in left_out):
        pairs = _names(record, [one for one in left_out if one["reason"] == reason])
        lines.append(f"Not eligible, with {reason}: {pairs}.")
    return lines


def _p(value: float) -> str:
    return "<0.001" if value < 0.001 else f"{value:.3f}"
