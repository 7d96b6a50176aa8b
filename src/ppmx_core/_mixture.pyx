"""Predictions, one draw at a time. In a draw, a new patient's outcome is a mixture: a normal for
each cluster, and a Student t for a new one. Outcomes are less the prior mean."""

import numpy as np

from libc.math cimport INFINITY, exp, fabs, log, log1p, sqrt
from libc.stdint cimport int32_t, uint8_t

from ppmx_core._clusters cimport Clusters, shift_patient
from ppmx_core._kernel cimport Kernel, stop_requested
from ppmx_core._model cimport SIZE, Model, Patients
from ppmx_core._tails cimport (
    log_mills_ratio, log_normal_density, log_normal_tail, log_student_density, log_student_tail,
    normal_tail,
)

cpdef enum Quantity:
    SURVIVAL
    CUMULATIVE_HAZARD
    MEAN
    CAPPED_EXPONENTIAL  # The mean of exp(rate * min(y - point, 0)).


cdef inline double capped_exponential(double excess, double deviation, double rate) noexcept nogil:
    """E exp(rate * min(Y, 0)) for Y ~ N(-excess, deviation^2)."""
    cdef double z = excess / deviation, tilted = rate * deviation - z
    if tilted >= 30:  # The exponents below would be large, and cancel.
        return normal_tail(z) + exp(log_normal_density(z) + log_mills_ratio(tilted))
    return normal_tail(z) + exp(
        rate * (0.5 * rate * deviation * deviation - excess) + log_normal_tail(tilted)
    )


cdef class NewCluster:
    """The prior predictive: a Student t, which is also a normal with a random variance."""

    cdef double freedom, spread
    cdef const double[::1] variance, chance  # A quadrature rule for that variance.

    def __init__(self, double freedom, double spread, variance, chance):
        self.freedom = freedom
        self.spread = spread
        self.variance = variance
        self.chance = chance

    cdef double log_tail(self, double y) noexcept nogil:
        return log_student_tail(y / self.spread, self.freedom)

    cdef double log_density(self, double y) noexcept nogil:
        return log_student_density(y / self.spread, self.freedom) - log(self.spread)

    cdef double exceeds(self, double mean, double variance) noexcept nogil:
        """The probability of exceeding an independent normal."""
        cdef Py_ssize_t k
        cdef double total = 0
        for k in range(self.chance.shape[0]):
            total += self.chance[k] * normal_tail(mean / sqrt(variance + self.variance[k]))
        return total

    cdef double capped_exponential(self, double point, double rate) noexcept nogil:
        cdef Py_ssize_t k
        cdef double total = 0
        for k in range(self.chance.shape[0]):
            total += self.chance[k] * capped_exponential(point, sqrt(self.variance[k]), rate)
        return total


cdef class Mixture:
    """A batch of draws. After `load`, lanes below `new` are clusters, and `new` is a new one."""

    cdef Kernel kernel
    cdef Patients fitted
    cdef NewCluster prior
    cdef Clusters c
    cdef const int32_t[:, ::1] labels
    cdef const double[:, ::1] parameters
    cdef Py_ssize_t[::1] first_row
    cdef const uint8_t[::1] stop
    cdef Py_ssize_t new, widest
    cdef double[::1] deviation

    def __init__(
        self, Kernel kernel not None, Model model not None, Patients fitted not None,
        NewCluster prior not None, trace, stop,
    ):
        self.kernel = kernel
        self.fitted = fitted
        self.prior = prior
        self.c = Clusters(model)
        self.labels = trace.labels
        self.parameters = trace.clusters
        cdef const int32_t[::1] n_clusters = trace.n_clusters
        cdef Py_ssize_t draw
        self.first_row = np.zeros(n_clusters.shape[0] + 1, np.intp)
        for draw in range(n_clusters.shape[0]):
            self.first_row[draw + 1] = self.first_row[draw] + n_clusters[draw]
            self.widest = max(self.widest, n_clusters[draw] + 1)
        self.deviation = np.empty(self.widest)
        self.stop = stop

    cdef int load(self, Py_ssize_t draw) except -1 nogil:
        cdef Py_ssize_t lane
        self.c.assign(self.fitted, self.labels[draw])
        self.new = self.c.open_lane()
        for lane in range(self.new):
            self.c.mean[lane] = self.parameters[self.first_row[draw] + lane, 1]
            self.c.variance[lane] = self.parameters[self.first_row[draw] + lane, 2]
            self.deviation[lane] = sqrt(self.c.variance[lane])
        return 0

    cdef double average(self, const double* value, double total) noexcept nogil:
        """The mean of a value for each lane, under the weights of the last `weigh`."""
        cdef Py_ssize_t lane
        cdef double result = 0
        for lane in range(self.new + 1):
            result += self.c.weight[lane] * value[lane]
        return result / total

    cdef double log_average(
        self, double y, bint tail, double log_new, double total
    ) noexcept nogil:
        """The log density or log tail at y, summed as logarithms so that nothing underflows."""
        cdef Py_ssize_t lane
        cdef double top = self.c.score[self.new] + log_new, scaled = 1, term, z
        for lane in range(self.new):
            z = (y - self.c.mean[lane]) / self.deviation[lane]
            term = log_normal_tail(z) if tail else log_normal_density(z) - log(self.deviation[lane])
            term += self.c.score[lane]
            if term > top:
                scaled = scaled * exp(top - term) + 1
                top = term
            else:
                scaled += exp(term - top)
        return top + log(scaled / total)

    cdef void tabulate(
        self, Quantity quantity, double point, double rate, const double* of_new, double* value,
        double* complement,
    ) noexcept nogil:
        """Evaluate a quantity in each lane, and for a tail its complement too."""
        cdef Py_ssize_t lane
        cdef double excess, smaller
        for lane in range(self.new):
            excess = point - self.c.mean[lane]
            if quantity == MEAN:
                value[lane] = self.c.mean[lane]
            elif quantity == CAPPED_EXPONENTIAL:
                value[lane] = capped_exponential(excess, self.deviation[lane], rate)
            else:
                smaller = normal_tail(fabs(excess) / self.deviation[lane])
                value[lane] = smaller if excess > 0 else 1 - smaller
                complement[lane] = 1 - smaller if excess > 0 else smaller
        value[self.new] = of_new[0]
        complement[self.new] = of_new[1]

    cdef double[:, :, ::1] tabulate_new(
        self, Quantity quantity, const double[:, ::1] points, double rate
    ):
        """For a new cluster at each point: the value, its complement, and its logarithm."""
        cdef double[:, :, ::1] table = np.zeros((points.shape[0], points.shape[1], 3))
        cdef Py_ssize_t i, k
        with nogil:
            for i in range(points.shape[0]):
                for k in range(points.shape[1]):
                    if quantity == CAPPED_EXPONENTIAL:
                        table[i, k, 0] = self.prior.capped_exponential(points[i, k], rate)
                    elif quantity != MEAN:
                        table[i, k, 2] = self.prior.log_tail(points[i, k])
                        table[i, k, 0] = exp(table[i, k, 2])
                        table[i, k, 1] = exp(self.prior.log_tail(-points[i, k]))
        return table

    def evaluate(
        self, Quantity quantity, const double[:, ::1] points, double rate,
        Patients patients not None, const Py_ssize_t[::1] link_start,
        const Py_ssize_t[::1] link_group, const double[::1] link_weight, double[:, :, ::1] out,
    ):
        """Add weighted values of a quantity to out[draw, group, point].

        Patient i counts toward the groups in links link_start[i] to link_start[i + 1]. `points`
        has one row, or one for each patient. If `out` has one draw, all draws are added to it.
        """
        cdef const double[:, :, ::1] of_new = self.tabulate_new(quantity, points, rate)
        cdef double[:, ::1] value = np.empty((points.shape[1], self.widest))
        cdef double[:, ::1] complement = np.empty((points.shape[1], self.widest))
        cdef Py_ssize_t draw, slot, i, k, row, link
        cdef double total, result
        with nogil:
            for draw in range(self.labels.shape[0]):
                self.load(draw)
                slot = min(draw, out.shape[0] - 1)
                for i in range(patients.n):
                    if stop_requested(&self.stop[0]):
                        raise InterruptedError
                    total = self.kernel.weigh(self.c, patients, i)
                    row = min(i, points.shape[0] - 1)
                    for k in range(points.shape[1]):
                        if row == i:
                            self.tabulate(
                                quantity, points[row, k], rate, &of_new[row, k, 0], &value[k, 0],
                                &complement[k, 0],
                            )
                        result = self.average(&value[k, 0], total)
                        if quantity == CUMULATIVE_HAZARD:
                            if result > 0.9:
                                result = -log1p(-self.average(&complement[k, 0], total))
                            elif result > 1e-250:
                                result = -log(result)
                            else:
                                result = -self.log_average(
                                    points[row, k], True, of_new[row, k, 2], total
                                )
                        for link in range(link_start[i], link_start[i + 1]):
                            out[slot, link_group[link], k] += link_weight[link] * result

    def add_superiority(self, Patients patients not None, double[::1] out):
        """Add over draws the probability that patient i outlasts patient len(out) + i."""
        cdef double[:, ::1] beats = np.empty((self.widest, self.widest))
        cdef double[::1] against = np.empty(self.widest)
        cdef Py_ssize_t draw, i, one, two
        cdef double total
        with nogil:
            for draw in range(self.labels.shape[0]):
                self.load(draw)
                for one in range(self.new + 1):
                    beats[one, one] = 0.5
                    for two in range(one):
                        beats[one, two] = self.lane_exceeds(one, two)
                        beats[two, one] = 1 - beats[one, two]
                for i in range(out.shape[0]):
                    if stop_requested(&self.stop[0]):
                        raise InterruptedError
                    total = self.kernel.weigh(self.c, patients, out.shape[0] + i)
                    for one in range(self.new + 1):
                        against[one] = self.average(&beats[one, 0], total)
                    out[i] += self.average(&against[0], self.kernel.weigh(self.c, patients, i))

    cdef double lane_exceeds(self, Py_ssize_t one, Py_ssize_t two) noexcept nogil:
        if one == self.new:
            return self.prior.exceeds(self.c.mean[two], self.c.variance[two])
        return normal_tail(
            (self.c.mean[two] - self.c.mean[one])
            / sqrt(self.c.variance[one] + self.c.variance[two])
        )

    def log_likelihood(self, const double[::1] y, const uint8_t[::1] censored, double[:, ::1] out):
        """Predict each fitted patient from the others' clusters, into out[draw, patient]."""
        cdef double[::1] log_new = np.empty(self.fitted.n)
        cdef Py_ssize_t draw, i, own
        cdef double total
        with nogil:
            for i in range(self.fitted.n):
                log_new[i] = (
                    self.prior.log_tail(y[i]) if censored[i] else self.prior.log_density(y[i])
                )
            for draw in range(self.labels.shape[0]):
                self.load(draw)
                for i in range(self.fitted.n):
                    if stop_requested(&self.stop[0]):
                        raise InterruptedError
                    own = self.labels[draw, i]
                    shift_patient(self.c, self.fitted, i, own, -1)
                    if self.c.count[SIZE, own] == 0:
                        self.c.offset[own] = -INFINITY
                    total = self.kernel.weigh(self.c, self.fitted, i)
                    out[draw, i] = self.log_average(y[i], censored[i], log_new[i], total)
                    self.c.offset[own] = 0
                    shift_patient(self.c, self.fitted, i, own, 1)
