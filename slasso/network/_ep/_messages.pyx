"""One node's step of expectation propagation.

Node i stands in for each 0/1 link with a Gaussian *site* (mean, variance). Its measurements are
then jointly Gaussian, with covariance K = basis diag(variance) basisᵀ + diag(noise / gain²).
Leaving out site j gives the data's message about link j, exp(shift x - precision x² / 2), whose
*evidence* for x = 1 against x = 0 is shift - precision / 2.
"""

import numpy as np

from libc.math cimport exp, fabs, sqrt, log
from scipy.linalg.cython_blas cimport dgemv, dsyrk, dtrmm, dtrmv
from scipy.linalg.cython_lapack cimport dpotrf, dtrtri

# Site variances stay in this range, which bounds the condition number of K.
cdef double NARROWEST = 1e-9
cdef double WIDEST = 10.0


cdef class Messages:
    """The sites and messages of all nodes; row i of every array belongs to node i."""

    cdef const double[:, :, ::1] basis
    cdef const double[:, ::1] target, gain
    cdef const Py_ssize_t[::1] rank
    cdef double[:, ::1] mean, variance, precision, _evidence
    cdef double[::1] _squares, _count, _surprise
    cdef readonly object evidence, squares, count, surprise
    cdef public double slack, soft, power, step, vmax

    def __init__(self, basis, target, gain, rank):
        n = len(rank)
        self.basis, self.target, self.gain, self.rank = basis, target, gain, rank
        self.mean, self.variance, self.precision = np.zeros((3, n, n))
        self._evidence = self.evidence = np.zeros((n, n))
        self._squares = self.squares = np.zeros(n)
        self._count = self.count = np.zeros(n)
        self._surprise = self.surprise = np.zeros(n)

    def forget(self, Py_ssize_t i):
        """Make node i start afresh at its next update."""
        self.variance[i, :] = 0
        self.precision[i, :] = 0
        self._evidence[i, :] = 0

    def update(
        self, const Py_ssize_t[::1] nodes, const double[:, ::1] outside, const double[::1] noise
    ):
        """Update `nodes`. Row k of `outside` has the log-odds that nodes[k] gets from elsewhere."""
        cdef Py_ssize_t k, i, rows = self.basis.shape[1], n = self.basis.shape[2]
        cdef double[::1] work = np.empty((rows + 3) * n + (rows + 1) * rows)
        with nogil:
            for k in range(nodes.shape[0]):
                i = nodes[k]
                if self.rank[i]:
                    self.match(i, &outside[k, 0], &work[0])
                    self.observe(i, noise[i], &work[0])

    cdef void match(self, Py_ssize_t i, const double* outside, double* work) noexcept nogil:
        """Move the sites so that the Gaussian marginals approach the links' 0/1 moments."""
        cdef Py_ssize_t j, n = self.basis.shape[2]
        cdef double* belief = work
        cdef double* doubt = work + n
        cdef double* extra = work + 2 * n
        cdef double odds, rare, total = 0, widen, m, v, precision, shift, site, shrink
        for j in range(n):
            odds = outside[j] + self._evidence[i, j]
            rare = exp(-fabs(odds)) if fabs(odds) < 60 else 0
            rare /= 1 + rare
            belief[j] = 1 - rare if odds > 0 else rare
            doubt[j] = rare * (1 - rare)
            extra[j] = doubt[j] if self.power == 1 else sqrt(doubt[j]) if self.power == .5 else sqrt(doubt[j] * sqrt(doubt[j]))
            if self.precision[i, j] > 0:
                total += extra[j]
        widen = self.slack / (total + self.soft) if total > 0 else 0
        for j in range(n):
            m, v = belief[j], max(min(doubt[j] + widen * extra[j], self.vmax), NARROWEST)
            precision, site = self.precision[i, j], self.variance[i, j]
            shift = self._evidence[i, j] + precision / 2
            if site > 0:
                shrink = 1 / (1 + site * precision)
                m = self.step * m + (1 - self.step) * (self.mean[i, j] + site * shift) * shrink
                v = self.step * v + (1 - self.step) * site * shrink
            site = v / max(1 - v * precision, v / WIDEST)
            self.variance[i, j] = site
            self.mean[i, j] = m + site * (precision * m - shift)

    cdef void observe(self, Py_ssize_t i, double noise, double* work) noexcept nogil:
        """Condition the sites on the node's measurements, and read off its messages."""
        cdef int n = self.basis.shape[2], r = self.rank[i], one = 1, info = 0
        cdef Py_ssize_t j, k
        cdef double plus = 1, minus = -1, zero = 0, value, share
        cdef double* basis = <double*> &self.basis[i, 0, 0]
        cdef double* spread = work
        cdef double* leverage = spread + n
        cdef double* pull = leverage + n
        cdef double* residual = pull + n
        cdef double* factor = residual + r
        cdef double* scaled = factor + r * r  # n by r in Fortran order, like `basis`

        for j in range(n):
            spread[j] = sqrt(self.variance[i, j])
            leverage[j] = 0
        for k in range(r):
            residual[k] = self.target[i, k]
            for j in range(n):
                scaled[k * n + j] = basis[k * n + j] * spread[j]
        dgemv("T", &n, &r, &minus, basis, &n, &self.mean[i, 0], &one, &plus, residual, &one)
        dsyrk("U", "T", &r, &n, &plus, scaled, &n, &zero, factor, &r)
        for k in range(r):
            factor[k * r + k] += noise / (self.gain[i, k] * self.gain[i, k])
        dpotrf("U", &r, factor, &r, &info)
        if info:
            return  # only overflow can cause this; the last messages stand
        dtrtri("U", "N", &r, factor, &r, &info)  # now K⁻¹ = factor factorᵀ
        dtrmm("R", "U", "N", "N", &n, &r, &plus, factor, &r, scaled, &n)
        dtrmv("U", "T", "N", &r, factor, &r, residual, &one)
        dgemv("N", &n, &r, &plus, scaled, &n, residual, &one, &zero, pull, &one)

        self._surprise[i] = self._squares[i] = self._count[i] = 0
        for k in range(r):
            self._surprise[i] += residual[k] * residual[k]
            for j in range(n):
                leverage[j] += scaled[k * n + j] * scaled[k * n + j]
        for j in range(n):
            share = 1 / (max(1 - leverage[j], 1e-13) * self.variance[i, j])
            self.precision[i, j] = leverage[j] * share
            self._evidence[i, j] = share * (
                pull[j] * spread[j] + leverage[j] * (self.mean[i, j] - 0.5)
            )

        dtrmv("U", "N", "N", &r, factor, &r, residual, &one)
        for k in range(r):
            share = noise / (self.gain[i, k] * self.gain[i, k])
            value = 0
            for j in range(k, r):
                value += factor[j * r + k] * factor[j * r + k]
            self._count[i] += share * value
            self._squares[i] += share * noise * residual[k] * residual[k]
