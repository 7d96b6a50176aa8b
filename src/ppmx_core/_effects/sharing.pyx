"""Drawing the strata's effects. sharing.pxd describes their prior."""

import numpy as np

from libc.math cimport exp, log, log1p, sqrt
from libc.stdint cimport uint64_t

from ppmx_core._numerics.random cimport below, exponential, normal, start_stream, uniform


cdef inline double mixed(
    Sharing s, Py_ssize_t regime, Py_ssize_t state, Py_ssize_t unit
) noexcept nogil:
    """A unit's likelihood, over the components."""
    cdef const int32_t* k = &s.possible[regime, state, 0]
    cdef double total = 0
    while k[0] >= 0:
        total += s.chance[regime, state, k[0]] * s.likelihood[unit, k[0]]
        k += 1
    return total


cdef class Sharing:
    def __init__(self, prior, strata):
        self.n, self.components = len(strata.occupied), len(prior.follows)
        self.center, self.follows, self.variance = prior.center, prior.follows, prior.variance
        self.common_mean, self.common_variance = prior.common_mean, prior.common_variance
        self.within = prior.within
        self.log_weight, self.active, self.excluded = prior.log_weight, prior.active, prior.excluded
        self.whole, self.chance, self.axis = prior.whole, prior.chance, prior.axis
        self.possible = prior.possible
        self.order, self.family = strata.order, strata.family
        self.occupied = strata.occupied.view(np.uint8)
        first = np.ones(strata.family.shape, bool)
        first[1:, 1:] = strata.family[1:, 1:] != strata.family[1:, :self.n - 1]
        self.units = np.flatnonzero(first if prior.whole.any() else first[0])
        cdef double[:, ::1] by_unit = np.zeros((4, first.size))
        cdef double[:, :, ::1] by_component = np.zeros((2, first.size, self.components))
        self.precision, self.score = by_unit[0], by_unit[1]
        self.base, self.log_factor = by_unit[2], by_unit[3]
        self.constant, self.likelihood = by_component[0], by_component[1]
        self.regime_chance = np.zeros(max(self.axis.shape[0], self.common_variance.shape[0]))
        self.component = np.zeros(first.size, np.int32)

    def sample(self, precision, score, Py_ssize_t draws, const uint64_t[::1] words):
        """A chain of effects for a fixed likelihood, as (draws, strata)."""
        cdef double[:, ::1] out = np.empty((draws, self.n))
        cdef double common = 0
        cdef Py_ssize_t draw
        cdef Stream stream
        start_stream(&stream, &words[0])
        np.asarray(self.precision)[:self.n], np.asarray(self.score)[:self.n] = precision, score
        for draw in range(draws):
            common = self.draw(common, &out[draw, 0], &stream)
        return out.base

    cdef double draw(self, double common, double* effect, Stream* stream) noexcept nogil:
        """Fill in new effects, and return the new common effect.

        The common effect moves by three steps that are each reversible for its marginal law, in
        an order that reads the same backward, and all else is then drawn given it. So the whole
        is reversible, and may serve as a Metropolis-Hastings proposal.
        """
        cdef Py_ssize_t at, unit, k, axis, place, a
        cdef double value
        self.prepare()
        self.jump(common, stream)
        self.draw_components(stream)
        common = self.jump(self.draw_common(stream), stream)
        self.draw_components(stream)
        for at in range(self.units.shape[0]):
            unit = self.units[at]
            k, axis = self.component[unit], unit // self.n
            if k < 0:
                continue
            value = self.center[k] + self.follows[k] * common
            value = self.draw_near(unit, value, self.variance[k], stream)
            if not axis:
                effect[unit] = value
                continue
            for place in range(unit % self.n, self.family_end(axis, unit % self.n)):
                a = self.order[axis, place]
                effect[a] = self.draw_near(a, value, self.within, stream)
        return common

    cdef double draw_near(
        self, Py_ssize_t unit, double mean, double variance, Stream* stream
    ) noexcept nogil:
        """From a unit's posterior under a normal prior."""
        if variance > 0:
            variance /= 1 + self.precision[unit] * variance
            mean += variance * (self.score[unit] - self.precision[unit] * mean)
            mean += sqrt(variance) * normal(stream)
        return mean

    cdef void prepare(self) noexcept nogil:
        """Find the families' likelihoods, and all else that no common effect changes."""
        cdef Py_ssize_t at, unit, axis, place, a, k
        cdef double share, variance
        for at in range(self.units.shape[0]):
            unit = self.units[at]
            axis = unit // self.n
            if axis:
                self.precision[unit] = self.score[unit] = self.base[unit] = 0
                for place in range(unit % self.n, self.family_end(axis, unit % self.n)):
                    a = self.order[axis, place]
                    share = 1 / (1 + self.precision[a] * self.within)
                    self.precision[unit] += share * self.precision[a]
                    self.score[unit] += share * self.score[a]
                    self.base[unit] += 0.5 * (
                        log(share) + share * self.within * self.score[a] * self.score[a]
                    )
            for k in range(self.components):
                self.constant[unit, k] = self.base[unit]
                if self.variance[k] > 0:
                    variance = self.variance[k] / (1 + self.precision[unit] * self.variance[k])
                    self.constant[unit, k] += 0.5 * (
                        log(variance / self.variance[k])
                        + variance * self.score[unit] * self.score[unit]
                    )

    cdef Py_ssize_t family_end(self, Py_ssize_t axis, Py_ssize_t start) noexcept nogil:
        cdef Py_ssize_t end = start + 1
        while end < self.n and self.family[axis, end] == self.family[axis, start]:
            end += 1
        return end

    cdef double log_evidence(self, double common) noexcept nogil:
        """The log likelihood of a common effect. Sets `likelihood` and `regime_chance` for it."""
        cdef Py_ssize_t at, unit, k, regime, start, regimes = self.axis.shape[0]
        cdef double total = 0, mean, product, log_scale, share
        cdef double joint[2]
        for at in range(self.units.shape[0]):
            unit = self.units[at]
            for k in range(self.components):
                mean = self.center[k] + self.follows[k] * common
                self.likelihood[unit, k] = self.constant[unit, k] + mean * (
                    self.score[unit] - 0.5 * self.precision[unit] * mean
                ) / (1 + self.precision[unit] * self.variance[k])
            self.log_factor[unit] = exponentiate(&self.likelihood[unit, 0], self.components)
            if unit < self.n:
                total += self.log_factor[unit]
        for regime in range(regimes):
            start, product, log_scale = 0, 1, self.log_weight[regime]
            while start < self.n:
                start = self.family_evidence(regime, start, joint, &log_scale)
                product *= joint[0] + joint[1]
                if product < 1e-100:
                    log_scale += log(product)
                    product = 1
            log_scale += log(product)
            if self.excluded[regime] > 0:  # No effect has a likelihood of 1, or here exp(-total).
                share = self.excluded[regime] * exp(self.log_weight[regime] - total - log_scale)
                log_scale += log1p(-min(share, 1.0)) - log1p(-self.excluded[regime])
            self.regime_chance[regime] = log_scale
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
        cdef Py_ssize_t axis = self.axis[regime], end = self.family_end(axis, start)
        cdef Py_ssize_t unit = axis * self.n + start, place, a, state
        cdef Py_ssize_t states = 2 if self.active[regime] and not self.whole[regime] else 1
        cdef double top, lead = self.log_factor[unit]
        joint[0], joint[1] = 1 - self.active[regime], self.active[regime] * (states - 1)
        for place in range(start, end):
            a = self.order[axis, place]
            lead -= self.log_factor[a]
            for state in range(states):
                joint[state] *= mixed(self, regime, state, a)
            top = max(joint[0], joint[1])
            if 0 < top < 1e-100:
                joint[0], joint[1] = joint[0] / top, joint[1] / top
                log_scale[0] += log(top)
                lead -= log(top)
        if self.whole[regime]:
            joint[1] = self.active[regime] * mixed(self, regime, 1, unit)
            joint[lead < 0] *= exp(-abs(lead))
            log_scale[0] += max(lead, 0.0)
        return end

    cdef double log_prior(self, double common) noexcept nogil:
        """Of the common effect, less log(2 pi) / 2."""
        cdef Py_ssize_t k, n = self.common_variance.shape[0]
        cdef double total = 0, widest = 0.5 * common * common / self.common_variance[n - 1], gap
        for k in range(n):
            gap = common - self.common_mean[k]
            total += exp(widest - 0.5 * gap * gap / self.common_variance[k]) / sqrt(
                self.common_variance[k]
            )
        return log(total / n) - widest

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
            value[1] = self.common_mean[k] + sqrt(self.common_variance[k]) * normal(stream)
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
        while not self.try_components(regime, stream) and self.excluded[regime] > 0:
            pass

    cdef bint try_components(self, Py_ssize_t regime, Stream* stream) noexcept nogil:
        """Returns whether a stratum with patients has an effect."""
        cdef Py_ssize_t axis = self.axis[regime], start = 0, end, place, state, a, unit, k
        cdef double unused = 0
        cdef double joint[2]
        cdef double weight[MOST_COMPONENTS]
        cdef bint found = False, whole
        self.component[:] = -1
        while start < self.n:
            end = self.family_evidence(regime, start, joint, &unused)
            state = pick(joint, 2, stream)
            whole = state and self.whole[regime]
            for place in range(start, end):
                a = self.order[axis, place]
                unit = axis * self.n + start if whole else a
                if self.component[unit] < 0:
                    for k in range(self.components):
                        weight[k] = self.chance[regime, state, k] * self.likelihood[unit, k]
                    self.component[unit] = pick(weight, self.components, stream)
                if self.occupied[a] and self.component[unit] > 0:
                    found = True
            start = end
        return found

    cdef double draw_common(self, Stream* stream) noexcept nogil:
        """A Gibbs step given the components, with the effects integrated out."""
        cdef Py_ssize_t at, unit, k, n = self.common_variance.shape[0]
        cdef double precision = 0, score = 0, share, variance, pull
        for at in range(self.units.shape[0]):
            unit = self.units[at]
            k = self.component[unit]
            if k >= 0:
                share = self.follows[k] / (1 + self.precision[unit] * self.variance[k])
                precision += share * self.follows[k] * self.precision[unit]
                score += share * (self.score[unit] - self.precision[unit] * self.center[k])
        for k in range(n):
            variance = 1 / (precision + 1 / self.common_variance[k])
            pull = self.common_mean[k] / self.common_variance[k]
            self.regime_chance[k] = 0.5 * (
                log(variance / self.common_variance[k])
                + variance * (score + pull) * (score + pull) - pull * self.common_mean[k]
            )
        exponentiate(&self.regime_chance[0], n)
        k = pick(&self.regime_chance[0], n, stream)
        variance = 1 / (precision + 1 / self.common_variance[k])
        score += self.common_mean[k] / self.common_variance[k]
        return variance * score + sqrt(variance) * normal(stream)
