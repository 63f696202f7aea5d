"""The ultimatum game's payoffs between one player and many."""

import numpy as np


def ultimatum(
    const double[:, ::1] offer,
    const double[:, ::1] accept,
    Py_ssize_t i,
    const Py_ssize_t[::1] columns,
):
    """Return what i earns from each of `columns` (None for all), as players by rounds."""
    cdef Py_ssize_t players = offer.shape[0], rounds = offer.shape[1], j, k
    cdef bint everyone = columns is None
    cdef Py_ssize_t size = players if everyone else columns.shape[0]
    if not everyone:
        for k in range(size):
            if not 0 <= columns[k] < players:
                raise IndexError(f"columns must be from 0 to {players - 1}, not {columns[k]}")
    result = np.empty((size, rounds))
    cdef double[:, ::1] out = result
    with nogil:
        for k in range(size):
            j = k if everyone else columns[k]
            meet(rounds, &offer[i, 0], &accept[i, 0], &offer[j, 0], &accept[j, 0], &out[k, 0])
    return result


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
