# Strata share effects by this prior, and are drawn under it given a normal likelihood for each.
#
# A *unit* is a stratum, or a whole family of them. Its effect comes from one of a few normal
# *components*, whose mean is `center` plus `follows` times the common effect. The `variance` may be
# zero, so "the common effect" is exact, and so is "none", which is component 0.
#
# A *regime* gives the components' probabilities. Within it each family is active or not, and each
# state has its own row of them. Each stratum draws from its family's row, except that under a
# `whole` regime an active family draws once, and its strata lie around that with variance `within`.
# A regime may be conditional on an effect in some stratum that has patients. prior.py has the
# numbers.
#
# Given the common effect all this is a product over units, so it is summed out and drawn exactly.

from libc.math cimport INFINITY, exp
from libc.stdint cimport int32_t, uint8_t

from ppmx_core._numerics.random cimport Stream, uniform


cdef enum:
    COMPONENTS = 8  # A prior that has fewer is filled up with some that have no chance.


cdef inline Py_ssize_t draw_index(
    const double* weight, Py_ssize_t n, Stream* stream
) noexcept nogil:
    """Draw an index below n, with a chance in proportion to its weight."""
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
    cdef const double[::1] center, follows, variance  # By component.
    # The common effect's prior is an even mixture of these normals.
    cdef const double[::1] common_mean, common_variance
    cdef double within

    # By regime.
    cdef const double[::1] log_weight, active
    cdef const double[::1] excluded  # The chance of no effect, if the regime is given some.
    cdef const uint8_t[::1] whole
    cdef const double[:, :, ::1] chance  # Then by state (inactive first) and component.
    cdef const uint8_t[::1] fixed  # Whether none of its components follows the common effect.
    cdef const int32_t[::1] axis  # The row of `order` and `family` that it goes by.

    cdef const int32_t[:, ::1] order  # Strata sorted by family.
    cdef int32_t[:, ::1] family_end  # By place in that order.
    cdef const uint8_t[::1] occupied  # By stratum.
    # Stratum a is unit a. Then come families, if a regime takes them whole.
    cdef Py_ssize_t n_units
    cdef int32_t[:, ::1] unit_of  # Like `order`, at the first place of each family.
    cdef int32_t[::1] unit_axis, unit_start

    # By unit. The log likelihood is score * effect - precision * effect^2 / 2, plus `base` for a
    # family.
    cdef double[::1] precision, score, base

    # Work space, by unit and component. Under a component's mean, the log likelihood is
    # log(root) + constant + shrink * mean * (score - precision * mean / 2).
    cdef double[:, ::1] shrink, root, constant
    # `fixed_likelihood` is for the components that do not follow the common effect.
    cdef double[:, ::1] likelihood, fixed_likelihood
    cdef double[::1] log_factor, fixed_factor  # By unit: what was taken out of each.
    cdef double[::1] regime_chance, fixed_evidence
    cdef bint evaluated  # Whether `fixed_evidence` is set.
    cdef int32_t[::1] component  # By unit. -1 if it has none of its own.

    cdef double draw(self, double common, double* effect, Stream* stream) noexcept nogil
    cdef void prepare(self) noexcept nogil
    cdef double find_likelihoods(self, double common) noexcept nogil
    cdef double log_evidence(self, double common) noexcept nogil
    cdef double regime_evidence(self, Py_ssize_t regime, double total) noexcept nogil
    cdef Py_ssize_t family_evidence(
        self, Py_ssize_t regime, Py_ssize_t start, double* joint, double* log_scale
    ) noexcept nogil
    cdef double log_prior(self, double common) noexcept nogil
    cdef double jump_common(self, double common, Stream* stream) noexcept nogil
    cdef void draw_components(self, Stream* stream) noexcept nogil
    cdef bint try_components(self, Py_ssize_t regime, Stream* stream) noexcept nogil
    cdef double draw_common(self, Stream* stream) noexcept nogil
    cdef double draw_effect(
        self, Py_ssize_t unit, double mean, double variance, Stream* stream
    ) noexcept nogil
