"""What happened to the patients: the figures of a trial's page that rest on no model."""

from __future__ import annotations

from basketppmx._analysis.claims.randomization import RandomizationScheme
from basketppmx._analysis.decision.cautions import crossings, describe_crossing
from basketppmx._output.document import Block, Heading, Items, Paragraph, TextTable
from basketppmx._report.figures import curves, outcomes
from basketppmx._report.figures.forest import mark_of
from basketppmx._report.figures.groups import Analysis, GroupResult
from basketppmx._report.pages.sections import figure

_CHANCE = 0.05
_MOST_RATES = 24  # Groups, on one printed page.


def summary_table(analysis: Analysis) -> TextTable:
    """The groups that the conclusion names, from their own patients."""
    data, names, figures = analysis.data, analysis.names, analysis.figures
    arms, unit = list(names.arms) * data.endpoint.timed, f", {names.unit}" * bool(names.unit)
    medians = [f"Median on {names.arms[arm].lower()}{unit} (95% CI)" for arm in arms]
    medians += ["Reference median"] * (bool(arms) and data.one_arm)
    rows = [["Group", "Confirmed", *figures.count_headings, *medians, *figures.headings]]
    for row in analysis.named:
        found = curves.curves_of(data, row.members) if arms else {}
        cells = [
            "{} ({})".format(*curves.median_text(data, found[arm])) if arm in found else "-"
            for arm in arms
        ]
        if arms and data.reference is not None:
            own = data.reference[row.members]
            cells.append(" to ".join(dict.fromkeys(f"{one:g}" for one in (own.min(), own.max()))))
        counts, estimates = figures.counts(row.own), figures.cells(row.own)
        estimates[-2] = mark_of(analysis, row) + estimates[-2]
        rows.append([names.whole(row.name), row.verdict, *counts, *cells, *estimates])
    return TextTable([rows], 2, names.endpoint)


def crossing_notice(analysis: Analysis) -> list[Block]:
    """Beside the conclusion, since they change what its hazard ratios mean."""
    texts = crossings(analysis.data, analysis.claims, analysis.names.unit)
    return [Paragraph(text, notice=True) for text in texts]


def of_all_patients(analysis: Analysis) -> list[Block]:
    data, names, everybody = analysis.data, analysis.names, analysis.named[0]
    if data.endpoint.latent:
        caption = (
            "Each bar is the share of patients with this outcome, and its line an exact 95% CI."
        )
        starts = range(0, len(analysis.named), _MOST_RATES)
        *parts, last = (
            outcomes.rates_chart(analysis, analysis.named[k : k + _MOST_RATES]) for k in starts
        )
        return [
            Heading("Outcomes"),
            *map(figure, parts),
            figure(last, caption + _pooling(analysis)),
        ]
    title = f"{names.endpoint} in all patients"
    if data.endpoint.timed:
        chart = curves.survival_chart(names, everybody.members, title)
        caption = (
            "Kaplan-Meier curves"
            + " with a 95% band" * data.one_arm
            + ". A higher curve is better. "
            "A tick marks a patient whose follow-up ended with no event (censored)."
        )
        if any(curves.NOT_REACHED in one.label for one in chart.keys):
            caption += f" {curves.NOT_REACHED} is not reached."
        if not names.unit:
            caption += " To name the unit of time, give time_unit (--time-unit)."
    else:
        chart = outcomes.waterfall_chart(names, everybody.members, title)
        caption = "A waterfall plot. Each bar is one patient."
    chart = chart._replace(subtitle=_result(analysis, everybody))
    caption = " ".join([caption + _pooling(analysis), *_crossing(analysis, everybody)])
    return [Heading("Outcomes"), figure(chart, caption)]


def of_named_groups(analysis: Analysis) -> list[Block]:
    data, names, rows = analysis.data, analysis.names, analysis.named[1:]
    if data.endpoint.latent or not rows:
        return []
    draw = curves.survival_chart if data.endpoint.timed else outcomes.waterfall_chart
    charts = (draw(names, row.members, names.brief(row.name), small=True) for row in rows)
    what = "Kaplan-Meier curves" if data.endpoint.timed else "Waterfall plots"
    return [
        Heading("Outcomes in each group"),
        Paragraph(f"{what} of the groups in the first table, all on the same scale."),
        *(
            figure(chart._replace(subtitle=_result(analysis, row)), panel=True)
            for row, chart in zip(rows, charts, strict=True)
        ),
        Items([note for row in rows for note in _crossing(analysis, row)]),
    ]


def _result(analysis: Analysis, row: GroupResult) -> str:
    figures, verdicts = analysis.figures, {"No": "not confirmed", "Not tested": "not tested"}
    verdict = verdicts.get(row.verdict) or f"confirmed: {row.verdict.lower()}"
    interval = f"95% CI {figures.interval(row.own)}"
    return f"{figures.shown[1]} {figures.value(row.own)} ({interval}); {verdict}"


def _crossing(analysis: Analysis, row: GroupResult) -> list[str]:
    if not (found := analysis.crossings[row.name]):
        return []
    name = analysis.names.whole(row.name)
    if found.p_value >= _CHANCE:
        test = f"p = {found.p_value:.2f} in the test of proportional hazards"
        return [f"{name}: the curves cross, but that may well be chance ({test})."]
    return [f"{name}: the curves {describe_crossing(found, analysis.names.unit)}"]


def _pooling(analysis: Analysis) -> str:
    """A figure compares the arms as they are, and the estimates compare like with like."""
    data = analysis.data
    if data.one_arm:
        return ""
    if RandomizationScheme.of(data).kind == "adaptive":
        return (
            " The chance of the therapy changed during the trial, so the arms may differ in more "
            "than their treatment. The estimates and tests allow for that, and this figure does "
            "not."
        )
    if data.endpoint.latent or not (len(data.pairs) > 1 or analysis.claims["adjusted_for"]):
        return ""
    return " The figure pools the patients, while the estimate allows for pairs and any covariates."
