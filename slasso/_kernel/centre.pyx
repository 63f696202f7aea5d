"""Select, centre and weight the rows of a design, in a single copy."""

import numpy as np
from scipy import sparse

from libc.math cimport sqrt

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


def stack_sparse(
    X, const double[::1] weights, const Py_ssize_t[::1] groups, Py_ssize_t n_groups
):
    """The matrix that `design.Sparse` takes for the CSC array X, and X's weighted group means.

    Where a column is nearly constant within a group, implicit centring would cancel away its
    digits. It is nearly full there too, so that part is centred outright.
    """
    cdef const double[::1] data = X.data
    cdef const int[::1] row = X.indices.astype(np.intc, copy=False)
    cdef const Py_ssize_t[::1] start = X.indptr.astype(np.intp, copy=False)
    cdef Py_ssize_t n = X.shape[0], p = X.shape[1], i, j, k, g, c, n_met, size = 0, n_means = 0
    used = np.flatnonzero(weights)
    used = used[np.argsort(np.asarray(groups)[used], kind="stable")]
    cdef const Py_ssize_t[::1] member = used
    cdef const Py_ssize_t[::1] first = np.asarray(groups)[used].searchsorted(range(n_groups + 2))
    cdef const double[::1] total = np.bincount(groups, weights, n_groups), root = np.sqrt(weights)
    cdef double[::1] column = np.zeros(n), pivot, shifted, square, covered
    pivot, shifted, square, covered = np.zeros((4, n_groups + 1))
    cdef Py_ssize_t[::1] count = np.zeros(n_groups + 1, dtype=np.intp), met = count.copy()
    cdef Py_ssize_t[::1] out_start = np.zeros(p + 1, dtype=np.intp), mean_start = out_start.copy()
    cdef Py_ssize_t most_means = min(X.nnz, n_groups * p)
    cdef double[::1] out = np.empty(X.nnz + most_means + n), means = np.empty(most_means)
    cdef int[::1] out_row = np.empty(len(out), np.intc), mean_row = np.empty(most_means, np.intc)
    cdef double mean
    with nogil:
        for j in range(p):
            if size + n + n_groups > out.shape[0]:
                with gil:
                    out = np.resize(out, size + size // 4 + n + n_groups)
                    out_row = np.resize(out_row, out.shape[0])
            n_met = 0
            for k in range(start[j], start[j + 1] if n_groups else 0):
                i = row[k]
                g, column[i] = groups[i], data[k]
                if weights[i] > 0:
                    if count[g] == 0:
                        met[n_met], pivot[g] = g, data[k]
                        shifted[g] = square[g] = covered[g] = 0
                        n_met += 1
                    count[g] += 1
                    shifted[g] += weights[i] * (data[k] - pivot[g])
                    square[g] += weights[i] * data[k] * data[k]
                    covered[g] += weights[i]
            for c in range(n_met):
                g = met[c]
                if count[g] == first[g + 1] - first[g]:
                    covered[g] = total[g]  # so that a constant has exactly its value as its mean
                mean = pivot[g] * (covered[g] / total[g]) + shifted[g] / total[g]
                means[n_means + c], mean_row[n_means + c] = mean, g
                if total[g] * mean * mean > 0.8 * square[g]:
                    count[g] = -1
                    for k in range(first[g], first[g + 1]):
                        i = member[k]
                        out[size], out_row[size] = root[i] * (column[i] - mean), i
                        size += 1
            for k in range(start[j], start[j + 1]):
                i = row[k]
                column[i] = 0
                if weights[i] > 0 and count[groups[i]] >= 0:
                    out[size], out_row[size] = root[i] * data[k], i
                    size += 1
            for c in range(n_met):
                g = met[c]
                if count[g] > 0:
                    out[size], out_row[size] = sqrt(total[g]) * means[n_means + c], n + g
                    size += 1
                count[g] = 0
            n_means += n_met
            out_start[j + 1], mean_start[j + 1] = size, n_means
    stacked = np.asarray(out)[:size], np.asarray(out_row)[:size], np.asarray(out_start)
    entries = np.asarray(means)[:n_means], np.asarray(mean_row)[:n_means], np.asarray(mean_start)
    return stacked, sparse.csc_array(entries, shape=(max(n_groups, 1), p))
