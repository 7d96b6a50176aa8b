"""Means: adjusted for covariates, compared between arms, and tested against a reference."""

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
    means = np.bincount(cells, values) / np.maximum(np.bincount(cells), 1)
    return np.asarray(values - means[cells])


def linear_prognosis(outcome: Floats, terms: Floats, strata: Integers) -> Prognosis:
    """By a ridge regression within strata, whose prior has the terms explain half the variance."""
    if not len(terms):
        return Prognosis(np.zeros(len(outcome)), 0)
    within = np.array([centered(term, strata) for term in terms]).T
    slopes = scipy.sparse.linalg.lsmr(
        within, centered(outcome, strata), math.sqrt(len(terms)), 1e-10, 1e-10, maxiter=1000
    )[0]
    return Prognosis(slopes @ terms, len(terms) / (len(outcome) + len(terms)))


def score_test(rows: Rows, scores: Floats, arms: Floats, alike: bool) -> ScoreTest:
    """`scores` add up to 0 in each stratum. Unless the arms are `alike`, each has its own spread.

    For responses this is Cochran, Mantel and Haenszel's test.
    """
    x, n = centered(arms[rows.patient], rows.stratum), rows.in_stratum(np.ones(len(scores)))
    squares = scores**2 / np.maximum(n - 1, 1)
    permuted = rows.total(rows.in_stratum(x * x) * squares)
    usual = permuted if alike else rows.total(n * x * x * squares)
    return ScoreTest(rows.total(scores * x), usual, permuted)


def difference_of_means(rows: Rows, values: Floats, weight: Floats, noise: float) -> Estimates:
    """Treated less control, as the mean over strata that least squares gives.

    Each arm of a group has its own variance, and the interval has Welch's degrees of freedom.
    """
    treated = rows.sample.treated[rows.patient]
    on, off = (rows.in_stratum(weight * arm) for arm in (treated, ~treated))
    lever = quotient(weight * np.where(treated, off, -on), on + off, 0)
    lever = quotient(lever, rows.total(lever * treated)[rows.group], 0)
    cells = 2 * rows.stratum + treated
    squares, free = centered(values, cells) ** 2, 1 - 1 / np.bincount(cells)[cells]
    pooled = quotient(rows.total(squares), rows.total(free))
    variance, spread = np.zeros((2, rows.size))
    for arm in (treated, ~treated):
        freedom = rows.total(free * arm)
        own = np.where(freedom > 0, quotient(rows.total(squares * arm), freedom), pooled)
        variance += (part := own * rows.total(lever**2 * arm))
        spread += quotient(part**2, np.where(freedom > 0, freedom, rows.total(free)))
    defined = rows.total(lever**2) > 0
    estimate = np.where(defined, rows.total(lever * values), np.nan)
    error = np.where(defined & (variance > 0), np.sqrt(variance), np.nan) * (1 + noise)
    return _with_interval(estimate, error, quotient(variance**2, spread))


def mean_estimates(rows: Rows, values: Floats) -> Estimates:
    """With Student's interval. A group whose values are all equal takes the spread of all."""
    mean, n = rows.mean(values), rows.sizes
    variance = quotient(rows.total((values - mean[rows.group]) ** 2), n - 1)
    everyone = values.var() if len(values) else 0
    variance = np.where(variance <= 1e-12 * everyone, everyone or np.nan, variance)
    return _with_interval(mean, np.sqrt(quotient(variance, n)), n - 1)


def mean_tests(rows: Rows, values: Floats) -> ReferenceTests:
    """Student's test of a mean of 0, or that with Hall's correction, whichever says less.

    A long tail on the other side makes Student's test err too often. A small group seldom shows its
    own tail, so it takes the strata's median skewness unless its own is worse. A sample of n
    understates a skewness by about 6 parts in n.
    """
    values = values / (np.abs(values).max(initial=0) or 1)  # So that no cube overflows.
    found, n = mean_estimates(rows, values), np.maximum(rows.sizes, 1)
    residuals, size = centered(values, rows.stratum), rows.in_stratum(np.ones(len(values)))
    own = np.nan_to_num(_skewness(residuals, size, rows.total))
    each = _skewness(residuals, size, rows.in_stratum) * (1 + 6 / size)
    usual = 0.0 if np.isnan(each).all() else float(np.nanmedian(each))
    bend = np.minimum(np.outer([1, -1], own), [[usual], [-usual]]) / (3 * np.sqrt(n))
    t = np.outer([1, -1], found.benefit / found.error)
    # Short of where the cubic would be flat, it goes on along its tangent.
    x = np.minimum(t, np.divide(-0.5, bend, out=np.full(t.shape, np.inf), where=bend < 0))
    corrected = x + bend * x**2 + bend**2 * x**3 / 3 + bend / 2 + (t - x) / 4
    p_values = scipy.special.stdtr(np.maximum(n - 1, 1), -np.minimum(t, corrected))
    return ReferenceTests(np.nan_to_num(p_values, nan=1))


def _skewness(residuals: Floats, size: Floats, total: Callable[[Floats], Floats]) -> Floats:
    """From k-statistics, where each residual is from the mean of so many. NaN if there is none."""
    second = quotient(total(residuals**2), total(1 - 1 / size))
    third = quotient(total(residuals**3), total((1 - 1 / size) * (1 - 2 / size)))
    return quotient(third, second**1.5 * (second > 1e-20 * np.mean(residuals**2)))


def _with_interval(estimate: Floats, error: Floats, freedom: Floats) -> Estimates:
    reach = error * scipy.special.stdtrit(np.where(freedom > 0, freedom, 1), 1 - TAIL)
    never = np.zeros(len(estimate), bool)
    return Estimates(estimate, error, estimate - reach, estimate + reach, never)


def mean_of(values: Floats) -> Interval:
    """With Student's interval."""
    n = len(values)
    if n < 2:
        return Interval(*values.tolist())
    mean, error = values.mean(keepdims=True), np.sqrt(values.var(ddof=1, keepdims=True) / n)
    found = _with_interval(mean, error, np.array([n - 1.0]))
    return Interval(mean.item(), found.lower.item(), found.upper.item())
