cdef class Anderson:
    cdef double[:, ::1] history
    cdef Py_ssize_t count

    cdef double* record(self) noexcept nogil
    cdef bint ready(self) noexcept nogil
    cdef const double* extrapolate(self, Py_ssize_t length) noexcept nogil
