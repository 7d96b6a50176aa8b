"""Build the maps that have a tile for each mutation-tumor pair."""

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
from basketppmx._report.drawing.layout import short_labels, text_width, widest

_GAP = 0.5  # The room between two maps, in tiles.
_SMALLEST_TEXT = 8  # Tiles have no text if it would be smaller.
_BRIGHTNESS = (0.3, 0.59, 0.11)  # How much red, green and blue each add to a color's brightness.


class Tile(NamedTuple):
    """A tile shows one pair, as a text on the color of its value."""

    mutation: str
    tumor: str
    value: float
    text: str
    detail: str = ""  # A second line, which is shown if there is room.
    marked: bool = False  # A marked tile is outlined, and has a star if there is room.


def benefit_chart(finding: Record, as_shown: bool = False) -> Chart:
    """Return a map that is colored by the model's benefit in each pair of a finding's record.

    A tile's number is the benefit, or with `as_shown` the estimate that the forest plot shows.
    """
    formatter = EstimateFormat.of(finding["confirmation"])
    selected = {tuple(pair.values()) for pair in finding["selected"]}
    has_unit = formatter.endpoint.benefit_has_unit  # Such a benefit may be of any size.
    number_format = "z.3g" if has_unit else "z.2f"
    tiles = [
        Tile(
            mutation=row["mutation"],
            tumor=row["tumor"],
            value=row["benefit"],
            text=formatter.value(row) if as_shown else format(row["benefit"], number_format),
            detail=f"n = {row['n']:,}",
            marked=(row["mutation"], row["tumor"]) in selected,
        )
        for row in finding["pairs"]
    ]

    # The palette reaches far enough that a benefit which is not meaningful stays pale.
    least_reach = max(2 * finding["utility"]["beta"], 0.0 if has_unit else 0.5)
    reach = max(least_reach, *(abs(tile.value) for tile in tiles))
    palette = Palette((ORANGE, "#F2F2F2", BLUE), -reach, reach or 1)
    if as_shown:
        title = f"The model's {formatter.main_estimate[0].replace('_', ' ')} in each pair"
    else:
        reports = {"none": "no benefit is reported", "overall": "a benefit for all is reported"}
        title = f"Benefit; {reports.get(finding['decision'], 'reported pairs are outlined')}"
        palette = palette._replace(title="Benefit (higher is better)")
    column_names = [name or "" for name in finding["confirmation"]["columns"].values()]
    return map_chart(title, {"": tiles}, palette, column_names)


def map_chart(
    title: str,
    maps: Mapping[str, Sequence[Tile]],
    palette: Palette,
    axis_titles: Sequence[str] = ("", ""),
) -> Chart:
    """Return a chart of these maps side by side, each under its name.

    Mutations go down the side, unless the tumor types are more than they and more than 5.
    `axis_titles` are those of the mutations and of the tumor types.
    """
    all_tiles = [tile for tiles in maps.values() for tile in tiles]
    rows = _places(tile.mutation for tile in all_tiles)
    columns = _places(tile.tumor for tile in all_tiles)
    y_title, x_title = (short_labels([name])[name] for name in axis_titles)
    transposed = len(columns) > max(len(rows), 5)
    if transposed:
        rows, columns = columns, rows
        y_title, x_title = x_title, y_title

    tiles_across = len(maps) * (len(columns) + _GAP) - _GAP
    tile_width = min(max(560 / tiles_across, 18), 110)
    tile_height = min(max(480 / len(rows), 16), 44)
    widest_in_ems = max(text_width(tile.text, 1) for tile in all_tiles)
    font_size = min(FONT, (tile_width - 3) / widest_in_ems, 0.75 * tile_height)

    marks: list[Mark] = []
    x_ticks: list[float] = []
    headers = []
    for place, (name, tiles) in enumerate(maps.items()):
        left = place * (len(columns) + _GAP)
        x_ticks.extend(left + np.arange(len(columns)) + 0.5)
        if name:
            headers.append((left + len(columns) / 2, name))
        cells = [
            (tile.tumor, tile.mutation) if transposed else (tile.mutation, tile.tumor)
            for tile in tiles
        ]
        x, y = np.array([(left + columns[column], rows[row]) for row, column in cells]).T
        marked = [tile.marked for tile in tiles]
        marks.append(Boxes(x, y, 1, 1, [palette.color(tile.value) for tile in tiles]))
        marks.append(Boxes(x[marked], y[marked], 1, 1, None))
        if font_size >= _SMALLEST_TEXT:
            for tile, tile_x, tile_y in zip(tiles, x, y, strict=True):
                text = _tile_text(tile, tile_width, tile_height, font_size)
                ink = WHITE if palette.rgb(tile.value) @ _BRIGHTNESS < 128 else BLACK
                marks.append(Text(tile_x + 0.5, tile_y + 0.5, text, ink, font_size))

    x_labels, y_labels = list(short_labels(columns).values()), list(short_labels(rows).values())
    slanted = widest(x_labels) > 0.95 * tile_width
    y_ticks = [row + 0.5 for row in range(len(rows))]
    least_height = 150 if palette.title else 0  # The palette's bar needs this much.
    return Chart(
        title,
        x=Axis(0, tiles_across, x_title, x_ticks, x_labels * len(maps), slanted=slanted),
        y=Axis(len(rows), 0, y_title, y_ticks, y_labels),
        marks=marks,
        width=max(tile_width * tiles_across, 240),
        height=max(tile_height * len(rows), least_height),
        headers=headers,
        palette=palette,
    )


def _tile_text(tile: Tile, width: float, height: float, font_size: float) -> str:
    """Return a tile's text, with its star and its detail if a tile of this size has room."""
    text = tile.text
    if tile.marked and width > 5 * font_size:
        text = f"{STAR} {text}"
    if tile.detail and 3 * font_size < min(height, width / 1.6):
        text += f"\n{tile.detail}"
    return text


def _places(labels: Iterable[str]) -> dict[str, int]:
    """Return each distinct label with its place in their natural order."""
    ordered = sorted(set(labels), key=lambda label: natural_order(label.casefold()))
    return {label: place for place, label in enumerate(ordered)}
