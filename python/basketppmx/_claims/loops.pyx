"""The two hot loops of a re-randomization test: summing over random subsets, and counting."""

from libc.stdint cimport int64_t, uint32_t, uint64_t

from ppmx_core._numerics.random cimport Stream, next_bits

import numpy as np


cdef inline uint64_t next_half(Stream* stream, uint64_t* word, Py_ssize_t step) noexcept nogil:
    """32 random bits. An even step draws a word, and the odd one after it takes the rest."""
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
            for draw in range(sums.shape[1]):
                if cuts.shape[0]:
                    count = 0
                    for i in range(n):
                        taken[count] = i
                        count += next_half(&stream, &word, i) < cuts[first + i]
                else:  # The first steps of a shuffle, which may start from any order.
                    for i in range(count):
                        j = i + (next_half(&stream, &word, i) * <uint64_t>(n - i) >> 32)
                        taken[i], taken[j] = taken[j], taken[i]
                start = first_score
                for column in range(columns[block], columns[block + 1]):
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
    """Add to `own` the draws in which a group reaches its observed value.

    Add to `adjusted` those in which it or one before it in `order` does, each with its head start.
    """
    cdef double[::1] best = np.full(drawn.shape[1], -np.inf)
    cdef Py_ssize_t place, group, draw, alone, together
    cdef double value, bar, start
    with nogil:
        for place in range(order.shape[0]):
            group, alone, together = order[place], 0, 0
            bar, start = observed[group], head_start[group]
            for draw in range(drawn.shape[1]):
                alone += drawn[group, draw] >= bar
                value = max(best[draw], drawn[group, draw] + start)
                best[draw] = value
                together += value >= bar + start
            own[group] += alone
            adjusted[group] += together
