from slasso._kernel.design cimport Design

cdef enum:
    BATCH = 32           # columns added at a time
    MAX_MEMBERS = 6000   # 275 MiB


cdef class Factor:
    cdef Design design
    cdef Py_ssize_t size
    cdef Py_ssize_t[::1] member     # the column behind each row of the factor
    cdef unsigned char[::1] holds   # whether a column is a member
    cdef double[::1, :] L
    cdef double[::1] block

    cdef int reserve(self, Py_ssize_t size) except -1 nogil
    cdef int add(self, const Py_ssize_t* columns, Py_ssize_t m) except -1 nogil
    cdef void remove(self, Py_ssize_t row) noexcept nogil
    cdef void clear(self) noexcept nogil
    cdef void solve(self, double* b) noexcept nogil
