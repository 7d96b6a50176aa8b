"""A scenario is one version of the truth about patients and the therapy."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import MISSING, dataclass, field, fields
from functools import partial
from itertools import pairwise
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pydantic import Field, PlainValidator, TypeAdapter

from basketppmx._arrays import Floats
from basketppmx._checks import check_names
from basketppmx._design.settings import (
    ByName,
    CheckedName,
    Listed,
    NotNegative,
    Number,
    Positive,
    Probability,
    Settings,
    from_table,
)
from basketppmx._stats.endpoints.registry import ENDPOINTS
from ppmx_core import InputError

OutcomeFunction = Callable[[pd.DataFrame, np.random.Generator], ArrayLike]
LARGEST_SHIFT = 20
EXTREME = 3  # In standard deviations. Patients beyond are too rare to decide who benefits.
_MOST_COVARIATES = 100
# A replay's table of patients has these columns, so no covariate may have their names.
_RESERVED_COLUMNS = (
    "patient",
    "interim",
    "entry",
    "tumor",
    "mutation",
    "superiority",
    "probability",
    "random_number",
    "arm",
)


class OutcomeFamily(NamedTuple):
    """A family of distributions serves one endpoint, and takes some of a scenario's settings."""

    endpoint: str
    needed: tuple[str, ...]
    optional: tuple[str, ...]

    @property
    def settings(self) -> tuple[str, ...]:
        """Return the names of all the settings that the family takes."""
        return self.needed + self.optional

    @property
    def simpler_family(self) -> str | None:
        """Return the name of a family for the same endpoint that needs no setting, if any."""
        for name, family in FAMILIES.items():
            if family.endpoint == self.endpoint and not family.needed:
                return name
        return None


_TIME_KEYS = ("acts_on", "delay", "hazard_ratio", "medians")
FAMILIES = {
    "lognormal": OutcomeFamily("survival", ("sigma",), ("median", *_TIME_KEYS)),
    "exponential": OutcomeFamily("survival", (), ("median", *_TIME_KEYS)),
    "weibull": OutcomeFamily("survival", ("shape",), ("median", *_TIME_KEYS)),
    "piecewise": OutcomeFamily("survival", ("hazards",), ("breaks", *_TIME_KEYS)),
    "binary": OutcomeFamily("response", (), ("rate", "rates")),
    "normal": OutcomeFamily("measure", ("sigma",), ("mean", "means")),
}
_FAMILY_KEYS = dict.fromkeys(key for family in FAMILIES.values() for key in family.settings)
_KEYS_OF_A_FUNCTION = ("name", "outcome", "overlap", "untested", "dropout_rate")
_SHIFTS = (
    "effect",
    "mutation_effects",
    "tumor_effects",
    "pair_effects",
    "mutation_prognosis",
    "tumor_prognosis",
    "pair_prognosis",
)
MEANINGFUL_ZEROS = ("dropout_rate", "mean", "means")  # Any other 0 is as good as no setting.
_LARGEST_SPREAD = 3  # This limits a covariate's shifts, and prognosis_sd.

Rate = Annotated[Number, Field(gt=0, lt=1)]
BoundedMean = Annotated[Number, Field(ge=-1e100, le=1e100)]
Ratio = Annotated[Number, Field(ge=1e-4, le=1e4)]
Levels = float | Mapping[str, float] | Mapping[str, Mapping[str, float]]


def _validate_levels(kind: Any, value: object) -> object:
    """Validate one number, one for each tumor type or mutation, or one for each pair."""
    if isinstance(value, Mapping):
        nested = any(isinstance(inner, Mapping) for inner in value.values())
        kind = ByName[ByName[kind]] if nested else ByName[kind]
    return TypeAdapter(kind).validate_python(value)


def _check_magnitudes(key: str, value: object, limit: float) -> None:
    """Refuse a number beyond `limit` in either direction, alone or anywhere in nested tables."""
    if isinstance(value, Mapping):
        for name, inner in value.items():
            _check_magnitudes(f"{key}.{name}", inner, limit)
    elif isinstance(value, float) and abs(value) > limit:
        raise InputError(f"{key} is {value:g}. Give one from {-limit:g} to {limit:g}.")


def _validate_outcome(value: object) -> object:
    """Accept a function, or the name of a family."""
    if not callable(value):
        check_names("outcome", [str(value)], list(FAMILIES))
    return value


def _validate_by_label(kind: Any, value: object) -> object:
    """Validate one number, or one for each label. A union would report both faults."""
    return TypeAdapter(ByName[kind] if isinstance(value, Mapping) else kind).validate_python(value)


Chances = Annotated[
    float | Mapping[str, float], PlainValidator(partial(_validate_by_label, Probability))
]
Medians = Annotated[
    float | Mapping[str, float], PlainValidator(partial(_validate_by_label, Positive))
]


@dataclass(frozen=True, kw_only=True)
class TrueCovariate(Settings):
    """An entry of `Scenario.covariates` says how a covariate is drawn, and what it shifts."""

    prevalence: Annotated[Number, Field(gt=0, lt=1)] | None = None
    prognosis: Number = 0.0
    effect: Number = 0.0
    threshold: Annotated[Number, Field(gt=-EXTREME, lt=EXTREME)] | None = None
    missing: Annotated[Number, Field(ge=0, lt=1)] = 0.0

    def _check(self) -> None:
        if self.prevalence is not None and self.threshold is not None:
            raise InputError("With a prevalence it is 1 or 0, and has no threshold. Leave one out.")

    def modifier(self, values: Floats) -> Floats:
        """Return what these values of the covariate add to the therapy's shift."""
        units = values if self.threshold is None else values > self.threshold
        return np.asarray(self.effect * units)


Covariates = ByName[Annotated[TrueCovariate, PlainValidator(partial(from_table, TrueCovariate))]]


@dataclass(frozen=True, kw_only=True)
class Scenario(Settings):
    """A scenario is a truth to simulate under: outcomes, effects of the therapy, and prognosis.

    Effects and prognosis are shifts, and positive is good. For times they are logarithms.
    For a response they are in log odds, and for a measure in its own unit. All the shifts add up,
    so a patient with several mutations has the sum of their shifts. With one arm, only effects
    count as benefits. Prognosis also moves patients away from the reference, and a trial may
    mistake that for a benefit.

    Parameters
    ----------
    name : str
        With the seed, it fixes the scenario's random numbers.
    outcome : {"lognormal", "exponential", "weibull", "piecewise", "binary", "normal"} or callable
        The distribution of times on the control arm, "binary" for a response, or "normal" for a
        measure. It may also be a function ``outcome(patients, rng)`` that draws an outcome for each
        row of a DataFrame, with the generator that it is given. The columns are `treated`, `tumor`,
        `entry` (calendar time), and one of True and False for each mutation. With a priority list,
        `mutation` is the one that is treated. A function replaces every setting below except
        `overlap`, `untested` and `dropout_rate`.
    rate, mean : float
        The response rate, or the mean of a measure, without the therapy. By default the design's
        reference. With two arms a rate is needed, and a mean is by default 0.
    median : float or dict
        The median time without the therapy, for all patients or as {tumor: value}. By default the
        design's reference, or 1. A piecewise outcome has its hazards instead.
    rates, means, medians : float or dict
        The same on the therapy: for all, as {tumor: value} or {mutation: value}, or as {mutation:
        {tumor: value}}. They are another way to give effects. Patients who are not named have no
        effect.
    hazard_ratio : float or dict
        The hazard ratio of the therapy against control, in the same forms, from 0.0001 to 10,000.
        Below 1 is good.
    sigma : float
        The standard deviation of a lognormal's log time, or of a measure.
    shape : float
        The shape of a Weibull outcome.
    hazards, breaks : list of float
        For a piecewise exponential outcome: the hazards, and the times at which each gives way to
        the next.
    acts_on : {"time", "hazard"}
        Whether a shift of s multiplies the time by exp(s), or divides the hazard by exp(s).
    effect : float
        The therapy's shift in everyone.
    mutation_effects, tumor_effects, pair_effects : dict
        Its further shifts, as {mutation: s}, {tumor: s} and {mutation: {tumor: s}}.
    delay : float
        The therapy has no effect until a patient has been on it this long.
    mutation_prognosis, tumor_prognosis, pair_prognosis : dict
        Shifts on both arms.
    prognosis_sd : float
        Each pair has a further normal shift on both arms, drawn anew for each trial.
    drift : float
        The shift on both arms for each unit of calendar time before a patient's entry.
    covariates : dict
        Up to 100, which the trial records and fits, as {name: {key: value}}. Each is standard
        normal, or with a `prevalence` is 1 or 0. For each unit it adds `prognosis` on both arms and
        `effect` on the therapy. With a `threshold`, `effect` is instead added in those above it.
        `missing` is the chance that it is not recorded.
    overlap : float or dict
        The probability of carrying each mutation besides the one that a patient enrolls with.
    untested : float or dict
        The probability that the test for each of those other mutations is missing.
    dropout_rate : float, optional
        Replaces the design's `dropout_rate`.

    Examples
    --------
    >>> Scenario(name="lung only", median=6, sigma=0.8, tumor_effects={"Lung": 0.5}).outcome
    'lognormal'
    """

    name: CheckedName
    outcome: Annotated[str | OutcomeFunction, PlainValidator(_validate_outcome)] = "lognormal"
    median: Medians | None = None
    medians: Annotated[Levels, PlainValidator(partial(_validate_levels, Positive))] | None = None
    hazard_ratio: Annotated[Levels, PlainValidator(partial(_validate_levels, Ratio))] | None = None
    sigma: Annotated[Number, Field(ge=1e-50, le=1e50)] | None = None
    shape: Annotated[Number, Field(ge=0.1, le=100)] | None = None
    hazards: Listed[Positive] | None = None
    breaks: Listed[Positive] | None = None
    acts_on: Literal["time", "hazard"] = "time"
    rate: Rate | None = None
    rates: Annotated[Levels, PlainValidator(partial(_validate_levels, Rate))] | None = None
    mean: BoundedMean | None = None
    means: Annotated[Levels, PlainValidator(partial(_validate_levels, BoundedMean))] | None = None

    effect: Number = 0.0
    mutation_effects: ByName[Number] = field(default_factory=dict)
    tumor_effects: ByName[Number] = field(default_factory=dict)
    pair_effects: ByName[ByName[Number]] = field(default_factory=dict)
    delay: NotNegative = 0.0

    mutation_prognosis: ByName[Number] = field(default_factory=dict)
    tumor_prognosis: ByName[Number] = field(default_factory=dict)
    pair_prognosis: ByName[ByName[Number]] = field(default_factory=dict)
    prognosis_sd: NotNegative = 0.0
    drift: Number = 0.0
    covariates: Covariates = field(default_factory=dict)

    overlap: Chances = 0.0
    untested: Chances = 0.0
    dropout_rate: NotNegative | None = None

    def _check(self) -> None:
        given = self._given_settings()
        if not isinstance(self.outcome, str):
            for key in given:
                if key not in _KEYS_OF_A_FUNCTION:
                    raise InputError(f"{key} has no effect on an outcome function. Leave it out.")
            return
        self._check_covariates(FAMILIES[self.outcome])
        _check_family_settings(self.outcome, given)
        self._check_shifts()
        self._check_breaks()

    def _given_settings(self) -> list[str]:
        """Return the names of the settings that differ from their defaults."""
        given = []
        for setting in fields(self):
            factory = setting.default_factory
            default = setting.default if factory is MISSING else factory()
            if getattr(self, setting.name) != default:
                given.append(setting.name)
        return given

    def _check_covariates(self, family: OutcomeFamily) -> None:
        count = len(self.covariates)
        if count > _MOST_COVARIATES:
            raise InputError(f"There are {count:,} covariates. Give up to {_MOST_COVARIATES}.")
        reserved = (*_RESERVED_COLUMNS, *ENDPOINTS[family.endpoint].columns)
        for name in self.covariates:
            if name in reserved or name.startswith("mutation_"):
                raise InputError(f"A trial has a column {name!r} already. Rename that covariate.")

    def _check_shifts(self) -> None:
        if self.outcome == "lognormal" and not 0.001 <= (self.sigma or 1) <= 10:
            raise InputError(f"sigma is {self.sigma:g}. For log times, give one from 0.001 to 10.")
        unit = unit_of_shifts(self)
        for key in _SHIFTS:
            _check_magnitudes(key, getattr(self, key), LARGEST_SHIFT * unit)
        _check_magnitudes("prognosis_sd", self.prognosis_sd, _LARGEST_SPREAD * unit)
        for name, covariate in self.covariates.items():
            shifts = {"prognosis": covariate.prognosis, "effect": covariate.effect}
            _check_magnitudes(f"covariates.{name}", shifts, _LARGEST_SPREAD * unit)

    def _check_breaks(self) -> None:
        breaks = self.breaks or ()
        if self.hazards is not None and len(self.hazards) != len(breaks) + 1:
            raise InputError(
                f"hazards has {len(self.hazards)} values and breaks has {len(breaks)}. "
                "Give one more hazard than breaks."
            )
        if any(early >= late for early, late in pairwise(breaks)):
            raise InputError(f"breaks is {list(breaks)}. Give times that increase.")


def _check_family_settings(outcome: str, given: list[str]) -> None:
    """Refuse a setting that this family of outcomes does not take, and a missing one it needs."""
    family = FAMILIES[outcome]
    for key in _FAMILY_KEYS:
        if key in given and key not in family.settings:
            parameters = [name for name in family.settings if name not in _TIME_KEYS]
            raise InputError(
                f"{key} has no meaning for {_with_article(outcome)} outcome, which takes "
                f"{' and '.join(parameters)}. Leave it out, or change the outcome."
            )
    for key in family.needed:
        if key not in given:
            simpler = family.simpler_family
            hint = f", and {_with_article(simpler)} one does not" if simpler else ""
            raise InputError(f"{key} is missing. A {outcome} outcome needs it{hint}.")
    if "medians" in given and "hazard_ratio" in given:
        raise InputError("medians and hazard_ratio both set the effect. Leave out one.")


def _with_article(word: str) -> str:
    return f"an {word}" if word[0] in "aeiou" else f"a {word}"


def unit_of_shifts(scenario: Scenario) -> float:
    """Return the unit in which shifts are limited: a measure's standard deviation, or else 1."""
    return (scenario.sigma or 1) if scenario.outcome == "normal" else 1
