"""The joint problem's inner loop: ADMM between nodes, which fit, and pairs, which agree.

Each node i holds a copy of every working pair that it belongs to. Its loss is |b - B u|^2 / 2,
rotated so that the rows of B are orthogonal with squared lengths s2. One iteration is

    x = threshold(mean of the pair's two anchors t)
    u = argmin |b - B u|^2 / 2 + ρ |u - (2 x - t)|^2 / 2     (exact, for any ρ and conditioning)
    t += RELAXATION (u - x)

A row's `inertia` makes its dual slower to change, as further idle columns would. It does not move
the fixed point.
"""

import numpy as np

from slasso._kernel.blas cimport gemv
from slasso._kernel.penalty cimport Term, threshold

cdef double RELAXATION = 1.8


cdef class Iteration:
    """Node i owns the copies from start[i], the rows from row[i], and B in C order from cell[i]."""

    cdef const double[::1] B, b, s2, inertia
    cdef const Py_ssize_t[::1] start, row, cell, pair
    cdef double[::1] v, e

    def __init__(self, B, b, s2, inertia, start, row, cell, pair):
        self.B, self.b, self.s2, self.inertia = B, b, s2, inertia
        self.start, self.row, self.cell, self.pair = start, row, cell, pair
        self.v, self.e = np.empty(len(pair)), np.empty(len(b))

    def run(
        self, term, double lam, double rho, Py_ssize_t count,
        double[::1] t, double[::1] x, double[::1] dual,
    ):
        """Iterate `count` times, updating t, x, and `dual`, which is each node's b - B u."""
        cdef Term penalty = Term(term[0], term[1], term[2], term[3])
        cdef Py_ssize_t i, k, c, r, m
        cdef double per_rho = 1 / rho
        with nogil:
            for _ in range(count):
                x[:] = 0
                for c in range(t.shape[0]):
                    x[self.pair[c]] += t[c]
                for k in range(x.shape[0]):
                    x[k] = threshold(&penalty, x[k] / 2, lam / (2 * rho))
                for i in range(self.start.shape[0] - 1):
                    c, m = self.start[i], self.start[i + 1] - self.start[i]
                    r = self.row[i + 1] - self.row[i]
                    for k in range(c, c + m):
                        self.v[k] = 2 * x[self.pair[k]] - t[k]
                    if r:
                        gemv(b"T", m, r, &self.B[self.cell[i]], &self.v[c], 0, &self.e[self.row[i]])
                        for k in range(self.row[i], self.row[i + 1]):
                            self.e[k] = self.b[k] - self.e[k] + self.inertia[k] * dual[k] * per_rho
                            self.e[k] /= self.s2[k] + self.inertia[k] + rho
                            dual[k] = rho * self.e[k]
                        gemv(b"N", m, r, &self.B[self.cell[i]], &self.e[self.row[i]], 1, &self.v[c])
                    for k in range(c, c + m):
                        t[k] += RELAXATION * (self.v[k] - x[self.pair[k]])

    def residual(self, const double[::1] x):
        """Each node's b - B x."""
        result = np.zeros(self.b.shape[0])
        cdef double[::1] out = result
        cdef Py_ssize_t k
        with nogil:
            for k in range(self.pair.shape[0]):
                self.v[k] = x[self.pair[k]]
            self.multiply(True, self.v, out)
            for k in range(out.shape[0]):
                out[k] = self.b[k] - out[k]
        return result

    def pull(self, double[::1] dual):
        """Each node's B' dual, one number per copy."""
        result = np.zeros(self.pair.shape[0])
        cdef double[::1] out = result
        with nogil:
            self.multiply(False, out, dual)
        return result

    cdef void multiply(self, bint to_rows, double[::1] copies, double[::1] rows) noexcept nogil:
        cdef Py_ssize_t i, c, m, r
        for i in range(self.start.shape[0] - 1):
            c, m = self.start[i], self.start[i + 1] - self.start[i]
            r = self.row[i + 1] - self.row[i]
            if r and to_rows:
                gemv(b"T", m, r, &self.B[self.cell[i]], &copies[c], 0, &rows[self.row[i]])
            elif r:
                gemv(b"N", m, r, &self.B[self.cell[i]], &rows[self.row[i]], 0, &copies[c])
