"""What all matplotlib plots share: their axes, titles and legends, with labels that stay text."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from basketppmx._checks import expect
from basketppmx._output.document import printable
from basketppmx._report.drawing.chart import FAINT

WIDTH = 7.2  # In inches: a printed page's.
SMALL = 8.5  # In points.
_ROW = 0.19


class OwnFigure(Figure):
    """One that a plot may size to its contents. A user's figure is left as it is."""


def prepare(ax: Axes | None, height: float, width: float = WIDTH) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(FigureClass=OwnFigure, layout="constrained").add_subplot()
    expect("ax", ax, Axes, "one matplotlib Axes, or none")
    if isinstance(ax.figure, OwnFigure) and len(ax.figure.axes) == 1:
        ax.figure.set_size_inches(width, height)
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize=SMALL)
    return ax


def prepare_rows(ax: Axes | None, labels: Sequence[str]) -> Axes:
    """With a labeled row for each, from the top. Many rows are set closer, to fit a page."""
    ax = prepare(ax, 1.5 + len(labels) * min(_ROW, max(8 / max(len(labels), 1), 0.11)))
    size = min(SMALL, 0.9 * inches(ax)[1] * 72 / max(len(labels), 1))
    ax.set_yticks(range(len(labels)), labels, parse_math=False, fontsize=size)
    ax.set_ylim(max(len(labels), 1) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    for row in range(0, len(labels), 2):
        ax.axhspan(row - 0.5, row + 0.5, color=FAINT, linewidth=0, zorder=0)
    return ax


def inches(ax: Axes) -> tuple[float, float]:
    return float(ax.bbox.width / ax.figure.dpi), float(ax.bbox.height / ax.figure.dpi)


def caption(ax: Axes, title: str, x: str = "", y: str = "") -> None:
    ax.set_title(printable(title), fontsize=10.5, parse_math=False)
    ax.set_xlabel(x, fontsize=9, parse_math=False)
    ax.set_ylabel(y, fontsize=9, parse_math=False)


def legend(
    ax: Axes, handles: Sequence[Any] | None = None, columns: int = 3, drop: float = 0.45
) -> None:
    """So many inches below the axes, where it can hide nothing."""
    from matplotlib.transforms import ScaledTranslation

    below = ax.transAxes + ScaledTranslation(0, -drop, ax.figure.dpi_scale_trans)
    drawn = ax.legend(
        handles=ax.get_legend_handles_labels()[0] if handles is None else handles,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=below,
        ncols=columns,
        frameon=False,
        fontsize=SMALL,
        columnspacing=1.2,
    )
    for text in drawn.get_texts():
        text.set_parse_math(False)
