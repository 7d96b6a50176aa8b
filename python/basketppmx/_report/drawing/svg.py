"""Write a chart as SVG with real text, all of which is escaped here. The bytes never vary."""

from __future__ import annotations

import io
import math
from base64 import b64encode
from collections.abc import Iterator
from html import escape

import numpy as np
from numpy.typing import ArrayLike

from basketppmx._arrays import Floats
from basketppmx._output.document import printable
from basketppmx._report.drawing.chart import (
    BLACK,
    FONT,
    GRAY,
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
from basketppmx._report.drawing.layout import KEY, LINE, layout_of, text_width

_FONTS = "Helvetica, Arial, 'Liberation Sans', 'DejaVu Sans', sans-serif"
_DASHES = {"-": "", "--": ' stroke-dasharray="6 3"', ":": ' stroke-dasharray="1.5 3"'}
# Each path starts at its point. {r} and {d} are the shape's radius and diameter.
_SHAPES = {
    "o": "m-{r},0a{r},{r} 0 1 0 {d},0a{r},{r} 0 1 0 -{d},0z",
    "s": "m-{r},-{r}h{d}v{d}h-{d}z",
    "D": "m-{r},0l{r},-{r}l{r},{r}l-{r},{r}z",
    "x": "m-{r},-{r}l{d},{d}m0,-{d}l-{d},{d}",
    "|": "m0,-{r}v{d}",
    "<": "l{d},-{r}v{d}z",
    ">": "l-{d},-{r}v{d}z",
}
_HATCHES = {"/": "M0,5L5,0", "\\": "M0,0L5,5", ".": "M2,2.5h1"}
_MIDDLE = 0.35  # The distance from the middle of a line of text to its baseline, in ems.


def as_svg(chart: Chart) -> bytes:
    """Return a chart as a whole SVG file."""
    drawing = _Drawing(chart)
    width, height = math.ceil(drawing.layout.width), math.ceil(drawing.layout.height)
    elements = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
        f'viewBox="0 0 {width} {height}" font-family="{_FONTS}" font-size="{FONT}">'
        f'<rect width="100%" height="100%" fill="{WHITE}"/>',
        *drawing.titles(),
        *(element for mark in chart.marks for element in drawing.mark(mark)),
        *drawing.axes(),
        *drawing.columns(),
        *drawing.footers(),
        *drawing.legend(),
        *drawing.color_bar(),
        "</svg>",
    ]
    return "\n".join(elements).encode()


class _Drawing:
    """A drawing turns the data's units into pixels, and yields the elements of a chart's parts."""

    def __init__(self, chart: Chart) -> None:
        self.chart = chart
        self.layout = layout_of(chart)
        # These are the edges of the area within the axes.
        self.left, self.top = self.layout.left, self.layout.top
        self.right, self.bottom = self.left + chart.width, self.top + chart.height

    def x(self, values: ArrayLike) -> Floats:
        return np.asarray(self.left + self.chart.width * self.chart.x.fraction(values))

    def y(self, values: ArrayLike) -> Floats:
        return np.asarray(self.bottom - self.chart.height * self.chart.y.fraction(values))

    def titles(self) -> Iterator[str]:
        for place, line in enumerate(self.layout.title):
            yield _text(0, LINE + (LINE + 3) * place, line, "start", size=FONT + 2, bold=True)
        title_height = (LINE + 3) * len(self.layout.title)
        for number, line in enumerate(self.layout.subtitle, 1):
            yield _text(0, title_height + LINE * number - 2, line, "start")
        for x, header in self.chart.headers:
            yield _text(self.x(x), self.top - 6, header)

    def mark(self, mark: Mark) -> Iterator[str]:
        match mark:
            case Line():
                x, y = self.x(mark.x), self.y(mark.y)
                if mark.steps:
                    x, y = x.repeat(2)[1:], y.repeat(2)[:-1]
                yield _line(x, y, mark)
            case Points():
                yield _points(self.x(mark.x), self.y(mark.y), mark)
            case Band():
                # The outline goes out along the lower curve, and back along the upper one.
                x = self.x(mark.x)
                y = np.append(self.y(mark.lower), self.y(mark.upper)[::-1])
                outline = _path(np.append(x, x[::-1]), y)
                yield f'<path d="{outline}z" fill="{mark.color}" opacity="0.15"/>'
            case Boxes():
                x, y, width, height = mark.bounds()
                yield from _boxes(self.x([x, x + width]), self.y([y, y + height]), mark)
            case Heatmap():
                chart = self.chart
                assert chart.palette is not None
                colors = chart.palette.rgb(mark.values)
                yield _image(colors, self.left, self.top, chart.width, chart.height)
            case Text():
                x, y = self.x(mark.x), self.y(mark.y)
                lines = mark.text.split("\n")
                for place, line in enumerate(lines):
                    shift = mark.size * (_MIDDLE + 1.2 * (place - (len(lines) - 1) / 2))
                    if mark.turned:
                        yield _text(x + shift, y, line, color=mark.color, size=mark.size, turn=90)
                    else:
                        yield _text(x, y + shift, line, color=mark.color, size=mark.size)

    def axes(self) -> Iterator[str]:
        chart = self.chart
        x_has_line, y_has_line = chart.x.labels is None, chart.y.labels is None
        strokes = ""
        if x_has_line:
            strokes += f"M{self.left:.1f},{self.bottom:.1f}H{self.right:.1f}"
        if y_has_line:
            strokes += f"M{self.left:.1f},{self.bottom:.1f}V{self.top:.1f}"
        for tick, label in chart.x.labeled_ticks():
            x = self.x(tick)
            if x_has_line:
                strokes += f"M{x:.1f},{self.bottom:.1f}v4"
            if chart.x.slanted:
                yield _text(x + 3, self.bottom + 10, label, "end", turn=45)
            else:
                yield _text(x, self.bottom + 17, label)
        for tick, label in chart.y.labeled_ticks():
            y = self.y(tick)
            if y_has_line:
                strokes += f"M{self.left:.1f},{y:.1f}h-4"
            yield _text(self.left - 7, y + _MIDDLE * FONT, label, "end")
        yield f'<path d="{strokes}" stroke="{BLACK}" fill="none"/>'
        yield _text(self.left + chart.width / 2, self.layout.x_title, chart.x.title)
        yield _text(FONT, self.top + chart.height / 2, chart.y.title, turn=90)
        if chart.sides:
            middle, to_left, to_right = chart.sides
            baseline = self.layout.x_title - LINE - 1
            yield _text(self.x(middle) - 6, baseline, f"\u2190 {to_left}", "end", bold=True)
            yield _text(self.x(middle) + 6, baseline, f"{to_right} \u2192", "start", bold=True)

    def columns(self) -> Iterator[str]:
        bold_rows = set(self.chart.bold)
        for place, (x, column) in enumerate(self.layout.columns):
            is_first = place == 0
            anchor = "start" if is_first and self.chart.left else "end"
            for lines_below, line in enumerate(reversed(column.heading.split("\n"))):
                yield _text(x, self.top - 7 - (LINE - 1) * lines_below, line, anchor, bold=True)
            baselines = self.y(np.arange(len(column.cells))) + _MIDDLE * FONT
            for row, (cell, y) in enumerate(zip(column.cells, baselines, strict=True)):
                text = cell.lstrip()  # SVG drops leading spaces, so they become a distance.
                indent = text_width(cell.removesuffix(text))
                yield _text(x + indent, y, text, anchor, bold=is_first and row in bold_rows)
        if self.layout.columns:
            yield f'<path d="M0,{self.top:.1f}H{self.layout.width:.1f}" stroke="{GRAY}"/>'

    def footers(self) -> Iterator[str]:
        chart = self.chart
        yield _text(0, self.layout.footer_title, chart.footer_title, "start", bold=True)
        for number, footer in enumerate(chart.footers, 1):
            y = self.layout.footer_title + LINE * number
            yield _text(0, y, footer.name, "start", color=footer.color)
            for (tick, _), cell in zip(chart.x.labeled_ticks(), footer.cells, strict=True):
                yield _text(self.x(tick), y, cell, color=footer.color)

    def legend(self) -> Iterator[str]:
        for (x, y), mark in zip(self.layout.keys, self.chart.keys, strict=True):
            ends = x + np.array([1, KEY - 6])
            middle = np.full(2, y - _MIDDLE * FONT)
            if isinstance(mark, Line):
                yield _line(ends, middle, mark)
            elif isinstance(mark, Points):
                yield _points(ends.mean(keepdims=True), middle[:1], mark)
            else:
                yield from _boxes(ends[:, None], middle[:, None] + [[-5], [5]], mark)
            yield _text(x + KEY, y, mark.label, "start")

    def color_bar(self) -> Iterator[str]:
        palette = self.chart.palette
        if palette is None or not palette.title:
            return
        x = self.right + 14
        height = min(self.chart.height, 200)
        colors = palette.rgb(np.linspace(palette.high, palette.low, 64)[:, None])
        yield _image(colors, x, self.top, width=12, height=height)
        axis = Axis(palette.high, palette.low, percent=palette.percent)
        for tick, label in axis.labeled_ticks():
            yield _text(x + 16, self.top + height * axis.fraction(tick) + 4, label, "start")
        yield _text(x + 70, self.top + height / 2, palette.title, turn=90)


def _text(
    x: float | Floats,
    y: float | Floats,
    text: str,
    anchor: str = "middle",
    color: str = BLACK,
    size: float = FONT,
    bold: bool = False,
    turn: int = 0,
) -> str:
    """Return an element with the text escaped, and turned by `turn` degrees counterclockwise."""
    if not text:
        return ""
    attributes = f'x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}"'
    if color != BLACK:
        attributes += f' fill="{color}"'
    if size != FONT:
        attributes += f' font-size="{size:.1f}"'
    if bold:
        attributes += ' font-weight="bold"'
    if turn:
        attributes += f' transform="rotate(-{turn} {x:.1f} {y:.1f})"'
    return f"<text {attributes}>{escape(printable(text))}</text>"


def _rounded_points(x: Floats, y: Floats) -> list[list[float]]:
    """Return the points to a fifth of a pixel, without any that repeats the one before it.

    A large trial then makes no large file.
    """
    points = np.round(5 * np.column_stack(np.broadcast_arrays(x, y))) / 5
    moved = (np.diff(points, axis=0, prepend=np.nan) != 0).any(axis=1)
    return list(points[moved].tolist())


def _path(x: Floats, y: Floats) -> str:
    """Return the commands that join the points, with a break at each one that is not finite."""
    commands = []
    command = "M"
    for across, down in _rounded_points(x, y):
        if math.isfinite(across + down):
            commands.append(f"{command}{across:g},{down:g}")
            command = "L"
        else:
            command = "M"
    return "".join(commands)


def _line(x: Floats, y: Floats, line: Line) -> str:
    style = f'stroke="{line.color}" stroke-width="{line.width:g}"{_DASHES[line.dashes]}'
    return f'<path d="{_path(x, y)}" fill="none" stroke-linejoin="round" {style}/>'


def _points(x: Floats, y: Floats, points: Points) -> str:
    size = 1.3 * points.size if points.shape == "D" else points.size
    shape = _SHAPES[points.shape].format(r=f"{size / 2:g}", d=f"{size:g}")
    path = "".join(
        f"M{across:g},{down:g}{shape}"
        for across, down in _rounded_points(x, y)
        if math.isfinite(across + down)
    )
    fill = WHITE if points.hollow else points.color
    return f'<path d="{path}" fill="{fill}" stroke="{points.color}"/>'


def _boxes(x: Floats, y: Floats, boxes: Boxes) -> Iterator[str]:
    """Yield the elements of boxes whose two edges are the two rows of `x`, and those of `y`."""
    edges = np.vstack([x, y]).T.tolist()
    paths = [f"M{x0:.2f},{y0:.2f}H{x1:.2f}V{y1:.2f}H{x0:.2f}z" for x0, x1, y0, y1 in edges]
    joined = "".join(paths)
    if boxes.color is None:
        yield f'<path d="{joined}" fill="none" stroke="{BLACK}" stroke-width="2"/>'
    elif isinstance(boxes.color, str):
        yield f'<path d="{joined}" fill="{boxes.color}"/>'
    else:
        for path, color in zip(paths, boxes.color, strict=True):
            yield f'<path d="{path}" fill="{color}" stroke="{WHITE}"/>'
    if boxes.hatch:
        name = f"hatch{ord(boxes.hatch)}"
        yield (
            f'<pattern id="{name}" width="5" height="5" patternUnits="userSpaceOnUse">'
            f'<path d="{_HATCHES[boxes.hatch]}" stroke="{WHITE}"/></pattern>'
            f'<path d="{joined}" fill="url(#{name})"/>'
        )


def _image(colors: Floats, x: float, y: float, width: float, height: float) -> str:
    """Return an element that stretches a PNG of these (rows, columns, 3) colors over an area."""
    from PIL import Image

    file = io.BytesIO()
    Image.fromarray(colors.round().astype(np.uint8)).save(file, "png")
    return (
        f'<image x="{x:.1f}" y="{y:.1f}" width="{width:.1f}" height="{height:.1f}" '
        'preserveAspectRatio="none" style="image-rendering:pixelated" '
        f'href="data:image/png;base64,{b64encode(file.getvalue()).decode()}"/>'
    )
