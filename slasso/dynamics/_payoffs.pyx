"""The ultimatum game's payoffs, for given pairs of players and summed over rounds for all."""

import numpy as np

from cython cimport floating

_CACHE_LINE = 64  # bytes

cdef extern from *:
    """
    /* The players of a block. Their sums fill eight plain registers, or fewer wide ones. */
    #define LANES(real) (128 / (int) sizeof(real))
    #define SUMS(name, real) \
    static void name(Py_ssize_t rounds, const real *own, const real *others, real *out) { \
        real sum[LANES(real)] = {0}; \
        for (Py_ssize_t t = 0; t < rounds; t++, own += 4, others += 2 * LANES(real)) { \
            const real offer = own[0], accept = own[1], weight = own[2], kept = own[3]; \
            VECTORISE \
            for (int k = 0; k < LANES(real); k++) { \
                const real taken = others[k] >= accept ? others[k] : 0; \
                sum[k] += weight * taken + (offer >= others[LANES(real) + k] ? kept : 0); \
            } \
        } \
        for (int k = 0; k < LANES(real); k++) out[k] = sum[k]; \
    }
    #if defined(__GNUC__) && !defined(__clang__)
    /* GCC vectorises a choice only if it may ignore traps, and only before it unrolls the loop. */
    #define VECTORISE _Pragma("GCC unroll 4")
    #define NO_TRAPS __attribute__((optimize("no-trapping-math")))
    #else
    #define VECTORISE
    #define NO_TRAPS
    #endif
    NO_TRAPS SUMS(portable_double, double)
    NO_TRAPS SUMS(portable_float, float)
    #if defined(__GNUC__) && defined(__x86_64__) && defined(__linux__)
    /* The same arithmetic on wider registers, for processors that turn out to have them. */
    __attribute__((target("avx2"))) NO_TRAPS SUMS(wide_double, double)
    __attribute__((target("avx2"))) NO_TRAPS SUMS(wide_float, float)
    __attribute__((target("avx512f"))) NO_TRAPS SUMS(widest_double, double)
    __attribute__((target("avx512f"))) NO_TRAPS SUMS(widest_float, float)
    #define BEST(real) (__builtin_cpu_supports("avx512f") ? widest_##real \
        : __builtin_cpu_supports("avx2") ? wide_##real : portable_##real)
    #else
    #define BEST(real) portable_##real
    #endif
    """
    const int DOUBLE_LANES "LANES(double)"
    const int FLOAT_LANES "LANES(float)"
    void double_sums "BEST(double)"(Py_ssize_t, double*, double*, double*) noexcept nogil
    void float_sums "BEST(float)"(Py_ssize_t, float*, float*, float*) noexcept nogil


def payoffs(
    const double[:, ::1] offer,
    const double[:, ::1] accept,
    const Py_ssize_t[:] players,
    const Py_ssize_t[:] others,
):
    """Return what each of `players` earns from the matching one of `others`, as pairs by rounds."""
    cdef Py_ssize_t rounds = offer.shape[1], i, j, k
    _check(players, offer.shape[0])
    _check(others, offer.shape[0])
    result = np.empty((others.shape[0], rounds))
    cdef double[:, ::1] out = result
    with nogil:
        for k in range(others.shape[0]):
            i, j = players[k], others[k]
            meet(rounds, &offer[i, 0], &accept[i, 0], &offer[j, 0], &accept[j, 0], &out[k, 0])
    return result


def products(
    const double[:, ::1] offer,
    const double[:, ::1] accept,
    const Py_ssize_t[:] players,
    const Py_ssize_t[:] others,
    series,
    bint rough,
):
    """Entry [a, b] is series[a] times what players[a] earns from others[b] in each round.

    If `rough`, the sums are in single precision, which is twice as fast.
    """
    _check(players, offer.shape[0])
    _check(others, offer.shape[0])
    unit = abs(series).max(initial=0) or 1.0
    real, lanes = (np.float32, FLOAT_LANES) if rough else (np.float64, DOUBLE_LANES)
    own = np.empty((players.shape[0], offer.shape[1], 4), dtype=real)
    own[..., 0], own[..., 1] = np.take(offer, players, 0), np.take(accept, players, 0)
    own[..., 2] = series / unit
    own[..., 3] = own[..., 2] * (1 - own[..., 0])
    block = _aligned_zeros(offer.shape[1] + 1, 2 * lanes, real)
    result = np.empty((players.shape[0], others.shape[0]))
    if rough:
        _products[float](offer, accept, others, own, block, unit, result)
    else:
        _products[double](offer, accept, others, own, block, unit, result)
    return result


cdef _aligned_zeros(Py_ssize_t rows, Py_ssize_t columns, real):
    """An array that begins on a cache line, so that no wide load straddles two."""
    size = rows * columns * np.dtype(real).itemsize
    spare = np.zeros(size + _CACHE_LINE, dtype=np.uint8)
    first = -spare.ctypes.data % _CACHE_LINE
    return spare[first : first + size].view(real).reshape(rows, columns)


cdef void _products(
    const double[:, ::1] offer,
    const double[:, ::1] accept,
    const Py_ssize_t[:] others,
    floating[:, :, ::1] own,
    floating[:, ::1] block,
    double unit,
    double[:, ::1] out,
) noexcept:
    """`block` takes some of the others' offers and levels, a round to a row, and then their sums."""
    cdef Py_ssize_t rounds = offer.shape[1], lanes = block.shape[1] // 2, first = 0, size, a, b, t
    cdef floating* sums = &block[rounds, 0]
    with nogil:
        while first < others.shape[0]:
            size = min(others.shape[0] - first, lanes)
            for b in range(size):
                for t in range(rounds):
                    block[t, b] = <floating> offer[others[first + b], t]
                    block[t, lanes + b] = <floating> accept[others[first + b], t]
            for a in range(own.shape[0]):
                if floating is float:
                    float_sums(rounds, &own[a, 0, 0], &block[0, 0], sums)
                else:
                    double_sums(rounds, &own[a, 0, 0], &block[0, 0], sums)
                for b in range(size):
                    out[a, first + b] = unit * sums[b]
            first += size


cdef int _check(const Py_ssize_t[:] positions, Py_ssize_t size) except -1:
    cdef Py_ssize_t k
    for k in range(positions.shape[0]):
        if not 0 <= positions[k] < size:
            raise IndexError(f"columns must be from 0 to {size - 1}, not {positions[k]}")
    return 0


cdef inline void meet(
    Py_ssize_t rounds,
    const double *own_offer,
    const double *own_accept,
    const double *offer,
    const double *accept,
    double *out,
) noexcept nogil:
    cdef Py_ssize_t t
    cdef double share
    # Two loops: in one, GCC moves the subtraction under the condition and does not vectorise.
    for t in range(rounds):
        share = own_offer[t]
        out[t] = share if share >= accept[t] else 1.0
    for t in range(rounds):
        share = offer[t]
        out[t] = (1.0 - out[t]) + (share if share >= own_accept[t] else 0.0)
