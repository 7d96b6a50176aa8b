# Memberships say who is in which strata. regression.pxd has the model, and says what a kind is.

from libc.stdint cimport int32_t


cdef class Memberships:
    cdef Py_ssize_t n, n_kinds, n_strata
    cdef const Py_ssize_t[::1] kind  # By patient.
    cdef const Py_ssize_t[::1] example  # By kind: its first patient.
    cdef double[::1] size  # By kind.
    # Kind g is in stratum[start[g]:start[g + 1]], which is never empty.
    cdef Py_ssize_t[::1] start
    cdef int32_t[::1] stratum
    cdef double[::1] contrast
    cdef const double[::1] mean_exposure  # By stratum.
    cdef const double[:, ::1] terms  # By term and patient.
    cdef bint relative

    cdef void sum_terms(self, const double* coefficients, double[::1] out) noexcept nogil


# A warp turns an outcome y into the residual that the clusters model: stretch * y - offset.
cdef struct Warp:
    double stretch, offset, shift, pivot


cdef inline Warp warp_of(
    Memberships m, Py_ssize_t kind, const double* coefficients, double terms
) noexcept nogil:
    """Return a patient's warp, from their kind and from `terms`, which `sum_terms` gives."""
    cdef Py_ssize_t at, count = m.start[kind + 1] - m.start[kind]
    cdef double level = 0, shift = 0, slope = coefficients[2 * m.n_strata + 1], pivot
    for at in range(m.start[kind], m.start[kind + 1]):
        level += coefficients[m.stratum[at]]
        shift += coefficients[m.n_strata + m.stratum[at]] * m.contrast[at]
    if count > 1:
        level, shift = level / count, shift / count
    level += terms
    pivot = level if m.relative else 0
    return Warp(1 - slope * shift, level + shift * (1 - slope * pivot), shift, pivot)
