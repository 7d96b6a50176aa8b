"""Chart what the decision would be with other values of beta and u0."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import ndimage

from basketppmx._analysis.decision.rule import (
    NONE,
    SUBGROUPS,
    UtilityDraws,
    Valuation,
    eligible_sizes,
)
from basketppmx._analysis.decision.utility import Utility
from basketppmx._analysis.posterior.fitted import Fit
from basketppmx._arrays import Floats, Integers
from basketppmx._report.drawing.chart import (
    BLACK,
    BLUE,
    PALE,
    WHITE,
    YELLOW,
    Axis,
    Boxes,
    Chart,
    Heatmap,
    Mark,
    Palette,
    Points,
    Text,
)

_MOST_VALUES = 1_000_000  # The draws are thinned if they, times the pairs, come to more.
# A report is coded as one number: one of these, or else the number of pairs in it.
_EVERYBODY = -1
_NOBODY = 0


def decision_chart(fit: Fit, used: Utility) -> Chart:
    """Return a map of the best report over a grid of beta and u0, around the values `used`."""
    valuation = Valuation.of(fit.data)
    draws = fit.benefits.draws[..., :-1]
    draws = draws[:, :: 1 + draws.size // _MOST_VALUES]
    largest_beta = max(2 * used.beta, 1.15 * draws.mean(axis=(0, 1)).max(), 0.5 * valuation.unit)
    betas = np.linspace(0, largest_beta, 81)
    u0 = max(used.u0, 0.01)
    u0s = np.geomspace(u0 * 30, u0 / 30, 61)

    sizes = eligible_sizes(fit.data, used)
    reports = np.empty((len(u0s), len(betas)), int)
    for column, beta in enumerate(betas):
        terms = UtilityDraws.of(draws, sizes, replace(used, beta=beta), valuation)
        kinds = terms.expected_utilities(used.claim_cost).kinds(u0s, used.u1)
        pairs = (terms.contributions > used.claim_cost).sum()
        reports[:, column] = np.select(
            [kinds == NONE, kinds == SUBGROUPS], [_NOBODY, pairs], _EVERYBODY
        )

    distinct, codes = np.unique(reports, return_inverse=True)
    blues = Palette((WHITE, BLUE), 0, 1)
    yellow = Palette((WHITE, YELLOW), 0, 1).color(0.8)
    pair_counts = distinct[distinct > 0].tolist()
    tints = np.linspace(0.3, 0.65, len(pair_counts))
    color_of = {_NOBODY: PALE, _EVERYBODY: yellow}
    color_of.update(zip(pair_counts, map(blues.color, tints), strict=True))
    colors = [color_of[report] for report in distinct.tolist()]
    legend = {"Nobody": PALE, "Some pairs": blues.color(0.45), "Everybody": yellow}

    # Each axis goes on for half a cell past the middle of its last one.
    beta_margin = betas[1] / 2
    u0_margin = math.sqrt(u0s[0] / u0s[1])
    return Chart(
        "Who would be picked for further study, with other settings",
        Axis(-beta_margin, largest_beta + beta_margin, "beta, the smallest meaningful benefit"),
        Axis(u0s[-1] / u0_margin, u0s[0] * u0_margin, "u0, the reward for caution", log=True),
        [
            Heatmap(codes.reshape(reports.shape).astype(float)),
            *_region_names(reports, betas, u0s),
            Points([used.beta], [u0], BLACK, "D", 8, "As analyzed"),
            *(Boxes(0, u0, 0, 0, color, name) for name, color in legend.items()),
        ],
        width=600,
        height=260,
        palette=Palette([*colors, colors[-1]], 0, len(colors)),
    )


def _region_names(reports: Integers, betas: Floats, u0s: Floats) -> list[Mark]:
    """Return each region's name at its widest point, if it has room for one.

    The names keep clear of the axes, and of the mark in the middle row.
    """
    middle = len(u0s) // 2
    from_middle = abs(np.arange(len(u0s)) - middle)
    usable_rows = (from_middle > 2) & (from_middle < middle - 6)
    special = {_NOBODY: "Nobody", _EVERYBODY: "Everybody", 1: "1 pair"}
    names: list[Mark] = []
    for report in np.unique(reports).tolist():
        free = (reports == report) & usable_rows[:, None]
        room = ndimage.distance_transform_edt(np.pad(free, 1))[1:-1, 1:-1]
        if room.max() < 2:
            continue
        widest = np.argwhere(room == room.max())
        row, column = widest[len(widest) // 3]
        text = special.get(report, f"{report} pairs")
        names.append(Text(betas[column], u0s[row], text, turned=room.max() < 6))
    return names
