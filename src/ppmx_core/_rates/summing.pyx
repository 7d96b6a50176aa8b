"""Sum the posterior of rates on a grid of effects, and draw from it.

Given the regime and the common effect, strata are independent. So those two are drawn from their
table of evidence, then each stratum's component, and then its effect.
"""

import numpy as np

from libc.math cimport INFINITY, exp
from libc.stdint cimport uint64_t

from ppmx_core._effects.sharing cimport draw_index
from ppmx_core._numerics.random cimport Stream, start_stream, uniform
from ppmx_core._numerics.tails cimport log_normal_tail, normal_tail

# A point is dropped if its log likelihood is this far below the greatest. The prior's wide
# component keeps that from mattering.
cdef double NEGLIGIBLE = 40


cdef class EffectGrid:
    """An effect grid holds each stratum's likelihood and evidence, under a `GridPrior`."""

    cdef double step
    cdef Py_ssize_t middle, size
    cdef const double[:, ::1] kernel, chance
    cdef const Py_ssize_t[::1] start, width, follows
    cdef double[:, ::1] likelihood  # By stratum and point. It is 0 outside of `support`.
    cdef Py_ssize_t[:, ::1] support
    cdef double[:, :, ::1] evidence  # By stratum, component, and point of the common effect.
    cdef double[:, ::1] joint  # By regime and that point.
    cdef double[::1] work

    def __init__(self, prior, Py_ssize_t strata):
        self.step, self.middle, self.size = prior.step, prior.middle, 2 * prior.middle + 1
        self.kernel, self.chance = prior.kernel, prior.chance
        self.start, self.width, self.follows = prior.start, prior.width, prior.follows
        self.likelihood = np.empty((strata, self.size))
        self.support = np.empty((strata, 2), np.intp)
        self.evidence = np.zeros((strata, self.width.shape[0], self.size))
        self.joint = prior.weight[:, None] * prior.common
        self.work = np.empty(self.size)

    cdef void find_likelihood(
        self, Py_ssize_t a, double successes, double failures, double probit
    ) noexcept nogil:
        """Tabulate stratum a's likelihood, over its greatest value.

        It is log-concave, so its support is one run of points.
        """
        cdef double* value = &self.likelihood[a, 0]
        cdef double z, top = -INFINITY
        cdef Py_ssize_t g, first = self.size, end = self.size
        for g in range(self.size):
            z = probit + self.step * (g - self.middle)
            value[g] = successes * log_normal_tail(-z) + failures * log_normal_tail(z)
            top = max(top, value[g])
            if value[g] < top - NEGLIGIBLE:
                end = g
                break
        for g in range(end):
            if value[g] >= top - NEGLIGIBLE:
                first, value[g] = min(first, g), exp(value[g] - top)
        self.support[a, 0], self.support[a, 1] = first, end

    cdef void find_evidence(self, Py_ssize_t a, Py_ssize_t k) noexcept nogil:
        """Average stratum a's likelihood over component k, at each point of the common effect."""
        cdef const double* value = &self.likelihood[a, 0]
        cdef double* out = &self.evidence[a, k, 0]
        cdef double weight, total = 0
        cdef Py_ssize_t j, g, shift, first = self.support[a, 0], end = self.support[a, 1]
        for j in range(self.width[k]):
            shift, weight = self.start[k] + j, self.kernel[k, j]
            if self.follows[k]:
                for g in range(max(first, shift), min(end, self.size + shift)):
                    out[g - shift] += weight * value[g]
            elif first <= self.middle + shift < end:
                total += weight * value[self.middle + shift]
        for g in range(0 if self.follows[k] else self.size):
            out[g] = total

    cdef double multiply_evidence(self, Py_ssize_t a, double scale) noexcept nogil:
        """Multiply `joint` by a stratum's evidence and by `scale`. Returns its new sum."""
        cdef double* mixed = &self.work[0]
        cdef double* joint
        cdef const double* evidence
        cdef double chance, total = 0
        cdef Py_ssize_t regime, k, g
        for regime in range(self.chance.shape[0]):
            joint = &self.joint[regime, 0]
            for g in range(self.size):
                mixed[g] = 0
            for k in range(self.chance.shape[1]):
                chance, evidence = scale * self.chance[regime, k], &self.evidence[a, k, 0]
                for g in range(self.size if chance else 0):
                    mixed[g] += chance * evidence[g]
            for g in range(self.size):
                joint[g] *= mixed[g]
                total += joint[g]
        return total

    cdef double draw_effect(
        self, Py_ssize_t a, Py_ssize_t regime, Py_ssize_t common, Stream* stream
    ) noexcept nogil:
        """Draw stratum a's effect, given the regime and the common effect's point.

        The effect lies evenly around its own point, unless its component has only that point.
        """
        cdef Py_ssize_t k, g, origin
        cdef double dart
        for k in range(self.chance.shape[1]):
            self.work[k] = self.chance[regime, k] * self.evidence[a, k, common]
        k = draw_index(&self.work[0], self.chance.shape[1], stream)
        origin = (common if self.follows[k] else self.middle) + self.start[k]
        if self.width[k] == 1:
            return self.step * (origin - self.middle)
        dart, g = uniform(stream) * self.evidence[a, k, common], origin
        for g in range(
            max(origin, self.support[a, 0]), min(origin + self.width[k], self.support[a, 1])
        ):
            dart -= self.kernel[k, g - origin] * self.likelihood[a, g]
            if dart < 0:
                break
        return self.step * (g - self.middle + uniform(stream) - 0.5)


def draw_rates(
    prior, const Py_ssize_t[::1] successes, const Py_ssize_t[::1] sizes, const double[::1] baseline,
    const double[::1] probits, Py_ssize_t draws, const uint64_t[::1] words,
):
    """Return rates as (draws, strata), or None if no effects in the prior can explain the data."""
    cdef EffectGrid grid = EffectGrid(prior, sizes.shape[0])
    cdef double[:, ::1] rates = np.empty((draws, sizes.shape[0]))
    cdef double* cumulative = &grid.joint[0, 0]
    cdef Py_ssize_t a, k, draw, low, high, cells = grid.joint.shape[0] * grid.size
    cdef double dart, effect, total = 1
    cdef Stream stream
    start_stream(&stream, &words[0])
    with nogil:
        for a in range(sizes.shape[0]):
            grid.find_likelihood(a, successes[a], sizes[a] - successes[a], probits[a])
            for k in range(grid.width.shape[0]):
                grid.find_evidence(a, k)
            total = grid.multiply_evidence(a, 1 / total)
            if not total > 1e-200:
                with gil:
                    return None
        for k in range(1, cells):
            cumulative[k] += cumulative[k - 1]
        for draw in range(draws):
            dart, low, high = uniform(&stream) * cumulative[cells - 1], 0, cells - 1
            while low < high:
                k = (low + high) >> 1
                low, high = (k + 1, high) if cumulative[k] <= dart else (low, k)
            for a in range(sizes.shape[0]):
                effect = grid.draw_effect(a, low // grid.size, low % grid.size, &stream)
                rates[draw, a] = normal_tail(-probits[a] - effect) if effect else baseline[a]
    return rates.base
