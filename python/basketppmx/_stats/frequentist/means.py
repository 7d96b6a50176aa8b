"""Adjust means for covariates, compare them between arms, and test them against a reference."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
import scipy

from basketppmx._arrays import Floats, Integers
from basketppmx._stats.frequentist.rows import (
    TAIL,
    Estimates,
    Interval,
    Prognosis,
    ReferenceTests,
    Rows,
    ScoreTest,
    quotient,
)


def centered(values: Floats, cells: Integers) -> Floats:
    """Return each value less the mean of its cell."""
    means = np.bincount(cells, values) / np.maximum(np.bincount(cells), 1)
    return np.asarray(values - means[cells])


def linear_prognosis(outcome: Floats, terms: Floats, strata: Integers) -> Prognosis:
    """Return what covariates add to each patient's mean, by a ridge regression within strata.

    Its prior has the terms explain half the variance.
    """
    if not len(terms):
        return Prognosis(np.zeros(len(outcome)), 0)
    within = np.array([centered(term, strata) for term in terms]).T
    slopes = scipy.sparse.linalg.lsmr(
        within, centered(outcome, strata), math.sqrt(len(terms)), 1e-10, 1e-10, maxiter=1000
    )[0]
    return Prognosis(slopes @ terms, len(terms) / (len(outcome) + len(terms)))


def score_test(rows: Rows, scores: Floats, arms: Floats, alike: bool) -> ScoreTest:
    """Return each group's score test of the arms, from `scores` that add up to 0 in each stratum.

    Unless the arms are `alike`, each has its own spread. For responses this is Cochran, Mantel and
    Haenszel's test.
    """
    x = centered(arms[rows.patient], rows.stratum)
    n = rows.in_stratum(np.ones(len(scores)))
    squares = scores**2 / np.maximum(n - 1, 1)
    permuted = rows.total(rows.in_stratum(x * x) * squares)
    usual = permuted if alike else rows.total(n * x * x * squares)
    return ScoreTest(rows.total(scores * x), usual, permuted)


def difference_of_means(rows: Rows, values: Floats, weight: Floats, noise: float) -> Estimates:
    """Estimate each group's treated mean less its control mean, by least squares within strata.

    Each arm of a group has its own variance, and the interval has Welch's degrees of freedom.
    """
    treated = rows.sample.treated[rows.patient]
    on, off = (rows.in_stratum(weight * arm) for arm in (treated, ~treated))
    # The estimate is the sum of the values times these coefficients.
    contrast = quotient(weight * np.where(treated, off, -on), on + off, 0)
    contrast = quotient(contrast, rows.total(contrast * treated)[rows.group], 0)
    cells = 2 * rows.stratum + treated
    squares = centered(values, cells) ** 2
    free = 1 - 1 / np.bincount(cells)[cells]  # Each row's share of the degrees of freedom.
    pooled = quotient(rows.total(squares), rows.total(free))
    variance = np.zeros(rows.size)
    welch = np.zeros(rows.size)  # The denominator of the Welch-Satterthwaite formula.
    for arm in (treated, ~treated):
        freedom = rows.total(free * arm)
        on_arm = np.where(freedom > 0, quotient(rows.total(squares * arm), freedom), pooled)
        part = on_arm * rows.total(contrast**2 * arm)
        variance += part
        welch += quotient(part**2, np.where(freedom > 0, freedom, rows.total(free)))
    defined = rows.total(contrast**2) > 0
    estimate = np.where(defined, rows.total(contrast * values), np.nan)
    error = np.where(defined & (variance > 0), np.sqrt(variance), np.nan) * (1 + noise)
    return _with_interval(estimate, error, quotient(variance**2, welch))


def mean_estimates(rows: Rows, values: Floats) -> Estimates:
    """Estimate each group's mean, with Student's interval.

    A group whose values are all equal takes the spread of all.
    """
    mean, n = rows.mean(values), rows.sizes
    variance = quotient(rows.total((values - mean[rows.group]) ** 2), n - 1)
    everyone = values.var() if len(values) else 0
    variance = np.where(variance <= 1e-12 * everyone, everyone or np.nan, variance)
    return _with_interval(mean, np.sqrt(quotient(variance, n)), n - 1)


def mean_tests(rows: Rows, values: Floats) -> ReferenceTests:
    """Test for a mean of 0 by Student's test, or with Hall's correction if that says less.

    A long tail on the other side makes Student's test err too often. A small group seldom shows its
    own tail, so it takes the strata's median skewness unless its own is worse. A sample of n
    understates a skewness by about 6 parts in n.
    """
    values = values / (np.abs(values).max(initial=0) or 1)  # So that no cube overflows.
    found = mean_estimates(rows, values)
    n = np.maximum(rows.sizes, 1)
    residuals = centered(values, rows.stratum)
    size = rows.in_stratum(np.ones(len(values)))
    by_group = np.nan_to_num(_skewness(residuals, size, rows.total))
    by_stratum = _skewness(residuals, size, rows.in_stratum) * (1 + 6 / size)
    median = 0.0 if np.isnan(by_stratum).all() else float(np.nanmedian(by_stratum))
    # The first row is for a benefit, and the second for harm.
    bend = np.minimum(np.outer([1, -1], by_group), [[median], [-median]]) / (3 * np.sqrt(n))
    t = np.outer([1, -1], found.benefit / found.error)
    # Short of where the cubic would be flat, it goes on along its tangent.
    x = np.minimum(t, np.divide(-0.5, bend, out=np.full(t.shape, np.inf), where=bend < 0))
    corrected = x + bend * x**2 + bend**2 * x**3 / 3 + bend / 2 + (t - x) / 4
    p_values = scipy.special.stdtr(np.maximum(n - 1, 1), -np.minimum(t, corrected))
    return ReferenceTests(np.nan_to_num(p_values, nan=1))


def _skewness(residuals: Floats, size: Floats, total: Callable[[Floats], Floats]) -> Floats:
    """Estimate skewness from k-statistics, or return NaN where the residuals show none.

    Each residual is from the mean of `size` values.
    """
    second = quotient(total(residuals**2), total(1 - 1 / size))
    third = quotient(total(residuals**3), total((1 - 1 / size) * (1 - 2 / size)))
    return quotient(third, second**1.5 * (second > 1e-20 * np.mean(residuals**2)))


def _with_interval(estimate: Floats, error: Floats, freedom: Floats) -> Estimates:
    reach = error * scipy.special.stdtrit(np.where(freedom > 0, freedom, 1), 1 - TAIL)
    never = np.zeros(len(estimate), bool)
    return Estimates(estimate, error, estimate - reach, estimate + reach, never)


def mean_of(values: Floats) -> Interval:
    """Return the mean of some values, with Student's interval."""
    n = len(values)
    if n < 2:
        return Interval(*values.tolist())
    mean, error = values.mean(keepdims=True), np.sqrt(values.var(ddof=1, keepdims=True) / n)
    found = _with_interval(mean, error, np.array([n - 1.0]))
    return Interval(mean.item(), found.lower.item(), found.upper.item())
