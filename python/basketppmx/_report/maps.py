"""Maps with a cell for each mutation-tumor pair."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PatchCollection
from matplotlib.patches import Rectangle

from basketppmx._labels import natural_order
from basketppmx._report.canvas import SMALL, STAR, WIDTH, inches, prepare, short

_GAP = 0.5  # Between two maps, in cells.


class Tile(NamedTuple):
    mutation: str
    tumor: str
    value: float
    text: str
    detail: str = ""  # Shown if there is room.
    marked: bool = False


def draw_maps(
    ax: Axes | None, maps: dict[str, Sequence[Tile]], colors: ScalarMappable, scale: str
) -> Axes:
    """Side by side, each under its name. The longer list of labels goes down the side."""
    tiles = [tile for one in maps.values() for tile in one]
    rows, columns = _ordered(one.mutation for one in tiles), _ordered(one.tumor for one in tiles)
    turned = len(columns) > max(len(rows), 5)
    rows, columns = (columns, rows) if turned else (rows, columns)
    across = len(maps) * (len(columns) + _GAP) - _GAP
    names = [list(short(one).values()) for one in (rows, columns)]
    side, foot = (0.07 * max(map(len, one)) for one in names)
    width = min(WIDTH, max(1.3 * across + side + 1.4, 5))
    slanted = foot > 0.9 * (width - side - 1.4) / across
    height = max(len(rows) * min(0.45, max(5 / len(rows), 0.14)), 1.5)
    ax = prepare(ax, height + 0.9 + 0.75 * foot * slanted, width)
    cell = 72 * min(inches(ax)[0], width - side - 1.4) / across, 72 * inches(ax)[1] / len(rows)
    size = min(9, cell[0] / 3.6, cell[1] * 0.8)

    boxes, ticks = [], list[float]()
    for place, (name, own) in enumerate(maps.items()):
        left = place * (len(columns) + _GAP)
        ticks.extend(left + np.arange(len(columns)) + 0.5)
        if name:
            middle = (left + len(columns) / 2, 0)
            ax.annotate(name, middle, (0, 5), textcoords="offset points", ha="center", fontsize=9)
        for tile in own:
            row, column = (tile.tumor, tile.mutation) if turned else (tile.mutation, tile.tumor)
            x, y = left + columns[column], rows[row]
            color = colors.to_rgba(np.array(tile.value))
            boxes.append(Rectangle((x, y), 1, 1, facecolor=color, edgecolor="white"))
            if tile.marked:
                outline: dict[str, Any] = {
                    "linewidth": min(2, cell[1] / 9),
                    "zorder": 3,
                    "clip_on": False,
                }
                ax.add_patch(Rectangle((x, y), 1, 1, fill=False, edgecolor="black", **outline))
            if size >= 4:
                text = f"{STAR} " * (tile.marked and cell[0] > 5 * size) + tile.text
                text += f"\n{tile.detail}" * (
                    cell[1] > 3 * size < cell[0] / 1.4 and tile.detail != ""
                )
                ink = "white" if np.dot(color[:3], (0.3, 0.59, 0.11)) < 0.5 else "black"
                ax.text(x + 0.5, y + 0.5, text, ha="center", va="center", fontsize=size, color=ink)
    ax.add_collection(PatchCollection(boxes, match_original=True))
    ax.set(xlim=(0, across), ylim=(len(rows), 0))
    tilt: dict[str, Any] = (
        {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if slanted else {}
    )
    ax.set_xticks(
        ticks, names[1] * len(maps), parse_math=False, fontsize=min(SMALL, cell[0] * 0.6), **tilt
    )
    ax.set_yticks(
        np.arange(len(rows)) + 0.5, names[0], parse_math=False, fontsize=min(SMALL, cell[1])
    )
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    bar = ax.figure.colorbar(colors, ax=ax, shrink=min(1, 3 / height), aspect=18)
    bar.set_label(scale, fontsize=SMALL)
    bar.ax.tick_params(labelsize=SMALL)
    return ax


def _ordered(labels: Iterable[str]) -> dict[str, int]:
    ordered = sorted(set(labels), key=lambda label: natural_order(label.casefold()))
    return {label: place for place, label in enumerate(ordered)}
