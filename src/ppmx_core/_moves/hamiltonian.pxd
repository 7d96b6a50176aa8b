# A Hamiltonian step moves the large clusters' parameters, with their patients' labels summed out.
#
# Clusters that overlap can trade patients with little change in the likelihood. Sweeps make that
# trade by a random walk, with steps of about the root of the patients, and so need as many sweeps
# as there are patients. A trajectory goes straight. conditional.pxi has the weights g and chances.
#
# Each cluster takes part with a chance that rises with g, and each of its levels with a chance that
# rises with g times the level's. These picks are auxiliary variables. The others, and the patients
# of other clusters, stay as they are. The picks' law also keeps a trajectory away from zero.
#
# A cluster's coordinates are the root of g, its mean, its log variance, and for each picked level a
# root r. A column's picked levels divide their joint chance in proportion to r^2, and the length t
# of their roots is auxiliary, normal around the root of g. In these coordinates the information is
# nearly constant, so one step size serves all states.
#
# The forces come from an `OutcomeGrid`, but any function of the position would do: the end is
# accepted by the exact energy. Labels are then drawn afresh, and the whole is refused if a cluster
# is empty.

from libc.stdint cimport int32_t, uint8_t

from ppmx_core._clusters.clusters cimport Clusters
from ppmx_core._clusters.grid cimport OutcomeGrid
from ppmx_core._kernels.kernel cimport Kernel
from ppmx_core._numerics.random cimport Stream
from ppmx_core._problem.model cimport Patients


cdef class Hamiltonian:
    cdef Kernel kernel
    cdef Clusters c
    cdef Patients patients
    cdef OutcomeGrid grid
    cdef double steps, step_size, large_cluster, large_level
    cdef Py_ssize_t n_live

    # By live lane and coordinate: the rows as far as the last level, the mean and the log variance.
    cdef Py_ssize_t mean, log_variance
    cdef double[:, ::1] position, velocity, force
    cdef double[:, ::1] inverse_mass  # It is 0 for a coordinate that stays.
    cdef uint8_t[:, ::1] picked
    cdef double[:, ::1] joint  # By live lane and column: the chance of its picked levels.
    cdef double[:, ::1] before  # By live lane: its mean and variance.

    cdef int move(
        self, int32_t[::1] label, const double[::1] y, double[:, ::1] work, Stream* stream,
        const uint8_t* stop,
    ) except -1 nogil
    cdef bint pick_clusters(self, Stream* stream) noexcept nogil
    cdef bint start_lane(self, Py_ssize_t k, Stream* stream) noexcept nogil
    cdef void set_lane(self, Py_ssize_t k) noexcept nogil
    cdef void find_force(self, Py_ssize_t k) noexcept nogil
    cdef double log_density(self, Py_ssize_t k) noexcept nogil
    cdef double log_joint(
        self, const int32_t[::1] label, const double[::1] y, double[:, ::1] work
    ) except? -1 nogil
    cdef bint relabel(self, int32_t[::1] label, const double* choice) noexcept nogil
