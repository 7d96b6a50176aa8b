"""The model's estimates in each pair, on the scale of the benefit or of the outcome."""

from __future__ import annotations

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from basketppmx._arrays import Flags
from basketppmx._charts import canvas
from basketppmx._charts.chart import BLUE, GRAY, ORANGE, STAR
from basketppmx._checks import expect
from basketppmx._claims.figures import Figures
from basketppmx._decision.finding import Finding
from basketppmx._figures.groups import Names, pair_labels
from basketppmx._model.posterior import Posterior, fit_of
from basketppmx._plain.rows import quotient
from ppmx_core import InputError


def forest(finding: Finding, ax: Axes | None = None) -> Axes:
    """Plot each pair's benefit and 95% interval, with beta and the pair's own estimate."""
    pairs, beta = expect("finding", finding, Finding).pairs, finding.utility.beta
    names = list(zip(pairs["mutation"], pairs["tumor"], strict=True))
    marked = np.array(
        [*(name in finding.selected for name in names), finding.decision == "overall"]
    )
    record = finding.to_dict()
    labels = [*pair_labels(names, record["confirmation"]["columns"]), "All patients"]
    sizes, words = (
        [*pairs["n"], record["patients"]],
        Figures.of(record["confirmation"]).endpoint.words,
    )
    rows = zip(marked.tolist(), labels, sizes, strict=True)
    ax = canvas.prepare_rows(ax, [f"{STAR * star} {label} ({n:,})" for star, label, n in rows])
    mean, lower, upper, simple = (
        np.append(pairs[key], finding.overall[key])
        for key in ("benefit", "lower", "upper", words.own[0])
    )
    source = "Own patients" if words.level else "Kaplan-Meier"
    y, size = np.arange(len(labels)), 5.5 if len(labels) < 40 else 4
    for own, color, shape, name in (
        (marked, BLUE, "s", f"{STAR} Reported"),
        (~marked, GRAY, "o", "Not reported"),
    ):
        if own.any():
            ax.hlines(y[own], lower[own], upper[own], color, linewidth=1.6)
            ax.plot(mean[own], y[own], shape, color=color, markersize=size, label=name)
    ax.plot(simple, y, "x", color=ORANGE, markersize=size, label=f"{source}, with no model")
    ax.axvline(0, color="black", linewidth=0.8, zorder=1)
    ax.axvline(beta, color=BLUE, linestyle="--", linewidth=1, label=f"Meaningful above {beta:g}")
    ax.axhline(len(names) - 0.5, color=GRAY, linewidth=0.6)
    other = "the reference" if record["confirmation"]["one_arm"] else "control"
    axis = f"Benefit: left of 0 favors {other}, and right of 0 favors the therapy"
    canvas.caption(ax, "Benefit and 95% interval (patients in parentheses)", axis)
    canvas.legend(ax, columns=2)
    return ax


def outcomes(posterior: Posterior, ax: Axes | None = None) -> Axes:
    """Plot each pair's rate or mean on the therapy, beside that on control or the reference."""
    data = fit_of(expect("posterior", posterior, Posterior)).data
    if not (level := data.endpoint.words.level):
        raise InputError("This plot is of responses or measures. For times, use survival.")
    pairs, groups = posterior.benefit(), data.groups()[:-1]
    sizes = zip(Names(posterior.trial).pairs, pairs["n"], strict=True)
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
