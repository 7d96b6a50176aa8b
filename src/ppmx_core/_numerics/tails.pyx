"""Fill the table of `normal_tail`.

The tail's derivatives are the density times Hermite's polynomials.
"""

from libc.math cimport M_SQRT1_2, erfc, exp


cdef void fill_table() noexcept nogil:
    cdef int node, k
    cdef double z, factor, hermite, earlier
    for node in range(STEPS * REACH + 1):
        z = node * (1.0 / STEPS)
        taylor[node][0] = 0.5 * erfc(z * M_SQRT1_2)
        factor, hermite, earlier = exp(log_normal_density(z)), 1, 0
        for k in range(1, TERMS):
            factor /= -k
            taylor[node][k] = factor * hermite
            hermite, earlier = z * hermite - (k - 1) * earlier, hermite


fill_table()
