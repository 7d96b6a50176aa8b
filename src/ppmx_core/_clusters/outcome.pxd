# Draw the normal outcome's cluster parameters and censored values. All are less the prior mean.

from libc.math cimport log, sqrt
from libc.stdint cimport int32_t

from ppmx_core._clusters.clusters cimport Clusters, refresh_normal
from ppmx_core._numerics.random cimport Stream, exponential, gamma, normal, uniform
from ppmx_core._problem.model cimport SIZE, squares_of, sum_of


cdef inline void sum_outcomes(
    Clusters c, const int32_t* label, const double* y, Py_ssize_t n
) noexcept nogil:
    """Sum each lane's moments of the outcome afresh, and derive its posterior."""
    cdef double* values = &c.moment[sum_of(c.model.n_continuous), 0]
    cdef double* squares = &c.moment[squares_of(c.model.n_continuous), 0]
    cdef Py_ssize_t i, lane
    for lane in range(c.lanes):
        values[lane] = squares[lane] = 0
    for i in range(n):
        values[label[i]] += y[i]
        squares[label[i]] += y[i] * y[i]
    for lane in range(c.lanes):
        refresh_normal(c, c.model.outcome, lane)


cdef inline void set_parameters(
    Clusters c, Py_ssize_t lane, double mean, double variance
) noexcept nogil:
    """Set a lane's mean and variance, and the parts of its score that follow from them."""
    c.mean[lane] = mean
    c.variance[lane] = variance
    c.half_precision[lane] = 0.5 / variance
    c.offset[lane] = -0.5 * log(variance)


cdef inline void draw_parameters(Clusters c, Py_ssize_t lane, Stream* stream) noexcept nogil:
    """Draw from the normal-inverse-gamma posterior, which for an empty lane is the prior."""
    cdef Py_ssize_t term = c.model.outcome, column = c.model.n_continuous
    cdef double n = c.count[SIZE, lane]
    cdef double precision = gamma(stream, c.model.shape[term] + 0.5 * n) / c.spread[column, lane]
    # A gamma draw with a tiny shape can underflow. The cap keeps squares of outcomes finite.
    cdef double variance = 1 / precision if precision > 1e-100 else 1e100
    cdef double error = sqrt(variance / (c.model.kappa[term] + n))
    set_parameters(c, lane, c.center[column, lane] + error * normal(stream), variance)


cdef inline double draw_above(
    double bound, double mean, double deviation, Stream* stream
) noexcept nogil:
    """Draw a normal given that it exceeds `bound`. Rejection keeps it exact however far out."""
    cdef double start = (bound - mean) / deviation, z, rate, excess
    if start < 0.25:
        while True:
            z = normal(stream)
            if start >= 0 and z < 0:
                z = -z
            if z > start:
                return max(bound, mean + deviation * z)
    # An exponential proposal for the excess, at the rate that accepts most (3 in 4, or more).
    # It solves rate - start = 1 / rate, and working with the excess avoids any cancellation.
    rate = 0.5 * (start + sqrt(start * start + 4))
    while True:
        excess = exponential(stream) / rate
        z = excess - 1 / rate
        if 2 * exponential(stream) > z * z:
            return bound + deviation * excess


cdef inline double draw_between(
    double lower, double upper, double mean, double deviation, Stream* stream
) noexcept nogil:
    """Draw a normal given that it lies between two bounds. Rejection keeps it exact anywhere."""
    cdef double start = (lower - mean) / deviation, end = (upper - mean) / deviation
    cdef double nearest = max(start, 0.0), width = (upper - lower) / deviation, share, excess, value
    if start + end < 0:
        return -draw_between(-upper, -lower, -mean, deviation, stream)
    # Where the density varies little, propose evenly. Elsewhere little mass lies beyond `upper`.
    if (width if start > 0 else end) * (end + nearest) < 2:
        while True:
            share = uniform(stream)
            excess = share * width + min(start, 0.0)  # Beyond the point nearest to the mean.
            if 2 * exponential(stream) >= excess * (excess + 2 * nearest):
                return lower + share * (upper - lower)
    while True:
        value = draw_above(lower, mean, deviation, stream)
        if value <= upper:
            return value
