# A group is some patients who are to move together. This file has the arithmetic of moving them.

from libc.stdint cimport int32_t

from ppmx_core._clusters.clusters cimport (
    Clusters, forget_rounding, refresh_covariates, refresh_normal,
)


cdef class PatientGroup:
    cdef Py_ssize_t n_rows
    cdef int32_t[::1] rows  # The first n_rows are those with a count.
    cdef int32_t[::1] count  # By row.
    cdef double[::1] moment


cdef padded_zeros(Py_ssize_t rows, Py_ssize_t columns, dtype)


cdef inline void take_lane(PatientGroup group, Clusters c, Py_ssize_t lane) noexcept nogil:
    """Make a cluster the whole of the group."""
    cdef Py_ssize_t k, row
    group.n_rows = 0
    for row in range(c.model.n_rows):
        group.count[row], group.rows[group.n_rows] = c.count[row, lane], row
        group.n_rows += c.count[row, lane] > 0
    for k in range(c.model.n_moments):
        group.moment[k] = c.moment[k, lane]


cdef inline void shift_group(
    Clusters c, PatientGroup group, Py_ssize_t lane, int sign
) noexcept nogil:
    """Add a group to a lane, or take it out with sign -1."""
    cdef Py_ssize_t k, row
    for k in range(group.n_rows):
        row = group.rows[k]
        c.count[row, lane] += sign * group.count[row]
        c.total[row, lane] = c.model.total[c.model.table_of[row], c.count[row, lane]]
    for k in range(c.model.n_moments):
        c.moment[k, lane] += sign * group.moment[k]
    forget_rounding(c, lane)
    refresh_covariates(c, lane)
    refresh_normal(c, c.model.outcome, lane)
