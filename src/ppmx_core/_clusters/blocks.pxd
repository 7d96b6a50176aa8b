# Blocks are sets of patients that the restructuring moves carry whole.
#
# Call the patients of one cluster who share a pattern a *cell*. `draw` cuts every cell into
# blocks by a Chinese restaurant process with the given concentration. The blocks are auxiliary
# variables, and as long as they are held fixed, the partition's law is its posterior times the
# chance of having drawn them. Up to a constant that chance is the product over cells of
#
#     Gamma(concentration) / Gamma(concentration + size of the cell),
#
# whose logarithm is `cell_weight`. A move that keeps blocks whole and leaves that product law
# unchanged therefore leaves the posterior unchanged. An infinite concentration makes every
# patient a block, and the factor constant.

from libc.stdint cimport int32_t

from ppmx_core._clusters.clusters cimport Clusters
from ppmx_core._clusters.group cimport PatientGroup
from ppmx_core._numerics.random cimport Stream
from ppmx_core._problem.model cimport Model, Patients


cdef class Blocks:
    cdef Model model
    cdef Patients patients
    cdef double concentration
    cdef const double[::1] cell_weight  # By the size of the cell.

    cdef Py_ssize_t n  # Blocks are in the order of their patterns.
    cdef int32_t[::1] block_of  # By patient.
    cdef int32_t[::1] lane, size, pattern
    cdef int32_t[::1] example  # By block: one of its patients.
    cdef double[:, ::1] moment

    # Work space of the moves.
    cdef Py_ssize_t vacancy  # The one open lane with no patient.
    cdef PatientGroup group
    cdef Clusters halves
    cdef int32_t[::1] members, side
    cdef int32_t[:, ::1] cell  # By pattern and half. Zero between moves.

    cdef void draw(
        self, Clusters c, const int32_t[::1] label, const double[::1] y, Stream* stream
    ) noexcept nogil
    cdef void seat(
        self, Clusters c, const int32_t[::1] label, const double[::1] y, Stream* stream
    ) noexcept nogil
    cdef void sum_outcomes(self, Clusters c) noexcept nogil
    cdef void write_labels(self, Clusters c, int32_t[::1] label) noexcept nogil
