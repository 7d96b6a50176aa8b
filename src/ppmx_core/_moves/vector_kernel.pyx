"""The vector kernels. The build compiles this module once for each instruction set."""

from libc.math cimport INFINITY, exp, fabs, isnan, log
from libc.stdint cimport int32_t, uint8_t

from ppmx_core._clusters.blocks cimport Blocks, Group
from ppmx_core._clusters.clusters cimport (
    Clusters, forget_rounding, refresh_covariates, refresh_normal, shift_patient,
)
from ppmx_core._clusters.outcome cimport draw_parameters
from ppmx_core._moves.kernel cimport Kernel, stop_requested
from ppmx_core._numerics.random cimport Stream, below, exponential, fill_uniform, uniform
from ppmx_core._numerics.vector cimport (
    ENVELOPE_CEILING, ENVELOPE_FLOOR, ENVELOPE_SQUEEZE, LANES, count_up_to, envelope, first_below,
    gather, in_lane, last, load, load_counts, max_lanes, running_sum, splat, store, sum_lanes, vec,
    vexp, vlog, vlog_gamma, vmax, vmin, where_equal,
)
from ppmx_core._problem.model cimport SIZE, Patients, count_term, events_of, squares_of, sum_of

include "choose.pxi"
include "similarity.pxi"
include "reassign.pxi"
include "groups.pxi"
include "block_moves.pxi"
include "split_merge.pxi"


cdef class VectorKernel(Kernel):
    cdef int reassign(
        self, Clusters c, Patients patients, int32_t[::1] label, const double[::1] y,
        double[:, ::1] work, Stream* stream, const uint8_t* stop,
    ) except -1 nogil:
        return reassign(c, patients, label, y, work, stream, stop)

    cdef int move_blocks(
        self, Clusters c, Blocks blocks, Stream* stream, const uint8_t* stop
    ) except -1 nogil:
        return move_blocks(c, blocks, stream, stop)

    cdef int move_level(self, Clusters c, Blocks blocks, Stream* stream) except -1 nogil:
        return move_level(c, blocks, stream)

    cdef int split_or_merge(
        self, Clusters c, Blocks blocks, Stream* stream, const uint8_t* stop
    ) except -1 nogil:
        return split_or_merge(c, blocks, stream, stop)

    cdef double weigh(self, Clusters c, Patients patients, Py_ssize_t i) except -1 nogil:
        return weigh(c, patients, i)
