"""Declare the interface of the vector kernels, and find which of them this processor can run."""

cdef extern from *:
    """
    #if defined(__x86_64__) && defined(__GNUC__)
    #define HAS_AVX2 (__builtin_cpu_supports("avx2") != 0)
    #define HAS_AVX512 (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") \
                        && __builtin_cpu_supports("avx512vl"))
    #else
    #define HAS_AVX2 0
    #define HAS_AVX512 0
    #endif
    """
    const bint HAS_AVX2, HAS_AVX512


def processor_paths():
    """Return the vector paths that the processor and operating system support, widest first."""
    supported = {"avx512": HAS_AVX512, "avx2": HAS_AVX2, "portable": True}
    return tuple([path for path in supported if supported[path]])


def checks_bounds():
    """Return whether this build checks indices, by reading just past the end of a view."""
    cdef uint8_t[::1] view = memoryview(bytearray(2))[:1]
    try:
        return view[1] != 0
    except IndexError:
        return True


cdef class Kernel:
    """A kernel makes the moves that use vector instructions. Each build has its own subclass."""

    cdef int reassign(
        self, Clusters c, Patients patients, int32_t[::1] label, const double[::1] y,
        double[:, ::1] work, Stream* stream, const uint8_t* stop,
    ) except -1 nogil:
        """Update every patient's cluster once, by Neal's algorithm 8."""
        raise NotImplementedError

    cdef int sweep_given_weights(
        self, Clusters c, Patients patients, int32_t[::1] label, const double[::1] y,
        double[:, ::1] work, Stream* stream, const uint8_t* stop,
    ) except -1 nogil:
        """Update every patient's cluster once, among those that there are."""
        raise NotImplementedError

    cdef int draw_shares(self, Clusters c, Stream* stream) except -1 nogil:
        """Draw each cluster's weight and its chance of each level, into `share`."""
        raise NotImplementedError

    cdef int choose_among_live(
        self, Clusters c, Patients patients, Py_ssize_t n_live, const double[::1] y,
        double[:, ::1] work,
    ) except -1 nogil:
        """Given `share` and each patient's CHANCE, set their CHOICE and its TOTAL weight."""
        raise NotImplementedError

    cdef int move_blocks(
        self, Clusters c, Blocks blocks, Stream* stream, const uint8_t* stop
    ) except -1 nogil:
        """Update the cluster of every block of two or more patients."""
        raise NotImplementedError

    cdef int move_slices(
        self, Clusters c, Slices slices, Py_ssize_t column, double rate, Stream* stream,
        const uint8_t* stop,
    ) except -1 nogil:
        """Update the cluster of slices: a cluster's patients with some levels of a column."""
        raise NotImplementedError

    cdef int split_or_merge(
        self, Clusters c, Blocks blocks, Stream* stream, const uint8_t* stop
    ) except -1 nogil:
        """Propose to split one cluster or to merge two."""
        raise NotImplementedError

    cdef double weigh(self, Clusters c, Patients patients, Py_ssize_t i) except -1 nogil:
        """Set a new patient's `weight` in each lane and its log in `score`. Return their sum."""
        raise NotImplementedError
