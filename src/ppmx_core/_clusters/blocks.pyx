"""Cut clusters into blocks. blocks.pxd says why moving them is valid."""

import numpy as np

from libc.math cimport INFINITY, log
from libc.string cimport memset

from ppmx_core._clusters.clusters cimport refresh_normal, refresh_totals
from ppmx_core._clusters.group cimport padded_zeros
from ppmx_core._numerics.random cimport uniform
from ppmx_core._problem.model cimport SIZE, add_moments, squares_of, sum_of


cdef class Blocks:
    """Blocks are the sets of patients that a round moves whole."""

    def __init__(self, Model model not None, Patients patients not None, double concentration):
        cdef Py_ssize_t size, n = patients.n
        cdef int32_t[:, ::1] ints = padded_zeros(7, n, np.int32)
        cdef double[::1] cell_weight = np.zeros(n + 1)
        self.model = model
        self.patients = patients
        self.concentration = concentration
        if concentration < INFINITY:
            for size in range(n):
                cell_weight[size + 1] = cell_weight[size] - log(concentration + size)
        self.cell_weight = cell_weight
        self.block_of, self.lane, self.size, self.pattern = ints[0], ints[1], ints[2], ints[3]
        self.example, self.members, self.side = ints[4], ints[5], ints[6]
        self.moment = padded_zeros(n, model.n_moments, float)
        self.cell = padded_zeros(n, 2, np.int32)
        self.group = PatientGroup(model)
        self.halves = Clusters(model)
        self.halves.open_lane()
        self.halves.open_lane()

    cdef void draw(
        self, Clusters c, const int32_t[::1] label, const double[::1] y, Stream* stream
    ) noexcept nogil:
        """Draw the blocks, and ready the clusters for moving them. Labels have no gap."""
        cdef Py_ssize_t i, block, lane
        memset(&self.moment[0, 0], 0, self.n * self.model.n_moments * sizeof(double))
        memset(&self.size[0], 0, self.n * sizeof(int32_t))
        self.seat(c, label, y, stream)
        for block in range(self.n):
            self.lane[block] = label[self.example[block]]
            self.pattern[block] = self.patients.pattern[self.example[block]]
        if self.model.n_terms > 1:
            for i in range(self.patients.n):
                add_moments(self.model, self.patients, i, 1, &self.moment[self.block_of[i], 0], 1)
        self.sum_outcomes(c)
        for lane in range(c.lanes):
            refresh_totals(c, lane)

    cdef void seat(
        self, Clusters c, const int32_t[::1] label, const double[::1] y, Stream* stream
    ) noexcept nogil:
        """Put each patient in the block of a random earlier one of their cell, or in a new one.

        Each lane has a stretch of `members` that lists the blocks of its cell's patients so far.
        """
        cdef Py_ssize_t i, lane, start = 0, end = 0, seated, pick, block, n = 0
        cdef Py_ssize_t width = self.model.n_moments
        cdef double concentration = min(self.concentration, 1e15)
        cdef double* moment = &self.moment[0, sum_of(self.model.n_continuous)]
        cdef int32_t* earlier
        cdef Stream local  # Its words can stay in registers.
        local.word = stream.word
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
                pick = min(<Py_ssize_t>(uniform(&local) * (seated + concentration)), seated)
                earlier[seated] = n
                self.example[n] = i
                block = earlier[pick]
                earlier[seated] = self.block_of[i] = block
                n += pick == seated
                self.size[block] += 1
                moment[block * width] += y[i]
                moment[block * width + 1] += y[i] * y[i]
            start = end
        self.n = n
        stream.word = local.word

    cdef void sum_outcomes(self, Clusters c) noexcept nogil:
        """Sum each lane's moments of the outcome afresh, from its blocks."""
        cdef Py_ssize_t block, lane
        cdef Py_ssize_t values = sum_of(self.model.n_continuous)
        cdef Py_ssize_t squares = squares_of(self.model.n_continuous)
        for lane in range(c.lanes):
            c.moment[values, lane] = c.moment[squares, lane] = 0
        for block in range(self.n):
            c.moment[values, self.lane[block]] += self.moment[block, values]
            c.moment[squares, self.lane[block]] += self.moment[block, squares]
        for lane in range(c.lanes):
            refresh_normal(c, self.model.outcome, lane)

    cdef void write_labels(self, Clusters c, int32_t[::1] label) noexcept nogil:
        """Close the gaps that the moves have left, and give each patient their block's lane."""
        cdef Py_ssize_t i
        c.compact(&self.lane[0], self.n)
        for i in range(self.patients.n):
            label[i] = self.lane[self.block_of[i]]
