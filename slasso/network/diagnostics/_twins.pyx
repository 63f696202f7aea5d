"""Find the coefficients that one node's equations cannot decide."""

import numpy as np

from libc.math cimport fabs

from slasso._kernel.blas cimport dot

# Columns that differ by less than this share of their length are the same but for round-off.
cdef double SAME = 1e-12
# A weight this near 0 or 1 counts as settled there.
cdef double SETTLED = 0.05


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
