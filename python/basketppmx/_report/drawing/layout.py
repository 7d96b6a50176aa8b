"""The room that a chart's text needs. A reader's font is not known, so a wide one is assumed."""

from __future__ import annotations

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import accumulate, takewhile
from typing import NamedTuple

from basketppmx._output.document import printable
from basketppmx._report.drawing.chart import FONT, Axis, Chart, TextColumn

LINE = 16  # The height of a line of text.
KEY = 30  # The width of a legend's sample.
_GAP = 12
_BOLD = 1.14
_WIDTHS = dict.fromkeys(" .,:;'|!ijlI", 0.32) | dict.fromkeys("()[]/-frt", 0.41)
_WIDTHS |= dict.fromkeys("mwMW%@", 0.98) | dict.fromkeys("=<>+&#ABCDGHKNOQRUVXZ", 0.78)


def text_width(text: str, size: float = FONT) -> float:
    """That of DejaVu Sans, or a little more."""

    def other(letter: str) -> float:
        return 0.64 if letter.isascii() else 0 if unicodedata.combining(letter) else 1

    return size * sum(_WIDTHS.get(one) or other(one) for one in text)


def short(names: Iterable[str], most: int = 28) -> dict[str, str]:
    """Each name, with its middle cut if it is long.

    Those that would then be alike keep the part in which they first differ, or else get numbers.
    """
    alike: dict[str, list[str]] = {}
    for name in (whole := {name: printable(name) for name in names}):
        label = whole[name]
        if len(label) > most:
            label = f"{label[: most * 3 // 5].rstrip()}\u2026{label[-(most // 3) :].lstrip()}"
        alike.setdefault(label, []).append(name)
    result, seen = {}, Counter[str]()
    for label, own in alike.items():
        letters = zip(*(whole[name] for name in own), strict=False)
        start = len(list(takewhile(lambda one: len(set(one)) == 1, letters))) - most // 3
        for name in own:
            if len(own) > 1 and start > most // 4:
                rest = whole[name][start:]
                rest = rest[: most * 2 // 3].strip() + "\u2026" * (len(rest) > most * 2 // 3)
                label = f"{whole[name][: most // 4].rstrip()}\u2026{rest}"
            seen[label] += 1
            result[name] = f"{label} [{seen[label]}]" if seen[label] > 1 else label
    return {name: result[name] for name in whole}


def spaced(ticks: Sequence[float], width: float) -> list[float]:
    """Of even ticks across this width, as many as their numbers have room for."""
    labels = Axis(0, 1, ticks=ticks).labeled_ticks()
    needed = (max(text_width(text) for _, text in labels) + 6) * len(ticks)
    step = math.ceil(needed / width)
    return list(ticks[ticks.index(0) % step if 0 in ticks else 0 :: step])


def wrapped(text: str, width: float, size: float) -> list[str]:
    """A word is broken only if it is wider than a line."""
    lines = [""]
    for word in re.findall(r"\S+ *", printable(text)):
        for piece in word if text_width(word, size) > width else [word]:
            if text_width((lines[-1] + piece).rstrip(), size) > width:
                lines.append("")
            lines[-1] += piece
    return [one.rstrip() for one in lines if one]


class Layout(NamedTuple):
    """From the top left corner of the whole picture."""

    width: float
    height: float
    left: float  # Of the area within the axes.
    top: float
    title: list[str]
    subtitle: list[str]
    columns: list[tuple[float, TextColumn]]  # Where each ends, or for the first, where it starts.
    x_title: float  # The baselines of these.
    footer_title: float
    keys: list[tuple[float, float]]


def layout_of(chart: Chart) -> Layout:
    def widest(texts: Iterable[str]) -> float:
        return max(map(text_width, texts), default=0)

    def ends(columns: Sequence[TextColumn]) -> list[float]:
        sizes = (
            max(
                _BOLD * widest(one.heading.split("\n")),
                widest(one.cells) * (_BOLD if chart.bold and one is chart.left[0] else 1),
            )
            + _GAP
            for one in columns
        )
        return list(accumulate(sizes, initial=0))

    names = [text for _, text in chart.x.labeled_ticks()]
    slant = 0.72 * widest(names) * chart.x.slanted
    before, after = ends(chart.left), ends(chart.right)
    counts = widest(one.cells[0] for one in chart.footers) / 2
    left = max(
        widest(text for _, text in chart.y.labeled_ticks()) + _GAP + 20 * bool(chart.y.title),
        widest(one.name for one in chart.footers) + counts + _GAP,
        before[-1] + 4,
        slant,
    )
    scale = 90 * bool(chart.palette and chart.palette.title)
    width = left + chart.width + max(after[-1] + 4, scale, widest(names[-1:]) / 2 + 8)
    title = wrapped(chart.title, width, (FONT + 2) * _BOLD)
    subtitle = wrapped(chart.subtitle, width, FONT)
    top = (LINE + 3) * len(title) + LINE * len(subtitle) + _GAP
    top += 2 * LINE * bool(chart.left or chart.right) + LINE * bool(chart.headers)
    places = [0, *(end - _GAP for end in before[2:])][: len(chart.left)]
    places += [left + chart.width + end for end in after[1:]]

    x_title = top + chart.height + 20 * bool(names) + slant + LINE * (1 + bool(chart.sides))
    bottom = x_title - LINE * (not chart.x.title)
    footer_title = bottom + LINE + 2
    bottom = footer_title + LINE * len(chart.footers) if chart.footers else bottom
    keys, x, bottom = [], math.inf, bottom + 6
    for one in chart.keys:
        if x + (size := KEY + text_width(one.label)) > width:
            x, bottom = 0, bottom + LINE + 1
        keys.append((x, bottom))
        x, width = x + size + _GAP, max(width, size)
    columns = list(zip(places, (*chart.left, *chart.right), strict=True))
    return Layout(
        width, bottom + 6, left, top, title, subtitle, columns, x_title, footer_title, keys
    )
