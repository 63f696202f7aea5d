# A design's columns as the caller stores them, with no weights and no centring.

from slasso._kernel.blas cimport axpy, dot, gemv
from slasso._kernel.design cimport INDEXED_COST

# Reading more than one column in eight of a row-major design touches every cache line of it.
cdef Py_ssize_t CACHE_LINE = 8
cdef Py_ssize_t FETCH_ROWS = 64  # rows gathered at a time, so that their cache lines are reused


cdef struct Column:
    const double* value
    const int* row
    Py_ssize_t size


cdef class Columns:
    """An array, or a canonical CSC array.

    Sparse and column-major designs are read in place. Of a row-major one, `fetch` gathers the
    columns that are worked on, each once. Any other layout is copied.
    """

    cdef Py_ssize_t n, p
    cdef bint dense, in_place
    cdef double cost                # multiplications in a pass over one column
    cdef const double[::1] data
    cdef const int[::1] row
    cdef const Py_ssize_t[::1] start
    cdef size_t[::1] address        # of each dense column, or 0 until it is fetched
    cdef Py_ssize_t[::1] missing
    cdef list fetched               # owns the gathered columns

    def __init__(self, X):
        self.n, self.p = X.shape
        self.dense = isinstance(X, np.ndarray)
        self.in_place = not self.dense or X.flags.f_contiguous
        if not self.dense:
            self.data = X.data if X.nnz else np.zeros(1)
            self.row = X.indices.astype(np.intc, copy=False) if X.nnz else np.zeros(1, np.intc)
            self.start = X.indptr.astype(np.intp, copy=False)
            self.cost = INDEXED_COST * (1 + X.nnz / self.p)
            return
        self.data = X.ravel(order="F" if self.in_place else "C")
        self.row = np.arange(self.n, dtype=np.intc)
        self.address = np.zeros(self.p, dtype=np.uintp)
        self.missing, self.fetched, self.cost = np.empty(self.p, dtype=np.intp), [], self.n
        cdef Py_ssize_t j
        for j in range(self.p if self.in_place else 0):
            self.address[j] = <size_t> &self.data[j * self.n]

    cdef int fetch(self, const Py_ssize_t* wanted, Py_ssize_t count) except -1 nogil:
        """Make these columns ready for `column`, `dot` and `add`."""
        cdef Py_ssize_t a, i, j, m = 0, top = 0
        cdef double[:, ::1] block
        cdef double* out
        for a in range(0 if self.in_place else count):
            if not self.address[wanted[a]]:
                self.missing[m] = wanted[a]
                m += 1
        if m == 0:
            return 0
        with gil:
            block = np.empty((m, self.n))
            self.fetched.append(block)
        while top < self.n:
            for a in range(m):
                j, out = self.missing[a], &block[a, 0]
                self.address[j] = <size_t> out
                for i in range(top, min(top + FETCH_ROWS, self.n)):
                    out[i] = self.data[i * self.p + j]
            top += FETCH_ROWS
        return 0

    cdef inline Column column(self, Py_ssize_t j) noexcept nogil:
        if self.dense:
            return Column(<const double*> self.address[j], &self.row[0], self.n)
        cdef Py_ssize_t first = self.start[j]
        return Column(&self.data[0] + first, &self.row[0] + first, self.start[j + 1] - first)

    cdef inline double dot(self, Py_ssize_t j, const double* v) noexcept nogil:
        cdef Column c = self.column(j)
        cdef Py_ssize_t k
        cdef double total = 0
        if self.dense:
            return dot(self.n, c.value, v)
        for k in range(c.size):
            total += c.value[k] * v[c.row[k]]
        return total

    cdef inline void add(self, Py_ssize_t j, double step, double* v) noexcept nogil:
        cdef Column c = self.column(j)
        cdef Py_ssize_t k
        if self.dense:
            axpy(self.n, step, c.value, v)
        else:
            for k in range(c.size):
                v[c.row[k]] += step * c.value[k]

    cdef void dot_all(self, const double* v, double* out) noexcept nogil:
        """out = X'v"""
        cdef Py_ssize_t j
        if not self.dense:
            for j in range(self.p):
                out[j] = self.dot(j, v)
        elif self.in_place:
            gemv(b"T", self.n, self.p, &self.data[0], v, 0, out)
        else:
            gemv(b"N", self.p, self.n, &self.data[0], v, 0, out)

    cdef int add_all(self, const double* x, double* v) except -1 nogil:
        """v += X x"""
        cdef Py_ssize_t j, count = 0
        for j in range(self.p):
            count += x[j] != 0
        if not self.in_place and count * CACHE_LINE > self.p:
            gemv(b"T", self.p, self.n, &self.data[0], x, 1, v)
            return 0
        for j in range(self.p if count else 0):
            if x[j] != 0:
                self.fetch(&j, 1)
                self.add(j, x[j], v)
        return 0

    cdef lengths(self, const double[::1] weights):
        """Each column's weighted length."""
        result = np.zeros(self.p)
        cdef double[::1] square = result
        cdef Py_ssize_t i, j, k
        cdef const double* x
        cdef double* scaled
        cdef double[::1] scratch = np.empty(self.n)
        cdef Column c
        with nogil:
            for i in range(0 if self.in_place else self.n):
                x = &self.data[i * self.p]
                for j in range(self.p):
                    square[j] += weights[i] * x[j] * x[j]
            for j in range(self.p if self.in_place else 0):
                c, scaled = self.column(j), &scratch[0]
                for k in range(c.size):
                    scaled[k] = weights[c.row[k]] * c.value[k]
                square[j] = dot(c.size, scaled, c.value)
        return np.sqrt(result, out=result)

    cdef constant(self, const double[::1] weights, const Py_ssize_t[::1] groups, n_groups):
        """Which columns take one value in each group, over the rows of positive weight."""
        result = np.ones(self.p, dtype=np.uint8)
        cdef unsigned char[::1] flat = result
        used = np.asarray(groups)[np.asarray(weights) > 0]
        cdef const Py_ssize_t[::1] size = np.bincount(used, minlength=n_groups)
        cdef Py_ssize_t[::1] met_in = np.full(n_groups, -1, dtype=np.intp)
        cdef double[::1] first = np.empty(n_groups)
        cdef Py_ssize_t i, j, k, g, unseen, stride = 1 if self.in_place else self.p
        cdef Column c
        with nogil:
            for j in range(self.p):
                c = self.column(j) if self.in_place else Column(&self.data[j], &self.row[0], self.n)
                unseen = 0  # the zeros in groups that hold something else too
                for k in range(c.size):
                    i = c.row[k]
                    if weights[i] == 0 or c.value[k * stride] == 0:
                        continue
                    g = groups[i]
                    if met_in[g] != j:
                        met_in[g], first[g] = j, c.value[k * stride]
                        unseen += size[g]
                    if c.value[k * stride] != first[g]:
                        break
                    unseen -= 1
                flat[j] = unseen == 0
        return result.view(bool)
