"""What the decision would be with other values of beta and u0."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import ndimage

from basketppmx._analysis.decision.rule import (
    NONE,
    SUBGROUPS,
    Utility,
    UtilityDraws,
    Valuation,
    eligible_sizes,
)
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

_MOST_VALUES = 1_000_000  # Draws times pairs. More are thinned.
_EVERYBODY = -1  # A report as one number: this, 0 for none, or the number of its pairs.


def decision_chart(fit: Fit, used: Utility) -> Chart:
    draws, basis = fit.benefits.draws[..., :-1], Valuation.of(fit.data)
    draws = draws[:, :: 1 + draws.size // _MOST_VALUES]
    top = max(2 * used.beta, 1.15 * draws.mean(axis=(0, 1)).max(), 0.5 * basis.unit)
    u0 = max(used.u0, 0.01)
    betas, u0s = np.linspace(0, top, 81), np.geomspace(u0 * 30, u0 / 30, 61)
    sizes, reports = eligible_sizes(fit.data, used), np.empty((len(u0s), len(betas)), int)
    for k, beta in enumerate(betas):
        terms = UtilityDraws.of(draws, sizes, replace(used, beta=beta), basis)
        kinds = terms.stakes(used.claim_cost).kinds(u0s, used.u1)
        pairs = (terms.contributions > used.claim_cost).sum()
        reports[:, k] = np.select([kinds == NONE, kinds == SUBGROUPS], [0, pairs], _EVERYBODY)
    found, codes = np.unique(reports, return_inverse=True)
    blues, yellows = (Palette((WHITE, one), 0, 1) for one in (BLUE, YELLOW))
    tints = iter(np.linspace(0.3, 0.65, (found > 0).sum()))
    fixed = {0: PALE, _EVERYBODY: yellows.color(0.8)}
    colors = [fixed.get(one) or blues.color(next(tints)) for one in found.tolist()]
    keys = {"Nobody": PALE, "Some pairs": blues.color(0.45), "Everybody": fixed[_EVERYBODY]}
    half = math.sqrt(u0s[0] / u0s[1])
    return Chart(
        "Who would be picked for further study, with other settings",
        Axis(-betas[1] / 2, top + betas[1] / 2, "beta, the smallest meaningful benefit"),
        Axis(u0s[-1] / half, u0s[0] * half, "u0, the reward for caution", log=True),
        [
            Heatmap(codes.reshape(reports.shape).astype(float)),
            *_region_names(reports, betas, u0s),
            Points([used.beta], [u0], BLACK, "D", 8, "As analyzed"),
            *(Boxes(0, u0, 0, 0, color, name) for name, color in keys.items()),
        ],
        600,
        260,
        palette=Palette([*colors, colors[-1]], 0, len(colors)),
    )


def _region_names(reports: Integers, betas: Floats, u0s: Floats) -> list[Mark]:
    """Each at its region's widest point, clear of the mark in the middle row and of the axes."""
    names, off = list[Mark](), abs(np.arange(len(u0s)) - len(u0s) // 2)
    for one in np.unique(reports).tolist():
        free = (reports == one) & ((off > 2) & (off < len(u0s) // 2 - 6))[:, None]
        room = ndimage.distance_transform_edt(np.pad(free, 1))[1:-1, 1:-1]
        widest = np.argwhere(room == room.max())
        row, column = widest[len(widest) // 3]
        text = {0: "Nobody", _EVERYBODY: "Everybody", 1: "1 pair"}.get(one, f"{one} pairs")
        names += [Text(betas[column], u0s[row], text, turned=room.max() < 6)] * int(room.max() >= 2)
    return names
