# A Cholesky factor of the free columns' Gram matrix, updated as columns come and go.

from libc.math cimport sqrt
from libc.string cimport memcpy, memmove

from slasso._kernel.blas cimport dot, rotate, solve_lower, solve_lower_many
from slasso._kernel.design cimport Design

cdef enum:
    BATCH = 32           # columns added at a time
    MAX_MEMBERS = 6000   # 275 MiB

# The diagonal is raised by this share, just above round-off. Dependent columns then need no case
# of their own: a solve returns a huge step along their null direction, which the caller cuts at
# the first kink, and that is a simplex pivot.
cdef double RIDGE = 1e-13


cdef class Factor:
    """The lower triangle L with L L' = X_F' X_F + ridge, for the member columns F."""

    cdef Design design
    cdef Py_ssize_t size
    cdef Py_ssize_t[::1] member     # the column behind each row of the factor
    cdef unsigned char[::1] holds   # whether a column is a member
    cdef double[::1, :] L
    cdef double[::1] block

    def __init__(self, Design design):
        self.design = design
        self.member = np.empty(design.p, dtype=np.intp)
        self.holds = np.zeros(design.p, dtype=np.uint8)
        self.L = np.empty((1, 1), order="F")
        self.reserve(min(max(design.p, 2), 64))

    cdef int reserve(self, Py_ssize_t size) except -1 nogil:
        cdef double[::1, :] old
        cdef Py_ssize_t j
        if size > self.L.shape[0]:
            size = max(size, min(size + size // 2, self.design.p, <Py_ssize_t> MAX_MEMBERS))
            size |= 8  # a stride of a power of two would map a row onto a few cache sets
            with gil:
                old, self.L = self.L, np.empty((size, size), order="F")
                self.block = np.empty(size * BATCH)
            for j in range(self.size):
                memcpy(&self.L[j, j], &old[j, j], (self.size - j) * sizeof(double))
        return 0

    cdef int add(self, const Py_ssize_t* columns, Py_ssize_t m) except -1 nogil:
        """Append up to BATCH columns, leaving out any whose pivot round-off has spoilt."""
        cdef Py_ssize_t k = self.size, height = k + m, a, b, row
        cdef Py_ssize_t[BATCH] source  # where in `columns` each new member stands
        cdef double* v
        cdef double ridge, pivot
        self.reserve(height)
        memcpy(&self.member[k], columns, m * sizeof(Py_ssize_t))
        self.design.cross(&self.member[0], height, columns, m, &self.block[0])
        if m > 3 and k > 64:
            solve_lower_many(k, m, &self.L[0, 0], self.L.shape[0], &self.block[0], height)
        else:
            for b in range(m):
                solve_lower(b"N", k, &self.L[0, 0], self.L.shape[0], &self.block[b * height])
        for b in range(m):
            v = &self.block[b * height]
            ridge, pivot = RIDGE * v[k + b], v[k + b]
            for row in range(k, self.size):
                a = source[row - k]
                v[row] = (v[k + a] - dot(row, &self.block[a * height], v)) / self.L[row, row]
            pivot += ridge - dot(self.size, v, v)
            if pivot > ridge / 4:
                for a in range(self.size):
                    self.L[self.size, a] = v[a]
                self.L[self.size, self.size] = sqrt(pivot)
                self.member[self.size], self.holds[columns[b]] = columns[b], True
                source[self.size - k] = b
                self.size += 1
        return 0

    cdef void remove(self, Py_ssize_t row) noexcept nogil:
        """Delete a row, and rotate the columns after it back into a triangle."""
        cdef Py_ssize_t j, last = self.size - 1
        cdef double* spare = &self.block[0]  # the deleted column, shifted up by one
        cdef double length, pivot
        self.holds[self.member[row]] = False
        self.size = last
        if row == last:
            return
        for j in range(row):
            memmove(&self.L[row, j], &self.L[row + 1, j], (last - row) * sizeof(double))
        memcpy(spare + row, &self.L[row + 1, row], (last - row) * sizeof(double))
        for j in range(row, last):
            self.member[j] = self.member[j + 1]
            memcpy(&self.L[j, j], &self.L[j + 1, j + 1], (last - j) * sizeof(double))
            pivot = self.L[j, j]
            length = sqrt(pivot * pivot + spare[j] * spare[j])
            rotate(last - j, &self.L[j, j], spare + j, pivot / length, spare[j] / length)

    cdef void clear(self) noexcept nogil:
        while self.size:
            self.remove(self.size - 1)

    cdef void solve(self, double* b) noexcept nogil:
        """b = (L L')^-1 b"""
        solve_lower(b"N", self.size, &self.L[0, 0], self.L.shape[0], b)
        solve_lower(b"T", self.size, &self.L[0, 0], self.L.shape[0], b)
