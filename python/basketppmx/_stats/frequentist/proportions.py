"""Estimate an odds ratio between arms, and give exact tests and intervals for one arm."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
import scipy

from basketppmx._arrays import Flags, Floats
from basketppmx._stats.frequentist.rows import (
    TAIL,
    Estimates,
    Interval,
    ReferenceTests,
    Rows,
    quotient,
)


def log_odds_ratio(rows: Rows, good: Flags, weight: Floats) -> Estimates:
    """Estimate each group's log odds ratio within strata, by Mantel and Haenszel's method.

    The variance is that of Robins, Breslow and Greenland. Where the ratio would be 0 or infinite,
    the strata share half a patient for each of the four cells.
    """
    treated = rows.sample.treated[rows.patient]
    count = rows.stratum.max(initial=-1) + 1
    cells = 2 * rows.stratum + treated
    # Unequal weights count as the fewer patients who would tell as much.
    weight = weight * quotient(np.bincount(cells, weight), np.bincount(cells, weight**2), 0)[cells]
    table = np.bincount(2 * cells + good, weight, 4 * count).reshape(count, 4).T
    first = np.unique(rows.stratum, return_index=True)[1]
    compared = (table[0] + table[1] > 0) & (table[2] + table[3] > 0)
    table, first = table[:, compared], first[compared]

    def total(values: Floats | Flags) -> Floats:
        return rows.total(values, first)

    favoring, opposing = total(table[3] * table[0]) > 0, total(table[2] * table[1]) > 0
    corrected = favoring != opposing
    added = 0.5 * quotient(1.0 * corrected, total(np.ones(len(first))), 0)
    # The usual 2 x 2 table: a and b are good and bad on the therapy, and c and d on control.
    d, c, b, a = table + added[rows.group[first]]
    n = a + b + c + d
    r, s, p = a * d / n, b * c / n, (a + d) / n
    top, bottom = (np.where(favoring | opposing, total(one), np.nan) for one in (r, s))
    mixed = total(p * s + (1 - p) * r) / (top * bottom)
    variance = (total(p * r) / top**2 + mixed + total((1 - p) * s) / bottom**2) / 2
    return Estimates.normal(np.log(top / bottom), np.sqrt(variance), corrected)


def exact_interval(count: Floats, n: Floats) -> tuple[Floats, Floats]:
    """Return Clopper and Pearson's 95% interval for a count out of n."""
    lower = scipy.special.betaincinv(np.maximum(count, 1), n - count + 1, TAIL)
    upper = scipy.special.betaincinv(count + 1, np.maximum(n - count, 1), 1 - TAIL)
    return np.where(count > 0, lower, 0), np.where(count < n, upper, 1)


def share_of(count: float, n: float) -> Interval:
    """Return count / n with its exact interval, or NaN if n is 0."""
    if not n:
        return Interval()
    return Interval(count / n, *map(float, exact_interval(np.array(count), np.array(n))))


def exact_tests(rows: Rows, good: Flags, chance: Floats) -> ReferenceTests:
    """Test each group's count of good outcomes exactly, given each row's chance of one."""
    chances, kind = np.unique(chance, return_inverse=True)
    sizes = np.bincount(rows.group * len(chances) + kind, minlength=rows.size * len(chances))
    known = tuple(chances.tolist())
    counts = rows.total(good).astype(int).tolist()
    tails = [_tails(known, tuple(one)) for one in sizes.reshape(rows.size, len(chances)).tolist()]
    p_values = [(more[-1 - k], fewer[k]) for (more, fewer), k in zip(tails, counts, strict=True)]
    attainable = list(zip(*tails, strict=True))
    return ReferenceTests(np.reshape(p_values, (-1, 2)).T, attainable)


@lru_cache(maxsize=1024)
def _tails(chances: tuple[float, ...], sizes: tuple[int, ...]) -> tuple[Floats, Floats]:
    """Return P(at least n - k) and P(at most k) of a sum of binomials, for k from 0 to n."""
    special = scipy.special
    least, mass = 0, np.ones(1)  # The least possible count, and the chances from there on.
    for chance, n in zip(chances, sizes, strict=True):
        k = np.arange(n + 1)
        logs = special.xlogy(k, chance) + special.xlog1py(n - k, -chance)
        binomial = np.exp(logs - special.betaln(k + 1, n - k + 1)) / (n + 1)
        possible = np.flatnonzero(
            binomial
        )  # Leaving out what underflows keeps a large group quick.
        least += possible[0]
        mass = np.convolve(mass, binomial[possible[0] : possible[-1] + 1])
    mass = np.pad(mass, (least, sum(sizes) + 1 - least - len(mass)))
    return np.cumsum(mass[::-1]).clip(max=1), np.cumsum(mass).clip(max=1)
