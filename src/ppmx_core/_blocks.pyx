"""Cutting clusters into blocks. _blocks.pxd says why moving them is valid."""

import numpy as np

from libc.math cimport INFINITY

from ppmx_core._model cimport add_moments, squares_of, sum_of
from ppmx_core._random cimport uniform


cdef unshared(Py_ssize_t size, dtype):
    """Zeros with a margin, so that no other thread's data lies on their cache lines."""
    return np.zeros(size + 64, dtype)[32:32 + size]


cdef class Group:
    def __init__(self, Model model not None):
        self.rows = unshared(model.n_rows, np.int32)
        self.count = unshared(model.n_rows, np.int32)
        self.moment = unshared(model.n_moments, float)


cdef class Blocks:
    def __init__(self, Model model not None, Patients patients not None, double concentration):
        n = patients.n
        self.model = model
        self.patients = patients
        self.concentration = concentration
        weight = np.zeros(n + 1)
        if concentration < INFINITY:
            weight[1:] = -np.cumsum(np.log(concentration + np.arange(n)))
        self.cell_weight = weight
        self.block_of = unshared(n, np.int32)
        self.lane = unshared(n, np.int32)
        self.size = unshared(n, np.int32)
        self.pattern = unshared(n, np.int32)
        self.example = unshared(n, np.int32)
        self.members = unshared(n, np.int32)
        self.side = unshared(n, np.int32)
        self.moment = unshared(n * model.n_moments, float).reshape(n, -1)
        self.cell = unshared(2 * n, np.int32).reshape(n, 2)
        self.group = Group(model)
        self.halves = Clusters(model)
        self.halves.open_lane()
        self.halves.open_lane()

    cdef void draw(
        self, const int32_t[::1] label, const double[::1] y, Stream* stream
    ) noexcept nogil:
        """Seat the patients, who come pattern by pattern and whose labels have no gap."""
        cdef Py_ssize_t i, k, lane, block, first_block = 0, outcome = self.model.n_continuous
        cdef double seat
        # For the current pattern, cell[lane] holds the cell's size and its oldest block, and
        # `members` links each block to the next one in its cell.
        self.n = 0
        for i in range(self.patients.n):
            lane = label[i]
            seat = INFINITY
            if self.cell[lane, 0] > 0 and self.concentration < INFINITY:
                seat = uniform(stream) * (self.cell[lane, 0] + self.concentration)
            if seat < self.cell[lane, 0]:
                block = self.cell[lane, 1]
                while seat >= self.size[block]:
                    seat -= self.size[block]
                    block = self.members[block]
            else:
                block = self.n
                self.n += 1
                if self.cell[lane, 0] == 0:
                    self.cell[lane, 1] = block
                else:
                    self.members[block] = self.members[self.cell[lane, 1]]
                    self.members[self.cell[lane, 1]] = block
                self.lane[block] = lane
                self.size[block] = 0
                self.pattern[block] = self.patients.pattern[i]
                self.example[block] = i
                for k in range(self.model.n_moments):
                    self.moment[block, k] = 0
            self.cell[lane, 0] += 1
            self.block_of[i] = block
            self.size[block] += 1
            self.moment[block, sum_of(outcome)] += y[i]
            self.moment[block, squares_of(outcome)] += y[i] * y[i]
            add_moments(self.model, self.patients, i, 1, &self.moment[block, 0], 1)
            if i + 1 == self.patients.n or self.patients.pattern[i + 1] != self.pattern[block]:
                for block in range(first_block, self.n):
                    self.cell[self.lane[block], 0] = self.cell[self.lane[block], 1] = 0
                first_block = self.n

    cdef void write_labels(self, int32_t[::1] label) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.patients.n):
            label[i] = self.lane[self.block_of[i]]
