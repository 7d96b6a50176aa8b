# The kernels read the model and the patients in this form. Both are constant, and shared by
# all threads. encoding.py builds them, and derives the formulas.
#
# With every parameter integrated out, a cluster's log posterior weight is
#
#     sum over rows of total[table_of[row], count in that row]  +  sum over terms of evidence
#
# A *row* counts patients: all of them (row SIZE), those with one level of a categorical
# covariate, or those in whom a covariate is recorded. A *term* is what depends on real values:
# a group of continuous covariates, the outcome, or a count covariate, in that order.

from libc.stdint cimport int32_t


cdef enum:
    SIZE = 0


cdef class Model:
    cdef Py_ssize_t n_rows, n_continuous, n_counts, n_terms, n_moments
    cdef Py_ssize_t outcome  # The outcome's term, and so the number of continuous groups.

    cdef const int32_t[::1] table_of
    cdef const double[:, ::1] step  # At k: what the k-th patient adds to the log prior weight.
    cdef const double[:, ::1] total  # The sum of steps, plus the outcome's constants.

    # Categorical column j has the rows from level_start[j] up to level_start[j + 1].
    cdef const int32_t[::1] level_start
    cdef double dirichlet

    cdef const int32_t[::1] term_row  # The row that counts the term's patients.
    cdef const double[::1] shape, scale, kappa  # By term. A count's `scale` is its gamma rate.
    # Normal term t holds columns[column_start[t]:column_start[t + 1]].
    cdef const int32_t[::1] column_start, columns


cdef class Patients:
    cdef Py_ssize_t n
    # Patient i is counted in rows[row_start[i]:row_start[i + 1]].
    cdef const Py_ssize_t[::1] row_start
    cdef const int32_t[::1] rows
    cdef const int32_t[::1] pattern  # Neighbors share a pattern when they share their rows.
    cdef const Py_ssize_t[::1] pattern_end  # One past the last patient of each pattern.
    cdef const int32_t[:, ::1] categorical
    cdef const double[:, ::1] continuous  # Less the prior mean. NaN is missing.
    cdef const double[:, ::1] counts  # NaN is missing.


# A cluster's moments: the sum and the sum of squares of each continuous column and of the
# outcome (column n_continuous), then the sum of each count.

cdef inline Py_ssize_t sum_of(Py_ssize_t column) noexcept nogil:
    """Return the place, among the moments, of a normal column's sum."""
    return 2 * column


cdef inline Py_ssize_t squares_of(Py_ssize_t column) noexcept nogil:
    """Return the place, among the moments, of a normal column's sum of squares."""
    return 2 * column + 1


cdef inline Py_ssize_t events_of(Model model, Py_ssize_t column) noexcept nogil:
    """Return the place, among the moments, of a count column's sum."""
    return 2 * model.n_continuous + 2 + column


cdef inline Py_ssize_t count_term(Model model, Py_ssize_t column) noexcept nogil:
    """Return the term of a count column."""
    return model.outcome + 1 + column


cdef inline void add_moments(
    Model model, Patients patients, Py_ssize_t i, double sign, double* moment, Py_ssize_t stride
) noexcept nogil:
    """Add patient i's covariates to moment[0], moment[stride], ..."""
    cdef Py_ssize_t column
    cdef double x
    for column in range(model.n_continuous):
        x = patients.continuous[i, column]
        if x == x:
            moment[sum_of(column) * stride] += sign * x
            moment[squares_of(column) * stride] += sign * x * x
    for column in range(model.n_counts):
        x = patients.counts[i, column]
        if x == x:
            moment[events_of(model, column) * stride] += sign * x
