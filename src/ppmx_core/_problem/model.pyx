"""Hold the encoded model and patients. model.pxd describes their fields."""

import numpy as np

from libc.math cimport isnan
from libc.string cimport memcmp


cdef class Model:
    """A model holds the tables and hyperparameters from which a cluster's weight is found."""

    def __init__(
        self, *, table_of, step, total, level_start, dirichlet, term_row, shape, scale, kappa,
        column_start, columns,
    ):
        self.table_of = table_of
        self.step = step
        self.total = total
        self.level_start = level_start
        self.dirichlet = dirichlet
        self.term_row = term_row
        self.shape = shape
        self.scale = scale
        self.kappa = kappa
        self.column_start = column_start
        self.columns = columns
        self.n_rows = len(table_of)
        self.n_terms = len(term_row)
        self.outcome = len(column_start) - 2
        self.n_continuous = len(columns) - 1
        self.n_counts = self.n_terms - self.outcome - 1
        self.n_moments = 2 * len(columns) + self.n_counts


cdef class Patients:
    """Patients are held as the rows that count them, their patterns and their covariates."""

    def __init__(
        self, const int32_t[:, ::1] categorical, const double[:, ::1] continuous,
        const double[:, ::1] counts, const int32_t[::1] level_start,
        const int32_t[::1] recorded_row,
    ):
        """List each patient's rows, given those of each column's first level and of its presence.

        A column that is recorded in everyone has SIZE as its `recorded_row`.
        """
        cdef Py_ssize_t n = categorical.shape[0], p = categorical.shape[1], q = continuous.shape[1]
        cdef Py_ssize_t i, column, used = 0, patterns = 0
        cdef Py_ssize_t[::1] start = np.zeros(n + 1, np.intp), end = np.zeros(n + 1, np.intp)
        cdef int32_t[::1] pattern = np.empty(n, np.int32)
        cdef int32_t[::1] rows = np.empty(n * (1 + p + np.count_nonzero(recorded_row)), np.int32)
        cdef bint recorded
        for i in range(n):
            rows[used] = SIZE
            used += 1
            for column in range(p):
                if categorical[i, column] >= 0:
                    rows[used] = level_start[column] + categorical[i, column]
                    used += 1
            for column in range(recorded_row.shape[0]):
                if column < p:
                    recorded = categorical[i, column] >= 0
                elif column < p + q:
                    recorded = not isnan(continuous[i, column - p])
                else:
                    recorded = not isnan(counts[i, column - p - q])
                if recorded and recorded_row[column] != SIZE:
                    rows[used] = recorded_row[column]
                    used += 1
            start[i + 1] = used
            if i > 0 and (
                used - start[i] != start[i] - start[i - 1]
                or memcmp(&rows[start[i - 1]], &rows[start[i]], (used - start[i]) * sizeof(int32_t))
            ):
                patterns += 1
            pattern[i] = patterns
            end[patterns] = i + 1
        self.n = n
        self.row_start = start
        self.rows = rows[:used]
        self.pattern = pattern
        self.pattern_end = end[:patterns + 1]
        self.categorical = categorical
        self.continuous = continuous
        self.counts = counts
