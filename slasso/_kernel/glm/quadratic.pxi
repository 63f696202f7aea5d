# Quadratic models of a likelihood on a working set, as designs that `Solver` can descend on.

from libc.math cimport fabs, sqrt
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport dgemm, dsyrk

from slasso._kernel.blas cimport axpy, dot
from slasso._kernel.design cimport INDEXED_COST, Design

cdef Py_ssize_t MAX_TABULATED = 3000  # columns, for which H takes 70 MiB
cdef Py_ssize_t TILE_ROWS = 1024      # rows multiplied at a time, so that a tile stays in cache


cdef class Quadratic(Design):
    """level - slope'd + d'H d / 2, for a step d from `centre` in the `member` columns.

    H is X' diag(h) X with the intercepts profiled out, for the rows' curvatures h when `renew` was
    last called. The slope is always exact, so an old H slows convergence but never moves the limit.
    """

    cdef Columns columns
    cdef Loss loss
    cdef Py_ssize_t size
    cdef Py_ssize_t[::1] member
    cdef double[::1] length           # `norm`, writable
    cdef double[::1] centre, slope    # by member
    cdef double level
    cdef double[::1] h, share         # share: 1 over the sum of h in each group, or 0

    def __init__(self, Likelihood likelihood, Py_ssize_t state_size):
        self.columns, self.loss = likelihood.columns, likelihood.loss
        self.length = norms = np.zeros(likelihood.p)
        super().__init__(norms, np.empty(state_size), 0, likelihood.column_cost)
        self.member = np.empty(self.p, dtype=np.intp)
        self.centre, self.slope = np.empty((2, self.p))
        self.h, self.share = np.zeros(self.loss.n), np.zeros(max(self.loss.n_groups, 1))

    cdef int renew(self, const Py_ssize_t* working, Py_ssize_t count) except -1 nogil:
        """Take the loss's present curvatures, and these members."""
        cdef Py_ssize_t i, g
        memcpy(&self.member[0], working, count * sizeof(Py_ssize_t))
        memcpy(&self.h[0], &self.loss.curvature[0], self.loss.n * sizeof(double))
        memset(&self.share[0], 0, self.loss.n_groups * sizeof(double))
        for i in range(self.loss.n if self.loss.n_groups else 0):
            self.share[self.loss.groups[i]] += self.h[i]
        for g in range(self.loss.n_groups):
            self.share[g] = 1 / self.share[g] if self.share[g] > 0 else 0
        self.size = count
        return 0

    cdef void recentre(self) noexcept nogil:
        """Put the state at `centre`."""

    cdef int reset(self, const double* x) except -1 nogil:
        cdef Py_ssize_t a
        self.recentre()
        for a in range(self.size):
            if x[self.member[a]] != self.centre[a]:
                self.move(self.member[a], x[self.member[a]] - self.centre[a])
        return 0

    cdef void gradients(self, double* g) noexcept nogil:
        cdef Py_ssize_t a
        memset(g, 0, self.p * sizeof(double))
        for a in range(self.size):
            g[self.member[a]] = self.gradient(self.member[a])


cdef class Streamed(Quadratic):
    """H is never formed. The state is X d, above its h-weighted mean in each group."""

    cdef Py_ssize_t[::1] place  # each member's position
    cdef double[::1] scratch

    def __init__(self, Likelihood likelihood):
        super().__init__(likelihood, likelihood.loss.n + max(likelihood.loss.n_groups, 1))
        self.place, self.scratch = np.empty(self.p, dtype=np.intp), np.zeros(self.state.shape[0])
        if self.columns.dense:  # which is read by index here, as if it were sparse
            self.column_cost = self.cross_cost = INDEXED_COST * self.columns.n

    cdef int renew(self, const Py_ssize_t* working, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t a, j
        Quadratic.renew(self, working, count)
        for a in range(count):
            j = self.member[a]
            self.place[j] = a
            self.add(j, 1, &self.scratch[0])
            # Implicit centring can cancel to nothing; more curvature only shortens a step.
            self.length[j] = sqrt(max(self.inner(j, &self.scratch[0]), self.least_square(j)))
            self.erase(j)
        return 0

    cdef double least_square(self, Py_ssize_t j) noexcept nogil:
        """The round-off in column j's squared length."""
        cdef Column c = self.columns.column(j)
        cdef Py_ssize_t k
        cdef double total = 0
        for k in range(c.size):
            total += self.h[c.row[k]] * c.value[k] * c.value[k]
        return ROUND_OFF * total

    cdef inline void add(self, Py_ssize_t j, double step, double* v) noexcept nogil:
        cdef Column c = self.columns.column(j)
        cdef double* mean = v + self.loss.n
        cdef const Py_ssize_t* group = &self.loss.groups[0]
        cdef Py_ssize_t i, k
        cdef double total = 0
        if self.loss.n_groups > 1:
            for k in range(c.size):
                i = c.row[k]
                v[i] += step * c.value[k]
                mean[group[i]] += step * c.value[k] * self.h[i] * self.share[group[i]]
            return
        for k in range(c.size):
            v[c.row[k]] += step * c.value[k]
            total += c.value[k] * self.h[c.row[k]]
        mean[0] += step * total * self.share[0]

    cdef inline double inner(self, Py_ssize_t j, const double* v) noexcept nogil:
        cdef Column c = self.columns.column(j)
        cdef const double* mean = v + self.loss.n
        cdef const Py_ssize_t* group = &self.loss.groups[0]
        cdef bint grouped = self.loss.n_groups > 1
        cdef Py_ssize_t i, k
        cdef double total = 0
        for k in range(c.size):
            i = c.row[k]
            total += c.value[k] * self.h[i] * (v[i] - mean[group[i] if grouped else 0])
        return total

    cdef inline void erase(self, Py_ssize_t j) noexcept nogil:
        """Clear what adding column j has written to `scratch`."""
        cdef Column c = self.columns.column(j)
        cdef Py_ssize_t k
        for k in range(c.size):
            self.scratch[c.row[k]] = self.scratch[self.loss.n + self.loss.groups[c.row[k]]] = 0

    cdef void recentre(self) noexcept nogil:
        memset(&self.state[0], 0, self.state.shape[0] * sizeof(double))

    cdef void move(self, Py_ssize_t j, double step) noexcept nogil:
        self.add(j, step, &self.state[0])

    cdef double gradient(self, Py_ssize_t j) noexcept nogil:
        return self.slope[self.place[j]] - self.inner(j, &self.state[0])

    cdef double rss(self, const double* x) noexcept nogil:
        cdef Py_ssize_t a, i
        cdef const double* mean = &self.state[self.loss.n]
        cdef double total = 2 * self.level
        for a in range(self.size):
            total -= 2 * self.slope[a] * (x[self.member[a]] - self.centre[a])
        for i in range(self.loss.n):
            total += self.h[i] * (self.state[i] - mean[self.loss.groups[i]]) ** 2
        return total

    cdef void cross(
        self, const Py_ssize_t* rows, Py_ssize_t k, const Py_ssize_t* columns, Py_ssize_t m,
        double* out,
    ) noexcept nogil:
        cdef Py_ssize_t a, b
        for b in range(m):
            self.add(columns[b], 1, &self.scratch[0])
            for a in range(k):
                out[a + b * k] = self.inner(rows[a], &self.scratch[0])
            self.erase(columns[b])


cdef class Tabulated(Quadratic):
    """H is stored, for a dense design, so that no move reads a row. The state is the gradient."""

    cdef Py_ssize_t[::1] place   # each column's position among the members, or -1
    cdef Py_ssize_t[::1] source  # where each member that `regroup` kept was before
    cdef double[:, ::1] H, means
    cdef double[:, ::1] tile     # some rows of the members, centred and times `root`
    cdef double[::1] root
    cdef unsigned char[::1] wanted

    def __init__(self, Likelihood likelihood):
        super().__init__(likelihood, likelihood.p)
        self.place = np.full(self.p, -1, dtype=np.intp)
        self.source = np.empty(min(self.p, MAX_TABULATED), dtype=np.intp)
        self.root, self.wanted = np.empty(self.loss.n), np.zeros(self.p, dtype=np.uint8)
        self.H = self.means = self.tile = np.empty((0, self.share.shape[0]))
        self.cross_cost = 1

    cdef int renew(self, const Py_ssize_t* working, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t a, i
        for a in range(self.size):
            self.place[self.member[a]] = -1
        Quadratic.renew(self, working, count)
        for i in range(self.loss.n):
            self.root[i] = sqrt(self.h[i])
        return self.tabulate(0)

    cdef Py_ssize_t regroup(self, const Py_ssize_t* working, Py_ssize_t count) except -1 nogil:
        """Change the members, but not h. The new ones come last; return where they begin."""
        cdef Py_ssize_t a, kept
        for a in range(count):
            self.wanted[working[a]] = True
        for a in range(self.size - 1, -1, -1):
            self.source[a] = a
            if not self.wanted[self.member[a]]:
                self.remove(a)
        kept = self.size
        for a in range(count):
            self.wanted[working[a]] = False
            if self.place[working[a]] < 0:
                self.member[self.size] = working[a]
                self.size += 1
        self.tabulate(kept)
        return kept

    cdef void remove(self, Py_ssize_t a) noexcept nogil:
        """Put the last member in place of member a."""
        cdef Py_ssize_t b, last = self.size - 1, leaving = self.member[a]
        self.member[a], self.source[a], self.size = self.member[last], self.source[last], last
        self.place[self.member[a]] = a
        self.place[leaving] = -1
        for b in range(self.means.shape[1]):
            self.means[a, b] = self.means[last, b]
        if a != last:
            memcpy(&self.tile[a, 0], &self.tile[last, 0], self.tile.shape[1] * sizeof(double))
        for b in range(last):
            self.H[a, b] = self.H[b, a] = self.H[last, b if b != a else last]

    cdef int tabulate(self, Py_ssize_t first) except -1 nogil:
        """Fill in H for the members from `first` on."""
        cdef Py_ssize_t a, b, top = 0
        self.column_cost = self.size
        if first == self.size:
            return 0
        self.reserve(first)
        for a in range(first, self.size):
            self.place[self.member[a]] = a
            self.find_means(a)
            memset(&self.H[a, 0], 0, self.size * sizeof(double))
        cdef double work = 0
        while top < self.loss.n:
            self.add_rows(top, min(TILE_ROWS, self.loss.n - top), first)
            top += TILE_ROWS
            work += <double> min(self.loss.n, TILE_ROWS) * self.size * (self.size - first)
            if work > PULSE:
                work = 0
                heed_interrupts()
        for a in range(first, self.size):
            self.length[self.member[a]] = sqrt(self.H[a, a])
            for b in range(a):
                self.H[b, a] = self.H[a, b]
        return 0

    cdef int reserve(self, Py_ssize_t kept) except -1 nogil:
        cdef Py_ssize_t room
        if self.size > self.H.shape[0]:
            # A stride of a power of two would map a column onto a few cache sets.
            room = min(self.size + self.size // 2, self.p) | 8
            with gil:
                H, means = np.empty((room, room)), np.zeros((room, self.means.shape[1]))
                tile = np.empty((room, min(self.loss.n, TILE_ROWS) | 8))
                if kept:
                    H[:kept, :kept] = np.asarray(self.H)[:kept, :kept]
                    means[:kept] = np.asarray(self.means)[:kept]
                    tile[:kept] = np.asarray(self.tile)[:kept]
                self.H, self.means, self.tile = H, means, tile
        return 0

    cdef void find_means(self, Py_ssize_t a) noexcept nogil:
        cdef const double* x = self.columns.column(self.member[a]).value
        cdef double* mean = &self.means[a, 0]
        cdef Py_ssize_t i, g
        if self.loss.n_groups == 1:
            mean[0] = dot(self.loss.n, x, &self.h[0]) * self.share[0]
        elif self.loss.n_groups:
            memset(mean, 0, self.loss.n_groups * sizeof(double))
            for i in range(self.loss.n):
                g = self.loss.groups[i]
                mean[g] += x[i] * self.h[i] * self.share[g]

    cdef void add_rows(self, Py_ssize_t top, int height, Py_ssize_t first) noexcept nogil:
        """Add these rows' products to H[a, :a + 1], for each a from `first` on."""
        cdef const double* root = &self.root[top]
        cdef const Py_ssize_t* group = &self.loss.groups[top]
        cdef const double* x
        cdef double* out
        cdef double mean, one = 1
        cdef Py_ssize_t a, i
        # A tile of all the rows still holds the old members.
        for a in range(first if height == self.loss.n else 0, self.size):
            x, out = self.columns.column(self.member[a]).value + top, &self.tile[a, 0]
            if self.loss.n_groups > 1:
                for i in range(height):
                    out[i] = root[i] * (x[i] - self.means[a, group[i]])
            else:
                mean = self.means[a, 0]
                for i in range(height):
                    out[i] = root[i] * (x[i] - mean)
        cdef int old = first, new = self.size - first
        cdef int stride = self.tile.shape[1], ld = self.H.shape[1]
        cdef double* arrivals = &self.tile[first, 0]
        dsyrk(b"U", b"T", &new, &height, &one, arrivals, &stride, &one, &self.H[first, first], &ld)
        if old:
            dgemm(
                b"T", b"N", &old, &new, &height, &one, &self.tile[0, 0], &stride, arrivals, &stride,
                &one, &self.H[first, 0], &ld,
            )

    cdef (double, double) compare(self) noexcept nogil:
        """The loss's curvatures against h: their ratio, and the share that it does not fit."""
        cdef const double* now = &self.loss.curvature[0]
        cdef double before = 0, after = 0, apart = 0, ratio
        cdef Py_ssize_t i
        for i in range(self.loss.n):
            before, after = before + self.h[i], after + now[i]
        ratio = after / before
        for i in range(self.loss.n):
            apart += fabs(now[i] - ratio * self.h[i])
        return ratio, apart / after

    cdef void recentre(self) noexcept nogil:
        memcpy(&self.state[0], &self.slope[0], self.size * sizeof(double))

    cdef void move(self, Py_ssize_t j, double step) noexcept nogil:
        axpy(self.size, -step, &self.H[self.place[j], 0], &self.state[0])

    cdef double gradient(self, Py_ssize_t j) noexcept nogil:
        return self.state[self.place[j]]

    cdef double rss(self, const double* x) noexcept nogil:
        cdef Py_ssize_t a
        cdef double total = 2 * self.level
        for a in range(self.size):
            total -= (self.slope[a] + self.state[a]) * (x[self.member[a]] - self.centre[a])
        return total

    cdef void cross(
        self, const Py_ssize_t* rows, Py_ssize_t k, const Py_ssize_t* columns, Py_ssize_t m,
        double* out,
    ) noexcept nogil:
        cdef Py_ssize_t a, b
        for b in range(m):
            for a in range(k):
                out[a + b * k] = self.H[self.place[columns[b]], self.place[rows[a]]]
