"""Sort patients into kinds. memberships.pxd describes the fields."""

import numpy as np

from libc.stdint cimport uint8_t, uint64_t

from ppmx_core._numerics.tables import distinct_rows


cdef class Memberships:
    """Memberships sort patients into kinds, each of which has the same strata and exposure."""

    def __init__(self, patients, strata):
        cdef const uint8_t[:, ::1] exposure = patients.exposure.view(np.uint8)
        cdef Py_ssize_t i, a, kind, used = 0
        cdef uint64_t[:, ::1] bits = np.zeros(
            (exposure.shape[0], exposure.shape[1] // 64 + 1), np.uint64
        )
        self.terms, self.relative = np.ascontiguousarray(patients.terms.T), strata.relative_slope
        self.mean_exposure = strata.mean_exposure
        self.n, self.n_strata = exposure.shape[0], self.mean_exposure.shape[0]
        for i in range(self.n):
            for a in range(exposure.shape[1]):
                bits[i, a >> 6] |= <uint64_t>(exposure[i, a] != 0) << (a & 63)
        self.example, self.kind = distinct_rows(bits)
        self.n_kinds = self.example.shape[0]
        self.size = np.zeros(self.n_kinds)
        for i in range(self.n):
            self.size[self.kind[i]] += 1
        self.start = np.zeros(self.n_kinds + 1, np.intp)
        self.stratum = np.empty(np.count_nonzero(patients.exposure), np.int32)
        self.contrast = np.empty(self.stratum.shape[0])
        for kind in range(self.n_kinds):
            i = self.example[kind]
            for a in range(self.n_strata):
                if exposure[i, 1 + a]:
                    self.stratum[used] = a
                    self.contrast[used] = exposure[i, 0] - self.mean_exposure[a]
                    used += 1
            self.start[kind + 1] = used

    cdef void sum_terms(self, const double* coefficients, double[::1] out) noexcept nogil:
        """Fill `out` with each patient's sum of terms times their coefficients."""
        cdef Py_ssize_t i, j
        cdef double value
        out[:] = 0
        for j in range(self.terms.shape[0]):
            value = coefficients[2 * self.n_strata + 2 + j]
            if value:
                for i in range(self.n):
                    out[i] += value * self.terms[j, i]
