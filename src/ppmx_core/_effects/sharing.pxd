# The prior by which strata share effects, and draws from it given a normal likelihood for each.
#
# A stratum's effect comes from one of COMPONENTS normals, with mean `follows` times the common
# effect and variance `variance`. Either may be zero, so "none" and "the common effect" are exact.
# A *regime* gives the components' probabilities. Within it, each *family* of strata is active or
# not, and each state has its own row of probabilities. prior.py has the numbers.
#
# Given the common effect all this is a product over strata, so it is summed out and drawn exactly.

from libc.math cimport INFINITY, exp
from libc.stdint cimport int32_t

from ppmx_core._numerics.random cimport Stream, uniform


cdef enum:
    COMPONENTS = 5


cdef inline Py_ssize_t pick(const double* weight, Py_ssize_t n, Stream* stream) noexcept nogil:
    cdef Py_ssize_t k, chosen = 0
    cdef double dart = 0
    for k in range(n):
        dart += weight[k]
    dart *= uniform(stream)
    for k in range(n):
        if weight[k] > 0 and dart >= 0:
            chosen = k
        dart -= weight[k]
    return chosen


cdef inline double exponentiate(double* value, Py_ssize_t n) noexcept nogil:
    """Replace logarithms by their exponentials over the largest, and return the largest."""
    cdef Py_ssize_t k
    cdef double top = -INFINITY
    for k in range(n):
        top = max(top, value[k])
    for k in range(n):
        value[k] = exp(value[k] - top)
    return top


cdef class Sharing:
    cdef Py_ssize_t n
    cdef const double[::1] follows, variance  # By component.
    cdef const double[::1] common_variance  # The common effect is one of these normals, evenly.
    cdef const double[::1] log_weight, active  # By regime.
    cdef const double[:, :, ::1] chance  # By regime, state (inactive first) and component.
    cdef const int32_t[::1] axis  # By regime: the row of `order` and `family` that it goes by.
    cdef const int32_t[:, ::1] order, family  # Strata sorted by family, and the family of each.

    # A stratum's log likelihood is score * effect - precision * effect^2 / 2.
    cdef double[::1] precision, score

    # Work space.
    cdef double[:, ::1] constant, likelihood  # By stratum and component.
    cdef double[::1] regime_chance
    cdef int32_t[::1] component

    cdef double draw(self, double common, double* effect, Stream* stream) noexcept nogil
    cdef double log_evidence(self, double common) noexcept nogil
    cdef Py_ssize_t family_evidence(
        self, Py_ssize_t regime, Py_ssize_t start, double* joint, double* log_scale
    ) noexcept nogil
    cdef double log_prior(self, double common) noexcept nogil
    cdef double jump(self, double common, Stream* stream) noexcept nogil
    cdef void draw_components(self, Stream* stream) noexcept nogil
    cdef double draw_common(self, Stream* stream) noexcept nogil
