"""Test a family of groups, in the same way in an analysis and in a simulated trial."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from basketppmx._analysis.claims.groups import Family, representatives
from basketppmx._analysis.claims.members import GroupRows, prognostic_terms
from basketppmx._analysis.claims.randomization import RandomizationScheme, Statistics
from basketppmx._analysis.claims.step_down import discrete_holm, step_down, weighted_holm
from basketppmx._analysis.claims.weights import weights_of
from basketppmx._arrays import Flags, Floats
from basketppmx._checks import check_number
from basketppmx._data.dataset import Dataset
from basketppmx._stats.frequentist.log_rank import log_rank
from basketppmx._stats.frequentist.rows import Estimates, arm_weights

LEAST_ERROR_RATE = 1e-4
GREATEST_ERROR_RATE = 0.5
QUICK_BEYOND = 100  # A look or a simulation gives this to `draws_for`. Any number holds the error.
_FEWEST_BEYOND = 10  # Draws check a normal approximation only if this many reach the statistic.

# The arms' censoring differs if its z exceeds this, as by chance it does in about one trial in 80.
_CENSORING_Z = 2.5
# Losses from the larger of two uneven arms do the most harm, so a weaker sign of them counts.
_CENSORING_Z_IN_LARGER_ARM = 1.0
_UNEVEN = 0.075  # Arms are uneven if their shares of the patients are further than this from 1/2.


class Evidence(NamedTuple):
    """Evidence is the result of a family's tests.

    The first three arrays are (2, groups): for a benefit, and then for harm.
    """

    p_values: Floats
    adjusted: Floats
    weights: Floats  # They add up to 1 over the distinct groups that can be tested.
    draws: int  # The number of re-randomizations. Tests against a reference take none.
    for_boundaries: Floats  # Each group's p-value for a benefit, made to hold in the far tail too.
    censored_unalike: bool = False  # Whether the arms seem to be censored at different rates.

    def near(self, error_rate: float, errors: float) -> Flags:
        """Return which groups are within `errors` Monte Carlo errors of a different verdict."""
        margin = errors * math.sqrt(error_rate * (1 - error_rate) / (self.draws or math.inf))
        return np.asarray((np.abs(self.adjusted - error_rate) < margin).any(axis=0))


def check_error_rate(error_rate: object) -> float:
    """Return a user's family-wise error rate as a number, and refuse one that is out of range."""
    return check_number("error_rate", error_rate, LEAST_ERROR_RATE, GREATEST_ERROR_RATE)


def draws_for(error_rate: float, beyond: int) -> int:
    """Return how many re-randomizations put `beyond` of them in the rejection region.

    The trial's own randomization counts toward `beyond`. A rate above 0.05 gets as many as 0.05.
    """
    return math.ceil(beyond / min(error_rate, 0.05) - 1e-6) - 1


def weigh_evidence(
    rows: GroupRows,
    draws: int,
    seed: int,
    error_rate: float | None = None,
    already_confirmed: Flags | bool = False,
) -> Evidence:
    """Test each group for a benefit and for harm, with the family-wise error controlled.

    With a control arm, this is a step-down test over `draws` re-randomizations. Scores are adjusted
    for prognosis, but never for a patient's arm, so a wrong model of prognosis costs only power.

    Where only the verdicts at one `error_rate` are wanted, giving it may save draws. A group that
    is `already_confirmed` takes no share of the error in the test for a benefit.
    """
    data = rows.data
    endpoint = data.endpoint
    if not len(rows.patient):
        ones = np.ones((2, rows.size))
        return Evidence(
            p_values=ones,
            adjusted=ones,
            weights=np.zeros_like(ones),
            draws=draws if data.comparison.has_control else 0,
            for_boundaries=ones[0],
        )
    if not data.comparison.has_control:
        return _test_against_reference(rows, already_confirmed)
    scheme = RandomizationScheme.of(data)
    prognosis = endpoint.prognosis(data, prognostic_terms(data), data.strata.pair)
    statistics = Statistics(data, scheme, rows, endpoint.scores(rows, prognosis))
    favor = endpoint.favor(data, rows.family.members, prognosis)
    weights = weights_of(rows.family, statistics.variance, favor)
    remaining_weights = _without_confirmed(weights, already_confirmed)

    # Arms that differ in censoring or spread can make a sum vary more than its permutations do. A
    # statistic is then scaled down to the usual test's variance, but is never made stronger.
    arms = (data.treated - scheme.chance) * scheme.scale
    _, usual, permuted = endpoint.score_test(rows, arms)
    variance_ratio = np.divide(usual, permuted, out=np.ones(len(usual)), where=usual * permuted > 0)
    deviation_ratio = np.sqrt(variance_ratio)
    z = np.outer([1, -1], statistics.observed)
    cautious_z = np.minimum(z, z / np.maximum(deviation_ratio, 1))
    redrawn = statistics.redrawn(draws, seed)
    drawn_p, adjusted, draws = step_down(cautious_z, redrawn, remaining_weights, error_rate)

    # The normal approximation has no Monte Carlo error and no floor. It is used wherever it is
    # within two standard errors of the re-randomizations' p-value.
    normal_p = scipy.special.ndtr(-z / deviation_ratio)
    agrees = np.abs(normal_p - drawn_p) < 2 * np.sqrt(drawn_p * (1 - drawn_p) / draws)
    p_values = np.where(agrees, normal_p, drawn_p)
    # A few responses leave many ties, which a trifle in the scores would break.
    if endpoint.discrete:
        p_values = np.maximum(p_values, normal_p)
    censored_unalike = _censored_unalike(data, arms)
    if censored_unalike:
        # Permutations may then also have the wrong skew. The normal approximation errs in other
        # cases, so a claim must pass both.
        p_values = np.maximum(drawn_p, normal_p)
        adjusted = np.maximum(adjusted, list(map(weighted_holm, normal_p, remaining_weights)))

    # Beyond the reach of the draws, the usual variance makes a small group's p-value too small.
    # There, a look's boundaries get the p-value by the larger of the two variances.
    unchecked = agrees & (drawn_p * draws < _FEWEST_BEYOND)
    tail_p = np.maximum(p_values, unchecked * scipy.special.ndtr(-cautious_z))
    return Evidence(
        p_values=p_values,
        adjusted=np.maximum(adjusted, p_values),
        weights=weights,
        draws=draws,
        for_boundaries=tail_p[0],
        censored_unalike=censored_unalike,
    )


def _without_confirmed(weights: Floats, already_confirmed: Flags | bool) -> Floats:
    """Return the weights with 0 for a benefit that is already confirmed. Harm's are unchanged."""
    return np.array([np.where(already_confirmed, 0, weights[0]), weights[1]])


def _test_against_reference(rows: GroupRows, already_confirmed: Flags | bool) -> Evidence:
    """Test each group against its reference, with Holm's weighted correction.

    The weights follow only the groups' sizes, since here the outcomes are the very thing tested.
    """
    p_values, attainable = rows.data.endpoint.reference_tests(rows)
    weights = weights_of(rows.family, rows.sizes, favor=1)
    # Groups with the same patients are tested once, and all take that result.
    representative = representatives(rows.family)
    is_tested = representative == np.arange(len(representative))
    test_weights = _without_confirmed(weights, already_confirmed) * is_tested
    if attainable is None:
        adjusted = list(map(weighted_holm, p_values, test_weights))
    else:
        adjusted = list(map(discrete_holm, p_values, test_weights, attainable))
    return Evidence(
        p_values=p_values,
        adjusted=np.maximum(np.array(adjusted)[:, representative], p_values),
        weights=weights,
        draws=0,
        for_boundaries=p_values[0],
    )


def unadjusted_p_values(rows: GroupRows) -> Floats:
    """Return each group's p-value for a benefit by the usual test, with no adjustment at all."""
    data = rows.data
    if not data.comparison.has_control:
        return np.asarray(data.endpoint.reference_tests(rows).p_values[0])
    return data.endpoint.score_test(rows, data.treated.astype(float)).p_values


def estimate_benefits(rows: GroupRows) -> Estimates:
    """Estimate each group's benefit from its own patients.

    With a control arm, the covariates' coefficients are fitted within each arm of each pair.
    """
    data = rows.data
    if not data.comparison.has_control:
        return data.endpoint.against_reference(rows)
    pair_and_arm = 2 * data.strata.pair + data.treated
    prognosis = data.endpoint.prognosis(data, prognostic_terms(data), pair_and_arm)
    weights = arm_weights(rows, RandomizationScheme.of(data).varying_chance)
    return data.endpoint.between_arms(rows, prognosis, weights)


def _censored_unalike(data: Dataset, arms: Floats) -> bool:
    """Return whether the arms' censoring differs, by a log-rank test of it within pairs."""
    if data.endpoint.evidence(data.event).all():  # Nobody is censored.
        return False
    everyone = Family([(None, None)], np.ones((1, len(data)), bool), weights=None, left_out={})
    censoring_as_event = replace(data, event=~data.event)
    score, variance, _ = log_rank(GroupRows(censoring_as_event, everyone), arms)
    z = score[0] / math.sqrt(variance[0] + 1e-9)  # It is positive if control is censored more.
    if abs(z) > _CENSORING_Z:
        return True
    imbalance = data.treated.mean() - 0.5
    return bool(abs(imbalance) > _UNEVEN and -z * np.sign(imbalance) > _CENSORING_Z_IN_LARGER_ARM)
