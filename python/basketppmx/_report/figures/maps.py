"""Maps with a cell for each mutation-tumor pair."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from basketppmx._analysis.claims.formatting import EstimateFormat
from basketppmx._labels import natural_order
from basketppmx._output.strict_json import Record
from basketppmx._report.drawing.chart import (
    BLACK,
    BLUE,
    FONT,
    ORANGE,
    STAR,
    WHITE,
    Axis,
    Boxes,
    Chart,
    Mark,
    Palette,
    Text,
)
from basketppmx._report.drawing.layout import short, text_width

_GAP = 0.5  # Between two maps, in cells.
_SMALLEST_TEXT = 8


class Tile(NamedTuple):
    mutation: str
    tumor: str
    value: float
    text: str
    detail: str = ""  # Shown if there is room.
    marked: bool = False


def benefit_chart(finding: Record, as_shown: bool = False) -> Chart:
    """The model's benefit, with its number or else with that which the forest plot shows."""
    figures, claims = EstimateFormat.of(finding["confirmation"]), finding["confirmation"]
    selected = {tuple(one.values()) for one in finding["selected"]}
    measure = "mean" in finding["pairs"][0]  # It may have any unit.
    tiles = [
        Tile(
            *(pair := (row["mutation"], row["tumor"])),
            row["benefit"],
            figures.value(row) if as_shown else f"{row['benefit']:z.{'3g' if measure else '2f'}}",
            f"n = {row['n']:,}",
            pair in selected,
        )
        for row in finding["pairs"]
    ]
    reach = max(2 * finding["utility"]["beta"], 0.5 * (not measure), *(abs(k.value) for k in tiles))
    scale = "Benefit (higher is better)" * (not as_shown)
    palette = Palette((ORANGE, "#F2F2F2", BLUE), -reach, reach or 1, scale)
    reported = {"none": "no benefit is reported", "overall": "a benefit for all is reported"}
    title = f"Benefit; {reported.get(finding['decision'], 'reported pairs are outlined')}"
    if as_shown:
        title = f"The model's {figures.shown[0].replace('_', ' ')} in each pair"
    return map_chart(title, {"": tiles}, palette, [one or "" for one in claims["columns"].values()])


def map_chart(
    title: str,
    maps: Mapping[str, Sequence[Tile]],
    palette: Palette,
    columns_read: Sequence[str] = ("", ""),
) -> Chart:
    """Side by side, each under its name. The longer list of labels goes down the side."""
    tiles = [tile for one in maps.values() for tile in one]
    rows, columns = _ordered(one.mutation for one in tiles), _ordered(one.tumor for one in tiles)
    turned = len(columns) > max(len(rows), 5)
    rows, columns = (columns, rows) if turned else (rows, columns)
    up, along = (short([one])[one] for one in columns_read[:: -1 if turned else 1])
    across = len(maps) * (len(columns) + _GAP) - _GAP
    down, foot = (list(short(one).values()) for one in (rows, columns))
    wide, high = min(max(560 / across, 18), 110), min(max(480 / len(rows), 16), 44)
    size = min(FONT, (wide - 3) / max(text_width(one.text, 1) for one in tiles), 0.75 * high)

    marks, ticks, headers = list[Mark](), list[float](), []
    for place, (name, own) in enumerate(maps.items()):
        left = place * (len(columns) + _GAP)
        ticks.extend(left + np.arange(len(columns)) + 0.5)
        headers += [(left + len(columns) / 2, name)] * bool(name)
        cells = [(k.tumor, k.mutation) if turned else (k.mutation, k.tumor) for k in own]
        x, y = np.array([(left + columns[column], rows[row]) for row, column in cells]).T
        marked = [one.marked for one in own]
        marks.append(Boxes(x, y, 1, 1, [palette.color(one.value) for one in own]))
        marks.append(Boxes(x[marked], y[marked], 1, 1, None))
        for k, tile in enumerate(own if size >= _SMALLEST_TEXT else ()):
            text = f"{STAR} " * (tile.marked and wide > 5 * size) + tile.text
            text += f"\n{tile.detail}" * (high > 3 * size < wide / 1.6 and tile.detail != "")
            ink = WHITE if palette.rgb(tile.value) @ (0.3, 0.59, 0.11) < 128 else BLACK
            marks.append(Text(x[k] + 0.5, y[k] + 0.5, text, ink, size))
    slanted = max(map(text_width, foot)) > 0.95 * wide
    return Chart(
        title,
        Axis(0, across, along, ticks, foot * len(maps), slanted=slanted),
        Axis(len(rows), 0, up, [k + 0.5 for k in range(len(rows))], down),
        marks,
        max(wide * across, 240),
        max(high * len(rows), 150 * bool(palette.title)),
        headers=headers,
        palette=palette,
    )


def _ordered(labels: Iterable[str]) -> dict[str, int]:
    ordered = sorted(set(labels), key=lambda label: natural_order(label.casefold()))
    return {label: place for place, label in enumerate(ordered)}
