"""Tabulate who was left out of a trial's analysis and why, and the others at baseline."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterator, Mapping

import numpy as np

from basketppmx._analysis.claims.groups import NO_MUTATION, columns_of, members_of
from basketppmx._arrays import Flags, Floats
from basketppmx._data.covariates import Categorical, Continuous
from basketppmx._data.dataset import Dataset
from basketppmx._data.mutations import MutationFlag
from basketppmx._data.trial import Trial, provenance_of
from basketppmx._output.document import Block, Heading, Paragraph, TextTable
from basketppmx._report.figures.groups import Analysis
from basketppmx._report.pages.endpoint_views import EndpointView

_MOST_LEVELS = 30
_MOST_COVARIATES = 30


def patients_section(analysis: Analysis, view: EndpointView) -> list[Block]:
    """Return the section on who was analyzed, with a column for each arm and one for them all."""
    data, labels = analysis.data, analysis.labels
    by_heading = {
        heading: data.treated == arm for arm, heading in labels.arms_in_full(sys.maxsize).items()
    }
    if len(by_heading) > 1:
        by_heading["All"] = np.ones(len(data), bool)
    columns = list(by_heading.values())
    follow_up = view.follow_up(columns)
    rows = [
        ["", "", *by_heading],
        ["Patients", "", *(f"{members.sum():,}" for members in columns)],
        *_basket_rows(data, columns),
        *_covariate_rows(data, columns),
        *_count_rows("Follow-up", follow_up.statuses, {}, columns),
        *(["", title, *cells] for title, cells in follow_up.summaries.items()),
    ]
    notes = ["Only the columns that were given to the analysis are shown."]
    unlisted = len(data.baseline.covariates) - _MOST_COVARIATES
    if unlisted > 0:
        notes.append(f"{unlisted:,} further covariate(s) are not listed.")
    if data.strata.overlap:
        notes.append("A patient with several mutations counts for each.")
    notes += follow_up.notes
    return [
        Heading("The patients"),
        *_left_out(analysis.posterior.trial, data),
        TextTable([rows], left=2, title=labels.style.baseline_title),
        Paragraph(" ".join(notes)),
    ]


def _left_out(trial: Trial, data: Dataset) -> list[Block]:
    """Return a paragraph on how many were analyzed, and a table of any who were left out."""
    exclusions = provenance_of(trial).left_out
    text = f"{len(data):,} patients were analyzed. "
    if exclusions is None:
        text += "Any rows that were left out are named under 'What was read', below."
    elif count := sum(exclusion.rows for exclusion in exclusions):
        text += f"{count:,} row(s) in the table were left out."
    else:
        text += "Nobody in the table was left out."
    in_a_pair = data.groups()[:-1].any(axis=0)
    if unpaired := np.count_nonzero(~in_a_pair):
        text += (
            f" {unpaired:,} of the analyzed patients have no known mutation or tumor type, and so "
            "are in no pair. They count among all patients."
        )
    if not exclusions:
        return [Paragraph(text)]
    rows = [("Reason", "Where in the table", "Rows")]
    rows += [(exclusion.reason, exclusion.place, f"{exclusion.rows:,}") for exclusion in exclusions]
    return [Paragraph(text), TextTable([rows], left=2, title="Who was left out, and why")]


def _basket_rows(data: Dataset, columns: list[Flags]) -> Iterator[list[str]]:
    """Yield the rows that count the patients with each mutation and each tumor type."""
    baseline = data.baseline
    variables = columns_of(data)
    if carriers := baseline.carriers(data.patients):
        lacking = "Missing" if variables["mutation"] else "None known"
        unknown = {lacking: members_of(data, [(NO_MUTATION, None)])[0]}
        for factor, codes in zip(baseline.mutations, data.patients.categorical.T, strict=False):
            if isinstance(factor, MutationFlag):
                unknown[f"{factor.name} not tested"] = codes < 0
        yield from _count_rows(variables["mutation"] or "Mutation", carriers, unknown, columns)
    if sites := baseline.sites(data.patients):
        unknown = {"Missing": ~np.logical_or.reduce([*sites.values()])}
        yield from _count_rows(variables["tumor"] or "", sites, unknown, columns)


def _covariate_rows(data: Dataset, columns: list[Flags]) -> Iterator[list[str]]:
    """Yield each covariate's rows: its levels, or else its quartiles and any subgroups by it."""
    covariates = data.baseline.covariates[:_MOST_COVARIATES]
    encoded = data.baseline.covariate_values(data.patients)
    for covariate, values in zip(covariates, encoded, strict=False):
        unknown = {"Missing": np.isnan(values)}
        if isinstance(covariate, Categorical):
            levels = {level: values == code for code, level in enumerate(covariate.levels)}
            yield from _count_rows(covariate.name, levels, unknown, columns)
            continue
        if isinstance(covariate, Continuous):
            values = values * covariate.deviation + covariate.mean
        quartiles = [_quartiles(values, members) for members in columns]
        yield [covariate.name, "Median (quartiles)", *quartiles]
        subgroups = {
            level: members
            for (variable, level), members in data.subgroups.items()
            if variable == covariate.name
        }
        yield from _count_rows("", subgroups, unknown, columns)


def _count_rows(
    variable: str, levels: Mapping[str, Flags], unknown: Mapping[str, Flags], columns: list[Flags]
) -> Iterator[list[str]]:
    """Yield a row of counts for each level of a variable, with the rarest of many pooled.

    Each way of being `unknown` follows the levels, if it has anyone.
    """
    shown = list(levels.items())
    if len(shown) > _MOST_LEVELS + 1:
        rare = set(sorted(levels, key=lambda level: -levels[level].sum())[_MOST_LEVELS:])
        pooled = np.logical_or.reduce([levels[level] for level in rare])
        shown = [(level, has_level) for level, has_level in shown if level not in rare]
        shown.append((f"{len(rare):,} others", pooled))
    shown += [(level, has_level) for level, has_level in unknown.items() if has_level.any()]
    for place, (level, has_level) in enumerate(shown):
        counts = [_count_and_share(has_level, members) for members in columns]
        yield [variable if place == 0 else "", level, *counts]


def _count_and_share(has_level: Flags, members: Flags) -> str:
    return f"{(has_level & members).sum():,} ({has_level[members].mean():.0%})"


def _quartiles(values: Floats, members: Flags) -> str:
    """Return the median and quartiles of these patients' values, as text.

    They go to the third digit of the covariate's range, or of a 100,000th of its size if larger.
    """
    known = values[members & ~np.isnan(values)]
    if not len(known):
        return "-"
    spread = max(np.nanmax(values) - np.nanmin(values), np.nanmax(np.abs(values)) / 1e5)
    digits = 2 - math.floor(math.log10(spread))
    quartiles = np.percentile(known, [25, 50, 75])
    low, median, high = (f"{round(quartile, digits):z,.9g}" for quartile in quartiles)
    return f"{median} ({low} to {high})"
