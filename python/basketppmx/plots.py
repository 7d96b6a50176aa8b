"""Plot an analysis or a study. Importing this module loads matplotlib.

Each function draws on `ax` and returns it. With none, it makes a figure that fits its contents.

Examples
--------
>>> import basketppmx as bp
>>> from basketppmx import plots
>>> from matplotlib.figure import Figure
>>> study = bp.simulate("impact2", "3", replicates=2)
>>> plots.allocation(study, ax=Figure().add_subplot()).get_title()
'Allocation in scenario 3'
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from basketppmx._analysis.claims.groups import (
    Group,
    GroupName,
    members_of,
    pair_groups,
    protocol_in,
)
from basketppmx._analysis.decision.finding import Finding
from basketppmx._analysis.decision.utility import Utility, utility_for
from basketppmx._analysis.posterior.fitted import Fit
from basketppmx._analysis.posterior.posterior import Posterior, fit_of
from basketppmx._checks import check_names, check_number, expect
from basketppmx._data.trial import Trial
from basketppmx._labels import as_key, as_label, listing
from basketppmx._report.drawing.axes import Axes, draw
from basketppmx._report.figures import curves, diagnostics, pair_charts, study_charts, tuning_charts
from basketppmx._report.figures.decision_map import decision_chart
from basketppmx._report.figures.forest import forest_charts
from basketppmx._report.figures.groups import EVERYBODY, Analysis
from basketppmx._report.figures.maps import benefit_chart
from basketppmx._report.figures.names import FigureLabels
from basketppmx._report.figures.outcomes import waterfall_chart
from basketppmx._simulation.studies.study import Study, trials_of
from basketppmx._simulation.tuning.calibration import Calibration
from basketppmx._simulation.tuning.size import SampleSize
from ppmx_core import InputError

__all__ = [
    "allocation",
    "benefit_map",
    "calibration",
    "coclustering",
    "confirmed",
    "decision_map",
    "effects",
    "forest",
    "mean_time_errors",
    "operating_characteristics",
    "outcomes",
    "power_curve",
    "reported",
    "similarity",
    "survival",
    "traces",
    "waterfall",
]


# The plots of a trial.


def effects(finding: Finding, posterior: Posterior, ax: Axes | None = None) -> Axes:
    """Draw the report's forest plot: each group's own estimate beside the model's.

    For times the axis is the hazard ratio. It has all patients, mutations, pairs, tumor types and
    subgroups, and says which are confirmed.
    """
    [chart] = forest_charts(Analysis(finding, posterior))
    return draw(chart, ax)


def forest(finding: Finding, ax: Axes | None = None) -> Axes:
    """Plot each pair's benefit and 95% interval, with beta and the pair's own estimate."""
    expect("finding", finding, Finding)
    return draw(pair_charts.pair_benefits_chart(finding), ax)


def outcomes(posterior: Posterior, ax: Axes | None = None) -> Axes:
    """Plot each pair's rate or mean on the therapy, beside that on control or the reference."""
    if not _checked_fit(posterior).data.endpoint.words.level:
        raise InputError("This plot is of responses or measures. For times, use survival.")
    return draw(pair_charts.pair_levels_chart(posterior), ax)


def benefit_map(finding: Finding, ax: Axes | None = None) -> Axes:
    """Map the benefit by mutation and tumor type. The reported pairs are outlined."""
    expect("finding", finding, Finding)
    return draw(benefit_chart(finding.to_dict()), ax)


def survival(
    posterior: Posterior, pair: Group | None = None, ax: Axes | None = None, *, model: bool = True
) -> Axes:
    """Plot Kaplan-Meier curves with censoring marks, medians and the numbers at risk.

    `pair` is (mutation, tumor), with None for any. By default, all patients. With `model`, the
    predicted survival on each arm and its 95% band are drawn too.
    """
    fit = _checked_fit(posterior)
    labels = FigureLabels(posterior.trial)
    if fit.data.endpoint.words.outcome != "time":
        raise InputError("This plot is of times to an event. For other endpoints, use outcomes.")
    if isinstance(pair, tuple | list) and None in pair:
        protocol = protocol_in(fit.data, [pair])
        assert protocol is not None
        [name] = protocol
    else:
        _, name = _checked_pair(fit, pair)
    [members] = members_of(fit.data, [name])
    if not members.any():
        raise InputError(f"pair is {pair!r}, which has no patients. Give another.")
    model_marks = []
    if model:
        model_marks = curves.model_marks(labels, *curves.model_curves(fit, members), fit.horizon)
    return draw(curves.survival_chart(labels, members, labels.brief(name), model_marks), ax)


def waterfall(trial: Trial, marks: Sequence[float] = (), ax: Axes | None = None) -> Axes:
    """Plot each patient's measure as a bar, from the worst to the best.

    Bars are colored by arm, or with one arm by the largest pairs. `marks` are further values to
    draw lines at, such as RECIST's -30 and 20. Of a larger trial, 400 evenly spaced are shown.
    """
    expect("trial", trial, Trial, "what read_trial returns")
    if trial.measure is None:
        raise InputError("A waterfall plot needs a measure. Read the trial with measure.")
    lines = [check_number("A mark", mark, -1e100, 1e100) for mark in marks]
    everyone = np.ones(len(trial), bool)
    return draw(waterfall_chart(FigureLabels(trial), everyone, "Each patient's outcome", lines), ax)


def similarity(posterior: Posterior, within: float | None = None, ax: Axes | None = None) -> Axes:
    """Show `Posterior.similarity`, with the pairs that are alike together and the best first."""
    expect("posterior", posterior, Posterior)
    return draw(diagnostics.similarity_chart(posterior, FigureLabels(posterior.trial), within), ax)


def traces(posterior: Posterior, pair: Group | None = None, ax: Axes | None = None) -> Axes:
    """Plot each chain's draws of the benefit in a pair, or by default in all patients."""
    fit = _checked_fit(posterior)
    place, name = _checked_pair(fit, pair)
    return draw(diagnostics.trace_chart(fit, place, FigureLabels(posterior.trial).brief(name)), ax)


def coclustering(posterior: Posterior, ax: Axes | None = None) -> Axes:
    """Show how often two patients share a cluster. They go by pair, arm and outcome.

    Of a larger trial, 400 are shown. A patient with several pairs is put in the first.
    """
    fit = _checked_fit(posterior)
    return draw(diagnostics.coclustering_chart(fit, FigureLabels(posterior.trial)), ax)


def decision_map(
    posterior: Posterior, utility: Utility | None = None, ax: Axes | None = None
) -> Axes:
    """Show what would be reported with other values of beta and u0."""
    fit = _checked_fit(posterior)
    return draw(decision_chart(fit, utility_for(fit.data, utility)), ax)


# The plots of a study.


def operating_characteristics(study: Study, ax: Axes | None = None) -> Axes:
    """Plot the error rates with 95% Monte Carlo intervals, and for a grid, those of each design."""
    expect("study", study, Study)
    return draw(study_charts.error_rates_chart(study), ax)


def confirmed(study: Study, scenario: str | None = None, ax: Axes | None = None) -> Axes:
    """Plot each group's chance of a confirmed benefit, beside that under Holm's procedure.

    `scenario` may be left out if the study has only one. Bars are 95% Monte Carlo intervals.
    """
    return draw(study_charts.confirmed_chart(study, _checked_scenario(study, scenario)), ax)


def reported(study: Study, scenario: str | None = None, ax: Axes | None = None) -> Axes:
    """Map the truth beside each pair's chance of being reported, alone or with all patients.

    `scenario` may be left out if the study has only one.
    """
    return draw(study_charts.reported_chart(study, _checked_scenario(study, scenario)), ax)


def allocation(study: Study, scenario: str | None = None, ax: Axes | None = None) -> Axes:
    """Plot the share of each pair's patients who were given the therapy, with its 95% error bar.

    `scenario` may be left out if the study has only one.
    """
    return draw(study_charts.allocation_chart(study, _checked_scenario(study, scenario)), ax)


def mean_time_errors(study: Study, scenario: str | None = None, ax: Axes | None = None) -> Axes:
    """Plot each pair's error in expected time to the event, beside two simpler models'.

    Both are lognormal. One pools all patients, and the other takes each mutation alone.
    `scenario` may be left out if the study has only one. Bars are 95% Monte Carlo intervals.
    """
    name = _checked_scenario(study, scenario)
    if trials_of(study).scenario(name).design.horizon is None:
        raise InputError("This plot is of expected times, and needs times with two arms.")
    return draw(study_charts.mean_time_errors_chart(study, name), ax)


def calibration(study: Study | Calibration, constant: str = "u0", ax: Axes | None = None) -> Axes:
    """Plot each scenario's main rate against "u0" or "u1", with the other constant held.

    Given a `Calibration`, it shows the trials that were not tuned on, the targets, and
    the worst family-wise error if that was one.
    """
    check_names("constant", [constant], list(tuning_charts.REWARDED))
    _check_one_design(study.held_out if isinstance(study, Calibration) else study)
    return draw(tuning_charts.calibration_chart(study, constant), ax)


def power_curve(found: SampleSize, ax: Axes | None = None) -> Axes:
    """Plot the power at each size that was tried, with its 95% Monte Carlo interval."""
    expect("found", found, SampleSize)
    return draw(tuning_charts.power_chart(found), ax)


# The checks of their arguments.


def _checked_fit(posterior: Posterior) -> Fit:
    return fit_of(expect("posterior", posterior, Posterior))


def _checked_pair(fit: Fit, pair: Group | None) -> tuple[int, GroupName]:
    """Return a pair's place in `Dataset.groups` and its name, or for None those of all patients."""
    pairs = list(fit.data.pairs)
    if pair is None:
        return len(pairs), EVERYBODY
    keys = [tuple(map(as_key, known)) for known in pairs]
    if not isinstance(pair, tuple | list) or tuple(map(as_key, pair)) not in keys:
        raise InputError(f"pair is {pair!r}. Give one of {listing(pairs)}.")
    place = keys.index(tuple(map(as_key, pair)))
    return place, pair_groups(fit.data)[place]


def _check_one_design(study: Study) -> None:
    trials_of(expect("study", study, Study)).require_one_design()


def _checked_scenario(study: Study, scenario: str | None) -> str:
    """Return the name of the scenario that was asked for, or for None of the study's only one."""
    _check_one_design(study)
    trials = trials_of(study)
    names = [cell.scenario for cell in trials.cells]
    if scenario is None and len(names) > 1:
        raise InputError(f"The study has {len(names)} scenarios. Give one, such as {names[0]!r}.")
    name = names[0] if scenario is None else as_label(scenario)
    trials.scenario(name)  # This refuses a name that the study does not have.
    return name
