# The grid holds some clusters' patients as weights on an even grid of outcomes in each pattern.
#
# Each patient is spread over the three nearest points by the weights of quadratic interpolation, so
# a sum over the grid is exact for a log density that is normal, and close for a smooth mixture.
# Its cost does not depend on the number of patients.

from libc.stdint cimport int32_t

from ppmx_core._clusters.clusters cimport Clusters
from ppmx_core._problem.model cimport Patients


cdef enum:
    POINTS = 32
    MOST_LANES = 24


cdef class OutcomeGrid:
    cdef Patients patients
    cdef double first, spacing
    cdef double n, variance  # The number of patients, and the variance of their outcomes.
    cdef double[:, ::1] weight  # By pattern and point.
    cdef double[:, ::1] density, pull  # By live lane and point.

    # By live lane, the patients that it expects: in each row, and their sums of the outcome less
    # the lane's mean, and of its square.
    cdef double[:, ::1] counts
    cdef double[::1] sums, squares

    cdef bint fill(self, Clusters c, const int32_t[::1] label, const double[::1] y) noexcept nogil
    cdef void expect(self, Clusters c, Py_ssize_t n_live) noexcept nogil
    cdef void tabulate(self, double mean, double half_precision, double* out) noexcept nogil
