"""What a chart shows, with its marks in the units of the data and all sizes in pixels.

A trial's page needs dozens of charts, and matplotlib takes longer to draw them than the sampler
takes to fit the trial. So each is described once here. `svg` writes it for the page, and `axes`
draws it for a user who wants matplotlib's axes.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from basketppmx._arrays import Floats

# From Okabe and Ito's palette for color blindness. A shape or a text always says the same too.
BLUE, ORANGE, SKY, YELLOW, GREEN = "#0072B2", "#D55E00", "#56B4E9", "#F0E442", "#009E73"
BLACK, GRAY, PALE, FAINT, WHITE = "#000000", "#595959", "#E6E6E6", "#F5F5F5", "#FFFFFF"
STAR = "\u2605"
FONT = 12

Dashes = Literal["-", "--", ":"]
Hatch = Literal["", "/", "\\", "."]
Shape = Literal["o", "s", "D", "|", "<", ">"]


class Axis(NamedTuple):
    start: float  # At the left, or at the bottom.
    end: float
    title: str = ""
    ticks: Sequence[float] | None = None  # By default, round numbers.
    labels: Sequence[str] | None = None  # With these the axis is a list of names, and has no line.
    log: bool = False
    percent: bool = False
    slanted: bool = False

    def share(self, values: ArrayLike) -> Floats:
        """How far along it each lies."""
        scale = np.log if self.log else np.asarray
        start, end = scale(self.start), scale(self.end)
        return np.asarray((scale(np.asarray(values, float)) - start) / (end - start))

    def labeled_ticks(self) -> list[tuple[float, str]]:
        ticks = self.ticks
        if ticks is None:
            ticks = (_log_ticks if self.log else round_ticks)(*sorted((self.start, self.end)))
        texts = [f"{100 * one:z.6g}%" if self.percent else f"{one:z,.10g}" for one in ticks]
        return list(zip(ticks, texts if self.labels is None else self.labels, strict=True))


def rows_axis(count: int) -> Axis:
    """For rows 0, 1, ... from the top."""
    return Axis(count - 0.5, -0.5, ticks=[], labels=[])


def round_ticks(low: float, high: float, steps: Sequence[float] = ()) -> list[float]:
    """Up to 7, with the first of `steps` that fits, or else 1, 2 or 5 times a power of 10."""
    least = (high - low) / 6.99
    power = 10.0 ** math.floor(math.log10(least))
    usual = [one * power for one in (1, 2, 5, 10)]
    step = next(one for one in (*steps, *usual) if least <= one < 3 * least)
    first, last = math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9)
    return [k * step for k in range(first, last + 1)]


def _log_ticks(low: float, high: float) -> list[float]:
    powers = [10.0**k for k in range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)]
    for digits in ((1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3), (1,)):
        ticks = [one * power for power in powers for one in digits if low <= one * power <= high]
        if len(ticks) <= 7:
            break
    return ticks


class Palette(NamedTuple):
    """Colors at even steps from `low` to `high`. One with a title is shown beside its chart."""

    colors: Sequence[str]
    low: float
    high: float
    title: str = ""
    percent: bool = False

    def rgb(self, values: ArrayLike) -> Floats:
        """From 0 to 255, on a last axis."""
        stops = np.array([list(bytes.fromhex(one[1:])) for one in self.colors])
        places = np.linspace(self.low, self.high, len(stops))
        known = np.nan_to_num(np.asarray(values, float), nan=self.low)
        return np.stack([np.interp(known, places, one) for one in stops.T], axis=-1)

    def color(self, value: float) -> str:
        return "#" + bytes(self.rgb(value).round().astype(np.uint8)).hex()


BLUES = ("#F7FBFF", "#6BAED6", "#08306B")


class Line(NamedTuple):
    """NaN breaks it. With `steps`, each y holds until the next x."""

    x: ArrayLike
    y: ArrayLike
    color: str
    width: float = 1.5
    dashes: Dashes = "-"
    label: str = ""
    steps: bool = False


def segments(x0: ArrayLike, x1: ArrayLike, y0: ArrayLike, y1: ArrayLike) -> tuple[Floats, Floats]:
    """The x and y of one `Line` that has all of these."""
    ends = np.array(np.broadcast_arrays(x0, x1, np.nan, y0, y1, np.nan), float).reshape(2, 3, -1)
    return ends[0].T.ravel(), ends[1].T.ravel()


class Points(NamedTuple):
    x: ArrayLike
    y: ArrayLike
    color: str
    shape: Shape = "o"
    size: float = 7
    label: str = ""
    hollow: bool = False


class Band(NamedTuple):
    x: ArrayLike
    lower: ArrayLike
    upper: ArrayLike
    color: str


class Boxes(NamedTuple):
    """Each starts at (x, y). With no `color` they are outlines."""

    x: ArrayLike
    y: ArrayLike
    width: ArrayLike
    height: ArrayLike
    color: str | Sequence[str] | None
    label: str = ""
    hatch: Hatch = ""

    def corners(self) -> Floats:
        """As (4, boxes): x, y, width and height."""
        return np.array(np.broadcast_arrays(*map(np.asarray, self[:4])), float).reshape(4, -1)


class Heatmap(NamedTuple):
    """Cells of one size that fill the chart, in the colors of its palette. Row 0 is at the top."""

    values: Floats


class Text(NamedTuple):
    x: float
    y: float
    text: str
    color: str = BLACK
    size: float = FONT
    turned: bool = False


Mark = Line | Points | Band | Boxes | Heatmap | Text


class TextColumn(NamedTuple):
    """Text beside the rows of a `rows_axis`. The first column is flush left."""

    heading: str  # It may have two lines.
    cells: Sequence[str]


class Footer(NamedTuple):
    """Text under each tick."""

    name: str
    cells: Sequence[str]
    color: str


class Chart(NamedTuple):
    title: str
    x: Axis
    y: Axis
    marks: Sequence[Mark]
    width: float  # Of the area within the axes.
    height: float
    subtitle: str = ""
    left: Sequence[TextColumn] = ()
    right: Sequence[TextColumn] = ()
    bold: Sequence[int] = ()  # Rows of the first column.
    sides: tuple[float, str, str] | None = None  # An x, and what lies to its left and to its right.
    footer_title: str = ""
    footers: Sequence[Footer] = ()
    headers: Sequence[tuple[float, str]] = ()  # Each stands above the chart, at an x.
    palette: Palette | None = None

    @property
    def keys(self) -> list[Line | Points | Boxes]:
        """The marks that the legend explains."""
        return [one for one in self.marks if isinstance(one, Line | Points | Boxes) and one.label]
