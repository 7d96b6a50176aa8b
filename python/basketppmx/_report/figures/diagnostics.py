"""Chart the traces of the draws, and which patients and pairs the model takes to be alike."""

from __future__ import annotations

import math

import numpy as np

from basketppmx._analysis.decision.similarity import alike_sets
from basketppmx._analysis.posterior.fitted import Fit, meaningful_benefit
from basketppmx._analysis.posterior.posterior import Posterior, fit_of
from basketppmx._report.drawing.chart import (
    BLACK,
    BLUE,
    BLUES,
    GRAY,
    WHITE,
    Axis,
    Boxes,
    Chart,
    Heatmap,
    Line,
    Mark,
    Palette,
    Text,
    rows_axis,
    segments,
)
from basketppmx._report.figures.names import FigureLabels

_MOST_DRAWS = 150  # More draws of each chain would not show in the chart of clusters.
_MOST_PATIENTS = 400
_MOST_NAMES = 24
_MOST_WRITTEN = 16  # With no more pairs than this, each cell of their matrix shows its number.


def trace_chart(fit: Fit, place: int, name: str) -> Chart:
    """Return the trace of the benefit in the group that has this place in `Dataset.groups`."""
    draws = fit.benefits.draws[..., place]
    chains, length = draws.shape
    kept = np.arange(length)[:: max(length // 500, 1)]
    # The chains go side by side. On top of each other they could be told apart only by color.
    lines = [
        Line(chain + kept / length, draws[chain, kept], GRAY if chain % 2 else BLUE, 0.7)
        for chain in range(chains)
    ]
    title = name
    rhat, ess = fit.benefits.mixing.rhat[place], fit.benefits.mixing.ess[place]
    if np.isfinite(rhat + ess):
        title += f": R-hat {rhat:.3f}, ESS {ess:,.0f}"
    numbered = range(0, chains, 1 + chains // 20)
    ticks = [chain + 0.5 for chain in numbered]
    margin = (np.ptp(draws) or 1) / 25
    return Chart(
        title,
        Axis(0, chains, "Draws of each chain", ticks, [str(chain + 1) for chain in numbered]),
        Axis(draws.min() - margin, draws.max() + margin, "Benefit"),
        lines,
        width=640,
        height=150,
    )


def coclustering_chart(fit: Fit, labels: FigureLabels) -> Chart:
    """Return a map of how often two patients share a cluster, ordered by pair, arm and outcome."""
    first_group = fit.data.groups().argmax(axis=0)
    order = np.lexsort([fit.data.outcome, fit.data.treated, first_group])
    order = order[np.linspace(0, len(order) - 1, min(len(order), _MOST_PATIENTS)).astype(int)]
    count = len(order)
    groups, starts, sizes = np.unique(first_group[order], return_index=True, return_counts=True)
    middles = starts + sizes / 2 - 0.5

    # The largest groups are named first, and the others where there is still room.
    named: list[int] = []
    for block in np.argsort(-sizes, kind="stable").tolist():
        if all(abs(middles[block] - middles[other]) * _MOST_NAMES >= count for other in named):
            named.append(block)
    group_names = [*labels.pairs, "In no pair"]
    edges = starts[1:] - 0.5 if len(starts) <= 2 * _MOST_NAMES else np.empty(0)
    return Chart(
        "Probability of sharing a cluster",
        Axis(-0.5, count - 0.5, "Patients, in the same order", ticks=[], labels=[]),
        rows_axis(count)._replace(
            ticks=middles[named].tolist(), labels=[group_names[group] for group in groups[named]]
        ),
        [
            Heatmap(fit.spaced(_MOST_DRAWS).coclustering(order)),
            Line(*segments(edges, edges, -0.5, count - 0.5), GRAY, 0.35),
            Line(*segments(-0.5, count - 0.5, edges, edges), GRAY, 0.35),
        ],
        width=400,
        height=400,
        palette=Palette(BLUES, 0, 1, "Probability", percent=True),
    )


def similarity_chart(
    posterior: Posterior, labels: FigureLabels, within: float | None = None
) -> Chart:
    """Return a map of `Posterior.similarity`, with a square around each set of like pairs."""
    fit = fit_of(posterior)
    if within is None:
        within = 2 * meaningful_benefit(fit.data)
    matrix = posterior.similarity(within).to_numpy()
    sets = alike_sets(matrix, fit.benefits.draws[..., :-1].mean(axis=(0, 1)))
    order = [pair for pairs in sets for pair in pairs]
    matrix = matrix[np.ix_(order, order)]
    count = len(order)

    sizes = np.array(list(map(len, sets)))
    starts = np.cumsum(sizes) - sizes - 0.5
    marks: list[Mark] = [Heatmap(matrix), Boxes(starts, starts, sizes, sizes, color=None)]
    if count <= _MOST_WRITTEN:
        marks += [
            Text(column, row, f"{100 * value:.0f}", WHITE if value > 0.6 else BLACK, size=10)
            for (row, column), value in np.ndenumerate(matrix)
            if row != column
        ]

    side = min(max(28 * count, 200), 14 * max(count, 32), 1400)
    # A column's number needs 22 pixels, and a row's name 14.
    columns = range(0, count, math.ceil(22 * count / side))
    rows = range(0, count, math.ceil(14 * count / side))
    pair_names = labels.pairs
    return Chart(
        f"Chance that two benefits differ by under {within:g}",
        Axis(-0.5, count - 0.5, ticks=columns, labels=[str(column + 1) for column in columns]),
        rows_axis(count)._replace(
            ticks=rows, labels=[f"{pair_names[order[row]]} [{row + 1}]" for row in rows]
        ),
        marks,
        width=side,
        height=side,
        palette=Palette(BLUES, 0, 1, "Chance", percent=True),
    )
