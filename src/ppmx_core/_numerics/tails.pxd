# These normal and Student t probabilities have full relative accuracy far out in either tail.

from libc.math cimport M_PI, M_SQRT1_2, erfc, exp, fabs, lgamma, log, log1p, sqrt


cdef enum:
    STEPS = 64  # The table has this many nodes in a standard deviation.
    REACH = 8
    TERMS = 8

cdef double taylor[STEPS * REACH + 1][TERMS]


cdef inline double normal_tail(double z) noexcept nogil:
    """Return P(Z > z), by the series about the nearest node: several times quicker than erfc."""
    if not fabs(z) < REACH:
        return 0.5 * erfc(z * M_SQRT1_2)
    cdef int node = <int>(fabs(z) * STEPS + 0.5)
    cdef const double* c = taylor[node]
    cdef double h = fabs(z) - node * (1.0 / STEPS), square = h * h
    cdef double low = c[1] + h * c[2] + square * c[3]
    cdef double high = c[4] + h * c[5] + square * (c[6] + h * c[7])
    cdef double smaller = c[0] + (h * low + square * square * high)
    return smaller if z >= 0 else 1 - smaller


cdef inline double log_normal_density(double z) noexcept nogil:
    return -0.5 * (z * z + log(2 * M_PI))


cdef inline double log_mills_ratio(double z) noexcept nogil:
    """Return log(P(Z > z) / density(z)) for z >= 30, by its asymptotic series."""
    cdef double r = 1 / (z * z)
    return log1p(r * (-1 + r * (3 + r * (-15 + r * (105 + r * (-945 + r * 10395)))))) - log(z)


cdef inline double log_normal_tail(double z) noexcept nogil:
    """Return log P(Z > z)."""
    if z < 0:
        return log1p(-normal_tail(-z))
    if z < 30:
        return log(normal_tail(z))
    return log_normal_density(z) + log_mills_ratio(z)


cdef inline double log_student_peak(double freedom) noexcept nogil:
    """Return Student's log density at 0, which the functions below take as `log_peak`."""
    return lgamma(0.5 * freedom + 0.5) - lgamma(0.5 * freedom) - 0.5 * log(freedom * M_PI)


cdef inline double log_student_density(double t, double freedom, double log_peak) noexcept nogil:
    return log_peak - (0.5 * freedom + 0.5) * log1p(t * t / freedom)


cdef inline double beta_fraction(double a, double b, double x) noexcept nogil:
    """Return the incomplete beta I_x(a, b) over x^a (1-x)^b / (a B(a, b)), by Lentz's method."""
    cdef double value = 1, upper = 1, lower = 0, term, m
    cdef int k
    for k in range(1, 1000000):
        m = k // 2
        if k % 2:
            term = -(a + m) * (a + b + m) * x / ((a + 2 * m) * (a + 2 * m + 1))
        else:
            term = m * (b - m) * x / ((a + 2 * m - 1) * (a + 2 * m))
        lower = 1 / (1 + term * lower)
        upper = 1 + term / upper
        value *= upper * lower
        if k % 2 and fabs(upper * lower - 1) < 1e-15:
            break
    return 1 / value


cdef inline double log_student_tail(double t, double freedom, double log_peak) noexcept nogil:
    """Return log P(T > t).

    For t > 0 that chance is I_x(freedom/2, 1/2) / 2, at x = freedom / (freedom + t^2).
    """
    cdef double a = 0.5 * freedom, x = freedom / (freedom + t * t)
    cdef double front = log_student_density(t, freedom, log_peak) + log(fabs(t)), smaller
    if x < (a + 1) / (a + 2.5):
        smaller = front + log(beta_fraction(a, 0.5, x) / freedom)
    else:  # Near the center the fraction converges for the mirror image.
        smaller = log(0.5 - exp(front) * beta_fraction(0.5, a, t * t / (freedom + t * t)))
    return smaller if t > 0 else log1p(-exp(smaller))


cdef inline double even_student_tail(double t, int half) noexcept nogil:
    """Return P(T > t) for t >= 0 and 2 * half degrees of freedom, with no subtraction.

    It is a binomial's tail: the chance of `half` or more successes in 2 * half - 1 tries, each of
    chance w.
    """
    cdef double root = sqrt(2 * half + t * t), w = half / (root * (root + t)), odds = w / (1 - w)
    cdef double total = 1, first = w
    cdef int k
    for k in range(1, half):
        total = 1 + total * odds * k / (2 * half - k)
        first *= w * (1 - w) * (half + k) / k
    return first * total
