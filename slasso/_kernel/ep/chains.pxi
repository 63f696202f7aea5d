# Markov chains over the 0/1 unknowns of one block.
#
# The target is exp(log_prior[number of ones] - squares / 2 variance). With the Gram matrix at
# hand, a proposal costs a few operations, and only an accepted one a pass over the unknowns.

from libc.math cimport exp
from libc.stdint cimport uint64_t

from slasso._kernel.blas cimport axpy

# A move against these log-odds is never tried: it would happen once in half a billion.
cdef double HOPELESS = 20.0


cdef class Chains:
    """Chains that share a design, a prior and a stream of random numbers."""

    cdef const double[:, ::1] gram
    cdef const Py_ssize_t[:, ::1] similar
    cdef const double[::1] log_prior
    cdef uint64_t counter

    def __init__(self, gram, similar, log_prior, uint64_t seed):
        self.gram, self.similar, self.log_prior, self.counter = gram, similar, log_prior, seed

    cdef inline double uniform(self) noexcept nogil:
        """From 0 up to 1, by Steele, Lea and Flood's SplitMix64."""
        self.counter += 0x9E3779B97F4A7C15ULL
        cdef uint64_t z = self.counter
        z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9ULL
        z = (z ^ (z >> 27)) * 0x94D049BB133111EBULL
        return ((z ^ (z >> 31)) >> 11) / 9007199254740992.0

    def sweep(
        self,
        double[:, ::1] states,
        double[:, ::1] gradients,
        double[::1] squares,
        const Py_ssize_t[::1] chains,
        const double[::1] variances,
        double[::1] conditional,
    ):
        """Move each of `chains`, and write the first one's conditional probabilities.

        A chain has a row of `states`, the design's product with its residual in `gradients`, and
        that residual's sum of `squares`.
        """
        cdef Py_ssize_t k, c
        with nogil:
            for k in reversed(range(chains.shape[0])):
                c = chains[k]
                self.move(
                    &states[c, 0], &gradients[c, 0], &squares[c], variances[k], &conditional[0]
                )

    cdef void move(
        self, double* x, double* gradient, double* squares, double variance, double* conditional
    ) noexcept nogil:
        """For each unknown: a Gibbs step, then a joint flip with a similar and a random one."""
        cdef Py_ssize_t j, other, turn, p = self.gram.shape[0], ones = 0, step, both
        cdef double scale = 0.5 / variance, odds, chance
        for j in range(p):
            ones += <Py_ssize_t> x[j]
        for j in range(p):
            step = -1 if x[j] else 1
            odds = self.log_prior[ones + step] - self.log_prior[ones]
            odds -= scale * self.cost(gradient, j, step)
            chance = 1 / (1 + exp(-odds)) if odds > -HOPELESS else 0
            conditional[j] = x[j] + step * chance
            if chance and self.uniform() < chance:
                self.flip(x, gradient, squares, j, step)
                ones += step
            for turn in range(2):
                if turn:
                    other = <Py_ssize_t> (self.uniform() * p)
                else:
                    other = self.similar[j, <Py_ssize_t> (self.uniform() * self.similar.shape[1])]
                if other == j:
                    continue
                step, both = -1 if x[j] else 1, -1 if x[other] else 1
                odds = self.log_prior[ones + step + both] - self.log_prior[ones]
                odds -= scale * (self.cost(gradient, j, step) + self.cost(gradient, other, both))
                odds -= scale * 2 * step * both * self.gram[j, other]
                if odds > -HOPELESS and self.uniform() * (1 + exp(-odds)) < 1:
                    self.flip(x, gradient, squares, j, step)
                    self.flip(x, gradient, squares, other, both)
                    ones += step + both

    cdef inline double cost(self, double* gradient, Py_ssize_t j, Py_ssize_t step) noexcept nogil:
        """What the sum of squares gains if unknown j moves by `step`."""
        return self.gram[j, j] - 2 * step * gradient[j]

    cdef inline void flip(
        self, double* x, double* gradient, double* squares, Py_ssize_t j, Py_ssize_t step
    ) noexcept nogil:
        squares[0] += self.cost(gradient, j, step)
        x[j] += step
        axpy(self.gram.shape[0], -step, &self.gram[j, 0], gradient)
