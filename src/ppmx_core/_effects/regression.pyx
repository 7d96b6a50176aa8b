"""Updating baselines, effects and terms, given the clusters. regression.pxd has the model."""

import numpy as np

from libc.math cimport exp, fabs, log, sqrt
from libc.stdint cimport uint8_t

from ppmx_core._effects.sharing cimport exponentiate, pick
from ppmx_core._numerics.random cimport exponential, normal, uniform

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


cdef inline void sum_products(
    const double* x, const double* weight, const double* weighted, Py_ssize_t n, double* out
) noexcept nogil:
    """Of weight x^2 and of weighted x. Four running sums of each let additions overlap."""
    cdef double squares[4]
    cdef double products[4]
    cdef Py_ssize_t i, k
    squares[:], products[:] = [0, 0, 0, 0], [0, 0, 0, 0]
    for i in range(0, n - 3, 4):
        for k in range(4):
            squares[k] += weight[i + k] * x[i + k] * x[i + k]
            products[k] += weighted[i + k] * x[i + k]
    for i in range(n - n % 4, n):
        squares[0] += weight[i] * x[i] * x[i]
        products[0] += weighted[i] * x[i]
    out[0] = (squares[0] + squares[1]) + (squares[2] + squares[3])
    out[1] = (products[0] + products[1]) + (products[2] + products[3])


cdef class Memberships:
    def __init__(self, patients, strata):
        cdef const uint8_t[:, ::1] exposure = patients.exposure.view(np.uint8)
        cdef const double[::1] mean_exposure = strata.mean_exposure
        cdef Py_ssize_t i, a, used = 0, most = np.count_nonzero(patients.exposure)
        self.terms, self.relative = np.ascontiguousarray(patients.terms.T), strata.relative_slope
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

    cdef void sum_terms(self, const double* coefficients, double[::1] out) noexcept nogil:
        cdef Py_ssize_t i, j
        cdef double value
        out[:] = 0
        for j in range(self.terms.shape[0]):
            value = coefficients[2 * self.n_strata + 2 + j]
            if value:
                for i in range(self.n):
                    out[i] += value * self.terms[j, i]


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
    def __init__(self, Memberships members not None, Sharing sharing not None, prior):
        cdef Py_ssize_t i, at, n = members.n, strata = members.n_strata
        cdef double[:, ::1] by_patient = np.zeros((11, n))
        cdef double[:, ::1] vectors = np.zeros((4, 2 * strata + 2 + members.terms.shape[0]))
        cdef double[:, :, ::1] sums = np.zeros((2, strata, 5))
        self.members = members
        self.sharing = sharing
        self.level_variance, self.center_variance = prior.level_variance, prior.center_variance
        self.by_level_variance = np.zeros((3, len(prior.level_variance)))
        self.slope_mean, self.slope_variance = prior.slope_mean, prior.slope_variance
        self.term_log_odds, self.term_variance = prior.term_log_odds, prior.term_variance
        self.coefficients, self.proposal = vectors[0], vectors[1]
        self.curvature, self.noise = vectors[2, :strata], vectors[3, :strata]
        self.outcome, self.stretch, self.offset = by_patient[0], by_patient[1], by_patient[2]
        self.mean, self.precision, self.shift = by_patient[3], by_patient[4], by_patient[5]
        self.pivot, self.terms, self.anchor = by_patient[6], by_patient[7], by_patient[8]
        self.work = by_patient[9:]
        self.own_sums, self.sums = sums[0], sums[1]
        self.coefficients[2 * strata + 1] = 0 if self.slope_variance else self.slope_mean
        for i in range(n):
            for at in range(members.start[i], members.start[i + 1]):
                self.curvature[members.stratum[at]] += (
                    members.contrast[at] * members.contrast[at]
                    / (members.start[i + 1] - members.start[i])
                )

    cdef void settle(self) noexcept nogil:
        """Derive each patient's warp from the coefficients."""
        cdef Py_ssize_t i
        cdef Warp warp
        self.members.sum_terms(&self.coefficients[0], self.terms)
        for i in range(self.members.n):
            warp = warp_of(self.members, i, &self.coefficients[0], self.terms[i])
            self.stretch[i], self.offset[i] = warp.stretch, warp.offset
            self.shift[i], self.pivot[i] = warp.shift, warp.pivot

    cdef void read_clusters(self, Clusters c, const int32_t[::1] label) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.members.n):
            self.mean[i] = c.mean[label[i]]
            self.precision[i] = 2 * c.half_precision[label[i]]

    cdef void update(self, Stream* stream) noexcept nogil:
        """Update all coefficients, given `outcome`, `mean` and `precision`."""
        if self.members.terms.shape[0]:
            self.update_terms(stream)
            self.settle()
        if self.members.relative:
            self.find_anchors()
        self.sum_strata(stream)
        self.update_effects(stream)
        self.settle()
        if self.slope_variance > 0:
            self.update_slope(stream)
            self.settle()

    cdef void find_anchors(self) noexcept nogil:
        """Estimate each patient's level, without using the present baselines or effects."""
        cdef Py_ssize_t i, at, a
        cdef double total = 0, weight = 0, value, pull = 4 / self.center_variance
        self.sums[:, :] = 0
        for i in range(self.members.n):
            value = self.outcome[i] - self.terms[i] - self.mean[i]
            total += self.precision[i] * value
            weight += self.precision[i]
            for at in range(self.members.start[i], self.members.start[i + 1]):
                self.sums[self.members.stratum[at], ONE] += self.precision[i]
                self.sums[self.members.stratum[at], V] += self.precision[i] * value
        for a in range(self.members.n_strata):
            self.proposal[a] = (self.sums[a, V] + pull * total / weight) / (
                self.sums[a, ONE] + pull
            )
        for i in range(self.members.n):
            self.anchor[i] = warp_of(self.members, i, &self.proposal[0], self.terms[i]).pivot

    cdef void sum_strata(self, Stream* stream) noexcept nogil:
        """Set up a regression of its own for each stratum, with anchors in place of the pivots.

        The error of a patient in k strata is the mean of k independent errors, each with k times
        the variance. Drawing those, given their mean, makes the strata independent.
        """
        cdef Py_ssize_t i, at, a, first, count, n = self.members.n_strata
        cdef double error, weight, gain, deviation, x, v, slope = self.coefficients[2 * n + 1]
        self.own_sums[:, :] = 0
        for i in range(self.members.n):
            first = self.members.start[i]
            count = self.members.start[i + 1] - first
            error = self.stretch[i] * self.outcome[i] - self.offset[i] - self.mean[i]
            error += slope * self.shift[i] * (self.anchor[i] - self.pivot[i])
            gain = 1 + slope * (self.outcome[i] - self.anchor[i])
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
                observe(&self.own_sums[a, 0], weight, x, v)

    cdef void add_level_prior(self, const double* effect, Stream* stream) noexcept nogil:
        """Draw the levels' mean and variance, baselines integrated out, and set `sums`.

        They act as one more observation in each stratum: of that mean, in an unexposed patient.
        """
        cdef Py_ssize_t a, k, n = self.members.n_strata, choices = self.level_variance.shape[0]
        cdef double* chance = &self.by_level_variance[0, 0]
        cdef double* precision = &self.by_level_variance[1, 0]  # Of the levels' mean.
        cdef double* score = &self.by_level_variance[2, 0]
        cdef double level, weight, center, x
        self.sums[:, :] = self.own_sums
        for k in range(choices):
            chance[k], precision[k], score[k] = 0, 1 / self.center_variance, 0
            for a in range(n):
                if self.sums[a, ONE] > 0:
                    x = self.sums[a, X] + self.sums[a, ONE] * self.members.mean_exposure[a]
                    level = (self.sums[a, V] - x * effect[a]) / self.sums[a, ONE]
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

        The proposal is exact for a likelihood that has anchors for pivots, and the quadratic term
        of the log Jacobian. Accepting by the ratio of what that leaves out keeps the posterior.

        With a relative slope that ratio involves the baselines, which are then part of the
        proposal. Drawing the levels' prior again makes its steps read the same backward.
        """
        cdef Py_ssize_t a, n = self.members.n_strata
        cdef double slope = self.coefficients[2 * n + 1], total, ratio
        self.add_level_prior(&self.coefficients[n], stream)
        for a in range(n):
            total = self.sums[a, ONE]
            self.sharing.precision[a] = slope * slope * self.curvature[a] + max(
                self.sums[a, XX] - self.sums[a, X] * self.sums[a, X] / total, 0.0
            )
            self.sharing.score[a] = self.sums[a, XV] - self.sums[a, X] * self.sums[a, V] / total
        self.proposal[:] = self.coefficients
        self.proposal[2 * n] = self.sharing.draw(
            self.coefficients[2 * n], &self.proposal[n], stream
        )
        if self.members.relative:
            self.add_level_prior(&self.proposal[n], stream)
            self.draw_baselines(self.proposal, stream)
        if gentle(&self.proposal[n], n, slope):
            ratio = self.log_remainder(self.proposal) - self.log_remainder(self.coefficients)
            if ratio + exponential(stream) > 0:
                self.coefficients[:] = self.proposal
        if not self.members.relative:
            self.draw_baselines(self.coefficients, stream)

    cdef double log_remainder(self, const double[::1] coefficients) noexcept nogil:
        """The log of the likelihood over the one that proposals assume."""
        cdef Py_ssize_t i, a, n = self.members.n_strata
        cdef double slope = coefficients[2 * n + 1], total = 0, error, gap
        cdef Warp warp
        for i in range(self.members.n):
            warp = warp_of(self.members, i, &coefficients[0], self.terms[i])
            self.work[0, i] = warp.shift
            error = warp.stretch * self.outcome[i] - warp.offset - self.mean[i]
            gap = slope * warp.shift * (self.anchor[i] - warp.pivot)
            total += self.precision[i] * gap * (error + 0.5 * gap)
        for a in range(n):
            gap = slope * coefficients[n + a]
            total += 0.5 * self.curvature[a] * gap * gap
        return total + log_jacobian(self.work[0], slope)

    cdef void draw_baselines(self, double[::1] coefficients, Stream* stream) noexcept nogil:
        cdef Py_ssize_t a, n = self.members.n_strata
        cdef double total
        for a in range(n):
            total = self.sums[a, V] - self.sums[a, X] * coefficients[n + a]
            total += sqrt(self.sums[a, ONE]) * normal(stream)
            coefficients[a] = total / self.sums[a, ONE]

    cdef void update_terms(self, Stream* stream) noexcept nogil:
        """A Gibbs step for each one. The residual is linear in it, and it is in no Jacobian."""
        cdef Py_ssize_t i, j, n = self.members.n
        cdef double* weight = &self.work[0, 0]
        cdef double* weighted = &self.work[1, 0]  # The error, times its precision and its lever.
        cdef double* value = &self.coefficients[2 * self.members.n_strata + 2]
        cdef const double* x
        cdef double sums[2]
        cdef double lever, score, variance, log_odds, new
        for i in range(n):
            lever = self.stretch[i] if self.members.relative else 1
            weight[i] = self.precision[i] * lever * lever
            weighted[i] = self.precision[i] * lever * (
                self.stretch[i] * self.outcome[i] - self.offset[i] - self.mean[i]
            )
        for j in range(self.members.terms.shape[0]):
            x = &self.members.terms[j, 0]
            sum_products(x, weight, weighted, n, sums)
            score = sums[1] + sums[0] * value[j]
            variance = 1 / (sums[0] + 1 / self.term_variance[j])
            log_odds = self.term_log_odds[j] + 0.5 * (
                log(variance / self.term_variance[j]) + variance * score * score
            )
            new = 0
            if uniform(stream) < 1 / (1 + exp(-log_odds)):
                new = variance * score + sqrt(variance) * normal(stream)
            if new != value[j]:
                lever, value[j] = value[j] - new, new
                for i in range(n):
                    weighted[i] += lever * weight[i] * x[i]

    cdef void update_slope(self, Stream* stream) noexcept nogil:
        """An independence step, with the log Jacobian treated as in `update_effects`."""
        cdef Py_ssize_t i, n = self.members.n_strata
        cdef double precision = 1 / self.slope_variance, score = self.slope_mean * precision
        cdef double old = self.coefficients[2 * n + 1], new, squares = 0, x, plain, ratio
        for i in range(self.members.n):
            x = self.shift[i] * (self.outcome[i] - self.pivot[i])
            precision += self.precision[i] * x * x
            plain = self.outcome[i] - self.offset[i] - old * self.shift[i] * self.pivot[i]
            score += self.precision[i] * x * (plain - self.mean[i])
            squares += self.shift[i] * self.shift[i]
        precision += squares
        new = (score + sqrt(precision) * normal(stream)) / precision
        if gentle(&self.coefficients[n], n, new):
            ratio = log_jacobian(self.shift, new) - log_jacobian(self.shift, old)
            if ratio + 0.5 * squares * (new * new - old * old) + exponential(stream) > 0:
                self.coefficients[2 * n + 1] = new
