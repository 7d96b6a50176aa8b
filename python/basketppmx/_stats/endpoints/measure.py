"""For a measure, the benefit is a difference of means, in the measure's own unit."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from basketppmx._arrays import Flags, Floats, Integers
from basketppmx._stats.comparison import Comparison, Control, Reference
from basketppmx._stats.endpoints.endpoint import (
    LONGEST,
    SCORE_DEVIATION,
    AnalysisWords,
    Endpoint,
    EndpointWords,
    FollowUp,
    Predicted,
    Scale,
    all_equal,
)
from basketppmx._stats.frequentist import means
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
from ppmx_core import InputError, Predictive

# A log hazard ratio of 1 moves log times by about this many of their standard deviations.
_LIKE_A_LOG_HAZARD = 0.75
LOWER_AND_HIGHER = "values are lower", "values are higher"


@dataclass(frozen=True, eq=False)
class LinearScale(Scale):
    """A linear scale centers a measure and divides it by its spread."""

    lower: Floats
    censored: Flags
    middle: float
    center: float  # With one arm, each patient's reference takes the place of this.
    step: float  # What 1 on this scale adds to the measure.
    upper: None = None

    def levels(
        self, predicted: Predicted, groups: Flags, comparison: Comparison, horizon: float | None
    ) -> Floats:
        assert isinstance(predicted, Predictive)
        centers = np.full(groups.shape[1], comparison.reference_or(self.center))
        return np.asarray(groups @ centers / groups.sum(1) + self.step * predicted.mean(groups))

    def expected(
        self, predicted: Predicted, comparison: Comparison, limit: float, rough: bool
    ) -> Floats:
        assert isinstance(predicted, Predictive)
        return comparison.reference_or(self.center) + self.step * predicted.mean()

    def log_stretch(self, data: Sample) -> Floats:
        return np.full(len(self.lower), -math.log(abs(self.step)))


class MeanEndpoint(Endpoint):
    """Each outcome is assessed once, at a fixed delay, and a group's level is their mean."""

    refused_settings: ClassVar[Mapping[str, str]] = {
        "max_events": "max_events is for times, and endpoint is {endpoint!r}. Leave it out."
    }

    def evidence(self, event: Flags) -> Flags:
        return np.ones(len(event), bool)

    def informative(self, data: Sample) -> Flags | bool:
        return True

    def awaits_outcomes(self, event: Flags, enrolled: int) -> bool:
        return len(event) < enrolled

    def observe(self, outcome: Floats, followed: Floats, delay: float) -> FollowUp:
        known = followed >= delay * (1 - 1e-9)  # A follow-up may be the very delay.
        event = known & self._is_event(outcome)
        return FollowUp(np.where(known, outcome, np.nan), event, known, np.minimum(followed, delay))

    @abstractmethod
    def _is_event(self, outcome: Floats) -> Flags | bool:
        """Return the `event` of each of these outcomes, as a `Dataset` has it."""

    def _require(self, valid: Flags, outcomes: Floats, wanted: str) -> Floats:
        """Return the outcomes that a user's function drew, if all of them are valid."""
        if not valid.all():
            raise InputError(
                f"The outcome function returned the {self.name} {outcomes[valid.argmin()]:g}. "
                f"Return {wanted} for each."
            )
        return outcomes

    def prognosis(self, data: Sample, terms: Floats, strata: Integers) -> Prognosis:
        return means.linear_prognosis(data.outcome, terms, strata)

    def scores(self, rows: Rows, prognosis: Prognosis) -> Floats:
        """Return the scores in standard deviations, so that no tolerance depends on the unit."""
        outcome = rows.sample.outcome
        gains = self.sign * (outcome - prognosis.fitted) / (outcome.std() or 1)
        return means.centered(gains[rows.patient], rows.stratum)

    def favor(self, data: Sample, members: Flags, prognosis: Prognosis) -> Floats:
        gains = self.sign * (data.outcome - prognosis.fitted)
        gains = (gains - gains.mean()) / (_LIKE_A_LOG_HAZARD * gains.std() or 1)
        return np.asarray(np.exp(np.einsum("gi,i->g", members, gains) / (members.sum(1) + 0.5)))

    def score_test(self, rows: Rows, arms: Floats) -> ScoreTest:
        scores = self.scores(rows, Prognosis(np.zeros(len(arms)), 0))
        return means.score_test(rows, scores, arms, alike=self.discrete)

    def _by_arm(self, rows: Rows) -> dict[str, Floats]:
        outcome, treated = rows.sample.outcome[rows.patient], rows.sample.treated[rows.patient]
        level = self.words.level
        return {
            level: rows.mean(outcome, treated),
            f"control_{level}": rows.mean(outcome, ~treated),
        }


class Measure(MeanEndpoint):
    """The outcome is a number, such as the change in a tumor's size."""

    name = "measure"
    columns = ("measure",)
    benefit_has_unit = True
    slope = (False, True)
    references = -LONGEST, LONGEST, "a mean, in the unit of the measure"
    words = EndpointWords(
        title="Measure",
        description="a measure",
        outcome="measure",
        events="",
        evidence="outcomes",
        reference="mean",
        level="mean",
        magnitude="size of the measure",
        lower_and_higher=LOWER_AND_HIGHER,
        effect=("difference", "Difference"),
        own=("own_benefit", "the group's own"),
        correction="",
        by_comparison={
            Control.name: AnalysisWords(
                test="tests of the difference of means",
                estimate=(
                    "The difference is the therapy's mean less control's, within "
                    "pairs{adjusted}; {better} is better."
                ),
                benefit=(
                    "A benefit is a mean that is {better} than control's, and is meaningful "
                    "if that is by more than {beta:g}."
                ),
            ),
            Reference.name: AnalysisWords(
                test="t tests with a correction for skewness",
                estimate=(
                    "The interval is Student's, and has no correction for skewness; {better} "
                    "is better."
                ),
                benefit=(
                    "A benefit is a mean that is {better} than the reference, and is "
                    "meaningful if that is by more than {beta:g}."
                ),
            ),
        },
    )

    def benefit(self, control: ArrayLike, treated: ArrayLike) -> Floats:
        return np.asarray(self.sign * np.subtract(treated, control) + 0.0)

    def effect(self, benefit: ArrayLike) -> Floats:
        return np.asarray(np.multiply(self.sign, benefit) + 0.0)

    def unit(self, data: Sample) -> float:
        return _LIKE_A_LOG_HAZARD * _deviation(data)

    def trial_fields(self, data: Sample) -> dict[str, Floats | Flags]:
        return {"measure": data.outcome}

    def scale(self, data: Sample, ranked: bool) -> Scale:
        center = float(data.outcome.mean())
        step = self.sign * _deviation(data) / SCORE_DEVIATION
        y = (data.outcome - data.comparison.reference_or(center)) / step
        return LinearScale(y, np.zeros(len(y), bool), float(y.mean()), center, step)

    def own_benefit(self, data: Sample, members: Flags, horizon: float | None) -> Estimate:
        """Estimate the benefit, with an error from the whole trial's spread.

        A small group could not show its own spread.
        """
        by_arm = [data.outcome[members & (data.treated == arm)] for arm in data.comparison.arms]
        if not all(map(len, by_arm)):
            return Estimate()
        error = _deviation(data) * math.sqrt(sum(1 / len(outcomes) for outcomes in by_arm))
        control = data.comparison.level_of_group(members, by_arm[0].mean())
        return Estimate(float(self.benefit(control, by_arm[-1].mean())), error)

    def own_level(self, data: Sample, members: Flags, horizon: float | None) -> Interval:
        return means.mean_of(data.outcome[members])

    def between_arms(self, rows: Rows, prognosis: Prognosis, weight: Floats) -> Estimates:
        gains = self.sign * (rows.sample.outcome - prognosis.fitted)[rows.patient]
        found = means.difference_of_means(rows, gains, weight, prognosis.noise)
        return found._replace(further=self._by_arm(rows))

    def reference_tests(self, rows: Rows) -> ReferenceTests:
        return means.mean_tests(rows, self._gains(rows))

    def against_reference(self, rows: Rows) -> Estimates:
        found = means.mean_estimates(rows, self._gains(rows))
        reference = rows.mean(rows.reference)
        lower, upper = reference + self.sign * found.lower, reference + self.sign * found.upper
        if self.sign < 0:
            lower, upper = upper, lower
        columns = {"mean": reference + self.sign * found.benefit}
        columns |= {"mean_lower": lower, "mean_upper": upper, "reference": reference}
        return found._replace(further=columns)

    def at_reference(
        self, data: Sample, strata: Integers, rng: np.random.Generator
    ) -> tuple[Floats, Flags]:
        """Draw each outcome as its reference plus some patient's residual in their stratum."""
        reference = data.comparison.known_reference
        sizes = np.bincount(strata)[strata]
        if not (sizes > 1).any():  # No stratum has a residual, so all are pooled.
            strata = np.zeros_like(strata)
            sizes = np.full(len(strata), len(strata))
        residuals = means.centered(data.outcome - reference, strata)[sizes > 1]
        residuals *= np.sqrt(1 + 1 / (sizes[sizes > 1] - 1))
        return reference + rng.choice(residuals, len(strata)), data.event

    def for_analysis(self, outcome: Floats, event: Flags) -> Floats | None:
        return None if not len(outcome) or all_equal(outcome) else outcome

    def checked_draws(self, outcomes: Floats, has_end: bool) -> Floats:
        return self._require(np.abs(outcomes) < LONGEST, outcomes, "a finite number")

    def _is_event(self, outcome: Floats) -> Flags | bool:
        return True

    def _gains(self, rows: Rows) -> Floats:
        return self.benefit(rows.reference, rows.sample.outcome[rows.patient])


def _deviation(data: Sample) -> float:
    """Return the standard deviation of all outcomes, once any reference is taken off."""
    values = data.outcome - data.comparison.reference_or(0.0)
    return float(values.std(ddof=1) or data.outcome.std(ddof=1) or 1)
