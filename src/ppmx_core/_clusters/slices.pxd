# A slice is the patients of one cluster who have one level of a categorical column.
#
# Slices are made of whole cells. As long as no move puts two slices of one level in the same
# cluster they stay what they are, and so they are summed once for many moves.

from libc.stdint cimport int32_t

from ppmx_core._clusters.blocks cimport Blocks
from ppmx_core._clusters.clusters cimport Clusters


cdef class Slices:
    cdef Blocks blocks
    cdef Py_ssize_t n
    cdef int32_t[::1] slice_of  # By block. -1 where the column is missing.
    cdef int32_t[::1] lane, level_row
    cdef int32_t[::1] counts  # By slice and row.
    cdef double[:, ::1] moment
    cdef int32_t[::1] chosen  # Work space.

    cdef void cut(self, Clusters c, Py_ssize_t column) noexcept nogil
    cdef void write_lanes(self) noexcept nogil


cdef inline void take_slices(Slices slices, Py_ssize_t n_chosen) noexcept nogil:
    """Make the first of `chosen` the whole of the blocks' `group`."""
    cdef Py_ssize_t k, row, listed = 0, n_rows = slices.blocks.model.n_rows
    cdef int32_t* count = &slices.blocks.group.count[0]
    cdef int32_t* rows = &slices.blocks.group.rows[0]
    cdef const int32_t* counts = &slices.counts[0]
    cdef const int32_t* chosen = &slices.chosen[0]
    cdef int32_t total
    cdef double moment
    for row in range(n_rows):
        total = counts[chosen[0] * n_rows + row]
        for k in range(1, n_chosen):
            total += counts[chosen[k] * n_rows + row]
        count[row], rows[listed] = total, row
        listed += total > 0
    slices.blocks.group.n_rows = listed
    for row in range(slices.moment.shape[1]):
        moment = slices.moment[chosen[0], row]
        for k in range(1, n_chosen):
            moment += slices.moment[chosen[k], row]
        slices.blocks.group.moment[row] = moment
