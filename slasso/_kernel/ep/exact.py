"""Sum over every value of the unknowns, when there are few enough for that."""

from collections.abc import Callable

import numpy as np

from slasso._kernel.ep.blocks import Blocks
from slasso._kernel.ep.parameters import Outcome, Parameters
from slasso._types import Floats, Ints

# Blocks times states, which takes milliseconds to sum: 18 unknowns in one block, 15 in six.
_LARGEST_TABLE = 2**18
# The parameters are learned by EM, which is slow but here nearly free.
_MAX_STEPS = 500
_TOLERANCE = 1e-3  # on any probability's move in one step


def is_small(blocks: Blocks) -> bool:
    """Whether the unknowns are few enough to enumerate."""
    bits = np.full(len(blocks), np.count_nonzero(blocks.views)) if blocks.shared else blocks.width
    return bool((2.0 ** np.minimum(bits, 64)).sum() <= _LARGEST_TABLE)


def enumerate_states(
    blocks: Blocks, parameters: Parameters, advance: Callable[[], None]
) -> Outcome:
    """The exact probabilities at the learned parameters."""
    every = np.arange(len(blocks))
    if blocks.shared:
        parts = [_Part(blocks, every, np.flatnonzero(blocks.views))]
    else:
        parts = [_Part(blocks, every[[b]], np.sort(blocks.unknowns(b))) for b in range(len(blocks))]
    probability, squares = np.zeros(blocks.n_unknowns), np.zeros(len(blocks))
    steps, settled = 0, False
    while not settled and steps < _MAX_STEPS:
        previous, probability = probability, parameters.prior()
        odds, variance = parameters.prior_odds(), parameters.variance
        for part in parts:
            probability[part.unknowns], squares[part.members] = part.expect(odds, variance)
        parameters.update_noise(squares, blocks.rank.astype(float))
        parameters.update_density(probability)
        advance()
        steps += 1
        still = np.abs(probability - previous).max(initial=0.0) < _TOLERANCE
        settled = bool(still and parameters.steady)
    # The degrees of freedom are the posterior variance of the fitted values, over the noise's.
    least = blocks.sum_rows(((blocks.target - blocks.fitted(probability)) * blocks.gain) ** 2)
    df = np.clip((squares - least) / variance, 0, blocks.rank)
    return Outcome(probability, df, settled, steps)


class _Part:
    """The `unknowns`, in rising order, that only the blocks `members` depend on."""

    def __init__(self, blocks: Blocks, members: Ints, unknowns: Ints) -> None:
        self.members, self.unknowns = members, unknowns
        bits = len(unknowns)
        self._states = (np.arange(2**bits)[:, None] >> np.arange(bits) & 1).astype(float)
        self._squares = np.empty((len(members), 2**bits))
        for k, b in enumerate(members):
            own, rows = np.searchsorted(unknowns, blocks.unknowns(b)), blocks.rows(b)
            residual = blocks.target[rows] - self._states[:, own] @ blocks.bases[b].T
            self._squares[k] = residual**2 @ blocks.gain[rows] ** 2

    def expect(self, prior_odds: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """The posterior means of the unknowns and of the blocks' residual sums of squares."""
        misfit = 0.5 / variance[self.members] @ self._squares
        log_weight = self._states @ prior_odds[self.unknowns] - (misfit - misfit.min())
        weight = np.exp(log_weight - log_weight.max())
        weight /= weight.sum()
        return np.minimum(weight @ self._states, 1), self._squares @ weight
