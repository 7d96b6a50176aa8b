"""Compare what the model expects of each arm of each pair with what was observed there."""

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
from basketppmx._report.drawing.layout import thinned_ticks
from basketppmx._report.figures.arms import ARM_STYLES
from basketppmx._report.figures.names import FigureLabels

FEWEST_PATIENTS = 5  # An arm of a pair is checked only if it has this many.
_DRAWS = 60  # The expected levels rest on so many draws of each chain.


class GoodnessOfFit(NamedTuple):
    """The check has a row for each arm of a pair in which model and data can be compared.

    What is expected and observed is `Endpoint.own_level`, and the interval is the observed one's.
    """

    pair: Integers
    treated: Flags
    expected: Floats
    observed: Floats
    lower: Floats
    upper: Floats
    unknown: int  # How many more arms have enough patients, of whom none was followed long enough.

    @classmethod
    def of(cls, fit: Fit) -> GoodnessOfFit:
        """Check a fit in every arm of a pair that has enough patients."""
        data = fit.data
        rows = []
        for arm in data.comparison.arms:
            groups = data.groups()[:-1] & (data.treated == arm)
            places = np.flatnonzero(groups.sum(axis=1) >= FEWEST_PATIENTS)
            if not len(places):
                continue
            for place, level in zip(places, _expected(fit, groups[places], arm), strict=True):
                interval = data.endpoint.own_level(data, groups[place], fit.horizon)
                rows.append((place, arm, level, *interval))
        table = np.array(rows, float).reshape(-1, 6)
        pair, treated, expected, observed, lower, upper = table[np.isfinite(table).all(axis=1)].T
        unknown = len(table) - len(pair)
        return cls(pair.astype(int), treated > 0, expected, observed, lower, upper, unknown)

    @property
    def outside(self) -> Flags:
        """Return the rows in which the model's level is outside the observed interval."""
        return (self.expected < self.lower) | (self.expected > self.upper)


def _expected(fit: Fit, groups: Flags, treated: bool) -> Floats:
    """Return the posterior mean of each group's `Endpoint.own_level` on one arm."""
    draws = fit.spaced(_DRAWS)
    if fit.horizon is not None:
        on_control, on_therapy = fit.regression.mean_survival(
            draws, groups, np.array([fit.horizon])
        )
        levels = (on_therapy if treated else on_control)[..., 0]
    else:
        on_control, on_therapy = fit.regression.levels(draws, None, groups)
        levels = fit.data.endpoint.as_own_level(on_therapy if treated else on_control)
    return np.asarray(levels.mean(axis=(0, 1)))


def agreement_chart(labels: FigureLabels, check: GoodnessOfFit, title: str) -> Chart:
    """Return a chart of each observed level and its interval, against what the model expects."""
    is_share = labels.data.endpoint.own_level_is_share
    low = min(check.lower.min(), check.expected.min())
    high = max(check.upper.max(), check.expected.max())
    margin = (high - low or 1) / 30
    low, high = low - margin, high + margin
    if is_share:
        low, high = max(low, 0), min(high, 1)

    marks: list[Mark] = [Line([low, high], [low, high], GRAY, 1, "--", "Perfect agreement")]
    for arm, role in labels.arms.items():
        style = ARM_STYLES[arm]
        on_arm = check.treated == arm
        x, y = check.expected[on_arm], check.observed[on_arm]
        intervals = segments(x, x, check.lower[on_arm], check.upper[on_arm])
        marks.append(Line(*intervals, style.color, width=min(1, 30 / (len(x) + 1))))
        size = 7 if len(x) < 50 else 4
        marks.append(Points(x, y, style.color, style.shape, size, role, hollow=style.hollow))
    ticks = thinned_ticks(round_ticks(low, high), 380)
    return Chart(
        title,
        Axis(low, high, "Expected by the model", ticks, percent=is_share),
        Axis(low, high, "Observed, with its 95% CI", percent=is_share),
        marks,
        width=380,
        height=320,
    )
