"""The patients of a trial: who was left out and why, and the others by arm at baseline."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterator, Mapping

import numpy as np

from basketppmx._analysis.claims.groups import NO_MUTATION, Subgroup, columns_of, members_of
from basketppmx._arrays import Flags, Floats
from basketppmx._data.covariates import Categorical, Continuous
from basketppmx._data.dataset import Dataset
from basketppmx._data.mutations import MutationFlag
from basketppmx._data.trial import Trial, provenance_of
from basketppmx._output.document import Block, Paragraph, TextTable
from basketppmx._report.figures.curves import NOT_REACHED, time_text
from basketppmx._report.figures.names import FigureLabels
from basketppmx._stats.frequentist.kaplan_meier import KaplanMeier

_MOST_LEVELS = _MOST_COVARIATES = 30

Line = list[str]


def patient_blocks(trial: Trial, names: FigureLabels) -> list[Block]:
    data = names.data
    arms = {name: data.treated == arm for arm, name in names.arms_in_full(sys.maxsize).items()}
    arms |= {} if data.one_arm else {"All": np.ones(len(data), bool)}
    groups = list(arms.values())
    rows = [["", "", *arms], ["Patients", "", *(f"{one.sum():,}" for one in groups)]]
    rows += [*_baseline(data, groups), *_follow_up(names, groups)]
    notes = ["Only the columns that were given to the analysis are shown."]
    if (more := len(data.baseline.covariates) - _MOST_COVARIATES) > 0:
        notes.append(f"{more:,} further covariate(s) are not listed.")
    if data.cells.overlap:
        notes.append("A patient with several mutations counts for each.")
    if data.endpoint.timed:
        notes.append("Follow-up is by the reverse Kaplan-Meier method.")
        notes += [f"{NOT_REACHED} is not reached."] * (NOT_REACHED in rows[-1])
    return [
        *_left_out(trial, data),
        TextTable([rows], 2, "The analyzed patients at baseline" + ", by arm" * (not data.one_arm)),
        Paragraph(" ".join(notes)),
    ]


def _left_out(trial: Trial, data: Dataset) -> list[Block]:
    left_out, text = provenance_of(trial).left_out, f"{len(data):,} patients were analyzed. "
    if left_out is None:
        text += "Any rows that were left out are named under 'What was read', below."
    else:
        count = sum(one.rows for one in left_out)
        text += f"{f'{count:,} row(s)' if count else 'Nobody'} in the table "
        text += "were left out." if count else "was left out."
    if unpaired := int((~data.groups()[:-1].any(axis=0)).sum()):
        text += (
            f" {unpaired:,} of the analyzed patients have no known mutation or tumor type, and so "
            "are in no pair. They count among all patients."
        )
    rows = [(one.reason, one.place, f"{one.rows:,}") for one in left_out or ()]
    table = TextTable(
        [[("Reason", "Where in the table", "Rows"), *rows]], 2, "Who was left out, and why"
    )
    return [Paragraph(text), *[table] * bool(rows)]


def _baseline(data: Dataset, arms: list[Flags]) -> Iterator[Line]:
    baseline, columns = data.baseline, columns_of(data)
    if carriers := baseline.carriers(data.patients):
        lacking = "Missing" if columns["mutation"] else "None known"
        rest = {lacking: members_of(data, [(NO_MUTATION, None)])[0]}
        for factor, codes in zip(baseline.mutations, data.patients.categorical.T, strict=False):
            if isinstance(factor, MutationFlag):
                rest[f"{factor.name} not tested"] = codes < 0
        yield from _counted(columns["mutation"] or "Mutation", carriers, rest, arms)
    if sites := baseline.sites(data.patients):
        rest = {"Missing": ~np.logical_or.reduce([*sites.values()])}
        yield from _counted(columns["tumor"] or "", sites, rest, arms)
    values = baseline.covariate_values(data.patients)
    for one, own in zip(baseline.covariates[:_MOST_COVARIATES], values, strict=False):
        if isinstance(one, Categorical):
            name, levels = one.name, {level: own == k for k, level in enumerate(one.levels)}
        else:
            numbers = own * one.deviation + one.mean if isinstance(one, Continuous) else own
            yield [one.name, "Median (quartiles)", *(_quartiles(numbers, arm) for arm in arms)]
            splits = (Subgroup(*key) for key in data.subgroups if key[0] == one.name)
            name, levels = "", {k.level: data.subgroups[one.name, k.level] for k in splits}
        yield from _counted(name, levels, {"Missing": np.isnan(own)}, arms)


def _counted(
    name: str, levels: Mapping[str, Flags], rest: Mapping[str, Flags], arms: list[Flags]
) -> Iterator[Line]:
    """The rarest of many `levels` are pooled. One of the `rest` is shown if it has anyone."""
    shown = list(levels.items())
    if len(shown) > _MOST_LEVELS + 1:
        rare = set(sorted(levels, key=lambda level: -levels[level].sum())[_MOST_LEVELS:])
        pooled = f"{len(rare):,} others", np.logical_or.reduce([levels[one] for one in rare])
        shown = [*(one for one in shown if one[0] not in rare), pooled]
    shown += [(level, has) for level, has in rest.items() if has.any()]
    for place, (level, has) in enumerate(shown):
        yield [name * (not place), level, *(_share(has, arm) for arm in arms)]


def _share(has: Flags, arm: Flags) -> str:
    return f"{(has & arm).sum():,} ({has[arm].mean():.0%})"


def _quartiles(values: Floats, arm: Flags) -> str:
    """To the third digit of the column's range, or the fifth of its size."""
    if not len(known := values[arm & ~np.isnan(values)]):
        return "-"
    reach = max(np.nanmax(values) - np.nanmin(values), np.nanmax(np.abs(values)) / 1e5)
    digits = 2 - math.floor(math.log10(reach))
    low, median, high = (f"{round(k, digits):z,.9g}" for k in np.percentile(known, [25, 50, 75]))
    return f"{median} ({low} to {high})"


def _follow_up(names: FigureLabels, arms: list[Flags]) -> Iterator[Line]:
    data = names.data
    if data.endpoint.timed:
        yield ["Follow-up", "Events", *(_share(data.event, arm) for arm in arms)]
        yield ["", "Censored", *(_share(~data.event, arm) for arm in arms)]
        medians = (KaplanMeier(data.outcome[arm], ~data.event[arm]).median().value for arm in arms)
        title = "Median" + f", {names.unit}" * bool(names.unit)
        yield ["", title, *(time_text(data, one) for one in medians)]
