"""The parts of a report, and a chart or a matplotlib plot as one of its pictures."""

from __future__ import annotations

import io
import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple

from basketppmx._output.document import Block, Picture
from basketppmx._report.drawing.chart import Chart
from basketppmx._report.drawing.svg import as_svg


class Sections(NamedTuple):
    title: str  # Ours, and never a user's.
    conclusion: list[Block]
    body: list[Block]  # With its own headings.
    warnings: list[str]
    settings: list[Block]
    closing: Sequence[Block] = ()
    told: Sequence[str] = ()  # The warnings whose gist the conclusion has.


def figure(chart: Chart, caption: str = "", panel: bool = False) -> Picture:
    return Picture(as_svg(chart), caption, f"{chart.title}. {chart.subtitle}".strip(), panel)


def picture(caption: str, plot: Callable[..., object], *arguments: object) -> Picture:
    """As SVG with real text, and the same bytes every time, whatever the user's matplotlibrc."""
    from matplotlib import style

    from basketppmx._report.drawing.canvas import OwnFigure

    settings = {"svg.fonttype": "none", "svg.hashsalt": "basketppmx"}
    with style.context(["default", settings]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure, file = OwnFigure(layout="constrained"), io.BytesIO()
        plot(*arguments, ax=figure.add_subplot())
        figure.savefig(file, format="svg", dpi=150, metadata=dict.fromkeys(["Date", "Creator"]))
    return Picture(file.getvalue(), caption)
