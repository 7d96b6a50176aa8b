"""Updating baselines and effects, given the clusters. regression.pxd has the model."""

import numpy as np

from libc.math cimport fabs, log, sqrt
from libc.stdint cimport uint8_t

from ppmx_core._effects.sharing cimport exponentiate, pick
from ppmx_core._numerics.random cimport exponential, normal

cdef double STEEPEST = 0.9  # The prior is cut off where |slope * effect| exceeds this.

cdef enum:  # The columns of `sums`: weighted sums of 1, x, x^2, v and x v, for regressing v on x.
    ONE
    X
    XX
    V
    XV


cdef inline void observe(double* sums, double weight, double x, double v) noexcept nogil:
    sums[ONE] += weight
    sums[X] += weight * x
    sums[XX] += weight * x * x
    sums[V] += weight * v
    sums[XV] += weight * x * v


cdef class Memberships:
    def __init__(self, const uint8_t[:, ::1] exposure, const double[::1] mean_exposure):
        """Column 0 of `exposure` says who is exposed, and the others who is in each stratum."""
        cdef Py_ssize_t i, a, used = 0, most = np.count_nonzero(exposure.base)
        self.n, self.n_strata = exposure.shape[0], mean_exposure.shape[0]
        self.mean_exposure = mean_exposure
        self.start = np.zeros(self.n + 1, np.intp)
        self.stratum = np.empty(most, np.int32)
        self.contrast = np.empty(most)
        for i in range(self.n):
            for a in range(self.n_strata):
                if exposure[i, 1 + a]:
                    self.stratum[used] = a
                    self.contrast[used] = exposure[i, 0] - mean_exposure[a]
                    used += 1
            self.start[i + 1] = used


cdef double log_jacobian(const double[::1] shift, double slope) noexcept nogil:
    cdef Py_ssize_t i
    cdef double total = 0, product = 1
    for i in range(shift.shape[0]):
        product *= 1 - slope * shift[i]
        if not 1e-200 < product < 1e200:
            total += log(product)
            product = 1
    return total + log(product)


cdef bint gentle(const double* effect, Py_ssize_t n, double slope) noexcept nogil:
    cdef Py_ssize_t a
    for a in range(n):
        if not fabs(slope * effect[a]) <= STEEPEST:
            return False
    return True


cdef class Regression:
    def __init__(
        self, Memberships members not None, Sharing sharing not None, level_variance,
        double center_variance, double slope_mean, double slope_variance,
    ):
        cdef Py_ssize_t i, at, n = members.n, strata = members.n_strata
        cdef double[:, ::1] by_patient = np.zeros((7, n)), vectors = np.zeros((4, 2 * strata + 2))
        self.members = members
        self.sharing = sharing
        self.level_variance = level_variance
        self.center_variance = center_variance
        self.by_level_variance = np.zeros((3, len(level_variance)))
        self.slope_mean, self.slope_variance = slope_mean, slope_variance
        self.coefficients, self.proposal = vectors[0], vectors[1]
        self.curvature, self.noise = vectors[2, :strata], vectors[3, :strata]
        self.outcome, self.stretch, self.offset = by_patient[0], by_patient[1], by_patient[2]
        self.mean, self.precision = by_patient[3], by_patient[4]
        self.shift, self.proposed_shift = by_patient[5], by_patient[6]
        self.sums = np.zeros((strata, 5))
        self.coefficients[2 * strata + 1] = 0 if slope_variance else slope_mean
        for i in range(n):
            for at in range(members.start[i], members.start[i + 1]):
                self.curvature[members.stratum[at]] += (
                    members.contrast[at] * members.contrast[at]
                    / (members.start[i + 1] - members.start[i])
                )

    cdef void settle(self) noexcept nogil:
        """Derive each patient's stretch and offset from the coefficients."""
        cdef Py_ssize_t i
        cdef Warp warp
        for i in range(self.members.n):
            warp = warp_of(self.members, i, &self.coefficients[0])
            self.stretch[i], self.offset[i] = warp.stretch, warp.offset

    cdef void read_clusters(self, Clusters c, const int32_t[::1] label) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.members.n):
            self.mean[i] = c.mean[label[i]]
            self.precision[i] = 2 * c.half_precision[label[i]]

    cdef void update(self, Stream* stream) noexcept nogil:
        """Update all coefficients, given `outcome`, `mean` and `precision`."""
        self.find_shifts(self.coefficients, self.shift)
        self.sum_strata(stream)
        self.add_level_prior(stream)
        self.update_effects(stream)
        self.settle()
        if self.slope_variance > 0:
            self.update_slope(stream)
            self.settle()

    cdef void sum_strata(self, Stream* stream) noexcept nogil:
        """Set up a regression of its own for each stratum.

        The error of a patient in k strata is the mean of k independent errors, each with k times
        the variance. Drawing those, given their mean, makes the strata independent.
        """
        cdef Py_ssize_t i, at, a, first, count, n = self.members.n_strata
        cdef double error, weight, gain, deviation, x, v
        self.sums[:, :] = 0
        for i in range(self.members.n):
            first = self.members.start[i]
            count = self.members.start[i + 1] - first
            error = self.stretch[i] * self.outcome[i] - self.offset[i] - self.mean[i]
            gain = 1 + self.coefficients[2 * n + 1] * self.outcome[i]
            weight = self.precision[i]
            self.noise[0] = 0
            if count > 1:
                weight /= count
                deviation = 1 / sqrt(weight)
                for at in range(count):
                    self.noise[at] = deviation * normal(stream)
                    error -= self.noise[at] / count
            for at in range(count):
                a, x = self.members.stratum[first + at], self.members.contrast[first + at] * gain
                v = self.coefficients[a] + self.coefficients[n + a] * x + (error + self.noise[at])
                observe(&self.sums[a, 0], weight, x, v)

    cdef void add_level_prior(self, Stream* stream) noexcept nogil:
        """Draw the levels' mean and variance, baselines integrated out, and add them to `sums`.

        They act as one more observation in each stratum: of that mean, in an unexposed patient.
        """
        cdef Py_ssize_t a, k, n = self.members.n_strata, choices = self.level_variance.shape[0]
        cdef double* chance = &self.by_level_variance[0, 0]
        cdef double* precision = &self.by_level_variance[1, 0]  # Of the levels' mean.
        cdef double* score = &self.by_level_variance[2, 0]
        cdef double level, weight, center, x
        for k in range(choices):
            chance[k], precision[k], score[k] = 0, 1 / self.center_variance, 0
            for a in range(n):
                if self.sums[a, ONE] > 0:
                    x = self.sums[a, X] + self.sums[a, ONE] * self.members.mean_exposure[a]
                    level = (self.sums[a, V] - x * self.coefficients[n + a]) / self.sums[a, ONE]
                    weight = 1 / (self.level_variance[k] + 1 / self.sums[a, ONE])
                    chance[k] += 0.5 * (log(weight) - weight * level * level)
                    precision[k] += weight
                    score[k] += weight * level
            chance[k] += 0.5 * (score[k] * score[k] / precision[k] - log(precision[k]))
        exponentiate(chance, choices)
        k = pick(chance, choices, stream)
        center = (score[k] + sqrt(precision[k]) * normal(stream)) / precision[k]
        weight = 1 / self.level_variance[k]
        for a in range(n):
            observe(&self.sums[a, 0], weight, -self.members.mean_exposure[a], center)

    cdef void update_effects(self, Stream* stream) noexcept nogil:
        """Update the effects with the baselines integrated out, and then draw the baselines.

        The proposal is exact for a likelihood in which the log Jacobian is replaced by its
        quadratic term. Accepting by the ratio of what that leaves out keeps the true posterior.
        """
        cdef Py_ssize_t a, n = self.members.n_strata
        cdef double slope = self.coefficients[2 * n + 1], total, ratio, old, new
        for a in range(n):
            total = self.sums[a, ONE]
            self.sharing.precision[a] = slope * slope * self.curvature[a] + max(
                self.sums[a, XX] - self.sums[a, X] * self.sums[a, X] / total, 0.0
            )
            self.sharing.score[a] = self.sums[a, XV] - self.sums[a, X] * self.sums[a, V] / total
        self.proposal[2 * n] = self.sharing.draw(
            self.coefficients[2 * n], &self.proposal[n], stream
        )

        if gentle(&self.proposal[n], n, slope):
            self.find_shifts(self.proposal, self.proposed_shift)
            ratio = log_jacobian(self.proposed_shift, slope) - log_jacobian(self.shift, slope)
            for a in range(n):
                old, new = self.coefficients[n + a], self.proposal[n + a]
                ratio += 0.5 * slope * slope * self.curvature[a] * (new * new - old * old)
            if ratio + exponential(stream) > 0:
                for a in range(n, 2 * n + 1):
                    self.coefficients[a] = self.proposal[a]
                self.shift, self.proposed_shift = self.proposed_shift, self.shift
        for a in range(n):
            total = self.sums[a, V] - self.sums[a, X] * self.coefficients[n + a]
            total += sqrt(self.sums[a, ONE]) * normal(stream)
            self.coefficients[a] = total / self.sums[a, ONE]

    cdef void update_slope(self, Stream* stream) noexcept nogil:
        """An independence step, with the log Jacobian treated as in `update_effects`."""
        cdef Py_ssize_t i, n = self.members.n_strata
        cdef double precision = 1 / self.slope_variance, score = self.slope_mean * precision
        cdef double old = self.coefficients[2 * n + 1], new, squares = 0, x, ratio
        for i in range(self.members.n):
            x = self.shift[i] * self.outcome[i]
            precision += self.precision[i] * x * x
            score += self.precision[i] * x * (self.outcome[i] - self.offset[i] - self.mean[i])
            squares += self.shift[i] * self.shift[i]
        precision += squares
        new = (score + sqrt(precision) * normal(stream)) / precision
        if gentle(&self.coefficients[n], n, new):
            ratio = log_jacobian(self.shift, new) - log_jacobian(self.shift, old)
            if ratio + 0.5 * squares * (new * new - old * old) + exponential(stream) > 0:
                self.coefficients[2 * n + 1] = new

    cdef void find_shifts(self, const double[::1] coefficients, double[::1] out) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.members.n):
            out[i] = warp_of(self.members, i, &coefficients[0]).shift
