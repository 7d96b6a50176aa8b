"""The classes here state what the rest of the package may ask of an endpoint.

A group's *level* on an arm is what the benefit compares: its mean cumulative hazard, its rate of
response, or its mean. In a trial with one arm, the reference gives the level on control.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from basketppmx._arrays import Flags, Floats, Integers
from basketppmx._stats.comparison import Comparison
from basketppmx._stats.frequentist.rows import (
    Estimate,
    Estimates,
    Interval,
    Prognosis,
    ReferenceTests,
    Rows,
    Sample,
    ScoreTest,
)
from ppmx_core import InputError

# The standard deviation of the outcome as the sampler sees it. Its variance is then in the middle
# of the default prior for a cluster's.
SCORE_DEVIATION = 0.6
NO_HORIZON = (
    "only times with two arms have one. With one arm, times are compared at the reference. "
    "Leave it out."
)

SHORTEST, LONGEST = 1e-100, 1e100  # Times beyond these have no usable logarithm.


class Predicted(Protocol):
    """A prediction gives survival as `ppmx_core.Predictive` does. A scale may need all of that."""

    def survival(self, y: ArrayLike, groups: ArrayLike | None = None) -> Floats: ...


class Scale(ABC):
    """A scale maps a trial's outcomes to the sampler's, where higher is better, and back.

    With one arm, patients who fare as their reference says lie around 0.

    Attributes
    ----------
    lower, censored, upper
        As `ppmx_core.sample` takes y, censored and upper.
    middle : float
        About where the patients lie.
    thresholded : bool
        Whether an outcome shows only on which side of a threshold it fell, as in a probit
        regression. The data then say nothing of the spread or the shape on this scale.
    """

    thresholded: ClassVar[bool] = False

    lower: Floats
    censored: Flags
    upper: Floats | None
    middle: float

    @abstractmethod
    def levels(
        self, predicted: Predicted, groups: Flags, comparison: Comparison, horizon: float | None
    ) -> Floats:
        """Return the levels of groups of the predicted patients, as (chains, draws, groups)."""

    @abstractmethod
    def expected(
        self, predicted: Predicted, comparison: Comparison, limit: float, rough: bool
    ) -> Floats:
        """Return each patient's mean outcome. A time is restricted to `limit`.

        If `rough`, an error of 1% may be traded for speed.
        """

    @abstractmethod
    def log_stretch(self, data: Sample) -> Floats:
        """Return each patient's log Jacobian, which turns the sampler's likelihood into theirs."""


class FollowUp(NamedTuple):
    """This is what is known of each patient on some day of a simulated trial."""

    outcome: Floats
    event: Flags
    known: Flags  # A time is known from the start, if only as censored.
    taken: Floats  # How long the patient has been followed.


class AnalysisWords(NamedTuple):
    """These phrases describe how an endpoint is analyzed under one kind of comparison."""

    test: str  # The name of the usual tests.
    estimate: str  # What the claims' table shows.
    benefit: str  # What the model's table shows.
    own_benefit: str = ""  # What that table shows beside it with no model, if anything.


class EndpointWords(NamedTuple):
    """These are an endpoint's names for its columns, and its sentences."""

    title: str  # What a figure calls an endpoint that was given no name.
    description: str  # What follows "The endpoint is".
    outcome: str  # The argument of `read_trial`, and the attribute of a `Trial`.
    events: str  # What `event` counts, if anything.
    evidence: str  # What `Endpoint.evidence` counts.
    reference: str  # What kind of number a reference value is.
    level: str  # The column of a level, if one is shown.
    magnitude: str  # What is typically large or small in an outcome that has a unit.
    lower_and_higher: tuple[str, str]  # How one set of outcomes differs from another.
    effect: tuple[str, str]  # The column of the usual measure of an effect, and its heading.
    own: tuple[str, str]  # The column of a group's own benefit, and whose estimate that is.
    correction: str  # Why an estimate between arms was corrected, and how.
    by_comparison: Mapping[str, AnalysisWords]  # The keys are the comparisons' names.

    def analysis(self, comparison: Comparison) -> AnalysisWords:
        """Return the phrases for a trial with this kind of comparison."""
        return self.by_comparison[comparison.name]


@dataclass(frozen=True)
class Endpoint(ABC):
    """An endpoint answers every question whose answer depends on the kind of outcome.

    Attributes
    ----------
    sign : int
        It is 1 if a higher outcome is better, and otherwise -1.
    columns : tuple of str
        The names of the outcome's column and of any status's, as a `Trial` has them.
    adam_columns : tuple of str
        The names of those columns in CDISC's ADaM, if a table that has them is recognized.
    references : tuple
        The open range of a reference value, and the words that ask for one.
    refused_settings : dict
        The settings that have no meaning for this endpoint, each with its message.
    discrete : bool
        Whether outcomes take so few values that statistics are often tied.
    benefit_has_unit : bool
        Whether the benefit is in the outcome's unit, so that no one threshold suits all trials.
    own_level_is_share : bool
        Whether `own_level` is a share of the patients, which lies between 0 and 1.
    slope : tuple of bool
        Whether an effect is expected to grow with the outcome, and whether it may.
    """

    name: ClassVar[str]
    words: ClassVar[EndpointWords]
    columns: ClassVar[tuple[str, ...]]
    adam_columns: ClassVar[tuple[str, ...]] = ()
    references: ClassVar[tuple[float, float, str]]
    refused_settings: ClassVar[Mapping[str, str]]
    discrete: ClassVar[bool] = False
    benefit_has_unit: ClassVar[bool] = False
    own_level_is_share: ClassVar[bool] = False
    slope: ClassVar[tuple[bool, bool]]

    sign: int = 1

    @property
    def better(self) -> str:
        """Return which outcomes are better: "higher" or "lower"."""
        return "higher" if self.sign > 0 else "lower"

    @abstractmethod
    def benefit(self, control: ArrayLike, treated: ArrayLike) -> Floats:
        """Return the benefit from the levels on control and on the therapy. Positive is good."""

    @abstractmethod
    def effect(self, benefit: ArrayLike) -> Floats:
        """Return the benefit as the usual measure of an effect, such as a hazard ratio."""

    def meaningful_level(self, reference: float, beta: float) -> str:
        """Return a clause on the level that is just meaningful, if that is not plain to see."""
        return ""

    def level_of(self, reference: Floats) -> Floats:
        """Return the level that a reference value stands for."""
        return reference

    def text(self, level: float, unit: float) -> str:
        """Write a level or a difference of two, to the third digit of the trial's `unit`."""
        place = math.floor(math.log10(unit))
        if abs(place) < 6:
            return f"{level:z.{max(2 - place, 0)}f}"
        return f"{level:z.{3 + max(math.floor(math.log10(abs(level) or unit)) - place, 0)}g}"

    def unit(self, data: Sample) -> float:
        """Return the benefit that is about as large as a log hazard ratio of 1."""
        return 1.0

    def as_own_level(self, level: Floats) -> Floats:
        """Return a level on the scale of `own_level`, which for times is a share who survive."""
        return level

    def has_horizon(self, comparison: Comparison) -> bool:
        """Return whether the benefit is measured at a time that has to be chosen."""
        return False

    def is_binomial(self, comparison: Comparison) -> bool:
        """Return whether a group's result is a binomial count, set against a known rate."""
        return False

    def takes(self, setting: str) -> bool:
        """Return whether a setting has a meaning for this endpoint."""
        return setting not in self.refused_settings

    def check_setting(self, setting: str) -> None:
        """Refuse a setting that was given, if it has no meaning for this endpoint."""
        if not self.takes(setting):
            raise InputError(self.refused_settings[setting].format(endpoint=self.name))

    # What a trial's outcomes show.

    @abstractmethod
    def trial_fields(self, data: Sample) -> dict[str, Floats | Flags]:
        """Return the outcomes as a `Trial` holds them, by the names in `columns`."""

    @abstractmethod
    def evidence(self, event: Flags) -> Flags:
        """Return who counts toward the events that a look or a futility rule waits for."""

    @abstractmethod
    def informative(self, data: Sample) -> Flags | bool:
        """Return whose outcome says something of the benefit. A pair needs one such patient."""

    @abstractmethod
    def awaits_outcomes(self, event: Flags, enrolled: int) -> bool:
        """Return whether more is to be learned of the enrolled, given the events in their data."""

    # For the model.

    @abstractmethod
    def scale(self, data: Sample, ranked: bool) -> Scale:
        """Return the sampler's scale. Unless `ranked`, it is the paper's simple one."""

    @abstractmethod
    def own_benefit(self, data: Sample, members: Flags, horizon: float | None) -> Estimate:
        """Estimate the model's benefit from a group's own patients alone."""

    @abstractmethod
    def own_level(self, data: Sample, members: Flags, horizon: float | None) -> Interval:
        """Return these patients' rate or mean, or their survival at the horizon or reference."""

    # With a control arm.

    @abstractmethod
    def prognosis(self, data: Sample, terms: Floats, strata: Integers) -> Prognosis:
        """Fit each patient's prognosis within strata, from `terms` as (terms, patients)."""

    @abstractmethod
    def scores(self, rows: Rows, prognosis: Prognosis) -> Floats:
        """Return how much better each row fared than its stratum, whatever its arm."""

    @abstractmethod
    def favor(self, data: Sample, members: Flags, prognosis: Prognosis) -> Floats:
        """Return how much better each group fared than all patients, as an inverse hazard ratio."""

    @abstractmethod
    def score_test(self, rows: Rows, arms: Floats) -> ScoreTest:
        """Return the usual test of the arms in each group, with no covariates."""

    @abstractmethod
    def between_arms(self, rows: Rows, prognosis: Prognosis, weight: Floats) -> Estimates:
        """Estimate each group's benefit from its two arms, with these weights for the rows."""

    # With a reference.

    @abstractmethod
    def reference_tests(self, rows: Rows) -> ReferenceTests:
        """Test each group against its reference, for a benefit and for harm."""

    @abstractmethod
    def against_reference(self, rows: Rows) -> Estimates:
        """Estimate each group's benefit over its reference."""

    @abstractmethod
    def at_reference(
        self, data: Sample, strata: Integers, rng: np.random.Generator
    ) -> tuple[Floats, Flags]:
        """Draw fresh outcomes and events that are like these, but with no benefit."""

    # In a simulated trial.

    @abstractmethod
    def observe(self, outcome: Floats, followed: Floats, delay: float) -> FollowUp:
        """Return what is known of true outcomes after each patient was followed for so long."""

    @abstractmethod
    def for_analysis(self, outcome: Floats, event: Flags) -> Floats | None:
        """Return known outcomes as `read_trial` would give them, or None if it would refuse."""

    @abstractmethod
    def checked_draws(self, outcomes: Floats, has_end: bool) -> Floats:
        """Return what a user's outcome function drew, and refuse an impossible outcome.

        `has_end` says whether the trial ends on some day, whatever happens to its patients.
        """

    def level_of_draws(self, outcomes: Floats, comparison: Comparison) -> Floats:
        """Return each patient's `own_level`, from many outcomes drawn along the last axis."""
        return np.asarray(outcomes.mean(axis=-1))

    def own_level_at(self, reference: Floats) -> Floats:
        """Return the `own_level` of patients who fare just as their reference says."""
        return reference

    def true_benefit(self, levels: Floats, comparison: Comparison) -> Floats:
        """Return the benefit from a scenario's levels, which are without the therapy and with it.

        Where there is no horizon, they are on the scale of `own_level`.
        """
        return self.benefit(*levels)


def all_equal(outcome: Floats) -> bool:
    """Return whether the outcomes are all the same. Comparing two of them is usually enough."""
    return bool(outcome[0] == outcome[-1] and outcome.min() == outcome.max())
