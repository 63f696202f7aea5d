"""The moment matching of expectation propagation; docs/method-networks.md has the formulas.

A *slot* is one node's view of one pair, whose coefficients are a vector b of length k. The node
replaces everything else that is known of b by a Gaussian *site*. Its equations are then jointly
Gaussian. Leaving out one site gives the *cavity likelihood* of that pair, which is
exp(shift' b - b' precision b / 2). The cavity likelihoods of a pair's nodes times the exact prior
make the *tilted distribution*, whose moments the sites are moved to match. `_cavities.pyx`
then computes the new cavity likelihoods.

`prior_mean` and `prior_variance` are those of the coefficients of a node's m covariates.
"""

import numpy as np

from libc.math cimport INFINITY, exp, log
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport dsyrk, dtrsv
from scipy.linalg.cython_lapack cimport dpotrf

from slasso._kernel.blas cimport axpy, dot, gemv

include "small.pxi"
include "sites.pxi"

# In one update, a pair's Gaussian marginal moves this share of the way to the tilted moments. Above
# a half, the two nodes of a pair overshoot together.
cdef double DAMPING = 0.45
# Matching a bimodal distribution can call for a negative site variance. A site's variance is
# therefore capped at this multiple of a link's second moment, which is in effect a flat prior.
cdef double MAX_SITE_VARIANCE = 10
# A site may pull its pair this many standard deviations away from the cavity likelihood's mode.
cdef double MAX_PULL = 3
# A site's mean stays within this many of its own standard deviations from the pair's mean. A nearly
# flat site would otherwise go so far that the next residuals are all error.
cdef double MAX_SITE_OFFSET = 10
# Fixed inflation: the variance, in units of a link's second moment, that the nodes which see a pair
# add between them to their uncertain pairs. More delays recovery, and less hardens mistakes.
cdef double FIXED_INFLATION = 0.5
# Where columns repeat, the equations are counts, which say less than a Gaussian takes them to say.
# The fixed inflation grows by this multiple of the share of repeated columns.
cdef double INFLATION_FOR_REPEATS = 8
# A node with equations to spare adds up to this much more, evenly over all its pairs. That guards
# against small errors in the columns, so a pair's share is at most the variance with which
# the data show one pair. With fewer equations than pairs, it would delay recovery.
cdef double EVEN_INFLATION = 0.4
# No pair gets more fixed inflation than this, or two equal columns would stay uncertain for ever.
cdef double MAX_FIXED_INFLATION = 0.125
# The fixed inflation fades once the variances of a node's link indicators sum to less than this.
cdef double DECIDED_VARIANCE = 0.02
# Adaptive inflation begins when a node's chi-squared is this many standard deviations too large.
cdef double MISFIT = 3
# It is this multiple of the variance that would explain the excess. A wrong pair hides most of its
# misfit in the others, so matching the excess alone would not release it.
cdef double INFLATION_GAIN = 15
# This share of the adaptive inflation is left after a sweep, so that it outlasts the damping.
cdef double INFLATION_DECAY = 0.7
# The log-determinant leaves out pairs that add less than this share of the noise in all.
cdef double NEGLIGIBLE_VARIANCE = 0.01
# The chi-squared leaves out pairs that raise it by less than this many standard deviations in all.
cdef double NEGLIGIBLE_MISFIT = 0.35
# A component whose log-weight is this far below another's has no weight in double precision.
cdef double NEGLIGIBLE = 40


cdef struct Component:
    # A Gaussian prior, with covariance root' root. `root` is NULL for a point.
    const double* root
    # The posterior covariance under it, and the log-determinant that it costs.
    double* covariance
    double cost


cdef struct Mixture:
    const double* law
    const double* spike_mean
    const double* second_moment  # of a link's coefficients
    double log_positive, log_negative
    double size  # the trace of that moment
    Component slab, spike


cdef class Messages:
    """Moves the sites of all nodes. `arrays.py` describes the arrays."""

    cdef int k, m
    cdef const double[::1] tables, fixed_inflation, stands_for, count, power
    cdef const Py_ssize_t[::1] first_entry, first_slot, rows, mate
    cdef const double[:, ::1] shift
    cdef const double[:, :, ::1] grams, precision
    cdef double[:, ::1] site_mean, mean
    cdef double[:, :, ::1] site_variance, covariance, scores
    cdef double[:, :, :, ::1] observed_squares, expected_squares
    cdef double[::1] log_bayes_factor, probability, sign, divergence
    cdef double[::1] df_model, message_residual, inflation
    cdef Py_ssize_t workspace

    def __init__(self, blocks, slots, arrays):
        self.k, self.m = blocks.n_directions, blocks.n_covariates
        self.tables, self.first_entry, self.rows = blocks.tables, blocks.first_entry, blocks.rows
        self.first_slot, self.mate = slots.start, slots.mate
        self.stands_for = slots.weight * slots.ends
        repeats = 1 - 1 / blocks.multiplicity
        self.fixed_inflation = FIXED_INFLATION / slots.ends * (1 + INFLATION_FOR_REPEATS * repeats)
        self.count = np.maximum(blocks.rows + blocks.omitted_rows, 1.0)
        self.grams = blocks.grams
        self.site_mean, self.site_variance = arrays.site_mean, arrays.site_variance
        self.shift, self.precision = arrays.shift, arrays.precision
        self.power, self.log_bayes_factor = arrays.power, arrays.log_bayes_factor
        self.probability, self.sign = arrays.probability, arrays.sign
        self.mean, self.scores = arrays.mean, arrays.scores
        self.observed_squares = arrays.observed_squares
        self.expected_squares = arrays.expected_squares
        self.covariance, self.divergence = arrays.covariance, arrays.divergence
        self.df_model, self.inflation = arrays.df_model, arrays.inflation
        self.message_residual = arrays.message_residual
        k, rows, width = self.k, blocks.rows.max(), np.diff(slots.start).max()
        columns = width * k + self.m
        self.workspace = (rows + k + 1) * (rows + columns + k + self.m + 2) + 16 * k * (k + 1)

    def match_moments(
        self,
        const Py_ssize_t[::1] nodes,
        prior,
        const double[::1] log_odds,
        const double[::1] noise,
    ):
        """Find the posterior of these nodes' pairs from the cavities, and move their sites to it.

        `log_odds` has the slots' prior log-odds. `noise` is the variance against which each node's
        residuals are tested.
        """
        coupling = prior.coupling
        cdef const double[::1] law = coupling.law, spike_mean = coupling.spike_mean
        cdef const double[::1] means = prior.covariates.mean, variances = prior.covariates.variance
        cdef const double[:, ::1] slab = coupling.slab_root, spike = coupling.spike_root
        cdef const double[:, ::1] second_moment = coupling.second_moment
        cdef double[::1] work = np.empty(self.workspace)
        cdef int k = self.k
        cdef Py_ssize_t i
        cdef double* spare = &work[2 * k * k]
        cdef Mixture mixture
        mixture.law, mixture.spike_mean = &law[0], &spike_mean[0]
        mixture.second_moment = &second_moment[0, 0]
        mixture.size = np.trace(coupling.second_moment)
        mixture.log_positive = log(coupling.positive_share)
        mixture.log_negative = log(1 - coupling.positive_share)
        mixture.slab.root = &slab[0, 0] if coupling.slab_root.any() else NULL
        mixture.spike.root = &spike[0, 0] if coupling.spike_root.any() else NULL
        mixture.slab.covariance, mixture.spike.covariance = &work[0], &work[k * k]
        mixture.slab.cost = mixture.spike.cost = 0
        work[: 2 * k * k] = 0
        with nogil:
            for i in nodes:
                self.match_unrolled(i, &mixture, log_odds, noise[i], means, variances, spare)

    def log_determinants(
        self, const double[::1] noise, const double[::1] prior_mean,
        const double[::1] prior_variance,
    ):
        """Return each node's log det(I + X V X' / noise), in the notation of `innovation`."""
        cdef double[::1] work = np.empty(self.workspace), result = np.empty(noise.shape[0])
        cdef Py_ssize_t i
        with nogil:
            for i in range(noise.shape[0]):
                result[i] = self.innovation(
                    self.k, i, noise[i], prior_mean, prior_variance, NEGLIGIBLE_VARIANCE, &work[0]
                )[1]
        return np.asarray(result)

    cdef inline void match_unrolled(
        self, Py_ssize_t i, Mixture* mixture, const double[::1] log_odds, double noise,
        const double[::1] means, const double[::1] variances, double* work,
    ) noexcept nogil:
        """Call `match_node`, in the commonest cases with a literal k, which unrolls its loops."""
        if self.k == 1:
            self.match_node(1, i, mixture, log_odds, noise, means, variances, work)
        elif self.k == 2:
            self.match_node(2, i, mixture, log_odds, noise, means, variances, work)
        elif self.k == 3:
            self.match_node(3, i, mixture, log_odds, noise, means, variances, work)
        else:
            self.match_node(self.k, i, mixture, log_odds, noise, means, variances, work)

    cdef inline void match_node(
        self, int k, Py_ssize_t i, Mixture* mixture, const double[::1] prior_log_odds, double noise,
        const double[::1] prior_mean, const double[::1] prior_variance, double* work,
    ) noexcept nogil:
        """Compute the tilted moments of node i's pairs, inflate them, and move the sites.

        A Gaussian of variance p charges 1 / 2p for a wrong pair, where the true cost is -log p. So
        a node with few uncertain pairs hardens its own mistakes, as an ensemble Kalman filter
        does, and the remedy is that filter's: covariance inflation. A fixed amount goes to the
        uncertain pairs, in proportion to their variances. An adaptive amount, of up to one link's
        second moment, is spread over all pairs while the residuals are too large for the stated
        uncertainty, since some pair that seems certain must then be wrong. Spreading the variance
        v over the pairs explains a chi-squared of v times their mean cavity precision, so the
        excess over that precision estimates v (covariance matching).
        """
        cdef Py_ssize_t s, first = self.first_slot[i], width = self.first_slot[i + 1] - first
        cdef int a
        cdef double total_variance = 0, information = 0, signal = 0, df = 0
        cdef double p, added, fixed, even, chi_squared, excess
        cdef double deviation = sqrt(2 * self.count[i])
        cdef double* inflated = work
        memset(&self.scores[i, 0, 0], 0, 2 * k * sizeof(double))
        memset(&self.observed_squares[i, 0, 0, 0], 0, 2 * k * k * sizeof(double))
        memset(&self.expected_squares[i, 0, 0, 0], 0, 2 * k * k * sizeof(double))
        for s in range(first, first + width):
            self.tilt(k, i, s, mixture, prior_log_odds[s], &self.covariance[s, 0, 0], work)
            df += min(inner(k * k, &self.covariance[s, 0, 0], &self.precision[s, 0, 0]), k)
            information += inner(k * k, mixture.second_moment, &self.precision[s, 0, 0]) / width
            signal += trace_of(k, &self.grams[s, 0, 0]) * mixture.size / (k * width)
            if self.precision[s, 0, 0] > 0:
                total_variance += self.probability[s] * (1 - self.probability[s])
        self.df_model[i] = df

        fixed = self.fixed_inflation[i] / (total_variance + DECIDED_VARIANCE)
        chi_squared = self.innovation(
            k, i, noise, prior_mean, prior_variance, NEGLIGIBLE_MISFIT * deviation, work
        )[0]
        excess = chi_squared - self.count[i] - MISFIT * deviation
        self.inflation[i] *= INFLATION_DECAY
        if excess > 0 and information > 0:
            added = min(INFLATION_GAIN * excess / information, 1.0)
            self.inflation[i] = max(self.inflation[i], added)
        even = EVEN_INFLATION * max(1 - width / self.count[i], 0.0) ** 2
        if signal > 0:
            even = min(even, noise * width / signal)
        even = even * total_variance / (total_variance + DECIDED_VARIANCE) + self.inflation[i]
        for s in range(first, first + width):
            p = self.probability[s]
            added = min(fixed * p * (1 - p), MAX_FIXED_INFLATION) + even / width
            for a in range(k * k):
                inflated[a] = (&self.covariance[s, 0, 0])[a] + added * mixture.second_moment[a]
            self.message_residual[i] += self.move_site(
                k, s, inflated, MAX_SITE_VARIANCE * mixture.size, work + k * k
            )

    cdef inline (double, double) innovation(
        self, int k, Py_ssize_t i, double noise, const double[::1] prior_mean,
        const double[::1] prior_variance, double negligible, double* work,
    ) noexcept nogil:
        """Return the chi-squared of node i's residuals, and the log-determinant that goes with it.

        The residuals are e = y - X mean. Their covariance is C = noise I + X V X', where V has the
        tilted covariances on its diagonal. The results are e' C^-1 e and log det(C / noise). With
        A = X V^(1/2), Woodbury's identity gives both from A' A where that is the smaller matrix.
        A leaves out pairs that add less than `negligible` times the noise to the trace of C.
        """
        cdef Py_ssize_t first = self.first_slot[i], width = self.first_slot[i + 1] - first, j, t
        cdef int r = self.rows[i], n = 0, size, a, one = 1, failed = 0
        cdef double plus = 1, zero = 0, trace = 0, variance, squares, log_determinant = 0
        cdef const double* X = &self.tables[self.first_entry[i]]
        cdef double* root = work
        cdef double* residual = root + k * k
        cdef double* solved = residual + r
        cdef double* factor = solved + r
        cdef double* A = factor + <Py_ssize_t> r * r

        memcpy(residual, X + (width * k + self.m) * r, r * sizeof(double))
        subtract_combination(r, width * k, X, &self.mean[first, 0] if width else NULL, residual)
        for j in range(width):
            covariance = &self.covariance[first + j, 0, 0]
            if inner(k * k, covariance, &self.grams[first + j, 0, 0]) * width > negligible * noise:
                scale_columns(k, r, X + j * k * r, covariance, A + <Py_ssize_t> n * r, root)
                n += k
        for a in range(self.m):
            column = X + (width * k + a) * r
            axpy(r, -prior_mean[a], column, residual)
            scale_columns(1, r, column, &prior_variance[a], A + <Py_ssize_t> n * r, root)
            n += 1
        squares, size = dot(r, residual, residual), min(n, r)
        if n == 0:
            return squares / noise, 0.0

        if n < r:
            dsyrk("L", "T", &n, &r, &plus, A, &r, &zero, factor, &n)
            gemv(b"T", r, n, A, residual, 0, solved)
        else:
            dsyrk("L", "N", &r, &n, &plus, A, &r, &zero, factor, &r)
            memcpy(solved, residual, r * sizeof(double))
        for t in range(size):
            trace += factor[t * (size + 1)]
        variance = noise + NUGGET * trace / r
        for t in range(size):
            factor[t * (size + 1)] += variance
        dpotrf("L", &size, factor, &size, &failed)
        dtrsv("L", "N", "N", &size, factor, &size, solved, &one)
        for t in range(size):
            log_determinant += log(factor[t * (size + 1)] ** 2 / noise)
        if n < r:
            return (squares - dot(n, solved, solved)) / variance, log_determinant
        return dot(r, solved, solved), log_determinant

    cdef inline void tilt(
        self, int k, Py_ssize_t i, Py_ssize_t s, Mixture* mixture, double prior_log_odds,
        double* covariance, double* work,
    ) noexcept nogil:
        """Compute the tilted distribution of slot s, which is a mixture of three Gaussians.

        In this order, the pair is no link, a link that follows the law, or one that follows the
        law's negative.
        """
        cdef Py_ssize_t other = self.mate[s]
        cdef int a, b, c
        cdef double* precision = work
        cdef double* shift = precision + k * k
        cdef double* means = shift + k
        cdef double* scores = means + 3 * k
        cdef double* spare = scores + 3 * k
        cdef double* mean = &self.mean[s, 0]
        cdef double weight[3]
        cdef double negative = 0, odds, p
        for a in range(k):
            shift[a] = self.power[s] * self.shift[s, a] + self.power[other] * self.shift[other, a]
            for b in range(k):
                precision[a * k + b] = (
                    self.power[s] * self.precision[s, a, b]
                    + self.power[other] * self.precision[other, a, b]
                )
        condition(k, &mixture.spike, precision, spare)
        condition(k, &mixture.slab, precision, spare)
        weight[0] = evidence(
            k, &mixture.spike, 1, mixture.spike_mean, precision, shift, means, scores
        )
        odds = mixture.log_positive + evidence(
            k, &mixture.slab, 1, mixture.law, precision, shift, means + k, scores + k
        )
        cdef int components = 2 if mixture.log_negative == -INFINITY else 3
        if components == 3:
            weight[2] = mixture.log_negative + evidence(
                k, &mixture.slab, -1, mixture.law, precision, shift, means + 2 * k, scores + 2 * k
            )
            negative = logistic(weight[2] - odds)
            odds = max(odds, weight[2]) - log(max(negative, 1 - negative))
        self.log_bayes_factor[s] = odds - weight[0]
        self.probability[s] = p = logistic(self.log_bayes_factor[s] + prior_log_odds)
        self.divergence[s] = -weight[0] - p * self.log_bayes_factor[s]
        self.sign[s] = p * (1 - 2 * negative)
        weight[0], weight[1], weight[2] = 1 - p, p * (1 - negative), p * negative

        for a in range(k):
            mean[a] = 0
            for c in range(components):
                mean[a] += weight[c] * means[c * k + a]
        for a in range(k * k):
            covariance[a] = (1 - p) * mixture.spike.covariance[a] + p * mixture.slab.covariance[a]
        for c in range(components):
            for a in range(k):
                for b in range(k):
                    covariance[a * k + b] += (
                        weight[c] * (means[c * k + a] - mean[a]) * (means[c * k + b] - mean[b])
                    )

        self.divergence[s] -= inner(k * k, precision, covariance) / 2
        for a in range(k):
            self.divergence[s] += mean[a] * (shift[a] - inner(k, precision + a * k, mean) / 2)

        # Add this pair's scores to the node's sums, from which the hyperparameters are learned. A
        # working set lists the absent pairs with the largest scores, so its sample is weighted up.
        weight[0] *= self.stands_for[s]
        for c in range(components):
            for a in range(k):
                self.scores[i, c > 0, a] += (-1 if c == 2 else 1) * weight[c] * scores[c * k + a]
                for b in range(k):
                    self.observed_squares[i, c > 0, a, b] += (
                        weight[c] * scores[c * k + a] * scores[c * k + b]
                    )
        if mixture.spike.root:
            add_information(
                k, &mixture.spike, weight[0], precision, &self.expected_squares[i, 0, 0, 0], spare
            )
        add_information(k, &mixture.slab, p, precision, &self.expected_squares[i, 1, 0, 0], spare)

    cdef inline double move_site(
        self, int k, Py_ssize_t s, double* covariance, double max_variance, double* work
    ) noexcept nogil:
        """Move the Gaussian marginal of slot s towards the tilted mean and this `covariance`.

        The marginal is the site times the node's cavity likelihood. Its moments are damped, and the
        site is then solved for. Damping the site itself would be uneven, since a small change of
        the moments can send a site's variance to infinity. `covariance` is overwritten. Return the
        size of the site's step, in the units of the cavity likelihood.
        """
        cdef int a, b, c
        cdef double* root = work
        cdef double* product = root + k * k
        cdef double* tilt = product + k * k
        cdef double* variance = tilt + k * k
        cdef double* pull = variance + k * k
        cdef double* target = pull + k
        cdef const double* precision = &self.precision[s, 0, 0]
        cdef double left, length, along, limit, step, shifted = 0, widened = 0
        marginal(
            k, &self.site_mean[s, 0], &self.site_variance[s, 0, 0], &self.shift[s, 0], precision,
            target, variance, product,
        )
        for a in range(k):
            target[a] += DAMPING * (self.mean[s, a] - target[a])
        for a in range(k * k):
            covariance[a] = DAMPING * covariance[a] + (1 - DAMPING) * variance[a]

        # The site is solved for along axes that make both the covariance and P diagonal.
        for a in range(k):
            pull[a] = inner(k, precision + a * k, target) - self.shift[s, a]
        cholesky(k, covariance, 0, root)
        cross(k, root, precision, product)
        cross(k, product, root, tilt)
        diagonalise(k, tilt, root)
        for c in range(k):
            length = inner(k, root + c * k, root + c * k)
            left = max(1 - tilt[c * k + c], ROUND_OFF)
            if length > left * max_variance:
                left = min(length / max_variance, 1.0)
            limit = min(MAX_PULL * sqrt(max(tilt[c * k + c], 0.0)), MAX_SITE_OFFSET * sqrt(left))
            along = min(max(inner(k, root + c * k, pull), -limit), limit)
            for a in range(k):
                target[a] += root[c * k + a] * along / left
                root[c * k + a] /= sqrt(left)
        square(k, root, variance)
        for a in range(k):
            target[a] -= self.site_mean[s, a]
            self.site_mean[s, a] += target[a]
        for a in range(k):
            shifted += target[a] * inner(k, precision + a * k, target)
            for b in range(k):
                step = variance[a * k + b] - self.site_variance[s, a, b]
                self.site_variance[s, a, b] = variance[a * k + b]
                widened += fabs(step * precision[a * k + b])
        return sqrt(fabs(shifted)) + widened


cdef inline double logistic(double x) noexcept nogil:
    return 1.0 if x > NEGLIGIBLE else 1 / (1 + exp(-x))


cdef inline void condition(
    int k, Component* prior, const double* precision, double* work
) noexcept nogil:
    """Write the component's posterior covariance, root' (I + root precision root')^-1 root."""
    cdef int a, b, c
    cdef double* rows = work
    cdef double* matrix = rows + k * k
    cdef double* upper = matrix + k * k
    if not prior.root:
        return
    cross(k, prior.root, precision, rows)
    cross(k, rows, prior.root, matrix)
    for a in range(k):
        matrix[a * k + a] += 1
    cholesky(k, matrix, 1, upper)
    prior.cost = 0
    for a in range(k):
        prior.cost += log(upper[a * k + a])
        for c in range(k):
            rows[a * k + c] = prior.root[a * k + c]
            for b in range(a):
                rows[a * k + c] -= upper[b * k + a] * rows[b * k + c]
            rows[a * k + c] /= upper[a * k + a]
    square(k, rows, prior.covariance)


cdef inline double evidence(
    int k, const Component* prior, double sign, const double* law, const double* precision,
    const double* shift, double* mean, double* pull,
) noexcept nogil:
    """The log marginal likelihood for a prior mean of sign * law; `pull` is its gradient there."""
    cdef int a
    cdef double total = 0
    for a in range(k):
        pull[a] = shift[a] - sign * inner(k, precision + a * k, law)
        total += sign * law[a] * (shift[a] + pull[a])
    times(k, prior.covariance, pull, mean)
    total += inner(k, pull, mean)
    for a in range(k):
        pull[a] -= inner(k, precision + a * k, mean)
    for a in range(k):
        mean[a] += sign * law[a]
    return total / 2 - prior.cost


cdef inline void add_information(
    int k, const Component* prior, double weight, const double* precision, double* total,
    double* work,
) noexcept nogil:
    """Add the variance of the score under this component, which is its Fisher information."""
    cdef int a
    cross(k, precision, prior.covariance, work)
    cross(k, work, precision, work + k * k)
    for a in range(k * k):
        total[a] += weight * (precision[a] - work[k * k + a])
