# Ask for memory before it is needed. It is only a hint, so a compiler without it does nothing.

cdef extern from *:
    """
    #if defined(__GNUC__)
    #define slasso_prefetch(address) __builtin_prefetch(address)
    #else
    #define slasso_prefetch(address) ((void) (address))
    #endif
    """
    void prefetch "slasso_prefetch" (const void* address) noexcept nogil
