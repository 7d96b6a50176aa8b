"""The forest plot shows each group's own estimate beside the model's."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np

from basketppmx._analysis.claims.groups import Subgroup
from basketppmx._arrays import Flags, Floats
from basketppmx._report.drawing.chart import (
    BLACK,
    BLUE,
    FAINT,
    GRAY,
    GREEN,
    ORANGE,
    STAR,
    Axis,
    Boxes,
    Chart,
    Line,
    Mark,
    Points,
    Shape,
    TextColumn,
    round_ticks,
    rows_axis,
    segments,
)
from basketppmx._report.drawing.layout import thinned_ticks
from basketppmx._report.figures.groups import Analysis, GroupResult
from basketppmx._report.figures.names import FigureLabels

_DAGGER = "\u2020"
_ROW_HEIGHT = 21
_OFFSET = 0.2  # Each of a row's two estimates is this share of its height from its middle.
_WIDTH = 230
_WIDEST_RATIO = 20
_LONGEST_PAIR = 30  # A pair's name is long if it has more characters than this.
_INDENT = "    "


def forest_charts(analysis: Analysis, most_rows: float = math.inf) -> list[Chart]:
    """Return the forest plot in parts of up to `most_rows`, which have the same axis."""
    formatter = analysis.formatter
    rows = list(analysis.rows.values())
    own = np.array([formatter.span(row.own) for row in rows])
    model = np.array([formatter.span(row.model) for row in rows])
    # This is where each row's estimate would be if the therapy made no difference.
    if formatter.shows_level:
        neutral = np.array([row.own["reference"] for row in rows])
    else:
        neutral = np.full(len(rows), formatter.endpoint.effect(0))
    axis = _axis(analysis, own, model, neutral)
    row_names, subtitles = _row_names(analysis.labels, rows)

    count = max(math.ceil(len(rows) / most_rows), 1)
    charts = []
    for number, part in enumerate(np.array_split(np.arange(len(rows)), count), 1):
        shown = [rows[place] for place in part]
        marks = _background(axis, neutral[part], analysis.labels.style.neutral_line)
        marks += _estimates(analysis, shown, axis, own[part], model[part])
        title = f"{analysis.labels.endpoint}, by group"
        if count > 1:
            title += f" ({number} of {count})"
        groups = TextColumn("Group", [row_names[place] for place in part])
        charts.append(
            Chart(
                title,
                axis,
                rows_axis(len(part)),
                marks,
                width=_WIDTH,
                height=_ROW_HEIGHT * len(part),
                subtitle=subtitles[part[0]],
                left=[groups, *_count_columns(analysis, shown)],
                right=_estimate_columns(analysis, shown),
                bold=[place for place, row in enumerate(shown) if not _is_pair(row)],
                sides=_sides(analysis, axis, neutral),
            )
        )
    return charts


def correction_mark(analysis: Analysis, row: GroupResult) -> str:
    """Return a dagger if an estimate between arms would be infinite with no correction."""
    return _DAGGER if row.own["corrected"] and not analysis.formatter.shows_level else ""


def correction_note(analysis: Analysis, rows: Iterable[GroupResult]) -> str:
    """Return the sentence that explains the dagger, after a space, if any of these rows has one."""
    if not any(correction_mark(analysis, row) for row in rows):
        return ""
    return f" With {_DAGGER}, {analysis.data.endpoint.words.correction}."


def _is_pair(row: GroupResult) -> bool:
    return not isinstance(row.name, Subgroup) and None not in row.name


def _row_names(labels: FigureLabels, rows: Sequence[GroupResult]) -> tuple[list[str], list[str]]:
    """Return each row's name, and the subtitle that a part would need if it began with that row.

    Where pairs have long names, each leaves its mutation to the row that heads it.
    """
    too_long = any(len(labels.brief(row.name)) > _LONGEST_PAIR for row in rows if _is_pair(row))
    names, subtitles = [], []
    for row in rows:
        subtitle = ""
        if not _is_pair(row):
            name = labels.brief(row.name)
        elif not too_long:
            name = _INDENT + labels.brief(row.name)
        else:
            assert isinstance(row.name, tuple)
            mutation, tumor = row.name
            name = _INDENT + labels.tumor(str(tumor))
            subtitle = f"{labels.brief((mutation, None))}, continued"
        names.append(name)
        subtitles.append(subtitle)
    return names, subtitles


def _count_columns(analysis: Analysis, rows: Sequence[GroupResult]) -> list[TextColumn]:
    """Return a column for each arm, with its patients and any events or responses among them."""
    data = analysis.data
    counted = analysis.formatter.count_headings[-1]
    heading = {"Responses": "resp./n", "Events": "events/n"}.get(counted, "n")

    def cell(members: Flags) -> str:
        if not data.endpoint.words.events:
            return f"{members.sum():,}"
        return f"{(members & data.event).sum():,}/{members.sum():,}"

    columns = []
    for arm, role in analysis.labels.arms.items():
        cells = [cell(row.members & (data.treated == arm)) for row in rows]
        columns.append(TextColumn(f"{role}\n{heading}", cells))
    return columns


def _source(analysis: Analysis) -> str:
    """Return the word that sets a group's own estimate apart from the model's."""
    return "Cox" if analysis.data.has_horizon else "Observed"


def _estimate_columns(analysis: Analysis, rows: Sequence[GroupResult]) -> list[TextColumn]:
    """Return the columns with each row's own estimate, the model's and the test's verdict."""
    formatter = analysis.formatter
    _, quantity = formatter.main_estimate
    if not quantity.isupper():
        quantity = quantity.lower()
    own = [correction_mark(analysis, row) + formatter.with_interval(row.own) for row in rows]
    model = []
    for row in rows:
        estimate = formatter.with_interval(row.model)
        model.append(f"{STAR} {estimate}" if row.picked else estimate)
    return [
        TextColumn(f"{_source(analysis)} {quantity}\n(95% CI)", own),
        TextColumn(f"Model's {quantity}\n(95% CrI)", model),
        TextColumn("Confirmed", [row.verdict for row in rows]),
    ]


def _axis(analysis: Analysis, own: Floats, model: Floats, neutral: Floats) -> Axis:
    """Return an axis for the estimates, on which a tiny group's interval squeezes no others."""
    formatter = analysis.formatter
    key, _ = formatter.main_estimate
    title = key.replace("_", " ").capitalize()
    values = np.concatenate([own.ravel(), model.ravel(), neutral])
    least, most = np.nanmin(values), np.nanmax(values)
    if key.endswith("ratio"):
        low, high = np.clip([least, most], 1 / _WIDEST_RATIO, _WIDEST_RATIO)
        return Axis(min(low, 0.55) / 1.12, max(high, 1.8) * 1.12, f"{title} (log scale)", log=True)
    if formatter.endpoint.own_level_is_share:
        return Axis(-0.02 * most, 1.02 * most, title, percent=True)

    # Only the ends of the groups' own intervals may be cut off.
    essential = np.concatenate([own[:, 0], model.ravel(), neutral])
    spread = (np.nanmax(essential) - np.nanmin(essential)) or formatter.unit
    low = max(least, np.nanmin(essential) - spread / 2) - spread / 20
    high = min(most, np.nanmax(essential) + spread / 2) + spread / 20
    if not formatter.shows_level:
        title = "Therapy's mean less control's"
    return Axis(low, high, title, thinned_ticks(round_ticks(low, high), _WIDTH))


def _sides(analysis: Analysis, axis: Axis, neutral: Floats) -> tuple[float, str, str]:
    """Return the point that divides the axis, and what its left and its right side favor."""
    endpoint = analysis.formatter.endpoint
    good, bad = "Favors therapy", analysis.labels.style.against_therapy
    middle = neutral[0] if np.allclose(neutral, neutral[0], atol=0) else (axis.start + axis.end) / 2
    lower_is_better = endpoint.effect(1) < endpoint.effect(0)
    return (middle, good, bad) if lower_is_better else (middle, bad, good)


def _background(axis: Axis, neutral: Floats, legend: str) -> list[Mark]:
    """Return a stripe behind every other row, and the line of no effect."""
    y = np.arange(len(neutral))
    stripes = Boxes(axis.start, y[1::2] - 0.5, axis.end - axis.start, 1, FAINT)
    return [stripes, Line(*segments(neutral, neutral, y - 0.5, y + 0.5), GRAY, 1, label=legend)]


def _estimates(
    analysis: Analysis, rows: Sequence[GroupResult], axis: Axis, own: Floats, model: Floats
) -> list[Mark]:
    """Return the marks of each row's own estimate, colored by its verdict, and of the model's."""
    benefit = np.array([bool(row.test and row.test["confirmed"]) for row in rows])
    harm = np.array([bool(row.test and row.test["harm"]) for row in rows])
    y = np.arange(len(rows), dtype=float)
    marks: list[Mark] = []
    for chosen, color, verdict in (
        (benefit & ~harm, BLUE, "benefit confirmed"),
        (harm, ORANGE, "harm confirmed"),
        (~benefit & ~harm, BLACK, "not confirmed"),
    ):
        if chosen.any():
            legend = f"{_source(analysis)}, {verdict}"
            style = Points((), (), color, "s", 6, legend, hollow=color == BLACK)
            marks += _intervals(own[chosen], y[chosen] - _OFFSET, axis, style)
    return marks + _intervals(model, y + _OFFSET, axis, Points((), (), GREEN, "D", 5, "Model"))


def _intervals(spans: Floats, y: Floats, axis: Axis, style: Points) -> list[Mark]:
    """Return the marks of estimates and intervals. An arrow shows one that leaves the axis."""
    value, lower, upper = spans.T

    def arrows(shape: Shape, x: float, cut: Flags) -> Points:
        return Points(np.full(cut.sum(), x), y[cut], style.color, shape, 5)

    left = lower.clip(axis.start, axis.end)
    right = upper.clip(axis.start, axis.end)
    inside = (axis.start <= value) & (value <= axis.end)
    return [
        Line(*segments(left, right, y, y), style.color, 1.2),
        arrows("<", axis.start, lower < axis.start),
        arrows(">", axis.end, upper > axis.end),
        style._replace(x=value[inside], y=y[inside]),
    ]
