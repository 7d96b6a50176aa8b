"""A trial's design: whom it enrolls, how it randomizes them, and how it decides."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Annotated, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, PlainValidator, SkipValidation, WrapValidator

from basketppmx._arrays import Flags, Floats, Integers
from basketppmx._claims.evidence import GREATEST_ERROR_RATE, LEAST_ERROR_RATE
from basketppmx._claims.groups import Group, Named, Protocol, as_tables, every_group, protocol_of
from basketppmx._decision.rule import Utility, is_named, without_u1
from basketppmx._design.baskets import MOST_PATIENTS, Baskets
from basketppmx._design.settings import (
    ByName,
    Listed,
    Name,
    NotNegative,
    Number,
    Positive,
    Probability,
    Settings,
    Switch,
    Whole,
    from_table,
)
from basketppmx._endpoints.choice import by_tumor, check_reference, endpoint_of
from basketppmx._endpoints.endpoint import Endpoint
from basketppmx._model.fitted import Fit, Summed
from basketppmx._model.posterior import NO_HORIZON
from basketppmx._regressions.effect_prior import EffectPrior
from basketppmx._regressions.models import DEFAULT_MODEL, check_model
from ppmx_core import InputError, Prior

Names = Annotated[Listed[Name], Field(min_length=1)]
Count = Annotated[Whole, Field(ge=0, le=MOST_PATIENTS)]
Size = Annotated[Whole, Field(ge=1, le=MOST_PATIENTS)]
Length = Annotated[Whole, Field(ge=8, le=MOST_PATIENTS)]


class _Unnamed(str):
    """The model of a design that names none. A copy of the design then names none either."""


_UNNAMED = _Unnamed(DEFAULT_MODEL)


def _model(value: object, check: Callable[[object], str]) -> str:
    return value if isinstance(value, _Unnamed) else check(value)


@dataclass(frozen=True, kw_only=True)
class Design(Settings):
    """What a basket trial will do. Times are in any one unit, which the scenarios share.

    Parameters
    ----------
    mutations, tumors : list of str
    sizes, prevalence : dict
        Give one, as {mutation: {tumor: value}}. `sizes` fixes the patients of each pair, who
        come in random order. `prevalence` gives each pair's weight among the patients who come.
    excluded : list of (mutation, tumor)
        Pairs that are never enrolled.
    max_size : int
        Needed with `prevalence`. With `sizes` it is their sum, unless a smaller one is given.
    endpoint : {"survival", "response", "measure"}
    better, reference
        As in `read_trial`. With a `reference` there is one arm, and everyone has the therapy.
    outcome_delay : float, optional
        The time from a patient's entry until their response or measure is known. No fit sees it
        before then, or ever if they are lost first.
    adaptive : bool
        False randomizes everyone equally. By default it is true if there are two arms.
    run_in, cohort_size : int
        The first `run_in` patients are randomized equally. A fit precedes each cohort after them.
    p0, p1 : float
        The least and the greatest probability of being given the therapy.
    accrual_rate : float, optional
        Patients in a unit of time, arriving as a Poisson process. Without it, each cohort enters
        at once and is followed for `follow_up` before the next.
    dropout_rate : float
        The constant hazard of being lost to follow-up.
    follow_up : float, optional
        The time from the last patient to the end. By default, until every outcome is known.
    futility : float, optional
        An interim fit closes a pair whose probability of a meaningful benefit is below this.
    futility_events : int
        The events that a pair needs before it can be closed. For a response or a measure, the
        patients whose outcome is known.
    horizon : float
        The time at which benefits are measured (the paper's T). Only times with two arms have one.
    mean_limit : float, optional
        Expected times to the event are restricted to this. By default, three horizons.
    error_rate : float
        Of the confirmed claims: one-sided and family-wise.
    groups : list or dict, optional
        The groups that are tested, as in `confirm`. By default all patients, each mutation, each
        tumor type and each eligible pair. They are kept as tables of mutation, tumor and weight.
    utility : Utility or dict
        For a measure it has to name `beta`.
    model : {"ppmx-structured", "ppmx-effects", "ppmx"}
        If none is named, a study or live trial that began under "ppmx-effects" keeps that.
    prior : Prior or dict
    effect_prior : EffectPrior or dict
    chains, warmup, draws : int
        Of the final fit. Chains start from the last interim's partition, if there was one. They
        take a fifth of `draws`, and go on to all of them only while they have not settled. Plain
        baskets of responses with one arm need no chain, and take `draws` independent ones.
    interim_warmup, interim_draws : int
        Of each interim fit. A futility rule needs more, so it takes `draws` if that is larger.

    Examples
    --------
    >>> design = Design(
    ...     mutations=["BRAF", "KRAS"], tumors=["Lung"], horizon=9, max_size=200,
    ...     prevalence={"BRAF": {"Lung": 1}, "KRAS": {"Lung": 4}}, utility={"beta": 0.2},
    ... )
    >>> import dataclasses
    >>> dataclasses.replace(design, p0=0.25).p0
    0.25
    """

    mutations: Names
    tumors: Names
    sizes: ByName[ByName[Count]] | None = None
    prevalence: ByName[ByName[NotNegative]] | None = None
    excluded: tuple[tuple[Name, Name], ...] = ()
    max_size: Size | None = None

    endpoint: Literal["survival", "response", "measure"] = "survival"
    better: Literal["higher", "lower"] | None = None
    reference: Annotated[float | Mapping[str, float] | None, SkipValidation] = None
    outcome_delay: NotNegative | None = None

    adaptive: Switch | None = None
    run_in: Size = 100
    cohort_size: Size = 50
    p0: Probability = 0.1
    p1: Probability = 0.9

    accrual_rate: Positive | None = None
    dropout_rate: NotNegative = 0.0
    follow_up: Positive | None = None

    futility: Annotated[Probability, Field(gt=0, lt=1)] | None = None
    futility_events: Count = 10

    horizon: Positive | None = None
    mean_limit: Positive | None = None
    error_rate: Annotated[Number, Field(ge=LEAST_ERROR_RATE, le=GREATEST_ERROR_RATE)] = 0.05
    groups: Annotated[Named | None, SkipValidation] = None
    utility: Annotated[Utility, PlainValidator(partial(from_table, Utility))] = field(
        default_factory=Utility
    )
    model: Annotated[Name, WrapValidator(_model)] = _UNNAMED
    prior: Annotated[Prior, PlainValidator(partial(from_table, Prior))] = field(
        default_factory=Prior
    )
    effect_prior: Annotated[EffectPrior, PlainValidator(partial(from_table, EffectPrior))] = field(
        default_factory=EffectPrior
    )

    chains: Annotated[Whole, Field(ge=1, le=64)] = 1
    warmup: Count = 50
    draws: Length = 750
    interim_warmup: Count = 25
    interim_draws: Size = 25

    def _check(self) -> None:
        baskets = self._baskets
        self._check_endpoint()
        if baskets.expected(baskets.weights).max() < self.utility.min_size:
            raise InputError(
                f"utility.min_size is {self.utility.min_size}, and no pair is that large on "
                "average. Lower it, or enroll more patients."
            )
        if has_interims(self) and self.run_in >= baskets.size:
            raise InputError(
                f"run_in is {self.run_in}, which leaves no interim fit in {baskets.size} patients. "
                "Lower it, or set adaptive to false and leave out futility."
            )
        if self.p0 > self.p1:
            raise InputError(f"p0 is {self.p0:g} and p1 is {self.p1:g}. Give p0 <= p1.")
        check_model(self.model, self.effect_prior, "model")
        if protocol := protocol_for(self):
            for pair in protocol.keys() & set(self.excluded):
                raise InputError(f"groups has {pair!r}, which excluded leaves out. Remove one.")
            object.__setattr__(self, "groups", as_tables(protocol))

    def _check_endpoint(self) -> None:
        endpoint, one_arm = endpoint_for(self), self.reference is not None
        if one_arm:
            object.__setattr__(self, "reference", check_reference(endpoint, self.reference))
            references_of(self)
            object.__setattr__(self, "utility", without_u1(self.utility))
            if self.adaptive:
                raise InputError(
                    "adaptive is true, but with a reference there is one arm and no randomization. "
                    "Leave out one of the two."
                )
        if self.adaptive is None:
            object.__setattr__(self, "adaptive", not one_arm)
        if endpoint.timed and not one_arm:
            if self.horizon is None:
                raise InputError("The key 'horizon' is missing. Give it a value.")
        elif self.horizon or self.mean_limit:
            key = "horizon" if self.horizon else "mean_limit"
            raise InputError(f"{key} is {getattr(self, key):g}, but {NO_HORIZON}")
        if not (endpoint.timed or endpoint.latent or is_named(self.utility, "beta")):
            raise InputError(
                "utility.beta is missing. Give the smallest meaningful benefit, in the unit of the "
                "measure."
            )
        if delay := self.outcome_delay:
            if endpoint.timed:
                raise InputError("outcome_delay is for a response or a measure. Leave it out.")
            if not has_calendar(self):
                raise InputError("outcome_delay needs calendar time. Give an accrual_rate.")
            if self.follow_up is not None and self.follow_up < delay:
                raise InputError(
                    f"follow_up is {self.follow_up:g} and outcome_delay is {delay:g}, so the last "
                    "patients would never be assessed. Raise follow_up, or leave it out."
                )

    @cached_property
    def _baskets(self) -> Baskets:
        return Baskets(
            self.mutations, self.tumors, self.excluded, self.sizes, self.prevalence, self.max_size
        )


def names_no_model(design: Design) -> bool:
    return isinstance(design.model, _Unnamed)


def baskets_of(design: Design) -> Baskets:
    return design._baskets  # noqa: SLF001


def endpoint_for(design: Design) -> Endpoint:
    return endpoint_of(design.endpoint, design.better)


def references_of(design: Design) -> Floats | None:
    """By tumor type, if there is one arm."""
    return None if design.reference is None else by_tumor(design.reference, design.tumors)


def plain_chance(design: Design) -> float:
    """Of the therapy, where nothing adapts it."""
    return 0.5 if design.reference is None else 1.0


def protocol_for(design: Design) -> Protocol | None:
    return protocol_of(design.groups, design.mutations, design.tumors)


def groups_of(design: Design) -> list[Group]:
    """Every group that it could test, in the order of a study's records."""
    return every_group(design.mutations, design.tumors)


def has_interims(design: Design) -> bool:
    return bool(design.adaptive) or design.futility is not None


def has_calendar(design: Design) -> bool:
    return design.accrual_rate is not None or design.follow_up is not None


def mean_limit(design: Design) -> float:
    assert design.horizon is not None
    return 3 * design.horizon if design.mean_limit is None else design.mean_limit


def cohort_after(design: Design, enrolled: ArrayLike) -> Integers:
    """The cohort of the patient who follows this many. The run-in is 0."""
    return np.asarray(np.maximum(1 + np.subtract(enrolled, design.run_in) // design.cohort_size, 0))


def futile_pairs(design: Design, fit: Fit | Summed) -> Flags:
    """Whether the futility rule closes each of the pairs that have patients in this fit."""
    chance = (fit.benefits.draws[..., :-1] > design.utility.beta).mean(axis=(0, 1))
    events = (fit.data.groups()[:-1] & fit.data.endpoint.evidence(fit.data.event)).sum(axis=1)
    return np.asarray((chance < (design.futility or 0)) & (events >= design.futility_events))
