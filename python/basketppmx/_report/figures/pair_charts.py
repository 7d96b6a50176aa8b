"""Chart the model's estimate in each pair, beside what the pair's own patients show."""

from __future__ import annotations

import numpy as np

from basketppmx._analysis.claims.formatting import EstimateFormat
from basketppmx._analysis.decision.finding import Finding
from basketppmx._analysis.posterior.posterior import Posterior, fit_of
from basketppmx._arrays import Flags, Floats
from basketppmx._data.dataset import Dataset
from basketppmx._report.drawing.chart import (
    BLACK,
    BLUE,
    GRAY,
    ORANGE,
    STAR,
    Axis,
    Chart,
    Line,
    Mark,
    Points,
    segments,
)
from basketppmx._report.figures.names import FigureLabels, pair_labels
from basketppmx._report.figures.rows import (
    across_rows,
    padded_range,
    rows_chart,
    starred,
    with_intervals,
)
from basketppmx._stats.frequentist.rows import quotient

_APART = 0.18  # How far each of two arms lies from the middle of its row, in rows.
_CROSS_SIZE = 8.5


def pair_benefits_chart(finding: Finding) -> Chart:
    """Return the chart of the benefit in each pair, and in a last row that in all patients."""
    pairs, record = finding.pairs, finding.to_dict()
    confirmation = record["confirmation"]
    formatter = EstimateFormat.of(confirmation)
    words = formatter.endpoint.words
    keys = list(zip(pairs["mutation"], pairs["tumor"], strict=True))
    reported = np.array([*(key in finding.selected for key in keys), finding.decision == "overall"])
    names = [*pair_labels(keys, confirmation["columns"]), "All patients"]
    sizes = [*pairs["n"], record["patients"]]
    labels = [
        starred(f"{name} ({size:,})", is_reported)
        for name, size, is_reported in zip(names, sizes, reported, strict=True)
    ]

    benefit, lower, upper, own_benefit = (
        np.append(pairs[column], finding.overall[column])
        for column in ("benefit", "lower", "upper", words.own[0])
    )
    beta = finding.utility.beta
    start, end = padded_range(benefit, lower, upper, own_benefit, 0, beta)
    y = np.arange(len(labels))
    marks: list[Mark] = [
        Line(*across_rows(0, len(labels)), BLACK, 1),
        Line([start, end], [len(keys) - 0.5] * 2, GRAY, 0.8),  # This sets off all patients.
    ]
    for rows, style in (
        (reported, Points((), (), BLUE, "s", label=f"{STAR} Reported")),
        (~reported, Points((), (), GRAY, "o", label="Not reported")),
    ):
        if rows.any():
            points = style._replace(x=benefit[rows], y=y[rows])
            marks += with_intervals(points, lower[rows], upper[rows])
    source = "Own patients" if words.level else "Kaplan-Meier"
    marks.append(Points(own_benefit, y, ORANGE, "x", _CROSS_SIZE, f"{source}, with no model"))
    marks.append(
        Line(*across_rows(beta, len(labels)), BLUE, 1.2, "--", f"Meaningful above {beta:g}")
    )

    other = formatter.comparison.words.comparator
    axis = Axis(start, end, f"Benefit: left of 0 favors {other}, and right of 0 favors the therapy")
    return rows_chart("Benefit and 95% interval (patients in parentheses)", axis, labels, marks)


def pair_levels_chart(posterior: Posterior) -> Chart:
    """Return the chart of each pair's rate or mean on the therapy, and of what it is compared with.

    The endpoint must be one that shows a level, which a time does not.
    """
    data, pairs = fit_of(posterior).data, posterior.benefit()
    level = data.endpoint.words.level
    names = FigureLabels(posterior.trial).pairs
    labels = [f"{name} ({size:,})" for name, size in zip(names, pairs["n"], strict=True)]

    comparison = data.comparison
    y = np.arange(len(pairs))
    therapy_y = y - _APART if comparison.has_control else y
    lower, upper = pairs[f"{level}_lower"], pairs[f"{level}_upper"]
    compared = pairs[comparison.level_column(level)]
    observed = {arm: _observed_levels(data, data.treated == arm) for arm in comparison.arms}
    therapy = Points(pairs[level], therapy_y, BLUE, "s", label="Therapy, model")
    marks = with_intervals(therapy, lower, upper)
    marks.append(Points(observed[True], therapy_y, BLACK, "x", _CROSS_SIZE, "Therapy, observed"))
    if comparison.has_control:
        control_y = y + _APART
        marks += [
            Points(compared, control_y, ORANGE, "o", label="Control, model"),
            Points(observed[False], control_y, ORANGE, "x", _CROSS_SIZE, "Control, observed"),
        ]
    else:
        steps = segments(compared, compared, y - 0.5, y + 0.5)
        marks.append(Line(*steps, ORANGE, 2, label="Reference"))

    start, end = padded_range(pairs[level], lower, upper, compared, *observed.values())
    axis = Axis(start, end, f"{level.title()} ({data.endpoint.better} is better)")
    if level == "rate":
        top = min(end, 1)
        axis = axis._replace(start=-0.02 * top, end=1.02 * top, percent=True)
    title = f"{level.title()} and 95% interval (patients in parentheses)"
    return rows_chart(title, axis, labels, marks)


def _observed_levels(data: Dataset, in_arm: Flags) -> Floats:
    """Return the mean outcome of each pair's patients in an arm, or NaN where it has none."""
    members = data.groups()[:-1] & in_arm
    return quotient(members @ data.outcome, members.sum(axis=1, dtype=float))
