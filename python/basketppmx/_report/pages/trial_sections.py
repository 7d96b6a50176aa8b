"""The report of one trial's analysis."""

from __future__ import annotations

import math

from basketppmx._analysis.claims.wording import group_blocks, meaning_of_estimate
from basketppmx._analysis.decision import wording
from basketppmx._analysis.decision.cautions import NEVER_CALIBRATED, at_time
from basketppmx._analysis.decision.finding import Finding
from basketppmx._analysis.posterior.posterior import Posterior, sampling_of
from basketppmx._data.trial import provenance_of, what_was_read
from basketppmx._output.document import Block, Heading, Items, Paragraph, TextTable
from basketppmx._output.strict_json import plain
from basketppmx._report.drawing.chart import STAR
from basketppmx._report.figures.curves import NOT_REACHED
from basketppmx._report.figures.decision_map import decision_chart
from basketppmx._report.figures.diagnostics import similarity_chart
from basketppmx._report.figures.forest import footnote, forest_charts
from basketppmx._report.figures.groups import Analysis
from basketppmx._report.figures.maps import benefit_chart
from basketppmx._report.pages import check_sections, outcome_sections
from basketppmx._report.pages.patients import patient_blocks
from basketppmx._report.pages.sections import Sections, figure
from basketppmx._stats.endpoints.naming import EndpointLabel

_MOST_ROWS = 44  # Of the forest plot, on one printed page.
_MOST_COMPARED = 32  # Pairs, in the chart of which are alike.
_MOST_ACROSS = 40  # Mutations or tumor types, in a map that can be read.


def of_finding(finding: Finding, posterior: Posterior | None, naming: EndpointLabel) -> Sections:
    analysis = Analysis(finding, posterior, naming)
    trial, warnings = analysis.posterior.trial, list(finding.cautions)
    if not finding.converged:
        warnings.insert(
            0, "The chains have not converged, so another seed may give another answer."
        )
    if finding.too_close:
        warnings.append("The best report leads a runner-up by less than Monte Carlo error.")
    return Sections(
        "Who benefits from the therapy?",
        _conclusion(analysis),
        [
            *outcome_sections.of_all_patients(analysis),
            *_forest(analysis),
            *outcome_sections.of_named_groups(analysis),
            Heading("The patients"),
            *patient_blocks(trial, analysis.names),
            *check_sections.against_the_data(analysis),
            Heading("The tests in full"),
            *group_blocks(analysis.claims),
            *_decision(analysis),
        ],
        [*warnings, *provenance_of(trial).warnings],
        _settings(finding, analysis.posterior),
        check_sections.of_the_sampler(analysis),
        [NEVER_CALIBRATED],
    )


def _conclusion(analysis: Analysis) -> list[Block]:
    figures, (control, treated) = analysis.figures, analysis.posterior.trial.arms
    everybody, timed = analysis.named[0].own, figures.endpoint.timed
    about = [f"Arm '{treated}' is the therapy, and '{control}' is control."]
    if figures.one_arm:
        about = ["Everyone had the therapy, and is compared with the reference."]
    if not math.isnan(everybody["benefit"]):
        about.append(f"In all patients, {figures.sentence(everybody)}")
    if timed:
        about.append(
            "The hazard is the risk of the event, so a hazard ratio (HR) below 1 favors the "
            "therapy."
        )
    terms = (
        "A benefit is confirmed by a one-sided test that allows for the many groups: the chance of "
        f"confirming any group that has none is at most {analysis.claims['error_rate']:g}. A group "
        "that is not confirmed may still benefit, but these data do not show it."
    )
    if any(one["on_average"] for one in analysis.claims["claims"]):
        terms += " A claim on average need not hold in every part of its group."
    if analysis.claims["not_shown"]:
        terms += (
            " Where none is shown, the group's own patients do not establish a benefit, perhaps "
            "because they are too few."
        )
    table = outcome_sections.summary_table(analysis)
    if any(NOT_REACHED in cell for row in table.parts[0][1:] for cell in row[2:]):
        terms += f" {NOT_REACHED} marks a median or a limit that the curve does not reach."
    rough = " The pick is advice, with unknown error rates." * (
        NEVER_CALIBRATED in analysis.finding.cautions
    )
    return [
        Paragraph(analysis.claims["conclusion"], lead=True),
        *outcome_sections.crossing_notice(analysis),
        Paragraph(f"{wording.choice(analysis.record)} {_meaningful(analysis)}{rough}"),
        Paragraph(" ".join(about)),
        table,
        Paragraph(terms + footnote(analysis, analysis.named)),
    ]


def _meaningful(analysis: Analysis) -> str:
    """The pick may be nobody though a benefit is confirmed, since it asks for a larger one."""
    if not analysis.data.endpoint.timed:
        return wording.meaning_of_benefit(analysis.record)
    ratio = math.exp(-analysis.finding.utility.beta)
    return f"For this pick, a gain is meaningful only if the hazard ratio is below {ratio:.2f}."


def _forest(analysis: Analysis) -> list[Block]:
    data, rows = analysis.data, analysis.rows.values()
    caption = (
        "Squares are each group's own estimate, with its 95% confidence interval (CI). "
        f"{meaning_of_estimate(analysis.claims)} The intervals do not allow for the many groups, "
        "so a group may look convincing and yet not be confirmed. Diamonds are the model's "
        "estimates, which borrow from the other groups, with their 95% credible intervals (CrI)."
    )
    if data.has_horizon:
        when = at_time(analysis.fit.horizon or 0, analysis.names.unit)
        caption += (
            f" The model's HR compares cumulative hazards at the horizon, which is {when}. It is "
            "comparable with Cox's if the ratio is constant over time and within the group."
        )
    caption += wording.nil_note(one.model for one in rows)
    caption += " An arrow marks an interval that goes on past the axis."
    caption += f" {STAR} marks the model's pick for further study." * any(k.picked for k in rows)
    caption += footnote(analysis, rows)
    *parts, last = forest_charts(analysis, _MOST_ROWS)
    return [Heading("The effect in each group"), *map(figure, parts), figure(last, caption)]


def _decision(analysis: Analysis) -> list[Block]:
    record, pairs = analysis.record, analysis.data.pairs
    sides = [len(set(labels)) for labels in zip(*pairs, strict=True)]
    blocks: list[Block] = [Heading("The model's estimates, and what to study next")]
    if 1 < min(sides) <= _MOST_ACROSS:
        caption = "Blue favors the therapy, and orange is against it."
        caption += " The picks for further study are outlined." * bool(record["selected"])
        blocks.append(figure(benefit_chart(record, as_shown=True), caption))
    blocks += wording.pair_blocks(record, mixing=False)
    if record["alike"] and 1 < len(pairs) <= _MOST_COMPARED:
        caption = "The pairs within a square are those that the model takes to be alike."
        blocks.append(figure(similarity_chart(analysis.posterior, analysis.names), caption))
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
    def listed(settings: object) -> str:
        return ", ".join(f"{name} = {value}" for name, value in plain(settings).items())

    sampling = sampling_of(posterior)
    given = {"horizon": posterior.horizon, **(sampling.lengths or {})}
    given = {name: one for name, one in given.items() if one is not None}
    rows = [
        ("Setting", "Value"),
        (
            "Fit",
            listed({"model": posterior.model, "seed": posterior.seed} | given),
        ),
        ("Prior", listed(sampling.prior)),
        *[("Prior of effects", listed(sampling.effect_prior))] * bool(posterior.effect_prior),
        ("Utility", listed(finding.utility)),
        ("Claims", f"error_rate = {finding.confirmation.error_rate:g}"),
    ]
    if finding.calibration:
        rows.append(("Calibration", listed(finding.calibration)))
    return [Items(what_was_read(posterior.trial), "What was read:"), TextTable([rows], 2)]
