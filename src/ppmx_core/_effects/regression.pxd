# Effects of an exposure within strata. The clusters then model, in place of the outcome y,
#
#     residual = y - level - shift * (1 + slope * (y - pivot)) = stretch * y - offset.
#
# `level` is the mean of the baselines of a patient's strata, plus their terms times those terms'
# coefficients. `shift` is the mean over their strata of effect * contrast, where the contrast is
# the exposure less the stratum's mean exposure. The pivot is the level if the slope is `relative`,
# and otherwise 0. `stretch` is the Jacobian, and a bound on |slope * effect| keeps it positive.
#
# The level of a stratum's unexposed, baseline - effect * mean exposure, is normal. The mean of
# that normal is itself normal around zero, and its variance is one of a few values, evenly. So
# strata lend each other their unexposed patients only as far as those agree.
#
# A term's coefficient is 0, or with some chance is normal around 0.
#
# Coefficients are one vector: each stratum's baseline, each one's effect, the common effect, the
# slope, and each term's.

from libc.stdint cimport int32_t

from ppmx_core._clusters.clusters cimport Clusters
from ppmx_core._effects.sharing cimport Sharing
from ppmx_core._numerics.random cimport Stream


cdef class Memberships:
    cdef Py_ssize_t n, n_strata
    # Patient i is in stratum[start[i]:start[i + 1]], which is never empty.
    cdef Py_ssize_t[::1] start
    cdef int32_t[::1] stratum
    cdef double[::1] contrast
    cdef const double[::1] mean_exposure  # By stratum.
    cdef const double[:, ::1] terms  # By term and patient.
    cdef bint relative

    cdef void sum_terms(self, const double* coefficients, double[::1] out) noexcept nogil


cdef struct Warp:
    double stretch, offset, shift, pivot


cdef inline Warp warp_of(
    Memberships m, Py_ssize_t i, const double* coefficients, double terms
) noexcept nogil:
    """`terms` is what `sum_terms` gives for the patient."""
    cdef Py_ssize_t at, count = m.start[i + 1] - m.start[i]
    cdef double level = 0, shift = 0, slope = coefficients[2 * m.n_strata + 1], pivot
    for at in range(m.start[i], m.start[i + 1]):
        level += coefficients[m.stratum[at]]
        shift += coefficients[m.n_strata + m.stratum[at]] * m.contrast[at]
    if count > 1:
        level, shift = level / count, shift / count
    level += terms
    pivot = level if m.relative else 0
    return Warp(1 - slope * shift, level + shift * (1 - slope * pivot), shift, pivot)


cdef class Regression:
    cdef Memberships members
    cdef Sharing sharing
    cdef const double[::1] level_variance
    cdef double[:, ::1] by_level_variance  # Work space.
    cdef double center_variance, slope_mean, slope_variance
    cdef const double[::1] term_log_odds, term_variance
    cdef double[::1] coefficients, proposal
    cdef double[::1] curvature  # By stratum: the sum of contrast^2 over each patient's strata.

    # By patient.
    cdef double[::1] outcome  # Observed or imputed.
    cdef double[::1] stretch, offset, shift, pivot, terms  # Under `coefficients`.
    cdef double[::1] mean, precision  # Of the patient's cluster.
    cdef double[::1] anchor  # What stands for the pivot in a proposal.
    cdef double[:, ::1] work
    cdef double[::1] noise

    cdef double[:, ::1] own_sums, sums  # By stratum: of its patients, and with the levels' prior.

    cdef void settle(self) noexcept nogil
    cdef void read_clusters(self, Clusters c, const int32_t[::1] label) noexcept nogil
    cdef void update(self, Stream* stream) noexcept nogil
    cdef void find_anchors(self) noexcept nogil
    cdef void sum_strata(self, Stream* stream) noexcept nogil
    cdef void add_level_prior(self, const double* effect, Stream* stream) noexcept nogil
    cdef void update_effects(self, Stream* stream) noexcept nogil
    cdef double log_remainder(self, const double[::1] coefficients) noexcept nogil
    cdef void draw_baselines(self, double[::1] coefficients, Stream* stream) noexcept nogil
    cdef void update_terms(self, Stream* stream) noexcept nogil
    cdef void update_slope(self, Stream* stream) noexcept nogil
