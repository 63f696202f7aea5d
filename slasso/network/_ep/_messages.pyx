"""One node's step of expectation propagation.

Node i stands in for each 0/1 link with a Gaussian *site* (mean, variance). Its measurements are
then jointly Gaussian, with covariance K = basis diag(variance) basisᵀ + diag(noise / gain² +
jitter). Leaving out site j gives the data's message about link j, exp(shift x - precision x² / 2),
whose *evidence* for x = 1 against x = 0 is shift - precision / 2.
"""

import numpy as np

from libc.math cimport exp, fabs, sqrt
from scipy.linalg.cython_blas cimport dgemv, dsyrk, dtrmm, dtrmv
from scipy.linalg.cython_lapack cimport dpotrf, dtrtri

# Site variances stay in this range, which bounds the condition number of K.
cdef double NARROWEST = 1e-9
cdef double WIDEST = 10.0
# A site pulls on its link by at most this many standard deviations of the data's message.
cdef double STRONGEST = 3.0
# A Gaussian of variance p makes a flip cost 1 / 2p instead of -log p, so a node with few doubtful
# links hardens its own mistakes. Each node therefore spreads SLACK more variance over its
# doubtful links, which fades once their total variance is below SURE. A directed link is seen by
# one node instead of two, so that node takes the slack of both.
cdef double SLACK = 0.25
cdef double SURE = 0.02
# The most for one link; with more, two identical columns keep each other in doubt for ever.
cdef double MOST_SLACK = 0.125
# A node whose chi-squared is this many standard deviations too large has a wrong link somewhere.
cdef double MISFIT = 3.0
# A node whose moments and noise are within this share of its last update is passed over.
cdef double STILL = 0.01


cdef class Messages:
    """The sites and messages of all nodes; row i of every array belongs to node i."""

    cdef const double[:, :, ::1] basis
    cdef const double[:, ::1] target, gain
    cdef const Py_ssize_t[::1] rank
    cdef double[:, ::1] mean, variance, precision, last_mean, _evidence, _scores
    cdef double[::1] heat, last_noise, last_jitter, _lag
    cdef double slack
    cdef bint directed
    cdef readonly object evidence, scores, lag

    def __init__(self, basis, target, gain, rank, bint directed):
        n = len(rank)
        self.slack = 2 * SLACK if directed else SLACK
        self.directed = directed
        self.basis, self.target, self.gain, self.rank = basis, target, gain, rank
        self.mean, self.variance, self.precision, self.last_mean = np.zeros((4, n, n))
        self.heat, self.last_noise, self.last_jitter = np.zeros((3, n))
        self._evidence = self.evidence = np.zeros((n, n))
        self._scores = self.scores = np.zeros((n, 4))
        self._lag = self.lag = np.zeros(n)

    def update(
        self,
        const Py_ssize_t[::1] nodes,
        const double[:, ::1] outside,
        const double[::1] step,
        const double[::1] noise,
        double jitter,
    ):
        """Update `nodes`; row k of `outside` has the log-odds from all but nodes[k]'s own data."""
        cdef Py_ssize_t k, i, rows = self.basis.shape[1], n = self.basis.shape[2]
        cdef double[::1] work = np.empty((rows + 3) * n + (rows + 2) * rows)
        cdef double* belief = &work[0]
        cdef double* doubt = belief + n
        with nogil:
            for k in range(nodes.shape[0]):
                i = nodes[k]
                if self.rank[i] == 0:
                    continue
                self.believe(i, &outside[k, 0], belief, doubt)
                self.check_fit(i, noise[i], jitter, belief, doubt, doubt + n)
                self.widen(i, doubt)
                if not self.is_still(i, noise[i], jitter, belief, doubt):
                    self.match(i, step[i], belief, doubt)
                    self.observe(i, noise[i], jitter, &work[0])

    cdef void believe(
        self, Py_ssize_t i, const double* outside, double* belief, double* doubt
    ) noexcept nogil:
        """Write the mean and variance of each 0/1 link, given all messages about it."""
        cdef Py_ssize_t j
        cdef double odds, rare
        for j in range(self.basis.shape[2]):
            odds = outside[j] + self._evidence[i, j]
            rare = 1 / (1 + exp(fabs(odds))) if fabs(odds) < 30 else 0
            belief[j] = 1 - rare if odds > 0 else rare
            doubt[j] = rare * (1 - rare)

    cdef void check_fit(
        self, Py_ssize_t i, double noise, double jitter, double* belief, double* doubt, double* work
    ) noexcept nogil:
        """Heat the node, by up to one link's variance, while doubt cannot explain its residuals."""
        cdef int n = self.basis.shape[2], r = self.rank[i], one = 1
        cdef Py_ssize_t k
        cdef double plus = 1, zero = 0, chi2 = 0, spread, excess
        cdef double* basis = <double*> &self.basis[i, 0, 0]
        cdef double* fitted = work
        cdef double* unsure = fitted + r
        cdef double* squared = unsure + r
        for k in range(<Py_ssize_t> r * n):
            squared[k] = basis[k] * basis[k]
        dgemv("T", &n, &r, &plus, basis, &n, belief, &one, &zero, fitted, &one)
        dgemv("T", &n, &r, &plus, squared, &n, doubt, &one, &zero, unsure, &one)
        for k in range(r):
            spread = unsure[k] + NARROWEST + jitter + noise / self.gain[i, k] ** 2
            chi2 += (self.target[i, k] - fitted[k]) ** 2 / spread
        excess = (chi2 - r) / sqrt(2.0 * r) - MISFIT
        self.heat[i] = max(0.7 * self.heat[i], min(excess, 1.0))

    cdef void widen(self, Py_ssize_t i, double* doubt) noexcept nogil:
        """Add the slack to the doubtful links that the node can see, and its heat to all."""
        cdef Py_ssize_t j, n = self.basis.shape[2]
        cdef double total = 0, factor
        for j in range(n):
            if self.precision[i, j] > 0:
                total += doubt[j]
        factor = self.slack / (total + SURE) if total > 0 else 0
        for j in range(n):
            doubt[j] += min(factor * doubt[j], MOST_SLACK) + self.heat[i] / n
            doubt[j] = max(doubt[j], NARROWEST)

    cdef bint is_still(
        self, Py_ssize_t i, double noise, double jitter, double* belief, double* doubt
    ) noexcept nogil:
        """Record the node's lag; say whether an update would change little next to its doubt."""
        cdef Py_ssize_t j, n = self.basis.shape[2]
        cdef double blur = noise / self.gain[i, self.rank[i] // 2] ** 2 + jitter
        cdef double change = 0, lag = 0, total = min(n * blur, 1.0), m, v
        for j in range(n):
            if self.precision[i, j] > 0:
                m, v = self.marginal(i, j)
                change += fabs(belief[j] - m) + fabs(doubt[j] - v)
                lag += (m - self.last_mean[i, j]) ** 2
                self.last_mean[i, j] = m
                total += doubt[j]
        self._lag[i] = lag if self.last_noise[i] else 1
        return (
            change < STILL * total
            and fabs(noise - self.last_noise[i]) < STILL * noise
            and fabs(jitter - self.last_jitter[i]) < STILL * blur
        )

    cdef inline (double, double) marginal(self, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
        """The mean and variance of link j under its site and the data's message."""
        cdef double site = self.variance[i, j], precision = self.precision[i, j]
        cdef double shift = self._evidence[i, j] + precision / 2
        cdef double shrink = 1 / (1 + site * precision)
        return (self.mean[i, j] + site * shift) * shrink, site * shrink

    cdef void match(self, Py_ssize_t i, double step, double* belief, double* doubt) noexcept nogil:
        """Choose sites that move the Gaussian marginals by `step` towards the 0/1 moments."""
        cdef Py_ssize_t j
        cdef double m, v, precision, site, pull, limit, widest
        if self.last_noise[i] == 0:
            step = 1  # the first update has nothing to move away from
        for j in range(self.basis.shape[2]):
            m, v = self.marginal(i, j)
            m += step * (belief[j] - m)
            v += step * (doubt[j] - v)
            precision = self.precision[i, j]
            pull = precision * (m - 0.5) - self._evidence[i, j]
            limit = STRONGEST * sqrt(precision)
            # A site that leaps to its widest erases the evidence on the links that it mimics,
            # which a directed link has no second node to restore.
            widest = min(8 * self.variance[i, j] + v, WIDEST) if self.directed else WIDEST
            self.variance[i, j] = site = v / max(1 - v * precision, v / widest)
            self.mean[i, j] = m + site * min(max(pull, -limit), limit)

    cdef void observe(self, Py_ssize_t i, double noise, double jitter, double* work) noexcept nogil:
        """Condition the sites on the node's measurements; write its messages and scores."""
        cdef int n = self.basis.shape[2], r = self.rank[i], one = 1, info = 0
        cdef Py_ssize_t j, k
        cdef double plus = 1, minus = -1, zero = 0, share, inverse
        cdef double* basis = <double*> &self.basis[i, 0, 0]
        cdef double* spread = work
        cdef double* leverage = spread + n
        cdef double* pull = leverage + n
        cdef double* residual = pull + n
        cdef double* factor = residual + r
        cdef double* scaled = factor + r * r  # n by r in Fortran order, like `basis`

        self.last_noise[i], self.last_jitter[i] = noise, jitter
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
            factor[k * r + k] += noise / self.gain[i, k] ** 2 + jitter
        dpotrf("U", &r, factor, &r, &info)
        if info:
            return  # only overflow can cause this; the last messages stand
        dtrtri("U", "N", &r, factor, &r, &info)  # now K⁻¹ = factor factorᵀ
        dtrmm("R", "U", "N", "N", &n, &r, &plus, factor, &r, scaled, &n)
        dtrmv("U", "T", "N", &r, factor, &r, residual, &one)
        dgemv("N", &n, &r, &plus, scaled, &n, residual, &one, &zero, pull, &one)
        for k in range(r):
            for j in range(n):
                leverage[j] += scaled[k * n + j] * scaled[k * n + j]
        for j in range(n):
            share = 1 / (max(1 - leverage[j], 1e-13) * self.variance[i, j])
            self.precision[i, j] = share * leverage[j]
            self._evidence[i, j] = share * (
                pull[j] * spread[j] + leverage[j] * (self.mean[i, j] - 0.5)
            )

        dtrmv("U", "N", "N", &r, factor, &r, residual, &one)  # K⁻¹ (target - basis mean)
        self._scores[i, :] = 0
        for k in range(r):
            inverse = 0
            for j in range(k, r):
                inverse += factor[j * r + k] ** 2
            share = noise / self.gain[i, k] ** 2
            self._scores[i, 0] += share * residual[k] ** 2 * noise
            self._scores[i, 1] += share * inverse
            self._scores[i, 2] += residual[k] ** 2 - inverse
            self._scores[i, 3] += inverse**2
