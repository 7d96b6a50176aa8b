"""Cutting clusters into blocks. blocks.pxd says why moving them is valid."""

import numpy as np

from libc.math cimport INFINITY, log
from libc.string cimport memset

from ppmx_core._clusters.clusters cimport refresh_normal, refresh_totals
from ppmx_core._numerics.random cimport fill_uniform
from ppmx_core._problem.model cimport SIZE, add_moments, squares_of, sum_of


cdef unshared(Py_ssize_t rows, Py_ssize_t columns, dtype):
    """Zeros with a margin, so that no other thread's data lies on their cache lines."""
    return np.zeros(rows * columns + 64, dtype)[32:-32].reshape(rows, columns)


cdef class Group:
    def __init__(self, Model model not None):
        cdef int32_t[:, ::1] by_row = unshared(2, model.n_rows, np.int32)
        self.rows, self.count = by_row[0], by_row[1]
        self.moment = unshared(1, model.n_moments, float)[0]


cdef class Blocks:
    def __init__(self, Model model not None, Patients patients not None, double concentration):
        cdef Py_ssize_t size, n = patients.n
        cdef int32_t[:, ::1] whole = unshared(7, n, np.int32)
        cdef double[:, ::1] real = unshared(2, n + 1, float)
        self.model = model
        self.patients = patients
        self.concentration = concentration
        if concentration < INFINITY:
            for size in range(n):
                real[0, size + 1] = real[0, size] - log(concentration + size)
        self.cell_weight, self.chance = real[0], real[1, :n]
        self.block_of, self.lane, self.size, self.pattern = whole[0], whole[1], whole[2], whole[3]
        self.example, self.members, self.side = whole[4], whole[5], whole[6]
        self.moment = unshared(n, model.n_moments, float)
        self.cell = unshared(n, 2, np.int32)
        self.group = Group(model)
        self.halves = Clusters(model)
        self.halves.open_lane()
        self.halves.open_lane()

    cdef void draw(
        self, Clusters c, const int32_t[::1] label, const double[::1] y, Stream* stream
    ) noexcept nogil:
        """Draw the blocks, and ready the clusters for moving them. Labels have no gap."""
        cdef Py_ssize_t i, block, lane
        cdef Py_ssize_t values = sum_of(self.model.n_continuous)
        cdef Py_ssize_t squares = squares_of(self.model.n_continuous)
        self.seat(c, label, stream)
        for block in range(self.n):
            self.size[block] = 0
            self.lane[block] = label[self.example[block]]
            self.pattern[block] = self.patients.pattern[self.example[block]]
        memset(&self.moment[0, 0], 0, self.n * self.model.n_moments * sizeof(double))
        for i in range(self.patients.n):
            block = self.block_of[i]
            self.size[block] += 1
            self.moment[block, values] += y[i]
            self.moment[block, squares] += y[i] * y[i]
        if self.model.n_terms > 1:
            for i in range(self.patients.n):
                add_moments(self.model, self.patients, i, 1, &self.moment[self.block_of[i], 0], 1)

        for lane in range(c.lanes):
            c.moment[values, lane] = c.moment[squares, lane] = 0
        for block in range(self.n):
            c.moment[values, self.lane[block]] += self.moment[block, values]
            c.moment[squares, self.lane[block]] += self.moment[block, squares]
        for lane in range(c.lanes):
            refresh_totals(c, lane)
            refresh_normal(c, self.model.outcome, lane)

    cdef void seat(self, Clusters c, const int32_t[::1] label, Stream* stream) noexcept nogil:
        """Each patient joins a random earlier one of the same cell, or starts a block.

        Each lane has a stretch of `members` that lists the blocks of its cell's patients so far.
        """
        cdef Py_ssize_t i, lane, start = 0, end = 0, seated, pick, n = 0
        cdef double concentration = min(self.concentration, 1e15)
        cdef int32_t* earlier
        fill_uniform(stream, &self.chance[0], self.patients.n)
        for lane in range(c.lanes):
            self.side[lane] = end
            end += c.count[SIZE, lane]
        while start < self.patients.n:
            end = self.patients.pattern_end[self.patients.pattern[start]]
            for lane in range(c.lanes):
                c.tally[lane] = 0
            for i in range(start, end):
                lane = label[i]
                earlier, seated = &self.members[self.side[lane]], c.tally[lane]
                c.tally[lane] = seated + 1
                # The last choice is the patient's own place, which holds a new block. No branch.
                pick = min(<Py_ssize_t>(self.chance[i] * (seated + concentration)), seated)
                earlier[seated] = n
                self.example[n] = i
                earlier[seated] = self.block_of[i] = earlier[pick]
                n += pick == seated
            start = end
        self.n = n

    cdef void write_labels(self, int32_t[::1] label) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.patients.n):
            label[i] = self.lane[self.block_of[i]]
