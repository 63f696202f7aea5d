"""Sample the posterior of one block, with the noise and the density integrated out.

Propagation finds a sharp answer where there is one, but on a single small block, or on strongly
correlated columns, it is too sure. Chains that start from its answer restore the doubt. They run
side by side with more and more noise added, and exchange states (parallel tempering).

The density has a uniform prior, and so has the noise's standard deviation.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from slasso._kernel.ep.blocks import Block
from slasso._kernel.ep.compiled import Chains
from slasso._types import Floats, Ints

MOST_SAMPLED = (
    2_000  # unknowns; a sweep's cost grows with their square, as propagation's error falls
)
# The variance that the rungs add, as a share of a typical column's squared length. At the top a
# flip costs at most ten nats, which is soon paid. Each rung is about twice as hot as the last.
_CHAINS = 8
_COOLEST = 0.001
_HOTTEST = 0.05
_SIMILAR = 8  # columns that count as like a given one
# A run is made of batches of sweeps. Its length leaves an error of about 0.01 in a probability
# where the chains move freely.
_SWEEPS = 60
_BATCHES = 20
_BURN_IN = 4
_ROUND_OFF = 1e-12  # of a running sum of squares, relative to the response's
_NO_DISAGREEMENT = 0.1  # a squared distance between two sets of probabilities that can be ignored
_MISFIT = 5.0  # standard deviations of chi-squared, beyond which the given noise was not reached


class Sample(NamedTuple):
    """What the chain without added noise found. Noise is in units of the block's size."""

    probability: Floats
    noise: float
    density: float
    #: The chain's last state.
    draw: Floats
    #: Whether the two halves of the run differ by less than the doubt that is stated.
    mixed: bool
    #: Whether the residuals are as small as the given noise demands.
    fits: bool


def sample(
    block: Block,
    start: Floats,
    noise: float | None,
    density: float | None,
    rng: np.random.Generator,
    advance: Callable[[], None],
) -> Sample:
    """`start` is propagation's probability for each of the block's unknowns."""
    ladder = _Ladder(block, start, noise, density, rng)
    conditional, squares = np.empty((_BATCHES, len(start))), np.empty(_BATCHES)
    for batch in range(-_BURN_IN, _BATCHES):
        conditional[max(batch, 0)], squares[max(batch, 0)] = ladder.run(_SWEEPS)
        advance()
    probability = conditional.mean(axis=0)
    early, late = (half.mean(axis=0) for half in np.split(conditional, 2))
    disagreement = ((early - late) ** 2).sum()
    mixed = disagreement <= max(probability @ (1 - probability), _NO_DISAGREEMENT)
    # Propagation has a bias but no sampling error. Lean on it as far as that error explains the
    # difference between the two, as James and Stein would.
    error, difference = disagreement / 4, ((probability - start) ** 2).sum()
    if error:
        probability += error / max(difference, error) * (start - probability)

    variance, fits = np.median(squares) / ladder.count, True
    if noise is not None:
        fits = variance <= (noise**2 + ladder.floor) * (1 + _MISFIT * np.sqrt(2 / ladder.count))
    if density is None:
        density = (probability.sum() + 1) / (len(probability) + 2)
    return Sample(
        probability=probability.clip(0, 1),
        noise=float(np.sqrt(variance)) if noise is None else noise,
        density=float(density),
        draw=ladder.coldest(),
        mixed=bool(mixed),
        fits=bool(fits),
    )


class _Ladder:
    """The chains, of which ``order[k]`` is on rung k. Rung 0 has no added noise."""

    def __init__(
        self,
        block: Block,
        start: Floats,
        noise: float | None,
        density: float | None,
        rng: np.random.Generator,
    ) -> None:
        self._design, self._response, self._spare = (
            block.design,
            block.response,
            block.spare_squares,
        )
        self._noise, self._rng = noise, rng
        self.count = block.count
        self._shape = max(self.count - 1, 1) / 2
        gram = self._design.T @ self._design
        seed = int(rng.integers(2**63))
        self._chains = Chains(gram, _similar(gram), _log_prior(len(gram), density), seed)
        self._order = np.arange(_CHAINS, dtype=np.intp)
        self._states = (rng.random((_CHAINS, len(gram))) < start).astype(np.float64)
        self._states[0] = start > 0.5
        self._states[1::2] = 0  # in case propagation took a dense answer for a sparse one
        cost = float(np.median(gram.diagonal()))
        #: The least noise variance.
        self.floor = _ROUND_OFF * max(float(self._response @ self._response), cost) / self.count
        self._added = self.floor + cost * np.append(
            0, np.geomspace(_COOLEST, _HOTTEST, _CHAINS - 1)
        )

    def coldest(self) -> Floats:
        return self._states[self._order[0]].copy()

    def run(self, sweeps: int) -> tuple[Floats, float]:
        """The means of the coldest chain's conditional probabilities and sum of squares."""
        residuals = self._response - self._states @ self._design.T
        gradients = residuals @ self._design
        squares = (residuals**2).sum(axis=1) + self._spare
        conditional, total = np.zeros((2, self._states.shape[1]))
        total_squares = 0.0
        for sweep in range(sweeps):
            variances = self._variances(squares[self._order])
            self._chains.sweep(
                self._states, gradients, squares, self._order, variances, conditional
            )
            np.maximum(squares, 0, out=squares)
            total += conditional
            total_squares += squares[self._order[0]]
            self._exchange(squares, sweep % 2)
        return total / sweeps, total_squares / sweeps

    def _variances(self, squares: Floats) -> Floats:
        """Each rung's noise variance: the given one, or a draw from its conditional."""
        if self._noise is not None:
            return self._noise**2 + self._added
        chi_squared = self._rng.chisquare(2 * self._shape, _CHAINS)
        return (squares + self.count * self._added) / chi_squared

    def _energy(self, squares: Floats, rungs: Ints) -> Floats:
        """Minus the log-likelihood on these rungs, up to a constant for each."""
        if self._noise is not None:
            return squares / (2 * (self._noise**2 + self._added[rungs]))
        return self._shape * np.log(squares + self.count * self._added[rungs])

    def _exchange(self, squares: Floats, first: int) -> None:
        """Offer every other rung, from `first` on, the state of the next."""
        low = np.arange(first, _CHAINS - 1, 2)
        cold, hot = squares[self._order[low]], squares[self._order[low + 1]]
        gain = self._energy(cold, low) - self._energy(hot, low)
        gain += self._energy(hot, low + 1) - self._energy(cold, low + 1)
        low = low[gain > -self._rng.standard_exponential(len(low))]
        self._order[low], self._order[low + 1] = self._order[low + 1], self._order[low]


def _similar(gram: Floats) -> Ints:
    """For each column, those that can best stand in for it, or cancel it."""
    lengths = gram.diagonal()
    distance = lengths + lengths[:, None] - 2 * np.abs(gram)
    np.fill_diagonal(distance, np.inf)
    return np.ascontiguousarray(np.argsort(distance, axis=1)[:, :_SIMILAR])


def _log_prior(p: int, density: float | None) -> Floats:
    """That of a state, by its number of ones."""
    from scipy.special import betaln, logit

    ones = np.arange(p + 1.0)
    return betaln(ones + 1, p - ones + 1) if density is None else ones * logit(density)
