"""Find the room that a chart's text needs, and shorten the text that has too little.

A reader's font is not known, so a wide one is assumed.
"""

from __future__ import annotations

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import accumulate
from typing import NamedTuple

from basketppmx._output.document import printable
from basketppmx._report.drawing.chart import FONT, Axis, Chart, TextColumn

LINE = 16  # The height of a line of text.
KEY = 30  # The width of a legend's sample.
_GAP = 12
_BOLD = 1.14  # How much wider bold text is.
_SLANT = 0.72  # How far a slanted label reaches down and to the left, as a share of its length.
_COLOR_BAR = 90  # The width of a palette's bar, with its numbers and title.
_ELLIPSIS = "\u2026"
# The widths, in ems, of the letters that are narrower or wider than most.
_WIDTHS = {
    **dict.fromkeys(" .,:;'|!ijlI", 0.32),
    **dict.fromkeys("()[]/-frt", 0.41),
    **dict.fromkeys("=<>+&#ABCDGHKNOQRUVXZ", 0.78),
    **dict.fromkeys("mwMW%@", 0.98),
}


def text_width(text: str, size: float = FONT) -> float:
    """Return the width of a text in DejaVu Sans, or a little more."""
    return size * sum(_WIDTHS.get(letter) or _usual_width(letter) for letter in text)


def _usual_width(letter: str) -> float:
    if letter.isascii():
        return 0.64
    return 0 if unicodedata.combining(letter) else 1


def widest(texts: Iterable[str]) -> float:
    """Return the width of the widest text, or 0 if there is none."""
    return max(map(text_width, texts), default=0)


def short_labels(names: Iterable[str], most: int = 28) -> dict[str, str]:
    """Return a distinct label of about `most` characters or fewer for each name, in their order.

    A long name loses its middle. Names that would then look alike keep the part in which they
    first differ, or else get numbers.
    """
    whole = {name: printable(name) for name in names}
    look_alikes: dict[str, list[str]] = {}
    for name, text in whole.items():
        look_alikes.setdefault(_without_middle(text, most), []).append(name)

    labels = {}
    uses = Counter[str]()
    for shared_label, group in look_alikes.items():
        start = _shared_length([whole[name] for name in group]) - most // 3
        for name in group:
            label = shared_label
            if len(group) > 1 and start > most // 4:
                label = _resumed_at(whole[name], start, most)
            uses[label] += 1
            labels[name] = f"{label} [{uses[label]}]" if uses[label] > 1 else label
    return {name: labels[name] for name in whole}


def _without_middle(text: str, most: int) -> str:
    if len(text) <= most:
        return text
    return text[: most * 3 // 5].rstrip() + _ELLIPSIS + text[-(most // 3) :].lstrip()


def _shared_length(texts: Sequence[str]) -> int:
    """Return how many characters all the texts have in common at their start."""
    for place, letters in enumerate(zip(*texts, strict=False)):
        if len(set(letters)) > 1:
            return place
    return min(map(len, texts))


def _resumed_at(text: str, start: int, most: int) -> str:
    """Return the first few characters of a text, and then as much as fits from `start` on."""
    room = most * 2 // 3
    label = text[: most // 4].rstrip() + _ELLIPSIS + text[start : start + room].strip()
    return label + _ELLIPSIS if len(text) > start + room else label


def thinned_ticks(ticks: Sequence[float], width: float) -> list[float]:
    """Return as many of these even ticks as have room for their numbers across this width.

    A tick at 0 is always kept.
    """
    labels = Axis(0, 1, ticks=ticks).labeled_ticks()
    needed = (widest(text for _, text in labels) + 6) * len(ticks)
    step = math.ceil(needed / width)
    first = ticks.index(0) % step if 0 in ticks else 0
    return list(ticks[first::step])


def _wrapped(text: str, width: float, size: float) -> list[str]:
    """Return the lines of a text. A word is broken only if it is wider than a line."""
    lines = [""]
    for word in re.findall(r"\S+ *", printable(text)):
        pieces = list(word) if text_width(word, size) > width else [word]
        for piece in pieces:
            if text_width((lines[-1] + piece).rstrip(), size) > width:
                lines.append("")
            lines[-1] += piece
    return [line.rstrip() for line in lines if line]


class Layout(NamedTuple):
    """A layout places a chart's parts, in pixels from the top left corner of the whole picture."""

    width: float
    height: float
    left: float  # The left and top are those of the area within the axes.
    top: float
    title: list[str]  # The title and subtitle are broken into lines.
    subtitle: list[str]
    columns: list[tuple[float, TextColumn]]  # Where each ends, or for the first, where it starts.
    x_title: float  # The baseline of the x axis's title.
    footer_title: float  # The baseline of the footers' title.
    keys: list[tuple[float, float]]  # The left end and the baseline of each entry of the legend.


def layout_of(chart: Chart) -> Layout:
    """Return the size of a chart's picture, and the places of the text around its axes."""
    x_labels = [text for _, text in chart.x.labeled_ticks()]
    slant = _SLANT * widest(x_labels) if chart.x.slanted else 0
    left_edges = _column_edges(chart, chart.left)
    right_edges = _column_edges(chart, chart.right)

    y_labels_width = widest(text for _, text in chart.y.labeled_ticks()) + _GAP
    if chart.y.title:
        y_labels_width += 20
    half_first_cell = widest(footer.cells[0] for footer in chart.footers) / 2
    footer_names_width = widest(footer.name for footer in chart.footers) + half_first_cell + _GAP
    left = max(y_labels_width, footer_names_width, left_edges[-1] + 4, slant)
    color_bar_width = _COLOR_BAR if chart.palette and chart.palette.title else 0
    half_last_label = widest(x_labels[-1:]) / 2
    width = left + chart.width + max(right_edges[-1] + 4, color_bar_width, half_last_label + 8)

    anchors = [0, *(edge - _GAP for edge in left_edges[2:])] if chart.left else []
    anchors += [left + chart.width + edge for edge in right_edges[1:]]
    columns = list(zip(anchors, (*chart.left, *chart.right), strict=True))

    title = _wrapped(chart.title, width, (FONT + 2) * _BOLD)
    subtitle = _wrapped(chart.subtitle, width, FONT)
    top = (LINE + 3) * len(title) + LINE * len(subtitle) + _GAP
    if columns:
        top += 2 * LINE
    if chart.headers:
        top += LINE

    x_labels_height = 20 if x_labels else 0
    x_title = top + chart.height + x_labels_height + slant + (2 * LINE if chart.sides else LINE)
    bottom = x_title if chart.x.title else x_title - LINE
    footer_title = bottom + LINE + 2
    if chart.footers:
        bottom = footer_title + LINE * len(chart.footers)
    bottom += 6

    keys = []
    x = math.inf  # The legend's first entry starts a new line.
    for mark in chart.keys:
        key_width = KEY + text_width(mark.label)
        if x + key_width > width:
            x = 0
            bottom = bottom + LINE + 1
        keys.append((x, bottom))
        x = x + key_width + _GAP
        width = max(width, key_width)

    return Layout(
        width=width,
        height=bottom + 6,
        left=left,
        top=top,
        title=title,
        subtitle=subtitle,
        columns=columns,
        x_title=x_title,
        footer_title=footer_title,
        keys=keys,
    )


def _column_edges(chart: Chart, columns: Sequence[TextColumn]) -> list[float]:
    """Return 0 and then the right edge of each column, when they stand side by side."""
    widths = []
    for column in columns:
        heading_width = _BOLD * widest(column.heading.split("\n"))
        cells_width = widest(column.cells)
        if chart.bold and column is chart.left[0]:
            cells_width *= _BOLD
        widths.append(max(heading_width, cells_width) + _GAP)
    return list(accumulate(widths, initial=0))
