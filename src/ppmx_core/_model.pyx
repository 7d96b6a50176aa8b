"""Holders of the encoded model and patients. _model.pxd describes their fields."""


cdef class Model:
    def __init__(
        self, *, table_of, step, total, term_row, shape, scale, kappa,
        column_start, columns,
    ):
        self.table_of = table_of
        self.step = step
        self.total = total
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
    def __init__(self, *, row_start, rows, pattern, pattern_end, categorical, continuous, counts):
        self.n = len(pattern)
        self.row_start = row_start
        self.rows = rows
        self.pattern = pattern
        self.pattern_end = pattern_end
        self.categorical = categorical
        self.continuous = continuous
        self.counts = counts
