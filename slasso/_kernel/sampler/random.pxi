# Random numbers without the GIL, by Steele, Lea and Flood's SplitMix64.

from libc.math cimport M_PI, cos, log, sqrt
from libc.stdint cimport uint64_t


cdef inline double uniform(uint64_t* counter) noexcept nogil:
    """Strictly between 0 and 1."""
    counter[0] += 0x9E3779B97F4A7C15ULL
    cdef uint64_t z = counter[0]
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9ULL
    z = (z ^ (z >> 27)) * 0x94D049BB133111EBULL
    return (<long long> ((z ^ (z >> 31)) >> 12) + 0.5) / 4503599627370496.0


cdef inline Py_ssize_t below(uint64_t* counter, Py_ssize_t n) noexcept nogil:
    return <Py_ssize_t> (uniform(counter) * n)


cdef inline double normal(uint64_t* counter) noexcept nogil:
    """By Box and Muller's transform."""
    return sqrt(-2 * log(uniform(counter))) * cos(2 * M_PI * uniform(counter))


cdef inline bint accepts(uint64_t* counter, double log_ratio) noexcept nogil:
    """Metropolis's rule."""
    return log_ratio >= 0 or (log_ratio > -NEGLIGIBLE and log(uniform(counter)) < log_ratio)


cdef inline double softmax(double* weights, Py_ssize_t n) noexcept nogil:
    """Turn log weights into weights whose largest is 1, and return their sum."""
    cdef Py_ssize_t i
    cdef double top = weights[0], total = 0
    for i in range(1, n):
        top = max(top, weights[i])
    for i in range(n):
        if weights[i] == top:
            weights[i] = 1
        else:
            weights[i] = exp(weights[i] - top) if weights[i] > top - NEGLIGIBLE else 0
        total += weights[i]
    return total


cdef inline Py_ssize_t pick(
    uint64_t* counter, const double* weights, Py_ssize_t n, double total
) noexcept nogil:
    """A position, with a probability in proportion to its weight."""
    cdef Py_ssize_t i
    cdef double left = total * uniform(counter)
    for i in range(n - 1):
        left -= weights[i]
        if left < 0:
            return i
    return n - 1
