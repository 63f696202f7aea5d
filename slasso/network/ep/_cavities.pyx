"""Condition a node's Gaussian sites on its equations, which gives the pairs' cavity likelihoods.

`_messages.pyx` defines slots, sites and cavities. Node i has r equations y = X b + noise, and its
sites give the coefficients b the means m and the block-diagonal covariance S. The covariates are
further columns of X, with their prior in place of a site. Let

    C = noise I + X S X',    dual = C^-1 (y - X m).

A pair whose columns are x has the *score* g = x' dual, and its Gaussian marginal has the mean
μ = m + S g. Its cavity likelihood has the precision P = (I - Q S)^-1 Q, where Q = x' C^-1 x, and
the shift g + P μ.

The precisions need a factorisation of C, which takes about r³ operations. But they depend only on
the sites' variances, which soon change little. The shifts need only `dual`, which takes a few
products with X. So there are two kinds of update. A *full* one computes everything. A *partial* one
keeps the precisions, and solves for `dual` by conjugate gradients. Both have the same fixed point.

All matrices with r rows are stored by columns.
"""

import numpy as np

from libc.math cimport INFINITY, log
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport dgemm, dsyrk, dtrmm, dtrmv, dtrsm, dtrsv
from scipy.linalg.cython_lapack cimport dpotrf, dtrtri

from slasso._kernel.blas cimport axpy, dot, gemv

include "small.pxi"
include "sites.pxi"

# With so few rows, a full update costs no more than the other steps of a sweep.
cdef int FEW_ROWS = 48
# A full update is due when the relative error of the precisions, summed over the partial updates
# since the last one, reaches this. An error of 3% is thus tolerated for five sweeps, and none
# stays for good.
cdef double MAX_STALENESS = 0.15
# A pair is *active* if its site adds more variance to the equations than this multiple of the
# noise. Those pairs are eliminated exactly, which bounds the condition number for the others.
cdef double ACTIVE_LOAD = 30
# With more active columns than this share of the rows, a full update costs as little.
cdef double MAX_ACTIVE_SHARE = 0.6
# A partial update has no nugget, so it is made only if that would be below this share of the noise.
cdef double MAX_NUGGET = 1e-3
# Conjugate gradients end when the squared error of the means, in their sites' standard deviations
# and summed over the node's pairs, is below this. The next sweep continues from there.
cdef double SOLVED = 0.001
# If they need more steps than this, a full update costs less.
cdef int MAX_STEPS = 8


cdef struct Node:
    # Its index, its first slot and its number of slots.
    Py_ssize_t index, first, width
    # The numbers of rows, of columns for the pairs and of columns for the covariates.
    int r, n, m
    # Its table: the pairs' columns, the covariates' and the response.
    const double* X
    const double* covariates
    const double* y
    double noise
    const double* prior_mean
    const double* prior_variance


cdef struct ActiveSet:
    # The covariance noise I + A A', where A is r by `size`. `factor` is the lower Cholesky factor
    # of noise I + A' A, and `spare` has room for `size` numbers.
    int r, size
    double noise
    double* A
    double* factor
    double* spare


cdef class Cavities:
    """Writes the cavity likelihoods of all nodes. `arrays.py` describes the arrays."""

    cdef int k, m
    cdef const double[::1] tables, count, sign
    cdef const double[:, :, ::1] grams, site_variance
    cdef const Py_ssize_t[::1] first_entry, first_slot, rows
    cdef double[:, ::1] site_mean, shift, gradient
    cdef double[:, :, ::1] precision, curvature
    cdef double[::1] residual_squares, df_residual, overlap
    cdef double[::1] site_df, cavity_noise, collinearity, staleness
    cdef Py_ssize_t workspace

    def __init__(self, blocks, slots, arrays):
        self.k, self.m = blocks.n_directions, blocks.n_covariates
        self.tables, self.first_entry, self.rows = blocks.tables, blocks.first_entry, blocks.rows
        self.grams, self.first_slot = blocks.grams, slots.start
        self.count = np.maximum(blocks.rows + blocks.omitted_rows, 1.0)
        self.site_mean, self.site_variance = arrays.site_mean, arrays.site_variance
        self.shift, self.precision, self.sign = arrays.shift, arrays.precision, arrays.sign
        self.gradient, self.curvature = arrays.gradient, arrays.curvature
        self.residual_squares, self.df_residual = arrays.residual_squares, arrays.df_residual
        self.overlap, self.site_df = arrays.overlap, arrays.site_df
        self.cavity_noise, self.staleness = arrays.cavity_noise, arrays.staleness
        self.collinearity = arrays.collinearity
        k, rows, columns = self.k, blocks.rows.max(), blocks.columns.max()
        self.workspace = 2 * (rows + k + 4) * (rows + columns + k + 1)

    def update(
        self,
        const Py_ssize_t[::1] nodes,
        const double[::1] noise,
        const double[::1] prior_mean,
        const double[::1] prior_variance,
    ):
        """Update these nodes, given the `noise` variances and the prior of the covariates."""
        cdef double[::1] work = np.empty(self.workspace)
        cdef Py_ssize_t i
        cdef Node node
        node.m = self.m
        node.prior_mean = &prior_mean[0] if self.m else NULL
        node.prior_variance = &prior_variance[0] if self.m else NULL
        with nogil:
            for i in nodes:
                node.index, node.first = i, self.first_slot[i]
                node.width = self.first_slot[i + 1] - node.first
                node.r, node.n, node.noise = self.rows[i], node.width * self.k, noise[i]
                node.X = &self.tables[self.first_entry[i]]
                node.covariates = node.X + <Py_ssize_t> node.r * node.n
                node.y = node.covariates + <Py_ssize_t> node.r * node.m
                self.update_node(&node, &work[0])

    cdef inline void update_node(self, const Node* node, double* work) noexcept nogil:
        """Update one node. A literal 1 lets the compiler strip the loops from the usual case."""
        if self.k == 1:
            if not self.update_partly(1, node, work):
                self.update_fully(1, node, work)
        elif not self.update_partly(self.k, node, work):
            self.update_fully(self.k, node, work)

    cdef inline void update_fully(self, int k, const Node* node, double* work) noexcept nogil:
        """Factorise C, whiten the table by it, and read the cavities from the whitened columns."""
        cdef Py_ssize_t i = node.index, j, t
        cdef int r = node.r, n = node.n + node.m, shared = node.m + k, one = 1, failed = 0
        cdef double plus = 1, zero = 0, trace = 0, noise
        cdef double* small = work
        cdef double* dual = small + k * k
        cdef double* factor = dual + r
        cdef double* scaled = factor + <Py_ssize_t> r * r
        cdef double* covariates = scaled + <Py_ssize_t> r * node.n

        write_residuals(node, &self.site_mean[node.first, 0] if node.n else NULL, dual)
        for j in range(node.width):
            t = j * k * r
            scale_columns(
                k, r, node.X + t, &self.site_variance[node.first + j, 0, 0], scaled + t, small
            )
        scale_covariates(node, covariates)
        dsyrk("L", "N", &r, &n, &plus, scaled, &r, &zero, factor, &r)
        for t in range(r):
            trace += factor[t * (r + 1)]
        noise = node.noise + NUGGET * trace / r
        for t in range(r):
            factor[t * (r + 1)] += noise
        dpotrf("L", &r, factor, &r, &failed)
        if failed:
            return  # only overflow can cause this; the last cavities stand
        dtrtri("L", "N", &r, factor, &r, &failed)  # now C^-1 is factor' factor
        memcpy(scaled, node.X, <Py_ssize_t> r * n * sizeof(double))
        dtrmm("L", "L", "N", "N", &r, &n, &plus, factor, &r, scaled, &r)
        dtrmv("L", "N", "N", &r, factor, &r, dual, &one)

        for j in range(node.width):
            self.write_cavity(k, node.first + j, r, scaled + j * k * r, dual, small)
        self.sum_over_links(k, node, scaled, covariates + node.m * r)
        gemv(b"T", r, shared, covariates, dual, 0, &self.gradient[i, 0])
        dgemm(
            "T", "N", &shared, &shared, &r, &plus, covariates, &r, covariates, &r, &zero,
            &self.curvature[i, 0, 0], &shared,
        )
        trace = 0
        for t in range(r):
            trace += dot(r - t, factor + t * (r + 1), factor + t * (r + 1))
        dtrmv("L", "T", "N", &r, factor, &r, dual, &one)
        self.summarise_residuals(node, noise, dual, noise * trace)
        if r > FEW_ROWS:
            self.collinearity[i] = max(
                squared_correlation(r, node.width, scaled, k * r), 1 / self.count[i]
            )
            self.cavity_noise[i], self.staleness[i] = node.noise, 0

    cdef inline void write_cavity(
        self, int k, Py_ssize_t s, int r, const double* columns, const double* residual,
        double* work,
    ) noexcept nogil:
        """Write the cavity likelihood of slot s, from its whitened `columns` and `residual`.

        Its shift g + P μ is computed as (I - Q S)^-1 (g + Q m).
        """
        cdef int a, b
        cdef double* precision = &self.precision[s, 0, 0]
        cdef double* shift = &self.shift[s, 0]
        for a in range(k):
            for b in range(a + 1):
                precision[a * k + b] = dot(r, columns + a * r, columns + b * r)
                precision[b * k + a] = precision[a * k + b]
        for a in range(k):
            shift[a] = dot(r, columns + a * r, residual)
            shift[a] += inner(k, precision + a * k, &self.site_mean[s, 0])
        cross(k, precision, &self.site_variance[s, 0, 0], work)
        self.site_df[s] = trace_of(k, work)
        for a in range(k):
            for b in range(k):
                work[a * k + b] = (a == b) - work[a * k + b]
        if k == 1:
            work[0] = max(work[0], ROUND_OFF)
        eliminate(k, work, precision, shift)
        for a in range(k):
            for b in range(a):
                precision[a * k + b] = (precision[a * k + b] + precision[b * k + a]) / 2
                precision[b * k + a] = precision[a * k + b]

    cdef inline bint update_partly(self, int k, const Node* node, double* work) noexcept nogil:
        """Update the shifts and keep the precisions. Return False if a full update is needed.

        A site's degrees of freedom are tr(Q S). If they change by d, the precision of another pair
        changes by about the share d ρ², where ρ is the correlation of the two whitened columns. A
        change of the noise is allowed for by scaling the precisions, which is exact but for the
        share of the equations that the sites take up. The sum of those errors is the staleness.
        """
        cdef Py_ssize_t i = node.index, j, s
        cdef int r = node.r, n = node.n, shared = node.m + k, a
        if not (self.cavity_noise[i] > 0 and n > 0):
            return False
        cdef double df = 0, change = 0, total = 0, share, ratio = self.cavity_noise[i] / node.noise
        cdef double* small = work
        cdef double* load = small + 2 * k * k
        cdef double* means = load + node.width
        cdef double* pulls = means + n
        cdef double* scores = pulls + n
        cdef double* dual = scores + n
        cdef double* columns = dual + r
        cdef ActiveSet active
        active.r, active.size, active.noise = r, node.m, node.noise

        for j in range(node.width):
            s = node.first + j
            marginal(
                k, &self.site_mean[s, 0], &self.site_variance[s, 0, 0], &self.shift[s, 0],
                &self.precision[s, 0, 0], means + j * k, small, small + k * k,
            )
            share = inner(k * k, small, &self.precision[s, 0, 0])
            df, change = df + share, change + fabs(share - self.site_df[s])
            load[j] = inner(k * k, &self.site_variance[s, 0, 0], &self.grams[s, 0, 0]) / node.noise
            total += load[j]
            active.size += k * (load[j] > ACTIVE_LOAD)
        for a in range(node.m):
            share = dot(r, node.covariates + a * r, node.covariates + a * r)
            total += node.prior_variance[a] * share / node.noise
        self.staleness[i] += change * self.collinearity[i] + fabs(log(ratio)) * df / self.count[i]
        if not (
            self.staleness[i] < MAX_STALENESS
            and active.size <= MAX_ACTIVE_SHARE * r
            and NUGGET * total / r < MAX_NUGGET
        ):
            return False

        active.A = columns + <Py_ssize_t> r * shared
        active.factor = active.A + <Py_ssize_t> r * active.size
        active.spare = active.factor + <Py_ssize_t> active.size * active.size
        work = active.spare + active.size
        self.build_active_set(k, node, load, &active, small)
        # The iteration starts from the present marginals, whose scores were shift - P μ.
        for j in range(node.width):
            s = node.first + j
            for a in range(k):
                share = inner(k, &self.precision[s, a, 0], means + j * k)
                pulls[j * k + a] = self.shift[s, a] - share
            if load[j] > ACTIVE_LOAD:
                memcpy(means + j * k, &self.site_mean[s, 0], k * sizeof(double))
        write_residuals(node, means, dual)
        divide(&active, dual)
        gemv(b"T", r, n, node.X, dual, 0, scores)
        if not self.solve(k, node, load, &active, means, pulls, scores, dual, work):
            return False

        for j in range(node.width):
            s = node.first + j
            # Now μ = m + S g. That gives μ for an active pair. For any other, the site's mean is
            # adjusted to it, which absorbs what conjugate gradients have left unsolved.
            times(k, &self.site_variance[s, 0, 0], scores + j * k, small)
            for a in range(k):
                if load[j] > ACTIVE_LOAD:
                    means[j * k + a] += small[a]
                else:
                    self.site_mean[s, a] = means[j * k + a] - small[a]
            for a in range(k * k):
                (&self.precision[s, 0, 0])[a] *= ratio
            for a in range(k):
                share = inner(k, &self.precision[s, a, 0], means + j * k)
                self.shift[s, a] = scores[j * k + a] + share
        self.cavity_noise[i] = node.noise

        memcpy(columns, node.covariates, <Py_ssize_t> r * node.m * sizeof(double))
        self.sum_over_links(k, node, node.X, columns + node.m * r)
        gemv(b"T", r, shared, columns, dual, 0, &self.gradient[i, 0])
        # The curvature only scales the steps of the hyperparameters, so the active set will do.
        write_information(&active, shared, columns, &self.curvature[i, 0, 0], work)
        for a in range(node.m):
            df += node.prior_variance[a] * self.curvature[i, a, a]
        self.summarise_residuals(node, node.noise, dual, r - df)
        return True

    cdef inline void build_active_set(
        self, int k, const Node* node, const double* load, ActiveSet* active, double* work
    ) noexcept nogil:
        """Factorise the part of C that is due to the noise, the active pairs and covariates."""
        cdef int r = node.r, size = active.size, failed = 0
        cdef double plus = 1, zero = 0
        cdef double* column = active.A
        cdef Py_ssize_t j
        if not size:
            return
        for j in range(node.width):
            if load[j] > ACTIVE_LOAD:
                variance = &self.site_variance[node.first + j, 0, 0]
                scale_columns(k, r, node.X + j * k * r, variance, column, work)
                column += k * r
        scale_covariates(node, column)
        dsyrk("L", "T", &size, &r, &plus, active.A, &r, &zero, active.factor, &size)
        for j in range(size):
            active.factor[j * (size + 1)] += node.noise
        dpotrf("L", &size, active.factor, &size, &failed)

    cdef inline bint solve(
        self, int k, const Node* node, const double* load, const ActiveSet* active, double* means,
        double* pulls, double* scores, double* dual, double* work,
    ) noexcept nogil:
        """Find the `means` of the pairs that are not active, by preconditioned conjugate gradients.

        With D the covariance of the active set, the means μ minimise

            (μ - m)' S^-1 (μ - m) + (y - X μ)' D^-1 (y - X μ).

        So the `scores` X' D^-1 (y - X μ) must equal the sites' `pulls` S^-1 (μ - m). S is the
        preconditioner. Each search direction is kept together with its product by S^-1, so that S
        may be singular. `dual` follows the means. Return whether the iteration has converged.
        """
        cdef int r = node.r, n = node.n, steps = 0
        cdef Py_ssize_t j, t
        cdef double error, last_error = INFINITY, length
        cdef double* imbalance = work
        cdef double* direction = imbalance + n
        cdef double* direction_pulls = direction + n
        cdef double* change = direction_pulls + n
        cdef double* image = change + n
        memset(direction, 0, 2 * n * sizeof(double))
        while True:
            for j in range(node.width):
                for t in range(j * k, j * k + k):
                    imbalance[t] = 0 if load[j] > ACTIVE_LOAD else scores[t] - pulls[t]
                variance = &self.site_variance[node.first + j, 0, 0]
                times(k, variance, imbalance + j * k, change + j * k)
            error = dot(n, imbalance, change)
            if error < SOLVED or steps == MAX_STEPS:
                return error < SOLVED
            for t in range(n):
                direction[t] = change[t] + error / last_error * direction[t]
                direction_pulls[t] = imbalance[t] + error / last_error * direction_pulls[t]
            gemv(b"N", r, n, node.X, direction, 0, image)
            divide(active, image)
            gemv(b"T", r, n, node.X, image, 0, change)
            length = error / (dot(n, direction, direction_pulls) + dot(n, direction, change))
            axpy(n, length, direction, means)
            axpy(n, length, direction_pulls, pulls)
            axpy(n, -length, change, scores)
            axpy(r, -length, image, dual)
            last_error, steps = error, steps + 1

    cdef inline void sum_over_links(
        self, int k, const Node* node, const double* columns, double* sums
    ) noexcept nogil:
        """Write the k columns of the coupling function: the pairs' `columns`, times their signs."""
        if node.width:
            gemv(b"N", k * node.r, node.width, columns, &self.sign[node.first], 0, sums)
        else:
            memset(sums, 0, k * node.r * sizeof(double))

    cdef inline void summarise_residuals(
        self, const Node* node, double noise, const double* dual, double df
    ) noexcept nogil:
        """The residuals are `noise` times `dual`, and have `df` degrees of freedom."""
        cdef double squares = dot(node.r, dual, dual)
        self.overlap[node.index] = dot(node.r, node.y, dual) - noise * squares
        self.residual_squares[node.index] = noise * noise * squares
        self.df_residual[node.index] = df


cdef inline void write_residuals(const Node* node, const double* means, double* out) noexcept nogil:
    """The response, less the pairs at these `means` and the covariates at their prior means."""
    cdef int a
    memcpy(out, node.y, node.r * sizeof(double))
    subtract_combination(node.r, node.n, node.X, means, out)
    for a in range(node.m):
        axpy(node.r, -node.prior_mean[a], node.covariates + a * node.r, out)


cdef inline void scale_covariates(const Node* node, double* out) noexcept nogil:
    """Write each covariate's column, times the prior standard deviation of its coefficient."""
    cdef int a, r = node.r
    cdef double root
    for a in range(node.m):
        scale_columns(1, r, node.covariates + a * r, node.prior_variance + a, out + a * r, &root)


cdef inline void divide(const ActiveSet* active, double* x) noexcept nogil:
    """Multiply x by the inverse of the active set's covariance, by Woodbury's identity."""
    cdef int size = active.size, one = 1, t
    if size:
        gemv(b"T", active.r, size, active.A, x, 0, active.spare)
        dtrsv("L", "N", "N", &size, active.factor, &size, active.spare, &one)
        dtrsv("L", "T", "N", &size, active.factor, &size, active.spare, &one)
        subtract_combination(active.r, size, active.A, active.spare, x)
    for t in range(active.r):
        x[t] /= active.noise


cdef inline void write_information(
    const ActiveSet* active, int count, double* Z, double* out, double* work
) noexcept nogil:
    """Write Z' D^-1 Z, for the `count` columns of Z and the active set's covariance D."""
    cdef int r = active.r, size = active.size
    cdef double plus = 1, zero = 0, inverse = 1 / active.noise, negative = -inverse
    dgemm("T", "N", &count, &count, &r, &inverse, Z, &r, Z, &r, &zero, out, &count)
    if size:
        dgemm("T", "N", &size, &count, &r, &plus, active.A, &r, Z, &r, &zero, work, &size)
        dtrsm("L", "L", "N", "N", &size, &count, &plus, active.factor, &size, work, &size)
        dgemm(
            "T", "N", &count, &count, &size, &negative, work, &size, work, &size, &plus, out, &count
        )


cdef inline double squared_correlation(
    int r, Py_ssize_t count, const double* columns, Py_ssize_t stride
) noexcept nogil:
    """The size of the squared correlations between successive columns, or 1 if none can be found.

    It is their root mean square. Unlike the mean, that shows it if only a few are nearly equal.
    """
    cdef double total = 0, last = 0, squares
    cdef Py_ssize_t j, found = 0
    cdef const double* x
    for j in range(count):
        x = columns + j * stride
        squares = dot(r, x, x)
        if squares * last > 0:
            total, found = total + (dot(r, x, x - stride) ** 2 / (squares * last)) ** 2, found + 1
        last = squares
    return sqrt(total / found) if found else 1
