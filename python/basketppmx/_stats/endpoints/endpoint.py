"""What the rest of the package may ask of an endpoint.

A group's *level* on an arm is what the benefit compares: its mean cumulative hazard, its rate of
response, or its mean. In a trial with one arm, the reference gives the level on control.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from basketppmx._arrays import Flags, Floats, Integers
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

# Of the outcome as the sampler sees it. Its variance is then in the middle of the default prior for
# a cluster's.
SCORE_DEVIATION = 0.6
NO_HORIZON = (
    "only times with two arms have one. With one arm, times are compared at the reference. "
    "Leave it out."
)

Reference = Floats | float | None  # Of each patient, or of all. None if there are two arms.


class Predicted(Protocol):
    """As `ppmx_core.Predictive`, of which a scale may need more."""

    def survival(self, y: ArrayLike, groups: ArrayLike | None = None) -> Floats: ...


class Scale(ABC):
    """A trial's outcomes as the sampler sees them, where higher is better, and the way back.

    With one arm, patients who fare as their reference says lie around 0.

    Attributes
    ----------
    lower, censored, upper
        As `ppmx_core.sample` takes y, censored and upper.
    middle : float
        About where the patients lie.
    """

    lower: Floats
    censored: Flags
    upper: Floats | None
    middle: float

    @abstractmethod
    def levels(
        self, predicted: Predicted, groups: Flags, reference: Reference, horizon: float | None
    ) -> Floats:
        """Of groups of the predicted patients, as (chains, draws, groups)."""

    @abstractmethod
    def expected(
        self, predicted: Predicted, reference: Reference, limit: float, rough: bool
    ) -> Floats:
        """Each patient's mean outcome. A time is restricted to `limit`.

        If `rough`, an error of 1% may be traded for speed.
        """

    @abstractmethod
    def log_stretch(self, data: Sample) -> Floats:
        """What turns the sampler's log likelihood of each patient into that of their outcome."""


class EndpointWords(NamedTuple):
    """An endpoint's names for its columns, and its sentences."""

    outcome: str  # The argument of `read_trial`, and the attribute of a `Trial`.
    events: str  # What `event` counts, if anything.
    level: str  # The column of a level, if one is shown.
    effect: tuple[str, str]  # The column of the usual measure of an effect, and its heading.
    own: tuple[str, str]  # The column of a group's own benefit, and whose estimate that is.
    correction: str  # Why an estimate between arms was corrected, and how.
    # These are for two arms, and then for one.
    test: tuple[str, str]  # The usual tests.
    estimate: tuple[str, str]  # What the claims' table shows.
    benefit: tuple[str, str]  # What the model's table shows.


@dataclass(frozen=True)
class Endpoint(ABC):
    """`sign` is 1 if a higher outcome is better, and otherwise -1."""

    name: ClassVar[str]
    words: ClassVar[EndpointWords]
    references: ClassVar[tuple[float, float, str]]  # Their open range, and how to give one.
    timed: ClassVar[bool] = False  # If so, events carry the information, up to a horizon.
    latent: ClassVar[bool] = False  # If so, no outcome shows the spread on the sampler's scale.
    # Whether an effect is expected to grow with the outcome, and whether it may.
    slope: ClassVar[tuple[bool, bool]]

    sign: int = 1

    @property
    def better(self) -> str:
        return "higher" if self.sign > 0 else "lower"

    @abstractmethod
    def benefit(self, control: ArrayLike, treated: ArrayLike) -> Floats:
        """From two levels. Positive is good."""

    @abstractmethod
    def effect(self, benefit: ArrayLike) -> Floats:
        """The benefit as `EndpointWords.effect`."""

    def meaningful_level(self, reference: float, beta: float) -> str:
        """Return a clause on the level that is just meaningful, if that is not plain to see."""
        return ""

    def level_of(self, reference: Floats) -> Floats:
        return reference

    def text(self, level: float, unit: float) -> str:
        """A level or a difference of two, to the third digit of the trial's `unit`."""
        place = math.floor(math.log10(unit))
        if abs(place) < 6:
            return f"{level:z.{max(2 - place, 0)}f}"
        return f"{level:z.{3 + max(math.floor(math.log10(abs(level) or unit)) - place, 0)}g}"

    def unit(self, data: Sample) -> float:
        """The benefit that is about as large as a log hazard ratio of 1."""
        return 1.0

    def evidence(self, event: Flags) -> Flags:
        """Who counts toward the events that a pair needs before it can be closed."""
        return event if self.timed else np.ones(len(event), bool)

    @abstractmethod
    def scale(self, data: Sample, ranked: bool) -> Scale:
        """Unless `ranked`, it is the plainest one, as the paper's model has it."""

    @abstractmethod
    def own_benefit(self, data: Sample, members: Flags, horizon: float | None) -> Estimate:
        """The model's benefit, as the group's own patients estimate it."""

    @abstractmethod
    def own_level(self, data: Sample, members: Flags, horizon: float | None) -> Interval:
        """These patients' rate or mean, or their survival at the horizon or else the reference."""

    # With two arms.

    @abstractmethod
    def prognosis(self, data: Sample, terms: Floats, strata: Integers) -> Prognosis: ...

    @abstractmethod
    def scores(self, rows: Rows, prognosis: Prognosis) -> Floats:
        """How much better each row fared than its stratum, whatever its arm."""

    @abstractmethod
    def favor(self, data: Sample, members: Flags, prognosis: Prognosis) -> Floats:
        """How much better each group fared than all patients, as an inverse hazard ratio."""

    @abstractmethod
    def score_test(self, rows: Rows, arms: Floats) -> ScoreTest: ...

    @abstractmethod
    def between_arms(self, rows: Rows, prognosis: Prognosis, weight: Floats) -> Estimates: ...

    # With one arm.

    @abstractmethod
    def reference_tests(self, rows: Rows) -> ReferenceTests: ...

    @abstractmethod
    def against_reference(self, rows: Rows) -> Estimates: ...

    @abstractmethod
    def at_reference(
        self, data: Sample, strata: Integers, rng: np.random.Generator
    ) -> tuple[Floats, Flags]:
        """Fresh outcomes and events like these, but with no benefit."""
