"""Update baselines, effects and terms, given the clusters. regression.pxd has the model."""

import numpy as np

from libc.math cimport exp, fabs, log, sqrt
from libc.string cimport memcpy, memset

from ppmx_core._effects.memberships cimport warp_of
from ppmx_core._effects.sharing cimport exponentiate, draw_index
from ppmx_core._numerics.random cimport exponential, normal, uniform

cdef double STEEPEST = 0.9  # The prior is cut off where |slope * effect| exceeds this.
# The rest of a sweep costs as much as this many terms, and this many of one patient's values.
cdef double FREE_TERMS = 40, FIXED_COST = 20_000

cdef enum:  # The columns of `sums`: weighted sums of 1, x, x^2, v and x v, for regressing v on x.
    ONE
    X
    XX
    V
    XV


cdef inline void observe(double* sums, double weight, double x, double v) noexcept nogil:
    """Add a weighted observation of v at x to the sums of a regression."""
    sums[ONE] += weight
    sums[X] += weight * x
    sums[XX] += weight * x * x
    sums[V] += weight * v
    sums[XV] += weight * x * v


cdef inline void sum_products(
    const double* x, const double* weight, const double* weighted, Py_ssize_t n, double* out
) noexcept nogil:
    """Set `out` to the sums of weight * x^2 and of weighted * x.

    Four running sums of each let additions overlap.
    """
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


cdef bint within_bound(const double* effect, Py_ssize_t n, double slope) noexcept nogil:
    """Return whether |slope * effect| is at most STEEPEST in every stratum."""
    cdef Py_ssize_t a
    for a in range(n):
        if not fabs(slope * effect[a]) <= STEEPEST:
            return False
    return True


cdef class ExposureRegression:
    """An exposure regression holds one chain's coefficients, and updates them."""

    def __init__(self, Memberships members not None, Sharing sharing not None, prior):
        cdef Py_ssize_t kind, at, strata = members.n_strata
        cdef double[:, ::1] by_patient = np.zeros((4, members.n))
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
        self.outcome, self.terms, self.work = by_patient[0], by_patient[1], by_patient[2:]
        self.kind_table = np.zeros((members.n_kinds, sizeof(KindSummary) // sizeof(double)))
        self.kinds = <KindSummary*>&self.kind_table[0, 0]
        self.kind_sums = np.zeros((members.n_kinds, 5))
        self.data_sums, self.sums = sums[0], sums[1]
        self.coefficients[2 * strata + 1] = 0 if self.slope_variance else self.slope_mean
        for kind in range(members.n_kinds):
            for at in range(members.start[kind], members.start[kind + 1]):
                self.curvature[members.stratum[at]] += (
                    members.size[kind] * members.contrast[at] * members.contrast[at]
                    / (members.start[kind + 1] - members.start[kind])
                )

    cdef void refresh_warps(self) noexcept nogil:
        """Derive each kind's warp from the coefficients."""
        cdef Py_ssize_t kind
        for kind in range(self.members.n_kinds):
            self.kinds[kind].warp = warp_of(self.members, kind, &self.coefficients[0], 0)

    cdef void update(
        self, const int32_t* label, const double* mean, const double* half_precision, Stream* stream
    ) noexcept nogil:
        """Update all coefficients, given `outcome` and the clusters."""
        if self.members.terms.shape[0]:
            self.update_terms(label, mean, half_precision, stream)
            self.members.sum_terms(&self.coefficients[0], self.terms)
        self.find_points(label, mean, half_precision)
        if self.members.relative:
            self.find_anchors()
        self.sum_strata(stream)
        self.update_effects(stream)
        self.refresh_warps()
        if self.slope_variance > 0:
            self.update_slope(stream)
            self.refresh_warps()

    cdef void find_points(
        self, const int32_t* label, const double* mean, const double* half_precision
    ) noexcept nogil:
        """Find the two weighted points that stand for each kind's patients.

        They lie a standard deviation either way, on the line of the cluster means on the outcomes.
        """
        cdef Py_ssize_t i, kind, _pass
        cdef double* sums
        cdef double* origin = &self.work[0, 0]  # Near the kind's outcomes, to keep their digits.
        cdef double x, v, spread, rise
        cdef bint near
        for kind in range(self.members.n_kinds):
            i = self.members.example[kind]
            origin[kind] = self.outcome[i] - self.members.relative * self.terms[i]
        for _pass in range(2):  # Sum again from the mean, if a first patient was an outlier.
            self.sum_kinds(label, mean, half_precision, origin)
            near = True
            for kind in range(self.members.n_kinds):
                sums = &self.kind_sums[kind, 0]
                x, v = sums[X] / sums[ONE], sums[V] / sums[ONE]
                spread = sqrt(max(sums[XX] / sums[ONE] - x * x, 0.0))
                near &= fabs(x) <= 1e3 * spread
                rise = (sums[XV] / sums[ONE] - x * v) / spread if spread > 1e-7 * fabs(x) else 0.0
                origin[kind] = x = x + origin[kind]
                self.kinds[kind].precision = sums[ONE]
                self.kinds[kind].outcome = [x - spread, x + spread]
                self.kinds[kind].mean = [v - rise, v + rise]
            if near:
                break

    cdef void sum_kinds(
        self, const int32_t* label, const double* mean, const double* half_precision,
        const double* origin,
    ) noexcept nogil:
        """Set `kind_sums`, for regressing the cluster means on the outcomes less `origin`."""
        cdef Py_ssize_t i
        cdef const Py_ssize_t* kind = &self.members.kind[0]
        cdef const double* outcome = &self.outcome[0]
        cdef const double* terms = &self.terms[0]
        cdef double* sums = &self.kind_sums[0, 0]
        cdef double inside = self.members.relative
        memset(sums, 0, 5 * self.members.n_kinds * sizeof(double))
        for i in range(self.members.n):
            observe(
                sums + 5 * kind[i],
                half_precision[label[i]],
                (outcome[i] - inside * terms[i]) - origin[kind[i]],
                mean[label[i]] + (1 - inside) * terms[i],
            )

    cdef void find_anchors(self) noexcept nogil:
        """Estimate each kind's level, without using the present baselines or effects."""
        cdef Py_ssize_t kind, at, a
        cdef double total = 0, weight = 0, value, pull = 4 / self.center_variance
        cdef KindSummary* summary
        memset(&self.sums[0, 0], 0, 5 * self.members.n_strata * sizeof(double))
        for kind in range(self.members.n_kinds):
            summary = &self.kinds[kind]
            value = summary.precision * (
                summary.outcome[0] + summary.outcome[1] - summary.mean[0] - summary.mean[1]
            )
            total += value
            weight += 2 * summary.precision
            for at in range(self.members.start[kind], self.members.start[kind + 1]):
                self.sums[self.members.stratum[at], ONE] += 2 * summary.precision
                self.sums[self.members.stratum[at], V] += value
        for a in range(self.members.n_strata):
            self.proposal[a] = (self.sums[a, V] + pull * total / weight) / (
                self.sums[a, ONE] + pull
            )
        for kind in range(self.members.n_kinds):
            self.kinds[kind].anchor = warp_of(self.members, kind, &self.proposal[0], 0).pivot

    cdef void sum_strata(self, Stream* stream) noexcept nogil:
        """Set up a regression of its own for each stratum, with anchors in place of the pivots.

        The error of a point in k strata is the mean of k independent errors, each with k times
        the variance. Drawing those, given their mean, makes the strata independent.
        """
        cdef Py_ssize_t point, at, a, first, count, n = self.members.n_strata
        cdef double error, weight, gain, deviation, x, v, slope = self.coefficients[2 * n + 1]
        cdef KindSummary* summary
        memset(&self.data_sums[0, 0], 0, 5 * n * sizeof(double))
        for point in range(2 * self.members.n_kinds):
            summary, first = &self.kinds[point >> 1], self.members.start[point >> 1]
            count = self.members.start[(point >> 1) + 1] - first
            error = summary.warp.stretch * summary.outcome[point & 1] - summary.warp.offset
            error += (
                slope * summary.warp.shift * (summary.anchor - summary.warp.pivot)
                - summary.mean[point & 1]
            )
            gain = 1 + slope * (summary.outcome[point & 1] - summary.anchor)
            weight = summary.precision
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
                observe(&self.data_sums[a, 0], weight, x, v)

    cdef void add_level_prior(self, const double* effect, Stream* stream) noexcept nogil:
        """Draw the levels' mean and variance, baselines integrated out, and set `sums`.

        They act as one more observation in each stratum: of that mean, in an unexposed patient.
        """
        cdef Py_ssize_t a, k, n = self.members.n_strata, choices = self.level_variance.shape[0]
        cdef double* chance = &self.by_level_variance[0, 0]
        cdef double* precision = &self.by_level_variance[1, 0]  # Of the levels' mean.
        cdef double* score = &self.by_level_variance[2, 0]
        cdef double level, weight, center, x, product
        memcpy(&self.sums[0, 0], &self.data_sums[0, 0], 5 * n * sizeof(double))
        for k in range(choices):
            chance[k], precision[k], score[k], product = 0, 1 / self.center_variance, 0, 1
            for a in range(n):
                if self.sums[a, ONE] > 0:
                    x = self.sums[a, X] + self.sums[a, ONE] * self.members.mean_exposure[a]
                    level = (self.sums[a, V] - x * effect[a]) / self.sums[a, ONE]
                    weight = self.sums[a, ONE] / (self.level_variance[k] * self.sums[a, ONE] + 1)
                    chance[k] -= 0.5 * weight * level * level
                    precision[k] += weight
                    score[k] += weight * level
                    product *= weight
                    if not 1e-100 < product < 1e100:
                        chance[k], product = chance[k] + 0.5 * log(product), 1
            chance[k] += 0.5 * (score[k] * score[k] / precision[k] + log(product / precision[k]))
        exponentiate(chance, choices)
        k = draw_index(chance, choices, stream)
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
        cdef size_t n_bytes = (2 * n + 2) * sizeof(double)  # All but the terms.
        cdef double slope = self.coefficients[2 * n + 1], total, ratio
        self.add_level_prior(&self.coefficients[n], stream)
        for a in range(n):
            total = self.sums[a, ONE]
            self.sharing.precision[a] = slope * slope * self.curvature[a] + max(
                self.sums[a, XX] - self.sums[a, X] * self.sums[a, X] / total, 0.0
            )
            self.sharing.score[a] = self.sums[a, XV] - self.sums[a, X] * self.sums[a, V] / total
        memcpy(&self.proposal[0], &self.coefficients[0], n_bytes)
        self.proposal[2 * n] = self.sharing.draw(
            self.coefficients[2 * n], &self.proposal[n], stream
        )
        if self.members.relative:
            self.add_level_prior(&self.proposal[n], stream)
            self.draw_baselines(self.proposal, stream)
        if within_bound(&self.proposal[n], n, slope):
            ratio = self.log_remainder(&self.proposal[0])
            ratio -= self.log_remainder(&self.coefficients[0])
            if ratio + exponential(stream) > 0:
                memcpy(&self.coefficients[0], &self.proposal[0], n_bytes)
        if not self.members.relative:
            self.draw_baselines(self.coefficients, stream)

    cdef double log_remainder(self, const double* coefficients) noexcept nogil:
        """Return the log of the likelihood over the one that proposals assume."""
        cdef Py_ssize_t kind, a, n = self.members.n_strata
        cdef double slope = coefficients[2 * n + 1], total = 0, errors, gap
        cdef KindSummary* summary
        cdef Warp warp
        for kind in range(self.members.n_kinds):
            summary, warp = &self.kinds[kind], warp_of(self.members, kind, coefficients, 0)
            if warp.shift:
                errors = warp.stretch * (summary.outcome[0] + summary.outcome[1]) - 2 * warp.offset
                gap = slope * warp.shift * (summary.anchor - warp.pivot)
                total += summary.precision * gap * (
                    errors - summary.mean[0] - summary.mean[1] + gap
                )
                total += self.members.size[kind] * log(warp.stretch)
        for a in range(n):
            gap = slope * coefficients[n + a]
            total += 0.5 * self.curvature[a] * gap * gap
        return total

    cdef void draw_baselines(self, double[::1] coefficients, Stream* stream) noexcept nogil:
        """Draw each stratum's baseline into `coefficients`, given its effect there and `sums`."""
        cdef Py_ssize_t a, n = self.members.n_strata
        cdef double total
        for a in range(n):
            total = self.sums[a, V] - self.sums[a, X] * coefficients[n + a]
            total += sqrt(self.sums[a, ONE]) * normal(stream)
            coefficients[a] = total / self.sums[a, ONE]

    cdef void update_terms(
        self, const int32_t* label, const double* mean, const double* half_precision, Stream* stream
    ) noexcept nogil:
        """Make a Gibbs step for each term. The residual is linear in it, and no Jacobian has it.

        Where terms would be most of a sweep, only a random few may come in or go out. For the
        others the step is given which it is, and so costs nothing for one that is out.
        """
        cdef Py_ssize_t i, j, n = self.members.n
        cdef double* weight = &self.work[0, 0]
        cdef double* weighted = &self.work[1, 0]  # The error, times its precision and its lever.
        cdef double* value = &self.coefficients[2 * self.members.n_strata + 2]
        cdef const double* x
        cdef double sums[2]
        cdef double lever, score, variance, log_odds, new
        cdef double share = (FREE_TERMS + FIXED_COST / n) / self.members.terms.shape[0]
        cdef bint free
        for i in range(n):
            lever = stretch_of(self, i) if self.members.relative else 1
            weight[i] = 2 * half_precision[label[i]] * lever * lever
            weighted[i] = 2 * half_precision[label[i]] * lever * (
                stretch_of(self, i) * self.outcome[i] - offset_of(self, i) - mean[label[i]]
            )
        for j in range(self.members.terms.shape[0]):
            free = share >= 1 or uniform(stream) < share
            if not (free or value[j]):
                continue
            x = &self.members.terms[j, 0]
            sum_products(x, weight, weighted, n, sums)
            score = sums[1] + sums[0] * value[j]
            variance = 1 / (sums[0] + 1 / self.term_variance[j])
            log_odds = self.term_log_odds[j] + 0.5 * (
                log(variance / self.term_variance[j]) + variance * score * score
            )
            new = 0
            if not free or uniform(stream) < 1 / (1 + exp(-log_odds)):
                new = variance * score + sqrt(variance) * normal(stream)
            if new != value[j]:
                lever, value[j] = value[j] - new, new
                for i in range(n):
                    weighted[i] += lever * weight[i] * x[i]

    cdef void update_slope(self, Stream* stream) noexcept nogil:
        """Make an independence step for the slope, with the log Jacobian as in `update_effects`."""
        cdef Py_ssize_t kind, side, n = self.members.n_strata
        cdef double precision = 1 / self.slope_variance, score = self.slope_mean * precision
        cdef double old = self.coefficients[2 * n + 1], new, squares = 0, x, residual, ratio = 0
        cdef KindSummary* summary
        for kind in range(self.members.n_kinds):
            summary = &self.kinds[kind]
            for side in range(2):
                x = summary.warp.shift * (summary.outcome[side] - summary.warp.pivot)
                precision += summary.precision * x * x
                residual = (
                    summary.outcome[side] - summary.warp.offset
                    - old * summary.warp.shift * summary.warp.pivot
                )
                score += summary.precision * x * (residual - summary.mean[side])
            squares += self.members.size[kind] * summary.warp.shift * summary.warp.shift
        precision += squares
        new = (score + sqrt(precision) * normal(stream)) / precision
        if within_bound(&self.coefficients[n], n, new):
            for kind in range(self.members.n_kinds):
                summary = &self.kinds[kind]
                if summary.warp.shift:
                    x = (1 - new * summary.warp.shift) / summary.warp.stretch
                    ratio += self.members.size[kind] * log(x)
            if ratio + 0.5 * squares * (new * new - old * old) + exponential(stream) > 0:
                self.coefficients[2 * n + 1] = new

    cdef void trade_level(self, Clusters c, Stream* stream) noexcept nogil:
        """Raise every baseline and lower every cluster's mean by one amount, after `update`.

        The data say little about that amount, and neither side could move far alone. This is a
        Gibbs step for the levels' variance and then for the amount, with their mean integrated out.
        """
        cdef Py_ssize_t a, k, n = self.members.n_strata, choices = self.level_variance.shape[0]
        cdef double* chance = &self.by_level_variance[0, 0]
        cdef double* level = &self.noise[0]
        cdef double center = 0, squares = 0, variance, precision, score, lever, amount
        cdef KindSummary* summary
        for a in range(n):
            level[a] = self.coefficients[a]
            level[a] -= self.coefficients[n + a] * self.members.mean_exposure[a]
            center += level[a] / n
        for a in range(n):
            squares += (level[a] - center) * (level[a] - center)
        for k in range(choices):
            variance = self.center_variance + self.level_variance[k] / n
            chance[k] = -0.5 * (
                (n - 1) * log(self.level_variance[k]) + squares / self.level_variance[k]
                + log(variance) + center * center / variance
            )
        exponentiate(chance, choices)
        variance = self.level_variance[draw_index(chance, choices, stream)]
        precision = 1 / (self.center_variance + variance / n)
        score = -center * precision
        for k in range(c.lanes):
            lever = c.model.kappa[c.model.outcome] / c.variance[k]
            precision += lever
            score += lever * c.mean[k]
        for k in range(self.members.n_kinds if self.members.relative else 0):
            summary = &self.kinds[k]
            lever = 1 - summary.warp.stretch  # What an error gains with the amount.
            precision += 2 * summary.precision * lever * lever
            score -= summary.precision * lever * (
                summary.warp.stretch * (summary.outcome[0] + summary.outcome[1])
                - 2 * summary.warp.offset - summary.mean[0] - summary.mean[1]
            )
        amount = (score + sqrt(precision) * normal(stream)) / precision
        for a in range(n):
            self.coefficients[a] += amount
        for k in range(c.lanes):
            c.mean[k] -= amount
        self.refresh_warps()
