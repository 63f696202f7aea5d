# Linear algebra on the k by k matrices of one pair, which are too small for LAPACK to pay.
# All matrices are stored by rows.

from libc.math cimport copysign, fabs, sqrt

# Callers pass a literal k for the commonest sizes. The loops are then unrolled, but only if every
# function is really inlined, which compilers decline to do for the larger ones. The attribute
# `flatten` makes an inline function absorb all that it calls. The macro also marks Cython's own
# helpers, some of which are recursive, so `always_inline` would not compile.
cdef extern from *:
    """
    #if defined(__GNUC__) && defined(__OPTIMIZE__)
    #undef CYTHON_INLINE
    #define CYTHON_INLINE inline __attribute__((flatten))
    #endif
    """

# A Cholesky pivot is round-off if elimination leaves less than this share of its diagonal entry.
cdef double ROUND_OFF = 1e-14
# Jacobi's method converges quadratically, so it never needs this many sweeps.
cdef int JACOBI_SWEEPS = 12


cdef inline double inner(int k, const double* x, const double* y) noexcept nogil:
    cdef double total = 0
    cdef int a
    for a in range(k):
        total += x[a] * y[a]
    return total


cdef inline double trace_of(int k, const double* A) noexcept nogil:
    cdef double total = 0
    cdef int a
    for a in range(k):
        total += A[a * (k + 1)]
    return total


cdef inline void times(int k, const double* A, const double* x, double* out) noexcept nogil:
    """out = A x"""
    cdef int a
    for a in range(k):
        out[a] = inner(k, A + a * k, x)


cdef inline void cross(int k, const double* A, const double* B, double* out) noexcept nogil:
    """out = A B'"""
    cdef int a
    for a in range(k):
        times(k, B, A + a * k, out + a * k)


cdef inline void square(int k, const double* A, double* out) noexcept nogil:
    """out = A' A"""
    cdef int a, b, c
    for a in range(k * k):
        out[a] = 0
    for c in range(k):
        for a in range(k):
            for b in range(k):
                out[a * k + b] += A[c * k + a] * A[c * k + b]


cdef inline void cholesky(int k, const double* A, double least, double* U) noexcept nogil:
    """Compute the upper triangular U with U' U = A, given that no pivot is below `least`.

    A may be singular. A pivot of 0 gives a row of zeros.
    """
    cdef int a, b, c
    cdef double total, inverse = 0
    for a in range(k):
        for b in range(a):
            U[a * k + b] = 0
        for b in range(a, k):
            total = A[a * k + b]
            for c in range(a):
                total -= U[c * k + a] * U[c * k + b]
            if b == a:
                total = max(total if total > ROUND_OFF * A[a * k + a] else 0, least)
                inverse = 1 / sqrt(total) if total > 0 else 0
            U[a * k + b] = total * inverse


cdef inline void eliminate(int k, double* A, double* B, double* x) noexcept nogil:
    """Replace B and x by A^-1 B and A^-1 x: Gauss-Jordan elimination with partial pivoting."""
    cdef int a, b, c, best
    cdef double factor
    for a in range(k):
        best = a
        for b in range(a + 1, k):
            if fabs(A[b * k + a]) > fabs(A[best * k + a]):
                best = b
        factor = 1 / A[best * k + a]
        for c in range(k):
            A[best * k + c], A[a * k + c] = A[a * k + c], A[best * k + c] * factor
            B[best * k + c], B[a * k + c] = B[a * k + c], B[best * k + c] * factor
        x[best], x[a] = x[a], x[best] * factor
        for b in range(k):
            if b != a:
                factor = A[b * k + a]
                for c in range(k):
                    A[b * k + c] -= factor * A[a * k + c]
                    B[b * k + c] -= factor * B[a * k + c]
                x[b] -= factor * x[a]


cdef inline void diagonalise(int k, double* A, double* rows) noexcept nogil:
    """Diagonalise the symmetric A in place, by Jacobi's method.

    With the eigenvectors as the columns of V, A becomes V' A V, and `rows` becomes V' rows.
    """
    cdef int a, b, c, _
    cdef double entry, theta, t, cosine, sine
    cdef bint has_rotated = True
    for _ in range(JACOBI_SWEEPS):
        if not has_rotated:
            break
        has_rotated = False
        for a in range(k):
            for b in range(a + 1, k):
                entry = A[a * k + b]
                # The caller uses 1 minus each eigenvalue, so the tolerance is absolute for small
                # ones.
                if entry * entry <= ROUND_OFF * (1 + fabs(A[a * k + a] * A[b * k + b])):
                    continue
                has_rotated = True
                theta = (A[b * k + b] - A[a * k + a]) / (2 * entry)
                t = copysign(1, theta) / (fabs(theta) + sqrt(1 + theta * theta))
                cosine = 1 / sqrt(1 + t * t)
                sine = t * cosine
                for c in range(k):
                    rotate(cosine, sine, &A[a * k + c], &A[b * k + c])
                    rotate(cosine, sine, &rows[a * k + c], &rows[b * k + c])
                for c in range(k):
                    rotate(cosine, sine, &A[c * k + a], &A[c * k + b])


cdef inline void rotate(double cosine, double sine, double* x, double* y) noexcept nogil:
    """Apply a Givens rotation to the point (x, y)."""
    x[0], y[0] = cosine * x[0] - sine * y[0], sine * x[0] + cosine * y[0]
