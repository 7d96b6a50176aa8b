"""Charts of the draws: their traces, and which patients and pairs the model takes to be alike."""

from __future__ import annotations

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

_MOST_DRAWS = 150  # Of each chain, where more would not show.
_MOST_PATIENTS = 400
_MOST_NAMES = 24
_MOST_WRITTEN = 16  # Pairs, in a matrix whose cells have their numbers.


def trace_chart(fit: Fit, place: int, name: str) -> Chart:
    """Of the benefit in the group that has this place in `Dataset.groups`."""
    draws, mixing = fit.benefits.draws[..., place], fit.benefits.mixing
    rhat, ess = mixing.rhat[place], mixing.ess[place]
    chains, length = draws.shape
    kept = np.arange(length)[:: max(length // 500, 1)]
    # One after another, since chains on top of each other could be told apart only by color.
    lines = [
        Line(k + kept / length, draws[k, kept], (BLUE, GRAY)[k % 2], 0.7) for k in range(chains)
    ]
    margin, named = (np.ptp(draws) or 1) / 25, range(0, chains, 1 + chains // 20)
    return Chart(
        name + f": R-hat {rhat:.3f}, ESS {ess:,.0f}" * bool(np.isfinite(rhat + ess)),
        Axis(
            0, chains, "Draws of each chain", [k + 0.5 for k in named], [f"{k + 1}" for k in named]
        ),
        Axis(draws.min() - margin, draws.max() + margin, "Benefit"),
        lines,
        640,
        150,
    )


def coclustering_chart(fit: Fit, names: FigureLabels) -> Chart:
    group = fit.data.groups().argmax(axis=0)
    order = np.lexsort([fit.data.outcome, fit.data.treated, group])
    order = order[np.linspace(0, len(order) - 1, min(len(order), _MOST_PATIENTS)).astype(int)]
    groups, starts, counts = np.unique(group[order], return_index=True, return_counts=True)
    labels, n = [*names.pairs, "In no pair"], len(order)
    middles, named = starts + counts / 2 - 0.5, list[int]()
    for k in np.argsort(-counts, kind="stable").tolist():  # The largest, where there is room.
        if all(abs(middles[k] - middles[other]) * _MOST_NAMES >= n for other in named):
            named.append(k)
    edges = starts[1:][: _MOST_PATIENTS * (len(starts) <= 2 * _MOST_NAMES)] - 0.5
    return Chart(
        "Probability of sharing a cluster",
        Axis(-0.5, n - 0.5, "Patients, in the same order", [], []),
        rows_axis(n)._replace(
            ticks=middles[named].tolist(), labels=[labels[groups[k]] for k in named]
        ),
        [
            Heatmap(fit.spaced(_MOST_DRAWS).coclustering(order)),
            Line(*segments(edges, edges, -0.5, n - 0.5), GRAY, 0.35),
            Line(*segments(-0.5, n - 0.5, edges, edges), GRAY, 0.35),
        ],
        400,
        400,
        palette=Palette(BLUES, 0, 1, "Probability", percent=True),
    )


def similarity_chart(
    posterior: Posterior, names: FigureLabels, within: float | None = None
) -> Chart:
    fit = fit_of(posterior)
    within = 2 * meaningful_benefit(fit.data) if within is None else within
    matrix = posterior.similarity(within).to_numpy()
    sets = alike_sets(matrix, fit.benefits.draws[..., :-1].mean(axis=(0, 1)))
    order, labels = [pair for one in sets for pair in one], names.pairs
    matrix, count = matrix[np.ix_(order, order)], len(order)
    sizes = np.array(list(map(len, sets)))
    starts = np.cumsum(sizes) - sizes - 0.5
    marks: list[Mark] = [Heatmap(matrix), Boxes(starts, starts, sizes, sizes, None)]
    for (row, column), value in np.ndenumerate(matrix) if count <= _MOST_WRITTEN else ():
        if row != column:
            marks.append(
                Text(column, row, f"{100 * value:.0f}", WHITE if value > 0.6 else BLACK, 10)
            )
    side = min(max(28 * count, 200), 14 * max(count, 32), 1400)
    across, down = (range(0, count, -(-count * room // side)) for room in (22, 14))
    return Chart(
        f"Chance that two benefits differ by under {within:g}",
        Axis(-0.5, count - 0.5, "", across, [str(k + 1) for k in across]),
        rows_axis(count)._replace(
            ticks=down, labels=[f"{labels[order[k]]} [{k + 1}]" for k in down]
        ),
        marks,
        side,
        side,
        palette=Palette(BLUES, 0, 1, "Chance", percent=True),
    )
