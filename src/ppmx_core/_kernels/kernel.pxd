# A kernel has the loops that use vector instructions. vector_kernel.pyx is compiled once for each
# instruction set, and each build overrides these methods.

from libc.stdint cimport int32_t, uint8_t

from ppmx_core._clusters.blocks cimport Blocks
from ppmx_core._clusters.clusters cimport Clusters
from ppmx_core._clusters.slices cimport Slices
from ppmx_core._numerics.random cimport Stream
from ppmx_core._problem.model cimport Patients


cdef enum:  # The rows of `work`, which has a column for each patient.
    CHANCE  # A uniform draw.
    MISFIT  # Half the squared standard score of the outcome in the patient's own cluster.
    CHOICE  # The chosen cluster's place among the live lanes, or -1.
    TOTAL  # The sum of the weights of the live lanes.
    WORK_ROWS


cdef class Kernel:
    cdef int reassign(
        self, Clusters c, Patients patients, int32_t[::1] label, const double[::1] y,
        double[:, ::1] work, Stream* stream, const uint8_t* stop,
    ) except -1 nogil
    cdef int sweep_given_weights(
        self, Clusters c, Patients patients, int32_t[::1] label, const double[::1] y,
        double[:, ::1] work, Stream* stream, const uint8_t* stop,
    ) except -1 nogil
    cdef int draw_shares(self, Clusters c, Stream* stream) except -1 nogil
    cdef int choose_among_live(
        self, Clusters c, Patients patients, Py_ssize_t n_live, const double[::1] y,
        double[:, ::1] work,
    ) except -1 nogil
    cdef int move_blocks(
        self, Clusters c, Blocks blocks, Stream* stream, const uint8_t* stop
    ) except -1 nogil
    cdef int move_slices(
        self, Clusters c, Slices slices, Py_ssize_t column, double rate, Stream* stream,
        const uint8_t* stop,
    ) except -1 nogil
    cdef int split_or_merge(
        self, Clusters c, Blocks blocks, Stream* stream, const uint8_t* stop
    ) except -1 nogil
    cdef double weigh(self, Clusters c, Patients patients, Py_ssize_t i) except -1 nogil


cdef extern from *:
    """
    #define stop_requested(flag) (*(const volatile uint8_t *)(flag) != 0)
    """
    # Another thread sets the flag, so it must be read anew each time.
    bint stop_requested(const uint8_t* flag) nogil
