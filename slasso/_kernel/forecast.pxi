# Bound every gradient without reading the design.
#
# Along a path the residual stays near the plane of two earlier ones. Its part in that plane gives
# the gradients X'r from theirs, and the leftover e adds at most |X_j| |e| to each.

from libc.math cimport INFINITY, sqrt
from libc.string cimport memcpy, memset

from slasso._kernel.blas cimport axpy, dot


cdef class Forecast:
    cdef double[:, ::1] direction, image  # orthonormal residuals, and the gradients they give
    cdef double[::1] leftover
    cdef int size

    def __init__(self, Py_ssize_t n, Py_ssize_t p):
        self.direction, self.image, self.leftover = np.zeros((2, n)), np.zeros((2, p)), np.empty(n)

    cdef void remember(self, const double* r, const double* g) noexcept nogil:
        """Take in a residual and its exact gradients, and forget the older of the other two."""
        cdef Py_ssize_t n = self.direction.shape[1], p = self.image.shape[1]
        cdef double length = sqrt(dot(n, r, r)), overlap
        if length == 0:
            self.size = 0
            return
        overlap = dot(n, r, &self.direction[0, 0]) / length
        # Nearly parallel residuals would magnify round-off in the second direction.
        self.size = 2 if self.size and overlap * overlap < 1 - 1e-6 else 1
        renew(self.direction, r, length, overlap, self.size)
        renew(self.image, g, length, overlap, self.size)

    cdef double predict(self, const double* r, double* g) noexcept nogil:
        """Estimate the gradients, and return their largest error per unit of column length."""
        cdef Py_ssize_t n = self.direction.shape[1], p = self.image.shape[1], k
        cdef double* e = &self.leftover[0]
        cdef double share
        memcpy(e, r, n * sizeof(double))
        memset(g, 0, p * sizeof(double))
        for k in range(self.size):
            share = dot(n, e, &self.direction[k, 0])
            axpy(n, -share, &self.direction[k, 0], e)
            axpy(p, share, &self.image[k, 0], g)
        return sqrt(dot(n, e, e)) + 1e-9 * sqrt(dot(n, r, r)) if self.size else INFINITY


cdef void renew(
    double[:, ::1] pair, const double* new, double length, double overlap, int size
) noexcept nogil:
    """One Gram-Schmidt step: `new` becomes the first row, and the old first row the second."""
    cdef double stretch = 1 / sqrt(1 - overlap * overlap) if size == 2 else 0
    cdef Py_ssize_t i
    for i in range(pair.shape[1]):
        pair[1, i] = stretch * (pair[0, i] - overlap * new[i] / length)
        pair[0, i] = new[i] / length
