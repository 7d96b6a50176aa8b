"""Describe a replayed trial in words and tables, from its JSON form."""

from __future__ import annotations

from collections.abc import Iterator
from statistics import fmean

from basketppmx._analysis.claims.wording import group_name, joined, look_blocks
from basketppmx._output.document import Items, Paragraph, TextBlock, TextTable, number
from basketppmx._output.strict_json import Record


def replay_blocks(replay: Record) -> list[TextBlock]:
    """Return the text of a replay: its conclusion, its course and its final analysis."""
    blocks: list[TextBlock] = [
        Paragraph(_opening(replay), lead=True),
        _cohort_table(replay),
        Items([*_closures(replay), *_looks(replay)]),
    ]
    if replay["looks"]:
        blocks += look_blocks(replay["looks"])
    return [*blocks, _final_table(replay)]


def _opening(replay: Record) -> str:
    if replay["decision"] == "none":
        decision = "no benefit"
    elif replay["decision"] == "overall":
        decision = "a benefit for all"
    else:
        decision = "a benefit in " + ", ".join(map(_pair_name, replay["selected"]))
    confirmed = list(map(_group_name, replay["confirmed"]))
    return (
        f"Replicate {replay['replicate']} of scenario {replay['scenario']}, with seed "
        f"{replay['seed']}, enrolled {len(replay['patients']):,} patients. It confirmed a benefit "
        f"in {joined(confirmed or ['no group'])}. Its decision was {decision}."
    )


def _cohort_table(replay: Record) -> TextTable:
    """Return a row for the start and for each interim, with the cohort that followed it."""
    patients = replay["patients"]
    rows = [["Interim", "Time", "Enrolled", "Cohort", "Mean chance of therapy", "Treated"]]
    last = max((row["interim"] for row in replay["interims"]), default=0)
    for interim in range(last + 1):
        pairs = [row for row in replay["interims"] if row["interim"] == interim]
        cohort = [row for row in patients if row["interim"] == interim]
        rows.append(
            [
                str(interim or "Start"),
                number(pairs[0]["day"] if pairs else patients[0]["entry"], 1),
                str(sum(row["interim"] < interim for row in patients)),
                str(len(cohort)),
                number(fmean(row["probability"] for row in cohort) if cohort else None, 2),
                str(sum(row["arm"] == "treated" for row in cohort)),
            ]
        )
    return TextTable([rows], 1)


def _closures(replay: Record) -> Iterator[str]:
    """Yield a sentence for each pair that closed for futility, at the interim that closed it."""
    events = _word_for_events(replay)
    closed = set()
    for row in replay["interims"]:
        name = _pair_name(row)
        if row["closed"] and name not in closed:
            closed.add(name)
            yield (
                f"Interim {row['interim']} closed {name}: with {row['events']} "
                f"{events.removesuffix('s') if row['events'] == 1 else events}, its "
                f"probability of a meaningful benefit was {number(row['prob_meaningful'], 3)}."
            )


def _final_table(replay: Record) -> TextTable:
    events = _word_for_events(replay).title()
    rows = [
        ["Mutation", "Tumor", "n", events, "Treated", "True benefit", "Benefit", "95% from", "to"]
    ]
    for pair in replay["pairs"]:
        counts = [str(pair[key]) for key in ("n", "events", "treated")]
        benefits = [number(pair[key], 2) for key in ("true_benefit", "benefit", "lower", "upper")]
        rows.append([pair["mutation"], pair["tumor"], *counts, *benefits])
    return TextTable([rows], 2, "The final analysis")


def _word_for_events(replay: Record) -> str:
    """Return what the trial counts. A replay names no endpoint, so its columns have to tell."""
    columns = replay["patients"][0]
    if "event" in columns:
        return "events"
    return "responses" if "response" in columns else "outcomes"


def _pair_name(pair: Record) -> str:
    return f"({pair['mutation']}, {pair['tumor']})"


def _looks(replay: Record) -> Iterator[str]:
    """Yield a sentence for each look for efficacy, and one for the pairs that they closed."""
    for look in dict.fromkeys(row["look"] for row in replay["looks"]):
        rows = [row for row in replay["looks"] if row["look"] == look]
        day = "" if rows[0]["day"] is None else f", at a time of {rows[0]['day']:.1f}"
        confirmed = [_group_name(row) for row in rows if row["confirmed"]]
        yield (
            f"Look {look} came after {rows[0]['enrolled']:,} patients{day}. It confirmed a benefit "
            f"in {joined(confirmed or ['no group'])}."
        )
    if stopped := [_group_name(pair) for pair in replay["pairs"] if pair["stopped"]]:
        yield f"Closed for efficacy: {joined(stopped)}."


def _group_name(group: Record) -> str:
    return group_name(group, {"mutation": None, "tumor": None})
