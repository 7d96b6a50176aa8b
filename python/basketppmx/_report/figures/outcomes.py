"""Chart the rates of response by arm, and each patient's measure."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from basketppmx._arrays import Flags, Integers
from basketppmx._report.drawing.chart import (
    BLACK,
    BLUE,
    GRAY,
    GREEN,
    ORANGE,
    SKY,
    YELLOW,
    Axis,
    Boxes,
    Chart,
    Hatch,
    Line,
    Mark,
    TextColumn,
    rows_axis,
    segments,
)
from basketppmx._report.figures.arms import ARM_STYLES, reference_values
from basketppmx._report.figures.groups import Analysis, GroupResult
from basketppmx._report.figures.names import FigureLabels

_MOST_BARS = 400
# A waterfall plot gives these to the entries of its legend, in order.
_COLORS = (BLUE, ORANGE, GREEN, "#CC79A7", SKY, "#E69F00", YELLOW, "#B0B0B0")
_HATCHES: tuple[Hatch, ...] = ("", "/", "", "\\", "", ".", "", "")


def rates_chart(analysis: Analysis, rows: Sequence[GroupResult]) -> Chart:
    """Return a chart with a bar for each arm of each group, and Clopper and Pearson's interval."""
    data, labels = analysis.data, analysis.labels
    middles = np.arange(len(rows), dtype=float)
    thickness = 0.72 / len(labels.arms)
    marks: list[Mark] = []
    columns = []
    highest = 0.0
    for place, (arm, legend) in enumerate(labels.arms_in_full().items()):
        style = ARM_STYLES[arm]
        groups = [row.members & (data.treated == arm) for row in rows]
        intervals = [data.endpoint.own_level(data, members, None) for members in groups]
        rates, lower, upper = np.array(intervals).T
        y = middles - 0.36 + thickness * (place + 0.5)
        lengths = np.nan_to_num(rates)
        marks.append(
            Boxes(0, y - thickness / 2, lengths, thickness, style.color, legend, style.hatch)
        )
        marks.append(Line(*segments(lower, upper, y, y), BLACK, 1))
        cells = [
            _rate_cell(data.event, members, rate)
            for members, rate in zip(groups, rates, strict=True)
        ]
        columns.append(TextColumn(f"{labels.arms[arm]}\ncount/n (rate)", cells))
        highest = max(highest, np.nan_to_num(upper).max())
    if analysis.formatter.shows_level:  # A level is shown against its reference.
        references = np.array([row.own["reference"] for row in rows])
        line = segments(references, references, middles - 0.5, middles + 0.5)
        marks.append(Line(*line, ORANGE, 2, label="Reference"))
        highest = max(highest, references.max())
    title = f"Rate, with its 95% CI ({data.endpoint.better} is better)"
    return Chart(
        labels.endpoint,
        Axis(0, min(1.05 * highest, 1), title, percent=True),
        rows_axis(len(rows)),
        marks,
        width=380,
        height=(14 + 10 * len(labels.arms)) * len(rows),
        left=[TextColumn("Group", [labels.brief(row.name) for row in rows])],
        right=columns,
    )


def _rate_cell(responded: Flags, members: Flags, rate: float) -> str:
    counts = f"{(members & responded).sum():,}/{members.sum():,}"
    return f"{counts} ({rate:.1%})" if members.any() else counts


def waterfall_chart(
    labels: FigureLabels,
    members: Flags,
    title: str,
    lines: Sequence[float] = (),
    small: bool = False,
) -> Chart:
    """Return a chart with a bar for each patient's measure, by arm and from worst to best.

    Every group of a trial has the same vertical axis. `lines` are further heights to mark.
    """
    data = labels.data
    order = np.lexsort([data.endpoint.sign * data.outcome, data.treated])
    order = order[members[order]]
    order = order[np.linspace(0, len(order) - 1, min(len(order), _MOST_BARS)).astype(int)]
    gap_between_arms = 1 + len(order) // 30
    x = np.arange(len(order)) + gap_between_arms * data.treated[order]
    left, right = x[0] - 1, x[-1] + 1

    legend, entry_of = _legend(labels, by_pair=labels.style.bars_go_by_pair and not small)
    marks: list[Mark] = []
    for entry, name in enumerate(legend):
        bars = entry_of[order] == entry
        if bars.any():
            measures = data.outcome[order][bars]
            color, hatch = _COLORS[entry], _HATCHES[entry]
            marks.append(Boxes(x[bars] - 0.425, 0, 0.85, measures, color, name, hatch))
    marks.append(Line((left, right), [0, 0], BLACK, 1))
    marks += [Line((left, right), [height, height], GRAY, 1, "--") for height in lines]
    references = reference_values(data.comparison, order)
    if len(references):
        line = segments(x - 0.5, x + 0.5, references, references)
        marks.append(Line(*line, BLACK, 2, label="Reference"))

    heights = [0, *lines, data.outcome.min(), data.outcome.max()]
    heights.extend(np.unique(reference_values(data.comparison)))
    margin = np.ptp(heights) / 25
    x_title = "Patients, from worst to best"
    if len(order) < members.sum():
        x_title += f" ({len(order):,} of {members.sum():,})"
    measure = labels.endpoint if len(labels.endpoint) < 16 else "Measure"
    y_title = f"{measure} ({data.endpoint.better} is better)"
    width, height = (350, 200) if small else (640, 290)
    return Chart(
        title,
        Axis(left, right, x_title, ticks=[], labels=[]),
        Axis(min(heights) - margin, max(heights) + margin, y_title),
        marks,
        width,
        height,
    )


def _legend(labels: FigureLabels, by_pair: bool) -> tuple[list[str], Integers]:
    """Return the entries of a waterfall's legend, and each patient's place among them.

    The entries are the arms, or else the largest pairs and one for all other patients.
    """
    if not by_pair:
        return list(labels.arms_in_full().values()), 1 - labels.data.treated
    groups = labels.data.groups()
    largest = np.argsort(-groups[:-1].sum(axis=1), kind="stable")[: len(_COLORS) - 1].tolist()
    pair_names = labels.pairs
    legend = [*(pair_names[pair] for pair in largest), "Others"]
    return legend, groups[[*largest, -1]].argmax(axis=0)
