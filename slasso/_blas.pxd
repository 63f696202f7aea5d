# SciPy's BLAS, which picks its vector instructions at run time, with arguments by value.

from scipy.linalg.cython_blas cimport daxpy, ddot, dgemv, drot, dtrsm, dtrsv


cdef inline double dot(int n, const double* x, const double* y) noexcept nogil:
    cdef int one = 1
    return ddot(&n, <double*> x, &one, <double*> y, &one)


cdef inline void axpy(int n, double a, const double* x, double* y) noexcept nogil:
    """y += a x"""
    cdef int one = 1
    daxpy(&n, &a, <double*> x, &one, y, &one)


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
    dtrsv(b"L", &trans, b"N", &n, a, &lda, x, &one)


cdef inline void solve_lower_many(
    int n, int m, double* a, int lda, double* b, int ldb
) noexcept nogil:
    """B = A^-1 B, for a lower triangle and m columns."""
    cdef double alpha = 1
    dtrsm(b"L", b"L", b"N", b"N", &n, &m, &alpha, a, &lda, b, &ldb)
