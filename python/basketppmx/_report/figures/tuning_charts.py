"""Chart the curves by which a design is tuned: rates against a constant, power against size."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import cycle, islice

import numpy as np

from basketppmx._analysis.decision.utility import Utility
from basketppmx._arrays import Floats
from basketppmx._report.drawing.chart import (
    BLACK,
    BLUE,
    GRAY,
    ORANGE,
    Axis,
    Chart,
    Dashes,
    Line,
    Mark,
    Points,
    Shape,
    segments,
)
from basketppmx._report.drawing.layout import short_labels
from basketppmx._report.figures.study_charts import Z_95
from basketppmx._simulation.studies import rates
from basketppmx._simulation.studies.results import ScenarioTrials
from basketppmx._simulation.studies.study import Study, trials_of
from basketppmx._simulation.studies.wording import RATES
from basketppmx._simulation.tuning.calibration import Calibration
from basketppmx._simulation.tuning.size import SampleSize

# Each constant of the utility rewards one kind of report, when that is right.
REWARDED = {"u0": "no benefit", "u1": "a benefit for all"}
# A scenario's main rate is the first of these that it has, drawn in this color and these dashes.
_MAIN_RATES: dict[str, tuple[str, Dashes]] = {
    "TIE": (ORANGE, "-"),
    "TPR": (BLUE, "--"),
    "TSR": (GRAY, ":"),
}
# The scenarios take turns at these shapes, each filled (False) or hollow (True).
_MARKERS: list[tuple[Shape, bool]] = [
    (shape, hollow) for hollow in (False, True) for shape in ("o", "s", "D")
]
_MARKED_EVERY = 10  # A curve has a marker at every so many values.
_MOST_PAGES = 10  # A curve reads so many pages of a scenario's trials. More would not show.
_WIDTH, _HEIGHT = 600, 270


def calibration_chart(result: Study | Calibration, constant: str) -> Chart:
    """Return the chart of each scenario's main rate, as "u0" or "u1" varies 100-fold each way.

    A study must be of one design. A calibration's chart is of its held-out trials, and adds its
    targets, and the worst family-wise error if that has one.
    """
    if isinstance(result, Calibration):
        study = result.held_out
        targets = dict(zip(result.targets["measure"], result.targets["target"], strict=True))
    else:
        study = result
        targets = {}
    used = max(getattr(study.design.utility, constant), 0.01)
    values = np.geomspace(used / 100, used * 100, 81)
    utilities = [replace(study.design.utility, **{constant: value}) for value in values]

    cells = trials_of(study).cells
    names = short_labels(cell.scenario for cell in cells)
    marks: list[Mark] = []
    family_wise = []
    for place, ((cell, trials), (shape, hollow)) in enumerate(zip(cells.items(), cycle(_MARKERS))):
        curves = _rate_curves(trials, utilities)
        if not curves:
            continue
        rate = next(rate for rate in _MAIN_RATES if rate in curves)
        color, dashes = _MAIN_RATES[rate]
        label = f"{RATES[rate][0]} in {names[cell.scenario]}"
        # The markers are staggered, so that curves which coincide can both be seen.
        marked = slice(2 * place % _MARKED_EVERY, None, _MARKED_EVERY)
        marks.append(Line(values, curves[rate], color, 2, dashes))
        marks.append(Points(values[marked], curves[rate][marked], color, shape, 6, label, hollow))
        if "FWER" in targets:
            family_wise.append(curves["FWER"])
    if family_wise:
        marks.append(Line(values, np.max(family_wise, axis=0), ORANGE, 2.5, "--", "Worst FWER"))

    start, end = values[0] / 1.5, values[-1] * 1.5
    for rate, target in targets.items():
        marks.append(Line([start, end], [target, target], BLUE if rate == "TPR" else ORANGE, 0.8))
    if targets:
        marks.append(Line((), (), GRAY, 0.8, label="Targets"))  # This is only for the legend.
    y = Axis(-0.02, 1.02, "Rate", percent=True)
    marks.append(Line([used, used], [y.start, y.end], BLACK, 1.2, label=f"{constant} = {used:g}"))
    x_title = f"{constant}, the reward for rightly reporting {REWARDED[constant]}"
    title = "Calibration: the type I error should be low, and the others high"
    return Chart(title, Axis(start, end, x_title, log=True), y, marks, _WIDTH, _HEIGHT)


def _rate_curves(trials: ScenarioTrials, utilities: Sequence[Utility]) -> dict[str, Floats]:
    """Return the main rate and the FWER when the trials are decided again with each utility.

    A scenario with no trials has neither.
    """
    records = np.concatenate(list(islice(trials.ledger.pages(), _MOST_PAGES)))
    if not len(records):
        return {}
    errors = [
        rates.errors_by_trial(
            rates.bayes_reports(records, trials.design, utility), trials.truth, utility.beta
        )
        for utility in utilities
    ]
    return {
        rate: np.array([by_trial[rate].mean() for by_trial in errors])
        for rate in (*_MAIN_RATES, "FWER")
        if rate in errors[0]
    }


def power_chart(result: SampleSize) -> Chart:
    """Return the chart of the power at each size that was tried, with the size that was found."""
    curve = result.curve
    x = Axis(0, 1.05 * max(curve["size"].max(), result.size), "Size of the trial, in patients")
    y = Axis(0, 1.02, "Power", percent=True)
    marks: list[Mark] = []
    for fresh, style in (
        (False, Points((), (), GRAY, "o", 6, "Trials of the search")),
        (True, Points((), (), BLUE, "D", 8, "Fresh trials")),
    ):
        rows = curve[curve["fresh"] == fresh]
        size, power = rows["size"].to_numpy(), rows["power"].to_numpy(float)
        lower, upper = _wilson_interval(power, rows["trials"].to_numpy(float))
        marks.append(Line(*segments(size, size, lower, upper), style.color))
        marks.append(style._replace(x=size, y=power))
    wanted, found = result.to_dict()["target"], result.size
    marks.append(Line([x.start, x.end], [wanted, wanted], ORANGE, 1.2, label="Wanted"))
    marks.append(Line([found, found], [y.start, y.end], BLUE, 1.2, "--", f"{found:,} patients"))
    name = short_labels([result.scenario])[result.scenario]
    return Chart(f"Power in scenario {name}", x, y, marks, _WIDTH, _HEIGHT)


def _wilson_interval(rate: Floats, trials: Floats) -> tuple[Floats, Floats]:
    """Return the ends of Wilson's 95% interval, which has a width even at a rate of 0 or 1."""
    shrinkage = Z_95**2 / trials
    center = rate + shrinkage / 2
    margin = np.sqrt(shrinkage * rate * (1 - rate) + shrinkage**2 / 4)
    return (center - margin) / (1 + shrinkage), (center + margin) / (1 + shrinkage)
