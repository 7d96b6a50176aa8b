"""The model against the data: what it expects of each arm of each pair, and what was seen."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from basketppmx._analysis.posterior.fitted import Fit
from basketppmx._arrays import Flags, Floats, Integers
from basketppmx._report.drawing.chart import (
    GRAY,
    Axis,
    Chart,
    Line,
    Mark,
    Points,
    round_ticks,
    segments,
)
from basketppmx._report.drawing.layout import spaced
from basketppmx._report.figures.curves import COLORS
from basketppmx._report.figures.names import FigureLabels

FEWEST = 5  # Patients on an arm of a pair.
_DRAWS = 60  # Of each chain.


class GoodnessOfFit(NamedTuple):
    """A row for each arm of a pair that can be compared. The level is `Endpoint.own_level`."""

    pair: Integers
    treated: Flags
    expected: Floats
    observed: Floats
    lower: Floats
    upper: Floats
    unknown: int  # How many more have enough patients, of whom none was followed so long.

    @classmethod
    def of(cls, fit: Fit) -> GoodnessOfFit:
        data, rows = fit.data, []
        for arm in fit.regression.arms:
            groups = data.groups()[:-1] & (data.treated == arm)
            places = np.flatnonzero(groups.sum(axis=1) >= FEWEST)
            expected = _expected(fit, groups[places], arm) if len(places) else np.empty(0)
            for place, value in zip(places, expected, strict=True):
                seen = data.endpoint.own_level(data, groups[place], fit.horizon)
                rows.append((place, arm, value, *seen))
        table = np.array(rows, float).reshape(-1, 6)
        pair, treated, model, observed, lower, upper = table[np.isfinite(table).all(axis=1)].T
        unknown = len(table) - len(pair)
        return cls(pair.astype(int), treated > 0, model, observed, lower, upper, unknown)

    @property
    def outside(self) -> Flags:
        return (self.expected < self.lower) | (self.expected > self.upper)


def _expected(fit: Fit, groups: Flags, treated: bool) -> Floats:
    regression, draws = fit.regression, fit.spaced(_DRAWS)
    if fit.horizon is not None:
        levels = [*regression.mean_survival(draws, groups, np.array([fit.horizon]))][treated][
            ..., 0
        ]
    else:
        levels = regression.levels(draws, None, groups)[treated]
        levels = np.exp(-levels) if fit.data.endpoint.timed else levels
    return np.asarray(levels.mean(axis=(0, 1)))


def agreement_chart(names: FigureLabels, found: GoodnessOfFit, title: str) -> Chart:
    shares = names.data.endpoint.timed or names.data.endpoint.latent
    low, high = (
        min(found.lower.min(), found.expected.min()),
        max(found.upper.max(), found.expected.max()),
    )
    margin = (high - low or 1) / 30
    low, high = (
        (max(low - margin, 0), min(high + margin, 1)) if shares else (low - margin, high + margin)
    )
    marks: list[Mark] = [Line([low, high], [low, high], GRAY, 1, "--", "Perfect agreement")]
    for arm, role in names.arms.items():
        x, lower, upper = (
            k[found.treated == arm] for k in (found.expected, found.lower, found.upper)
        )
        marks.append(Line(*segments(x, x, lower, upper), COLORS[arm], min(1, 30 / (len(x) + 1))))
        y, size = found.observed[found.treated == arm], 7 if len(x) < 50 else 4
        marks.append(Points(x, y, COLORS[arm], "o" if arm else "s", size, role, hollow=not arm))
    x_axis = Axis(low, high, "Expected by the model", percent=shares)
    y_axis = x_axis._replace(title="Observed, with its 95% CI")
    x_axis = x_axis._replace(ticks=spaced(round_ticks(low, high), 380))
    return Chart(title, x_axis, y_axis, marks, 380, 320)
