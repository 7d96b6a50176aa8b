# An exposure has effects within strata. The clusters then model, in place of the outcome y,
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
#
# Patients with the same strata and exposure are of one *kind*, and differ only in their terms. Take
# those from the outcome if the slope is relative, and otherwise add them to the cluster's mean. The
# squared errors of a kind are then a quadratic in its stretch and offset, and so are equal, up to a
# constant, to those of two weighted *points*. All but the terms are updated from these alone.

from libc.stdint cimport int32_t

from ppmx_core._clusters.clusters cimport Clusters
from ppmx_core._effects.memberships cimport Memberships, Warp
from ppmx_core._effects.sharing cimport Sharing
from ppmx_core._numerics.random cimport Stream


# A kind's summary is its warp and its two points.
cdef struct KindSummary:
    Warp warp  # Under `coefficients`, with no terms.
    double anchor  # What stands for the pivot in a proposal.
    double precision  # Each of its points has this precision.
    double outcome[2]
    double mean[2]


cdef class ExposureRegression:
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
    cdef double[::1] terms  # Under `coefficients`.
    cdef double[:, ::1] work

    cdef KindSummary* kinds
    cdef double[:, ::1] kind_table, kind_sums
    cdef double[::1] noise
    cdef double[:, ::1] data_sums, sums  # By stratum: of its patients, and with the levels' prior.

    cdef void refresh_warps(self) noexcept nogil
    cdef void update(
        self, const int32_t* label, const double* mean, const double* half_precision, Stream* stream
    ) noexcept nogil
    cdef void find_points(
        self, const int32_t* label, const double* mean, const double* half_precision
    ) noexcept nogil
    cdef void sum_kinds(
        self, const int32_t* label, const double* mean, const double* half_precision,
        const double* origin,
    ) noexcept nogil
    cdef void find_anchors(self) noexcept nogil
    cdef void sum_strata(self, Stream* stream) noexcept nogil
    cdef void add_level_prior(self, const double* effect, Stream* stream) noexcept nogil
    cdef void update_effects(self, Stream* stream) noexcept nogil
    cdef double log_remainder(self, const double* coefficients) noexcept nogil
    cdef void draw_baselines(self, double[::1] coefficients, Stream* stream) noexcept nogil
    cdef void update_terms(
        self, const int32_t* label, const double* mean, const double* half_precision, Stream* stream
    ) noexcept nogil
    cdef void update_slope(self, Stream* stream) noexcept nogil
    cdef void trade_level(self, Clusters c, Stream* stream) noexcept nogil


cdef inline double stretch_of(ExposureRegression r, Py_ssize_t i) noexcept nogil:
    """Return the factor of patient i's outcome in their residual."""
    return r.kinds[r.members.kind[i]].warp.stretch


cdef inline double offset_of(ExposureRegression r, Py_ssize_t i) noexcept nogil:
    """Return what is taken from patient i's stretched outcome, with their terms included."""
    cdef Warp* warp = &r.kinds[r.members.kind[i]].warp
    return warp.offset + r.terms[i] * (warp.stretch if r.members.relative else 1.0)
