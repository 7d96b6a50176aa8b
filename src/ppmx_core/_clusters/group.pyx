"""Store a group of patients. group.pxd has its arithmetic."""

import numpy as np

from ppmx_core._problem.model cimport Model


cdef padded_zeros(Py_ssize_t rows, Py_ssize_t columns, dtype):
    """Return zeros with a margin, so that no other thread's data lies on their cache lines."""
    return np.zeros(rows * columns + 64, dtype)[32:32 + rows * columns].reshape(rows, columns)


cdef class PatientGroup:
    """A patient group holds the counts and moments of patients who move together."""

    def __init__(self, Model model not None):
        cdef int32_t[:, ::1] by_row = padded_zeros(2, model.n_rows + 1, np.int32)
        self.rows, self.count = by_row[0], by_row[1]
        self.moment = padded_zeros(1, model.n_moments, float)[0]
