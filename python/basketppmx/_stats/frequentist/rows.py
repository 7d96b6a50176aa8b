"""These are the types that the estimates and tests take and return."""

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

TAIL = 0.025  # The probability beyond each end of an interval.
Z = 1.959963984540054


class Sample(Protocol):
    """A sample has a trial's outcomes and arms. Every `Dataset` is one."""

    @property
    def outcome(self) -> Floats: ...
    @property
    def event(self) -> Flags: ...
    @property
    def treated(self) -> Flags: ...
    @property
    def comparison(self) -> Comparison: ...


class Rows:
    """Rows list each patient of each of `size` groups. Arms are compared within `strata`."""

    def __init__(
        self, sample: Sample, patient: Integers, group: Integers, strata: Integers, size: int
    ) -> None:
        self.sample, self.patient, self.group, self.size = sample, patient, group, size
        self._strata = strata

    @cached_property
    def sets(self) -> RiskSets:
        """Return the risk sets of the rows, within their strata."""
        sample = self.sample
        return RiskSets(sample.outcome[self.patient], sample.event[self.patient], self._strata)

    @cached_property
    def stratum(self) -> Integers:
        """Return each row's stratum, numbered from 0 with no gap. Each is within one group."""
        return np.unique(self._strata, return_inverse=True)[1]

    @cached_property
    def sizes(self) -> Floats:
        """Return the number of rows in each group."""
        return np.bincount(self.group, minlength=self.size).astype(float)

    @property
    def reference(self) -> Floats:
        """Return each row's reference value, in a trial that has them."""
        return self.sample.comparison.known_reference[self.patient]

    def total(self, values: Floats | Flags, rows: Integers | slice = slice(None)) -> Floats:
        """Return each group's sum of the values, which belong to these rows."""
        return np.asarray(np.bincount(self.group[rows], values, self.size), float)

    def mean(self, values: Floats | Flags, among: Flags | bool = True) -> Floats:
        """Return each group's mean over the rows marked by `among`, or NaN if it has none."""
        return quotient(self.total(values * among), self.total(among * np.ones(len(values))))

    def in_stratum(self, values: Floats | Flags) -> Floats:
        """Return for each row the sum of the values over its stratum."""
        return np.asarray(np.bincount(self.stratum, values), float)[self.stratum]


class Prognosis(NamedTuple):
    """A prognosis says how each patient is expected to fare, from their covariates alone."""

    fitted: Floats  # Each patient's relative risk, or what covariates add to their mean.
    noise: float  # About the share of an estimate's variance that fitting these adds.


class Estimate(NamedTuple):
    """An estimate has a benefit and its standard error, which are NaN if the data allow none."""

    benefit: float = math.nan
    error: float = math.nan


class Interval(NamedTuple):
    """An interval has a value and its 95% limits, which are NaN if the data allow none."""

    value: float = math.nan
    lower: float = math.nan
    upper: float = math.nan


class Estimates(NamedTuple):
    """Estimates have a value for each group in each array, or NaN if the data allow none."""

    benefit: Floats
    error: Floats
    lower: Floats
    upper: Floats
    corrected: Flags  # Whether the usual estimate would have been infinite.
    further: Mapping[str, Floats] = {}  # Columns of the endpoint's own, such as rates.

    @classmethod
    def normal(cls, benefit: Floats, error: Floats, corrected: Flags) -> Estimates:
        """Return the estimates with 95% intervals by the normal law."""
        return cls(benefit, error, benefit - Z * error, benefit + Z * error, corrected)


class ScoreTest(NamedTuple):
    """A score test has each group's score, which is positive if the higher code fares better.

    The arms may have any numeric coding.
    """

    score: Floats
    variance: Floats  # The test's usual variance.
    permuted: Floats  # The variance over permutations, which take the arms to be wholly alike.

    @property
    def p_values(self) -> Floats:
        """Return one-sided p-values by the normal law, with 1 where there is no variance."""
        z = quotient(self.score, np.sqrt(self.variance), -math.inf)
        return np.asarray(scipy.special.ndtr(-z))


class ReferenceTests(NamedTuple):
    """Tests against a reference have two rows of p-values: for a benefit, and then for harm."""

    p_values: Floats
    # Where p-values are discrete: for each group, in rising order, all that it could have had.
    attainable: Sequence[Sequence[Floats]] | None = None


def quotient(top: ArrayLike, bottom: ArrayLike, otherwise: float = math.nan) -> Floats:
    """Return top / bottom where the bottom is positive, and `otherwise` elsewhere."""
    result = np.full(np.shape(top), otherwise, float)
    np.divide(top, bottom, out=result, where=np.greater(bottom, 0))
    return result


def arm_weights(rows: Rows, probability: Floats | None) -> Floats:
    """Return weights that make the arms alike over time, where the chance of the therapy varied.

    A row's weight is the root of the odds against its patient's arm, over the same for the
    stratum's mean chance.
    """
    treated = rows.sample.treated[rows.patient]
    if probability is None:
        return np.ones(len(treated))
    chance = probability[rows.patient]
    mean_chance = rows.in_stratum(chance) / rows.in_stratum(np.ones(len(chance)))
    own = np.where(treated, chance, 1 - chance)  # The chance of the arm that was drawn.
    usual = np.where(treated, mean_chance, 1 - mean_chance)
    randomized = (own < 1) & (usual < 1)
    weight = np.zeros(len(own))
    np.divide((1 - own) * usual, own * (1 - usual), out=weight, where=randomized)
    return np.asarray(np.sqrt(weight))
