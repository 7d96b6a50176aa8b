"""The public plots of a trial, on matplotlib's axes. Most are the charts of its page."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from basketppmx._analysis.claims.formatting import EstimateFormat
from basketppmx._analysis.claims.groups import Group, Name, members_of, pair_groups, protocol_in
from basketppmx._analysis.decision.finding import Finding
from basketppmx._analysis.decision.rule import Utility, utility_for
from basketppmx._analysis.posterior.fitted import Fit
from basketppmx._analysis.posterior.posterior import Posterior, fit_of
from basketppmx._arrays import Flags
from basketppmx._checks import check_number, expect
from basketppmx._data.trial import Trial
from basketppmx._labels import as_key, listing
from basketppmx._report.drawing import canvas
from basketppmx._report.drawing.axes import draw
from basketppmx._report.drawing.chart import BLUE, GRAY, ORANGE, STAR
from basketppmx._report.figures import curves, diagnostics
from basketppmx._report.figures.decision_map import decision_chart
from basketppmx._report.figures.forest import forest_charts
from basketppmx._report.figures.groups import EVERYBODY, Analysis
from basketppmx._report.figures.maps import benefit_chart
from basketppmx._report.figures.names import FigureLabels, pair_labels
from basketppmx._report.figures.outcomes import waterfall_chart
from basketppmx._stats.frequentist.rows import quotient
from ppmx_core import InputError


def effects(finding: Finding, posterior: Posterior, ax: Axes | None = None) -> Axes:
    """Draw the report's forest plot: each group's own estimate beside the model's.

    For times the axis is the hazard ratio. It has all patients, mutations, pairs, tumor types and
    subgroups, and says which are confirmed.
    """
    return draw(forest_charts(Analysis(finding, posterior))[0], ax)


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
        EstimateFormat.of(record["confirmation"]).endpoint.words,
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
    sizes = zip(FigureLabels(posterior.trial).pairs, pairs["n"], strict=True)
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


def benefit_map(finding: Finding, ax: Axes | None = None) -> Axes:
    """Map the benefit by mutation and tumor type. The reported pairs are outlined."""
    return draw(benefit_chart(expect("finding", finding, Finding).to_dict()), ax)


def survival(
    posterior: Posterior, pair: Group | None = None, ax: Axes | None = None, *, model: bool = True
) -> Axes:
    """Plot Kaplan-Meier curves with censoring marks, medians and the numbers at risk.

    `pair` is (mutation, tumor), with None for any. By default, all patients. With `model`, the
    predicted survival on each arm and its 95% band are drawn too.
    """
    fit, names = _fit(posterior), FigureLabels(posterior.trial)
    if not fit.data.endpoint.timed:
        raise InputError("This plot is of times to an event. For other endpoints, use outcomes.")
    if isinstance(pair, tuple | list) and None in pair:
        name = next(iter(protocol_in(fit.data, [pair]) or ()))
    else:
        name = _group(fit, pair)[1]
    if not (members := members_of(fit.data, [name])[0]).any():
        raise InputError(f"pair is {pair!r}, which has no patients. Give another.")
    marks = (
        curves.model_marks(names, *curves.model_curves(fit, members), fit.horizon) if model else []
    )
    return draw(curves.survival_chart(names, members, names.brief(name), marks), ax)


def waterfall(trial: Trial, marks: Sequence[float] = (), ax: Axes | None = None) -> Axes:
    """Plot each patient's measure as a bar, from the worst to the best.

    Bars are colored by arm, or with one arm by the largest pairs. `marks` are further values to
    draw lines at, such as RECIST's -30 and 20. Of a larger trial, 400 evenly spaced are shown.
    """
    if expect("trial", trial, Trial, "what read_trial returns").measure is None:
        raise InputError("A waterfall plot needs a measure. Read the trial with measure.")
    lines = [check_number("A mark", one, -1e100, 1e100) for one in marks]
    everyone = np.ones(len(trial), bool)
    return draw(waterfall_chart(FigureLabels(trial), everyone, "Each patient's outcome", lines), ax)


def similarity(posterior: Posterior, within: float | None = None, ax: Axes | None = None) -> Axes:
    """Show `Posterior.similarity`, with the pairs that are alike together and the best first."""
    names = FigureLabels(expect("posterior", posterior, Posterior).trial)
    return draw(diagnostics.similarity_chart(posterior, names, within), ax)


def traces(posterior: Posterior, pair: Group | None = None, ax: Axes | None = None) -> Axes:
    """Plot each chain's draws of the benefit in a pair, or by default in all patients."""
    place, name = _group(fit := _fit(posterior), pair)
    return draw(diagnostics.trace_chart(fit, place, FigureLabels(posterior.trial).brief(name)), ax)


def coclustering(posterior: Posterior, ax: Axes | None = None) -> Axes:
    """Show how often two patients share a cluster. They go by pair, arm and outcome.

    Of a larger trial, 400 are shown. A patient with several pairs is put in the first.
    """
    return draw(diagnostics.coclustering_chart(_fit(posterior), FigureLabels(posterior.trial)), ax)


def decision_map(
    posterior: Posterior, utility: Utility | None = None, ax: Axes | None = None
) -> Axes:
    """Show what would be reported with other values of beta and u0."""
    fit = _fit(posterior)
    return draw(decision_chart(fit, utility_for(fit.data, utility)), ax)


def _fit(posterior: Posterior) -> Fit:
    return fit_of(expect("posterior", posterior, Posterior))


def _group(fit: Fit, pair: Group | None) -> tuple[int, Name]:
    """Its place in `Dataset.groups`, and its name."""
    pairs = list(fit.data.pairs)
    if pair is None:
        return len(pairs), EVERYBODY
    keys = [tuple(map(as_key, one)) for one in pairs]
    if not isinstance(pair, tuple | list) or tuple(map(as_key, pair)) not in keys:
        raise InputError(f"pair is {pair!r}. Give one of {listing(pairs)}.")
    place = keys.index(tuple(map(as_key, pair)))
    return place, pair_groups(fit.data)[place]
