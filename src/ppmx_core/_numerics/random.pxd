# A stream gives one chain's random numbers. It is numpy's SFC64 generator, stepped inline, under
# numpy's samplers.

from libc.stdint cimport uint32_t, uint64_t


cdef extern from "numpy/random/distributions.h" nogil:
    ctypedef struct bitgen_t:
        void* state
        uint64_t (*next_uint64)(void*) noexcept nogil
        uint32_t (*next_uint32)(void*) noexcept nogil
        double (*next_double)(void*) noexcept nogil
        uint64_t (*next_raw)(void*) noexcept nogil

    double random_standard_normal(bitgen_t*)
    double random_standard_exponential(bitgen_t*)
    double random_standard_gamma(bitgen_t*, double shape)


cdef struct Stream:
    # The words change with every draw. The padding keeps other threads off their cache line.
    char padding_before[128]
    uint64_t word[4]
    bitgen_t numpy
    char padding_after[128]


cdef inline uint64_t next_bits(void* stream) noexcept nogil:
    """Step the generator, and return 64 random bits."""
    cdef uint64_t* word = (<Stream*>stream).word
    cdef uint64_t bits = word[0] + word[1] + word[3]
    word[3] += 1
    word[0] = word[1] ^ (word[1] >> 11)
    word[1] = word[2] * 9
    word[2] = ((word[2] << 24) | (word[2] >> 40)) + bits
    return bits


cdef inline double uniform(void* stream) noexcept nogil:
    """Draw a number evenly from [0, 1)."""
    return <long long>(next_bits(stream) >> 11) * (1.0 / 9007199254740992.0)


cdef inline void fill_uniform(Stream* stream, double* out, Py_ssize_t n) noexcept nogil:
    """Fill `out` with n uniform draws."""
    cdef Stream local  # Its words can stay in registers.
    cdef Py_ssize_t k
    local.word = stream.word
    for k in range(n):
        out[k] = uniform(&local)
    stream.word = local.word


cdef inline void start_stream(Stream* stream, const uint64_t* words) noexcept nogil:
    """Set the generator's four words, and connect numpy's samplers to it."""
    cdef int k
    for k in range(4):
        stream.word[k] = words[k]
    stream.numpy.state = stream
    stream.numpy.next_uint64 = next_bits
    stream.numpy.next_raw = next_bits
    stream.numpy.next_double = uniform
    stream.numpy.next_uint32 = NULL  # Only single-precision samplers call it.


cdef inline Py_ssize_t below(Stream* stream, Py_ssize_t n) noexcept nogil:
    """Draw a whole number evenly from 0 to n - 1."""
    return <Py_ssize_t>(uniform(stream) * n)


cdef inline double normal(Stream* stream) noexcept nogil:
    """Draw a standard normal."""
    return random_standard_normal(&stream.numpy)


cdef inline double exponential(Stream* stream) noexcept nogil:
    """Draw an exponential with mean 1."""
    return random_standard_exponential(&stream.numpy)


cdef inline double gamma(Stream* stream, double shape) noexcept nogil:
    """Draw a gamma with this shape and a scale of 1."""
    return random_standard_gamma(&stream.numpy, shape)
