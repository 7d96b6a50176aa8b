"""The checks of a trial's model: against the data, and of its sampler."""

from __future__ import annotations

import numpy as np

from basketppmx._analysis.claims.groups import pair_groups
from basketppmx._output.document import Block, Heading, Paragraph, TextTable, number
from basketppmx._report.figures import curves, diagnostics
from basketppmx._report.figures.goodness_of_fit import FEWEST, GoodnessOfFit, agreement_chart
from basketppmx._report.figures.groups import EVERYBODY, Analysis
from basketppmx._report.pages.sections import figure
from basketppmx._stats.frequentist.crossing import FEWEST_AT_RISK

_MOST_LISTED = 8


def against_the_data(analysis: Analysis) -> list[Block]:
    return [
        Heading("Does the model fit the data?"),
        Paragraph(
            "The confirmed claims do not rest on the model. Its estimates and its pick for further "
            "study do, so they are only as good as this fit."
        ),
        *(_curves(analysis) if analysis.data.endpoint.timed else []),
        *_pairs(analysis),
    ]


def _curves(analysis: Analysis) -> list[Block]:
    fit, names, everybody = analysis.fit, analysis.names, analysis.named[0].members
    times, modeled = curves.model_curves(fit, everybody)
    marks = curves.model_marks(names, times, modeled, fit.horizon)
    chart = curves.survival_chart(names, everybody, "The model's curves, in all patients", marks)
    caption = (
        "The thick curves and their 95% bands are the model's. They should follow the thin "
        "Kaplan-Meier steps."
    )
    gaps = [
        np.abs(modeled[arm][0] - curve.at(times))[curve.at_risk(times) >= FEWEST_AT_RISK]
        for arm, curve in curves.curves_of(fit.data, everybody).items()
    ]
    if len(known := np.concatenate(gaps)):
        caption += (
            f" While {FEWEST_AT_RISK} or more patients are at risk, the widest gap is "
            f"{100 * known.max():.1f} percentage points."
        )
    if (crossing := analysis.crossings[EVERYBODY]) is not None:
        lead = np.interp(
            [crossing.early.time, crossing.late.time], times, modeled[True][0] - modeled[False][0]
        )
        if lead.prod() >= 0:
            caption += " The Kaplan-Meier curves cross, and the model's do not follow them in that."
    caption += " The model compares the arms at the horizon." * (fit.horizon is not None)
    return [figure(chart, caption)]


def _pairs(analysis: Analysis) -> list[Block]:
    data, names, found = analysis.data, analysis.names, GoodnessOfFit.of(analysis.fit)
    parts, when = (
        ("pair", "the reference median") if data.one_arm else ("arm of a pair", "the horizon")
    )
    unknown = (
        f"In {found.unknown:,} case(s), nobody in an otherwise large enough {parts} was followed "
        f"up to {when}, so the model cannot be checked there."
    )
    gaps: list[Block] = [Paragraph(unknown)] * bool(found.unknown)
    if not len(found.pair):
        return gaps or [Paragraph(f"No {parts} has {FEWEST} patients to check the model against.")]
    what = f"The {data.endpoint.words.level} in each pair"
    if data.endpoint.timed:
        what = f"The share free of the event at {when}"

    def text(value: float) -> str:
        return (
            f"{value:.1%}"
            if data.endpoint.timed
            else data.endpoint.text(value, analysis.figures.unit)
        )

    outside = np.flatnonzero(found.outside)
    miss = np.maximum(found.lower - found.expected, found.expected - found.upper)
    few = len(found.pair) <= 2  # A chart of one pair would show little.
    listed = (
        np.arange(len(found.pair)) if few else outside[np.argsort(-miss[outside])][:_MOST_LISTED]
    )
    labels = list(map(names.whole, pair_groups(data)))
    rows = [
        (
            labels[found.pair[k]],
            names.arms[bool(found.treated[k])],
            text(found.expected[k]),
            text(found.observed[k]),
            f"{text(found.lower[k])} to {text(found.upper[k])}",
        )
        for k in listed
    ]
    verdict = (
        f"The model was compared with the data in each {parts} that has {FEWEST} or more patients. "
        f"It misses the observed 95% interval in {len(outside):,} of {len(found.pair):,} "
        "comparisons. Chance alone would give up to 1 miss in 20."
    )
    caption = "Each line should reach the diagonal. The model draws small pairs toward the others."
    title = what if few else "Where the model is furthest from the data"
    table = TextTable([[("Group", "Arm", "Model", "Observed", "95% interval"), *rows]], 2, title)
    if few:
        return [table, *gaps]
    chart = figure(agreement_chart(names, found, what), caption)
    return [Paragraph(verdict), *gaps, chart, *[table] * bool(rows)]


def of_the_sampler(analysis: Analysis) -> list[Block]:
    fit, finding = analysis.fit, analysis.finding
    labels = list(map(analysis.names.whole, pair_groups(fit.data)))
    pairs, barred = analysis.record["pairs"], set(finding.not_eligible)
    eligible = [k for k, pair in enumerate(fit.data.pairs) if pair not in barred]
    slowest = sorted(eligible, key=lambda k: pairs[k]["ess"] or 0)[:_MOST_LISTED]
    rows = [(labels[k], number(pairs[k]["rhat"], 3), number(pairs[k]["ess"], 0)) for k in slowest]
    chains, draws = fit.draws.n_clusters.shape
    blocks: list[Block] = [
        Heading("Sampler diagnostics"),
        Paragraph(
            f"This part is for the statistician. The {chains} chain(s) ran "
            f"{analysis.posterior.sweeps:,} sweeps each and kept {draws:,} draws each. They have "
            f"{'' if finding.converged else 'not '}converged. That needs an R-hat of at most 1.01 "
            "and an effective sample size (ESS) of at least 400."
        ),
        TextTable([[("Group", "R-hat", "ESS"), *rows]], 1, "The pairs that mix most slowly"),
        figure(
            diagnostics.trace_chart(fit, slowest[0], analysis.names.pairs[slowest[0]]),
            "The slowest pair's draws. The chains should look alike.",
        ),
    ]
    if fit.draws.n_clusters.max() > 1:
        caption = (
            "Dark blocks are patients whom the model takes to be alike, beyond what its terms for "
            "pairs and covariates explain."
        )
        blocks.append(figure(diagnostics.coclustering_chart(fit, analysis.names), caption))
    return blocks
