cdef class Forecast:
    cdef double[:, ::1] direction, image  # orthonormal residuals, and the gradients they give
    cdef double[::1] leftover
    cdef int size

    cdef void remember(self, const double* r, const double* g) noexcept nogil
    cdef double predict(self, const double* r, double* g) noexcept nogil
