"""Kaplan-Meier curves with the numbers at risk, and the model's curves over them."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from basketppmx._analysis.posterior.fitted import Fit, summarize
from basketppmx._arrays import Flags, Floats
from basketppmx._data.dataset import Dataset
from basketppmx._report.drawing.chart import (
    BLACK,
    BLUE,
    GRAY,
    ORANGE,
    Axis,
    Band,
    Chart,
    Dashes,
    Footer,
    Line,
    Mark,
    Points,
    round_ticks,
)
from basketppmx._report.drawing.layout import spaced
from basketppmx._report.figures.names import FigureLabels
from basketppmx._stats.frequentist.kaplan_meier import KaplanMeier

COLORS = {True: BLUE, False: ORANGE}  # By whether the arm is the treated one.
NOT_REACHED = "NR"
_DASHES: dict[bool, Dashes] = {True: "-", False: "--"}
_STEPS = {
    "days": (30, 60, 90, 180, 365, 730),
    "weeks": (4, 8, 12, 26, 52),
    "months": (3, 6, 12, 24),
}
_TIMES = 25  # The model is drawn at so many even steps, and as many quantiles of the times.
_DRAWS, _PATIENTS = 50, 3000  # Of each chain, and at most of each arm.


def curves_of(data: Dataset, members: Flags) -> dict[bool, KaplanMeier]:
    """Of each arm that has any of these patients."""
    arms = {arm: members & (data.treated == arm) for arm in (True, False)}
    return {arm: KaplanMeier(data.outcome[k], data.event[k]) for arm, k in arms.items() if k.any()}


def median_text(data: Dataset, curve: KaplanMeier) -> tuple[str, str]:
    """The median and its interval."""
    median, lower, upper = (time_text(data, one) for one in curve.median())
    return median, f"{lower} to {upper}"


def time_text(data: Dataset, time: float) -> str:
    """Times of about 5 to 50 get one decimal place."""
    usual = float(np.median(data.outcome))
    return NOT_REACHED if math.isinf(time) else data.endpoint.text(time, 2 * usual)


def _reach(data: Dataset) -> float:
    return float(max(data.outcome.max(), 0 if data.reference is None else data.reference.max()))


def survival_chart(
    names: FigureLabels, members: Flags, title: str, model: Sequence[Mark] = (), small: bool = False
) -> Chart:
    """Every group of a trial has the same axes. With a `model`, the curves are drawn thin."""
    data, marks, footers = names.data, list(model), []
    reach = max([_reach(data), *(float(np.max(one.x)) for one in model if isinstance(one, Line))])
    width, height = (340, 190) if small else (620, 290)
    ticks = spaced(round_ticks(0, reach, _STEPS.get(names.unit.lower(), ())), width)
    for arm, curve in curves_of(data, members).items():
        (median, interval), color = median_text(data, curve), COLORS[arm]
        unit = f" {names.unit}" * (bool(names.unit) and median != NOT_REACHED and not small)
        label = f"{names.arms[arm]}, observed" if model else names.arms_in_full()[arm]
        label = f"{names.arms[arm] if small else label}: median {median}{unit} (95% CI {interval})"
        x = np.append(curve.times, curve.followed[-1:][curve.followed[-1:] > curve.times[-1]])
        if data.one_arm and not model:
            steps = np.append(curve.times.repeat(2)[1:], x[-1])
            lower, upper = curve.band()
            marks.append(Band(steps, lower.repeat(2), upper.repeat(2), color))
        thick = 1 if model else 1.8
        marks.append(Line(x, curve.at(x), color, thick, _DASHES[arm], label, steps=True))
        marks.append(Points(curve.censored, curve.at(curve.censored), color, "|"))
        footers.append(Footer(names.arms[arm], [f"{n:,}" for n in curve.at_risk(ticks)], color))
    marks.append(Points((), (), BLACK, "|", label="Censored"))
    if data.reference is not None:
        medians = np.unique(data.reference[members])
        marks.append(Points(medians, 0 * medians + 0.5, ORANGE, "D", 6, "Reference median"))
    is_share = "survival" in names.endpoint.lower() and len(names.endpoint) < 32
    up = names.endpoint if is_share else "Free of the event"
    return Chart(
        title,
        Axis(0, 1.01 * reach, f"Time ({names.unit or 'unit not stated'})", ticks),
        Axis(0, 1.02, up, percent=True),
        marks,
        width,
        height,
        footer_title="Number at risk",
        footers=footers,
    )


def model_curves(fit: Fit, members: Flags) -> tuple[Floats, dict[bool, list[Floats]]]:
    """Times, and for each arm the mean and 95% band of its patients' predicted survival.

    An arm's own patients are predicted, as Kaplan-Meier's curve is of them, unless it has none.
    """
    data, arms, rng = fit.data, fit.regression.arms, np.random.default_rng(0)
    steps, own = np.linspace(0, 1, _TIMES), data.outcome[members]
    times = np.union1d(steps * max(own.max(), fit.horizon or 0), np.quantile(own, steps[:-1]))
    groups = np.zeros((len(arms), len(data)), bool)
    for group, arm in zip(groups, arms, strict=True):
        on_arm = members & (data.treated == arm)
        group[rng.permutation(np.flatnonzero(on_arm if on_arm.any() else members))[:_PATIENTS]] = (
            True
        )
    curves = fit.regression.mean_survival(fit.spaced(_DRAWS), groups, times)
    return times, {arms[k]: summarize(one[:, :, k]) for k, one in enumerate(curves)}


def model_marks(
    names: FigureLabels, times: Floats, curves: dict[bool, list[Floats]], horizon: float | None
) -> list[Mark]:
    marks: list[Mark] = []
    for arm, role in names.arms.items():
        mean, lower, upper = curves[arm]
        marks.append(Band(times, lower, upper, COLORS[arm]))
        marks.append(Line(times, mean, COLORS[arm], 2.6, _DASHES[arm], f"{role}, model"))
    if horizon is not None:
        marks.append(Line([horizon] * 2, [0, 1], GRAY, 1, ":", "Horizon"))
    return marks
