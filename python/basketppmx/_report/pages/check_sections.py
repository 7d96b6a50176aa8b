"""These sections of a trial's page check its model against the data, and check the sampler."""

from __future__ import annotations

import numpy as np

from basketppmx._analysis.claims.groups import pair_groups
from basketppmx._arrays import Integers
from basketppmx._output.document import Block, Heading, Paragraph, TextTable, number
from basketppmx._report.figures import diagnostics
from basketppmx._report.figures.goodness_of_fit import (
    FEWEST_PATIENTS,
    GoodnessOfFit,
    agreement_chart,
)
from basketppmx._report.figures.groups import Analysis
from basketppmx._report.pages.endpoint_views import EndpointView
from basketppmx._report.pages.sections import figure

_MOST_LISTED = 8


def fit_section(analysis: Analysis, view: EndpointView) -> list[Block]:
    """Return the section that checks the model against the data."""
    return [
        Heading("Does the model fit the data?"),
        Paragraph(
            "The confirmed claims do not rest on the model. Its estimates and its pick for further "
            "study do, so they are only as good as this fit."
        ),
        *view.model_overlay(),
        *_check_by_pair(analysis, view),
    ]


def _check_by_pair(analysis: Analysis, view: EndpointView) -> list[Block]:
    """Return the blocks that compare the model with the data in each arm of each pair."""
    check = GoodnessOfFit.of(analysis.fit)
    style = analysis.labels.style
    unchecked: list[Block] = []
    if check.unknown:
        text = (
            f"In {check.unknown:,} case(s), nobody in an otherwise large enough "
            f"{style.checked_group} was followed up to {style.checked_time}, so the model cannot "
            "be checked there."
        )
        unchecked.append(Paragraph(text))
    count = len(check.pair)
    if not count:
        text = (
            f"No {style.checked_group} has {FEWEST_PATIENTS} patients to check the model against."
        )
        return unchecked or [Paragraph(text)]
    if count <= 2:  # A chart of one pair would show little.
        table = _check_table(analysis, view, check, np.arange(count), view.check_title())
        return [table, *unchecked]

    misses = np.flatnonzero(check.outside)
    verdict = (
        f"The model was compared with the data in each {style.checked_group} that has "
        f"{FEWEST_PATIENTS} or more patients. It misses the observed 95% interval in "
        f"{len(misses):,} of {count:,} comparisons. Chance alone would give up to 1 miss in 20."
    )
    chart = agreement_chart(analysis.labels, check, view.check_title())
    caption = "Each line should reach the diagonal. The model draws small pairs toward the others."
    blocks: list[Block] = [Paragraph(verdict), *unchecked, figure(chart, caption)]
    if len(misses):
        distance = np.maximum(check.lower - check.expected, check.expected - check.upper)
        furthest = misses[np.argsort(-distance[misses])][:_MOST_LISTED]
        title = "Where the model is furthest from the data"
        blocks.append(_check_table(analysis, view, check, furthest, title))
    return blocks


def _check_table(
    analysis: Analysis, view: EndpointView, check: GoodnessOfFit, listed: Integers, title: str
) -> TextTable:
    """Return a table of the `listed` rows of the check."""
    labels = analysis.labels
    pairs = pair_groups(analysis.data)
    rows = [
        (
            labels.whole(pairs[check.pair[row]]),
            labels.arms[bool(check.treated[row])],
            view.level_text(check.expected[row]),
            view.level_text(check.observed[row]),
            f"{view.level_text(check.lower[row])} to {view.level_text(check.upper[row])}",
        )
        for row in listed
    ]
    headings = ("Group", "Arm", "Model", "Observed", "95% interval")
    return TextTable([[headings, *rows]], left=2, title=title)


def sampler_section(analysis: Analysis) -> list[Block]:
    """Return the section on how well the chains mixed, and on the clusters that they found."""
    fit, finding, labels = analysis.fit, analysis.finding, analysis.labels
    estimates = analysis.record["pairs"]
    not_eligible = set(finding.not_eligible)
    eligible = [place for place, pair in enumerate(fit.data.pairs) if pair not in not_eligible]
    slowest = sorted(eligible, key=lambda place: estimates[place]["ess"] or 0)[:_MOST_LISTED]
    pairs = pair_groups(fit.data)
    rows = [("Group", "R-hat", "ESS")]
    for place in slowest:
        rhat, ess = estimates[place]["rhat"], estimates[place]["ess"]
        rows.append((labels.whole(pairs[place]), number(rhat, 3), number(ess, 0)))
    chains, draws = fit.draws.n_clusters.shape
    blocks: list[Block] = [
        Heading("Sampler diagnostics"),
        Paragraph(
            f"This part is for the statistician. The {chains} chain(s) ran "
            f"{analysis.posterior.sweeps:,} sweeps each and kept {draws:,} draws each. They have "
            f"{'' if finding.converged else 'not '}converged. That needs an R-hat of at most 1.01 "
            "and an effective sample size (ESS) of at least 400."
        ),
        TextTable([rows], left=1, title="The pairs that mix most slowly"),
        figure(
            diagnostics.trace_chart(fit, slowest[0], labels.pairs[slowest[0]]),
            "The slowest pair's draws. The chains should look alike.",
        ),
    ]
    if fit.draws.n_clusters.max() > 1:
        caption = (
            "Dark blocks are patients whom the model takes to be alike, beyond what its terms for "
            "pairs and covariates explain."
        )
        blocks.append(figure(diagnostics.coclustering_chart(fit, labels), caption))
    return blocks
