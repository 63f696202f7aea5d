"""The ultimatum game's payoffs, for given pairs of players and summed over rounds for all."""

import numpy as np

cdef extern from *:
    """
    /* Players per block: their sums fill half of the vector registers. */
    #define LANES 16
    #define WEIGHTED_PAYOFFS(name) \
    static void name(Py_ssize_t rounds, const double *own, const double *others, double *out) { \
        double sum[LANES] = {0}; \
        for (Py_ssize_t t = 0; t < rounds; t++, own += 4, others += 2 * LANES) { \
            const double offer = own[0], accept = own[1], weight = own[2], kept = own[3]; \
            VECTORISE \
            for (int k = 0; k < LANES; k++) { \
                const double taken = others[k] >= accept ? others[k] : 0.0; \
                sum[k] += weight * taken + (offer >= others[LANES + k] ? kept : 0.0); \
            } \
        } \
        for (int k = 0; k < LANES; k++) out[k] = sum[k]; \
    }
    #if defined(__GNUC__) && !defined(__clang__)
    /* GCC vectorises a choice only if it may ignore traps, and only before it unrolls the loop. */
    #define VECTORISE _Pragma("GCC unroll 4")
    #define NO_TRAPS __attribute__((optimize("no-trapping-math")))
    #else
    #define VECTORISE
    #define NO_TRAPS
    #endif
    NO_TRAPS WEIGHTED_PAYOFFS(portable_payoffs)
    #if defined(__GNUC__) && defined(__x86_64__) && !defined(_WIN32)
    /* The same arithmetic on wider registers, for processors that turn out to have them. */
    __attribute__((target("avx2"))) NO_TRAPS WEIGHTED_PAYOFFS(wide_payoffs)
    #define weighted_payoffs (__builtin_cpu_supports("avx2") ? wide_payoffs : portable_payoffs)
    #else
    #define weighted_payoffs portable_payoffs
    #endif
    """
    enum: LANES
    void weighted_payoffs(
        Py_ssize_t rounds, const double* own, const double* others, double* out
    ) noexcept nogil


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
    const double[:, :] series,
):
    """Entry [a, b] is series[a] times what players[a] earns from others[b] in each round."""
    cdef Py_ssize_t rounds = offer.shape[1], count = others.shape[0], a, b, t, i, block
    _check(players, offer.shape[0])
    _check(others, offer.shape[0])
    result = np.empty((players.shape[0], count))
    cdef double[:, ::1] out = result
    cdef double[:, :, ::1] own = np.empty((players.shape[0], rounds, 4))
    cdef double[:, ::1] packed = np.zeros((rounds, 2 * LANES))
    cdef double[LANES] sums
    cdef Py_ssize_t lanes
    with nogil:
        for a in range(players.shape[0]):
            i = players[a]
            for t in range(rounds):
                own[a, t, 0], own[a, t, 1] = offer[i, t], accept[i, t]
                own[a, t, 2], own[a, t, 3] = series[a, t], series[a, t] * (1 - offer[i, t])
        for block in range((count + LANES - 1) // LANES):
            lanes = min(count - block * LANES, <Py_ssize_t> LANES)
            for b in range(lanes):
                i = others[block * LANES + b]
                for t in range(rounds):
                    packed[t, b], packed[t, LANES + b] = offer[i, t], accept[i, t]
            for a in range(players.shape[0]):
                weighted_payoffs(rounds, &own[a, 0, 0], &packed[0, 0], sums)
                for b in range(lanes):
                    out[a, block * LANES + b] = sums[b]
    return result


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
