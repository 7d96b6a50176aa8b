"""The parts of a report, and a plot as one of its pictures."""

from __future__ import annotations

import io
import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple

from basketppmx._output.document import Block, Picture


class Sections(NamedTuple):
    title: str  # Ours, and never a user's.
    conclusion: list[Block]
    evidence: list[Block]
    warnings: list[str]
    settings: list[Block]
    plan: Sequence[Block] = ()  # With its own headings.


def picture(caption: str, plot: Callable[..., object], *arguments: object) -> Picture:
    """As SVG with real text, and the same bytes every time, whatever the user's matplotlibrc."""
    from matplotlib import style

    from basketppmx._report.canvas import OwnFigure

    settings = {"svg.fonttype": "none", "svg.hashsalt": "basketppmx"}
    with style.context(["default", settings]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure, file = OwnFigure(layout="constrained"), io.BytesIO()
        plot(*arguments, ax=figure.add_subplot())
        figure.savefig(file, format="svg", dpi=150, metadata=dict.fromkeys(["Date", "Creator"]))
    return Picture(file.getvalue(), caption)
