"""Pick, from the gradients of all pairs, those that press hardest against their penalty."""

import numpy as np

cdef enum:
    STRIP = 16  # rows read together, so that the transposed half is read in whole cache lines


def exceeding(
    const double[:, ::1] half, const double[:, ::1] other_half, bint diagonal, double low,
    double high, const double[::1] row_floor, const double[::1] column_floor,
):
    """The rows, columns and gradients of a tile's pairs whose excess is above either node's floor.

    The gradients are ``half + other_half.T``. The excess is how far one is outside `low` to `high`.
    Of a `diagonal` tile, only the pairs above the diagonal count.
    """
    cdef Py_ssize_t height = half.shape[0], width = half.shape[1], strip, top, a, b
    cdef Py_ssize_t count = 0
    places, values = np.empty((height * width, 2), dtype=np.intp), np.empty(height * width)
    cdef Py_ssize_t[:, ::1] place = places
    cdef double[::1] value = values
    cdef double gradient
    with nogil:
        for strip in range((height + STRIP - 1) // STRIP):
            top = strip * STRIP
            for b in range(top if diagonal else 0, width):
                for a in range(top, min(top + STRIP, b if diagonal else height)):
                    gradient = half[a, b] + other_half[b, a]
                    if max(gradient - high, low - gradient) > min(row_floor[a], column_floor[b]):
                        place[count, 0], place[count, 1], value[count] = a, b, gradient
                        count += 1
    return places[:count, 0].copy(), places[:count, 1].copy(), values[:count].copy()


def offer(
    double[:, ::1] excess, Py_ssize_t[:, ::1] partner, const Py_ssize_t[::1] nodes,
    const Py_ssize_t[::1] others, const double[::1] values,
):
    """Keep each node's largest `values`. A row of `excess` is a heap with its least entry first."""
    cdef Py_ssize_t size = excess.shape[1], k, i, place, child
    with nogil:
        for k in range(nodes.shape[0]):
            i = nodes[k]
            if not values[k] > excess[i, 0]:
                continue
            place, child = 0, 1
            while child < size:
                child += child + 1 < size and excess[i, child + 1] < excess[i, child]
                if excess[i, child] >= values[k]:
                    break
                excess[i, place], partner[i, place] = excess[i, child], partner[i, child]
                place, child = child, 2 * child + 1
            excess[i, place], partner[i, place] = values[k], others[k]
