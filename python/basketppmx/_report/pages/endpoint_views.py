"""An endpoint's view supplies the parts of a trial's page that depend on the kind of outcome.

The sections call the view and never ask which endpoint it is. So a new endpoint needs only a class
here, and an entry in `_VIEWS`.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from basketppmx._analysis.decision.wording import meaning_of_benefit
from basketppmx._arrays import Flags, Floats
from basketppmx._output.document import Block
from basketppmx._report.drawing.chart import Chart
from basketppmx._report.figures import curves, outcomes
from basketppmx._report.figures.arms import reference_values
from basketppmx._report.figures.curves import NOT_REACHED
from basketppmx._report.figures.groups import EVERYBODY, Analysis, GroupResult
from basketppmx._report.pages.sections import figure
from basketppmx._stats.endpoints.measure import Measure
from basketppmx._stats.endpoints.response import Response
from basketppmx._stats.endpoints.survival import Survival
from basketppmx._stats.frequentist.crossing import FEWEST_AT_RISK
from basketppmx._stats.frequentist.kaplan_meier import KaplanMeier

_MOST_RATES = 24  # The bars of so many groups fit on one printed page.


class FollowUpRows(NamedTuple):
    """The table of patients ends with these rows on how they were followed."""

    statuses: Mapping[str, Flags]  # Each is counted in every column.
    summaries: Mapping[str, Sequence[str]]  # Each has a cell for every column.
    notes: Sequence[str]


class EndpointView(ABC):
    """A view shows one trial's outcomes. Its defaults suit an outcome that is assessed once.

    Attributes
    ----------
    panels_name : str
        What the page calls the charts of `panels`.
    pooling_note : str
        Why the overview may disagree with an estimate that is stratified or adjusted.
    effect_notes : tuple of str
        Sentences that explain the measure of the effect, after the result in all patients.
    """

    panels_name: ClassVar[str] = ""
    pooling_note: ClassVar[str] = (
        "The figure pools the patients, while the estimate allows for pairs and any covariates."
    )
    effect_notes: ClassVar[tuple[str, ...]] = ()

    def __init__(self, analysis: Analysis) -> None:
        self.analysis = analysis
        self.data = analysis.data
        self.labels = analysis.labels

    @abstractmethod
    def overview(self) -> tuple[list[Chart], str]:
        """Return the page's first figure of the outcomes, in one or more parts, and its caption."""

    @abstractmethod
    def panels(self, rows: Sequence[GroupResult]) -> list[Chart]:
        """Return a small chart of each group's outcomes, or none if the overview has them all."""

    def meaning_of_pick(self) -> str:
        """Return a sentence on how large a benefit the pick for further study asks for.

        The pick may be nobody though a benefit is confirmed, since it asks for a larger one.
        """
        return meaning_of_benefit(self.analysis.record)

    def summary_headings(self) -> list[str]:
        """Return the headings of the first table's columns between the counts and the estimate."""
        return []

    def summary_cells(self, members: Flags) -> list[str]:
        """Return a group's cells under `summary_headings`."""
        return []

    def follow_up(self, columns: Sequence[Flags]) -> FollowUpRows:
        """Return the last rows of the table of patients, given who is in each of its columns."""
        return FollowUpRows(statuses={}, summaries={}, notes=())

    def model_overlay(self) -> list[Block]:
        """Return any figure of the model drawn over the outcomes of all patients."""
        return []

    def check_title(self) -> str:
        """Return the title of the chart that checks the model's `Endpoint.own_level` by pair."""
        return f"The {self.data.endpoint.words.level} in each pair"

    def level_text(self, level: float) -> str:
        """Return an `Endpoint.own_level` as text."""
        return self.data.endpoint.text(level, self.analysis.formatter.unit)

    def _with_result(self, chart: Chart, row: GroupResult) -> Chart:
        """Return a group's chart with its estimate and the test's verdict as the subtitle."""
        formatter = self.analysis.formatter
        _, quantity = formatter.main_estimate
        unconfirmed = {"No": "not confirmed", "Not tested": "not tested"}
        verdict = unconfirmed.get(row.verdict, f"confirmed: {row.verdict.lower()}")
        estimate = f"{formatter.value(row.own)} (95% CI {formatter.interval(row.own)})"
        return chart._replace(subtitle=f"{quantity} {estimate}; {verdict}")


class ResponseView(EndpointView):
    """Responses are shown as bars of rates, with every featured group in one figure."""

    pooling_note = ""

    def overview(self) -> tuple[list[Chart], str]:
        rows = self.analysis.featured
        charts = [
            outcomes.rates_chart(self.analysis, rows[start : start + _MOST_RATES])
            for start in range(0, len(rows), _MOST_RATES)
        ]
        caption = (
            "Each bar is the share of patients with this outcome, and its line an exact 95% CI."
        )
        return charts, caption

    def panels(self, rows: Sequence[GroupResult]) -> list[Chart]:
        return []


class MeasureView(EndpointView):
    """Measures are shown as waterfall plots."""

    panels_name = "Waterfall plots"

    def overview(self) -> tuple[list[Chart], str]:
        everybody = self.analysis.everybody
        title = f"{self.labels.endpoint} in all patients"
        chart = outcomes.waterfall_chart(self.labels, everybody.members, title)
        return [self._with_result(chart, everybody)], "A waterfall plot. Each bar is one patient."

    def panels(self, rows: Sequence[GroupResult]) -> list[Chart]:
        charts = []
        for row in rows:
            title = self.labels.brief(row.name)
            chart = outcomes.waterfall_chart(self.labels, row.members, title, small=True)
            charts.append(self._with_result(chart, row))
        return charts


class SurvivalView(EndpointView):
    """Times are shown as Kaplan-Meier curves, with their medians and the length of follow-up."""

    panels_name = "Kaplan-Meier curves"
    effect_notes = (
        "The hazard is the risk of the event, so a hazard ratio (HR) below 1 favors the therapy.",
    )

    def overview(self) -> tuple[list[Chart], str]:
        everybody = self.analysis.everybody
        title = f"{self.labels.endpoint} in all patients"
        chart = curves.survival_chart(self.labels, everybody.members, title)
        caption = (
            f"{self.labels.style.curves_caption} A higher curve is better. "
            "A tick marks a patient whose follow-up ended with no event (censored)."
        )
        if any(NOT_REACHED in key.label for key in chart.keys):
            caption += f" {NOT_REACHED} is not reached."
        if not self.labels.unit:
            caption += " To name the unit of time, give time_unit (--time-unit)."
        return [self._with_result(chart, everybody)], caption

    def panels(self, rows: Sequence[GroupResult]) -> list[Chart]:
        charts = []
        for row in rows:
            title = self.labels.brief(row.name)
            chart = curves.survival_chart(self.labels, row.members, title, small=True)
            charts.append(self._with_result(chart, row))
        return charts

    def meaning_of_pick(self) -> str:
        ratio = math.exp(-self.analysis.finding.utility.beta)
        return f"For this pick, a gain is meaningful only if the hazard ratio is below {ratio:.2f}."

    def summary_headings(self) -> list[str]:
        headings = [
            self._with_unit(f"Median on {role.lower()}") + " (95% CI)"
            for role in self.labels.arms.values()
        ]
        if len(reference_values(self.data.comparison)):
            headings.append("Reference median")
        return headings

    def summary_cells(self, members: Flags) -> list[str]:
        cells = dict.fromkeys(self.labels.arms, "-")
        for arm, curve in curves.curves_of(self.data, members).items():
            median, interval = curves.median_text(self.data, curve)
            cells[arm] = f"{median} ({interval})"
        references = reference_values(self.data.comparison, members)
        if not len(references):
            return list(cells.values())
        least, most = f"{references.min():g}", f"{references.max():g}"
        return [*cells.values(), least if least == most else f"{least} to {most}"]

    def follow_up(self, columns: Sequence[Flags]) -> FollowUpRows:
        data = self.data
        medians = []
        for members in columns:
            reverse_curve = KaplanMeier(data.outcome[members], ~data.event[members])
            medians.append(curves.time_text(data, reverse_curve.median().value))
        notes = ["Follow-up is by the reverse Kaplan-Meier method."]
        if NOT_REACHED in medians:
            notes.append(f"{NOT_REACHED} is not reached.")
        statuses = {"Events": data.event, "Censored": ~data.event}
        return FollowUpRows(statuses, {self._with_unit("Median"): medians}, notes)

    def model_overlay(self) -> list[Block]:
        fit, members = self.analysis.fit, self.analysis.everybody.members
        times, modeled = curves.model_curves(fit, members)
        marks = curves.model_marks(self.labels, times, modeled, fit.horizon)
        title = "The model's curves, in all patients"
        chart = curves.survival_chart(self.labels, members, title, marks)
        means = {arm: mean for arm, (mean, _, _) in modeled.items()}
        return [figure(chart, self._overlay_caption(times, means))]

    def check_title(self) -> str:
        return f"The share free of the event at {self.labels.style.checked_time}"

    def level_text(self, level: float) -> str:
        return f"{level:.1%}"

    def _with_unit(self, heading: str) -> str:
        return f"{heading}, {self.labels.unit}" if self.labels.unit else heading

    def _overlay_caption(self, times: Floats, means: Mapping[bool, Floats]) -> str:
        """Return a caption on how well the model's mean curve of each arm follows the data."""
        caption = (
            "The thick curves and their 95% bands are the model's. They should follow the thin "
            "Kaplan-Meier steps."
        )
        observed = curves.curves_of(self.data, self.analysis.everybody.members)
        gaps = np.concatenate(
            [
                np.abs(means[arm] - curve.at(times))[curve.at_risk(times) >= FEWEST_AT_RISK]
                for arm, curve in observed.items()
            ]
        )
        if len(gaps):
            caption += (
                f" While {FEWEST_AT_RISK} or more patients are at risk, the widest gap is "
                f"{100 * gaps.max():.1f} percentage points."
            )
        crossing = self.analysis.crossings[EVERYBODY]
        if crossing is not None:
            lead = means[True] - means[False]
            early, late = np.interp([crossing.early.time, crossing.late.time], times, lead)
            if early * late >= 0:
                caption += (
                    " The Kaplan-Meier curves cross, and the model's do not follow them in that."
                )
        if self.analysis.fit.horizon is not None:
            caption += " The model compares the arms at the horizon."
        return caption


_VIEWS: dict[str, type[EndpointView]] = {
    Survival.name: SurvivalView,
    Response.name: ResponseView,
    Measure.name: MeasureView,
}


def view_of(analysis: Analysis) -> EndpointView:
    """Return the view that suits an analysis's endpoint."""
    return _VIEWS[analysis.data.endpoint.name](analysis)
