"""A chart as SVG with real text, all of which is escaped here. The bytes never vary."""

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
    Palette,
    Points,
    Text,
)
from basketppmx._report.drawing.layout import KEY, LINE, layout_of, text_width

_FONTS = "Helvetica, Arial, 'Liberation Sans', 'DejaVu Sans', sans-serif"
_DASHES = {"-": "", "--": ' stroke-dasharray="6 3"', ":": ' stroke-dasharray="1.5 3"'}
# Each starts at the point, and {r} and {d} are its radius and diameter.
_SHAPES = {
    "o": "m-{r},0a{r},{r} 0 1 0 {d},0a{r},{r} 0 1 0 -{d},0z",
    "s": "m-{r},-{r}h{d}v{d}h-{d}z",
    "D": "m-{r},0l{r},-{r}l{r},{r}l-{r},{r}z",
    "|": "m0,-{r}v{d}",
    "<": "l{d},-{r}v{d}z",
    ">": "l-{d},-{r}v{d}z",
}
_HATCHES = {"/": "M0,5L5,0", "\\": "M0,0L5,5", ".": "M2,2.5h1"}
_MIDDLE = 0.35  # From the middle of a line of text to its baseline, in ems.


def as_svg(chart: Chart) -> bytes:
    drawing = _Drawing(chart)
    width, height = map(math.ceil, drawing.layout[:2])
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
        f'viewBox="0 0 {width} {height}" font-family="{_FONTS}" font-size="{FONT}">'
        f'<rect width="100%" height="100%" fill="{WHITE}"/>',
        *drawing.titles(),
        *(part for one in chart.marks for part in drawing.mark(one)),
        *drawing.axes(),
        *drawing.tables(),
        *drawing.legend(),
        "</svg>",
    ]
    return "\n".join(parts).encode()


class _Drawing:
    def __init__(self, chart: Chart) -> None:
        self.chart, self.layout = chart, layout_of(chart)
        self.left, self.top = self.layout.left, self.layout.top
        self.right, self.bottom = self.left + chart.width, self.top + chart.height

    def x(self, values: ArrayLike) -> Floats:
        return np.asarray(self.left + self.chart.width * self.chart.x.share(values))

    def y(self, values: ArrayLike) -> Floats:
        return np.asarray(self.bottom - self.chart.height * self.chart.y.share(values))

    def titles(self) -> Iterator[str]:
        for k, line in enumerate(self.layout.title):
            yield _text(0, LINE + (LINE + 3) * k, line, "start", size=FONT + 2, bold=True)
        for k, line in enumerate(self.layout.subtitle, 1):
            yield _text(0, (LINE + 3) * len(self.layout.title) + LINE * k - 2, line, "start")
        for x, name in self.chart.headers:
            yield _text(self.x(x), self.top - 6, name)

    def mark(self, one: Mark) -> Iterator[str]:
        match one:
            case Line():
                x, y = self.x(one.x), self.y(one.y)
                yield _line(*((x.repeat(2)[1:], y.repeat(2)[:-1]) if one.steps else (x, y)), one)
            case Points():
                yield _points(self.x(one.x), self.y(one.y), one)
            case Band():
                x, y = self.x(one.x), np.append(self.y(one.lower), self.y(one.upper)[::-1])
                outline = _path(np.append(x, x[::-1]), y)
                yield f'<path d="{outline}z" fill="{one.color}" opacity="0.15"/>'
            case Boxes():
                x, y, width, height = one.corners()
                yield from _boxes(self.x([x, x + width]), self.y([y, y + height]), one)
            case Heatmap():
                assert self.chart.palette is not None
                place = self.left, self.top, self.chart.width, self.chart.height
                yield _image(self.chart.palette, one.values, *place)
            case Text():
                lines = one.text.split("\n")
                for k, line in enumerate(lines):
                    shift = one.size * (_MIDDLE + 1.2 * (k - (len(lines) - 1) / 2))
                    x = self.x(one.x) + shift * one.turned
                    y = self.y(one.y) + shift * (not one.turned)
                    yield _text(x, y, line, color=one.color, size=one.size, turn=90 * one.turned)

    def axes(self) -> Iterator[str]:
        chart, strokes = self.chart, ""
        if chart.x.labels is None:
            strokes += f"M{self.left:.1f},{self.bottom:.1f}H{self.right:.1f}"
        if chart.y.labels is None:
            strokes += f"M{self.left:.1f},{self.bottom:.1f}V{self.top:.1f}"
        for tick, label in chart.x.labeled_ticks():
            strokes += f"M{self.x(tick):.1f},{self.bottom:.1f}v4" * (chart.x.labels is None)
            if chart.x.slanted:
                yield _text(self.x(tick) + 3, self.bottom + 10, label, "end", turn=45)
            else:
                yield _text(self.x(tick), self.bottom + 17, label)
        for tick, label in chart.y.labeled_ticks():
            strokes += f"M{self.left:.1f},{self.y(tick):.1f}h-4" * (chart.y.labels is None)
            yield _text(self.left - 7, self.y(tick) + _MIDDLE * FONT, label, "end")
        yield f'<path d="{strokes}" stroke="{BLACK}" fill="none"/>'
        yield _text(self.left + chart.width / 2, self.layout.x_title, chart.x.title)
        yield _text(FONT, self.top + chart.height / 2, chart.y.title, turn=90)
        if chart.sides:
            middle, y = self.x(chart.sides[0]), self.layout.x_title - LINE - 1
            yield _text(middle - 6, y, f"\u2190 {chart.sides[1]}", "end", bold=True)
            yield _text(middle + 6, y, f"{chart.sides[2]} \u2192", "start", bold=True)

    def tables(self) -> Iterator[str]:
        chart, bold = self.chart, set(self.chart.bold)
        for place, (x, column) in enumerate(self.layout.columns):
            anchor = "start" if chart.left and not place else "end"
            for k, line in enumerate(reversed(column.heading.split("\n"))):
                yield _text(x, self.top - 7 - (LINE - 1) * k, line, anchor, bold=True)
            for row, y in enumerate(self.y(np.arange(len(column.cells))) + _MIDDLE * FONT):
                cell = column.cells[row].lstrip()
                indent = text_width(column.cells[row].removesuffix(cell))
                yield _text(x + indent, y, cell, anchor, bold=row in bold and not place)
        if self.layout.columns:
            yield f'<path d="M0,{self.top:.1f}H{self.layout.width:.1f}" stroke="{GRAY}"/>'
        yield _text(0, self.layout.footer_title, chart.footer_title, "start", bold=True)
        for k, footer in enumerate(chart.footers, 1):
            y = self.layout.footer_title + LINE * k
            yield _text(0, y, footer.name, "start", footer.color)
            for (tick, _), cell in zip(chart.x.labeled_ticks(), footer.cells, strict=True):
                yield _text(self.x(tick), y, cell, color=footer.color)

    def legend(self) -> Iterator[str]:
        for (x, y), one in zip(self.layout.keys, self.chart.keys, strict=True):
            across, middle = x + np.array([1, KEY - 6]), np.full(2, y - _MIDDLE * FONT)
            if isinstance(one, Line):
                yield _line(across, middle, one)
            elif isinstance(one, Points):
                yield _points(across.mean(keepdims=True), middle[:1], one)
            else:
                yield from _boxes(across[:, None], middle[:, None] + [[-5], [5]], one)
            yield _text(x + KEY, y, one.label, "start")
        if (palette := self.chart.palette) and palette.title:
            x, height = self.right + 14, min(self.chart.height, 200)
            values = np.linspace(palette.high, palette.low, 64)[:, None]
            yield _image(palette, values, x, self.top, 12, height)
            axis = Axis(palette.high, palette.low, percent=palette.percent)
            for tick, label in axis.labeled_ticks():
                yield _text(x + 16, self.top + height * axis.share(tick) + 4, label, "start")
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
    style = f' fill="{color}"' * (color != BLACK) + f' font-size="{size:.1f}"' * (size != FONT)
    style += ' font-weight="bold"' * bold
    style += f' transform="rotate(-{turn} {x:.1f} {y:.1f})"' * bool(turn)
    opening = f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}"{style}>'
    return text and f"{opening}{escape(printable(text))}</text>"


def _places(x: Floats, y: Floats) -> list[list[float]]:
    """To a fifth of a pixel and with no repeats, so that a large trial makes no large file."""
    places = np.round(5 * np.column_stack(np.broadcast_arrays(x, y))) / 5
    moved = (np.diff(places, axis=0, prepend=np.nan) != 0).any(axis=1)
    return list(places[moved].tolist())


def _path(x: Floats, y: Floats) -> str:
    parts, pen = [], "M"
    for across, down in _places(x, y):
        known = math.isfinite(across + down)
        parts.append(f"{pen}{across:g},{down:g}" * known)
        pen = "L" if known else "M"
    return "".join(parts)


def _line(x: Floats, y: Floats, line: Line) -> str:
    style = f'stroke="{line.color}" stroke-width="{line.width:g}"{_DASHES[line.dashes]}'
    return f'<path d="{_path(x, y)}" fill="none" stroke-linejoin="round" {style}/>'


def _points(x: Floats, y: Floats, points: Points) -> str:
    size = points.size * (1.3 if points.shape == "D" else 1)
    shape = _SHAPES[points.shape].format(r=f"{size / 2:g}", d=f"{size:g}")
    path = "".join(f"M{a:g},{b:g}{shape}" for a, b in _places(x, y) if math.isfinite(a + b))
    fill = WHITE if points.hollow else points.color
    return f'<path d="{path}" fill="{fill}" stroke="{points.color}"/>'


def _boxes(x: Floats, y: Floats, boxes: Boxes) -> Iterator[str]:
    """`x` and `y` have a row for each of the two edges."""
    edges = np.vstack([x, y]).T.tolist()
    paths = [f"M{a:.2f},{c:.2f}H{b:.2f}V{d:.2f}H{a:.2f}z" for a, b, c, d in edges]
    if boxes.color is None:
        yield f'<path d="{"".join(paths)}" fill="none" stroke="{BLACK}" stroke-width="2"/>'
    elif isinstance(boxes.color, str):
        yield f'<path d="{"".join(paths)}" fill="{boxes.color}"/>'
    else:
        for path, color in zip(paths, boxes.color, strict=True):
            yield f'<path d="{path}" fill="{color}" stroke="{WHITE}"/>'
    if boxes.hatch:
        name = f"hatch{ord(boxes.hatch)}"
        yield (
            f'<pattern id="{name}" width="5" height="5" patternUnits="userSpaceOnUse">'
            f'<path d="{_HATCHES[boxes.hatch]}" stroke="{WHITE}"/></pattern>'
            f'<path d="{"".join(paths)}" fill="url(#{name})"/>'
        )


def _image(
    palette: Palette, values: Floats, x: float, y: float, width: float, height: float
) -> str:
    from PIL import Image

    Image.fromarray(palette.rgb(values).round().astype(np.uint8)).save(file := io.BytesIO(), "png")
    return (
        f'<image x="{x:.1f}" y="{y:.1f}" width="{width:.1f}" height="{height:.1f}" '
        'preserveAspectRatio="none" style="image-rendering:pixelated" '
        f'href="data:image/png;base64,{b64encode(file.getvalue()).decode()}"/>'
    )
