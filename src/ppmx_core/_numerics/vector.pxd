# Declare the functions of vector.h. Cython takes vectors for numbers, so arithmetic reads as usual.
# A Cython function that indexes cannot return one: its bounds-checked build would return 0.

from libc.stdint cimport int32_t


cdef extern from "vector.h" nogil:
    ctypedef double vec
    enum: LANES
    const double ENVELOPE_CEILING, ENVELOPE_FLOOR, ENVELOPE_SQUEEZE

    vec load(const double* p)
    vec load_counts(const int32_t* p)
    vec gather(const double* table, const int32_t* p, Py_ssize_t wanted)
    void store(double* p, vec v)
    vec splat(double x)
    double first(vec v)
    double last(vec v)

    vec vmax(vec a, vec b)
    vec vmin(vec a, vec b)
    vec vlog(vec x)
    vec vexp(vec x)
    vec vlog_gamma(vec x)
    vec envelope(vec x)

    vec where_equal(vec v, double x, vec yes, vec no)
    vec where_below(vec a, vec b, vec yes, vec no)
    vec in_lane(double lane, vec yes, vec no)
    int first_below(vec a, vec b)

    double sum_lanes(vec v)
    double max_lanes(vec v)
    vec running_sum(vec v)
    int count_up_to(vec v, double x)
