"""The tests of a family of groups, in an analysis and in a simulated trial alike."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from basketppmx._analysis.claims.groups import Family, twins
from basketppmx._analysis.claims.members import GroupRows, prognostic_terms
from basketppmx._analysis.claims.randomization import RandomizationScheme, Statistics
from basketppmx._analysis.claims.step_down import discrete_holm, step_down, weighted_holm
from basketppmx._analysis.claims.weights import weights_of
from basketppmx._arrays import Flags, Floats
from basketppmx._checks import check_number
from basketppmx._data.dataset import Dataset
from basketppmx._stats.frequentist.log_rank import log_rank
from basketppmx._stats.frequentist.rows import Estimates, arm_weights

LEAST_ERROR_RATE, GREATEST_ERROR_RATE = 1e-4, 0.5
QUICK_BEYOND = 100  # Draws past the cut, at a look or in a simulation. Any number holds the error.
_UNALIKE = 2.5  # In standard errors. Chance alone gives this in about one trial in 80.
# Losses from the larger of two uneven arms do the most harm, so a weaker sign of them counts.
_UNEVEN, _SUSPECT = 0.075, 1.0
_FEWEST_BEYOND = 10  # Draws past a statistic, for them to be a check on its normal law.


class Evidence(NamedTuple):
    """The arrays are (2, groups): for a benefit, and then for harm."""

    p_values: Floats
    adjusted: Floats
    weights: Floats  # They add up to 1 over the groups that can be tested.
    draws: int  # 0 with one arm, whose tests take none.
    for_boundaries: Floats  # By group: p-values for a benefit that hold in the far tail too.
    censored_unalike: bool = False

    def near(self, error_rate: float, errors: float) -> Flags:
        """Whether a group is within so many Monte Carlo standard errors of the other verdict."""
        reach = errors * math.sqrt(error_rate * (1 - error_rate) / (self.draws or math.inf))
        return np.asarray((np.abs(self.adjusted - error_rate) < reach).any(axis=0))


def check_error_rate(error_rate: object) -> float:
    return check_number("error_rate", error_rate, LEAST_ERROR_RATE, GREATEST_ERROR_RATE)


def draws_for(error_rate: float, beyond: int) -> int:
    """So many that, with the trial's own, this number of them lie beyond the cut."""
    return math.ceil(beyond / min(error_rate, 0.05) - 1e-6) - 1


def weigh_evidence(
    members: GroupRows,
    draws: int,
    seed: int,
    cut: float | None = None,
    settled: Flags | bool = False,
) -> Evidence:
    """No score depends on its patient's arm, so a wrong model of prognosis costs only power.

    Where only the verdicts at an error rate are wanted, giving that as `cut` may save draws.
    A group whose benefit is `settled` already takes no share of that error.
    """
    data, endpoint = members.data, members.data.endpoint
    if not len(members.patient):
        ones = np.ones((2, members.size))
        return Evidence(ones, ones, 0 * ones, draws if data.comparison.has_control else 0, ones[0])
    if not data.comparison.has_control:
        return _against_reference(members, settled)
    scheme = RandomizationScheme.of(data)
    prognosis = endpoint.prognosis(data, prognostic_terms(data), data.cells.pair)
    statistics = Statistics(data, scheme, members, endpoint.scores(members, prognosis))
    favor = endpoint.favor(data, members.family.members, prognosis)
    weights = weights_of(members.family, statistics.variance, favor)
    left = _unsettled(weights, settled)

    # Arms that are censored or spread unalike can make a sum vary more than its permutations do.
    arms = (data.treated - scheme.chance) * scheme.scale
    _, usual, permuted = endpoint.score_test(members, arms)
    excess = np.sqrt(
        np.divide(usual, permuted, out=np.ones(len(usual)), where=usual * permuted > 0)
    )
    z = np.outer([1, -1], statistics.observed)
    redrawn = statistics.redrawn(draws, seed)
    cautious = np.minimum(z, z / np.maximum(excess, 1))
    own, adjusted, draws = step_down(cautious, redrawn, left, cut)

    # The normal law has no Monte Carlo error and no floor. It stands where the draws bear it out.
    normal = scipy.special.ndtr(-z / excess)
    agrees = np.abs(normal - own) < 2 * np.sqrt(own * (1 - own) / draws)
    p_values = np.where(agrees, normal, own)
    # A few responses leave many ties, which a trifle in the scores would break.
    if endpoint.discrete:
        p_values = np.maximum(p_values, normal)
    if unalike := _censored_unalike(data, arms):
        # Then permutations may also have the wrong skew. The normal law errs in other cases.
        p_values = np.maximum(own, normal)
        adjusted = np.maximum(adjusted, list(map(weighted_holm, normal, left)))
    # Beyond the reach of the draws, the usual variance makes a small group's p-value too small.
    unchecked = agrees & (own * draws < _FEWEST_BEYOND)
    far = np.maximum(p_values, unchecked * scipy.special.ndtr(-cautious))[0]
    return Evidence(p_values, np.maximum(adjusted, p_values), weights, draws, far, unalike)


def _unsettled(weights: Floats, settled: Flags | bool) -> Floats:
    return np.array([np.where(settled, 0, weights[0]), weights[1]])


def _against_reference(members: GroupRows, settled: Flags | bool) -> Evidence:
    """No weight may follow the outcomes here, since they are the very thing that is tested."""
    p_values, attainable = members.data.endpoint.reference_tests(members)
    weights, same = weights_of(members.family, members.sizes, 1), twins(members.family)
    once = _unsettled(weights, settled) * (same == np.arange(len(same)))
    if attainable is None:
        adjusted = list(map(weighted_holm, p_values, once))
    else:
        adjusted = list(map(discrete_holm, p_values, once, attainable))
    return Evidence(
        p_values, np.maximum(np.array(adjusted)[:, same], p_values), weights, 0, p_values[0]
    )


def unadjusted_p_values(members: GroupRows) -> Floats:
    """Of the usual test for a benefit in each group, with no covariates and no correction."""
    data = members.data
    if not data.comparison.has_control:
        return np.asarray(data.endpoint.reference_tests(members).p_values[0])
    return data.endpoint.score_test(members, data.treated.astype(float)).p_values


def estimate_benefits(members: GroupRows) -> Estimates:
    """From each group's own patients. Covariates are fitted within each arm of each pair."""
    data, endpoint = members.data, members.data.endpoint
    if not data.comparison.has_control:
        return endpoint.against_reference(members)
    cells = 2 * data.cells.pair + data.treated
    prognosis = endpoint.prognosis(data, prognostic_terms(data), cells)
    return endpoint.between_arms(
        members, prognosis, arm_weights(members, RandomizationScheme.of(data).varying)
    )


def _censored_unalike(data: Dataset, arms: Floats) -> bool:
    """By a log-rank test within pairs, with censoring as the event."""
    if data.endpoint.evidence(data.event).all():  # Nobody is censored.
        return False
    everyone = Family([(None, None)], np.ones((1, len(data)), bool), None, {})
    score, variance, _ = log_rank(GroupRows(replace(data, event=~data.event), everyone), arms)
    z, lead = score[0] / math.sqrt(variance[0] + 1e-9), data.treated.mean() - 0.5
    return bool(abs(z) > _UNALIKE or (abs(lead) > _UNEVEN and -z * np.sign(lead) > _SUSPECT))
