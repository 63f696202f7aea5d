cdef enum:
    INDEXED_COST = 4  # a multiplication through an index takes as long as this many in BLAS


cdef class Design:
    cdef readonly Py_ssize_t p
    cdef readonly object norms        # each column's length
    cdef readonly double total        # the response's squared length
    cdef const double[::1] norm
    cdef double column_cost           # multiplications in one `move`
    cdef double cross_cost            # and in one entry of `cross`
    cdef bint forecastable            # whether a Forecast of its gradients is valid, and pays
    cdef const double[::1] origin     # the state at x = 0
    cdef double[::1] state

    cdef int reset(self, const double* x) except -1 nogil
    cdef void move(self, Py_ssize_t j, double step) noexcept nogil
    cdef double gradient(self, Py_ssize_t j) noexcept nogil
    cdef void gradients(self, double* g) noexcept nogil
    cdef double rss(self, const double* x) noexcept nogil
    cdef double divergence(self, double scale, double loss) noexcept nogil
    cdef double round_off(self) noexcept nogil
    cdef void cross(
        self, const Py_ssize_t* rows, Py_ssize_t k, const Py_ssize_t* columns, Py_ssize_t m,
        double* out,
    ) noexcept nogil


cdef class Sparse(Design):
    cdef const double[::1] data
    cdef const int[::1] row
    cdef const Py_ssize_t[::1] start, middle  # middle: where a column's rows from n on begin
    cdef double[::1] scratch
    cdef Py_ssize_t n
    cdef Py_ssize_t filled                    # the columns that `append` has written

    cdef Sparse blank(self)
    cdef void append(self, Sparse source, Py_ssize_t j) noexcept nogil


cdef inline bint worth_forecasting(Py_ssize_t n, Py_ssize_t p) noexcept nogil:
    """Whether p gradients, of n multiplications each, cost well more than a Forecast's upkeep."""
    return n >= 50 and <double> n * p >= 1e5
