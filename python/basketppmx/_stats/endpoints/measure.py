"""A number for each patient. The benefit is a difference of means, in the number's own unit."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from basketppmx._arrays import Flags, Floats, Integers
from basketppmx._stats.endpoints.endpoint import (
    SCORE_DEVIATION,
    Endpoint,
    EndpointWords,
    Predicted,
    Reference,
    Scale,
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
from ppmx_core import Predictive

# A log hazard ratio of 1 moves log times by about this many of their standard deviations.
_LIKE_A_LOG_HAZARD = 0.75


@dataclass(frozen=True, eq=False)
class LinearScale(Scale):
    lower: Floats
    censored: Flags
    middle: float
    center: float  # With two arms. With one, each patient's is their reference.
    step: float  # What 1 on this scale adds to the measure.
    upper: None = None

    def levels(
        self, predicted: Predicted, groups: Flags, reference: Reference, horizon: float | None
    ) -> Floats:
        assert isinstance(predicted, Predictive)
        centers = np.full(groups.shape[1], self.center if reference is None else reference)
        return np.asarray(groups @ centers / groups.sum(1) + self.step * predicted.mean(groups))

    def expected(
        self, predicted: Predicted, reference: Reference, limit: float, rough: bool
    ) -> Floats:
        assert isinstance(predicted, Predictive)
        return (self.center if reference is None else reference) + self.step * predicted.mean()

    def log_stretch(self, data: Sample) -> Floats:
        return np.full(len(self.lower), -math.log(abs(self.step)))


class MeanEndpoint(Endpoint):
    """An endpoint whose level is the mean of its outcomes."""

    def prognosis(self, data: Sample, terms: Floats, strata: Integers) -> Prognosis:
        return means.linear_prognosis(data.outcome, terms, strata)

    def scores(self, rows: Rows, prognosis: Prognosis) -> Floats:
        """In standard deviations, so that no tolerance depends on the unit."""
        outcome = rows.sample.outcome
        gains = self.sign * (outcome - prognosis.fitted) / (outcome.std() or 1)
        return means.centered(gains[rows.patient], rows.stratum)

    def favor(self, data: Sample, members: Flags, prognosis: Prognosis) -> Floats:
        gains = self.sign * (data.outcome - prognosis.fitted)
        gains = (gains - gains.mean()) / (_LIKE_A_LOG_HAZARD * gains.std() or 1)
        return np.asarray(np.exp(np.einsum("gi,i->g", members, gains) / (members.sum(1) + 0.5)))

    def score_test(self, rows: Rows, arms: Floats) -> ScoreTest:
        scores = self.scores(rows, Prognosis(np.zeros(len(arms)), 0))
        return means.score_test(rows, scores, arms, alike=self.latent)

    def _by_arm(self, rows: Rows) -> dict[str, Floats]:
        outcome, treated = rows.sample.outcome[rows.patient], rows.sample.treated[rows.patient]
        level = self.words.level
        return {
            level: rows.mean(outcome, treated),
            f"control_{level}": rows.mean(outcome, ~treated),
        }


class Measure(MeanEndpoint):
    name, slope = "measure", (False, True)
    references = -1e100, 1e100, "a mean, in the unit of the measure"
    words = EndpointWords(
        "measure",
        "",
        "mean",
        ("difference", "Difference"),
        ("own_benefit", "the group's own"),
        "",
        ("tests of the difference of means", "t tests with a correction for skewness"),
        (
            "The difference is the therapy's mean less control's, within pairs{adjusted}; "
            "{better} is better.",
            "The interval is Student's, and has no correction for skewness; {better} is better.",
        ),
        (
            "A benefit is a mean that is {better} than control's, and is meaningful if that is by "
            "more than {beta:g}.",
            "A benefit is a mean that is {better} than the reference, and is meaningful if that is "
            "by more than {beta:g}.",
        ),
    )

    def benefit(self, control: ArrayLike, treated: ArrayLike) -> Floats:
        return np.asarray(self.sign * np.subtract(treated, control) + 0.0)

    def effect(self, benefit: ArrayLike) -> Floats:
        return np.asarray(np.multiply(self.sign, benefit) + 0.0)

    def unit(self, data: Sample) -> float:
        return _LIKE_A_LOG_HAZARD * _deviation(data)

    def scale(self, data: Sample, ranked: bool) -> Scale:
        center, step = float(data.outcome.mean()), self.sign * _deviation(data) / SCORE_DEVIATION
        y = (data.outcome - (center if data.reference is None else data.reference)) / step
        return LinearScale(y, np.zeros(len(y), bool), float(y.mean()), center, step)

    def own_benefit(self, data: Sample, members: Flags, horizon: float | None) -> Estimate:
        """Its error takes the whole trial's spread, which a small group could not show."""
        treated, control = (data.outcome[members & arm] for arm in (data.treated, ~data.treated))
        share = 1 / max(len(control), 1)
        if data.reference is not None:
            control, share = data.reference[members], 0
        if not (len(treated) and len(control)):
            return Estimate()
        error = _deviation(data) * math.sqrt(1 / len(treated) + share)
        return Estimate(float(self.benefit(control.mean(), treated.mean())), error)

    def own_level(self, data: Sample, members: Flags, horizon: float | None) -> Interval:
        return means.mean_of(data.outcome[members])

    def between_arms(self, rows: Rows, prognosis: Prognosis, weight: Floats) -> Estimates:
        gains = self.sign * (rows.sample.outcome - prognosis.fitted)[rows.patient]
        found = means.difference_of_means(rows, gains, weight, prognosis.noise)
        return found._replace(further=self._by_arm(rows))

    def reference_tests(self, rows: Rows) -> ReferenceTests:
        return means.mean_tests(rows, self._gains(rows))

    def against_reference(self, rows: Rows) -> Estimates:
        found, reference = means.mean_estimates(rows, self._gains(rows)), rows.mean(rows.reference)
        lower, upper = (
            reference + self.sign * one for one in (found.lower, found.upper)[:: self.sign]
        )
        columns = {"mean": reference + self.sign * found.benefit}
        columns |= {"mean_lower": lower, "mean_upper": upper, "reference": reference}
        return found._replace(further=columns)

    def at_reference(
        self, data: Sample, strata: Integers, rng: np.random.Generator
    ) -> tuple[Floats, Flags]:
        """The reference, plus another patient's distance from the mean of their stratum."""
        assert data.reference is not None
        sizes = np.bincount(strata)[strata]
        strata = strata if (sizes > 1).any() else 0 * strata
        sizes = np.bincount(strata)[strata]
        residuals = means.centered(data.outcome - data.reference, strata)[sizes > 1]
        residuals *= np.sqrt(1 + 1 / (sizes[sizes > 1] - 1))
        return data.reference + rng.choice(residuals, len(strata)), data.event

    def _gains(self, rows: Rows) -> Floats:
        return self.benefit(rows.reference, rows.sample.outcome[rows.patient])


def _deviation(data: Sample) -> float:
    """Of all patients, about their mean, once any reference is taken off."""
    values = data.outcome if data.reference is None else data.outcome - data.reference
    return float(values.std(ddof=1) or data.outcome.std(ddof=1) or 1)
