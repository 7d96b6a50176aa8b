"""Storage and upkeep of clusters. _clusters.pxd describes the fields and their invariants."""

import numpy as np

from libc.math cimport INFINITY

cdef Py_ssize_t CACHE_LINE = 64


cdef widened(old, shape, dtype):
    """Zeros that start on a cache line and share none with another array, over `old`'s values."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 4 * CACHE_LINE, np.uint8)
    start = CACHE_LINE + -raw.ctypes.data % CACHE_LINE
    new = raw[start:start + size].view(dtype).reshape(shape)
    if old is not None:
        old = np.asarray(old)
        new[..., :old.shape[old.ndim - 1]] = old
    return new


cdef class Clusters:
    def __init__(self, Model model not None):
        self.model = model
        self._grow(32)

    def _grow(self, Py_ssize_t capacity):
        cdef Py_ssize_t lane, old = self.capacity
        cdef Model m = self.model
        rows, terms = (m.n_rows, capacity), (m.n_terms, capacity)
        columns = (m.n_continuous + 1, capacity)
        self.count = widened(self.count if old else None, rows, np.int32)
        self.step = widened(self.step if old else None, rows, float)
        self.last_step = widened(self.last_step if old else None, rows, float)
        self.total = widened(self.total if old else None, rows, float)
        self.moment = widened(self.moment if old else None, (m.n_moments, capacity), float)
        self.evidence = widened(self.evidence if old else None, terms, float)
        self.joining = widened(self.joining if old else None, terms, float)
        self.leaving = widened(self.leaving if old else None, terms, float)
        self.center = widened(self.center if old else None, columns, float)
        self.spread = widened(self.spread if old else None, columns, float)
        self.mean = widened(self.mean if old else None, capacity, float)
        self.variance = widened(self.variance if old else None, capacity, float)
        self.half_precision = widened(self.half_precision if old else None, capacity, float)
        self.offset = widened(self.offset if old else None, capacity, float)
        self.tally = widened(self.tally if old else None, capacity, np.int32)
        self.similarity = widened(None, capacity, float)
        self.own_similarity = widened(None, capacity, float)
        self.bonus = widened(None, capacity, float)
        self.score = widened(None, capacity, float)
        self.weight = widened(None, capacity, float)
        self.ends = widened(None, capacity, float)
        self.capacity = capacity
        for lane in range(old, capacity):
            self.close_lane(lane)

    cdef int reserve(self, Py_ssize_t lanes) except -1 nogil:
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
        cdef Py_ssize_t row
        for row in range(self.model.n_rows):
            self.count[row, lane] = 0
        forget_rounding(self, lane)
        refresh_rows(self, lane)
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

    cdef void compact(self, int32_t[::1] label) noexcept nogil:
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
            for i in range(label.shape[0]):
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
        for i in range(patients.n):
            if label[i] >= 0:
                for at in range(patients.row_start[i], patients.row_start[i + 1]):
                    self.count[patients.rows[at], label[i]] += 1
        self.sum_covariates(patients, label)
        for lane in range(lanes):
            refresh_rows(self, lane)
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
