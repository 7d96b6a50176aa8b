"""Chart Kaplan-Meier curves with the numbers at risk, and the model's curves over them."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from basketppmx._analysis.posterior.fitted import Fit, summarize
from basketppmx._arrays import Flags, Floats
from basketppmx._data.dataset import Dataset
from basketppmx._report.drawing.chart import (
    BLACK,
    GRAY,
    ORANGE,
    Axis,
    Band,
    Chart,
    Footer,
    Line,
    Mark,
    Points,
    round_ticks,
)
from basketppmx._report.drawing.layout import thinned_ticks
from basketppmx._report.figures.arms import ARM_STYLES, reference_values
from basketppmx._report.figures.names import FigureLabels
from basketppmx._stats.frequentist.kaplan_meier import KaplanMeier

NOT_REACHED = "NR"
_TICK_STEPS = {
    "days": (30, 60, 90, 180, 365, 730),
    "weeks": (4, 8, 12, 26, 52),
    "months": (3, 6, 12, 24),
}
_TIMES = 25  # The model is drawn at so many even steps, and as many quantiles of the times.
_DRAWS = 50  # The model's curves rest on so many draws of each chain.
_MOST_PATIENTS = 3000  # They are a mean over no more than so many patients of each arm.


def curves_of(data: Dataset, members: Flags) -> dict[bool, KaplanMeier]:
    """Return the curve of each arm that has any of these patients, with the therapy's first."""
    curves = {}
    for arm in reversed(data.comparison.arms):
        on_arm = members & (data.treated == arm)
        if on_arm.any():
            curves[arm] = KaplanMeier(data.outcome[on_arm], data.event[on_arm])
    return curves


def median_text(data: Dataset, curve: KaplanMeier) -> tuple[str, str]:
    """Return a curve's median and the median's interval, as text."""
    median, lower, upper = (time_text(data, time) for time in curve.median())
    return median, f"{lower} to {upper}"


def time_text(data: Dataset, time: float) -> str:
    """Return a time as text, with one decimal place if the trial's are about 5 to 50."""
    typical = float(np.median(data.outcome))
    return NOT_REACHED if math.isinf(time) else data.endpoint.text(time, 2 * typical)


def survival_chart(
    labels: FigureLabels,
    members: Flags,
    title: str,
    model: Sequence[Mark] = (),
    small: bool = False,
) -> Chart:
    """Return the chart of a group's Kaplan-Meier curves, with the numbers at risk below it.

    Every group of a trial has the same axes. Over the marks of a `model`, curves are drawn thin.
    """
    data = labels.data
    end = _last_time(data, model)
    width, height = (340, 190) if small else (620, 290)
    ticks = thinned_ticks(round_ticks(0, end, _TICK_STEPS.get(labels.unit.lower(), ())), width)
    marks = list(model)
    footers = []
    for arm, curve in curves_of(data, members).items():
        color, dashes = ARM_STYLES[arm].color, ARM_STYLES[arm].dashes
        times = curve.times
        if curve.followed[-1] > times[-1]:  # The curve goes on, flat, to the last censored time.
            times = np.append(times, curve.followed[-1])
        if labels.style.curves_have_bands and not model:
            corners = np.append(curve.times.repeat(2)[1:], times[-1])
            lower, upper = curve.band()
            marks.append(Band(corners, lower.repeat(2), upper.repeat(2), color))
        legend = _legend_entry(labels, arm, curve, beside_model=bool(model), small=small)
        thickness = 1 if model else 1.8
        marks.append(Line(times, curve.at(times), color, thickness, dashes, legend, steps=True))
        marks.append(Points(curve.censored, curve.at(curve.censored), color, "|"))
        footers.append(Footer(labels.arms[arm], [f"{n:,}" for n in curve.at_risk(ticks)], color))
    marks.append(Points((), (), BLACK, "|", label="Censored"))
    medians = np.unique(reference_values(data.comparison, members))
    if len(medians):
        marks.append(
            Points(medians, np.full(len(medians), 0.5), ORANGE, "D", 6, "Reference median")
        )
    names_the_share = "survival" in labels.endpoint.lower() and len(labels.endpoint) < 32
    return Chart(
        title,
        Axis(0, 1.01 * end, f"Time ({labels.unit or 'unit not stated'})", ticks),
        Axis(0, 1.02, labels.endpoint if names_the_share else "Free of the event", percent=True),
        marks,
        width,
        height,
        footer_title="Number at risk",
        footers=footers,
    )


def _last_time(data: Dataset, model: Sequence[Mark]) -> float:
    """Return the latest of the trial's times, its reference medians and the model's lines."""
    ends = [data.outcome.max(), reference_values(data.comparison).max(initial=0)]
    ends += [np.max(mark.x) for mark in model if isinstance(mark, Line)]
    return float(max(ends))


def _legend_entry(
    labels: FigureLabels, arm: bool, curve: KaplanMeier, beside_model: bool, small: bool
) -> str:
    if small:
        name = labels.arms[arm]
    elif beside_model:
        name = f"{labels.arms[arm]}, observed"
    else:
        name = labels.arms_in_full()[arm]
    median, interval = median_text(labels.data, curve)
    if labels.unit and median != NOT_REACHED and not small:
        median += f" {labels.unit}"
    return f"{name}: median {median} (95% CI {interval})"


def model_curves(fit: Fit, members: Flags) -> tuple[Floats, dict[bool, list[Floats]]]:
    """Return times, and for each arm the mean and 95% band of its patients' predicted survival.

    An arm's own patients are predicted, as Kaplan-Meier's curve is of them, unless it has none.
    """
    data = fit.data
    arms = data.comparison.arms
    steps = np.linspace(0, 1, _TIMES)
    observed = data.outcome[members]
    end = max(observed.max(), fit.horizon or 0)
    times = np.union1d(steps * end, np.quantile(observed, steps[:-1]))

    rng = np.random.default_rng(0)
    groups = np.zeros((len(arms), len(data)), bool)
    for group, arm in zip(groups, arms, strict=True):
        on_arm = members & (data.treated == arm)
        patients = np.flatnonzero(on_arm if on_arm.any() else members)
        group[rng.permutation(patients)[:_MOST_PATIENTS]] = True
    by_arm = fit.regression.mean_survival(fit.spaced(_DRAWS), groups, times)
    return times, {arms[k]: summarize(survival[:, :, k]) for k, survival in enumerate(by_arm)}


def model_marks(
    labels: FigureLabels, times: Floats, curves: dict[bool, list[Floats]], horizon: float | None
) -> list[Mark]:
    """Return the marks that draw what `model_curves` gives, and a line at any horizon."""
    marks: list[Mark] = []
    for arm, role in labels.arms.items():
        mean, lower, upper = curves[arm]
        style = ARM_STYLES[arm]
        marks.append(Band(times, lower, upper, style.color))
        marks.append(Line(times, mean, style.color, 2.6, style.dashes, f"{role}, model"))
    if horizon is not None:
        marks.append(Line([horizon, horizon], [0, 1], GRAY, 1, ":", "Horizon"))
    return marks
