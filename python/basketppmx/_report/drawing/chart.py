"""A chart describes a figure, with its marks in the units of the data and all sizes in pixels.

A page needs dozens of charts, and matplotlib takes longer to draw them than the sampler takes to
fit the trial. So each figure is described once, as a `Chart`. `svg` writes it for the page, and
`axes` draws it for a user who wants matplotlib's axes.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from basketppmx._arrays import Floats

# The hues are from Okabe and Ito's palette for color blindness. Whatever a color tells the reader,
# a shape or a text must tell too.
BLUE, ORANGE, SKY, YELLOW, GREEN = "#0072B2", "#D55E00", "#56B4E9", "#F0E442", "#009E73"
BLACK, GRAY, PALE, FAINT, WHITE = "#000000", "#595959", "#E6E6E6", "#F5F5F5", "#FFFFFF"
BLUES = ("#F7FBFF", "#6BAED6", "#08306B")  # A palette's colors, from light to dark.
STAR = "\u2605"
FONT = 12  # The size of ordinary text.
_MOST_TICKS = 7

Dashes = Literal["-", "--", ":"]
Hatch = Literal["", "/", "\\", "."]
Shape = Literal["o", "s", "D", "x", "|", "<", ">"]


class Axis(NamedTuple):
    """An axis runs from `start`, at the left or the bottom, to `end`, which may be the smaller."""

    start: float
    end: float
    title: str = ""
    ticks: Sequence[float] | None = None  # By default, round numbers.
    labels: Sequence[str] | None = None  # With these the axis is a list of names, and has no line.
    log: bool = False
    percent: bool = False
    slanted: bool = False
    shrinks: bool = False  # Whether the labels of a y axis get smaller to fit a user's own axes.

    def fraction(self, values: ArrayLike) -> Floats:
        """Return how far along the axis each value lies, from 0 at its start to 1 at its end."""
        scale = np.log if self.log else np.asarray
        start, end = scale(self.start), scale(self.end)
        return np.asarray((scale(np.asarray(values, float)) - start) / (end - start))

    def labeled_ticks(self) -> list[tuple[float, str]]:
        """Return the value and the text of each tick."""
        ticks = self.ticks
        if ticks is None:
            low, high = sorted((self.start, self.end))
            ticks = _log_ticks(low, high) if self.log else round_ticks(low, high)
        labels = self.labels
        if labels is None:
            labels = [f"{100 * tick:z.6g}%" if self.percent else f"{tick:z,.10g}" for tick in ticks]
        return list(zip(ticks, labels, strict=True))


def rows_axis(count: int) -> Axis:
    """Return a y axis with no labels, on which rows 0, 1, ... run down from the top."""
    return Axis(count - 0.5, -0.5, ticks=[], labels=[])


def round_ticks(low: float, high: float, steps: Sequence[float] = ()) -> list[float]:
    """Return up to 7 evenly spaced round numbers from `low` to `high`.

    They are multiples of the first of `steps` that fits, or else of 1, 2 or 5 times a power of 10.
    """
    least_step = (high - low) / (_MOST_TICKS - 0.01)
    power = 10.0 ** math.floor(math.log10(least_step))
    candidates = [*steps, power, 2 * power, 5 * power, 10 * power]
    step = next(step for step in candidates if least_step <= step < 3 * least_step)
    first = math.ceil(low / step - 1e-9)
    last = math.floor(high / step + 1e-9)
    return [multiple * step for multiple in range(first, last + 1)]


def _log_ticks(low: float, high: float) -> list[float]:
    """Return the finest round numbers of which there are up to 7, or else the powers of 10."""
    exponents = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    for digits in ((1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3), (1,)):
        candidates = [digit * 10.0**exponent for exponent in exponents for digit in digits]
        ticks = [tick for tick in candidates if low <= tick <= high]
        if len(ticks) <= _MOST_TICKS:
            break
    return ticks


class Palette(NamedTuple):
    """A palette blends colors that stand at even steps from `low` to `high`.

    If it has a title, it is shown as a bar beside its chart.
    """

    colors: Sequence[str]
    low: float
    high: float
    title: str = ""
    percent: bool = False

    def rgb(self, values: ArrayLike) -> Floats:
        """Return each value's red, green and blue, from 0 to 255, on a new last axis."""
        stops = np.array([list(bytes.fromhex(color[1:])) for color in self.colors])
        places = np.linspace(self.low, self.high, len(stops))
        known = np.nan_to_num(np.asarray(values, float), nan=self.low)
        return np.stack([np.interp(known, places, channel) for channel in stops.T], axis=-1)

    def color(self, value: float) -> str:
        """Return a value's color as #rrggbb."""
        return "#" + bytes(self.rgb(value).round().astype(np.uint8)).hex()


class Line(NamedTuple):
    """A line joins its points, and breaks at a NaN. With `steps`, each y holds until the next x."""

    x: ArrayLike
    y: ArrayLike
    color: str
    width: float = 1.5
    dashes: Dashes = "-"
    label: str = ""
    steps: bool = False


def segments(x0: ArrayLike, x1: ArrayLike, y0: ArrayLike, y1: ArrayLike) -> tuple[Floats, Floats]:
    """Return the x and y of one `Line` that has a separate piece from each (x0, y0) to (x1, y1)."""
    ends = np.array(np.broadcast_arrays(x0, x1, np.nan, y0, y1, np.nan), float)
    x, y = ends.reshape(2, 3, -1)
    return x.T.ravel(), y.T.ravel()


class Points(NamedTuple):
    """Points share one shape, size and color. A point at NaN is left out."""

    x: ArrayLike
    y: ArrayLike
    color: str
    shape: Shape = "o"
    size: float = 7
    label: str = ""
    hollow: bool = False


class Band(NamedTuple):
    """A band shades the area between two curves."""

    x: ArrayLike
    lower: ArrayLike
    upper: ArrayLike
    color: str


class Boxes(NamedTuple):
    """Boxes each start at (x, y). They share a color, have one each, or with None are outlines."""

    x: ArrayLike
    y: ArrayLike
    width: ArrayLike
    height: ArrayLike
    color: str | Sequence[str] | None
    label: str = ""
    hatch: Hatch = ""

    def bounds(self) -> Floats:
        """Return the x, y, width and height of every box, as (4, boxes)."""
        bounds = np.broadcast_arrays(self.x, self.y, self.width, self.height)
        return np.array(bounds, float).reshape(4, -1)


class Heatmap(NamedTuple):
    """A heatmap fills the chart with equal cells in its palette's colors. Row 0 is at the top."""

    values: Floats


class Text(NamedTuple):
    """A text is centered on its point, and may have several lines."""

    x: float
    y: float
    text: str
    color: str = BLACK
    size: float = FONT
    turned: bool = False  # Whether it reads upward.


Mark = Line | Points | Band | Boxes | Heatmap | Text


class TextColumn(NamedTuple):
    """A column has a cell beside each row of a `rows_axis`. Only the first one is flush left."""

    heading: str  # A heading may have two lines.
    cells: Sequence[str]


class Footer(NamedTuple):
    """A footer is a row of text below the chart, with a cell under each tick."""

    name: str
    cells: Sequence[str]
    color: str


class Chart(NamedTuple):
    """A chart holds its axes, its marks in the order of drawing, and the text around them."""

    title: str
    x: Axis
    y: Axis
    marks: Sequence[Mark]
    width: float  # The width and height are those of the area within the axes.
    height: float
    subtitle: str = ""
    left: Sequence[TextColumn] = ()
    right: Sequence[TextColumn] = ()
    bold: Sequence[int] = ()  # The rows that are bold in the first column.
    sides: tuple[float, str, str] | None = None  # An x, and what lies to its left and to its right.
    footer_title: str = ""
    footers: Sequence[Footer] = ()
    headers: Sequence[tuple[float, str]] = ()  # Each is an x, and a text that stands above it.
    palette: Palette | None = None

    @property
    def keys(self) -> list[Line | Points | Boxes]:
        """Return the marks that the legend explains, which are those with a label."""
        return [
            mark for mark in self.marks if isinstance(mark, Line | Points | Boxes) and mark.label
        ]
