"""Plots of responses and measures, and of which pairs are alike."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from basketppmx._arrays import Flags, Integers
from basketppmx._checks import check_number, expect
from basketppmx._decision.likeness import alike_sets
from basketppmx._model.fitted import meaningful_benefit
from basketppmx._model.posterior import Posterior, fit_of
from basketppmx._plain.rows import quotient
from basketppmx._report import canvas
from basketppmx._report.canvas import BLUE, GRAY, ORANGE, SKY, SMALL, YELLOW
from basketppmx._trial.dataset import Dataset
from basketppmx._trial.trial import Trial, data_of
from ppmx_core import InputError

_COLORS = (BLUE, ORANGE, "#009E73", "#CC79A7", SKY, "#E69F00", YELLOW)
_HATCHES = ("", "////", "", "\\\\\\\\", "", "....", "")
_MOST_BARS = 400
_MOST_WRITTEN = 16  # Pairs, in a matrix whose cells have their numbers.


def outcomes(posterior: Posterior, ax: Axes | None = None) -> Axes:
    """Plot each pair's rate or mean on the therapy, beside that on control or the reference."""
    data = fit_of(expect("posterior", posterior, Posterior)).data
    if not (level := data.endpoint.words.level):
        raise InputError("This plot is of responses or measures. For times, use survival.")
    pairs, groups = posterior.benefit(), data.groups()[:-1]
    sizes = zip(canvas.pair_labels(data.pairs), pairs["n"], strict=True)
    ax = canvas.prepare_rows(ax, [f"{label} ({n:,})" for label, n in sizes])
    y = np.arange(len(pairs)) - 0.15 * (not data.one_arm)

    def observed(arm: Flags, shift: float, color: str, name: str) -> None:
        means = quotient((groups & arm) @ data.outcome, 1.0 * (groups & arm).sum(axis=1))
        ax.plot(means, y + shift, "x", color=color, markersize=6, label=name)

    ax.hlines(y, pairs[f"{level}_lower"], pairs[f"{level}_upper"], BLUE, linewidth=1.6)
    ax.plot(pairs[level], y, "s", color=BLUE, markersize=5, label="Therapy, model")
    observed(data.treated, 0, "black", "Therapy, observed")
    if data.one_arm:
        ax.vlines(pairs["reference"], y - 0.5, y + 0.5, ORANGE, linewidth=1.4, label="Reference")
    else:
        control = pairs[f"control_{level}"]
        ax.plot(control, y + 0.3, "o", color=ORANGE, markersize=5, label="Control, model")
        observed(~data.treated, 0.3, ORANGE, "Control, observed")
    if data.endpoint.latent:
        top = min(ax.get_xlim()[1], 1)
        ax.set_xlim(-0.02 * top, 1.02 * top)
        ax.xaxis.set_major_formatter(ticker.PercentFormatter(1, decimals=None))
    title = f"{level.title()} and 95% interval (patients in parentheses)"
    canvas.caption(ax, title, f"{level.title()} ({data.endpoint.better} is better)")
    canvas.legend(ax, columns=4)
    return ax


def waterfall(trial: Trial, marks: Sequence[float] = (), ax: Axes | None = None) -> Axes:
    """Plot each patient's measure as a bar, from the worst to the best.

    Bars are colored by arm, or with one arm by the largest pairs. `marks` are further values to
    draw lines at, such as RECIST's -30 and 20. Of a larger trial, 400 evenly spaced are shown.
    """
    data = data_of(expect("trial", trial, Trial, "what read_trial returns"))
    if trial.measure is None:
        raise InputError("A waterfall plot needs a measure. Read the trial with measure.")
    order = np.lexsort([data.endpoint.sign * data.outcome, data.treated])
    order = order[np.linspace(0, len(order) - 1, min(len(order), _MOST_BARS)).astype(int)]
    ax, (names, kind) = canvas.prepare(ax, 4.2), _kinds(data)
    x = np.arange(len(order)) + 2 * data.treated[order]
    for k, name in enumerate(names):
        if (own := kind[order] == k).any():
            color, hatch = (_COLORS[k], _HATCHES[k]) if k < len(_COLORS) else ("#B0B0B0", "")
            style = {"color": color, "hatch": hatch, "edgecolor": "white", "linewidth": 0}
            ax.bar(x[own], data.outcome[order][own], 0.85, label=name, **style)  # type: ignore[arg-type]
    ax.axhline(0, color="black", linewidth=0.8)
    if data.reference is not None:
        ends = x - 0.5, x + 0.5
        ax.hlines(data.reference[order], *ends, "black", linewidth=1.4, label="Reference")
    for mark in marks:
        value = check_number("A mark", mark, -1e100, 1e100)
        ax.axhline(value, color=GRAY, linestyle="--", linewidth=0.8)
    ax.set(xticks=[], xlim=(x[0] - 1, x[-1] + 1))
    ax.spines["bottom"].set_visible(False)
    shown = f" ({len(order):,} of {len(data):,})" * (len(order) < len(data))
    side = f"Measure ({data.endpoint.better} is better)"
    canvas.caption(ax, "Each patient's outcome", f"Patients, from worst to best{shown}", side)
    canvas.legend(ax)
    return ax


def _kinds(data: Dataset) -> tuple[list[str], Integers]:
    """The names in a waterfall's legend, and each patient's place among them."""
    if not data.one_arm:
        return ["Therapy", "Control"], 1 - data.treated
    groups, labels = data.groups(), canvas.pair_labels(data.pairs)
    largest = np.argsort(-groups[:-1].sum(axis=1), kind="stable")[: len(_COLORS)].tolist()
    return [*(labels[k] for k in largest), "Others"], groups[[*largest, -1]].argmax(axis=0)


def similarity(posterior: Posterior, within: float | None = None, ax: Axes | None = None) -> Axes:
    """Show `Posterior.similarity`, with the pairs that are alike together and the best first."""
    fit = fit_of(expect("posterior", posterior, Posterior))
    within = 2 * meaningful_benefit(fit.data) if within is None else within
    matrix = posterior.similarity(within).to_numpy()
    sets = alike_sets(matrix, fit.benefits.draws[..., :-1].mean(axis=(0, 1)))
    order, labels = [pair for one in sets for pair in one], canvas.pair_labels(fit.data.pairs)
    matrix, count = matrix[np.ix_(order, order)], len(order)
    ax = canvas.prepare(ax, min(2.2 + 0.25 * count, 6.5))
    image = ax.imshow(matrix, cmap="Blues", vmin=0, vmax=1, interpolation="none")
    size, numbers = min(SMALL, 330 / count), [f"[{k + 1}]" for k in range(count)]
    rows = [f"{labels[pair]} {number}" for pair, number in zip(order, numbers, strict=True)]
    ax.set_yticks(range(count), rows, parse_math=False, fontsize=size)
    ax.set_xticks(range(count), numbers, fontsize=min(size, 130 / count))
    for (row, column), value in np.ndenumerate(matrix) if count <= _MOST_WRITTEN else ():
        if row != column:
            ink = "white" if value > 0.6 else "black"
            ax.text(column, row, f"{100 * value:.0f}", ha="center", va="center", size=7, color=ink)
    for start, one in zip(np.cumsum([0, *map(len, sets)]) - 0.5, sets, strict=False):
        box = start + len(one) * np.array([[0, 1, 1, 0, 0], [0, 0, 1, 1, 0]])
        ax.plot(*box, color="black", linewidth=1.2, clip_on=False)
    ax.spines[:].set_visible(False)
    ax.tick_params(length=0)
    bar = ax.figure.colorbar(image, ax=ax, shrink=0.7, format=ticker.PercentFormatter(1))
    bar.ax.tick_params(labelsize=SMALL)
    canvas.caption(ax, f"Chance that two benefits differ by under {within:g}")
    return ax
