"""A replayed trial in words and tables, made from its JSON form."""

from __future__ import annotations

from collections.abc import Iterable
from statistics import fmean

from basketppmx._claims.wording import group_name, joined
from basketppmx._output.document import Items, Paragraph, Table, TextBlock, number
from basketppmx._output.strict_json import Record


def replay_blocks(replay: Record) -> list[TextBlock]:
    def named(pairs: Iterable[Record]) -> str:
        return ", ".join(f"({one['mutation']}, {one['tumor']})" for one in pairs)

    patients, closed = replay["patients"], set()
    events = "events" if "event" in patients[0] else "outcomes"
    events = "responses" if events == "outcomes" and "response" in patients[0] else events
    outcome = {"none": "no benefit", "overall": "a benefit for all"}.get(replay["decision"])
    confirmed = [group_name(one, dict.fromkeys(one)) for one in replay["confirmed"]]
    opening = (
        f"Replicate {replay['replicate']} of scenario {replay['scenario']}, with seed "
        f"{replay['seed']}, enrolled {len(patients):,} patients. It confirmed a benefit in "
        f"{joined(confirmed or ['no group'])}. Its decision was "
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
    tables = Table([course], 1), Items(closings), Table([final], 2, "The final analysis")
    return [Paragraph(opening, lead=True), *tables]
