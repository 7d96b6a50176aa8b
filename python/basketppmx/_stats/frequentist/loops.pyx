"""Run the hot loops of a re-randomization test: risk sets, sums over random subsets, and counts."""

from libc.stdint cimport int64_t, uint32_t, uint64_t

from ppmx_core._numerics.random cimport Stream, next_bits

import numpy as np


def find_moments(const int64_t[::1] order, const double[:] time, const int64_t[:] strata):
    """Return each row's moment, one row of each moment, and each moment's stratum.

    A moment is a distinct time within a stratum. `order` sorts the rows by stratum and then by
    time, as `RiskSets` does.
    """
    tables = np.empty((3, order.shape[0]), np.int64)
    cdef int64_t[:, ::1] out = tables
    cdef Py_ssize_t k, row, last = 0, moment = -1, stratum = -1
    cdef bint new_stratum
    for k in range(order.shape[0]):
        row = order[k]
        new_stratum = k == 0 or strata[row] != strata[last]
        stratum += new_stratum
        if new_stratum or time[row] != time[last]:
            moment += 1
            out[1, moment], out[2, moment] = row, stratum
        out[0, row], last = moment, row
    return tables[0], tables[1, :moment + 1], tables[2, :moment + 1]


def accumulate(double[::1] values, const int64_t[::1] stratum, bint backward=False):
    """Replace values by their running sums within each stratum, from its start or its end."""
    cdef Py_ssize_t k, n = values.shape[0], step = -1 if backward else 1
    cdef Py_ssize_t at = n - 1 if backward else 0
    cdef double total = 0
    for k in range(n):
        if k and stratum[at] != stratum[at - step]:
            total = 0
        total += values[at]
        values[at] = total
        at += step


cdef inline uint64_t next_half(Stream* stream, uint64_t* word, Py_ssize_t step) noexcept nogil:
    """Return 32 random bits. An even step draws a word, and the next step takes its other half."""
    if step & 1:
        return word[0] >> 32
    word[0] = next_bits(stream)
    return <uint32_t>word[0]


def add_sums(
    uint64_t[::1] state,
    const int64_t[::1] sizes,
    const int64_t[::1] picks,
    const double[::1] chances,
    const int64_t[::1] columns,
    const double[::1] scores,
    const int64_t[::1] links,
    const int64_t[::1] groups,
    double[:, ::1] sums,
):
    """For each draw, take a subset of each block, and add its scores to `sums[group, draw]`.

    Block b has `sizes[b]` patients, of whom `picks[b]` are taken. If there are `chances`, one for
    each patient of each block in turn, each is taken with that chance instead. The block has the
    columns from `columns[b]` up to `columns[b + 1]`. `scores` holds each column in turn, with a
    value for every patient of its block. Column c counts in `groups[links[c]:links[c + 1]]`.
    `state` is that of numpy's SFC64, and moves on.
    """
    cdef Stream stream
    cdef int64_t[::1] taken = np.empty(np.max(sizes), np.int64)
    cdef double[::1] leading = np.empty(taken.shape[0])
    cdef uint64_t[::1] cuts = np.rint(np.multiply(chances, 2.0**32)).astype(np.uint64)
    cdef Py_ssize_t block, draw, column, n, i, j, count, start, first = 0, first_score = 0
    cdef uint64_t word = 0
    cdef double total
    with nogil:
        for i in range(4):
            stream.word[i] = state[i]
        for block in range(sizes.shape[0]):
            n, count = sizes[block], picks[block]
            for i in range(n):
                taken[i] = i
                leading[i] = scores[first_score + i] if columns[block + 1] > columns[block] else 0
            for draw in range(sums.shape[1]):
                # The first column is summed while the subset is drawn, so that the two overlap.
                total, start = 0, first_score
                if cuts.shape[0]:
                    count = 0
                    for i in range(n):
                        taken[count] = i
                        j = next_half(&stream, &word, i) < cuts[first + i]
                        count += j
                        total += j * leading[i]
                else:  # The first steps of a shuffle, which may start from any order.
                    for i in range(count):
                        j = i + (next_half(&stream, &word, i) * <uint64_t>(n - i) >> 32)
                        taken[i], taken[j] = taken[j], taken[i]
                        total += leading[taken[i]]
                for column in range(columns[block], columns[block + 1]):
                    if start > first_score:
                        total = 0
                        for i in range(count):
                            total += scores[start + taken[i]]
                    for j in range(links[column], links[column + 1]):
                        sums[groups[j], draw] += total
                    start += n
            first += n
            first_score += n * (columns[block + 1] - columns[block])
        for i in range(4):
            state[i] = stream.word[i]


def count_beyond(
    const double[:, ::1] drawn,
    const double[::1] observed,
    const double[::1] head_start,
    const int64_t[::1] order,
    double[::1] own,
    double[::1] adjusted,
):
    """Count the draws that reach each group's observed value, for a step-down test.

    `own` gains the draws in which the group itself reaches it. `adjusted` gains those in which the
    group or one before it in `order` does, each with its head start.
    """
    cdef double[::1] best = np.full(drawn.shape[1], -np.inf)
    cdef Py_ssize_t place, group, draw, n_own, n_adjusted
    cdef double value, threshold, start
    with nogil:
        for place in range(order.shape[0]):
            group, n_own, n_adjusted = order[place], 0, 0
            threshold, start = observed[group], head_start[group]
            for draw in range(drawn.shape[1]):
                n_own += drawn[group, draw] >= threshold
                value = max(best[draw], drawn[group, draw] + start)
                best[draw] = value
                n_adjusted += value >= threshold + start
            own[group] += n_own
            adjusted[group] += n_adjusted
