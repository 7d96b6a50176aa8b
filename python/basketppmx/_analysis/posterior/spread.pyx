"""Run the diagnostics' loops over chains, which come as (quantities, chains, draws)."""

from libc.math cimport INFINITY, log10, sqrt

import numpy as np


def score_ranks(
    const double[:, ::1] values, const Py_ssize_t[:, ::1] order, const double[::1] scores
):
    """Return the score of each value's rank in its row, which `order` sorts.

    `scores` has an entry for every half rank, so place k has scores[2 * k]. Tied values get the
    score of their mean place.
    """
    cdef double[:, ::1] result = np.empty_like(values)
    cdef Py_ssize_t row, first, last, k, n = values.shape[1]
    cdef double value
    with nogil:
        for row in range(values.shape[0]):
            first = 0
            for last in range(n):
                value = values[row, order[row, last]]
                if last == n - 1 or value != values[row, order[row, last + 1]]:
                    for k in range(first, last + 1):
                        result[row, order[row, k]] = scores[first + last]
                    first = last + 1
    return result.base


# A spread holds a quantity's variance within and between chains.
cdef struct Spread:
    double within  # The mean of the chains' variances.
    double between  # The variance of their means.


cdef Spread spread_of(const double[:, :, ::1] chains, Py_ssize_t quantity) noexcept nogil:
    """Return a quantity's variance within and between chains.

    Each chain's first value is subtracted from its others, so that what never moves gives exactly
    0.
    """
    cdef Py_ssize_t chain, k, count = chains.shape[1], length = chains.shape[2]
    cdef double first, mean, gap, center = 0, within = 0, between = 0
    for chain in range(count):
        first, mean = chains[quantity, chain, 0], 0
        for k in range(length):
            mean += chains[quantity, chain, k] - first
        mean /= length
        for k in range(length):
            gap = chains[quantity, chain, k] - first - mean
            within += gap * gap
        gap = first + mean - center
        center += gap / (chain + 1)
        between += gap * gap * chain / (chain + 1)
    return Spread(within / (count * (length - 1)), between / (count - 1))


def rhat(const double[:, :, ::1] chains):
    """Return each quantity's R-hat, the potential scale reduction.

    Chains that never move have mixed only if they all stand at the same value.
    """
    cdef double[::1] result = np.empty(chains.shape[0])
    cdef double length = chains.shape[2]
    cdef Py_ssize_t quantity
    cdef Spread spread
    with nogil:
        for quantity in range(chains.shape[0]):
            spread = spread_of(chains, quantity)
            if spread.within == 0:
                result[quantity] = 1 if spread.between == 0 else INFINITY
            else:
                result[quantity] = sqrt((length - 1) / length + spread.between / spread.within)
    return result.base


def effective_sizes(const double[:, :, ::1] chains, const double[:, ::1] covariance):
    """Return each quantity's effective sample size, by Geyer's initial monotone sequence.

    `covariance` is the chains' mean autocovariance at each lag. A constant quantity gets the full
    number of draws, since a benefit that is always zero has not failed to mix.
    """
    cdef double[::1] result = np.empty(chains.shape[0])
    cdef Py_ssize_t quantity, lag, length = chains.shape[2]
    cdef double size = chains.shape[1] * length, total, even, pair, least, time
    cdef Spread spread
    with nogil:
        for quantity in range(chains.shape[0]):
            spread = spread_of(chains, quantity)
            total = spread.within * (length - 1) / length + spread.between
            if total == 0:
                result[quantity] = size
                continue
            lag, least, time = 0, INFINITY, -1
            while True:
                even = 1 - (spread.within - covariance[quantity, lag]) / total if lag else 1
                pair = even + 1 - (spread.within - covariance[quantity, lag + 1]) / total
                if not pair > 0 or lag >= length - 4:
                    break
                least = min(least, pair)
                time += 2 * least
                lag += 2
            time += max(even, 0) if pair < 0 else even
            result[quantity] = size / max(time, 1 / log10(size))
    return result.base
