"""The noise, jitter and density, learned by maximising the marginal likelihood."""

from typing import NamedTuple

import numpy as np

from slasso._kernel.ep.blocks import Blocks
from slasso._types import Floats

# Candidate weights of the common noise level, in observations: from nearly separate to all alike.
_POOLING = np.array([2.0, 4.0, 8.0, 16.0, 32.0, 64.0, 256.0, 1e5])[:, None]
_POOLING_STEPS = 5  # of the fixed point for the common level, which starts close to its answer
# The noise starts at this share of the signal's variance: enough to forgive the first sweeps'
# mistakes, and not so much that the signal is taken for noise.
_FIRST_NOISE = 0.1
_QUIETEST = 1e-13  # the least noise, relative to the size of a block's data
_LOUDEST = 1e50  # a given noise is cut to this, in the same sense, so that its square is finite
_NEGLIGIBLE = 1e-6  # noise below this, in the same sense, need not settle
_TINY = 1e-200
# Scoring steps are halved, because the messages move at the same time.
_DAMPING = 0.5
_LONGEST_STEP = 0.5  # in the density's log-odds
# Changes below these are far inside the estimates' standard errors.
_STEADY_NOISE = 0.01  # the mean relative change of the variances
_STEADY_DENSITY = 0.005  # in log-odds
_LIKELIEST = 0.5  # the prior of an unknown that stands for many, which is then most in doubt
_JITTER_ERRORS = 2  # standard errors by which the data must call for jitter
_MOST_JITTER = 0.25  # the variance of a fair coin: beyond it 0 and 1 mean nothing


class Start(NamedTuple):
    """A first guess at the answer."""

    probability: Floats
    #: A standard deviation per block.
    noise: Floats
    density: float


class Outcome(NamedTuple):
    """What a method of inference finds, besides the parameters that it updates."""

    probability: Floats
    df: Floats
    settled: bool
    steps: int


class Parameters:
    """The current estimates. Whatever the user gave stays as it is."""

    def __init__(
        self,
        blocks: Blocks,
        noise: Floats | None,
        density: float | None,
        absent: int,
        stands_for: Floats | None,
        start: Start | None,
        learn_jitter: bool,
    ) -> None:
        self._blocks, self._absent = blocks, absent
        self._learn_noise, self._learn_density = noise is None, density is None
        self._stands_for = np.ones(blocks.n_unknowns) if stands_for is None else stands_for
        #: Whether every unknown is in the blocks.
        self.complete = not absent and bool((self._stands_for == 1).all())
        self._learn_jitter = learn_jitter and noise is None
        start = start or self._cold_start(density)
        #: A first guess at each unknown's probability.
        self.start = start.probability
        self.density = start.density if density is None else density
        #: The variance of an unknown around its 0 or 1, which absorbs errors in the design.
        self.jitter = 0.0
        self._noise_steady = self._density_steady = True
        deviation = start.noise if noise is None else noise
        variance = np.minimum(deviation / blocks.unit, _LOUDEST) ** 2
        self._floor = (_QUIETEST * blocks.size) ** 2 + _TINY
        #: Each block's noise variance, in the blocks' unit.
        self.variance = np.maximum(variance, self._floor)

    def _cold_start(self, density: float | None) -> Start:
        blocks = self._blocks
        listed = (blocks.n_unknowns + 1) / (self._stands_for.sum() + self._absent + 1)
        share = _rough_share(blocks) if density is None or listed < 1 else density
        signal = share * (1 - share) * blocks.sum_rows(blocks.gain**2)
        rows = np.maximum(blocks.rank + blocks.spare_count, 1)
        noise = np.sqrt((_FIRST_NOISE * signal + blocks.spare_squares) / rows) * blocks.unit
        return Start(np.full(blocks.n_unknowns, share), noise, share * listed)

    @property
    def steady(self) -> bool:
        """Whether the last updates changed little."""
        return self._noise_steady and self._density_steady

    @property
    def log_odds(self) -> float:
        """The density's."""
        return float(np.log(self.density) - np.log1p(-self.density))

    def prior(self) -> Floats:
        """Each unknown's prior probability of being 1."""
        return np.minimum(self._stands_for * self.density, max(self.density, _LIKELIEST))

    def prior_odds(self) -> Floats:
        """The same as log-odds."""
        prior = self.prior()
        return np.log(prior / (1 - prior))

    def update_noise(self, squares: Floats, count: Floats) -> None:
        """Learn from the measurements' residual sums of squares on `count` degrees of freedom."""
        if self._learn_noise:
            blocks, old = self._blocks, self.variance
            pooled = _pool(squares + blocks.spare_squares, count + blocks.spare_count)
            self.variance = np.maximum(pooled, self._floor)
            change = np.abs(self.variance - old) / (old + (_NEGLIGIBLE * blocks.size) ** 2)
            self._noise_steady = bool(change.mean() < _STEADY_NOISE)

    def update_jitter(self, slope: float, curvature: float) -> None:
        """Take a scoring step towards a lower confidence limit of the jitter.

        Plain noise is so preferred where either would do. A given noise is the only error.
        """
        if self._learn_jitter and curvature > 0:
            slope -= _JITTER_ERRORS * np.sqrt(2 * curvature)
            jitter = self.jitter + _DAMPING * slope / curvature
            self.jitter = float(np.clip(jitter, 0.0, _MOST_JITTER))

    def update_density(self, probability: Floats) -> None:
        """Take a scoring step on the log-odds, under a uniform prior on the density.

        Unlike EM, it is not slowed down by unknowns that the data say little about.
        """
        if not self._learn_density:
            return
        density, absent, prior = self.density, self._absent, self.prior()
        excess, spread = probability - prior, density * (1 - density)
        slope = excess.sum() - absent * density + 1 - 2 * density
        scores = excess @ excess + absent * density**2
        hessian = prior @ (1 - prior) + absent * spread - probability @ (1 - probability)
        # The scores' variance vanishes if every unknown is 0; the Hessian does not.
        curvature = max(scores, hessian / 2) + 2 * spread
        step = np.clip(_DAMPING * slope / curvature, -_LONGEST_STEP, _LONGEST_STEP)
        self.density = float(1 / (1 + np.exp(-self.log_odds - step)))
        self._density_steady = bool(abs(step) < _STEADY_DENSITY)


def _pool(squares: Floats, count: Floats) -> Floats:
    """Return each block's variance, drawn towards a common level as far as the data allow.

    The variances have a scaled inverse chi-squared prior, whose level and weight are fitted.
    """
    from scipy.special import gammaln

    total = count.sum() + _TINY
    level = np.full_like(_POOLING, squares.sum() / total + _TINY)
    weight = _POOLING + count
    for _ in range(_POOLING_STEPS):
        level *= ((weight / (_POOLING * level + squares)) @ squares)[:, None] / total
        level += _TINY
    likelihood = (
        gammaln(weight / 2)
        - gammaln(_POOLING / 2)
        - count / 2 * np.log(_POOLING * level)
        - weight / 2 * np.log1p(squares / (_POOLING * level))
    )
    best = likelihood.sum(axis=1).argmax()
    return (squares + _POOLING[best] * level[best]) / weight[best]


def _rough_share(blocks: Blocks) -> float:
    """Fit one value to all unknowns, and draw it towards ½ by its own standard error."""
    column = blocks.fitted(np.ones(blocks.n_unknowns)) * blocks.gain
    response = blocks.target * blocks.gain
    norm = float(column @ column)
    if norm < _TINY:
        return 0.5
    slope = float(column @ response) / norm
    error = float(((response - slope * column) ** 2).mean()) / norm
    uniform = 1 / 12  # the variance of the prior
    shrunk = 0.5 + (slope - 0.5) * uniform / (uniform + error)
    edge = 1 / (blocks.width.max() + 1)  # about one 1, or one 0, in a block
    return float(np.clip(shrunk, edge, 1 - edge))
