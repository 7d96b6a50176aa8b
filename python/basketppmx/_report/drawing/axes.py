"""A chart on matplotlib's axes, where its marks keep the units of the data."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis as MatplotlibAxis
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PatchCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.patches import Rectangle

from basketppmx._output.document import printable
from basketppmx._report.drawing import canvas
from basketppmx._report.drawing.canvas import SMALL
from basketppmx._report.drawing.chart import (
    BLACK,
    FONT,
    WHITE,
    Axis,
    Band,
    Boxes,
    Chart,
    Heatmap,
    Line,
    Mark,
    Points,
    Text,
)
from basketppmx._report.drawing.layout import KEY, LINE, Layout, layout_of, text_width

_POINT = SMALL / FONT  # Of a pixel.
_ROOMY = 3.5, 2.8  # In inches.


def draw(chart: Chart, ax: Axes | None) -> Axes:
    if isinstance(ax, Axes) and not isinstance(ax.figure, canvas.OwnFigure):
        chart = _within(chart, *canvas.inches(ax))
    layout = layout_of(chart)
    ax = canvas.prepare(ax, layout.height * _POINT / 72 + 0.3, layout.width * _POINT / 72 + 0.3)
    colors = None
    if palette := chart.palette:
        blend = LinearSegmentedColormap.from_list("palette", list(palette.colors))
        colors = ScalarMappable(Normalize(palette.low, palette.high), blend)
    ax.set(xscale="log" if chart.x.log else "linear", yscale="log" if chart.y.log else "linear")
    keys = [key for one in chart.marks for key in _draw_mark(ax, one, chart, colors)]
    ax.set(xlim=chart.x[:2], ylim=chart.y[:2])
    for axis, own, side in ((ax.xaxis, chart.x, "bottom"), (ax.yaxis, chart.y, "left")):
        _set_ticks(axis, own)
        ax.spines[side].set_visible(own.labels is None)
    canvas.caption(ax, chart.title, chart.x.title, chart.y.title)
    _draw_text(ax, chart, layout)
    if colors and palette and palette.title:
        form = ticker.PercentFormatter(1) if palette.percent else None
        bar = ax.figure.colorbar(colors, ax=ax, shrink=min(1, 300 / chart.height), format=form)
        bar.set_label(palette.title, fontsize=SMALL)
        bar.ax.tick_params(labelsize=SMALL)
    if keys:
        below = (layout.keys[0][1] - LINE - layout.top - chart.height) * _POINT / 72
        widest = max(KEY + text_width(one.label) for one in chart.keys)
        room = canvas.inches(ax)[0] * 72 / _POINT
        canvas.legend(ax, keys, int(np.clip(room // widest, 1, 4)), below)
    return ax


def _within(chart: Chart, width: float, height: float) -> Chart:
    """A user's small axes have no room for footers, or for what follows a colon in the legend."""
    if not chart.footers or (width >= _ROOMY[0] and height >= _ROOMY[1]):
        return chart
    marks = [
        one._replace(label=one.label.rpartition(": ")[0] or one.label)
        if isinstance(one, Line)
        else one
        for one in chart.marks
    ]
    return chart._replace(marks=marks, footer_title="", footers=())


def _draw_mark(ax: Axes, one: Mark, chart: Chart, colors: ScalarMappable | None) -> list[Any]:
    """Gives what the legend is to show for it."""
    style: dict[str, Any]
    match one:
        case Line():
            style = {"linewidth": one.width * _POINT, "linestyle": one.dashes, "color": one.color}
            style["drawstyle"] = "steps-post" if one.steps else "default"
            return ax.plot(one.x, one.y, label=one.label, **style) * bool(one.label)
        case Points():
            style = {"markersize": one.size * _POINT, "markeredgewidth": _POINT, "color": one.color}
            style |= {"markerfacecolor": WHITE if one.hollow else one.color}
            return ax.plot(one.x, one.y, one.shape, label=one.label, **style) * bool(one.label)
        case Band():
            ax.fill_between(one.x, one.lower, one.upper, color=one.color, alpha=0.15, linewidth=0)
        case Boxes(color=str()) if one.label:
            x, y, width, height = one.corners()
            style = {"color": one.color, "hatch": 4 * one.hatch, "edgecolor": WHITE, "linewidth": 0}
            return [ax.bar(x, height, width, y, align="edge", label=one.label, **style)]
        case Boxes():
            boxes = [Rectangle((x, y), *size) for x, y, *size in one.corners().T.tolist()]
            if one.color is not None:
                ax.add_collection(PatchCollection(boxes, facecolor=one.color, edgecolor=WHITE))
            for box in boxes if one.color is None else ():
                box.set(fill=False, edgecolor=BLACK, linewidth=1.4, zorder=3, clip_on=False)
                ax.add_patch(box)
        case Heatmap():
            assert colors is not None
            style = {"cmap": colors.get_cmap(), "norm": colors.norm}
            if chart.y.log:
                rows, columns = one.values.shape
                across = np.linspace(*chart.x[:2], columns + 1)
                up = np.geomspace(*chart.y[:2], rows + 1)
                ax.pcolormesh(across, up, one.values[::-1], rasterized=True, **style)
            else:
                extent = (*chart.x[:2], *chart.y[:2])
                ax.imshow(one.values, aspect="auto", interpolation="none", extent=extent, **style)
        case Text():
            style = {"color": one.color, "fontsize": one.size * _POINT, "rotation": 90 * one.turned}
            ax.text(one.x, one.y, one.text, ha="center", va="center", parse_math=False, **style)
    return []


def _set_ticks(axis: MatplotlibAxis, own: Axis) -> None:
    if own.ticks is not None or own.log:
        tilt = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if own.slanted else {}
        ticks = own.labeled_ticks()
        axis.set_ticks([x for x, _ in ticks], [text for _, text in ticks], parse_math=False, **tilt)  # type: ignore[arg-type]
        axis.set_minor_locator(ticker.NullLocator())
    elif own.percent:
        axis.set_major_formatter(ticker.PercentFormatter(1, decimals=None))
    if own.labels is not None:
        axis.set_tick_params(length=0)


def _draw_text(ax: Axes, chart: Chart, layout: Layout) -> None:
    """All that stands outside the axes, at the same distances from them as in SVG."""

    def write(
        text: str, at: tuple[float, float], units: str, shift: tuple[float, float], **style: Any
    ) -> None:
        """`units` has a letter for each of x and y: d for the data's, and a for the axes'."""
        x, y = ({"d": "data", "a": "axes fraction"}[one] for one in units)
        style = {"ha": "center", "fontsize": SMALL, "parse_math": False, **style}
        offset = shift[0] * _POINT, shift[1] * _POINT
        if text:
            ax.annotate(printable(text), at, offset, (x, y), "offset points", **style)

    bottom, above = layout.top + chart.height, 6.0
    for x, name in chart.headers:
        write(name, (x, 1), "da", (0, above))
    above += LINE * bool(chart.headers) + 2 * LINE * bool(layout.columns)
    for line in reversed(layout.subtitle):
        write(line, (0.5, 1), "aa", (0, above))
        above += LINE
    ax.set_title(ax.get_title(), fontsize=10.5, pad=above * _POINT + 2, parse_math=False)
    for place, (x, column) in enumerate(layout.columns):
        side = place >= len(chart.left)
        shift, align = x - layout.left - side * chart.width, "right" if side or place else "left"
        for k, line in enumerate(reversed(column.heading.split("\n"))):
            write(line, (side, 1), "aa", (shift, 7 + (LINE - 1) * k), ha=align, weight="bold")
        for row, cell in enumerate(column.cells):
            weight = "bold" if not place and row in chart.bold else "normal"
            write(cell, (side, row), "ad", (shift, 0), ha=align, va="center", weight=weight)
    if chart.sides:
        x, left, right = chart.sides
        drop = bottom - layout.x_title + LINE
        write(f"\u2190 {left}", (x, 0), "da", (-6, drop), ha="right", weight="bold")
        write(f"{right} \u2192", (x, 0), "da", (6, drop), ha="left", weight="bold")
        ax.xaxis.labelpad += LINE * _POINT
    drop = bottom - layout.footer_title - 4
    write(chart.footer_title, (0, 0), "aa", (-layout.left, drop), ha="left", weight="bold")
    for k, footer in enumerate(chart.footers, 1):
        y = drop - LINE * k
        write(footer.name, (0, 0), "aa", (-layout.left, y), ha="left", color=footer.color)
        for (tick, _), cell in zip(chart.x.labeled_ticks(), footer.cells, strict=True):
            write(cell, (tick, 0), "da", (0, y), color=footer.color, annotation_clip=True)
