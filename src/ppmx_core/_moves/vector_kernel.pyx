"""Gather the vector kernels. The build compiles this module once for each instruction set."""

from libc.math cimport INFINITY, ceil, exp, fabs, isnan, log, sqrt
from libc.stdint cimport INT32_MAX, int32_t, uint8_t

from ppmx_core._clusters.blocks cimport Blocks
from ppmx_core._clusters.clusters cimport Clusters, shift_patient
from ppmx_core._clusters.group cimport PatientGroup, shift_group, take_lane
from ppmx_core._clusters.outcome cimport draw_parameters
from ppmx_core._clusters.slices cimport Slices, take_slices
from ppmx_core._kernels.kernel cimport CHANCE, CHOICE, MISFIT, TOTAL, Kernel, stop_requested
from ppmx_core._numerics.random cimport Stream, below, exponential, fill_uniform, gamma, uniform
from ppmx_core._numerics.vector cimport (
    ENVELOPE_CEILING, ENVELOPE_FLOOR, ENVELOPE_SQUEEZE, LANES, count_up_to, envelope, first_below,
    gather, in_lane, last, load, load_counts, max_lanes, running_sum, splat, store, sum_lanes, vec,
    vexp, vlog, vlog_gamma, vmax, vmin, where_below, where_equal,
)
from ppmx_core._problem.model cimport SIZE, Patients, count_term, events_of, squares_of, sum_of

include "choose.pxi"
include "similarity.pxi"
include "reassign.pxi"
include "conditional.pxi"
include "groups.pxi"
include "block_moves.pxi"
include "slice_moves.pxi"
include "split_merge.pxi"


cdef class VectorKernel(Kernel):
    """A vector kernel makes the moves with one instruction set. `Kernel` describes each move."""

    cdef int reassign(
        self, Clusters c, Patients patients, int32_t[::1] label, const double[::1] y,
        double[:, ::1] work, Stream* stream, const uint8_t* stop,
    ) except -1 nogil:
        return reassign(c, patients, label, y, work, stream, stop)

    cdef int sweep_given_weights(
        self, Clusters c, Patients patients, int32_t[::1] label, const double[::1] y,
        double[:, ::1] work, Stream* stream, const uint8_t* stop,
    ) except -1 nogil:
        sweep_given_weights(c, patients, label, y, work, stream, stop)
        return 0

    cdef int draw_shares(self, Clusters c, Stream* stream) except -1 nogil:
        draw_shares(c, stream)
        return 0

    cdef int choose_among_live(
        self, Clusters c, Patients patients, Py_ssize_t n_live, const double[::1] y,
        double[:, ::1] work,
    ) except -1 nogil:
        choose_among_live(c, patients, n_live, y, work)
        return 0

    cdef int move_blocks(
        self, Clusters c, Blocks blocks, Stream* stream, const uint8_t* stop
    ) except -1 nogil:
        return move_blocks(c, blocks, stream, stop)

    cdef int move_slices(
        self, Clusters c, Slices slices, Py_ssize_t column, double rate, Stream* stream,
        const uint8_t* stop,
    ) except -1 nogil:
        return move_slices(c, slices, column, rate, stream, stop)

    cdef int split_or_merge(
        self, Clusters c, Blocks blocks, Stream* stream, const uint8_t* stop
    ) except -1 nogil:
        return split_or_merge(c, blocks, stream, stop)

    cdef double weigh(self, Clusters c, Patients patients, Py_ssize_t i) except -1 nogil:
        return weigh(c, patients, i)
