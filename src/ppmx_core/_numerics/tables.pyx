"""Make single passes over small tables.

For each of these, numpy would take several calls and most of a short run.
"""

import numpy as np

from libc.stdint cimport int32_t, uint64_t
from libc.string cimport memcmp


def column_ranges(const int32_t[:, ::1] codes):
    """Return the columns' least codes and their greatest codes. With no rows, all are 0."""
    cdef Py_ssize_t i, column
    cdef int32_t low, high
    lows, highs = [], []
    for column in range(codes.shape[1]):
        low = high = codes[0, column] if codes.shape[0] else 0
        for i in range(codes.shape[0]):
            low, high = min(low, codes[i, column]), max(high, codes[i, column])
        lows.append(low)
        highs.append(high)
    return tuple(lows), tuple(highs)


def distinct_rows(const uint64_t[:, ::1] rows):
    """Return where each distinct row first occurs, in order, and each row's place among those."""
    cdef Py_ssize_t n = rows.shape[0], width = rows.shape[1], i, k, slot, n_distinct = 0
    cdef int bits = 1
    while (<Py_ssize_t>1 << bits) < 2 * n:
        bits += 1
    work = np.zeros(2 * n + (<Py_ssize_t>1 << bits), np.intp)
    cdef Py_ssize_t[::1] table = work
    # A hash table with linear probing, which holds one more than each place.
    cdef Py_ssize_t[::1] first = table[:n], place = table[n:2 * n], slots = table[2 * n:]
    cdef uint64_t key
    for i in range(n):
        key = 0
        for k in range(width):
            key = (key ^ (key >> 32) ^ rows[i, k] ^ (rows[i, k] >> 32)) * 0x9E3779B97F4A7C15ULL
        slot = key >> (64 - bits)
        while slots[slot] and width and memcmp(
            &rows[first[slots[slot] - 1], 0], &rows[i, 0], 8 * width
        ):
            slot = (slot + 1) % slots.shape[0]
        if not slots[slot]:
            first[n_distinct] = i
            n_distinct += 1
            slots[slot] = n_distinct
        place[i] = slots[slot] - 1
    return work[:n_distinct], work[n:2 * n]


def close_gaps(int32_t[::1] labels):
    """Renumber labels from 0 with no gap, in the same order. -1 stays."""
    cdef Py_ssize_t i
    used = set()
    for i in range(labels.shape[0]):
        if labels[i] >= 0 and (i == 0 or labels[i] != labels[i - 1]):
            used.add(labels[i])
    cdef dict rank = {label: place for place, label in enumerate(sorted(used))}
    if rank and max(rank) >= len(rank):
        for i in range(labels.shape[0]):
            labels[i] = rank.get(labels[i], -1)


def count_runs(const int32_t[:, ::1] codes, const Py_ssize_t[::1] order):
    """Return the number of runs of equal rows, taken in this order."""
    cdef Py_ssize_t k, runs = 1, size = codes.shape[1] * sizeof(int32_t)
    for k in range(1, order.shape[0] if size else 0):
        runs += memcmp(&codes[order[k - 1], 0], &codes[order[k], 0], size) != 0
    return runs
