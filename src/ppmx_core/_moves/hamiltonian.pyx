"""Move large clusters along a trajectory. hamiltonian.pxd says why that is valid."""

import numpy as np

from libc.math cimport INFINITY, copysign, exp, fabs, log, sqrt

from ppmx_core._clusters.grid cimport MOST_LANES
from ppmx_core._clusters.group cimport padded_zeros
from ppmx_core._clusters.outcome cimport set_parameters
from ppmx_core._kernels.kernel cimport CHANCE, CHOICE, TOTAL, stop_requested
from ppmx_core._numerics.random cimport exponential, fill_uniform, normal, uniform
from ppmx_core._problem.model cimport SIZE


cdef inline double odds(double size, double large) noexcept nogil:
    """Return the odds of picking a level of this size. A cluster's odds are their square."""
    return (size / large) * (size / large)


cdef inline double weight_of(Clusters c, Py_ssize_t lane) noexcept nogil:
    """Return a lane's weight g, which `share` holds divided by the lane's deviation."""
    return c.share[SIZE, lane] * sqrt(c.variance[lane])


cdef inline double squared_length(const double* x, Py_ssize_t first, Py_ssize_t end) noexcept nogil:
    cdef Py_ssize_t row
    cdef double total = 0
    for row in range(first, end):
        total += x[row] * x[row]
    return total


cdef class Hamiltonian:
    """A Hamiltonian step holds the coordinates and velocities of the clusters that take part."""

    def __init__(self, Kernel kernel, Clusters c not None, Patients patients not None, trajectory):
        self.kernel, self.c, self.patients = kernel, c, patients
        self.grid = OutcomeGrid(c.model, patients)
        self.steps, self.step_size = trajectory.steps, trajectory.step_size
        self.large_cluster, self.large_level = trajectory.large_cluster, trajectory.large_level
        self.mean = c.model.level_start[c.model.level_start.shape[0] - 1]
        self.log_variance = self.mean + 1
        self.position, self.velocity, self.force, self.inverse_mass = (
            padded_zeros(4 * MOST_LANES, self.mean + 2, float).reshape(4, MOST_LANES, self.mean + 2)
        )
        self.picked = padded_zeros(MOST_LANES, self.mean, np.uint8)
        self.joint = padded_zeros(MOST_LANES, c.model.level_start.shape[0], float)
        self.before = padded_zeros(MOST_LANES, 2, float)

    cdef int move(
        self, int32_t[::1] label, const double[::1] y, double[:, ::1] work, Stream* stream,
        const uint8_t* stop,
    ) except -1 nogil:
        """Follow a leapfrog trajectory, then accept its end or restore the parameters."""
        cdef Py_ssize_t k, at, step, steps = 1 + <Py_ssize_t>(self.steps * (0.5 + uniform(stream)))
        cdef double gain, kick, size = self.step_size * (0.7 + 0.6 * uniform(stream))
        self.kernel.draw_shares(self.c, stream)
        if not (self.pick_clusters(stream) and self.grid.fill(self.c, label, y)):
            return 0
        for k in range(self.n_live):
            if not self.start_lane(k, stream):
                return 0
        fill_uniform(stream, &work[CHANCE, 0], self.patients.n)
        gain = exponential(stream) - self.log_joint(label, y, work)
        for step in range(steps + 1):
            self.grid.expect(self.c, self.n_live)
            kick = size if 0 < step < steps else 0.5 * size
            for k in range(self.n_live):
                self.find_force(k)
                for at in range(self.mean + 2):
                    self.velocity[k, at] += kick * self.inverse_mass[k, at] * self.force[k, at]
                    self.position[k, at] += size * (step < steps) * self.velocity[k, at]
                self.set_lane(k)
            if stop_requested(stop):
                break
        gain += self.log_joint(label, y, work)
        if not (0 < gain < INFINITY and self.relabel(label, &work[CHOICE, 0])):
            for k in range(self.n_live):
                set_parameters(self.c, self.c.live[k], self.before[k, 0], self.before[k, 1])
        return 0

    cdef bint pick_clusters(self, Stream* stream) noexcept nogil:
        """Pick clusters, list them in `live` and mark them in `tally`. Return whether to go on."""
        cdef Py_ssize_t lane
        cdef double chance
        self.n_live = 0
        for lane in range(self.c.lanes):
            chance = odds(weight_of(self.c, lane), self.large_cluster)
            self.c.tally[lane] = uniform(stream) * (1 + chance * chance) > 1
            self.c.live[self.n_live] = lane
            self.n_live += self.c.tally[lane]
        return 2 <= self.n_live <= MOST_LANES

    cdef bint start_lane(self, Py_ssize_t k, Stream* stream) noexcept nogil:
        """Pick a live lane's levels, and set its coordinates. Returns whether to go on."""
        cdef Py_ssize_t column, row, count, first, end, lane = self.c.live[k]
        cdef double weight = weight_of(self.c, lane), length, joint
        self.before[k, 0], self.before[k, 1] = self.c.mean[lane], self.c.variance[lane]
        self.position[k, SIZE], self.inverse_mass[k, SIZE] = sqrt(weight), 1 / 6.0
        self.position[k, self.mean] = self.c.mean[lane]
        self.position[k, self.log_variance] = log(self.c.variance[lane])
        # The information in a cluster of half the patients, for no mass may depend on the state.
        self.inverse_mass[k, self.mean] = 1.5 * self.grid.variance / self.grid.n
        self.inverse_mass[k, self.log_variance] = 4 / self.grid.n
        for column in range(self.joint.shape[1] - 1):
            first, end = self.c.model.level_start[column], self.c.model.level_start[column + 1]
            count, joint, length = 0, 0, sqrt(weight) + normal(stream)
            for row in range(first, end):
                self.picked[k, row] = uniform(stream) * (
                    1 + odds(weight * self.c.share[row, lane], self.large_level)
                ) > 1
                count += self.picked[k, row]
                joint += self.picked[k, row] * self.c.share[row, lane]
            self.joint[k, column] = joint if count > 1 else 0
            if count > 1 and length <= 0:
                return False
            for row in range(first, end):
                self.position[k, row] = self.inverse_mass[k, row] = 0
                if count > 1 and self.picked[k, row]:
                    self.position[k, row] = length * sqrt(self.c.share[row, lane] / joint)
                    self.inverse_mass[k, row] = 0.25
        for row in range(self.mean + 2):
            self.velocity[k, row] = self.force[k, row] = 0
            if self.inverse_mass[k, row]:
                self.velocity[k, row] = sqrt(self.inverse_mass[k, row]) * normal(stream)
        return True

    cdef void set_lane(self, Py_ssize_t k) noexcept nogil:
        """Set a live lane's shares and parameters from its coordinates."""
        cdef Py_ssize_t column, row, first, end, lane = self.c.live[k]
        cdef const double* x = &self.position[k, 0]
        cdef double scale, deviation = exp(0.5 * x[self.log_variance])
        self.c.mean[lane], self.c.variance[lane] = x[self.mean], deviation * deviation
        self.c.half_precision[lane] = 0.5 / self.c.variance[lane]
        self.c.offset[lane] = -0.5 * x[self.log_variance]
        self.c.share[SIZE, lane] = x[SIZE] * x[SIZE] / deviation
        for column in range(self.joint.shape[1] - 1):
            if self.joint[k, column]:
                first, end = self.c.model.level_start[column], self.c.model.level_start[column + 1]
                scale = self.joint[k, column] / squared_length(x, first, end)
                for row in range(first, end):
                    if self.inverse_mass[k, row]:
                        self.c.share[row, lane] = scale * x[row] * x[row]

    cdef double log_density(self, Py_ssize_t k) noexcept nogil:
        """Return the log density of a live lane's coordinates, picks and velocities.

        Its patients' likelihood is left out.
        """
        cdef Py_ssize_t column, row, first, end, lane = self.c.live[k]
        cdef Py_ssize_t outcome = self.c.model.outcome
        cdef const double* x = &self.position[k, 0]
        cdef double root = fabs(x[SIZE]), power = 2 * self.c.model.dirichlet, length, chance
        cdef double total = -log(root) - root * root
        chance = odds(root * root, self.large_cluster)
        total -= log(1 + 1 / (chance * chance))
        total -= (self.c.model.shape[outcome] + 0.5) * x[self.log_variance]
        total -= self.c.half_precision[lane] * (
            2 * self.c.model.scale[outcome] + self.c.model.kappa[outcome] * x[self.mean] ** 2
        )
        for column in range(self.joint.shape[1] - 1):
            first, end = self.c.model.level_start[column], self.c.model.level_start[column + 1]
            length = sqrt(squared_length(x, first, end))
            if self.joint[k, column]:
                total += log(length) - 0.5 * (length - root) * (length - root)
            for row in range(first, end):
                chance = odds(root * root * self.c.share[row, lane], self.large_level)
                total -= log(1 + (1 / chance if self.picked[k, row] else chance))
                if self.inverse_mass[k, row]:
                    total += (power - 1) * log(fabs(x[row])) - power * log(length)
        for row in range(self.mean + 2):
            if self.inverse_mass[k, row]:
                total -= 0.5 * self.velocity[k, row] ** 2 / self.inverse_mass[k, row]
        return total

    cdef void find_force(self, Py_ssize_t k) noexcept nogil:
        """Set `force` to the gradient of `log_density` and of the grid's log likelihood."""
        cdef Py_ssize_t column, row, first, end, lane = self.c.live[k]
        cdef Py_ssize_t outcome = self.c.model.outcome
        cdef const double* x = &self.position[k, 0]
        cdef double* force = &self.force[k, 0]
        cdef const double* counts = &self.grid.counts[k, 0]
        cdef double root = fabs(x[SIZE]), power = 2 * self.c.model.dirichlet, length, inward, pull
        cdef double half = self.c.half_precision[lane], kappa = self.c.model.kappa[outcome]
        cdef double chance = odds(root * root, self.large_cluster)
        cdef double outward = 2 * counts[SIZE] - 1 + 8 / (1 + chance * chance), lengths = 0
        for column in range(self.joint.shape[1] - 1):
            first, end = self.c.model.level_start[column], self.c.model.level_start[column + 1]
            inward = -1
            for row in range(first, end):
                chance = odds(root * root * self.c.share[row, lane], self.large_level)
                pull = 4 / (1 + chance) - 4 * (1 - self.picked[k, row])
                outward += pull
                if self.inverse_mass[k, row]:
                    pull += 2 * counts[row] + power
                    force[row] = (pull - 1) / x[row]
                    inward += pull
            if self.joint[k, column]:
                length = sqrt(squared_length(x, first, end))
                lengths += length - root
                inward = (inward / length + length - root) / length
                for row in range(first, end):
                    force[row] -= inward * x[row]
        force[SIZE] = copysign(1, x[SIZE]) * (outward / root - 2 * root + lengths)
        force[self.mean] = 2 * half * (self.grid.sums[k] - kappa * x[self.mean])
        force[self.log_variance] = half * (
            self.grid.squares[k] + 2 * self.c.model.scale[outcome] + kappa * x[self.mean] ** 2
        ) - (0.5 * counts[SIZE] + self.c.model.shape[outcome] + 0.5)

    cdef double log_joint(
        self, const int32_t[::1] label, const double[::1] y, double[:, ::1] work
    ) except? -1 nogil:
        """Return minus the energy, and draw each patient's choice of a cluster."""
        cdef Py_ssize_t i, k
        cdef double total = 0, product = 1
        for k in range(self.n_live):
            total += self.log_density(k)
        self.kernel.choose_among_live(self.c, self.patients, self.n_live, y, work)
        for i in range(self.patients.n):
            if self.c.tally[label[i]]:
                if work[CHOICE, i] < 0:
                    return -INFINITY
                product *= work[TOTAL, i]
                if not 1e-40 < product < 1e40:
                    total, product = total + log(product), 1
        return total + log(product)

    cdef bint relabel(self, int32_t[::1] label, const double* choice) noexcept nogil:
        """Grant the patients' choices, unless a cluster would be empty. Returns whether it did."""
        cdef Py_ssize_t i, k, at, lane, pattern, start, end = 0, occupied = 0
        for i in range(self.patients.n):
            if self.c.tally[label[i]]:
                occupied |= 1 << <int>choice[i]
        if occupied != (1 << self.n_live) - 1:
            return False
        for k in range(self.n_live):
            for at in range(self.c.model.n_rows):
                self.c.count[at, self.c.live[k]] = 0
        for pattern in range(self.patients.pattern_end.shape[0]):
            start, end = end, self.patients.pattern_end[pattern]
            for i in range(start, end):
                if self.c.tally[label[i]]:
                    label[i] = lane = self.c.live[<Py_ssize_t>choice[i]]
                    self.c.cell[lane] += 1
            for k in range(self.n_live):
                lane = self.c.live[k]
                for at in range(self.patients.row_start[start], self.patients.row_start[start + 1]):
                    self.c.count[self.patients.rows[at], lane] += self.c.cell[lane]
                self.c.cell[lane] = 0
        return True
