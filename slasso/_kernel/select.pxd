cdef inline void largest_first(
    Py_ssize_t* index, Py_ssize_t count, const double* score, Py_ssize_t k
) noexcept nogil:
    """Reorder `index` so that its first k entries have the largest scores (quickselect)."""
    cdef Py_ssize_t low = 0, high = count - 1, i, j
    cdef double pivot
    while low < high:
        pivot, i, j = score[index[k]], low, high
        while i <= j:
            while score[index[i]] > pivot:
                i += 1
            while score[index[j]] < pivot:
                j -= 1
            if i <= j:
                index[i], index[j] = index[j], index[i]
                i, j = i + 1, j - 1
        if j < k:
            low = i
        if k < i:
            high = j
