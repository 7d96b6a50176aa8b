"""For a response, the benefit is the log of an odds ratio."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import ArrayLike

from basketppmx._arrays import Flags, Floats, Integers
from basketppmx._stats.comparison import Comparison, Control, Reference
from basketppmx._stats.endpoints.endpoint import (
    SCORE_DEVIATION,
    AnalysisWords,
    EndpointWords,
    Predicted,
    Scale,
)
from basketppmx._stats.endpoints.measure import LOWER_AND_HIGHER, MeanEndpoint
from basketppmx._stats.frequentist import means, proportions
from basketppmx._stats.frequentist.rows import (
    Estimate,
    Estimates,
    Interval,
    Prognosis,
    ReferenceTests,
    Rows,
    Sample,
)

_FAR_BELOW = -1000.0  # The sampler needs a finite lower bound.
_SURE = 1e-12  # No rate is taken to be nearer to 0 or 1.


@dataclass(frozen=True, eq=False)
class LatentScale(Scale):
    """A patient fares well if a latent normal passes a threshold, as in a probit regression.

    At a mean of 0, the threshold gives the reference, or with two arms the rate of all patients.
    """

    thresholded = True

    lower: Floats
    censored: Flags
    upper: Floats
    sign: int
    usual: float
    middle: float = 0.0

    def levels(
        self, predicted: Predicted, groups: Flags, comparison: Comparison, horizon: float | None
    ) -> Floats:
        return self._rates(predicted, comparison, groups)

    def expected(
        self, predicted: Predicted, comparison: Comparison, limit: float, rough: bool
    ) -> Floats:
        return self._rates(predicted, comparison, None)

    def log_stretch(self, data: Sample) -> Floats:
        return np.zeros(len(self.lower))

    def _rates(self, predicted: Predicted, comparison: Comparison, groups: Flags | None) -> Floats:
        points = _threshold(comparison.reference_or(self.usual), self.sign)
        good = predicted.survival(points[..., None], groups)[..., 0]
        return good if self.sign > 0 else 1 - good


def _log_odds(rate: ArrayLike) -> Floats:
    return np.asarray(scipy.special.logit(np.clip(rate, _SURE, 1 - _SURE)))


def _threshold(rate: Floats | float, sign: int) -> Floats:
    return np.asarray(-sign * SCORE_DEVIATION * scipy.special.ndtri(rate))


class Response(MeanEndpoint):
    """The outcome is a response, or none."""

    name = "response"
    columns = ("response",)
    discrete = True
    own_level_is_share = True
    slope = (False, False)
    references = 0, 1, "a rate between 0 and 1, such as 0.15 for 15%"
    words = EndpointWords(
        title="Response",
        description="a response",
        outcome="response",
        events="responses",
        evidence="outcomes",
        reference="rate",
        level="rate",
        magnitude="",
        lower_and_higher=LOWER_AND_HIGHER,
        effect=("odds_ratio", "OR"),
        own=("own_benefit", "the group's own"),
        correction="the odds ratio would be 0 or infinite, so each count is raised by a half",
        by_comparison={
            Control.name: AnalysisWords(
                test="Cochran-Mantel-Haenszel tests",
                estimate=(
                    "OR is Mantel and Haenszel's odds ratio within pairs, and the difference "
                    "of rates is within pairs too; a {better} rate is better. The tests are "
                    "within pairs{adjusted}."
                ),
                benefit=(
                    "A benefit is a rate that is {better} than control's, and is meaningful "
                    "beyond an odds ratio (OR) of {effect:.2f}."
                ),
            ),
            Reference.name: AnalysisWords(
                test="exact binomial tests",
                estimate="The interval is Clopper and Pearson's; a {better} rate is better.",
                benefit=(
                    "A benefit is a rate that is {better} than the reference, and is "
                    "meaningful beyond an odds ratio of {effect:.2f}{level}."
                ),
            ),
        },
    )

    def benefit(self, control: ArrayLike, treated: ArrayLike) -> Floats:
        """Return the log odds ratio, rounded so that a difference in the last digit gives 0."""
        difference = _log_odds(treated) - _log_odds(control)
        return np.asarray(np.round(self.sign * difference, 12) + 0.0)  # Adding 0 turns -0 into 0.

    def effect(self, benefit: ArrayLike) -> Floats:
        return np.asarray(np.exp(np.multiply(self.sign, benefit)))

    def meaningful_level(self, reference: float, beta: float) -> str:
        rate = scipy.special.expit(scipy.special.logit(reference) + self.sign * beta)
        return f", which is a rate of {self.text(rate, 1)}"

    def text(self, level: float, unit: float) -> str:
        return f"{level:z.1%}"

    def is_binomial(self, comparison: Comparison) -> bool:
        return not comparison.has_control

    def trial_fields(self, data: Sample) -> dict[str, Floats | Flags]:
        return {"response": data.event}

    def scale(self, data: Sample, ranked: bool) -> Scale:
        usual = (np.count_nonzero(data.event) + 0.5) / (len(data.event) + 1)
        cut = _threshold(data.comparison.reference_or(usual), self.sign)
        good = self._good(data)
        lower, upper = np.where(good, cut, _FAR_BELOW), np.where(good, np.inf, cut)
        return LatentScale(lower, np.ones(len(good), bool), upper, self.sign, usual)

    def own_benefit(self, data: Sample, members: Flags, horizon: float | None) -> Estimate:
        """Estimate a group's log odds ratio. Where a count is 0, each is raised by a half."""
        arms = [data.treated == arm for arm in data.comparison.arms]
        counts = np.array(
            [np.bincount(data.event[members & arm], minlength=2) for arm in arms], float
        )
        if not counts.sum(axis=1).all():
            return Estimate()
        if not counts.all():
            counts += 0.5
        rates = counts[:, 1] / counts.sum(axis=1)
        control = data.comparison.level_of_group(members, rates[0])
        return Estimate(float(self.benefit(control, rates[-1])), math.sqrt((1 / counts).sum()))

    def between_arms(self, rows: Rows, prognosis: Prognosis, weight: Floats) -> Estimates:
        found = proportions.log_odds_ratio(rows, self._good(rows.sample)[rows.patient], weight)
        difference = means.difference_of_means(rows, rows.sample.outcome[rows.patient], weight, 0)
        return found._replace(further=self._by_arm(rows) | {"difference": difference.benefit})

    def reference_tests(self, rows: Rows) -> ReferenceTests:
        chance = rows.reference if self.sign > 0 else 1 - rows.reference
        return proportions.exact_tests(rows, self._good(rows.sample)[rows.patient], chance)

    def own_level(self, data: Sample, members: Flags, horizon: float | None) -> Interval:
        return proportions.share_of(float(data.event[members].sum()), float(members.sum()))

    def against_reference(self, rows: Rows) -> Estimates:
        """Estimate each group's rate, and its log odds ratio against the reference.

        Where nobody or everybody responds, one end of the benefit's interval is infinite.
        """
        event, n = rows.sample.event[rows.patient], rows.sizes
        count, rate = rows.total(event), rows.mean(event)
        reference = rows.mean(rows.reference)
        half = np.where((count == 0) | (count == n), 0.5, 0.0)
        ends = proportions.exact_interval(count, n)
        benefit = self.benefit(reference, (count + half) / (n + 2 * half))
        error = np.sqrt(1 / (count + half) + 1 / (n - count + half))
        odds = self.sign * (scipy.special.logit(ends) - scipy.special.logit(reference))
        columns = {"rate": rate, "rate_lower": ends[0], "rate_upper": ends[1]}
        columns |= {"reference": reference, "difference": rate - reference}
        return Estimates(benefit, error, odds.min(axis=0), odds.max(axis=0), half > 0, columns)

    def at_reference(
        self, data: Sample, strata: Integers, rng: np.random.Generator
    ) -> tuple[Floats, Flags]:
        event = rng.random(len(strata)) < data.comparison.known_reference
        return event.astype(float), event

    def for_analysis(self, outcome: Floats, event: Flags) -> Floats | None:
        return outcome if len(outcome) else None

    def checked_draws(self, outcomes: Floats, has_end: bool) -> Floats:
        return self._require(np.isin(outcomes, (0, 1)), outcomes, "1 or 0")

    def _is_event(self, outcome: Floats) -> Flags | bool:
        return outcome > 0

    def _good(self, data: Sample) -> Flags:
        return data.event if self.sign > 0 else ~data.event
