# A binomial or Poisson loss as a function of the coefficients, in the form that `Solver` screens.

from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, sqrt
from libc.string cimport memcmp, memcpy, memset

from slasso._kernel.design cimport Design, worth_forecasting

# A row's loss and its residual are trusted to this many times the round-off of their terms.
cdef double TRUST = 8


cdef class Likelihood(Design):
    """The state is the residual times the weights' roots, and `rss` is the deviance.

    It is evaluated at whole points, and never moved. A column that the intercepts explain has norm
    and gradient 0, as its centred form has in least squares.
    """

    cdef Columns columns
    cdef Loss loss
    cdef const double[::1] offset, root
    cdef double[::1] at                 # the x that was last evaluated
    cdef double[::1] held, linear       # X x + offset, outside the working set and in all
    cdef double held_extent, extent     # Σ |x_j| |column j|, likewise
    cdef double[::1] known              # gradients, each valid if its stamp is the present one
    cdef Py_ssize_t[::1] stamps
    cdef Py_ssize_t stamp, n_known, n_usable
    cdef double[::1] outside, previous
    cdef double[:, ::1] drift

    def __init__(self, X, family, y, weights, offset, groups, Py_ssize_t n_groups):
        self.columns, self.loss = Columns(X), Loss(family, y, weights, groups, n_groups)
        norms = self.columns.lengths(weights)
        if n_groups:
            norms[self.columns.constant(weights, groups, n_groups)] = 0
        super().__init__(norms, y, 0, self.columns.cost)
        self.forecastable = (
            self.columns.dense and self.columns.in_place and worth_forecasting(len(y), self.p)
        )
        self.offset, self.root, self.n_usable = offset, np.sqrt(weights), np.count_nonzero(norms)
        self.at, self.known, self.outside = np.zeros((3, self.p))
        self.held, self.linear, self.previous = np.zeros((3, len(y)))
        self.stamps = np.zeros(self.p, dtype=np.intp)
        self.drift = np.zeros((max(n_groups, 1), 2))

    cdef int reset(self, const double* x) except -1 nogil:
        if self.stamp == 0 or memcmp(x, &self.at[0], self.p * sizeof(double)):
            memcpy(&self.at[0], x, self.p * sizeof(double))
            memset(&self.loss.intercepts[0], 0, self.loss.n_groups * sizeof(double))
            self.focus(x, NULL, 0)
            self.evaluate(x, NULL, 0, False)
        return 0

    cdef int focus(
        self, const double* x, const Py_ssize_t* working, Py_ssize_t count
    ) except -1 nogil:
        """Prepare to evaluate points that differ from x in the working set alone."""
        cdef Py_ssize_t a, j
        self.columns.fetch(working, count)
        memcpy(&self.outside[0], x, self.p * sizeof(double))
        for a in range(count):
            self.outside[working[a]] = 0
        self.held_extent = 0
        for j in range(self.p):
            if self.outside[j] != 0:
                self.held_extent += fabs(x[j]) * self.norm[j]
        memcpy(&self.held[0], &self.offset[0], self.loss.n * sizeof(double))
        return self.columns.add_all(&self.outside[0], &self.held[0])

    cdef void evaluate(
        self, const double* x, const Py_ssize_t* working, Py_ssize_t count, bint nearby
    ) noexcept nogil:
        """Measure the loss at x. If the last point is `nearby`, it predicts the intercepts."""
        cdef Py_ssize_t a, i, j, n = self.loss.n
        memcpy(&self.previous[0], &self.linear[0], n * sizeof(double))
        memcpy(&self.linear[0], &self.held[0], n * sizeof(double))
        self.extent = self.held_extent
        for a in range(count):
            j = working[a]
            self.at[j] = x[j]
            if x[j] != 0:
                self.columns.add(j, x[j], &self.linear[0])
                self.extent += fabs(x[j]) * self.norm[j]
        if nearby and self.loss.n_groups and not self.loss.poisson:
            self.predict_intercepts()
        self.loss.settle(&self.linear[0])
        self.loss.measure()
        for i in range(n):
            self.state[i] = self.loss.pull[i] / self.root[i] if self.root[i] > 0 else 0
        self.total = (TRUST / 2) ** 2 * self.loss.spread  # which sizes the gradients' round-off
        self.stamp, self.n_known = self.stamp + 1, 0

    cdef void predict_intercepts(self) noexcept nogil:
        """To first order, a group's intercept cancels the mean change in its linear predictor."""
        cdef Py_ssize_t i, g
        cdef double[:, ::1] drift = self.drift
        memset(&drift[0, 0], 0, 2 * self.loss.n_groups * sizeof(double))
        for i in range(self.loss.n):
            g = self.loss.groups[i]
            drift[g, 0] += self.loss.curvature[i] * (self.linear[i] - self.previous[i])
            drift[g, 1] += self.loss.curvature[i]
        for g in range(self.loss.n_groups):
            if drift[g, 1] > 0:
                self.loss.intercepts[g] -= drift[g, 0] / drift[g, 1]

    cdef double gradient(self, Py_ssize_t j) noexcept nogil:
        if self.stamps[j] != self.stamp and self.norm[j] > 0:
            self.known[j], self.stamps[j] = self.columns.dot(j, &self.loss.pull[0]), self.stamp
            self.n_known += 1
        return self.known[j]

    cdef void gradients(self, double* g) noexcept nogil:
        cdef Py_ssize_t j
        if self.n_known < self.n_usable:
            self.columns.dot_all(&self.loss.pull[0], &self.known[0])
            for j in range(self.p):
                self.known[j], self.stamps[j] = self.known[j] if self.norm[j] > 0 else 0, self.stamp
            self.n_known = self.n_usable
        memcpy(g, &self.known[0], self.p * sizeof(double))

    cdef double rss(self, const double* x) noexcept nogil:
        return 2 * self.loss.value

    cdef double divergence(self, double scale, double loss) noexcept nogil:
        """A bound on the Kullback-Leibler divergence of y - scale (y - μ) from μ.

        It is at most their χ² distance, and by convexity at most 1 - scale times the loss.
        """
        return (1 - scale) * min(loss, (1 - scale) * self.loss.pearson) if scale < 1 else 0.0

    cdef double round_off(self) noexcept nogil:
        return TRUST * DBL_EPSILON * self.loss.magnitude
