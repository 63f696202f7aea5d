"""Find the coefficients that one node's equations cannot decide."""

import numpy as np

from libc.math cimport INFINITY, fabs, isfinite
from libc.string cimport memset
from scipy.linalg.cython_blas cimport idamax

from slasso._kernel.blas cimport dot

# Columns that differ by less than this share of their length are the same but for round-off.
cdef double SAME = 1e-12
# A weight this near 0 or 1 counts as settled there.
cdef double SETTLED = 0.05
# The projections of such columns differ by less than this share of a node's largest.
cdef double NEAR = 1e-9

cdef enum:
    BINS = 8192  # of a node's range of projections; few enough to stay in the fastest cache


def suspects(
    const double[:, ::1] projections, const double[::1] error, const Py_ssize_t[::1] start,
    const Py_ssize_t[::1] linked, const double[::1] weights,
):
    """Mark the columns that `ambiguous` might, given one projection of each, a row per node.

    `error` bounds each row's round-off. The last three arguments are the rows' weights, as in CSR.
    """
    cdef Py_ssize_t p = projections.shape[1], a, j, k, link
    result = np.zeros((projections.shape[0], p), dtype=np.uint8)
    cdef unsigned char[:, ::1] marks = result
    cdef unsigned char[BINS + 1] watched
    cdef const double* row
    cdef double size, near, per_bin
    with nogil:
        for a in range(projections.shape[0]):
            row = &projections[a, 0]
            size = fabs(row[largest(p, row)])
            near = NEAR * size + error[a]
            per_bin = BINS / (2 * (size + near))
            if not (near < size and per_bin < INFINITY and isfinite(dot(p, row, row) / size)):
                marks[a, :] = True
                continue
            memset(watched, 0, BINS + 1)
            watch(watched, 0, near, per_bin)
            for link in range(start[a], start[a + 1]):
                if fabs(weights[link]) > SETTLED:
                    watch(watched, row[linked[link]], near, per_bin)
            for k in range(p):
                if not watched[bin_of(row[k], per_bin)]:
                    continue
                marks[a, k] |= fabs(row[k]) <= near
                for link in range(start[a], start[a + 1]):
                    j = linked[link]
                    if j != k and fabs(weights[link]) > SETTLED and fabs(row[k] - row[j]) <= near:
                        marks[a, k] = marks[a, j] = True
    return result.view(bool)


cdef inline Py_ssize_t largest(int n, const double* x) noexcept nogil:
    cdef int one = 1
    return idamax(&n, <double*> x, &one) - 1


cdef inline Py_ssize_t bin_of(double value, double per_bin) noexcept nogil:
    return <Py_ssize_t> (value * per_bin + BINS // 2)


cdef inline void watch(unsigned char* watched, double value, double near, double per_bin) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(bin_of(value - near, per_bin), bin_of(value + near, per_bin) + 1):
        watched[k] = True


def ambiguous(const double[::1, :] X, const double[::1] x):
    """Mark each zero column, and each set of equal columns whose weights could be swapped."""
    cdef Py_ssize_t n = X.shape[0], p = X.shape[1], i, j, k, size
    result = np.zeros(p, dtype=np.uint8)
    cdef unsigned char[::1] marks = result
    cdef double[::1] square = np.empty(p)
    cdef Py_ssize_t[::1] twins = np.empty(p, dtype=np.intp)
    cdef double total, distance
    with nogil:
        for j in range(p):
            square[j] = dot(n, &X[0, j], &X[0, j])
            marks[j] = square[j] == 0
        for j in range(p):
            if marks[j] or not fabs(x[j]) > SETTLED:
                continue
            size, total = 0, 0
            for k in range(p):
                if fabs(square[k] - square[j]) <= 4 * SAME * square[j]:
                    distance = 0
                    for i in range(n):
                        distance += (X[i, k] - X[i, j]) * (X[i, k] - X[i, j])
                    if distance <= SAME * SAME * square[j]:
                        twins[size] = k
                        size, total = size + 1, total + x[k]
            if size > 1 and fabs(total - size) > 0.5:
                for k in range(size):
                    marks[twins[k]] = True
    return result.view(bool)
