"""Responses by arm, and each patient's measure."""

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
from basketppmx._report.figures.curves import COLORS
from basketppmx._report.figures.groups import Analysis, GroupResult
from basketppmx._report.figures.names import FigureLabels

_MOST_BARS = 400
_COLORS = (BLUE, ORANGE, GREEN, "#CC79A7", SKY, "#E69F00", YELLOW, "#B0B0B0")
_HATCHES: tuple[Hatch, ...] = ("", "/", "", "\\", "", ".", "", "")


def rates_chart(analysis: Analysis, rows: Sequence[GroupResult]) -> Chart:
    """A bar for each arm of each group, with Clopper and Pearson's interval."""
    data, names = analysis.data, analysis.names
    marks, columns, top, thick = list[Mark](), [], 0.0, 0.72 / len(names.arms)
    for place, (arm, label) in enumerate(names.arms_in_full().items()):
        groups = [one.members & (data.treated == arm) for one in rows]
        rate, lower, upper = np.array([data.endpoint.own_level(data, k, None) for k in groups]).T
        y = np.arange(len(rows)) - 0.36 + thick * (place + 0.5)
        hatch: Hatch = "" if arm else "/"
        marks.append(Boxes(0, y - thick / 2, np.nan_to_num(rate), thick, COLORS[arm], label, hatch))
        marks.append(Line(*segments(lower, upper, y, y), BLACK, 1))
        cells = [
            f"{(k & data.event).sum():,}/{k.sum():,}" + f" ({one:.1%})" * bool(k.any())
            for k, one in zip(groups, rate, strict=True)
        ]
        columns.append(TextColumn(f"{names.arms[arm]}\ncount/n (rate)", cells))
        top = max(top, np.nan_to_num(upper).max())
    if data.one_arm:
        x, y = np.array([one.own["reference"] for one in rows]), np.arange(len(rows)) + 0.0
        marks.append(Line(*segments(x, x, y - 0.5, y + 0.5), ORANGE, 2, label="Reference"))
        top = max(top, x.max())
    title = f"Rate, with its 95% CI ({data.endpoint.better} is better)"
    return Chart(
        names.endpoint,
        Axis(0, min(1.05 * top, 1), title, percent=True),
        rows_axis(len(rows)),
        marks,
        380,
        (14 + 10 * len(names.arms)) * len(rows),
        left=[TextColumn("Group", [names.brief(one.name) for one in rows])],
        right=columns,
    )


def waterfall_chart(
    names: FigureLabels,
    members: Flags,
    title: str,
    lines: Sequence[float] = (),
    small: bool = False,
) -> Chart:
    """From the worst to the best. Every group of a trial has the same vertical axis."""
    data, (labels, kind) = names.data, _kinds(names, small)
    order = np.lexsort([data.endpoint.sign * data.outcome, data.treated])
    order = order[members[order]]
    order = order[np.linspace(0, len(order) - 1, min(len(order), _MOST_BARS)).astype(int)]
    x = np.arange(len(order)) + (1 + len(order) // 30) * data.treated[order]
    across = x[0] - 1, x[-1] + 1
    marks: list[Mark] = [
        Boxes(x[own] - 0.425, 0, 0.85, data.outcome[order][own], _COLORS[k], label, _HATCHES[k])
        for k, label in enumerate(labels)
        if (own := kind[order] == k).any()
    ]
    marks.append(Line(across, [0, 0], BLACK, 1))
    marks += [Line(across, [one] * 2, GRAY, 1, "--") for one in lines]
    heights = [0, *lines, data.outcome.min(), data.outcome.max()]
    if data.reference is not None:
        own, heights = data.reference[order], [*heights, *np.unique(data.reference)]
        marks.append(Line(*segments(x - 0.5, x + 0.5, own, own), BLACK, 2, label="Reference"))
    margin = np.ptp(heights) / 25
    shown = f" ({len(order):,} of {members.sum():,})" * int(len(order) < members.sum())
    name = names.endpoint if len(names.endpoint) < 16 else "Measure"
    up = f"{name} ({data.endpoint.better} is better)"
    return Chart(
        title,
        Axis(*across, f"Patients, from worst to best{shown}", [], []),
        Axis(min(heights) - margin, max(heights) + margin, up),
        marks,
        *((350, 200) if small else (640, 290)),
    )


def _kinds(names: FigureLabels, by_arm: bool) -> tuple[list[str], Integers]:
    """The names in a waterfall's legend, and each patient's place among them."""
    if by_arm or not names.data.one_arm:
        return list(names.arms_in_full().values()), 1 - names.data.treated
    groups, labels = names.data.groups(), names.pairs
    largest = np.argsort(-groups[:-1].sum(axis=1), kind="stable")[: len(_COLORS) - 1].tolist()
    return [*(labels[k] for k in largest), "Others"], groups[[*largest, -1]].argmax(axis=0)
