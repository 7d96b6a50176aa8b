"""A scenario: one version of the truth about patients and the therapy."""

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
    Listed,
    Name,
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
# The other columns of a replay's patients.
_TAKEN = ["patient", "interim", "entry", "tumor", "mutation", "superiority", "probability"]
_TAKEN += ["random_number", "arm"]


class OutcomeFamily(NamedTuple):
    endpoint: str
    needed: tuple[str, ...]
    optional: tuple[str, ...]


_OF_TIMES = ("acts_on", "delay", "hazard_ratio", "medians")
FAMILIES = {
    "lognormal": OutcomeFamily("survival", ("sigma",), ("median", *_OF_TIMES)),
    "exponential": OutcomeFamily("survival", (), ("median", *_OF_TIMES)),
    "weibull": OutcomeFamily("survival", ("shape",), ("median", *_OF_TIMES)),
    "piecewise": OutcomeFamily("survival", ("hazards",), ("breaks", *_OF_TIMES)),
    "binary": OutcomeFamily("response", (), ("rate", "rates")),
    "normal": OutcomeFamily("measure", ("sigma",), ("mean", "means")),
}
_FAMILY_KEYS = dict.fromkeys(key for one in FAMILIES.values() for key in one.needed + one.optional)
_KEYS_OF_A_FUNCTION = ("name", "outcome", "overlap", "untested", "dropout_rate")
_SHIFTS = ["effect", "mutation_effects", "tumor_effects", "pair_effects"]
_SHIFTS += ["mutation_prognosis", "tumor_prognosis", "pair_prognosis"]
MEANINGFUL_ZEROS = ("dropout_rate", "mean", "means")  # Any other 0 is as good as no setting.
_WIDEST = 3  # Of a covariate's shifts, and of prognosis_sd.

Rate = Annotated[Number, Field(gt=0, lt=1)]
Mean = Annotated[Number, Field(ge=-1e100, le=1e100)]
Ratio = Annotated[Number, Field(ge=1e-4, le=1e4)]
Levels = float | Mapping[str, float] | Mapping[str, Mapping[str, float]]


def _levels(kind: Any, value: object) -> object:
    """One number, one for each tumor type or mutation, or one for each pair."""
    if isinstance(value, Mapping):
        nested = any(isinstance(one, Mapping) for one in value.values())
        kind = ByName[ByName[kind]] if nested else ByName[kind]
    return TypeAdapter(kind).validate_python(value)


def _check_sizes(key: str, value: object, most: float) -> None:
    if isinstance(value, Mapping):
        for name, one in value.items():
            _check_sizes(f"{key}.{name}", one, most)
    elif isinstance(value, float) and abs(value) > most:
        raise InputError(f"{key} is {value:g}. Give one from {-most:g} to {most:g}.")


def _outcome(value: object) -> object:
    if not callable(value):
        check_names("outcome", [str(value)], list(FAMILIES))
    return value


def _one_or_named(kind: Any, value: object) -> object:
    """One number, or one for each label. A plain union would report both faults."""
    return TypeAdapter(ByName[kind] if isinstance(value, Mapping) else kind).validate_python(value)


Chances = Annotated[
    float | Mapping[str, float], PlainValidator(partial(_one_or_named, Probability))
]
Medians = Annotated[float | Mapping[str, float], PlainValidator(partial(_one_or_named, Positive))]


@dataclass(frozen=True, kw_only=True)
class TrueCovariate(Settings):
    """One entry of `Scenario.covariates`."""

    prevalence: Annotated[Number, Field(gt=0, lt=1)] | None = None
    prognosis: Number = 0.0
    effect: Number = 0.0
    threshold: Annotated[Number, Field(gt=-EXTREME, lt=EXTREME)] | None = None
    missing: Annotated[Number, Field(ge=0, lt=1)] = 0.0

    def _check(self) -> None:
        if None not in (self.prevalence, self.threshold):
            raise InputError("With a prevalence it is 1 or 0, and has no threshold. Leave one out.")

    def modifier(self, values: Floats) -> Floats:
        """What it adds to the therapy's shift."""
        units = values if self.threshold is None else values > self.threshold
        return np.asarray(self.effect * units)


Covariates = ByName[Annotated[TrueCovariate, PlainValidator(partial(from_table, TrueCovariate))]]


@dataclass(frozen=True, kw_only=True)
class Scenario(Settings):
    """A truth to simulate a design under: outcomes, effects of the therapy, and prognosis.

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

    name: Name
    outcome: Annotated[str | OutcomeFunction, PlainValidator(_outcome)] = "lognormal"
    median: Medians | None = None
    medians: Annotated[Levels, PlainValidator(partial(_levels, Positive))] | None = None
    hazard_ratio: Annotated[Levels, PlainValidator(partial(_levels, Ratio))] | None = None
    sigma: Annotated[Number, Field(ge=1e-50, le=1e50)] | None = None
    shape: Annotated[Number, Field(ge=0.1, le=100)] | None = None
    hazards: Listed[Positive] | None = None
    breaks: Listed[Positive] | None = None
    acts_on: Literal["time", "hazard"] = "time"
    rate: Rate | None = None
    rates: Annotated[Levels, PlainValidator(partial(_levels, Rate))] | None = None
    mean: Mean | None = None
    means: Annotated[Levels, PlainValidator(partial(_levels, Mean))] | None = None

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
        given = [
            one.name
            for one in fields(self)
            if getattr(self, one.name)
            != (one.default if one.default_factory is MISSING else one.default_factory())
        ]
        if not isinstance(self.outcome, str):
            for key in given:
                if key not in _KEYS_OF_A_FUNCTION:
                    raise InputError(f"{key} has no effect on an outcome function. Leave it out.")
            return
        if (count := len(self.covariates)) > _MOST_COVARIATES:
            raise InputError(f"There are {count:,} covariates. Give up to {_MOST_COVARIATES}.")
        endpoint, needed, optional = FAMILIES[self.outcome]
        own = ENDPOINTS[endpoint].columns
        for name in self.covariates:
            if name in (*_TAKEN, *own) or name.startswith("mutation_"):
                raise InputError(f"A trial has a column {name!r} already. Rename that covariate.")
        for key in _FAMILY_KEYS:
            if key in given and key not in needed + optional:
                raise InputError(
                    f"{key} has no meaning for {'an' if self.outcome[0] == 'e' else 'a'} "
                    f"{self.outcome} outcome, which takes "
                    f"{' and '.join(k for k in needed + optional if k not in _OF_TIMES)}. Leave it "
                    "out, or change the outcome."
                )
        for key in needed:
            if key not in given:
                other = ", and an exponential one does not" * (endpoint == "survival")
                raise InputError(f"{key} is missing. A {self.outcome} outcome needs it{other}.")
        if "medians" in given and "hazard_ratio" in given:
            raise InputError("medians and hazard_ratio both set the effect. Leave out one.")
        self._check_shifts()
        breaks = self.breaks or ()
        if self.hazards is not None and len(self.hazards) != len(breaks) + 1:
            raise InputError(
                f"hazards has {len(self.hazards)} values and breaks has {len(breaks)}. "
                "Give one more hazard than breaks."
            )
        if any(early >= late for early, late in pairwise(breaks)):
            raise InputError(f"breaks is {list(breaks)}. Give times that increase.")

    def _check_shifts(self) -> None:
        if self.outcome == "lognormal" and not 0.001 <= (self.sigma or 1) <= 10:
            raise InputError(f"sigma is {self.sigma:g}. For log times, give one from 0.001 to 10.")
        for key in _SHIFTS:
            _check_sizes(key, getattr(self, key), LARGEST_SHIFT * unit_of_shifts(self))
        sizes: dict[str, object] = {"prognosis_sd": self.prognosis_sd}
        for name, one in self.covariates.items():
            sizes[f"covariates.{name}"] = {"prognosis": one.prognosis, "effect": one.effect}
        for key, value in sizes.items():
            _check_sizes(key, value, _WIDEST * unit_of_shifts(self))


def unit_of_shifts(scenario: Scenario) -> float:
    """That of their limits."""
    return (scenario.sigma or 1) if scenario.outcome == "normal" else 1
