"""Store clusters and keep them current. clusters.pxd describes the fields and their invariants."""

import numpy as np

from libc.math cimport INFINITY
from libc.stdint cimport uint8_t

cdef Py_ssize_t CACHE_LINE = 64


cdef aligned_zeros(Py_ssize_t rows, Py_ssize_t capacity, Py_ssize_t itemsize, dtype):
    """Return zeros that start on a cache line and share none with another array."""
    cdef Py_ssize_t size = rows * capacity * itemsize
    raw = np.zeros(size + 4 * CACHE_LINE, np.uint8)
    cdef uint8_t[::1] view = raw
    cdef Py_ssize_t start = 2 * CACHE_LINE - <size_t>&view[0] % CACHE_LINE
    return np.ndarray((rows, capacity), dtype, raw, start)


cdef class Clusters:
    """Clusters hold a partition's statistics and parameters, with one lane for each cluster."""

    def __init__(self, Model model not None):
        self.model = model
        self._grow(32)

    def _grow(self, Py_ssize_t capacity):
        """Cut all arrays from two tables. A short run would otherwise be mostly allocation."""
        cdef Py_ssize_t lane, old = self.capacity
        cdef Py_ssize_t rows = self.model.n_rows, terms = self.model.n_terms
        cdef Py_ssize_t columns = self.model.n_continuous + 1
        cdef int32_t[:, ::1] ints = aligned_zeros(2 * rows + 4, capacity, 4, np.int32)
        cdef double[:, ::1] rest = aligned_zeros(
            17 + 4 * rows + 3 * terms + 2 * columns + self.model.n_moments, capacity, 8, float
        )
        if old:
            ints[:, :old] = self.integer_table
            rest[:, :old] = self.real_table
        self.integer_table, self.real_table = ints, rest
        self.count, self.tally = ints[:rows], ints[rows]
        self.cell, self.live, self.fewest = ints[rows + 1], ints[rows + 2], ints[rows + 3]
        self.slice_at = ints[rows + 4:]
        self.mean, self.variance = rest[0], rest[1]
        self.half_precision, self.offset = rest[2], rest[3]
        self.similarity, self.own_similarity = rest[4], rest[5]
        self.score, self.weight, self.ends = rest[6], rest[7], rest[8]
        self.running = &rest[9, 0]
        rest = rest[17:]
        self.step, self.last_step = rest[:rows], rest[rows:2 * rows]
        self.total, self.share = rest[2 * rows:3 * rows], rest[3 * rows:4 * rows]
        rest = rest[4 * rows:]
        self.evidence, self.joining = rest[:terms], rest[terms:2 * terms]
        self.leaving = rest[2 * terms:3 * terms]
        rest = rest[3 * terms:]
        self.center, self.spread = rest[:columns], rest[columns:2 * columns]
        self.moment = rest[2 * columns:]
        self.capacity = capacity
        for lane in range(old, capacity):
            self.close_lane(lane)

    cdef int reserve(self, Py_ssize_t lanes) except -1 nogil:
        """Make room for this many lanes. That may move every array."""
        cdef Py_ssize_t capacity = self.capacity
        if lanes > capacity:
            while capacity < lanes:
                capacity *= 2
            with gil:
                self._grow(capacity)
        return 0

    cdef Py_ssize_t open_lane(self) except -1 nogil:
        """Open the first closed lane, and return it."""
        cdef Py_ssize_t lane = 0
        while lane < self.lanes and self.offset[lane] > -INFINITY:
            lane += 1
        if lane == self.lanes:
            self.reserve(lane + 1)
            self.lanes += 1
        self.offset[lane] = 0
        return lane

    cdef void close_lane(self, Py_ssize_t lane) noexcept nogil:
        """Empty a lane, and give it an offset of minus infinity so that it is never chosen."""
        cdef Py_ssize_t row
        for row in range(self.model.n_rows):
            self.count[row, lane] = 0
        forget_rounding(self, lane)
        refresh_steps(self, lane)
        refresh_totals(self, lane)
        refresh_covariates(self, lane)
        refresh_normal(self, self.model.outcome, lane)
        self.offset[lane] = -INFINITY
        while self.lanes > 0 and self.offset[self.lanes - 1] == -INFINITY:
            self.lanes -= 1

    cdef void copy_lane(self, Py_ssize_t lane, Clusters source, Py_ssize_t origin) noexcept nogil:
        """Copy what the collapsed moves read: the statistics and their evidence."""
        cdef Py_ssize_t k, row
        for row in range(self.model.n_rows):
            self.count[row, lane] = source.count[row, origin]
            self.total[row, lane] = source.total[row, origin]
        for k in range(self.model.n_moments):
            self.moment[k, lane] = source.moment[k, origin]
        for k in range(self.model.n_terms):
            self.evidence[k, lane] = source.evidence[k, origin]

    cdef void compact(self, int32_t* label, Py_ssize_t n) noexcept nogil:
        """Leave only lanes with patients, from 0 on. Derived values and parameters go stale."""
        cdef Py_ssize_t lane, i, kept = 0, lanes = self.lanes
        cdef bint moved = False
        for lane in range(lanes):
            if self.count[SIZE, lane] > 0:
                self.tally[lane] = kept
                self.offset[kept] = 0
                if lane != kept:
                    self.copy_lane(kept, self, lane)
                    moved = True
                kept += 1
        for lane in range(kept, lanes):
            self.close_lane(lane)
        if moved:
            for i in range(n):
                label[i] = self.tally[label[i]]

    cdef int assign(self, Patients patients, const int32_t[::1] label) except -1 nogil:
        """Hold the covariates of a partition whose labels run from 0 with no gap.

        Patients labeled -1 are left out.
        """
        cdef Py_ssize_t i, at, row, lane, lanes = 0
        for i in range(patients.n):
            lanes = max(lanes, label[i] + 1)
        self.reserve(lanes)
        for lane in range(lanes, self.lanes):
            self.close_lane(lane)
        self.lanes = lanes
        for lane in range(lanes):
            self.offset[lane] = 0
            for row in range(self.model.n_rows):
                self.count[row, lane] = 0
        # As locals, which a store to a count cannot be taken to change.
        cdef int32_t* count = &self.count[0, 0]
        cdef const int32_t* rows = &patients.rows[0]
        cdef const Py_ssize_t* row_start = &patients.row_start[0]
        cdef Py_ssize_t width = self.count.shape[1]
        for i in range(patients.n):
            lane = label[i]
            if lane >= 0:
                for at in range(row_start[i], row_start[i + 1]):
                    count[rows[at] * width + lane] += 1
        self.sum_covariates(patients, label)
        for lane in range(lanes):
            refresh_steps(self, lane)
        return 0

    cdef void sum_covariates(self, Patients patients, const int32_t[::1] label) noexcept nogil:
        """Sum the covariates' moments afresh, so that rounding errors never build up."""
        cdef Py_ssize_t i, k, lane
        if self.model.n_terms == 1:
            return
        for k in range(self.model.n_moments):
            if k // 2 != self.model.n_continuous:
                for lane in range(self.lanes):
                    self.moment[k, lane] = 0
        for i in range(patients.n):
            if label[i] >= 0:
                add_moments(self.model, patients, i, 1, &self.moment[0, label[i]], self.capacity)
        for lane in range(self.lanes):
            refresh_covariates(self, lane)
