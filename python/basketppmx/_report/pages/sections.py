"""Every kind of report has the same sections, and shows a chart in the same way."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from basketppmx._output.document import Block, Picture
from basketppmx._report.drawing.chart import Chart
from basketppmx._report.drawing.svg import as_svg


class Sections(NamedTuple):
    """The sections hold what a report says of its result, for the page to put in order."""

    title: str  # The page does not escape this, so it never holds a user's text.
    conclusion: list[Block]
    body: list[Block]  # The body has its own headings.
    warnings: list[str]
    settings: list[Block]  # These say how to run it again.
    closing: Sequence[Block] = ()
    summarized_warnings: Sequence[str] = ()  # The warnings whose gist the conclusion already gives.


def figure(chart: Chart, caption: str = "", panel: bool = False) -> Picture:
    """Return a chart as a picture for the page. A `panel` is half as wide as the page."""
    return Picture(as_svg(chart), caption, f"{chart.title}. {chart.subtitle}".strip(), panel)
