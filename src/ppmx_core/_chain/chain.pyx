"""Hold one Markov chain's state, and make the updates of a sweep in order."""

import numpy as np

from libc.math cimport INFINITY, sqrt
from libc.stdint cimport int32_t, uint8_t, uint64_t

from ppmx_core._clusters.blocks cimport Blocks
from ppmx_core._clusters.clusters cimport Clusters, refresh_steps, shift_patient
from ppmx_core._clusters.outcome cimport (
    draw_above, draw_between, draw_parameters, set_parameters, sum_outcomes,
)
from ppmx_core._clusters.slices cimport Slices
from ppmx_core._effects.regression cimport ExposureRegression, offset_of, stretch_of
from ppmx_core._kernels.kernel cimport WORK_ROWS, Kernel, stop_requested
from ppmx_core._moves.hamiltonian cimport Hamiltonian
from ppmx_core._numerics.random cimport Stream, below, start_stream, uniform
from ppmx_core._problem.model cimport SIZE, Model, Patients

cdef int FIRST_UPDATES = 5  # The effects get this many before the clusters have parameters.
cdef int PADDING = 8  # The widest vector, which may be read past the last patient.


cdef class LinkedRound:
    """A linked round holds a `schedule.Round`'s settings, its blocks, and the next round."""

    cdef Blocks blocks  # None until the round first takes place, which in a short run may be never.
    cdef Slices slices
    cdef double concentration, chance, slice_moves, split_merges
    cdef int passes, columns
    cdef bint block_moves
    cdef LinkedRound following

    def __init__(self, rounds):
        first = rounds[0]
        self.concentration, self.chance = first.concentration, first.chance
        self.passes, self.columns, self.block_moves = first.passes, first.columns, first.block_moves
        self.slice_moves, self.split_merges = first.slice_moves, first.split_merges
        self.following = LinkedRound(rounds[1:]) if rounds[1:] else None

    cdef int allocate(self, Model model, Patients patients) except -1 with gil:
        """Make the round's blocks, and its slices if it moves any."""
        self.blocks = Blocks(model, patients, self.concentration)
        if not patients.categorical.shape[1]:
            self.columns = 0
        if self.passes and self.columns:
            self.slices = Slices(self.blocks)
        return 0


cdef class Chain:
    """A chain runs over patients in their encoded order. Outcomes are less the prior mean.

    Between sweeps the whole state is the labels, the outcomes with their imputed values, the
    clusters' parameters, any effects' coefficients and the stream. All else is derived from
    those, so a chain that is restarted from them goes on exactly as it would have.

    With effects, `y` holds the residuals that the clusters model, and `regression` the outcomes.
    """

    cdef Kernel kernel
    cdef Patients patients
    cdef Clusters clusters
    cdef LinkedRound rounds
    cdef double algorithm_8, conditional, trajectories
    cdef Hamiltonian hamiltonian
    cdef ExposureRegression regression
    cdef const double[::1] observed, upper
    cdef bint bounded
    cdef const Py_ssize_t[::1] censored
    cdef int32_t[::1] label
    cdef double[::1] y
    cdef double[:, ::1] work
    cdef Stream stream

    def __init__(
        self, Kernel kernel not None, Model model not None, Patients patients not None,
        observed, censored, schedule, upper=None, ExposureRegression regression=None,
    ):
        self.kernel = kernel
        self.patients = patients
        self.clusters = Clusters(model)
        self.rounds = LinkedRound(schedule.rounds) if schedule.rounds else None
        self.algorithm_8, self.conditional = schedule.algorithm_8, schedule.conditional
        if schedule.trajectory is not None:
            self.trajectories = schedule.trajectory.chance
            self.hamiltonian = Hamiltonian(kernel, self.clusters, patients, schedule.trajectory)
        self.regression = regression
        self.observed = observed
        self.bounded = upper is not None
        self.upper = upper
        self.censored = censored.nonzero()[0]
        self.work = np.zeros((WORK_ROWS, patients.n + PADDING))

    def start(self, labels, y, const uint64_t[::1] words, parameters=None, coefficients=None):
        """Set the state. Patients labeled -1, and missing parameters, are drawn."""
        cdef Clusters c = self.clusters
        self.label = np.array(labels, np.int32)
        self.y = np.concatenate([y, np.zeros(PADDING)])[:self.patients.n]
        start_stream(&self.stream, &words[0])
        c.assign(self.patients, self.label)
        if self.regression is not None:
            self.start_regression(coefficients)
        if parameters is None:
            with nogil:
                self.seat_newcomers()
                self.update_parameters(False)
        else:
            for lane, (mean, variance) in enumerate(parameters):
                set_parameters(c, lane, mean, variance)

    cdef int start_regression(self, const double[::1] coefficients) except -1:
        """Set the coefficients, and find the residuals.

        If none are given, they are fitted as if all patients were one cluster with the prior's
        spread. Otherwise the clusters would first take the effects for their own, and give them up
        slowly.
        """
        cdef Model model = self.clusters.model
        cdef const int32_t[::1] together = np.zeros(self.patients.n, np.int32)
        cdef double mean = 0
        cdef double half_precision = 0.5 * model.shape[model.outcome] / model.scale[model.outcome]
        cdef int _update
        self.regression.outcome[:] = self.y
        if coefficients is not None:
            self.regression.coefficients[:] = coefficients
        self.regression.members.sum_terms(&self.regression.coefficients[0], self.regression.terms)
        self.regression.refresh_warps()
        if coefficients is None:
            with nogil:
                for _update in range(FIRST_UPDATES):
                    self.regression.update(&together[0], &mean, &half_precision, &self.stream)
        self.find_residuals()
        return 0

    def state(self):
        """Return the arguments with which `start` restores this state."""
        cdef Clusters c = self.clusters
        cdef double[:, ::1] parameters = np.empty((c.lanes, 2))
        parameters[:, 0], parameters[:, 1] = c.mean[:c.lanes], c.variance[:c.lanes]
        words = np.array(self.stream.word, np.uint64)
        if self.regression is None:
            return self.label.base.copy(), self.y.base.copy(), words, parameters.base, None
        return (
            self.label.base.copy(), np.array(self.regression.outcome), words, parameters.base,
            np.array(self.regression.coefficients),
        )

    def advance(self, Py_ssize_t sweeps, const uint8_t[::1] stop):
        """Run sweeps and keep nothing. Setting stop[0] abandons the chain."""
        with nogil:
            self.run(sweeps, &stop[0])

    def record(
        self, Py_ssize_t draws, Py_ssize_t thin, const Py_ssize_t[::1] position,
        const uint8_t[::1] stop,
    ):
        """Run `thin` sweeps for each draw, and return the draws as the fields of a `Trace`.

        Those are the labels, the number of clusters, each cluster's size, mean and variance, and
        the coefficients. Column k of the labels is the patient at position[k].
        """
        cdef Clusters c = self.clusters
        cdef int32_t[:, ::1] labels = np.empty((draws, position.shape[0]), np.int32)
        cdef int32_t[::1] n_clusters = np.zeros(draws, np.int32)
        cdef double[:, ::1] table = np.empty((16 * draws, 3))
        cdef Py_ssize_t draw, k, used = 0
        cdef double[:, ::1] coefficients = np.empty(
            (draws, 0 if self.regression is None else self.regression.coefficients.shape[0])
        )
        with nogil:
            for draw in range(draws):
                self.run(thin, &stop[0])
                if used + c.lanes > table.shape[0]:
                    with gil:
                        table = np.concatenate([table, np.empty((used + c.lanes, 3))])
                n_clusters[draw] = c.lanes
                for k in range(c.lanes):
                    table[used + k, 0] = c.count[SIZE, k]
                    table[used + k, 1] = c.mean[k]
                    table[used + k, 2] = c.variance[k]
                used += c.lanes
                for k in range(position.shape[0]):
                    labels[draw, k] = self.label[position[k]]
                for k in range(coefficients.shape[1]):
                    coefficients[draw, k] = self.regression.coefficients[k]
        return labels.base, n_clusters.base, table.base[:used].copy(), coefficients.base

    cdef int seat_newcomers(self) except -1 nogil:
        """Put each patient with no label in a cluster, at random, by covariates alone."""
        cdef Py_ssize_t i, lane = 0, vacancy = self.clusters.open_lane()
        cdef double dart
        for i in range(self.patients.n):
            if self.label[i] >= 0:
                continue
            dart = uniform(&self.stream) * self.kernel.weigh(self.clusters, self.patients, i)
            for lane in range(self.clusters.lanes):
                dart -= self.clusters.weight[lane]
                if dart < 0:
                    break
            self.label[i] = lane
            shift_patient(self.clusters, self.patients, i, lane, 1)
            if lane == vacancy:
                vacancy = self.clusters.open_lane()
        self.refresh_clusters()
        return 0

    cdef int run(self, Py_ssize_t sweeps, const uint8_t* stop) except -1 nogil:
        """Run sweeps: move patients, impute, make the rounds, then draw parameters and effects."""
        cdef double dart
        cdef bint moments_current
        cdef Py_ssize_t lane
        while sweeps > 0 and not stop_requested(stop):
            sweeps -= 1
            dart = uniform(&self.stream)
            if dart < self.algorithm_8:
                for lane in range(self.clusters.lanes):
                    refresh_steps(self.clusters, lane)
                self.kernel.reassign(
                    self.clusters, self.patients, self.label, self.y, self.work, &self.stream, stop
                )
            elif dart < self.algorithm_8 + self.conditional:
                self.kernel.sweep_given_weights(
                    self.clusters, self.patients, self.label, self.y, self.work, &self.stream, stop
                )
            elif dart < self.algorithm_8 + self.conditional + self.trajectories:
                self.hamiltonian.move(self.label, self.y, self.work, &self.stream, stop)
            if stop_requested(stop):  # The sweep may be half done.
                break
            self.impute()
            self.refresh_clusters()
            moments_current = self.rounds is not None and self.restructure(self.rounds, stop)
            self.update_parameters(moments_current)
            if self.regression is not None:
                self.regression.update(
                    &self.label[0], &self.clusters.mean[0], &self.clusters.half_precision[0],
                    &self.stream,
                )
                self.regression.trade_level(self.clusters, &self.stream)
                self.find_residuals()
        return 0

    cdef void impute(self) noexcept nogil:
        """Draw each censored outcome from its cluster's normal, within its bounds."""
        cdef Py_ssize_t k, i
        cdef double mean, deviation, value, stretch = 1, offset = 0
        for k in range(self.censored.shape[0]):
            i = self.censored[k]
            mean = self.clusters.mean[self.label[i]]
            deviation = sqrt(self.clusters.variance[self.label[i]])
            if self.regression is not None:
                stretch, offset = stretch_of(self.regression, i), offset_of(self.regression, i)
                mean, deviation = (mean + offset) / stretch, deviation / stretch
            if self.bounded and self.upper[i] < INFINITY:
                value = draw_between(self.observed[i], self.upper[i], mean, deviation, &self.stream)
            else:
                value = draw_above(self.observed[i], mean, deviation, &self.stream)
            if self.regression is not None:
                self.regression.outcome[i] = value
            self.y[i] = stretch * value - offset

    cdef void find_residuals(self) noexcept nogil:
        """Set `y` to the residuals of the outcomes under the present coefficients."""
        cdef Py_ssize_t i
        for i in range(self.patients.n):
            self.y[i] = (
                stretch_of(self.regression, i) * self.regression.outcome[i]
                - offset_of(self.regression, i)
            )

    cdef void refresh_clusters(self) noexcept nogil:
        """Close the gaps that moves have left, and sum all moments afresh."""
        self.clusters.compact(&self.label[0], self.patients.n)
        self.clusters.sum_covariates(self.patients, self.label)

    cdef bint restructure(self, LinkedRound current, const uint8_t* stop) except -1 nogil:
        """Run the moves that integrate the parameters out, which must then be drawn anew.

        Returns whether any round took place. The outcome's moments are then current.
        """
        cdef Py_ssize_t _pass, _move, column, columns = self.patients.categorical.shape[1]
        cdef bint ran = uniform(&self.stream) < current.chance
        if ran:
            if current.blocks is None:
                current.allocate(self.clusters.model, self.patients)
            current.blocks.draw(self.clusters, self.label, self.y, &self.stream)
            current.blocks.vacancy = self.clusters.open_lane()
            for _move in range(<int>(current.split_merges + uniform(&self.stream))):
                self.kernel.split_or_merge(self.clusters, current.blocks, &self.stream, stop)
            column = below(&self.stream, columns)
            for _pass in range(current.passes):
                for _move in range(current.columns):
                    column = (column + 1) % columns
                    self.kernel.move_slices(
                        self.clusters, current.slices, column, current.slice_moves,
                        &self.stream, stop,
                    )
                if current.block_moves:
                    self.kernel.move_blocks(self.clusters, current.blocks, &self.stream, stop)
            current.blocks.write_labels(self.clusters, self.label)
            current.blocks.sum_outcomes(self.clusters)
            self.clusters.sum_covariates(self.patients, self.label)
        return (current.following is not None and self.restructure(current.following, stop)) or ran

    cdef void update_parameters(self, bint moments_current) noexcept nogil:
        """Draw each cluster's mean and variance, after summing its outcomes if that is needed."""
        cdef Py_ssize_t lane
        if not moments_current:
            sum_outcomes(self.clusters, &self.label[0], &self.y[0], self.patients.n)
        for lane in range(self.clusters.lanes):
            draw_parameters(self.clusters, lane, &self.stream)
