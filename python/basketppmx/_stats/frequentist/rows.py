"""What the plain analyses take and give."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
import scipy
from numpy.typing import ArrayLike

from basketppmx._arrays import Flags, Floats, Integers
from basketppmx._stats.comparison import Comparison
from basketppmx._stats.frequentist.risk_sets import RiskSets

TAIL = 0.025  # At each end of an interval.
Z = 1.959963984540054


class Sample(Protocol):
    """A trial's outcomes, as its `Dataset` has them."""

    @property
    def outcome(self) -> Floats: ...
    @property
    def event(self) -> Flags: ...
    @property
    def treated(self) -> Flags: ...
    @property
    def comparison(self) -> Comparison: ...


class Rows:
    """A row for each patient of each of `size` groups. Arms are compared within `strata`."""

    def __init__(
        self, sample: Sample, patient: Integers, group: Integers, strata: Integers, size: int
    ) -> None:
        self.sample, self.patient, self.group, self.size = sample, patient, group, size
        self._strata = strata

    @cached_property
    def sets(self) -> RiskSets:
        sample = self.sample
        return RiskSets(sample.outcome[self.patient], sample.event[self.patient], self._strata)

    @cached_property
    def stratum(self) -> Integers:
        """Each row's, numbered from 0 with no gap. Each is within one group."""
        return np.unique(self._strata, return_inverse=True)[1]

    @cached_property
    def sizes(self) -> Floats:
        return np.bincount(self.group, minlength=self.size).astype(float)

    @property
    def reference(self) -> Floats:
        """Return each row's reference value, in a trial that has them."""
        return references_in(self.sample)[self.patient]

    def total(self, values: Floats | Flags, rows: Integers | slice = slice(None)) -> Floats:
        """By group, the sum of values that belong to these rows."""
        return np.asarray(np.bincount(self.group[rows], values, self.size), float)

    def mean(self, values: Floats | Flags, among: Flags | bool = True) -> Floats:
        """By group. NaN for one that has none of these rows."""
        return quotient(self.total(values * among), self.total(among * np.ones(len(values))))

    def in_stratum(self, values: Floats | Flags) -> Floats:
        """For each row, the sum over its stratum."""
        return np.asarray(np.bincount(self.stratum, values), float)[self.stratum]


class Prognosis(NamedTuple):
    fitted: Floats  # Each patient's relative risk, or what covariates add to their mean.
    noise: float  # About the share of an estimate's variance that fitting these adds.


class Estimate(NamedTuple):
    benefit: float = math.nan
    error: float = math.nan


class Interval(NamedTuple):
    """A value and its 95% interval. NaN where the data allow none."""

    value: float = math.nan
    lower: float = math.nan
    upper: float = math.nan


class Estimates(NamedTuple):
    """By group. NaN where the data allow none."""

    benefit: Floats
    error: Floats
    lower: Floats
    upper: Floats
    corrected: Flags  # Whether the usual estimate would have been infinite.
    further: Mapping[str, Floats] = {}  # Columns of the endpoint's own, such as rates.

    @classmethod
    def normal(cls, benefit: Floats, error: Floats, corrected: Flags) -> Estimates:
        return cls(benefit, error, benefit - Z * error, benefit + Z * error, corrected)


class ScoreTest(NamedTuple):
    """By group, for any numeric coding of the arms. A positive score favors the higher code."""

    score: Floats
    variance: Floats  # The usual one.
    permuted: Floats  # Over permutations, which take the arms to be alike in every way.

    @property
    def p_values(self) -> Floats:
        """One-sided, by the normal law. 1 if untestable."""
        z = quotient(self.score, np.sqrt(self.variance), -math.inf)
        return np.asarray(scipy.special.ndtr(-z))


class ReferenceTests(NamedTuple):
    """Of one arm against its reference. Each has two rows: for a benefit, and then for harm."""

    p_values: Floats
    # Where p-values are discrete: for each group, in rising order, all that it could have had.
    attainable: Sequence[Sequence[Floats]] | None = None


def references_in(sample: Sample) -> Floats:
    """Return each patient's reference value, in a trial that has them."""
    assert sample.comparison.reference is not None
    return sample.comparison.reference


def quotient(top: ArrayLike, bottom: ArrayLike, otherwise: float = math.nan) -> Floats:
    result = np.full(np.shape(top), otherwise, float)
    np.divide(top, bottom, out=result, where=np.greater(bottom, 0))
    return result


def arm_weights(rows: Rows, probability: Floats | None) -> Floats:
    """The root of the odds against a patient's arm, over the same for the stratum's mean chance.

    Where the probability of the therapy varied, these make the arms alike over time.
    """
    treated = rows.sample.treated[rows.patient]
    if probability is None:
        return np.ones(len(treated))
    chance = probability[rows.patient]
    usual = rows.in_stratum(chance) / rows.in_stratum(np.ones(len(chance)))
    own, usual = (np.where(treated, one, 1 - one) for one in (chance, usual))
    weight, randomized = np.zeros(len(own)), (own < 1) & (usual < 1)
    np.divide((1 - own) * usual, own * (1 - usual), out=weight, where=randomized)
    return np.asarray(np.sqrt(weight))
