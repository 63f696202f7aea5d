"""Select, centre and weight the rows of a dense array of any layout, in a single copy."""

import numpy as np

cdef enum:
    # Both the source and the result stay in cache within a tile, whatever their order.
    TILE_ROWS = 512
    TILE_COLUMNS = 16


def group_means(
    const double[:, :] X, const Py_ssize_t[::1] rows, const double[::1] weights,
    const Py_ssize_t[::1] groups, Py_ssize_t n_groups,
):
    """Weighted means of X[rows], n_groups by p; `weights` and `groups` run along `rows`.

    Sums are taken about each group's first row, so a constant column has exactly that mean.
    """
    cdef Py_ssize_t n = rows.shape[0], p = X.shape[1], i, j, group, left = 0
    cdef Py_ssize_t width = p if abs(X.strides[1]) <= abs(X.strides[0]) else TILE_COLUMNS
    result = np.zeros((n_groups, p))
    cdef double[:, ::1] means = result
    cdef double[::1] totals = np.zeros(n_groups)
    cdef Py_ssize_t[::1] first = np.zeros(n_groups, dtype=np.intp)
    with nogil:
        for i in range(n - 1, -1, -1):
            first[groups[i]] = rows[i]
            totals[groups[i]] += weights[i]
        while left < p:
            for i in range(n):
                group = groups[i]
                for j in range(left, min(left + width, p)):
                    means[group, j] += weights[i] * (X[rows[i], j] - X[first[group], j])
            left += width
        for group in range(n_groups):
            if totals[group] > 0:
                for j in range(p):
                    means[group, j] = means[group, j] / totals[group] + X[first[group], j]
    return result


def gather(
    const double[:, :] X, const Py_ssize_t[::1] rows, const double[::1] scale,
    const Py_ssize_t[::1] groups, const double[:, ::1] means,
):
    """scale[:, None] * (X[rows] - means[groups]), in Fortran order."""
    cdef Py_ssize_t n = rows.shape[0], p = X.shape[1], i, j, top = 0, left
    result = np.empty((n, p), order="F")
    cdef double[::1, :] out = result
    with nogil:
        while top < n:
            left = 0
            while left < p:
                for i in range(top, min(top + TILE_ROWS, n)):
                    for j in range(left, min(left + TILE_COLUMNS, p)):
                        out[i, j] = scale[i] * (X[rows[i], j] - means[groups[i], j])
                left += TILE_COLUMNS
            top += TILE_ROWS
    return result
