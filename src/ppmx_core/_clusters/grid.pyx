"""Find a mixture's expected statistics from patients on a grid. grid.pxd describes it."""

from libc.math cimport exp, sqrt
from libc.string cimport memset

from ppmx_core._clusters.group cimport padded_zeros
from ppmx_core._problem.model cimport Model

cdef double REACH = 4.2  # The grid goes this many standard deviations either way.
# A lane is left out of a pattern if it has less than this share of the heaviest lane's weight.
cdef double LEAST_SHARE = 1e-4


cdef inline double dot(const double* left, const double* right) noexcept nogil:
    """Return the dot product over the grid's points. Four running sums let additions overlap."""
    cdef double sums[4]
    cdef Py_ssize_t point, k
    sums[:] = [0, 0, 0, 0]
    for point in range(0, POINTS, 4):
        for k in range(4):
            sums[k] += left[point + k] * right[point + k]
    return (sums[0] + sums[1]) + (sums[2] + sums[3])


cdef class OutcomeGrid:
    """An outcome grid stands in for the patients when a trajectory's forces are found."""

    def __init__(self, Model model not None, Patients patients not None):
        cdef double[:, ::1] moments = padded_zeros(2, MOST_LANES, float)
        self.patients = patients
        self.weight = padded_zeros(patients.pattern_end.shape[0], POINTS, float)
        self.density = padded_zeros(MOST_LANES, POINTS, float)
        self.pull = padded_zeros(MOST_LANES, POINTS, float)
        self.counts = padded_zeros(MOST_LANES, model.n_rows, float)
        self.sums, self.squares = moments[0], moments[1]

    cdef bint fill(self, Clusters c, const int32_t[::1] label, const double[::1] y) noexcept nogil:
        """Spread the patients of the lanes whose `tally` is set over the grid.

        Returns whether their outcomes differ. If they do not, the grid is not filled.
        """
        cdef Py_ssize_t i, point
        cdef double n = 0, total = 0, squares = 0, taken, x, scale
        cdef double* weight
        for i in range(self.patients.n):
            taken = c.tally[label[i]]
            n, total, squares = n + taken, total + taken * y[i], squares + taken * y[i] * y[i]
        self.n, self.variance = n, (squares - total * total / n) / n
        if not self.variance > 1e-10 * squares / n:
            return False
        self.first = total / n - REACH * sqrt(self.variance)
        self.spacing = 2 * REACH * sqrt(self.variance) / (POINTS - 1)
        scale = 1 / self.spacing
        memset(&self.weight[0, 0], 0, self.weight.shape[0] * POINTS * sizeof(double))
        for i in range(self.patients.n):
            if c.tally[label[i]]:
                x = (y[i] - self.first) * scale
                point = <Py_ssize_t>min(max(x + 0.5, 1.0), POINTS - 2.0)
                weight, x = &self.weight[self.patients.pattern[i], point - 1], x - point
                weight[0] += 0.5 * x * (x - 1)
                weight[1] += 1 - x * x
                weight[2] += 0.5 * x * (x + 1)
        return True

    cdef void tabulate(self, double mean, double half_precision, double* out) noexcept nogil:
        """Fill `out` with a normal's unscaled density, by products outward from its peak."""
        cdef double place = (mean - self.first) / self.spacing + 0.5
        cdef Py_ssize_t point, peak = <Py_ssize_t>min(place, POINTS - 1.0) if place > 0 else 0
        cdef double gap = self.first + peak * self.spacing - mean, ratio
        cdef double step = half_precision * self.spacing, bend = exp(-2 * step * self.spacing)
        out[peak] = exp(-half_precision * gap * gap)
        ratio = exp(-step * (self.spacing + 2 * gap))
        for point in range(peak + 1, POINTS):
            out[point] = out[point - 1] * ratio if out[point - 1] > 1e-60 else 0
            ratio *= bend
        ratio = exp(-step * (self.spacing - 2 * gap))
        for point in range(peak - 1, -1, -1):
            out[point] = out[point + 1] * ratio if out[point + 1] > 1e-60 else 0
            ratio *= bend

    cdef void expect(self, Clusters c, Py_ssize_t n_live) noexcept nogil:
        """Share out the patients among the `live` lanes, by their shares and parameters."""
        cdef Py_ssize_t pattern, k, at, point, heavy, n_heavy, first, end, start = 0
        cdef const int32_t* rows = &self.patients.rows[0]
        cdef const double* density
        cdef const double* weight
        cdef double* row
        cdef double share[MOST_LANES]
        cdef Py_ssize_t listed[MOST_LANES]
        cdef double ratio[POINTS]
        cdef double top, part, gap, sums, squares
        memset(&self.pull[0, 0], 0, n_live * POINTS * sizeof(double))
        memset(&self.counts[0, 0], 0, n_live * self.counts.shape[1] * sizeof(double))
        for k in range(n_live):
            self.tabulate(c.mean[c.live[k]], c.half_precision[c.live[k]], &self.density[k, 0])
        for pattern in range(self.weight.shape[0]):
            first, end = self.patients.row_start[start], self.patients.row_start[start + 1]
            start, top, n_heavy = self.patients.pattern_end[pattern], 0, 0
            for k in range(n_live):
                share[k] = 1
            for at in range(first, end):
                row = &c.share[rows[at], 0]
                for k in range(n_live):
                    share[k] *= row[c.live[k]]
            for k in range(n_live):
                top = max(top, share[k])
            for k in range(n_live):
                listed[n_heavy] = k
                n_heavy += share[k] > LEAST_SHARE * top
            for point in range(POINTS):
                ratio[point] = 1e-100
            for heavy in range(n_heavy):
                part, density = share[listed[heavy]], &self.density[listed[heavy], 0]
                for point in range(POINTS):
                    ratio[point] += part * density[point]
            weight = &self.weight[pattern, 0]
            for point in range(POINTS):
                ratio[point] = weight[point] / ratio[point]
            for heavy in range(n_heavy):
                k = listed[heavy]
                part, row = share[k], &self.pull[k, 0]
                for point in range(POINTS):
                    row[point] += part * ratio[point]
                part *= dot(ratio, &self.density[k, 0])
                for at in range(first, end):
                    self.counts[k, rows[at]] += part
        for k in range(n_live):
            sums = squares = 0
            for point in range(POINTS):
                gap = self.first + point * self.spacing - c.mean[c.live[k]]
                part = gap * self.pull[k, point] * self.density[k, point]
                sums, squares = sums + part, squares + part * gap
            self.sums[k], self.squares[k] = sums, squares
