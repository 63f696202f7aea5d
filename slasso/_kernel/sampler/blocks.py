"""Which columns the chains work on next: adaptive random neighbourhoods.

A wide design has no Gram matrix that could be kept, and few columns that matter. So the chains
move within a random block of columns at a time (Liang, Livingstone and Griffin). Column j joins
it with probability u if some chain has an effect there, and w_j if not. Given the block, the
odds of being so used are then u / w_j times their usual size. The chains allow for that, and the
posterior stays exact whatever u and w are. These only decide the speed, and are averages over the
run so far, so that their changes die away.
"""

import numpy as np
from scipy.special import expit, softmax

from slasso._kernel.sampler.likelihoods import Likelihood
from slasso._kernel.sampler.population import Population
from slasso._types import Floats, Ints

# The number of columns that join with w: so many for each effect of a chain, within limits. Below
# the first, setting a block up costs more than its moves; above the second, its Gram matrix leaves
# the processor's cache.
_PER_EFFECT = 16
_NARROWEST = 128
_WIDEST = 512
_PROBES = 16  # effects whose stand-ins are looked for at once


class Blocks:
    """A source of blocks."""

    def __init__(self, columns: int) -> None:
        self._promise, self._used, self._effects, self._count = np.zeros(columns), 0.0, 0.0, 0

    def draw(
        self, likelihood: Likelihood, state: Population, added: Floats, rng: np.random.Generator
    ) -> tuple[Ints, Floats]:
        """The columns of a block, and the logarithm of u / w for each."""
        p, used = len(self._promise), state.option.any(axis=0)
        self._count += 1
        step = 2 / (self._count + 1)  # each term weighs as its number, which forgets the start
        self._used += step * (used.sum() - self._used)
        self._effects += step * (np.count_nonzero(state.option, axis=1).mean() - self._effects)
        width = int(np.clip(_PER_EFFECT * self._effects, _NARROWEST, _WIDEST))
        u, w = _WIDEST / max(self._used, _WIDEST), np.ones(p)
        if p > width and not state.prior.exclusive:
            self._promise += step * (_promise(likelihood, state, added, rng) - self._promise)
            w = _capped_shares(np.sqrt(self._promise + 1 / p), width)
        block = np.flatnonzero(rng.random(p) < np.where(used, u, w))
        return block, np.log(u / w[block])


def _promise(
    likelihood: Likelihood, state: Population, added: Floats, rng: np.random.Generator
) -> Floats:
    """About each column's chance of gaining an effect: a new one, or one of rung 0's."""
    equations, prior, order = likelihood.equations, state.prior, state.order
    coef = state.scale[order, None] * state.value[order]
    probed = rng.permutation(np.flatnonzero(coef[0]))[:_PROBES]
    without = np.tile(coef[0], (len(probed), 1))
    without[np.arange(len(probed)), probed] = 0
    rung = np.append(np.arange(len(order)), np.zeros(len(probed), dtype=np.intp))
    slope = equations.products - equations.times(np.vstack([coef, without]))
    squares = equations.squares - (coef * (equations.products + slope[: len(order)])).sum(axis=1)
    noise = np.sqrt(squares.clip(0) / max(equations.count, 1))
    noise = noise if likelihood.noise is None else likelihood.noise
    variance = (noise**2 + added[:, 0])[rung, None]

    # As `Chain.weigh`, at the best level.
    scale, spread = state.scale[order][rung, None], state.spread[order][rung, None]
    slope, curvature = scale * slope / variance, scale**2 * equations.lengths / variance
    gain = np.max([level * (slope - level * curvature / 2) for level in prior.levels], axis=0)
    widening = 1 + spread**2 * curvature
    gain = (gain + (spread * slope) ** 2 / 2) / widening - np.log(widening) / 2 + prior.log_odds

    size = np.minimum(np.count_nonzero(coef, axis=1), prior.columns - 1)[:, None]
    odds = prior.log_size[size + 1] - prior.log_size[size] + prior.log_share[size]
    new = expit(gain[: len(order)] + odds).mean(axis=0)
    return new + softmax(gain[len(order) :], axis=1).sum(axis=0)


def _capped_shares(sizes: Floats, total: int) -> Floats:
    """Probabilities in proportion to `sizes`, as far as 1 allows, that sum to `total`."""
    rising = np.sort(sizes)
    factors = (total - np.arange(total)) / rising.cumsum()[::-1][:total]
    return np.minimum(sizes * factors.max(), 1.0)
