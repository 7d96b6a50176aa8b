"""Draw a chart on matplotlib's axes, where its marks keep the units of the data.

No other module imports matplotlib. All text is drawn with `parse_math` off, so that a user's label
is never read as mathematics.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis as MatplotlibAxis
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PatchCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.transforms import ScaledTranslation

from basketppmx._checks import expect
from basketppmx._output.document import printable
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
    Palette,
    Points,
    Text,
)
from basketppmx._report.drawing.layout import KEY, LINE, Layout, layout_of, widest

__all__ = ["Axes", "OwnFigure", "draw"]

_TEXT_SIZE, _AXIS_TITLE_SIZE, _TITLE_SIZE = 8.5, 9, 10.5  # In points.
_PIXEL = _TEXT_SIZE / FONT  # The size of a chart's pixel, in points.
_INCH = 72  # In points.
_LEAST_WIDTH, _LEAST_HEIGHT = 3.5, 2.8  # In inches. Smaller axes have no room for footers.
_DATA, _AXES = "data", "axes fraction"  # These are matplotlib's names for the units of a place.


class OwnFigure(Figure):
    """A plot may size this kind of figure to its contents. A user's figure is left as it is."""


def draw(chart: Chart, ax: Axes | None) -> Axes:
    """Draw a chart on `ax`, or with None on a new pyplot figure, and return the axes."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(FigureClass=OwnFigure, layout="constrained").add_subplot()
    expect("ax", ax, Axes, "one matplotlib Axes, or none")
    if not isinstance(ax.figure, OwnFigure):
        chart = _fitted_to(ax, chart)
    layout = layout_of(chart)
    if isinstance(ax.figure, OwnFigure) and len(ax.figure.axes) == 1:
        ax.figure.set_size_inches(_inches(layout.width) + 0.3, _inches(layout.height) + 0.3)

    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize=_TEXT_SIZE)
    ax.set(xscale="log" if chart.x.log else "linear", yscale="log" if chart.y.log else "linear")
    artists = [_draw_mark(ax, mark, chart) for mark in chart.marks]
    _draw_axes(ax, chart)
    _draw_titles(ax, chart, layout)
    _draw_columns(ax, chart, layout)
    _draw_sides(ax, chart, layout)
    _draw_footers(ax, chart, layout)
    _draw_color_bar(ax, chart)
    _draw_legend(ax, chart, layout, [artist for artist in artists if artist is not None])
    return ax


def _inches(pixels: float) -> float:
    return pixels * _PIXEL / _INCH


def _size_in_inches(ax: Axes) -> tuple[float, float]:
    return float(ax.bbox.width / ax.figure.dpi), float(ax.bbox.height / ax.figure.dpi)


def _fitted_to(ax: Axes, chart: Chart) -> Chart:
    """Return the chart, less the text that a user's small axes have no room for.

    A chart with footers then loses them, and whatever follows a colon in its legend.
    """
    width, height = _size_in_inches(ax)
    if not chart.footers or (width >= _LEAST_WIDTH and height >= _LEAST_HEIGHT):
        return chart
    marks = [
        mark._replace(label=mark.label.rpartition(": ")[0] or mark.label)
        if isinstance(mark, Line)
        else mark
        for mark in chart.marks
    ]
    return chart._replace(marks=marks, footer_title="", footers=())


def _draw_mark(ax: Axes, mark: Mark, chart: Chart) -> Any:
    """Draw a mark, and return what the legend is to show for it, or None if it has no label."""
    match mark:
        case Line():
            [line] = ax.plot(
                mark.x,
                mark.y,
                label=mark.label,
                color=mark.color,
                linewidth=mark.width * _PIXEL,
                linestyle=mark.dashes,
                drawstyle="steps-post" if mark.steps else "default",
            )
            return line if mark.label else None
        case Points():
            [points] = ax.plot(
                mark.x,
                mark.y,
                mark.shape,
                label=mark.label,
                color=mark.color,
                markersize=mark.size * _PIXEL,
                markeredgewidth=_PIXEL,
                markerfacecolor=WHITE if mark.hollow else mark.color,
            )
            return points if mark.label else None
        case Band():
            ax.fill_between(
                mark.x, mark.lower, mark.upper, color=mark.color, alpha=0.15, linewidth=0
            )
        case Boxes(color=str()) if mark.label:
            x, y, width, height = mark.bounds()
            return ax.bar(
                x,
                height,
                width=width,
                bottom=y,
                align="edge",
                label=mark.label,
                color=mark.color,
                hatch=4 * mark.hatch,  # Repeating a hatch makes it denser.
                edgecolor=WHITE,
                linewidth=0,
            )
        case Boxes():
            _draw_boxes(ax, mark)
        case Heatmap():
            _draw_heatmap(ax, mark, chart)
        case Text():
            ax.text(
                mark.x,
                mark.y,
                mark.text,
                ha="center",
                va="center",
                color=mark.color,
                fontsize=mark.size * _PIXEL,
                rotation=90 if mark.turned else 0,
                parse_math=False,
            )
    return None


def _draw_boxes(ax: Axes, boxes: Boxes) -> None:
    rectangles = [
        Rectangle((x, y), width, height) for x, y, width, height in boxes.bounds().T.tolist()
    ]
    if boxes.color is None:
        for outline in rectangles:
            outline.set(fill=False, edgecolor=BLACK, linewidth=1.4, zorder=3, clip_on=False)
            ax.add_patch(outline)
    else:
        ax.add_collection(PatchCollection(rectangles, facecolor=boxes.color, edgecolor=WHITE))


def _draw_heatmap(ax: Axes, heatmap: Heatmap, chart: Chart) -> None:
    assert chart.palette is not None
    scale = _color_scale(chart.palette)
    colors: dict[str, Any] = {"cmap": scale.get_cmap(), "norm": scale.norm}
    x, y = chart.x, chart.y
    if y.log:
        rows, columns = heatmap.values.shape
        x_edges = np.linspace(x.start, x.end, columns + 1)
        y_edges = np.geomspace(y.start, y.end, rows + 1)
        ax.pcolormesh(x_edges, y_edges, heatmap.values[::-1], rasterized=True, **colors)
    else:
        extent = (x.start, x.end, y.start, y.end)
        ax.imshow(heatmap.values, aspect="auto", interpolation="none", extent=extent, **colors)


def _color_scale(palette: Palette) -> ScalarMappable:
    blend = LinearSegmentedColormap.from_list("palette", list(palette.colors))
    return ScalarMappable(Normalize(palette.low, palette.high), blend)


def _draw_axes(ax: Axes, chart: Chart) -> None:
    x, y = chart.x, chart.y
    ax.set(xlim=(x.start, x.end), ylim=(y.start, y.end))
    _set_ticks(ax.xaxis, x)
    _set_ticks(ax.yaxis, y)
    ax.spines["bottom"].set_visible(x.labels is None)
    ax.spines["left"].set_visible(y.labels is None)
    ax.set_xlabel(x.title, fontsize=_AXIS_TITLE_SIZE, parse_math=False)
    ax.set_ylabel(y.title, fontsize=_AXIS_TITLE_SIZE, parse_math=False)
    if y.shrinks and y.labels:
        _, height = _size_in_inches(ax)
        ax.tick_params(axis="y", labelsize=min(_TEXT_SIZE, 0.9 * height * _INCH / len(y.labels)))


def _set_ticks(target: MatplotlibAxis, axis: Axis) -> None:
    """Fix the ticks of a log axis, or of one that has its own. Matplotlib picks any others."""
    if axis.ticks is not None or axis.log:
        style: dict[str, Any] = {"parse_math": False}
        if axis.slanted:
            style |= {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
        ticks = axis.labeled_ticks()
        target.set_ticks([value for value, _ in ticks], [text for _, text in ticks], **style)
        target.set_minor_locator(ticker.NullLocator())
    elif axis.percent:
        target.set_major_formatter(ticker.PercentFormatter(1, decimals=None))
    if axis.labels is not None:
        target.set_tick_params(length=0)


def _annotate(
    ax: Axes,
    text: str,
    at: tuple[float, float],
    units: tuple[str, str],
    shift: tuple[float, float],
    ha: str = "center",
    **style: Any,
) -> None:
    """Write a text `shift` pixels to the right of and above a point, whose x and y have `units`.

    Text outside the axes thus stands at the same distances from them as in SVG.
    """
    if text:
        ax.annotate(
            printable(text),
            xy=at,
            xycoords=units,
            xytext=(shift[0] * _PIXEL, shift[1] * _PIXEL),
            textcoords="offset points",
            ha=ha,
            fontsize=_TEXT_SIZE,
            parse_math=False,
            **style,
        )


def _draw_titles(ax: Axes, chart: Chart, layout: Layout) -> None:
    """Stack the headers, the subtitle and the title above the axes, in that order upward."""
    above = 6.0
    for x, header in chart.headers:
        _annotate(ax, header, (x, 1), (_DATA, _AXES), (0, above))
    if chart.headers:
        above += LINE
    if layout.columns:
        above += 2 * LINE
    for line in reversed(layout.subtitle):
        _annotate(ax, line, (0.5, 1), (_AXES, _AXES), (0, above))
        above += LINE
    pad = above * _PIXEL + 2
    ax.set_title(printable(chart.title), fontsize=_TITLE_SIZE, pad=pad, parse_math=False)


def _draw_columns(ax: Axes, chart: Chart, layout: Layout) -> None:
    for place, (x, column) in enumerate(layout.columns):
        is_first = place == 0
        # Each column is tied to the nearer edge of the axes, whatever their width.
        edge = 0 if place < len(chart.left) else 1
        across = x - layout.left - edge * chart.width
        align = "left" if is_first and chart.left else "right"
        for lines_below, line in enumerate(reversed(column.heading.split("\n"))):
            shift = (across, 7 + (LINE - 1) * lines_below)
            _annotate(ax, line, (edge, 1), (_AXES, _AXES), shift, ha=align, weight="bold")
        for row, cell in enumerate(column.cells):
            weight = "bold" if is_first and row in chart.bold else "normal"
            style = {"ha": align, "va": "center", "weight": weight}
            _annotate(ax, cell, (edge, row), (_AXES, _DATA), (across, 0), **style)


def _draw_sides(ax: Axes, chart: Chart, layout: Layout) -> None:
    if chart.sides is None:
        return
    x, to_left, to_right = chart.sides
    up = layout.top + chart.height - layout.x_title + LINE
    units = (_DATA, _AXES)
    _annotate(ax, f"\u2190 {to_left}", (x, 0), units, (-6, up), ha="right", weight="bold")
    _annotate(ax, f"{to_right} \u2192", (x, 0), units, (6, up), ha="left", weight="bold")
    ax.xaxis.labelpad += LINE * _PIXEL


def _draw_footers(ax: Axes, chart: Chart, layout: Layout) -> None:
    def write_in_margin(text: str, up: float, **style: Any) -> None:
        _annotate(ax, text, (0, 0), (_AXES, _AXES), (-layout.left, up), ha="left", **style)

    title_up = layout.top + chart.height - layout.footer_title - 4
    write_in_margin(chart.footer_title, title_up, weight="bold")
    for number, footer in enumerate(chart.footers, 1):
        up = title_up - LINE * number
        write_in_margin(footer.name, up, color=footer.color)
        # A cell is hidden if the user moves its tick off the axis.
        style: dict[str, Any] = {"color": footer.color, "annotation_clip": True}
        for (tick, _), cell in zip(chart.x.labeled_ticks(), footer.cells, strict=True):
            _annotate(ax, cell, (tick, 0), (_DATA, _AXES), (0, up), **style)


def _draw_color_bar(ax: Axes, chart: Chart) -> None:
    palette = chart.palette
    if palette is None or not palette.title:
        return
    bar = ax.figure.colorbar(
        _color_scale(palette),
        ax=ax,
        shrink=min(1, 300 / chart.height),
        format=ticker.PercentFormatter(1) if palette.percent else None,
    )
    bar.set_label(palette.title, fontsize=_TEXT_SIZE)
    bar.ax.tick_params(labelsize=_TEXT_SIZE)


def _draw_legend(ax: Axes, chart: Chart, layout: Layout, handles: list[Any]) -> None:
    """Put the legend below the axes, where it can hide nothing, in as many columns as fit."""
    if not handles:
        return
    _, first_baseline = layout.keys[0]
    drop = _inches(first_baseline - LINE - layout.top - chart.height)
    width, _ = _size_in_inches(ax)
    room = width * _INCH / _PIXEL
    column_width = KEY + widest(mark.label for mark in chart.keys)
    legend = ax.legend(
        handles=handles,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=ax.transAxes + ScaledTranslation(0, -drop, ax.figure.dpi_scale_trans),
        ncols=int(np.clip(room // column_width, 1, 4)),
        frameon=False,
        fontsize=_TEXT_SIZE,
        columnspacing=1.2,
    )
    for text in legend.get_texts():
        text.set_parse_math(False)
