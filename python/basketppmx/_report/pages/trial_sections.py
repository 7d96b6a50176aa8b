"""Put together the sections of the page that reports one trial's analysis."""

from __future__ import annotations

import math

from basketppmx._analysis.claims.wording import group_blocks, meaning_of_estimate
from basketppmx._analysis.decision import wording
from basketppmx._analysis.decision.cautions import NEVER_CALIBRATED, at_time
from basketppmx._analysis.decision.finding import Finding
from basketppmx._analysis.posterior.posterior import Posterior, sampling_of
from basketppmx._data.trial import provenance_of, what_was_read
from basketppmx._output.document import Block, Heading, Items, Paragraph, TextTable
from basketppmx._output.strict_json import to_json_value
from basketppmx._report.drawing.chart import STAR
from basketppmx._report.figures.curves import NOT_REACHED
from basketppmx._report.figures.decision_map import decision_chart
from basketppmx._report.figures.diagnostics import similarity_chart
from basketppmx._report.figures.forest import correction_note, forest_charts
from basketppmx._report.figures.groups import Analysis
from basketppmx._report.figures.maps import benefit_chart
from basketppmx._report.pages import check_sections, outcome_sections
from basketppmx._report.pages.endpoint_views import EndpointView, view_of
from basketppmx._report.pages.patients import patients_section
from basketppmx._report.pages.sections import Sections, figure
from basketppmx._stats.endpoints.naming import EndpointLabel

_MOST_ROWS = 44  # So many rows of the forest plot fit on one printed page.
_MOST_COMPARED = 32  # With more pairs than this, there is no chart of which are alike.
_MOST_ACROSS = 40  # A map with more mutations and more tumor types than this could not be read.


def trial_sections(
    finding: Finding, posterior: Posterior | None, endpoint_label: EndpointLabel
) -> Sections:
    """Return the sections of a finding's page, given the posterior that it came from."""
    analysis = Analysis(finding, posterior, endpoint_label)
    view = view_of(analysis)
    return Sections(
        title="Who benefits from the therapy?",
        conclusion=_conclusion(analysis, view),
        body=[
            *outcome_sections.overview_section(analysis, view),
            *_forest_section(analysis),
            *outcome_sections.groups_section(analysis, view),
            *patients_section(analysis, view),
            *check_sections.fit_section(analysis, view),
            Heading("The tests in full"),
            *group_blocks(analysis.claims),
            *_decision_section(analysis),
        ],
        warnings=_warnings(finding, analysis.posterior),
        settings=_settings(finding, analysis.posterior),
        closing=check_sections.sampler_section(analysis),
        summarized_warnings=[NEVER_CALIBRATED],
    )


def _warnings(finding: Finding, posterior: Posterior) -> list[str]:
    warnings = []
    if not finding.converged:
        warnings.append("The chains have not converged, so another seed may give another answer.")
    warnings.extend(finding.cautions)
    if finding.too_close:
        warnings.append("The best report leads a runner-up by less than Monte Carlo error.")
    warnings.extend(provenance_of(posterior.trial).warnings)
    return warnings


def _conclusion(analysis: Analysis, view: EndpointView) -> list[Block]:
    """Return the top of the page: what is confirmed, what is picked, and the first table."""
    pick = f"{wording.choice(analysis.record)} {view.meaning_of_pick()}"
    if NEVER_CALIBRATED in analysis.finding.cautions:
        pick += " The pick is advice, with unknown error rates."

    control, treated = analysis.posterior.trial.arms
    overall = [analysis.labels.style.introduction.format(treated=treated, control=control)]
    estimate = analysis.everybody.own
    if not math.isnan(estimate["benefit"]):
        overall.append(f"In all patients, {analysis.formatter.sentence(estimate)}")
    overall += view.effect_notes

    table = outcome_sections.summary_table(analysis, view)
    return [
        Paragraph(analysis.claims["conclusion"], lead=True),
        *outcome_sections.crossing_notices(analysis),
        Paragraph(pick),
        Paragraph(" ".join(overall)),
        table,
        Paragraph(_summary_legend(analysis, table)),
    ]


def _summary_legend(analysis: Analysis, table: TextTable) -> str:
    """Return the paragraph that explains the terms and marks of the first table."""
    claims = analysis.claims
    legend = (
        "A benefit is confirmed by a one-sided test that allows for the many groups: the chance of "
        f"confirming any group that has none is at most {claims['error_rate']:g}. A group "
        "that is not confirmed may still benefit, but these data do not show it."
    )
    if any(claim["on_average"] for claim in claims["claims"]):
        legend += " A claim on average need not hold in every part of its group."
    if claims["not_shown"]:
        legend += (
            " Where none is shown, the group's own patients do not establish a benefit, perhaps "
            "because they are too few."
        )
    _, *rows = table.parts[0]
    if any(NOT_REACHED in cell for row in rows for cell in row[table.left :]):
        legend += f" {NOT_REACHED} marks a median or a limit that the curve does not reach."
    return legend + correction_note(analysis, analysis.featured)


def _forest_section(analysis: Analysis) -> list[Block]:
    rows = analysis.rows.values()
    caption = (
        "Squares are each group's own estimate, with its 95% confidence interval (CI). "
        f"{meaning_of_estimate(analysis.claims)} The intervals do not allow for the many groups, "
        "so a group may look convincing and yet not be confirmed. Diamonds are the model's "
        "estimates, which borrow from the other groups, with their 95% credible intervals (CrI)."
    )
    if analysis.data.has_horizon:
        when = at_time(analysis.fit.horizon or 0, analysis.labels.unit)
        caption += (
            f" The model's HR compares cumulative hazards at the horizon, which is {when}. It is "
            "comparable with Cox's if the ratio is constant over time and within the group."
        )
    caption += wording.nil_note(row.model for row in rows)
    caption += " An arrow marks an interval that goes on past the axis."
    if any(row.picked for row in rows):
        caption += f" {STAR} marks the model's pick for further study."
    caption += correction_note(analysis, rows)
    *parts, last = forest_charts(analysis, _MOST_ROWS)
    return [Heading("The effect in each group"), *map(figure, parts), figure(last, caption)]


def _decision_section(analysis: Analysis) -> list[Block]:
    record = analysis.record
    pairs = analysis.data.pairs
    mutations = {mutation for mutation, _ in pairs}
    tumors = {tumor for _, tumor in pairs}
    blocks: list[Block] = [Heading("The model's estimates, and what to study next")]
    if 1 < min(len(mutations), len(tumors)) <= _MOST_ACROSS:
        caption = "Blue favors the therapy, and orange is against it."
        if record["selected"]:
            caption += " The picks for further study are outlined."
        blocks.append(figure(benefit_chart(record, as_shown=True), caption))
    blocks += wording.pair_blocks(record, mixing=False)
    if record["alike"] and 1 < len(pairs) <= _MOST_COMPARED:
        caption = "The pairs within a square are those that the model takes to be alike."
        blocks.append(figure(similarity_chart(analysis.posterior, analysis.labels), caption))
    return [
        *blocks,
        Paragraph(
            "The model can pick nobody, everybody or some pairs. Each choice is given a worth, its "
            "expected utility, and the one with the most is made. It need not be the likeliest."
        ),
        *wording.decision_blocks(record),
        figure(
            decision_chart(analysis.fit, analysis.finding.utility),
            "The pick is firmer if the diamond lies well inside its region.",
        ),
    ]


def _settings(finding: Finding, posterior: Posterior) -> list[Block]:
    """Return what was read, and a table of the settings that would repeat the analysis."""

    def listed(settings: object) -> str:
        return ", ".join(f"{name} = {value}" for name, value in to_json_value(settings).items())

    sampling = sampling_of(posterior)
    optional = {"horizon": posterior.horizon, **(sampling.lengths or {})}
    of_the_fit: dict[str, object] = {"model": posterior.model, "seed": posterior.seed}
    of_the_fit |= {name: value for name, value in optional.items() if value is not None}
    rows = [("Setting", "Value"), ("Fit", listed(of_the_fit)), ("Prior", listed(sampling.prior))]
    if posterior.effect_prior:
        rows.append(("Prior of effects", listed(sampling.effect_prior)))
    rows.append(("Utility", listed(finding.utility)))
    rows.append(("Claims", f"error_rate = {finding.confirmation.error_rate:g}"))
    if finding.calibration:
        rows.append(("Calibration", listed(finding.calibration)))
    return [Items(what_was_read(posterior.trial), "What was read:"), TextTable([rows], left=2)]
