"""Build the charts that have a labeled row for each pair, group or rate."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from basketppmx._report.drawing.chart import (
    FAINT,
    FONT,
    STAR,
    Axis,
    Boxes,
    Chart,
    Line,
    Mark,
    Points,
    rows_axis,
    segments,
)
from basketppmx._report.drawing.layout import widest

_WIDTH = 660  # The labels and the axes together fill the width of a printed page.
_LEAST_WIDTH = 470  # The x axis has room for its longest title, however long the labels are.
_HEIGHT = 780  # Rows are set closer to stay within this, which fits a printed page.
_ROW = 25  # Rows are never higher than this, nor lower than their text.


def rows_chart(title: str, x: Axis, labels: Sequence[str], marks: Sequence[Mark]) -> Chart:
    """Return a chart with a striped row for each label. Row k from the top lies at y = k."""
    count = max(len(labels), 1)
    rows = range(len(labels))
    y = rows_axis(count)._replace(ticks=rows, labels=labels, shrinks=True)
    stripes = Boxes(x.start, np.array(rows[::2]) - 0.5, x.end - x.start, 1, FAINT)
    width = max(_WIDTH - widest(labels), _LEAST_WIDTH)
    row_height = min(max(_HEIGHT / count, FONT), _ROW)
    return Chart(title, x, y, [stripes, *marks], width, row_height * count)


def with_intervals(points: Points, lower: ArrayLike, upper: ArrayLike) -> list[Mark]:
    """Return the points, each on a horizontal line from its `lower` to its `upper`."""
    return [Line(*segments(lower, upper, points.y, points.y), points.color, 1.7), points]


def across_rows(x: ArrayLike, count: int) -> tuple[ArrayLike, ArrayLike]:
    """Return the x and y of a `Line` that runs down through `count` rows at each of `x`."""
    return segments(x, x, -0.5, max(count, 1) - 0.5)


def starred(label: str, has_star: bool) -> str:
    """Return a row's label after a star or none, and a space."""
    return f"{STAR if has_star else ''} {label}"


def padded_range(*values: ArrayLike) -> tuple[float, float]:
    """Return the ends of an axis that holds all the finite values, with a margin on each side."""
    joined = np.concatenate([np.ravel(np.asarray(part, float)) for part in values])
    finite = joined[np.isfinite(joined)]
    low, high = float(finite.min()), float(finite.max())
    margin = 0.05 * ((high - low) or abs(high) or 1)
    return low - margin, high + margin
