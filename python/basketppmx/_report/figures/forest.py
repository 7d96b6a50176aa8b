"""The forest plot: each group's own estimate beside the model's."""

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
from basketppmx._report.drawing.layout import spaced
from basketppmx._report.figures.groups import Analysis, GroupResult
from basketppmx._report.figures.names import FigureLabels

_DAGGER = "\u2020"
_ROW, _APART = 21, 0.2  # A row's height, and in rows how far each estimate is from its middle.
_WIDTH = 230
_WIDEST_RATIO = 20
_LONGEST_PAIR = 30  # In characters.
_INDENT = "    "


def forest_charts(analysis: Analysis, most_rows: float = math.inf) -> list[Chart]:
    """In parts of up to `most_rows`, which have the same axis."""
    rows, figures = list(analysis.rows.values()), analysis.figures
    own = np.array([figures.span(one.own) for one in rows])
    model = np.array([figures.span(one.model) for one in rows])
    neutral = np.array(
        [
            one.own["reference"] if figures.shows_level else figures.endpoint.effect(0)
            for one in rows
        ]
    )
    axis, count = _axis(analysis, own, model, neutral), max(math.ceil(len(rows) / most_rows), 1)
    (labels, contexts), charts = _labels(analysis.names, rows), []
    for number, part in enumerate(np.array_split(np.arange(len(rows)), count), 1):
        shown = [rows[k] for k in part]
        marks = [*_background(shown, axis, neutral[part], analysis.figures.one_arm)]
        marks += _estimates(analysis, shown, axis, own[part], model[part])
        title = f"{analysis.names.endpoint}, by group" + f" ({number} of {count})" * (count > 1)
        charts.append(
            Chart(
                title,
                axis,
                rows_axis(len(part)),
                marks,
                _WIDTH,
                _ROW * len(part),
                subtitle=contexts[part[0]],
                left=[
                    TextColumn("Group", [labels[k] for k in part]),
                    *_counts(analysis, shown),
                ],
                right=_numbers(analysis, shown),
                bold=[k for k, one in enumerate(shown) if not _is_pair(one)],
                sides=_sides(analysis, axis, neutral),
            )
        )
    return charts


def _is_pair(row: GroupResult) -> bool:
    return not isinstance(row.name, Subgroup) and None not in row.name


def _labels(names: FigureLabels, rows: Sequence[GroupResult]) -> tuple[list[str], list[str]]:
    """Each row's, and what a part that begins with that row has to say first.

    Where pairs have long names, each leaves its mutation to the row that heads it.
    """
    pairs = {one.name: names.brief(one.name) for one in rows if _is_pair(one)}
    cut = max(map(len, pairs.values()), default=0) > _LONGEST_PAIR
    labels, contexts = [], []
    for name in (one.name for one in rows):
        label, context = _INDENT * (name in pairs) + names.brief(name), ""
        if cut and name in pairs and isinstance(name, tuple):
            label = _INDENT + names.tumor(str(name[1]))
            context = f"{names.brief((name[0], None))}, continued"
        labels.append(label)
        contexts.append(context)
    return labels, contexts


def _counts(analysis: Analysis, rows: Sequence[GroupResult]) -> list[TextColumn]:
    """For each arm, its events or responses out of its patients."""
    data, counted = analysis.data, analysis.data.endpoint.words.events
    heading = {"Responses": "resp./n", "Events": "events/n"}.get(
        analysis.figures.count_headings[-1], "n"
    )

    def cell(members: Flags) -> str:
        return f"{(members & data.event).sum():,}/" * bool(counted) + f"{members.sum():,}"

    return [
        TextColumn(
            f"{role}\n{heading}", [cell(one.members & (data.treated == arm)) for one in rows]
        )
        for arm, role in analysis.names.arms.items()
    ]


def mark_of(analysis: Analysis, row: GroupResult) -> str:
    """For an estimate that would be infinite with no correction."""
    return _DAGGER * bool(row.own["corrected"] and not analysis.data.one_arm)


def footnote(analysis: Analysis, rows: Iterable[GroupResult]) -> str:
    marked = any(mark_of(analysis, one) for one in rows)
    return f" With {_DAGGER}, {analysis.data.endpoint.words.correction}." * marked


def _source(analysis: Analysis) -> str:
    return "Cox" if analysis.data.has_horizon else "Observed"


def _numbers(analysis: Analysis, rows: Sequence[GroupResult]) -> list[TextColumn]:
    figures = analysis.figures
    what = figures.shown[1] if figures.shown[1].isupper() else figures.shown[1].lower()
    own = [mark_of(analysis, one) + figures.with_interval(one.own) for one in rows]
    model = [f"{STAR} " * one.picked + figures.with_interval(one.model) for one in rows]
    return [
        TextColumn(f"{_source(analysis)} {what}\n(95% CI)", own),
        TextColumn(f"Model's {what}\n(95% CrI)", model),
        TextColumn("Confirmed", [one.verdict for one in rows]),
    ]


def _axis(analysis: Analysis, own: Floats, model: Floats, neutral: Floats) -> Axis:
    """It holds the estimates, but a tiny group's interval may not squeeze all the others."""
    figures = analysis.figures
    key, ends = figures.shown[0], np.concatenate([own.ravel(), model.ravel(), neutral])
    title = key.replace("_", " ").capitalize()
    if key.endswith("ratio"):
        low, high = np.clip([np.nanmin(ends), np.nanmax(ends)], 1 / _WIDEST_RATIO, _WIDEST_RATIO)
        return Axis(min(low, 0.55) / 1.12, max(high, 1.8) * 1.12, f"{title} (log scale)", log=True)
    if figures.endpoint.latent:
        return Axis(-0.02 * np.nanmax(ends), 1.02 * np.nanmax(ends), title, percent=True)
    firm = np.concatenate([own[:, 0], model.ravel(), neutral])
    reach = (np.nanmax(firm) - np.nanmin(firm)) or figures.unit
    low = max(np.nanmin(ends), np.nanmin(firm) - reach / 2) - reach / 20
    high = min(np.nanmax(ends), np.nanmax(firm) + reach / 2) + reach / 20
    title = title if figures.one_arm else "Therapy's mean less control's"
    return Axis(low, high, title, spaced(round_ticks(low, high), _WIDTH))


def _sides(analysis: Analysis, axis: Axis, neutral: Floats) -> tuple[float, str, str]:
    figures = analysis.figures
    good, bad = "Favors therapy", "Favors reference" if figures.one_arm else "Favors control"
    middle = neutral[0] if np.allclose(neutral, neutral[0], atol=0) else (axis.start + axis.end) / 2
    lower_is_better = figures.endpoint.effect(1) < figures.endpoint.effect(0)
    return (middle, good, bad) if lower_is_better else (middle, bad, good)


def _background(
    rows: Sequence[GroupResult], axis: Axis, neutral: Floats, one_arm: bool
) -> list[Mark]:
    y = np.arange(len(rows))
    line = segments(neutral, neutral, y - 0.5, y + 0.5)
    stripes = Boxes(axis.start, y[1::2] - 0.5, axis.end - axis.start, 1, FAINT)
    return [stripes, Line(*line, GRAY, 1, label="Reference" * one_arm)]


def _estimates(
    analysis: Analysis, rows: Sequence[GroupResult], axis: Axis, own: Floats, model: Floats
) -> list[Mark]:
    benefit, harm = (
        np.array([bool(one.test and one.test[key]) for one in rows])
        for key in ("confirmed", "harm")
    )
    y, source, marks = np.arange(len(rows), dtype=float), _source(analysis), list[Mark]()
    for chosen, color, name in (
        (benefit & ~harm, BLUE, "benefit confirmed"),
        (harm, ORANGE, "harm confirmed"),
        (~benefit & ~harm, BLACK, "not confirmed"),
    ):
        key = Points((), (), color, "s", 6, f"{source}, {name}", hollow=color == BLACK)
        marks += _intervals(own[chosen], y[chosen] - _APART, axis, key) if chosen.any() else []
    return marks + _intervals(model, y + _APART, axis, Points((), (), GREEN, "D", 5, "Model"))


def _intervals(spans: Floats, y: Floats, axis: Axis, style: Points) -> list[Mark]:
    """An arrow shows where one goes on past the axis."""
    value, lower, upper = spans.T
    ends = (one.clip(axis.start, axis.end) for one in (lower, upper))
    marks: list[Mark] = [Line(*segments(next(ends), next(ends), y, y), style.color, 1.2)]
    arrows: dict[Shape, float] = {"<": axis.start, ">": axis.end}
    for (shape, end), cut in zip(
        arrows.items(), (lower < axis.start, upper > axis.end), strict=True
    ):
        marks.append(Points(np.full(cut.sum(), end), y[cut], style.color, shape, 5))
    inside = (axis.start <= value) & (value <= axis.end)
    return [*marks, style._replace(x=value[inside], y=y[inside])]
