"""These sections of a trial's page show what happened to the patients, and rest on no model."""

from __future__ import annotations

from basketppmx._analysis.decision.cautions import crossings, describe_crossing
from basketppmx._output.document import Block, Heading, Items, Paragraph, TextTable
from basketppmx._report.figures.forest import correction_mark
from basketppmx._report.figures.groups import Analysis, GroupResult
from basketppmx._report.pages.endpoint_views import EndpointView
from basketppmx._report.pages.sections import figure

_CHANCE = 0.05  # Curves that cross with this p-value or a larger one may well do so by chance.


def summary_table(analysis: Analysis, view: EndpointView) -> TextTable:
    """Return the page's first table, which has each featured group's result in its own patients."""
    labels, formatter = analysis.labels, analysis.formatter
    headings = [*formatter.count_headings, *view.summary_headings(), *formatter.headings]
    rows = [["Group", "Confirmed", *headings]]
    for row in analysis.featured:
        estimates = formatter.cells(row.own)
        # An estimate between arms is the last cell before its interval.
        estimates[-2] = correction_mark(analysis, row) + estimates[-2]
        cells = [*formatter.counts(row.own), *view.summary_cells(row.members), *estimates]
        rows.append([labels.whole(row.name), row.verdict, *cells])
    return TextTable([rows], left=2, title=labels.endpoint)


def crossing_notices(analysis: Analysis) -> list[Block]:
    """Return a notice for each group whose curves cross beyond chance.

    They stand beside the conclusion, since they change what its hazard ratios mean.
    """
    texts = crossings(analysis.data, analysis.claims, analysis.labels.unit)
    return [Paragraph(text, notice=True) for text in texts]


def overview_section(analysis: Analysis, view: EndpointView) -> list[Block]:
    """Return the section with the first figure of the outcomes."""
    charts, caption = view.overview()
    notes = [_pooling_note(analysis, view), _crossing_note(analysis, analysis.everybody)]
    caption = " ".join([caption, *filter(None, notes)])
    return [Heading("Outcomes"), *map(figure, charts[:-1]), figure(charts[-1], caption)]


def groups_section(analysis: Analysis, view: EndpointView) -> list[Block]:
    """Return the section with a panel for each featured group, or nothing if there is no panel."""
    rows = analysis.featured[1:]
    panels = view.panels(rows)
    if not panels:
        return []
    notes = [_crossing_note(analysis, row) for row in rows]
    return [
        Heading("Outcomes in each group"),
        Paragraph(f"{view.panels_name} of the groups in the first table, all on the same scale."),
        *(figure(chart, panel=True) for chart in panels),
        Items([note for note in notes if note]),
    ]


def _crossing_note(analysis: Analysis, row: GroupResult) -> str:
    """Return a sentence on how a group's curves cross, or nothing if they do not."""
    crossing = analysis.crossings[row.name]
    if crossing is None:
        return ""
    name = analysis.labels.whole(row.name)
    if crossing.p_value >= _CHANCE:
        test = f"p = {crossing.p_value:.2f} in the test of proportional hazards"
        return f"{name}: the curves cross, but that may well be chance ({test})."
    return f"{name}: the curves {describe_crossing(crossing, analysis.labels.unit)}"


def _pooling_note(analysis: Analysis, view: EndpointView) -> str:
    """Return any reason why the overview may disagree with the estimates.

    A figure compares the arms as they are, and the estimates compare like with like.
    """
    randomization = analysis.claims["randomization"]
    if randomization is None:
        return ""
    if randomization == "adaptive":
        return (
            "The chance of the therapy changed during the trial, so the arms may differ in more "
            "than their treatment. The estimates and tests allow for that, and this figure does "
            "not."
        )
    if len(analysis.data.pairs) > 1 or analysis.claims["adjusted_for"]:
        return view.pooling_note
    return ""
