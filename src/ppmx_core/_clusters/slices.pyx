"""Cut clusters into slices. slices.pxd describes them."""

import numpy as np

from libc.string cimport memset

from ppmx_core._clusters.group cimport padded_zeros


cdef class Slices:
    """Slices hold the counts and moments of each cluster's patients at each level of a column."""

    def __init__(self, Blocks blocks not None):
        cdef Py_ssize_t n = blocks.patients.n
        cdef int32_t[:, ::1] ints = padded_zeros(4, n + 1, np.int32)
        self.blocks = blocks
        self.slice_of, self.lane, self.level_row = ints[0], ints[1], ints[2]
        self.chosen = ints[3]
        self.counts = padded_zeros(1, 1024 + 2 * blocks.patients.rows.shape[0], np.int32)[0]
        self.moment = padded_zeros(n, blocks.model.n_moments, float)

    cdef void cut(self, Clusters c, Py_ssize_t column) noexcept nogil:
        """Find and sum a column's slices, or leave none if they are too many for `counts`.

        Moving slices does not change their number, so that rule does not depend on the state.
        """
        cdef Py_ssize_t block, i, at, row, lane, index, n = 0, first = c.model.level_start[column]
        cdef Py_ssize_t n_rows = c.model.n_rows, width = c.model.n_moments
        cdef const int32_t* rows = &self.blocks.patients.rows[0]
        cdef const Py_ssize_t* row_start = &self.blocks.patients.row_start[0]
        cdef int32_t* counts
        cdef int32_t size
        for row in range(first, c.model.level_start[column + 1]):
            for lane in range(c.lanes):
                c.slice_at[row, lane] = n
                self.lane[n], self.level_row[n] = lane, row
                n += c.count[row, lane] > 0
        self.n = n if n * n_rows <= self.counts.shape[0] else 0
        if not self.n:
            return
        memset(&self.counts[0], 0, n * n_rows * sizeof(int32_t))
        memset(&self.moment[0, 0], 0, n * width * sizeof(double))
        for block in range(self.blocks.n):
            i, size = self.blocks.example[block], self.blocks.size[block]
            row = first + self.blocks.patients.categorical[i, column]
            if row < first:
                self.slice_of[block] = -1
                continue
            self.slice_of[block] = index = c.slice_at[row, self.blocks.lane[block]]
            counts = &self.counts[index * n_rows]
            for at in range(row_start[i], row_start[i + 1]):
                counts[rows[at]] += size
            for at in range(width):
                self.moment[index, at] += self.blocks.moment[block, at]

    cdef void write_lanes(self) noexcept nogil:
        """Give each block the lane of its slice."""
        cdef Py_ssize_t block
        for block in range(self.blocks.n):
            if self.slice_of[block] >= 0:
                self.blocks.lane[block] = self.lane[self.slice_of[block]]
