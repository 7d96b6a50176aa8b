"""Drawing the strata's effects. sharing.pxd describes their prior."""

import numpy as np

from libc.math cimport exp, log, sqrt
from libc.stdint cimport uint64_t

from ppmx_core._numerics.random cimport below, exponential, normal, start_stream, uniform


cdef class Sharing:
    def __init__(self, prior, const int32_t[:, ::1] order, const int32_t[:, ::1] family):
        self.n = order.shape[1]
        self.follows = prior.follows
        self.variance = prior.variance
        self.common_variance = prior.common_variance
        self.log_weight = prior.log_weight
        self.active = prior.active
        self.chance = prior.chance
        self.axis = prior.axis
        self.order = order
        self.family = family
        cdef double[:, ::1] by_stratum = np.zeros((2, self.n))
        cdef double[:, :, ::1] by_component = np.zeros((2, self.n, COMPONENTS))
        self.precision, self.score = by_stratum[0], by_stratum[1]
        self.constant, self.likelihood = by_component[0], by_component[1]
        self.regime_chance = np.zeros(max(self.axis.shape[0], self.common_variance.shape[0]))
        self.component = np.zeros(self.n, np.int32)

    def sample(self, precision, score, Py_ssize_t draws, const uint64_t[::1] words):
        """A chain of effects for a fixed likelihood, as (draws, strata)."""
        cdef double[:, ::1] out = np.empty((draws, self.n))
        cdef double common = 0
        cdef Py_ssize_t draw
        cdef Stream stream
        start_stream(&stream, &words[0])
        np.asarray(self.precision)[:], np.asarray(self.score)[:] = precision, score
        for draw in range(draws):
            common = self.draw(common, &out[draw, 0], &stream)
        return out.base

    cdef double draw(self, double common, double* effect, Stream* stream) noexcept nogil:
        """Fill in new effects, and return the new common effect.

        The common effect moves by three steps that are each reversible for its marginal law, in
        an order that reads the same backward, and all else is then drawn given it. So the whole
        is reversible, and may serve as a Metropolis-Hastings proposal.
        """
        cdef Py_ssize_t a, k
        cdef double mean, variance
        for a in range(self.n):
            for k in range(COMPONENTS):
                self.constant[a, k] = 0
                if self.variance[k] > 0:
                    variance = self.variance[k] / (1 + self.precision[a] * self.variance[k])
                    self.constant[a, k] = 0.5 * (
                        log(variance / self.variance[k]) + variance * self.score[a] * self.score[a]
                    )
        self.jump(common, stream)
        self.draw_components(stream)
        common = self.jump(self.draw_common(stream), stream)
        self.draw_components(stream)
        for a in range(self.n):
            k = self.component[a]
            effect[a] = mean = self.follows[k] * common + 0.0
            if self.variance[k] > 0:
                variance = self.variance[k] / (1 + self.precision[a] * self.variance[k])
                effect[a] += variance * (self.score[a] - self.precision[a] * mean)
                effect[a] += sqrt(variance) * normal(stream)
        return common

    cdef double log_evidence(self, double common) noexcept nogil:
        """The log likelihood of a common effect. Sets `likelihood` and `regime_chance` for it."""
        cdef Py_ssize_t a, k, regime, start, regimes = self.axis.shape[0]
        cdef double total = 0, mean, product, log_scale
        cdef double joint[2]
        for a in range(self.n):
            for k in range(COMPONENTS):
                mean = self.follows[k] * common
                self.likelihood[a, k] = self.constant[a, k] + mean * (
                    self.score[a] - 0.5 * self.precision[a] * mean
                ) / (1 + self.precision[a] * self.variance[k])
            total += exponentiate(&self.likelihood[a, 0], COMPONENTS)
        for regime in range(regimes):
            start, product, log_scale = 0, 1, self.log_weight[regime]
            while start < self.n:
                start = self.family_evidence(regime, start, joint, &log_scale)
                product *= joint[0] + joint[1]
                if product < 1e-100:
                    log_scale += log(product)
                    product = 1
            self.regime_chance[regime] = log_scale + log(product)
        total += exponentiate(&self.regime_chance[0], regimes)
        product = 0
        for regime in range(regimes):
            product += self.regime_chance[regime]
        return total + log(product)

    cdef Py_ssize_t family_evidence(
        self, Py_ssize_t regime, Py_ssize_t start, double* joint, double* log_scale
    ) noexcept nogil:
        """For the family from `start` in `order`: each state's chance times its likelihood.

        A factor that would underflow is added to `log_scale`. Returns where the family ends.
        """
        cdef Py_ssize_t axis = self.axis[regime], end = start, a, k, state
        cdef double mixed, top
        joint[0], joint[1] = 1 - self.active[regime], self.active[regime]
        while end < self.n and self.family[axis, end] == self.family[axis, start]:
            a = self.order[axis, end]
            for state in range(2):
                mixed = 0
                for k in range(COMPONENTS):
                    mixed += self.chance[regime, state, k] * self.likelihood[a, k]
                joint[state] *= mixed
            top = max(joint[0], joint[1])
            if 0 < top < 1e-100:
                joint[0], joint[1] = joint[0] / top, joint[1] / top
                log_scale[0] += log(top)
            end += 1
        return end

    cdef double log_prior(self, double common) noexcept nogil:
        """Of the common effect, less log(2 pi) / 2."""
        cdef Py_ssize_t k, n = self.common_variance.shape[0]
        cdef double total = 0, widest = self.common_variance[n - 1], variance
        for k in range(n):
            variance = self.common_variance[k]
            total += exp(0.5 * common * common * (1 / widest - 1 / variance)) / sqrt(variance)
        return log(total / n) - 0.5 * common * common / widest

    cdef double jump(self, double common, Stream* stream) noexcept nogil:
        """A Metropolis-Hastings step for the common effect, with all else summed out.

        The proposal is the prior, or what all strata pooled would say, whatever the present value.
        That crosses between no effect and a common one in a step. Ends with `log_evidence` set.
        """
        cdef Py_ssize_t a, k
        cdef double precision = 1 / self.common_variance[self.common_variance.shape[0] - 1]
        cdef double center = 0, spread, pooled, ratio = exponential(stream)
        cdef double value[2]
        for a in range(self.n):
            precision += self.precision[a]
            center += self.score[a]
        center, spread = center / precision, 1.3 / sqrt(precision)
        if uniform(stream) < 0.5:
            value[1] = center + spread * normal(stream)
        else:
            k = below(stream, self.common_variance.shape[0])
            value[1] = sqrt(self.common_variance[k]) * normal(stream)
        value[0] = common
        for k in range(2):
            pooled = (value[k] - center) / spread
            pooled = -0.5 * pooled * pooled - log(spread) - self.log_prior(value[k])
            pooled = max(pooled, 0.0) + log(1 + exp(-abs(pooled)))  # Log of proposal over prior.
            ratio += (2 * k - 1) * (self.log_evidence(value[k]) - pooled)
        if ratio > 0:
            return value[1]
        self.log_evidence(common)
        return common

    cdef void draw_components(self, Stream* stream) noexcept nogil:
        """Draw the regime, each family's state and each component, as `log_evidence` left them."""
        cdef Py_ssize_t regime = pick(&self.regime_chance[0], self.axis.shape[0], stream)
        cdef Py_ssize_t start = 0, end, place, state, a, k
        cdef double unused = 0
        cdef double joint[2]
        cdef double weight[COMPONENTS]
        while start < self.n:
            end = self.family_evidence(regime, start, joint, &unused)
            state = pick(joint, 2, stream)
            for place in range(start, end):
                a = self.order[self.axis[regime], place]
                for k in range(COMPONENTS):
                    weight[k] = self.chance[regime, state, k] * self.likelihood[a, k]
                self.component[a] = pick(weight, COMPONENTS, stream)
            start = end

    cdef double draw_common(self, Stream* stream) noexcept nogil:
        """A Gibbs step given the components, with the effects integrated out."""
        cdef Py_ssize_t a, k, n = self.common_variance.shape[0]
        cdef double precision = 0, score = 0, share, variance
        for a in range(self.n):
            k = self.component[a]
            share = self.follows[k] / (1 + self.precision[a] * self.variance[k])
            precision += share * self.follows[k] * self.precision[a]
            score += share * self.score[a]
        for k in range(n):
            variance = 1 / (precision + 1 / self.common_variance[k])
            self.regime_chance[k] = 0.5 * (
                log(variance / self.common_variance[k]) + variance * score * score
            )
        exponentiate(&self.regime_chance[0], n)
        k = pick(&self.regime_chance[0], n, stream)
        variance = 1 / (precision + 1 / self.common_variance[k])
        return variance * score + sqrt(variance) * normal(stream)
