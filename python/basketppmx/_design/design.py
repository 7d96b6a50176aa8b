"""A design says whom a trial enrolls, how it randomizes them, and how it decides."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import (
    BeforeValidator,
    Field,
    PlainValidator,
    SkipValidation,
    TypeAdapter,
    WrapValidator,
)

from basketppmx._analysis.claims.evidence import GREATEST_ERROR_RATE, LEAST_ERROR_RATE
from basketppmx._analysis.claims.groups import (
    Group,
    GroupWeights,
    Named,
    every_group,
    protocol_as_tables,
    protocol_of,
)
from basketppmx._analysis.claims.monitoring import Monitoring
from basketppmx._analysis.decision.utility import Utility, is_given, without_u1
from basketppmx._analysis.models.effect_prior import EffectPrior
from basketppmx._analysis.models.registry import DEFAULT_MODEL, check_model
from basketppmx._data.mutations import by_priority
from basketppmx._design.baskets import MOST_PATIENTS, Baskets, ByPair
from basketppmx._design.looks import MOST_LOOKS, LookSchedule, planned_groups, schedule_for
from basketppmx._design.settings import (
    ByName,
    CheckedName,
    Listed,
    NotNegative,
    Number,
    Positive,
    Probability,
    Settings,
    Switch,
    Whole,
    from_table,
)
from basketppmx._stats.comparison import CONTROL, Comparison, Reference
from basketppmx._stats.endpoints.endpoint import NO_HORIZON, Endpoint
from basketppmx._stats.endpoints.registry import by_tumor, check_reference, endpoint_of
from ppmx_core import InputError, Prior

NameList = Annotated[Listed[CheckedName], Field(min_length=1)]
SizeOrZero = Annotated[Whole, Field(ge=0, le=MOST_PATIENTS)]
Size = Annotated[Whole, Field(ge=1, le=MOST_PATIENTS)]
DrawCount = Annotated[Whole, Field(ge=8, le=MOST_PATIENTS)]
LookList = Annotated[
    Listed[Positive],
    Field(min_length=1, max_length=MOST_LOOKS),
    BeforeValidator(lambda given: [given] if np.isscalar(given) else given),
]


def _validate_cap(value: object) -> object:
    """Validate one cap for all pairs, or a table of them. A union would report both faults."""
    kind: Any = ByName[ByName[Size]] if isinstance(value, Mapping) else Size
    return TypeAdapter(kind).validate_python(value)


class _Unnamed(str):
    """This string marks the model of a design that names none, and stays so in its copies."""


_UNNAMED = _Unnamed(DEFAULT_MODEL)


def _validate_model(value: object, check: Callable[[object], str]) -> str:
    """Validate a model's name, but keep the mark of an unnamed one, which `check` would drop."""
    return value if isinstance(value, _Unnamed) else check(value)


@dataclass(frozen=True, kw_only=True)
class Design(Settings):
    """A design says what a basket trial will do.

    Times are in any one unit, which the scenarios share.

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
    cap : int or dict, optional
        The most patients of any pair, or of some as {mutation: {tumor: value}}.
    priority : list of str, optional
        The tumor board's list. A patient with several mutations is treated for the first, and
        counts in that pair alone. Mutations that the list leaves out come last, in the order of
        `mutations`.
    endpoint : {"survival", "response", "measure"}
    better, reference
        As in `read_trial`. With a `reference` there is one arm, and everyone has the therapy.
    outcome_delay : float, optional
        The time from a patient's entry until their response or measure is known. No fit sees the
        outcome before then. It is never seen if the patient is lost first.
    adaptive : bool
        False randomizes everyone equally. By default it is true if there are two arms.
    run_in, cohort_size : int
        The first `run_in` patients are randomized equally. A fit precedes each cohort after them.
    p0, p1 : float
        The least and the greatest probability of being given the therapy.
    blocks : int, optional
        An even number up to 100. Equal randomization is then by permuted blocks within each pair.
    accrual_rate : float, optional
        Patients in a unit of time, arriving as a Poisson process. Without it, each cohort enters
        at once and is followed for `follow_up` before the next.
    dropout_rate : float
        The constant hazard of being lost to follow-up.
    follow_up : float, optional
        The time from the last patient to the end. By default, until every outcome is known.
    max_events : int, optional
        For times: the trial ends with this many events, if it has not ended before.
    efficacy : {"obrien-fleming", "pocock"}, optional
        The function by which looks spend `error_rate`. A pair closes at a look once the narrowest
        `groups` that contain it are all confirmed.
    looks : list of float, optional
        When to look for efficacy: up to 50 looks, not counting the final analysis. By default there
        is one before each cohort.
    looks_by : {"patients", "events", "time"}
        What `looks` counts. For the first two, a number below 1 is a share of the planned total.
        For a response or a measure, each known outcome counts as an event. Time runs from the
        trial's start.
    futility : float, optional
        An interim fit closes a pair whose probability of a meaningful benefit is below this.
    futility_events : int
        The events that a pair needs before it can be closed. For a response or a measure, the
        patients whose outcome is known.
    horizon : float
        The time at which benefits are measured (the paper's T). It applies only to a survival
        endpoint with two arms.
    mean_limit : float, optional
        Expected times to the event are restricted to this. By default, three horizons.
    error_rate : float
        The one-sided family-wise error of the confirmed claims.
    groups : list or dict, optional
        The groups that are tested, as in `confirm`. By default all patients, each mutation, each
        tumor type and each eligible pair. They are kept as tables of mutation, tumor and weight.
    utility : Utility or dict
        For a measure it has to name `beta`.
    calibrated : bool
        Whether that utility was calibrated for this design. `Calibration.write` sets it.
    model : {"ppmx-structured", "ppmx-effects", "ppmx"}
        If none is named, a study or live trial that began under "ppmx-effects" keeps that.
    prior : Prior or dict
    effect_prior : EffectPrior or dict
    chains, warmup, draws : int
        The sampler's settings for the final fit. Chains start from the last interim's partition, if
        there was one. They first take a fifth of `draws`, and go on toward the full number only
        while they have not settled. Plain baskets of responses with one arm need no chain, and take
        `draws` independent draws.
    interim_warmup, interim_draws : int
        The same for each interim fit. A futility rule needs more precision, so with one an interim
        fit takes `draws` if that is larger.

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

    mutations: NameList
    tumors: NameList
    sizes: ByName[ByName[SizeOrZero]] | None = None
    prevalence: ByName[ByName[NotNegative]] | None = None
    excluded: tuple[tuple[CheckedName, CheckedName], ...] = ()
    max_size: Size | None = None
    cap: Annotated[int | ByPair, PlainValidator(_validate_cap)] | None = None
    priority: NameList | None = None

    endpoint: Literal["survival", "response", "measure"] = "survival"
    better: Literal["higher", "lower"] | None = None
    reference: Annotated[float | Mapping[str, float] | None, SkipValidation] = None
    outcome_delay: NotNegative | None = None

    adaptive: Switch | None = None
    run_in: Size = 100
    cohort_size: Size = 50
    p0: Probability = 0.1
    p1: Probability = 0.9
    blocks: Annotated[Whole, Field(ge=2, le=100, multiple_of=2)] | None = None

    accrual_rate: Positive | None = None
    dropout_rate: NotNegative = 0.0
    follow_up: Positive | None = None
    max_events: Size | None = None

    efficacy: Literal["obrien-fleming", "pocock"] | None = None
    looks: LookList | None = None
    looks_by: Literal["patients", "events", "time"] = "patients"
    futility: Annotated[Probability, Field(gt=0, lt=1)] | None = None
    futility_events: SizeOrZero = 10

    horizon: Positive | None = None
    mean_limit: Positive | None = None
    error_rate: Annotated[Number, Field(ge=LEAST_ERROR_RATE, le=GREATEST_ERROR_RATE)] = 0.05
    groups: Annotated[Named | None, SkipValidation] = None
    utility: Annotated[Utility, PlainValidator(partial(from_table, Utility))] = field(
        default_factory=Utility
    )
    calibrated: Switch = False
    model: Annotated[CheckedName, WrapValidator(_validate_model)] = _UNNAMED
    prior: Annotated[Prior, PlainValidator(partial(from_table, Prior))] = field(
        default_factory=Prior
    )
    effect_prior: Annotated[EffectPrior, PlainValidator(partial(from_table, EffectPrior))] = field(
        default_factory=EffectPrior
    )

    chains: Annotated[Whole, Field(ge=1, le=64)] = 1
    warmup: SizeOrZero = 50
    draws: DrawCount = 750
    interim_warmup: SizeOrZero = 25
    interim_draws: Size = 25

    def _check(self) -> None:
        baskets = self._baskets
        self._check_endpoint()
        if baskets.expected(baskets.shares).max() < self.utility.min_size:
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
            if excluded_groups := protocol.keys() & set(self.excluded):
                pair = min(excluded_groups, key=str)
                raise InputError(f"groups has {pair!r}, which excluded leaves out. Remove one.")
            object.__setattr__(self, "groups", protocol_as_tables(protocol))
        ranked_mutations(self)  # This checks the priority list.
        if self.blocks:
            self._require_control("blocks is given")
        self._check_max_events()
        schedule_of(self)  # This checks the looks.

    def _check_max_events(self) -> None:
        if self.max_events is None:
            return
        endpoint_for(self).check_setting("max_events")
        if self.accrual_rate is None:
            raise InputError("max_events needs calendar time. Give an accrual_rate.")
        if self.max_events > self._baskets.size:
            raise InputError(
                f"max_events is {self.max_events}, and max_size or sizes give "
                f"{self._baskets.size} patients. Lower the one, or raise the other."
            )

    def _check_endpoint(self) -> None:
        """Check the settings that depend on the endpoint and comparison, and fill in defaults."""
        endpoint = endpoint_for(self)
        if self.reference is not None:
            object.__setattr__(self, "reference", check_reference(endpoint, self.reference))
        if self._comparison.judges_pairs_separately:
            object.__setattr__(self, "utility", without_u1(self.utility))
        if self.adaptive:
            self._require_control("adaptive is true")
        if self.adaptive is None:
            object.__setattr__(self, "adaptive", self._comparison.has_control)
        if endpoint.has_horizon(self._comparison):
            if self.horizon is None:
                raise InputError("The key 'horizon' is missing. Give it a value.")
        elif self.horizon or self.mean_limit:
            key = "horizon" if self.horizon else "mean_limit"
            raise InputError(f"{key} is {getattr(self, key):g}, but {NO_HORIZON}")
        if endpoint.benefit_has_unit and not is_given(self.utility, "beta"):
            raise InputError(
                "utility.beta is missing. Give the smallest meaningful benefit, in the unit of the "
                "measure."
            )
        if delay := self.outcome_delay:
            endpoint.check_setting("outcome_delay")
            if not has_calendar(self):
                raise InputError("outcome_delay needs calendar time. Give an accrual_rate.")
            if self.follow_up is not None and self.follow_up < delay:
                raise InputError(
                    f"follow_up is {self.follow_up:g} and outcome_delay is {delay:g}, so the last "
                    "patients would never be assessed. Raise follow_up, or leave it out."
                )

    def _require_control(self, setting: str) -> None:
        """Refuse a setting of the randomization in a design that has none."""
        if not self._comparison.has_control:
            raise InputError(
                f"{setting}, but with a reference there is one arm and no randomization. "
                "Leave out one of the two."
            )

    @cached_property
    def _comparison(self) -> Comparison:
        if self.reference is None:
            return CONTROL
        return Reference(by_tumor(self.reference, self.tumors))

    @cached_property
    def _baskets(self) -> Baskets:
        return Baskets(
            mutations=self.mutations,
            tumors=self.tumors,
            excluded=self.excluded,
            sizes=self.sizes,
            prevalence=self.prevalence,
            max_size=self.max_size,
            cap=self.cap,
        )

    @cached_property
    def _monitoring(self) -> Monitoring | None:
        if self.efficacy is None:
            return None
        min_size = self.utility.min_size
        groups = planned_groups(self._baskets, protocol_for(self), min_size)
        return Monitoring(self.error_rate, min_size, groups)


def names_no_model(design: Design) -> bool:
    """Return whether the design leaves its model to the default."""
    return isinstance(design.model, _Unnamed)


def baskets_of(design: Design) -> Baskets:
    """Return the design's pairs, with their sizes and caps."""
    return design._baskets  # noqa: SLF001


def endpoint_for(design: Design) -> Endpoint:
    """Return the design's endpoint, with the direction that is better."""
    return endpoint_of(design.endpoint, design.better)


def comparison_for(design: Design) -> Comparison:
    """Return what the therapy is compared with. A reference has a value for each tumor type."""
    return design._comparison  # noqa: SLF001


def protocol_for(design: Design) -> GroupWeights | None:
    """Return the groups that the design names for testing, with weights, or None if it has none."""
    return protocol_of(design.groups, design.mutations, design.tumors)


def groups_of(design: Design) -> list[Group]:
    """Return every group that the design could test, in the order of a study's records."""
    return every_group(design.mutations, design.tumors)


def ranked_mutations(design: Design) -> list[str]:
    """Return the mutations in the order that decides the pair of a patient who has several."""
    return by_priority(design.mutations, design.priority or ())


def schedule_of(design: Design) -> LookSchedule | None:
    """Return the design's schedule of looks for efficacy, or None if it has none."""
    return schedule_for(design, baskets_of(design).size, endpoint_for(design))


def monitoring_of(design: Design) -> Monitoring | None:
    """Return the state of efficacy monitoring before any look, or None if there are no looks."""
    return design._monitoring  # noqa: SLF001


def has_interims(design: Design) -> bool:
    """Return whether a fit precedes each cohort after the run-in."""
    return bool(design.adaptive) or design.futility is not None


def has_calendar(design: Design) -> bool:
    """Return whether the trial runs in calendar time, so that outcomes may be awaited."""
    return design.accrual_rate is not None or design.follow_up is not None


def mean_limit(design: Design) -> float:
    """Return the time to which expected times are restricted, in a design with a horizon."""
    assert design.horizon is not None
    return 3 * design.horizon if design.mean_limit is None else design.mean_limit
