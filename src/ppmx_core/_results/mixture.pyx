"""Make predictions, one draw at a time.

In a draw, a new patient's outcome is a mixture: a normal for each cluster, and a Student t for a
new one. Outcomes are less the prior mean. With effects that mixture is of the residual, which a
`Warp` gives from the outcome.
"""

import numpy as np

from libc.math cimport INFINITY, exp, expm1, fabs, log, log1p, sqrt
from libc.stdint cimport int32_t, uint8_t

from ppmx_core._clusters.clusters cimport Clusters, shift_patient
from ppmx_core._effects.memberships cimport Memberships, Warp, warp_of
from ppmx_core._kernels.kernel cimport Kernel, stop_requested
from ppmx_core._numerics.tails cimport (
    even_student_tail, log_mills_ratio, log_normal_density, log_normal_tail, log_student_density,
    log_student_peak, log_student_tail, normal_tail,
)
from ppmx_core._problem.model cimport SIZE, Model, Patients

cpdef enum Quantity:
    SURVIVAL
    CUMULATIVE_HAZARD
    MEAN
    CAPPED_EXPONENTIAL  # The mean of exp(rate * min(y - point, 0)).

cdef double NEGLIGIBLE = 1e-8  # A comparison of two normals that has less weight counts as even.


# A normal is one weighted part of a mixture.
cdef struct Normal:
    double weight, mean, variance


cdef inline double capped_exponential(double excess, double deviation, double rate) noexcept nogil:
    """Return E exp(rate * min(Y, 0)) for Y ~ N(-excess, deviation^2)."""
    cdef double z = excess / deviation, tilted = rate * deviation - z
    if tilted >= 30:  # The exponents below would be large, and cancel.
        return normal_tail(z) + exp(log_normal_density(z) + log_mills_ratio(tilted))
    return normal_tail(z) + exp(
        rate * (0.5 * rate * deviation * deviation - excess) + log_normal_tail(tilted)
    )


cdef class NewCluster:
    """A new cluster's outcome is a Student t, which is also a normal with a random variance."""

    cdef double freedom, spread, log_peak
    cdef int half  # Half the degrees of freedom, if that is a small whole number. Otherwise 0.
    cdef const double[::1] variance, chance  # A quadrature rule for that variance.

    def __init__(self, double freedom, double spread, variance, chance):
        self.freedom = freedom
        self.half = <int>(freedom / 2) if freedom <= 40 and freedom % 2 == 0 else 0
        self.spread = spread
        self.log_peak = log_student_peak(freedom)
        self.variance = variance
        self.chance = chance

    cdef double log_tail(self, double y) noexcept nogil:
        return log_student_tail(y / self.spread, self.freedom, self.log_peak)

    cdef double smaller_tail(self, double y) noexcept nogil:
        """Return the probability of exceeding |y|."""
        if self.half:
            return even_student_tail(fabs(y) / self.spread, self.half)
        return exp(self.log_tail(fabs(y)))

    cdef double log_density(self, double y) noexcept nogil:
        return log_student_density(y / self.spread, self.freedom, self.log_peak) - log(self.spread)

    cdef double exceeds(self, double mean, double variance) noexcept nogil:
        """Return the probability of exceeding an independent normal."""
        cdef Py_ssize_t k
        cdef double total = 0
        for k in range(self.chance.shape[0]):
            total += self.chance[k] * normal_tail(mean / sqrt(variance + self.variance[k]))
        return total

    cdef double capped_exponential(self, double point, double rate) noexcept nogil:
        """Return E exp(rate * min(Y - point, 0)), by the quadrature rule."""
        cdef Py_ssize_t k
        cdef double total = 0
        for k in range(self.chance.shape[0]):
            total += self.chance[k] * capped_exponential(point, sqrt(self.variance[k]), rate)
        return total


cdef class Mixture:
    """A mixture predicts from a batch of draws.

    After `load`, the lanes below `new` are a draw's clusters, and lane `new` is a new cluster.
    """

    cdef Kernel kernel
    cdef Patients fitted
    cdef NewCluster prior
    cdef Clusters c
    cdef const int32_t[:, ::1] labels
    cdef const double[:, ::1] parameters, coefficients
    cdef Py_ssize_t[::1] first_row
    cdef const uint8_t[::1] stop
    cdef Py_ssize_t new, widest
    cdef double[::1] deviation
    cdef Memberships members  # These are the predicted patients'. None without effects.
    cdef double[::1] terms
    cdef Py_ssize_t draw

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
        self.coefficients = trace.coefficients
        cdef const int32_t[::1] n_clusters = trace.n_clusters
        cdef Py_ssize_t draw
        self.first_row = np.zeros(n_clusters.shape[0] + 1, np.intp)
        for draw in range(n_clusters.shape[0]):
            self.first_row[draw + 1] = self.first_row[draw] + n_clusters[draw]
            self.widest = max(self.widest, n_clusters[draw] + 1)
        self.deviation = np.empty(self.widest)
        self.stop = stop

    cdef take_members(self, Memberships members):
        self.members = members
        if members is not None:
            self.terms = np.empty(members.n)

    cdef int load(self, Py_ssize_t draw) except -1 nogil:
        """Set the lanes to one draw's clusters, and open one more for a new cluster."""
        cdef Py_ssize_t lane
        self.draw = draw
        if self.members is not None:
            self.members.sum_terms(&self.coefficients[draw, 0], self.terms)
        self.c.assign(self.fitted, self.labels[draw])
        self.new = self.c.open_lane()
        for lane in range(self.new):
            self.c.mean[lane] = self.parameters[self.first_row[draw] + lane, 1]
            self.c.variance[lane] = self.parameters[self.first_row[draw] + lane, 2]
            self.deviation[lane] = sqrt(self.c.variance[lane])
        return 0

    cdef Warp warp(self, Py_ssize_t i) noexcept nogil:
        """Return patient i's warp in the loaded draw. Without effects it changes nothing."""
        if self.members is None:
            return Warp(1, 0, 0, 0)
        return warp_of(
            self.members, self.members.kind[i], &self.coefficients[self.draw, 0], self.terms[i]
        )

    cdef double average(self, const double* value, double total) noexcept nogil:
        """Return the mean of a value over the lanes, under the weights of the last `weigh`."""
        cdef Py_ssize_t lane
        cdef double result = 0
        for lane in range(self.new + 1):
            result += self.c.weight[lane] * value[lane]
        return result / total

    cdef double log_average(
        self, double y, int tail, double log_new, double total
    ) noexcept nogil:
        """Return the mixture's log density at y, or the log of one of its tails.

        `tail` is 0 for the density, 1 for the upper tail and -1 for the lower. `log_new` is that
        value for a new cluster. Terms are summed as logarithms, so that nothing underflows.
        """
        cdef Py_ssize_t lane
        cdef double top = self.c.score[self.new] + log_new, scaled = 1, term, z
        for lane in range(self.new):
            z = (y - self.c.mean[lane]) / self.deviation[lane]
            if tail:
                term = log_normal_tail(tail * z)
            else:
                term = log_normal_density(z) - log(self.deviation[lane])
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

    cdef void tabulate_new(
        self, Quantity quantity, double point, double rate, double* out
    ) noexcept nogil:
        """Evaluate a quantity for a new cluster, and for a tail its complement too."""
        cdef double smaller
        if quantity == CAPPED_EXPONENTIAL:
            out[0] = self.prior.capped_exponential(point, rate)
        elif quantity != MEAN:
            smaller = self.prior.smaller_tail(point)
            out[point < 0], out[point >= 0] = smaller, 1 - smaller

    cdef double cumulative_hazard(
        self, double survival, const double* complement, double point, double total
    ) noexcept nogil:
        """Return minus the log of `survival`, in the way that loses the fewest digits."""
        if survival > 0.9:
            return -log1p(-self.average(complement, total))
        if survival > 1e-250:
            return -log(survival)
        return -self.log_average(point, 1, self.prior.log_tail(point), total)

    def evaluate(
        self, Quantity quantity, const double[:, ::1] points, double rate,
        Patients patients not None, Memberships members, const Py_ssize_t[::1] link_start,
        const Py_ssize_t[::1] link_group, const double[::1] link_weight, double[:, :, ::1] out,
    ):
        """Add weighted values of a quantity to out[draw, group, point].

        Patient i counts toward the groups in links link_start[i] to link_start[i + 1]. `points`
        has one row, or one for each patient. If `out` has one draw, all draws are added to it.
        """
        cdef double[:, :, ::1] of_new = np.zeros((points.shape[0], points.shape[1], 2))
        cdef double[:, ::1] value = np.empty((points.shape[1], self.widest))
        cdef double[:, ::1] complement = np.empty((points.shape[1], self.widest))
        cdef Py_ssize_t draw, slot, i, k, row, link
        cdef double[::1] result = np.empty(points.shape[1])
        cdef double total = 0, point
        cdef Warp warp = Warp(1, 0, 0, 0), last
        cdef bint moved, reweighed
        self.take_members(members)
        with nogil:
            for draw in range(self.labels.shape[0]):
                self.load(draw)
                slot = min(draw, out.shape[0] - 1)
                for i in range(patients.n):
                    if stop_requested(&self.stop[0]):
                        raise InterruptedError
                    reweighed = i == 0 or self.c.model.n_terms > 1 or (
                        patients.pattern[i] != patients.pattern[i - 1]
                    )
                    if reweighed:
                        total = self.kernel.weigh(self.c, patients, i)
                    row = min(i, points.shape[0] - 1)
                    last = warp
                    warp = self.warp(i)
                    moved = row == i or warp.offset != last.offset or warp.stretch != last.stretch
                    for k in range(points.shape[1] if moved or reweighed else 0):
                        point = warp.stretch * points[row, k] - warp.offset
                        if moved:
                            if draw == 0 or members is not None:
                                self.tabulate_new(
                                    quantity, point, rate / warp.stretch, &of_new[row, k, 0]
                                )
                            self.tabulate(
                                quantity, point, rate / warp.stretch, &of_new[row, k, 0],
                                &value[k, 0], &complement[k, 0],
                            )
                        result[k] = self.average(&value[k, 0], total)
                        if quantity == MEAN:
                            result[k] = (result[k] + warp.offset) / warp.stretch
                        elif quantity == CUMULATIVE_HAZARD:
                            result[k] = self.cumulative_hazard(
                                result[k], &complement[k, 0], point, total
                            )
                    for link in range(link_start[i], link_start[i + 1]):
                        for k in range(points.shape[1]):
                            out[slot, link_group[link], k] += link_weight[link] * result[k]

    def add_superiority(self, Patients patients not None, Memberships members, double[::1] out):
        """Add over draws the probability that patient i outlasts patient len(out) + i."""
        cdef double[:, ::1] beats = np.empty((self.widest, self.widest))
        cdef double[::1] against = np.empty(self.widest)
        cdef Py_ssize_t draw, i, one, two
        cdef double total
        cdef Warp first, second
        cdef bint compared
        self.take_members(members)
        with nogil:
            for draw in range(self.labels.shape[0]):
                self.load(draw)
                compared = False
                for i in range(out.shape[0]):
                    if stop_requested(&self.stop[0]):
                        raise InterruptedError
                    first = self.warp(i)
                    second = self.warp(out.shape[0] + i)
                    total = self.kernel.weigh(self.c, patients, out.shape[0] + i)
                    if first.stretch != second.stretch or first.offset != second.offset:
                        for two in range(self.new + 1):
                            against[two] = self.c.weight[two] / total
                        total = self.kernel.weigh(self.c, patients, i)
                        out[i] += self.warped_superiority(first, second, &against[0], total)
                        continue
                    if not compared:
                        for one in range(self.new + 1):
                            beats[one, one] = 0.5
                            for two in range(one):
                                beats[one, two] = self.lane_exceeds(one, two)
                                beats[two, one] = 1 - beats[one, two]
                        compared = True
                    for one in range(self.new + 1):
                        against[one] = self.average(&beats[one, 0], total)
                    out[i] += self.average(&against[0], self.kernel.weigh(self.c, patients, i))

    cdef double warped_superiority(
        self, Warp first, Warp second, const double* against, double total
    ) noexcept nogil:
        """Return the chance that one patient outlasts another whose warp differs.

        It compares every two normals: the first patient's, with the weights of the last `weigh`,
        and the second's, with the weights `against`.
        """
        cdef Py_ssize_t one, two, parts = self.new + self.prior.chance.shape[0]
        cdef double ratio = second.stretch / first.stretch, result = 0.5
        cdef Normal mine, other
        for one in range(parts):
            mine = self.part(one, &self.c.weight[0])
            mine.weight /= total
            if mine.weight < NEGLIGIBLE:
                continue
            mine.mean = ratio * (mine.mean + first.offset) - second.offset
            for two in range(parts):
                other = self.part(two, against)
                if mine.weight * other.weight >= NEGLIGIBLE:
                    result += mine.weight * other.weight * (
                        normal_tail(
                            (other.mean - mine.mean)
                            / sqrt(ratio * ratio * mine.variance + other.variance)
                        ) - 0.5
                    )
        return result

    cdef inline Normal part(self, Py_ssize_t k, const double* weight) noexcept nogil:
        """Return the mixture's k-th normal: a cluster, or then a node of a new one's quadrature."""
        if k < self.new:
            return Normal(weight[k], self.c.mean[k], self.c.variance[k])
        k -= self.new
        return Normal(weight[self.new] * self.prior.chance[k], 0, self.prior.variance[k])

    cdef double lane_exceeds(self, Py_ssize_t one, Py_ssize_t two) noexcept nogil:
        """Return the chance that an outcome from lane `one` exceeds one from a lower lane `two`."""
        if one == self.new:
            return self.prior.exceeds(self.c.mean[two], self.c.variance[two])
        return normal_tail(
            (self.c.mean[two] - self.c.mean[one])
            / sqrt(self.c.variance[one] + self.c.variance[two])
        )

    cdef double log_between(self, double lower, double upper, double total) noexcept nogil:
        """Return an interval's log probability, from the tail that loses the fewest digits."""
        cdef double near = self.log_average(lower, 1, self.prior.log_tail(lower), total), far
        if upper == INFINITY:
            return near
        if near < log(0.5):
            far = self.log_average(upper, 1, self.prior.log_tail(upper), total)
        else:
            near = self.log_average(upper, -1, self.prior.log_tail(-upper), total)
            far = self.log_average(lower, -1, self.prior.log_tail(-lower), total)
        return near + log(-expm1(min(far - near, -1e-16)))

    def log_likelihood(
        self, const double[::1] y, const uint8_t[::1] censored, const double[::1] upper,
        Memberships members, double[:, ::1] out,
    ):
        """Predict each fitted patient from the others' clusters, into out[draw, patient]."""
        cdef Py_ssize_t draw, i, own
        cdef double total, point
        cdef Warp warp
        self.take_members(members)
        with nogil:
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
                    warp = self.warp(i)
                    point = warp.stretch * y[i] - warp.offset
                    if censored[i]:
                        out[draw, i] = self.log_between(
                            point, warp.stretch * upper[i] - warp.offset, total
                        )
                    else:
                        out[draw, i] = log(warp.stretch) + self.log_average(
                            point, 0, self.prior.log_density(point), total
                        )
                    self.c.offset[own] = 0
                    shift_patient(self.c, self.fitted, i, own, 1)
