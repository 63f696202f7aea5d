cdef class Design:
    cdef readonly Py_ssize_t p
    cdef readonly object norms        # each column's length
    cdef readonly double total        # the response's squared length
    cdef const double[::1] norm
    cdef double column_cost           # multiplications in one `move`
    cdef bint forecastable            # whether a Forecast of its gradients is valid, and pays
    cdef const double[::1] origin     # the state at x = 0
    cdef double[::1] state

    cdef void reset(self, const double* x) noexcept nogil
    cdef void move(self, Py_ssize_t j, double step) noexcept nogil
    cdef double gradient(self, Py_ssize_t j) noexcept nogil
    cdef void gradients(self, double* g) noexcept nogil
    cdef double rss(self, const double* x) noexcept nogil
    cdef void cross(
        self, const Py_ssize_t* rows, Py_ssize_t k, const Py_ssize_t* columns, Py_ssize_t m,
        double* out,
    ) noexcept nogil
