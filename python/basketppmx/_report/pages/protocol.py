"""A design and its scenarios in the plain sentences of a protocol, with their numbers."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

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
from basketppmx._stats.endpoints.naming import EndpointLabel

_ALL = 10_000  # Names in a sentence.
_FUNCTIONS = {"obrien-fleming": "O'Brien-Fleming", "pocock": "Pocock"}
_ENDPOINTS = {"survival": "the time to an event", "response": "a response", "measure": "a measure"}
_MODELS = {"ppmx": "the paper's PPMx regression"}
_FAMILIES = {"weibull": "Weibull", "piecewise": "piecewise exponential"}
_FAMILIES["function"] = "drawn by a Python function"
_SCALES = {"binary": "the log odds", "normal": "the mean"}
# How a scenario's setting reads. Those that are at their defaults are not told.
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
    "sigma": "The standard deviation{of} is {}.",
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


def design_blocks(design: Design, naming: EndpointLabel) -> list[Block]:
    parts: dict[str, list[Block]] = {
        "Patients": [Items([*_patients(design)]), *_pairs(design)],
        "Treatment": [Items([*_treatment(design)])],
        "Timing": [Items([*_timing(design, naming)])],
        "Stopping early": [Items([*_stopping(design, naming)]), *_boundaries(design)],
        "The final analysis": [Items([*_analysis(design)])],
    }
    blocks = (one for title, own in parts.items() for one in (Heading(title, 3), *own))
    return [Heading("The design"), *blocks]


def scenario_blocks(scenarios: Sequence[Record]) -> list[Block]:
    """From their settings."""
    lines = [f"{one['name']}: {' '.join(_scenario(one))}" for one in scenarios]
    return [Heading("The scenarios"), Items(lines)]


def _patients(design: Design) -> Iterator[str]:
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
    elif design.mutations[1:]:
        yield "A patient with several mutations counts in the pair of each."


def _pairs(design: Design) -> list[Block]:
    baskets = baskets_of(design)
    rows = [["Expected patients", *design.tumors]]
    for name, sizes, caps in zip(
        design.mutations, baskets.expected(baskets.shares), baskets.caps, strict=True
    ):
        both = zip(sizes, caps, strict=True)
        rows.append(
            [name, *(f"{n:,.0f}" + f" (cap {cap:,.0f})" * int(cap < np.inf) for n, cap in both)]
        )
    return [TextTable([rows], 1)] if len(baskets.pairs) > 1 else []


def _treatment(design: Design) -> Iterator[str]:
    if design.reference is not None:
        level = endpoint_for(design).words.level or "median time"
        yield (
            f"Everybody has the therapy. It is compared with a {level} of "
            f"{_value(design.reference)}."
        )
        return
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


def _span(time: float | str, naming: EndpointLabel) -> str:
    return f"{time if isinstance(time, str) else f'{time:g}'} {naming.unit or 'units of time'}"


def _timing(design: Design, naming: EndpointLabel) -> Iterator[str]:
    endpoint = endpoint_for(design)
    way = "" if endpoint.timed else f", and a {endpoint.better} {endpoint.words.level} is better"
    yield (
        f"The endpoint is {_ENDPOINTS[design.endpoint]}{naming.name and f' ({naming.name})'}{way}."
    )
    if naming.unit:
        yield f"All times on this page are in {naming.unit}."
    if design.accrual_rate:
        each = naming.unit.removesuffix("s") or "unit of time"
        yield f"Patients arrive at random, at a rate of {design.accrual_rate:g} per {each}."
    elif design.follow_up:
        yield (
            f"The first {design.run_in:,} patients enter at once, and each further "
            f"{design.cohort_size:,} after {_span(design.follow_up, naming)}."
        )
    else:
        yield "Calendar time is not simulated, so each outcome is known at once."
    if design.outcome_delay:
        yield (
            f"An outcome is known {_span(design.outcome_delay, naming)} after the patient's entry."
        )
    if design.dropout_rate:
        yield f"Patients are lost to follow-up with a hazard of {design.dropout_rate:g}."
    end = "when every outcome is known"
    if design.follow_up:
        end = f"{_span(design.follow_up, naming)} after its last patient enters"
    sooner = (
        f", or with {design.max_events:,} events if that is sooner" if design.max_events else ""
    )
    yield f"The trial ends {end}{sooner}."


def _stopping(design: Design, naming: EndpointLabel) -> Iterator[str]:
    schedule, counted = schedule_of(design), "events" if endpoint_for(design).timed else "outcomes"
    if schedule is None:
        yield "There is no look for efficacy."
    else:
        at = joined([f"{one:,g}" for one in schedule.looks], most=_ALL)
        when = {
            "patients": f"{at} patients",
            "events": f"{at} {counted}",
            "time": _span(at, naming),
        }
        yield (
            f"The trial looks for efficacy after {when[schedule.by]}. The looks spend error by Lan "
            f"and DeMets's function of {_FUNCTIONS[schedule.function]} type, at their share of the "
            f"planned {schedule.end:,.4g}."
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
    if design.futility is None:
        yield "No pair is closed for futility."
    else:
        yield (
            f"The model is fitted after {design.run_in:,} patients, and after each further "
            f"{design.cohort_size:,}. It closes a pair for futility if that has "
            f"{design.futility_events:,} {counted} and its probability of a meaningful benefit is "
            f"below {design.futility:g}."
        )


def _boundaries(design: Design) -> list[Block]:
    schedule, plan = schedule_of(design), monitoring_of(design)
    if schedule is None or plan is None:
        return []
    progress = np.array([*schedule.looks, schedule.end], float)[:, None]
    spent = np.array(list(map(schedule.spent, progress.ravel())))[:, None]
    weights = np.array([*plan.groups.values()])
    levels = boundaries(progress + 0 * weights, spent * weights)
    looks = [*(f"Look {k}" for k in range(1, len(progress))), "Final"]
    rows = [
        ["Group", "Weight", *looks],
        ["Error spent by all", "1", *(f"{x:.2g}" for x in spent.flat)],
    ]
    for group, weight, own in zip(plan.groups, weights, levels.T, strict=True):
        cells = (f"{p:.2g} (z {-scipy.special.ndtri(p):.2f})" if p else "-" for p in own)
        rows.append([_name(group), f"{weight:.3f}", *cells])
    note = (
        "These hold while no group is confirmed, and if each group's information grows as the "
        "trial does. A real look has the boundaries of the events that were seen. The final "
        "analysis may confirm more, since it also allows for the overlap of groups."
    )
    return [TextTable([rows], 1, "Boundaries, as one-sided p-values"), Paragraph(note)]


def _analysis(design: Design) -> Iterator[str]:
    endpoint, one_arm, utility = endpoint_for(design), design.reference is not None, design.utility
    tested = "all patients, each mutation, each tumor type and each pair"
    tested += f" of at least {utility.min_size:,} patients"
    if design.efficacy:
        tested = "the groups above"
    elif protocol := protocol_for(design):
        groups = planned_groups(baskets_of(design), protocol, 0).items()
        tested = joined([f"{_name(one)} (weight {w:.3g})" for one, w in groups], most=_ALL)
    elif len(baskets_of(design).pairs) == 1:
        tested = "all patients"
    how = (
        "against the reference" if one_arm else "within pairs, with p-values from re-randomization"
    )
    yield (
        f"A benefit is tested in {tested}. Each group has its own patients alone, in one-sided "
        f"{endpoint.words.analysis(comparison_for(design)).test} {how}."
    )
    yield (
        "The chance of confirming any group in which nobody benefits is at most "
        f"{design.error_rate:g}{', over all looks' * bool(design.efficacy)}. Harm is tested at the "
        "end, at the same rate."
    )
    model = _MODELS.get(design.model, "a PPMx regression that borrows across pairs")
    meaning = endpoint.words.analysis(comparison_for(design)).benefit.format(
        horizon=design.horizon,
        beta=utility.beta,
        effect=float(endpoint.effect(min(utility.beta, 99))),
        better=endpoint.better,
        level="",
    )
    yield f"Each pair's benefit is estimated by {design.model}, {model}. {meaning}"
    worth = "its probability of a meaningful benefit, less a half"
    if not one_arm:
        worth = (
            f"its patients to the power {utility.alpha:g}, times its benefit beyond "
            f"{utility.beta:g}, if some pairs benefit and others do not"
        )
    cost = f" Each claim costs {utility.claim_cost:g}." * bool(utility.claim_cost)
    yield (
        "For further study, the trial reports nobody, everybody or some pairs, whichever has the "
        f"greatest expected utility. Reporting nobody is worth {utility.u0:g} if no pair has a "
        f"meaningful benefit. Reporting everybody is worth {utility.u1:g} if every pair has one. "
        "Reporting a pair of at least "
        f"{utility.min_size:,} patients is worth {worth}.{cost}"
    )


def _scenario(settings: Record) -> Iterator[str]:
    outcome, scale = settings["outcome"], f"the log {settings['acts_on']}"
    scale, of = _SCALES.get(outcome, scale), " of log times" * (outcome == "lognormal")
    yield f"Outcomes are {_FAMILIES.get(outcome, outcome)}."
    zeros = [key for key in MEANINGFUL_ZEROS if settings.get(key) == 0]
    given = [key for key in _SETTINGS if settings.get(key) or key in zeros]
    for key in given:
        yield _SETTINGS[key].format(_value(settings[key]), scale=scale, of=of)
    for name, one in settings.get("covariates", {}).items():
        values = [f"{key} {value:g}" for key, value in one.items() if value]
        yield f"The covariate {name} is recorded{', with ' * bool(values)}{', '.join(values)}."
    modified = any(one["effect"] for one in settings.get("covariates", {}).values())
    if not (outcome == "function" or modified or _EFFECTS.keys() & given):
        yield "The therapy has no effect."


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        flat = {
            name if key is None else f"({name}, {key})": one
            for name, row in value.items()
            for key, one in (row.items() if isinstance(row, Mapping) else [(None, row)])
        }
        return joined(
            [f"{one:g} in {name}" for name, one in flat.items()] or ["unchanged"], most=_ALL
        )
    return joined([f"{one:g}" for one in np.atleast_1d(value)], most=_ALL)


def _name(group: tuple[str | None, str | None]) -> str:
    labels = dict(zip(("mutation", "tumor"), group, strict=True))
    return group_name(labels, dict.fromkeys(labels))
