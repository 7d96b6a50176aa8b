# Clusters are a struct of arrays. The last axis of every array is the *lane*, one for each
# cluster, so that one vector instruction handles several clusters.
#
# A lane is open or closed. A closed lane holds the statistics of an empty cluster and an offset
# of minus infinity, so kernels score whole vectors with no test for the end. An open lane with no
# patient is a candidate for a new cluster. `compact` removes the holes that closing leaves.

from libc.math cimport log
from libc.stdint cimport int32_t

from ppmx_core._numerics.vector cimport first, splat, vlog_gamma
from ppmx_core._problem.model cimport (
    SIZE, Model, Patients, add_moments, count_term, events_of, squares_of, sum_of,
)


cdef class Clusters:
    cdef Model model
    cdef Py_ssize_t lanes  # Every lane from here on is closed.
    cdef Py_ssize_t capacity  # A multiple of the widest vector.
    cdef int32_t[:, ::1] integer_table  # The arrays below are rows of these two.
    cdef double[:, ::1] real_table

    # Sufficient statistics.
    cdef int32_t[:, ::1] count  # By row.
    cdef double[:, ::1] moment

    # What follows is derived, so that scoring a patient takes no division and few logarithms.
    # By row. Moves of one patient keep `step` and `last_step` current: the model's step at the
    # count, and at one less. Moves of groups keep `total` current.
    cdef double[:, ::1] step, last_step, total
    cdef double[:, ::1] evidence  # By term.
    # By term, for one patient more and one less. Normal: the factor of the squared distance that
    # the posterior scale gains. Count: the log of the posterior rate.
    cdef double[:, ::1] joining, leaving
    cdef double[:, ::1] center, spread  # By continuous column: posterior mean and scale.

    # The outcome's parameters, less the prior mean.
    cdef double[::1] mean, variance, half_precision
    cdef double[::1] offset  # Added to every score.

    # Work space of one update.
    cdef double[::1] similarity, own_similarity, score, weight, ends
    cdef int32_t[::1] tally
    cdef int32_t[::1] cell  # Zero between updates.
    cdef int32_t[:, ::1] slice_at  # By row.
    # Work space of a conditional sweep.
    cdef double[:, ::1] share  # By row.
    cdef double* running  # The widest vector for each lane.
    cdef int32_t[::1] live, fewest

    cdef int reserve(self, Py_ssize_t lanes) except -1 nogil
    cdef Py_ssize_t open_lane(self) except -1 nogil
    cdef void close_lane(self, Py_ssize_t lane) noexcept nogil
    cdef void copy_lane(self, Py_ssize_t lane, Clusters source, Py_ssize_t origin) noexcept nogil
    cdef void compact(self, int32_t* label, Py_ssize_t n) noexcept nogil
    cdef int assign(self, Patients patients, const int32_t[::1] label) except -1 nogil
    cdef void sum_covariates(self, Patients patients, const int32_t[::1] label) noexcept nogil


cdef inline double posterior_scale(
    double scale, double values, double squares, double shrink
) noexcept nogil:
    """Return the inverse gamma's scale after the data, where shrink = 1 / (kappa + n)."""
    cdef double residual = squares - values * values * shrink
    return scale + 0.5 * (residual if residual > 0 else 0.0)


cdef inline void refresh_normal(Clusters c, Py_ssize_t term, Py_ssize_t lane) noexcept nogil:
    """Derive a normal term's posterior and evidence in a lane from its statistics."""
    cdef Py_ssize_t at, column
    cdef double n = c.count[c.model.term_row[term], lane]
    cdef double kappa = c.model.kappa[term] + n
    cdef double shrink = 1 / kappa, product = 1, values
    for at in range(c.model.column_start[term], c.model.column_start[term + 1]):
        column = c.model.columns[at]
        values = c.moment[sum_of(column), lane]
        c.center[column, lane] = values * shrink
        c.spread[column, lane] = posterior_scale(
            c.model.scale[term], values, c.moment[squares_of(column), lane], shrink
        )
        product *= c.spread[column, lane]
    if term < c.model.outcome:
        c.joining[term, lane] = 0.5 * kappa / (kappa + 1)
        # The last patient to leave takes the scale back to the prior's, which is its floor.
        c.leaving[term, lane] = -0.5 * kappa / (kappa - 1) if n > 1 else -1e100
    c.evidence[term, lane] = -(c.model.shape[term] + 0.5 * n) * log(product)


cdef inline void refresh_covariates(Clusters c, Py_ssize_t lane) noexcept nogil:
    """Derive the continuous and count terms of a lane from its statistics."""
    cdef Py_ssize_t term, column
    cdef double n, rate, shape
    for term in range(c.model.outcome):
        refresh_normal(c, term, lane)
    for column in range(c.model.n_counts):
        term = count_term(c.model, column)
        n, rate = c.count[c.model.term_row[term], lane], c.model.scale[term]
        c.joining[term, lane] = log(rate + (n + 1))
        c.leaving[term, lane] = log(rate + max(n - 1, 0))
        shape = c.model.shape[term] + c.moment[events_of(c.model, column), lane]
        c.evidence[term, lane] = first(vlog_gamma(splat(shape))) - shape * log(rate + n)


cdef inline void set_count(
    Clusters c, Py_ssize_t row, Py_ssize_t lane, int32_t count
) noexcept nogil:
    """Set a lane's count in a row, and the steps that go with it."""
    cdef Py_ssize_t table = c.model.table_of[row]
    c.count[row, lane] = count
    c.last_step[row, lane] = c.model.step[table, count]
    c.step[row, lane] = c.model.step[table, count + 1]


cdef inline void refresh_steps(Clusters c, Py_ssize_t lane) noexcept nogil:
    """Ready a lane for moves of one patient."""
    cdef Py_ssize_t row
    for row in range(c.model.n_rows):
        set_count(c, row, lane, c.count[row, lane])


cdef inline void refresh_totals(Clusters c, Py_ssize_t lane) noexcept nogil:
    """Ready a lane for moves of groups."""
    cdef Py_ssize_t row
    for row in range(c.model.n_rows):
        c.total[row, lane] = c.model.total[c.model.table_of[row], c.count[row, lane]]


cdef inline void forget_rounding(Clusters c, Py_ssize_t lane) noexcept nogil:
    """Zero the moments of a lane that has emptied: an outlier's residue could be large."""
    cdef Py_ssize_t k
    if c.count[SIZE, lane] == 0:
        for k in range(c.model.n_moments):
            c.moment[k, lane] = 0


cdef inline void shift_patient(
    Clusters c, Patients patients, Py_ssize_t i, Py_ssize_t lane, int sign
) noexcept nogil:
    """Add patient i's covariates to a lane, or take them out with sign -1."""
    cdef Py_ssize_t at, row
    for at in range(patients.row_start[i], patients.row_start[i + 1]):
        row = patients.rows[at]
        set_count(c, row, lane, c.count[row, lane] + sign)
    if c.model.n_terms > 1:
        add_moments(c.model, patients, i, sign, &c.moment[0, lane], c.capacity)
        forget_rounding(c, lane)
        refresh_covariates(c, lane)
