# SciPy's BLAS, which picks its vector instructions at run time, with arguments by value.
# Short vectors are handled inline, since the call would cost more than the arithmetic.

from scipy.linalg.cython_blas cimport daxpy, ddot, dgemv, drot, dtrsm, dtrsv


cdef enum:
    SHORT = 64


cdef inline double dot(int n, const double* x, const double* y) noexcept nogil:
    cdef int one = 1
    if n > SHORT:
        return ddot(&n, <double*> x, &one, <double*> y, &one)
    # Separate sums, because a compiler may not reorder a single one to vectorise it.
    cdef double a = 0, b = 0, c = 0, d = 0
    cdef const double* end = x + n
    while end - x >= 4:
        a, b, c, d = a + x[0] * y[0], b + x[1] * y[1], c + x[2] * y[2], d + x[3] * y[3]
        x, y = x + 4, y + 4
    while x < end:
        a += x[0] * y[0]
        x, y = x + 1, y + 1
    return (a + c) + (b + d)


cdef inline void axpy(int n, double a, const double* x, double* y) noexcept nogil:
    """y += a x"""
    cdef int one = 1
    cdef Py_ssize_t i
    if n > SHORT:
        daxpy(&n, &a, <double*> x, &one, y, &one)
    else:
        for i in range(n):
            y[i] += a * x[i]


cdef inline void rotate(int n, double* x, double* y, double c, double s) noexcept nogil:
    cdef int one = 1
    drot(&n, x, &one, y, &one, &c, &s)


cdef inline void gemv(
    char trans, int m, int n, const double* a, const double* x, double beta, double* y
) noexcept nogil:
    """y = op(A) x + beta y, for an m by n matrix in Fortran order."""
    cdef int one = 1
    cdef double alpha = 1
    dgemv(&trans, &m, &n, &alpha, <double*> a, &m, <double*> x, &one, &beta, y, &one)


cdef inline void solve_lower(char trans, int n, double* a, int lda, double* x) noexcept nogil:
    """x = op(A)^-1 x, for a lower triangle."""
    cdef int one = 1
    cdef Py_ssize_t j
    if n > SHORT:
        dtrsv(b"L", &trans, b"N", &n, a, &lda, x, &one)
    elif trans == b"N":
        for j in range(n):
            x[j] /= a[j + j * lda]
            axpy(n - j - 1, -x[j], a + j + 1 + j * lda, x + j + 1)
    else:
        for j in range(n - 1, -1, -1):
            x[j] = (x[j] - dot(n - j - 1, a + j + 1 + j * lda, x + j + 1)) / a[j + j * lda]


cdef inline void solve_lower_many(
    int n, int m, double* a, int lda, double* b, int ldb
) noexcept nogil:
    """B = A^-1 B, for a lower triangle and m columns."""
    cdef double alpha = 1
    dtrsm(b"L", b"L", b"N", b"N", &n, &m, &alpha, a, &lda, b, &ldb)
