"""Chart a study of simulated trials: its error rates, and what happens in each scenario.

The charts of one scenario need a study of one design.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from basketppmx._arrays import Floats
from basketppmx._design.design import baskets_of
from basketppmx._report.drawing.chart import (
    BLACK,
    BLUE,
    BLUES,
    GRAY,
    ORANGE,
    PALE,
    SKY,
    STAR,
    Axis,
    Boxes,
    Chart,
    Line,
    Mark,
    Palette,
    Points,
    round_ticks,
)
from basketppmx._report.drawing.layout import short_labels, thinned_ticks
from basketppmx._report.figures.maps import Tile, map_chart
from basketppmx._report.figures.names import pair_labels
from basketppmx._report.figures.rows import (
    across_rows,
    padded_range,
    rows_chart,
    starred,
    with_intervals,
)
from basketppmx._simulation.studies import measures
from basketppmx._simulation.studies.manifest import Cell
from basketppmx._simulation.studies.rates import HIGHER_IS_BETTER
from basketppmx._simulation.studies.results import ScenarioTrials
from basketppmx._simulation.studies.study import Study, trials_of, with_trials
from basketppmx._simulation.studies.wording import METHODS
from basketppmx._simulation.trials.records import Records
from ppmx_core import InputError

Z_95 = 1.96  # A 95% interval reaches this many standard errors to each side.
# The rates that are charted, in their order, with the words of their rows.
_RATES = {
    "confirmed_FWER": "false confirmation",
    "confirmed_power": "true group confirmed",
    "FWER": "any false pair",
    "TIE": "type I error",
    "TPR": "benefit for all found",
    "TSR": "true pair found",
    "FSR": "false pair reported",
    "FNR": "all pairs missed",
    "FPR": "false report for all",
}
_NOT_FOR_A_GRID = ("FNR", "FPR")  # A grid has many rows even without these.
_RATE_AXIS = Axis(-0.02, 1.02, percent=True)  # The margins keep a point at 0 or 1 whole.
_CROSS = "\u00d7"


def error_rates_chart(study: Study) -> Chart:
    """Return the chart of the rates in each scenario, and for a grid, those of each design."""
    trials = trials_of(study)
    shown = [rate for rate in _RATES if not (trials.grid and rate in _NOT_FOR_A_GRID)]
    table = study.operating_characteristics()
    table = table[table["measure"].isin(shown)]
    names = short_labels(table["scenario"])
    scenarios = list(names)
    designs = list(dict.fromkeys(cell.design for cell in trials.cells))
    rows = sorted(
        table.to_dict("records"),
        key=lambda row: (scenarios.index(row["scenario"]), shown.index(row["measure"])),
    )
    labels = []
    for row in rows:
        label = f"{names[row['scenario']]}: {_RATES[row['measure']]}"
        if row.get("design"):
            label += f", design {designs.index(row['design']) + 1}"
        labels.append(label)

    estimate, se, replicates = (
        np.array([row[column] for row in rows], float)
        for column in ("estimate", "se", "replicates")
    )
    # A rate of 0 or 1 has no standard error, and a bound of 3 / n.
    margin = np.where(se > 0, Z_95 * se, 3 / np.maximum(replicates, 1))
    higher_is_better = np.isin([row["measure"] for row in rows], HIGHER_IS_BETTER)
    y = np.arange(len(rows))
    marks: list[Mark] = [Line(*across_rows(round_ticks(0, 1), len(rows)), PALE, 1)]
    for chosen, style in (
        (higher_is_better, Points((), (), BLUE, "o", 8, label="Higher is better")),
        (~higher_is_better, Points((), (), ORANGE, "D", label="Lower is better")),
    ):
        points = style._replace(x=estimate[chosen], y=y[chosen])
        marks += _with_margins(points, margin[chosen], most=1)
    axis = _RATE_AXIS._replace(title="Rate, with its 95% interval")
    return rows_chart("Operating characteristics, by scenario", axis, labels, marks)


def confirmed_chart(study: Study, scenario: str) -> Chart:
    """Return the chart of each group's chance of being confirmed, and its chance under Holm's.

    A study that recorded no confirmed claims in the scenario is refused.
    """
    groups = _narrowed(study, scenario).groups()
    if groups.empty:
        raise InputError("The study has no confirmed claims in this scenario. Simulate it again.")
    mutations, tumors = (
        short_labels(groups["mutation"].dropna()),
        short_labels(groups["tumor"].dropna()),
    )
    symbols = {"everybody": STAR, "some": "", "nobody": _CROSS}
    labels = []
    for mutation, tumor, who in groups[["mutation", "tumor", "who_benefits"]].to_numpy():
        name = ", ".join(filter(None, [mutations.get(mutation), tumors.get(tumor)]))
        labels.append(f"{symbols[who]} {name or 'All patients'}")

    y = np.arange(len(groups))
    confirmed = Points(groups["confirmed"], y - 0.18, BLUE, "o", 6, "Confirmed")
    holm_label = "Plain tests with Holm's correction"
    holm = Points(groups["holm"], y + 0.18, GRAY, "D", 5, holm_label, hollow=True)
    marks = [
        *_with_margins(confirmed, Z_95 * groups["confirmed_se"], most=1),
        *_with_margins(holm, Z_95 * groups["holm_se"], most=1),
    ]
    axis = _RATE_AXIS._replace(
        title=f"Chance of a claim ({STAR} everybody benefits, {_CROSS} nobody does)"
    )
    title = f"Confirmed claims in scenario {_short_name(study, scenario)}"
    return rows_chart(title, axis, labels, marks)


def reported_chart(study: Study, scenario: str) -> Chart:
    """Return a map of each pair's true benefit, beside one of its chance of being reported."""
    trials = trials_of(study).scenario(scenario)

    def claimed(records: Records) -> measures.Measures:
        return {"claimed": measures.reports_of(records, trials.design).asserted}

    chances = trials.means(claimed)["claimed"].estimate
    truth_tiles, chance_tiles = [], []
    for (mutation, tumor), benefit, chance in zip(
        baskets_of(trials.design).pairs, trials.truth.benefit, chances, strict=True
    ):
        if np.isnan(benefit):  # The pair can have no patients.
            continue
        meaningful = bool(benefit > trials.design.utility.beta)
        chance_text = "-" if np.isnan(chance) else f"{chance:.0%}"
        truth_tiles.append(Tile(mutation, tumor, meaningful, f"{benefit:z.2f}", marked=meaningful))
        chance_tiles.append(Tile(mutation, tumor, chance, chance_text, marked=meaningful))
    return map_chart(
        f"Scenario {_short_name(study, scenario)}; pairs that benefit are outlined",
        {"True benefit": truth_tiles, "Chance of being reported": chance_tiles},
        Palette(BLUES, 0, 1, "Chance", percent=True),
    )


def allocation_chart(study: Study, scenario: str) -> Chart:
    """Return the chart of the share of each pair's patients who were given the therapy."""
    pairs = _narrowed(study, scenario).pairs()
    treated = pairs["treated"].to_numpy(float)
    y = np.arange(len(pairs))
    # A pair that never had a patient has no share, and gets bars of no length.
    therapy, control = np.nan_to_num(treated), np.nan_to_num(1 - treated)
    marks: list[Mark] = [
        Boxes(0, y - 0.35, therapy, 0.7, SKY, "Therapy"),
        Boxes(therapy, y - 0.35, control, 0.7, PALE, "Control"),
        Line(*across_rows(0.5, len(pairs)), GRAY, 1.2, "--", "Equal randomization"),
        *_with_margins(Points(treated, y, BLACK, "|"), Z_95 * pairs["treated_se"], most=1),
    ]
    axis_title = f"Patients given the therapy (more is better where {STAR} marks a true benefit)"
    return rows_chart(
        f"Allocation in scenario {_short_name(study, scenario)}",
        Axis(0, 1, axis_title, percent=True),
        _starred_pairs(trials_of(study).scenario(scenario)),
        marks,
    )


def mean_time_errors_chart(study: Study, scenario: str) -> Chart:
    """Return the chart of each method's error in the expected time to the event, in each pair.

    The design must have a horizon.
    """
    errors = _narrowed(study, scenario).mean_time_errors()
    _, end = padded_range(0, errors["error"], errors["error"] + Z_95 * errors["se"])
    styles = [
        Points((), (), BLUE, "o", 6),
        Points((), (), ORANGE, "x", 6),
        Points((), (), GRAY, "D", 5, hollow=True),
    ]
    marks: list[Mark] = []
    for place, (method, label) in enumerate(METHODS.items()):
        rows = errors[errors["method"] == method]
        y = np.arange(len(rows)) + 0.26 * (place - 1)
        points = styles[place]._replace(x=rows["error"], y=y, label=label)
        marks += _with_margins(points, Z_95 * rows["se"], most=end)
    chart = rows_chart(
        f"Estimation in scenario {_short_name(study, scenario)}",
        Axis(0, end, f"Error in expected time (lower is better); {STAR} marks a true benefit"),
        _starred_pairs(trials_of(study).scenario(scenario)),
        marks,
    )
    # A lognormal that is fitted to a few patients can miss by millions, and those numbers are wide.
    ticks = round_ticks(0, end)
    fitting = thinned_ticks(ticks, chart.width)
    return chart if fitting == ticks else chart._replace(x=chart.x._replace(ticks=fitting))


def _with_margins(points: Points, margin: ArrayLike, most: float) -> list[Mark]:
    """Return the points with intervals that reach `margin` to each side, within 0 and `most`."""
    estimate: Floats = np.asarray(points.x, float)
    lower = np.clip(np.subtract(estimate, margin), 0, most)
    upper = np.clip(np.add(estimate, margin), 0, most)
    return with_intervals(points, lower, upper)


def _narrowed(study: Study, scenario: str) -> Study:
    """Return the study of this scenario alone, so that its tables read no other trials."""
    trials = trials_of(study)
    cells = {Cell("", scenario): trials.scenario(scenario)}
    return with_trials(study, replace(trials, cells=cells))


def _short_name(study: Study, scenario: str) -> str:
    """Return a scenario's name for a title, which still differs from those of the others."""
    return short_labels(cell.scenario for cell in trials_of(study).cells)[scenario]


def _starred_pairs(trials: ScenarioTrials) -> list[str]:
    """Return the label of each pair that can have patients, with a star if it truly benefits."""
    pairs = baskets_of(trials.design).pairs
    places = np.flatnonzero(~np.isnan(trials.truth.benefit))
    labels = pair_labels(pairs[place] for place in places)
    meaningful = trials.truth.benefit[places] > trials.design.utility.beta
    return [starred(label, star) for label, star in zip(labels, meaningful, strict=True)]
