# Effects of an exposure within strata. The clusters then model, in place of the outcome y,
#
#     residual = y - baseline - shift * (1 + slope * y) = stretch * y - offset.
#
# `baseline` is the mean of the baselines of a patient's strata. `shift` is the mean over them of
# effect * contrast, where the contrast is the exposure less the stratum's mean exposure.
# `stretch` is the Jacobian, and a bound on |slope * effect| keeps it positive.
#
# The level of a stratum's unexposed, baseline - effect * mean exposure, is normal. The mean of
# that normal is itself normal around zero, and its variance is one of a few values, evenly. So
# strata lend each other their unexposed patients only as far as those agree.
#
# Coefficients are one vector: each stratum's baseline, each one's effect, the common effect, and
# the slope.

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


cdef struct Warp:
    double stretch, offset, shift


cdef inline Warp warp_of(Memberships m, Py_ssize_t i, const double* coefficients) noexcept nogil:
    cdef Py_ssize_t at, count = m.start[i + 1] - m.start[i]
    cdef double baseline = 0, shift = 0
    for at in range(m.start[i], m.start[i + 1]):
        baseline += coefficients[m.stratum[at]]
        shift += coefficients[m.n_strata + m.stratum[at]] * m.contrast[at]
    if count > 1:
        baseline, shift = baseline / count, shift / count
    return Warp(1 - coefficients[2 * m.n_strata + 1] * shift, baseline + shift, shift)


cdef class Regression:
    cdef Memberships members
    cdef Sharing sharing
    cdef const double[::1] level_variance
    cdef double[:, ::1] by_level_variance  # Work space.
    cdef double center_variance, slope_mean, slope_variance
    cdef double[::1] coefficients, proposal
    cdef double[::1] curvature  # By stratum: the sum of contrast^2 over each patient's strata.

    # By patient.
    cdef double[::1] outcome  # Observed or imputed.
    cdef double[::1] stretch, offset  # Under `coefficients`.
    cdef double[::1] mean, precision  # Of the patient's cluster.
    cdef double[::1] shift, proposed_shift, noise

    cdef double[:, ::1] sums  # By stratum.

    cdef void settle(self) noexcept nogil
    cdef void read_clusters(self, Clusters c, const int32_t[::1] label) noexcept nogil
    cdef void update(self, Stream* stream) noexcept nogil
    cdef void sum_strata(self, Stream* stream) noexcept nogil
    cdef void add_level_prior(self, Stream* stream) noexcept nogil
    cdef void update_effects(self, Stream* stream) noexcept nogil
    cdef void update_slope(self, Stream* stream) noexcept nogil
    cdef void find_shifts(self, const double[::1] coefficients, double[::1] out) noexcept nogil
