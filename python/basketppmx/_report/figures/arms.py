"""This module says how a trial's figures and page show its arms, and any reference values."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from basketppmx._arrays import Flags, Floats, Integers
from basketppmx._report.drawing.chart import BLUE, ORANGE, Dashes, Hatch, Shape
from basketppmx._stats.comparison import Comparison, Control, Reference


class ArmStyle(NamedTuple):
    """An arm has the same look in every figure, and can be told apart without its color."""

    role: str
    color: str
    dashes: Dashes
    hatch: Hatch
    shape: Shape
    hollow: bool


# The key is whether the arm is the treated one.
ARM_STYLES = {
    True: ArmStyle("Therapy", BLUE, dashes="-", hatch="", shape="o", hollow=False),
    False: ArmStyle("Control", ORANGE, dashes="--", hatch="/", shape="s", hollow=True),
}


class ComparisonStyle(NamedTuple):
    """A comparison's style holds the words and the layout that differ with the kind of trial."""

    introduction: str  # It may name the labels of the `treated` and `control` arms.
    arm_in_full: str  # It may name the arm's `role` and its `label`.
    against_therapy: str  # The side of a forest plot that does not favor the therapy.
    neutral_line: str  # The legend's entry for the line of no effect, if it has one.
    baseline_title: str
    curves_caption: str
    curves_have_bands: bool  # Two arms' bands would hide each other.
    bars_go_by_pair: bool  # Whether a large waterfall plot is colored by pair, and not by arm.
    checked_group: str  # The patients among whom the model is checked against the data.
    checked_time: str  # The time at which it is checked, if outcomes are times.


_COMPARISON_STYLES = {
    Control.name: ComparisonStyle(
        introduction="Arm '{treated}' is the therapy, and '{control}' is control.",
        arm_in_full="{role} ({label})",
        against_therapy="Favors control",
        neutral_line="",
        baseline_title="The analyzed patients at baseline, by arm",
        curves_caption="Kaplan-Meier curves.",
        curves_have_bands=False,
        bars_go_by_pair=False,
        checked_group="arm of a pair",
        checked_time="the horizon",
    ),
    Reference.name: ComparisonStyle(
        introduction="Everyone had the therapy, and is compared with the reference.",
        arm_in_full="{role}",
        against_therapy="Favors reference",
        neutral_line="Reference",
        baseline_title="The analyzed patients at baseline",
        curves_caption="Kaplan-Meier curves with a 95% band.",
        curves_have_bands=True,
        bars_go_by_pair=True,
        checked_group="pair",
        checked_time="the reference median",
    ),
}


def style_of(comparison: Comparison) -> ComparisonStyle:
    """Return the words and the layout for a trial with this kind of comparison."""
    return _COMPARISON_STYLES[comparison.name]


def reference_values(
    comparison: Comparison, patients: Flags | Integers | slice = slice(None)
) -> Floats:
    """Return the reference values of these patients, by default all. A control arm gives none."""
    return np.empty(0) if comparison.reference is None else comparison.reference[patients]
