"""Plots of a study of simulated trials."""

from __future__ import annotations

from dataclasses import replace
from itertools import cycle, islice

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from basketppmx._arrays import Floats
from basketppmx._checks import check_names, expect
from basketppmx._design.design import baskets_of
from basketppmx._labels import as_label
from basketppmx._report.drawing import canvas
from basketppmx._report.drawing.axes import draw
from basketppmx._report.drawing.chart import BLUE, BLUES, GRAY, ORANGE, PALE, SKY, STAR, Palette
from basketppmx._report.drawing.layout import short
from basketppmx._report.figures.maps import Tile, map_chart
from basketppmx._report.figures.names import pair_labels
from basketppmx._simulation.studies import measures, rates
from basketppmx._simulation.studies.manifest import Cell
from basketppmx._simulation.studies.results import ScenarioTrials
from basketppmx._simulation.studies.study import Study, trials_of, with_trials
from basketppmx._simulation.studies.wording import METHODS, RATES
from basketppmx._simulation.trials.records import Records
from basketppmx._simulation.tuning.calibration import Calibration
from basketppmx._simulation.tuning.size import SampleSize
from ppmx_core import InputError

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
_CURVES = {"TIE": (ORANGE, "-"), "TPR": (BLUE, "--"), "TSR": (GRAY, ":")}
_MOST_PAGES = 10  # Of trials, for a curve. More would not show.
_Z = 1.96
_CROSS = "\u00d7"


def allocation(study: Study, scenario: str | None = None, ax: Axes | None = None) -> Axes:
    """Plot the share of each pair's patients who were given the therapy, with its 95% error bar.

    `scenario` may be left out if the study has only one.
    """
    study, one, name = _scenario(study, scenario)
    pairs = study.pairs()
    ax, y = canvas.prepare_rows(ax, _labels(one)), np.arange(len(pairs))
    share = np.asarray(pairs["treated"])
    ax.barh(y, share, 0.7, color=SKY, label="Therapy")
    ax.barh(y, 1 - share, 0.7, share, color=PALE, label="Control")
    ax.errorbar(share, y, xerr=_Z * pairs["treated_se"], fmt="|", color="black", linewidth=1)
    ax.axvline(0.5, color=GRAY, linestyle="--", linewidth=1, label="Equal randomization")
    _percent(ax, 0)
    axis = f"Patients given the therapy (more is better where {STAR} marks a true benefit)"
    canvas.caption(ax, f"Allocation in scenario {name}", axis)
    canvas.legend(ax)
    return ax


def reported(study: Study, scenario: str | None = None, ax: Axes | None = None) -> Axes:
    """Map the truth beside each pair's chance of being reported, alone or with all patients.

    `scenario` may be left out if the study has only one.
    """
    _, one, name = _scenario(study, scenario)

    def claimed(records: Records) -> measures.Measures:
        return {"claimed": measures.reports_of(records, one.design).asserted}

    chances, truth, found = one.means(claimed)["claimed"].estimate, [], []
    for pair, true, chance in zip(
        baskets_of(one.design).pairs, one.truth.benefit, chances, strict=True
    ):
        if not np.isnan(true):
            benefits = bool(true > one.design.utility.beta)
            truth.append(Tile(*pair, benefits, f"{true:z.2f}", marked=benefits))
            found.append(
                Tile(*pair, chance, "-" if np.isnan(chance) else f"{chance:.0%}", marked=benefits)
            )
    maps = {"True benefit": truth, "Chance of being reported": found}
    title = f"Scenario {name}; pairs that benefit are outlined"
    return draw(map_chart(title, maps, Palette(BLUES, 0, 1, "Chance", percent=True)), ax)


def confirmed(study: Study, scenario: str | None = None, ax: Axes | None = None) -> Axes:
    """Plot each group's chance of a confirmed benefit, beside that under Holm's procedure.

    `scenario` may be left out if the study has only one. Bars are 95% Monte Carlo intervals.
    """
    study, _, name = _scenario(study, scenario)
    groups = study.groups()
    if groups.empty:
        raise InputError("The study has no confirmed claims in this scenario. Simulate it again.")
    mutations, tumors = (short(groups[key].dropna()) for key in ("mutation", "tumor"))
    marks = {"everybody": STAR, "some": "", "nobody": _CROSS}
    labels = [
        f"{marks[who]} "
        + (", ".join(filter(None, [mutations.get(mutation), tumors.get(tumor)])) or "All patients")
        for mutation, tumor, who in groups[["mutation", "tumor", "who_benefits"]].to_numpy()
    ]
    ax = canvas.prepare_rows(ax, labels)
    styles = {
        "confirmed": ("Confirmed", BLUE, "o"),
        "holm": ("Plain tests with Holm's correction", GRAY, "^"),
    }
    for place, (key, (label, color, shape)) in enumerate(styles.items()):
        y = np.arange(len(groups)) + 0.3 * (place - 0.5)
        style = {"fmt": shape, "color": color, "markersize": 4, "linewidth": 1, "label": label}
        ax.errorbar(groups[key], y, xerr=_Z * groups[f"{key}_se"], **style)  # type: ignore[arg-type]
    _percent(ax, 0.02)
    axis = f"Chance of a claim ({STAR} everybody benefits, {_CROSS} nobody does)"
    canvas.caption(ax, f"Confirmed claims in scenario {name}", axis)
    canvas.legend(ax)
    return ax


def mean_time_errors(study: Study, scenario: str | None = None, ax: Axes | None = None) -> Axes:
    """Plot each pair's error in expected time to the event, beside two simpler models'.

    Both are lognormal. One pools all patients, and the other takes each mutation alone.
    `scenario` may be left out if the study has only one. Bars are 95% Monte Carlo intervals.
    """
    study, one, name = _scenario(study, scenario)
    if one.design.horizon is None:
        raise InputError("This plot is of expected times, and needs times with two arms.")
    errors, ax = study.mean_time_errors(), canvas.prepare_rows(ax, _labels(one))
    styles = zip(METHODS.items(), (BLUE, ORANGE, GRAY), "ox^", strict=True)
    for place, ((method, label), color, shape) in enumerate(styles):
        own = errors[errors["method"] == method]
        y = np.arange(len(own)) + 0.22 * (place - 1)
        style = {"fmt": shape, "color": color, "markersize": 4, "linewidth": 1, "label": label}
        ax.errorbar(own["error"], y, xerr=_Z * own["se"], **style)  # type: ignore[arg-type]
    ax.set_xlim(left=0)
    axis = f"Error in expected time (lower is better); {STAR} marks a true benefit"
    canvas.caption(ax, f"Estimation in scenario {name}", axis)
    canvas.legend(ax)
    return ax


def operating_characteristics(study: Study, ax: Axes | None = None) -> Axes:
    """Plot the error rates with 95% Monte Carlo intervals, and for a grid, those of each design."""
    results, table = trials_of(expect("study", study, Study)), study.operating_characteristics()
    shown = list(_RATES)[: -2 if results.grid else None]
    table = table[table["measure"].isin(shown)]
    names = short(table["scenario"])
    order = {name: place for place, name in enumerate(names)}
    rows = sorted(
        table.to_dict("records"),
        key=lambda r: (order[r["scenario"]], list(_RATES).index(r["measure"])),
    )
    designs = {cell.design: None for cell in results.cells}
    numbers = {label: f", design {k}" * bool(label) for k, label in enumerate(designs, 1)}
    labels = [
        f"{names[row['scenario']]}: {_RATES[row['measure']]}" + numbers[row.get("design", "")]
        for row in rows
    ]
    ax = canvas.prepare_rows(ax, labels)
    estimate, se, trials = (
        np.array([row[key] for row in rows], float) for key in ("estimate", "se", "replicates")
    )
    # A rate of 0 or 1 has no standard error, and a bound of 3 / n.
    reach = np.where(se > 0, _Z * se, 3 / np.maximum(trials, 1))
    good = np.isin([row["measure"] for row in rows], rates.HIGHER_IS_BETTER)
    y = np.arange(len(rows))
    for own, color, shape, label in ((good, BLUE, ">", "Higher"), (~good, ORANGE, "<", "Lower")):
        ends = (np.clip(estimate + sign * reach, 0, 1)[own] for sign in (-1, 1))
        ax.hlines(y[own], next(ends), next(ends), color, linewidth=1.4)
        ax.plot(estimate[own], y[own], shape, color=color, markersize=6, label=f"{label} is better")
    _percent(ax, 0.02)
    ax.grid(axis="x", color=PALE)
    ax.set_axisbelow(True)
    canvas.caption(ax, "Operating characteristics, by scenario", "Rate, with its 95% interval")
    canvas.legend(ax)
    return ax


def calibration(study: Study | Calibration, constant: str = "u0", ax: Axes | None = None) -> Axes:
    """Plot each scenario's main rate against "u0" or "u1", with the other constant held.

    Given a `Calibration`, it shows the trials that were not tuned on, the targets, and
    the worst family-wise error if that was one.
    """
    check_names("constant", [constant], ["u0", "u1"])
    targets = {}
    if isinstance(study, Calibration):
        targets = dict(zip(study.targets["measure"], study.targets["target"], strict=True))
        study = study.held_out
    results = trials_of(expect("study", study, Study))
    results.require_one_design()
    utility = study.design.utility
    used = max(getattr(utility, constant), 0.01)
    values, ax = np.geomspace(used / 100, used * 100, 81), canvas.prepare(ax, 3.9)
    utilities = [replace(utility, **{constant: value}) for value in values]
    names, shapes, keys = (
        short(cell.scenario for cell in results.cells),
        cycle("osD^vP"),
        list[Line2D](),
    )
    family_wise = []
    for (cell, one), shape in zip(results.cells.items(), shapes, strict=False):
        records = np.concatenate(list(islice(one.ledger.pages(), _MOST_PAGES)))
        if len(records):
            found = [
                rates.errors_by_trial(
                    rates.bayes_reports(records, one.design, each), one.truth, utility.beta
                )
                for each in utilities
            ]
            measure = next(name for name in _CURVES if name in found[0])
            curve: Floats = np.array([errors[measure].mean() for errors in found])
            if "FWER" in targets:
                family_wise.append([errors["FWER"].mean() for errors in found])
            color, dashes = _CURVES[measure]
            label, marks = (
                f"{RATES[measure][0]} in {names[cell.scenario]}",
                (2 * len(keys) % 10, 10),
            )
            keys += ax.plot(
                values,
                curve,
                dashes,
                color=color,
                marker=shape,
                markersize=4,
                markevery=marks,
                label=label,
            )
    if family_wise:
        keys += ax.plot(values, np.max(family_wise, axis=0), "-.", color=ORANGE, label="Worst FWER")
    for measure, target in targets.items():
        ax.axhline(target, color=BLUE if measure == "TPR" else ORANGE, linewidth=0.6)
    keys += [Line2D([], [], color=GRAY, linewidth=0.6, label="Targets")] * bool(targets)
    keys.append(ax.axvline(used, color="black", linewidth=1, label=f"{constant} = {used:g}"))
    ax.set(xscale="log", ylim=(-0.02, 1.02))
    ax.xaxis.set_major_formatter(ticker.FormatStrFormatter("%g"))
    ax.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    what = {"u0": "no benefit", "u1": "a benefit for all"}[constant]
    axis = f"{constant}, the reward for rightly reporting {what}"
    canvas.caption(
        ax, "Calibration: the type I error should be low, and the others high", axis, "Rate"
    )
    canvas.legend(ax, keys, 3)
    return ax


def power_curve(found: SampleSize, ax: Axes | None = None) -> Axes:
    """Plot the power at each size that was tried, with its 95% Monte Carlo interval."""
    curve, ax = expect("found", found, SampleSize).curve, canvas.prepare(ax, 3.9)
    styles = {False: ("Trials of the search", GRAY, "o"), True: ("Fresh trials", BLUE, "D")}
    for fresh, (label, color, shape) in styles.items():
        own = curve[curve["fresh"] == fresh]
        power, pull = own["power"], _Z**2 / own["trials"]  # Wilson's, which has a width at 100%.
        center, reach = power + pull / 2, np.sqrt(pull * power * (1 - power) + pull**2 / 4)
        ax.vlines(
            own["size"],
            (center - reach) / (1 + pull),
            (center + reach) / (1 + pull),
            color,
            linewidth=1,
        )
        ax.plot(own["size"], power, shape, color=color, markersize=4 + 2 * fresh, label=label)
    target = found.to_dict()["target"]
    ax.axhline(target, color=ORANGE, linewidth=0.8, label="Wanted")
    ax.axvline(
        found.size, color=BLUE, linewidth=0.8, linestyle="--", label=f"{found.size:,} patients"
    )
    ax.set(xlim=(0, None), ylim=(0, 1.02))
    ax.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    name = short([found.scenario])[found.scenario]
    canvas.caption(ax, f"Power in scenario {name}", "Size of the trial, in patients", "Power")
    canvas.legend(ax, columns=4)
    return ax


def _scenario(study: Study, scenario: str | None) -> tuple[Study, ScenarioTrials, str]:
    """The study of this scenario alone, its trials, and its name for a title."""
    results = trials_of(expect("study", study, Study))
    results.require_one_design()
    names = [cell.scenario for cell in results.cells]
    if scenario is None and len(names) > 1:
        raise InputError(f"The study has {len(names)} scenarios. Give one, such as {names[0]!r}.")
    name = names[0] if scenario is None else as_label(scenario)
    one = results.scenario(name)
    return (
        with_trials(study, replace(results, cells={Cell("", name): one})),
        one,
        short(names)[name],
    )


def _labels(one: ScenarioTrials) -> list[str]:
    places = np.flatnonzero(~np.isnan(one.truth.benefit))
    labels = pair_labels(baskets_of(one.design).pairs[place] for place in places)
    starred = (one.truth.benefit[places] > one.design.utility.beta).tolist()
    return [f"{STAR * star} {label}" for star, label in zip(starred, labels, strict=True)]


def _percent(ax: Axes, margin: float) -> None:
    ax.set_xlim(-margin, 1 + margin)
    ax.xaxis.set_major_formatter(ticker.PercentFormatter(1))
