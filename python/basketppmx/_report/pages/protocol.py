"""Describe a design and its scenarios in the plain sentences of a protocol."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy

from basketppmx._analysis.claims.spending import boundaries
from basketppmx._analysis.claims.wording import group_name, joined
from basketppmx._design.design import (
    Design,
    baskets_of,
    comparison_for,
    endpoint_for,
    monitoring_of,
    protocol_for,
    ranked_mutations,
    schedule_of,
)
from basketppmx._design.looks import planned_groups
from basketppmx._design.scenario import MEANINGFUL_ZEROS
from basketppmx._output.document import Block, Heading, Items, Paragraph, TextTable
from basketppmx._output.strict_json import Record
from basketppmx._stats.comparison import Control, Reference
from basketppmx._stats.endpoints.naming import EndpointLabel

_ALL = 10_000  # A sentence lists up to so many names, which is to say all of them.
_SPENDING_FUNCTIONS = {"obrien-fleming": "O'Brien-Fleming", "pocock": "Pocock"}
_MODELS = {"ppmx": "the paper's PPMx regression"}
_FAMILIES = {
    "weibull": "Weibull",
    "piecewise": "piecewise exponential",
    "function": "drawn by a Python function",
}
_SCALES = {"binary": "the log odds", "normal": "the mean"}
# Each setting of a scenario has a sentence, which is left out if the setting is at its default.
_EFFECTS = {
    "hazard_ratio": "The hazard ratio is {}.",
    "medians": "The median on the therapy is {}.",
    "rates": "The rate on the therapy is {}.",
    "means": "The mean on the therapy is {}.",
    "effect": "The therapy improves {scale} by {} in everybody.",
    "mutation_effects": "The therapy improves {scale} by {}.",
    "tumor_effects": "The therapy improves {scale} by {}.",
    "pair_effects": "The therapy improves {scale} by {}.",
}
_SETTINGS = {
    "median": "The median without the therapy is {}.",
    "sigma": "The standard deviation{of_what} is {}.",
    "shape": "The shape is {}.",
    "hazards": "The hazards without the therapy are {}.",
    "breaks": "They change at {}.",
    "rate": "The rate without the therapy is {}.",
    "mean": "The mean without the therapy is {}.",
    **_EFFECTS,
    "delay": "It acts only after a time of {}.",
    "mutation_prognosis": "On both arms, {scale} is better by {}.",
    "tumor_prognosis": "On both arms, {scale} is better by {}.",
    "pair_prognosis": "On both arms, {scale} is better by {}.",
    "prognosis_sd": "Pairs differ at random in prognosis, with a standard deviation of {}.",
    "drift": "On both arms, {scale} improves by {} for each unit of calendar time.",
    "overlap": "The chance of carrying each further mutation is {}.",
    "untested": "The chance that its test is missing is {}.",
    "dropout_rate": "The hazard of being lost is {}.",
}


def design_blocks(design: Design, endpoint_label: EndpointLabel) -> list[Block]:
    """Return the section that describes a design, from its patients to its final analysis."""
    return [
        Heading("The design"),
        Heading("Patients", 3),
        Items([*_patients(design)]),
        *_pairs_table(design),
        Heading("Treatment", 3),
        Items([*_comparison_wording(design).treatment(design)]),
        Heading("Timing", 3),
        Items([*_timing(design, endpoint_label)]),
        Heading("Stopping early", 3),
        Items([*_efficacy(design, endpoint_label), _futility(design)]),
        *_boundaries_table(design),
        Heading("The final analysis", 3),
        Items([*_tests(design), _model(design), _decision(design)]),
    ]


def scenario_blocks(scenarios: Sequence[Record]) -> list[Block]:
    """Return the section that describes scenarios, given the settings of each."""
    lines = [f"{settings['name']}: {' '.join(_scenario(settings))}" for settings in scenarios]
    return [Heading("The scenarios"), Items(lines)]


def _patients(design: Design) -> Iterator[str]:
    """Yield the sentences on who is enrolled, and in which pair they count."""
    baskets = baskets_of(design)
    count = np.count_nonzero(baskets.weights)
    yield f"The trial enrolls up to {baskets.size:,} patients, in {count:,} mutation-tumor pair(s)."
    if count > 1 and design.sizes:
        yield "In the simulation each pair has the patients below, who come in random order."
    elif count > 1:
        yield "Pairs come at random. If one closes or fills, the others take its places."
    if design.excluded:
        pairs = [f"({mutation}, {tumor})" for mutation, tumor in design.excluded]
        yield f"Nobody is enrolled with {joined(pairs, 'or', _ALL)}."
    if design.cap:
        yield "A pair that has reached its cap enrolls nobody more."
    if design.priority:
        yield (
            "A patient with several mutations is treated for the first of these, and counts in "
            f"that pair alone: {', '.join(ranked_mutations(design))}."
        )
    elif len(design.mutations) > 1:
        yield "A patient with several mutations counts in the pair of each."


def _pairs_table(design: Design) -> list[Block]:
    """Return a table of each pair's expected patients and any cap, unless there is one pair."""
    baskets = baskets_of(design)
    if len(baskets.pairs) <= 1:
        return []
    expected = baskets.expected(baskets.shares)
    rows = [["Expected patients", *design.tumors]]
    for mutation, sizes, caps in zip(design.mutations, expected, baskets.caps, strict=True):
        cells = [
            f"{size:,.0f} (cap {cap:,.0f})" if cap < np.inf else f"{size:,.0f}"
            for size, cap in zip(sizes, caps, strict=True)
        ]
        rows.append([mutation, *cells])
    return [TextTable([rows], left=1)]


def _reference(design: Design) -> Iterator[str]:
    """Yield the sentence on the reference that the therapy is compared with."""
    yield (
        "Everybody has the therapy. It is compared with a "
        f"{endpoint_for(design).words.reference} of {_value(design.reference)}."
    )


def _randomization(design: Design) -> Iterator[str]:
    """Yield the sentences on how patients are randomized between the therapy and control."""
    how = "by a fair coin"
    if design.blocks:
        how = f"in permuted blocks of {design.blocks} within each pair"
    if not design.adaptive:
        yield f"Patients are randomized 1:1 to the therapy or control, {how}."
        return
    yield (
        f"The first {design.run_in:,} patients are randomized 1:1 to the therapy or control, {how}."
    )
    yield (
        f"After them, the model is fitted before each cohort of {design.cohort_size:,}. A "
        "patient's chance of the therapy is then the probability that they would fare better on it "
        f"than on control, kept between {design.p0:g} and {design.p1:g}."
    )


class _ComparisonWording(NamedTuple):
    """These parts of a protocol depend on what the therapy is compared with."""

    treatment: Callable[[Design], Iterator[str]]
    tests: str  # The words that follow the name of the tests.


_COMPARISON_WORDINGS = {
    Control.name: _ComparisonWording(
        _randomization, tests="within pairs, with p-values from re-randomization"
    ),
    Reference.name: _ComparisonWording(_reference, tests="against the reference"),
}


def _comparison_wording(design: Design) -> _ComparisonWording:
    return _COMPARISON_WORDINGS[comparison_for(design).name]


def _duration(time: float | str, endpoint_label: EndpointLabel) -> str:
    """Return a time, or a list of times that is already text, with its unit."""
    amount = time if isinstance(time, str) else f"{time:g}"
    return f"{amount} {endpoint_label.unit or 'units of time'}"


def _timing(design: Design, endpoint_label: EndpointLabel) -> Iterator[str]:
    """Yield the sentences on the endpoint, on when patients arrive and on when the trial ends."""
    endpoint = endpoint_for(design)
    description = endpoint.words.description
    if endpoint_label.name:
        description += f" ({endpoint_label.name})"
    if endpoint.takes("better"):
        description += f", and a {endpoint.better} {endpoint.words.level} is better"
    yield f"The endpoint is {description}."
    if endpoint_label.unit:
        yield f"All times on this page are in {endpoint_label.unit}."
    if design.accrual_rate:
        period = endpoint_label.unit.removesuffix("s") or "unit of time"
        yield f"Patients arrive at random, at a rate of {design.accrual_rate:g} per {period}."
    elif design.follow_up:
        yield (
            f"The first {design.run_in:,} patients enter at once, and each further "
            f"{design.cohort_size:,} after {_duration(design.follow_up, endpoint_label)}."
        )
    else:
        yield "Calendar time is not simulated, so each outcome is known at once."
    if design.outcome_delay:
        delay = _duration(design.outcome_delay, endpoint_label)
        yield f"An outcome is known {delay} after the patient's entry."
    if design.dropout_rate:
        yield f"Patients are lost to follow-up with a hazard of {design.dropout_rate:g}."
    end = "when every outcome is known"
    if design.follow_up:
        end = f"{_duration(design.follow_up, endpoint_label)} after its last patient enters"
    if design.max_events:
        end += f", or with {design.max_events:,} events if that is sooner"
    yield f"The trial ends {end}."


def _efficacy(design: Design, endpoint_label: EndpointLabel) -> Iterator[str]:
    """Yield the sentences on the looks for efficacy."""
    schedule = schedule_of(design)
    if schedule is None:
        yield "There is no look for efficacy."
        return
    looks = joined([f"{look:,g}" for look in schedule.looks], most=_ALL)
    when = {
        "patients": f"{looks} patients",
        "events": f"{looks} {endpoint_for(design).words.evidence}",
        "time": _duration(looks, endpoint_label),
    }
    yield (
        f"The trial looks for efficacy after {when[schedule.by]}. The looks spend error by Lan "
        f"and DeMets's function of {_SPENDING_FUNCTIONS[schedule.function]} type, at their share "
        f"of the planned {schedule.end:,.4g}."
    )
    yield (
        "Each group has its weight's share of that error. It is confirmed if its one-sided "
        "p-value is at most its boundary, and its weight then passes to the others in "
        "proportion to theirs."
    )
    yield (
        "A pair closes once the narrowest tested groups that hold it are all confirmed. When "
        "that closes the last pair, the trial ends. The boundaries do not rely on futility."
    )


def _futility(design: Design) -> str:
    """Return the sentences on when a pair is closed for futility."""
    if design.futility is None:
        return "No pair is closed for futility."
    return (
        f"The model is fitted after {design.run_in:,} patients, and after each further "
        f"{design.cohort_size:,}. It closes a pair for futility if that has "
        f"{design.futility_events:,} {endpoint_for(design).words.evidence} and its probability of "
        f"a meaningful benefit is below {design.futility:g}."
    )


def _boundaries_table(design: Design) -> list[Block]:
    """Return a table of each group's planned boundaries and a note on it, if there are looks."""
    schedule = schedule_of(design)
    plan = monitoring_of(design)
    if schedule is None or plan is None:
        return []
    progress = np.array([*schedule.looks, schedule.end], float)
    spent = np.array(list(map(schedule.spent, progress)))
    weights = np.array([*plan.groups.values()])
    # These have a row for each look, and a column for each group.
    information = np.tile(progress[:, None], len(weights))
    levels = boundaries(information, spent[:, None] * weights)

    looks = [f"Look {number}" for number in range(1, len(progress))]
    rows = [
        ["Group", "Weight", *looks, "Final"],
        ["Error spent by all", "1", *(f"{error:.2g}" for error in spent)],
    ]
    for group, weight, by_look in zip(plan.groups, weights, levels.T, strict=True):
        cells = (f"{p:.2g} (z {-scipy.special.ndtri(p):.2f})" if p else "-" for p in by_look)
        rows.append([_name(group), f"{weight:.3f}", *cells])
    note = (
        "These hold while no group is confirmed, and if each group's information grows as the "
        "trial does. A real look has the boundaries of the events that were seen. The final "
        "analysis may confirm more, since it also allows for the overlap of groups."
    )
    return [TextTable([rows], left=1, title="Boundaries, as one-sided p-values"), Paragraph(note)]


def _tested_groups(design: Design) -> str:
    """Return the groups that the final analysis tests, as part of a sentence."""
    if design.efficacy:
        return "the groups above"
    if protocol := protocol_for(design):
        weights = planned_groups(baskets_of(design), protocol, 0)
        groups = [f"{_name(group)} (weight {weight:.3g})" for group, weight in weights.items()]
        return joined(groups, most=_ALL)
    if len(baskets_of(design).pairs) == 1:
        return "all patients"
    return (
        "all patients, each mutation, each tumor type and each pair of at least "
        f"{design.utility.min_size:,} patients"
    )


def _tests(design: Design) -> Iterator[str]:
    """Yield the sentences on the final tests and their error rate."""
    words = endpoint_for(design).words.analysis(comparison_for(design))
    yield (
        f"A benefit is tested in {_tested_groups(design)}. Each group has its own patients alone, "
        f"in one-sided {words.test} {_comparison_wording(design).tests}."
    )
    scope = ", over all looks" if design.efficacy else ""
    yield (
        "The chance of confirming any group in which nobody benefits is at most "
        f"{design.error_rate:g}{scope}. Harm is tested at the end, at the same rate."
    )


def _model(design: Design) -> str:
    """Return the sentences on the model, and on the benefit that it estimates."""
    endpoint = endpoint_for(design)
    beta = design.utility.beta
    model = _MODELS.get(design.model, "a PPMx regression that borrows across pairs")
    meaning = endpoint.words.analysis(comparison_for(design)).benefit.format(
        horizon=design.horizon,
        beta=beta,
        effect=float(endpoint.effect(min(beta, 99))),
        better=endpoint.better,
        level="",
    )
    return f"Each pair's benefit is estimated by {design.model}, {model}. {meaning}"


def _decision(design: Design) -> str:
    """Return the sentences on the utility that decides what is reported for further study."""
    utility = design.utility
    if comparison_for(design).judges_pairs_separately:
        worth = "its probability of a meaningful benefit, less a half"
    else:
        worth = (
            f"its patients to the power {utility.alpha:g}, times its benefit beyond "
            f"{utility.beta:g}, if some pairs benefit and others do not"
        )
    cost = f" Each claim costs {utility.claim_cost:g}." if utility.claim_cost else ""
    return (
        "For further study, the trial reports nobody, everybody or some pairs, whichever has the "
        f"greatest expected utility. Reporting nobody is worth {utility.u0:g} if no pair has a "
        f"meaningful benefit. Reporting everybody is worth {utility.u1:g} if every pair has one. "
        f"Reporting a pair of at least {utility.min_size:,} patients is worth {worth}.{cost}"
    )


def _scenario(settings: Record) -> Iterator[str]:
    """Yield the sentences that describe a scenario's settings."""
    outcome = settings["outcome"]
    scale = _SCALES.get(outcome, f"the log {settings['acts_on']}")
    of_what = " of log times" if outcome == "lognormal" else ""
    yield f"Outcomes are {_FAMILIES.get(outcome, outcome)}."

    zeros = [key for key in MEANINGFUL_ZEROS if settings.get(key) == 0]
    given = [key for key in _SETTINGS if settings.get(key) or key in zeros]
    for key in given:
        yield _SETTINGS[key].format(_value(settings[key]), scale=scale, of_what=of_what)

    covariates = settings.get("covariates", {})
    for name, covariate in covariates.items():
        values = [f"{key} {value:g}" for key, value in covariate.items() if value]
        details = f", with {', '.join(values)}" if values else ""
        yield f"The covariate {name} is recorded{details}."
    has_modifier = any(covariate["effect"] for covariate in covariates.values())
    has_effect = any(key in _EFFECTS for key in given)
    if not (outcome == "function" or has_modifier or has_effect):
        yield "The therapy has no effect."


def _value(setting: Any) -> str:
    """Return a setting as text. It is one or more numbers, or numbers by label or by pair."""
    if not isinstance(setting, Mapping):
        return joined([f"{number:g}" for number in np.atleast_1d(setting)], most=_ALL)
    by_group: dict[str, float] = {}
    for label, entry in setting.items():
        if isinstance(entry, Mapping):
            by_group |= {f"({label}, {tumor})": number for tumor, number in entry.items()}
        else:
            by_group[label] = entry
    parts = [f"{number:g} in {group}" for group, number in by_group.items()]
    return joined(parts or ["unchanged"], most=_ALL)


def _name(group: tuple[str | None, str | None]) -> str:
    mutation, tumor = group
    labels = {"mutation": mutation, "tumor": tumor}
    return group_name(labels, dict.fromkeys(labels))
