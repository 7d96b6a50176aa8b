"""Draw the strata's effects. sharing.pxd describes their prior."""

import numpy as np

from libc.math cimport exp, log, sqrt
from libc.stdint cimport uint64_t

from ppmx_core._numerics.random cimport below, exponential, normal, start_stream, uniform

cdef double JUMPS = 0.5  # This share of the common effect's steps jump. The rest are Gibbs steps.


cdef inline double mixture(const double* chance, const double* likelihood) noexcept nogil:
    """Return a unit's likelihood, averaged over the components by their chances."""
    cdef Py_ssize_t k
    cdef double sums[2]
    sums[0] = sums[1] = 0
    for k in range(0, COMPONENTS, 2):
        sums[0] += chance[k] * likelihood[k]
        sums[1] += chance[k + 1] * likelihood[k + 1]
    return sums[0] + sums[1]


cdef class Sharing:
    """Sharing draws the strata's effects, given a normal likelihood for each."""

    def __init__(self, prior, strata):
        self.center, self.follows, self.variance = prior.center, prior.follows, prior.variance
        self.common_mean, self.common_variance = prior.common_mean, prior.common_variance
        self.within = prior.within
        self.log_weight, self.active, self.excluded = prior.log_weight, prior.active, prior.excluded
        self.whole, self.chance, self.axis = prior.whole, prior.chance, prior.axis
        self.fixed = prior.fixed
        self.occupied = strata.occupied.view(np.uint8)
        self.n = self.occupied.shape[0]
        self.order = strata.order
        self._find_units(strata.family, prior.whole.any())
        cdef double[:, ::1] by_unit = np.zeros((5, self.n_units))
        cdef double[:, :, ::1] tables = np.zeros((5, self.n_units, COMPONENTS))
        self.precision, self.score, self.base = by_unit[0], by_unit[1], by_unit[2]
        self.log_factor, self.fixed_factor = by_unit[3], by_unit[4]
        self.shrink, self.root, self.constant = tables[0], tables[1], tables[2]
        self.likelihood, self.fixed_likelihood = tables[3], tables[4]
        self.regime_chance = np.zeros(max(self.axis.shape[0], self.common_variance.shape[0]))
        self.fixed_evidence = np.zeros(self.axis.shape[0])
        self.component = np.zeros(self.n_units, np.int32)

    def _find_units(self, const int32_t[:, :] family, bint whole):
        """Find where each family ends, and number the families as units if any is taken whole."""
        cdef int32_t[:, :, ::1] tables = np.zeros((2, family.shape[0], self.n), np.int32)
        cdef int32_t[:, ::1] units = np.zeros((2, family.shape[0] * self.n), np.int32)
        cdef Py_ssize_t axis, start, end
        self.family_end, self.unit_of = tables[0], tables[1]
        self.unit_axis, self.unit_start, self.n_units = units[0], units[1], self.n
        for axis in range(family.shape[0]):
            start = 0
            for end in range(1, self.n + 1):
                if end == self.n or family[axis, end] != family[axis, start]:
                    self.family_end[axis, start] = end
                    if axis and whole:
                        self.unit_of[axis, start] = self.n_units
                        self.unit_axis[self.n_units], self.unit_start[self.n_units] = axis, start
                        self.n_units += 1
                    start = end

    def sample(self, precision, score, Py_ssize_t draws, const uint64_t[::1] words):
        """Return a chain of effects for a fixed likelihood, as (draws, strata)."""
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

        The common effect moves by one of two steps that are each reversible for its marginal law,
        and all else is then drawn given it. So the whole is reversible, and may serve as a
        Metropolis-Hastings proposal.
        """
        cdef Py_ssize_t unit, k, axis, place, a
        cdef double value
        self.prepare()
        if uniform(stream) < JUMPS:
            common = self.jump_common(common, stream)
        else:
            self.log_evidence(common)
            self.draw_components(stream)
            common = self.draw_common(stream)
            self.log_evidence(common)
        self.draw_components(stream)
        for unit in range(self.n_units):
            k, axis = self.component[unit], self.unit_axis[unit]
            if k < 0:
                continue
            value = self.center[k] + self.follows[k] * common
            value = self.draw_effect(unit, value, self.variance[k], stream)
            if not axis:
                effect[unit] = value
                continue
            for place in range(self.unit_start[unit], self.family_end[axis, self.unit_start[unit]]):
                a = self.order[axis, place]
                effect[a] = self.draw_effect(a, value, self.within, stream)
        return common

    cdef double draw_effect(
        self, Py_ssize_t unit, double mean, double variance, Stream* stream
    ) noexcept nogil:
        """Draw a unit's effect from its posterior under a normal prior."""
        if variance > 0:
            variance /= 1 + self.precision[unit] * variance
            mean += variance * (self.score[unit] - self.precision[unit] * mean)
            mean += sqrt(variance) * normal(stream)
        return mean

    cdef void prepare(self) noexcept nogil:
        """Find the families' likelihoods, and all else that no common effect changes."""
        cdef Py_ssize_t unit, axis, place, a, k
        cdef double share, product, score, precision, top
        cdef double* shrink
        cdef double* constant
        cdef double* likelihood
        for unit in range(self.n, self.n_units):
            axis, precision, score, product = self.unit_axis[unit], 0, 0, 1
            self.base[unit] = 0
            for place in range(self.unit_start[unit], self.family_end[axis, self.unit_start[unit]]):
                a = self.order[axis, place]
                share = 1 / (1 + self.precision[a] * self.within)
                precision += share * self.precision[a]
                score += share * self.score[a]
                self.base[unit] += 0.5 * share * self.within * self.score[a] * self.score[a]
                product *= share
                if product < 1e-100:
                    self.base[unit], product = self.base[unit] + 0.5 * log(product), 1
            self.base[unit] += 0.5 * log(product)
            self.precision[unit], self.score[unit] = precision, score
        for unit in range(self.n_units):
            precision, score, top = self.precision[unit], self.score[unit], -INFINITY
            shrink, constant = &self.shrink[unit, 0], &self.constant[unit, 0]
            likelihood = &self.fixed_likelihood[unit, 0]
            for k in range(COMPONENTS):
                shrink[k] = 1 / (1 + precision * self.variance[k])
                self.root[unit, k] = sqrt(shrink[k])
                constant[k] = self.base[unit] + 0.5 * shrink[k] * self.variance[k] * score * score
                likelihood[k] = constant[k] + shrink[k] * self.center[k] * (
                    score - 0.5 * precision * self.center[k]
                )
            for k in range(COMPONENTS):
                if not self.follows[k]:
                    top = max(top, likelihood[k])
            for k in range(COMPONENTS):
                if not self.follows[k]:
                    likelihood[k] = self.root[unit, k] * exp(likelihood[k] - top)
            self.fixed_factor[unit] = top
        self.evaluated = False

    cdef double find_likelihoods(self, double common) noexcept nogil:
        """Set `likelihood` for a common effect. Return the sum of the strata's `log_factor`."""
        cdef Py_ssize_t unit, k
        cdef double total = 0, mean, top, scale
        cdef double* likelihood
        for unit in range(self.n_units):
            likelihood, top = &self.likelihood[unit, 0], self.fixed_factor[unit]
            for k in range(COMPONENTS):
                if self.follows[k]:
                    mean = self.center[k] + common
                    likelihood[k] = self.constant[unit, k] + self.shrink[unit, k] * mean * (
                        self.score[unit] - 0.5 * self.precision[unit] * mean
                    )
                    top = max(top, likelihood[k])
            scale = 1
            if top > self.fixed_factor[unit] + 10:  # Products of these stay far from overflow.
                scale = exp(self.fixed_factor[unit] - top)
            else:
                top = self.fixed_factor[unit]
            for k in range(COMPONENTS):
                if self.follows[k]:
                    likelihood[k] = self.root[unit, k] * exp(likelihood[k] - top)
                else:
                    likelihood[k] = scale * self.fixed_likelihood[unit, k]
            self.log_factor[unit] = top
            if unit < self.n:
                total += top
        return total

    cdef double log_evidence(self, double common) noexcept nogil:
        """Return a common effect's log likelihood, and set `likelihood` and `regime_chance`."""
        cdef Py_ssize_t regime, regimes = self.axis.shape[0]
        cdef double total = self.find_likelihoods(common), chance = 0
        for regime in range(regimes):
            if not (self.evaluated and self.fixed[regime]):
                self.fixed_evidence[regime] = self.regime_evidence(regime, total)
            self.regime_chance[regime] = self.fixed_evidence[regime]
        self.evaluated = True
        total = exponentiate(&self.regime_chance[0], regimes)
        for regime in range(regimes):
            chance += self.regime_chance[regime]
        return total + log(chance)

    cdef double regime_evidence(self, Py_ssize_t regime, double total) noexcept nogil:
        """Return the log of a regime's weight times its likelihood.

        `total` is what `find_likelihoods` returned. No effect at all has a likelihood of 1.
        """
        cdef Py_ssize_t start = 0
        cdef double product = 1, log_scale = total, share
        cdef double joint[2]
        while start < self.n:
            start = self.family_evidence(regime, start, joint, &log_scale)
            product *= joint[0] + joint[1]
            if not 1e-100 < product < 1e100:
                log_scale += log(product)
                product = 1
        log_scale += log(product)
        if self.excluded[regime] > 0:
            share = min(self.excluded[regime] * exp(-log_scale), 1.0)
            log_scale += log((1 - share) / (1 - self.excluded[regime]))
        return log_scale + self.log_weight[regime]

    cdef Py_ssize_t family_evidence(
        self, Py_ssize_t regime, Py_ssize_t start, double* joint, double* log_scale
    ) noexcept nogil:
        """Set `joint` to each state's chance times its likelihood, for one family.

        The family begins at `start` in `order`. A factor that is far from 1 is added to
        `log_scale`. Returns where the family ends.
        """
        cdef Py_ssize_t axis = self.axis[regime], end = self.family_end[axis, start], place, a
        cdef Py_ssize_t unit = self.unit_of[axis, start]
        cdef bint both = self.active[regime] and not self.whole[regime]
        cdef const int32_t* order = &self.order[axis, 0]
        cdef const double* chance = &self.chance[regime, 0, 0]
        cdef const double* likelihood = &self.likelihood[0, 0]
        cdef double top, lead = self.log_factor[unit]
        cdef double inactive = 1 - self.active[regime], active = self.active[regime] * both
        for place in range(start, end):
            a = order[place]
            lead -= self.log_factor[a]
            inactive *= mixture(chance, likelihood + a * COMPONENTS)
            if both:
                active *= mixture(chance + COMPONENTS, likelihood + a * COMPONENTS)
            top = inactive + active
            if not 1e-100 < top < 1e100 and top > 0:
                inactive, active = inactive / top, active / top
                log_scale[0] += log(top)
                lead -= log(top)
        if self.whole[regime]:
            active = mixture(chance + COMPONENTS, likelihood + unit * COMPONENTS)
            active *= self.active[regime]
            if lead > 50:
                inactive *= exp(-lead)
                log_scale[0] += lead
            else:
                active *= exp(lead)
        joint[0], joint[1] = inactive, active
        return end

    cdef double log_prior(self, double common) noexcept nogil:
        """Return the log prior density of the common effect, without its term -log(2 pi) / 2."""
        cdef Py_ssize_t k, n = self.common_variance.shape[0]
        cdef double total = 0, widest = 0.5 * common * common / self.common_variance[n - 1], gap
        for k in range(n):
            gap = common - self.common_mean[k]
            total += exp(widest - 0.5 * gap * gap / self.common_variance[k]) / sqrt(
                self.common_variance[k]
            )
        return log(total / n) - widest

    cdef double jump_common(self, double common, Stream* stream) noexcept nogil:
        """Return the common effect after a Metropolis-Hastings step, with all else summed out.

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
        cdef Py_ssize_t regime = draw_index(&self.regime_chance[0], self.axis.shape[0], stream)
        while not self.try_components(regime, stream) and self.excluded[regime] > 0:
            pass

    cdef bint try_components(self, Py_ssize_t regime, Stream* stream) noexcept nogil:
        """Draw each family's state and each unit's component under a regime.

        Returns whether a stratum with patients has an effect.
        """
        cdef Py_ssize_t axis = self.axis[regime], start = 0, end, place, state, a, unit, k
        cdef double unused = 0
        cdef double joint[2]
        cdef double weight[COMPONENTS]
        cdef bint any_effect = False, whole
        for unit in range(self.n_units):
            self.component[unit] = -1
        while start < self.n:
            end = self.family_evidence(regime, start, joint, &unused)
            state = draw_index(joint, 2, stream)
            whole = state and self.whole[regime]
            for place in range(start, end):
                a = self.order[axis, place]
                unit = self.unit_of[axis, start] if whole else a
                if self.component[unit] < 0:
                    for k in range(COMPONENTS):
                        weight[k] = self.chance[regime, state, k] * self.likelihood[unit, k]
                    self.component[unit] = draw_index(weight, COMPONENTS, stream)
                if self.occupied[a] and self.component[unit] > 0:
                    any_effect = True
            start = end
        return any_effect

    cdef double draw_common(self, Stream* stream) noexcept nogil:
        """Draw the common effect given the components, with the effects integrated out."""
        cdef Py_ssize_t unit, k, n = self.common_variance.shape[0]
        cdef double precision = 0, score = 0, share, variance, pull
        for unit in range(self.n_units):
            k = self.component[unit]
            if k >= 0:
                share = self.follows[k] * self.shrink[unit, k]
                precision += share * self.precision[unit]
                score += share * (self.score[unit] - self.precision[unit] * self.center[k])
        for k in range(n):
            variance = 1 / (precision + 1 / self.common_variance[k])
            pull = self.common_mean[k] / self.common_variance[k]
            self.regime_chance[k] = 0.5 * (
                log(variance / self.common_variance[k])
                + variance * (score + pull) * (score + pull) - pull * self.common_mean[k]
            )
        exponentiate(&self.regime_chance[0], n)
        k = draw_index(&self.regime_chance[0], n, stream)
        variance = 1 / (precision + 1 / self.common_variance[k])
        score += self.common_mean[k] / self.common_variance[k]
        return variance * score + sqrt(variance) * normal(stream)
