"""A replayed trial in words and tables, made from its JSON form."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from statistics import fmean

from basketppmx._analysis.claims.wording import group_name, joined, look_blocks
from basketppmx._output.document import Items, Paragraph, TextBlock, TextTable, number
from basketppmx._output.strict_json import Record


def replay_blocks(replay: Record) -> list[TextBlock]:
    def named(pairs: Iterable[Record]) -> str:
        return ", ".join(f"({one['mutation']}, {one['tumor']})" for one in pairs)

    patients, closed = replay["patients"], set()
    events = "events" if "event" in patients[0] else "outcomes"
    events = "responses" if events == "outcomes" and "response" in patients[0] else events
    outcome = {"none": "no benefit", "overall": "a benefit for all"}.get(replay["decision"])
    confirmed = list(map(_named, replay["confirmed"]))
    opening = (
        f"Replicate {replay['replicate']} of scenario {replay['scenario']}, with seed "
        f"{replay['seed']}, enrolled {len(patients):,} patients. It confirmed a benefit in "
        f"{joined(confirmed or ['no group'])}. Its decision was "
        f"{outcome or 'a benefit in ' + named(replay['selected'])}."
    )
    course = [["Interim", "Time", "Enrolled", "Cohort", "Mean chance of therapy", "Treated"]]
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
                    f"Interim {interim} closed {named([pair])}: with {pair['events']} "
                    f"{events.removesuffix('s') if pair['events'] == 1 else events}, its "
                    f"probability of a meaningful benefit was {number(pair['prob_meaningful'], 3)}."
                )
    final = [["Mutation", "Tumor", "n", events.title(), "Treated", "True benefit", "Benefit"]]
    final[0] += ["95% from", "to"]
    for pair in replay["pairs"]:
        final.append(
            [pair[key] for key in ("mutation", "tumor")]
            + [str(pair[key]) for key in ("n", "events", "treated")]
            + [number(pair[key], 2) for key in ("true_benefit", "benefit", "lower", "upper")]
        )
    return [
        Paragraph(opening, lead=True),
        TextTable([course], 1),
        Items([*closings, *_looks(replay)]),
        *look_blocks(replay["looks"]) * bool(replay["looks"]),
        TextTable([final], 2, "The final analysis"),
    ]


def _looks(replay: Record) -> Iterator[str]:
    for look in dict.fromkeys(row["look"] for row in replay["looks"]):
        rows = [row for row in replay["looks"] if row["look"] == look]
        day = "" if rows[0]["day"] is None else f", at a time of {rows[0]['day']:.1f}"
        found = [_named(row) for row in rows if row["confirmed"]]
        yield (
            f"Look {look} came after {rows[0]['enrolled']:,} patients{day}. It confirmed a benefit "
            f"in {joined(found or ['no group'])}."
        )
    if stopped := [_named(pair) for pair in replay["pairs"] if pair["stopped"]]:
        yield f"Closed for efficacy: {joined(stopped)}."


def _named(group: Record) -> str:
    return group_name(group, {"mutation": None, "tumor": None})
