# Metropolis steps for what the coefficients share: the scale and the spread. prior.py states
# their priors.

from libc.math cimport INFINITY

# The standard deviation of the best random walk in one dimension, over the target's (Gelman,
# Roberts and Gilks).
cdef double STRIDE = 2.4


cdef struct Moments:
    # Sums over the non-zero coefficients, where an error is a value less its level.
    double levels  # of level²
    double cross  # of level × error
    double errors  # of error²


cdef inline void tally(Moments* sums, double level, double value, double sign) noexcept nogil:
    sums.levels += sign * level * level
    sums.cross += sign * level * (value - level)
    sums.errors += sign * (value - level) * (value - level)


cdef inline Moments stretched(Moments sums, double factor) noexcept nogil:
    """The sums once every value is multiplied by `factor`."""
    cdef double extra = factor - 1
    sums.errors *= factor * factor
    sums.errors += extra * (2 * factor * sums.cross + extra * sums.levels)
    sums.cross = factor * sums.cross + extra * sums.levels
    return sums


cdef inline double size_density(double size) noexcept nogil:
    """The log prior density of the effects' size, over its typical value."""
    return 2 * log(size / (1 + size * size))


cdef inline double widening(double spread) noexcept nogil:
    """The effects' size, over the scale."""
    return sqrt(1 + spread * spread)


cdef inline double spread_density(double spread, double relative) noexcept nogil:
    """The log prior density of the log spread, with the `relative` scale's if that is not 0."""
    cdef double width = widening(spread), density = 2 * log(spread / (width * width))
    return density + size_density(relative * width) + log(width) if relative else density


cdef double draw_scale(
    uint64_t* counter, double scale, double typical, double linear, double quadratic
) noexcept nogil:
    """Given the log-likelihood ``linear scale - quadratic scale² / 2``.

    The proposal is either a draw from that likelihood, which suits data that are informative, or
    a random walk in the logarithm, which suits the rest.
    """
    cdef double new, gain, step = normal(counter)
    if quadratic > 0 and uniform(counter) < 0.5:
        new, gain = linear / quadratic + step / sqrt(quadratic), 0
    else:
        new = scale * exp(step)
        gain = (new - scale) * (linear - quadratic * (new + scale) / 2) + step
    if new <= 0:
        return scale
    gain += size_density(new / typical) - size_density(scale / typical)
    return new if accepts(counter, gain) else scale


cdef double draw_stretch(
    uint64_t* counter, double size, double spread, Moments sums, Py_ssize_t count
) noexcept nogil:
    """A factor to multiply the values and divide the scale by, which changes no coefficient."""
    cdef double information = sums.levels / (spread * spread) + 2 * count
    cdef double step = STRIDE * normal(counter) / sqrt(information), factor = exp(step)
    cdef double gain = (sums.errors - stretched(sums, factor).errors) / (2 * spread * spread)
    gain += size_density(size / factor) - size_density(size) + (count - 1) * step
    return factor if accepts(counter, gain) else 1


cdef double draw_spread(
    uint64_t* counter, double spread, double relative, Moments sums, Py_ssize_t count
) noexcept nogil:
    """Given the values, by a random walk in the logarithm."""
    cdef double step = STRIDE * normal(counter) / sqrt(2 * count + 1), new = spread * exp(step)
    cdef double gain = max(sums.errors, 0) / 2 * (1 / (spread * spread) - 1 / (new * new))
    gain += spread_density(new, relative) - spread_density(spread, relative) - count * step
    return new if accepts(counter, gain) else spread
