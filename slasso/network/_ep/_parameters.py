"""The noise, jitter and link density, learned by maximising the marginal likelihood."""

import numpy as np

from slasso._types import Floats
from slasso.network._ep._blocks import Blocks

# Candidate weights of the common noise level, in observations: from nearly separate to all alike.
_POOLING = np.array([2.0, 4.0, 8.0, 16.0, 32.0, 64.0, 256.0, 1e5])[:, None]
_QUIETEST = 1e-13  # the least noise, relative to the size of a node's data
_NEGLIGIBLE = 1e-6  # noise below this, in the same sense, need not settle
_TINY = 1e-200


class Parameters:
    """The current estimates. Whatever the user gave stays as it is."""

    def __init__(self, blocks: Blocks, noise: Floats | None, density: float | None) -> None:
        self._blocks = blocks
        self._learn_noise, self._learn_density = noise is None, density is None
        self.density = _rough_density(blocks) if density is None else density
        #: The variance of a weight around its 0 or 1, which absorbs errors in the design.
        self.jitter = 0.0
        #: Whether the last updates changed little.
        self.noise_steady = self.density_steady = True
        if noise is None:
            signal = self.density * (1 - self.density) * (blocks.gain**2).sum(axis=1)
            rows = np.maximum(blocks.rank + blocks.spare_count, 1)
            variance = (0.1 * signal + blocks.spare_squares) / rows
        else:
            variance = np.minimum(noise / blocks.unit, 1e50) ** 2
        self._floor = (_QUIETEST * blocks.size) ** 2 + _TINY
        #: Each node's noise variance, in the blocks' unit.
        self.variance = np.maximum(variance, self._floor)

    @property
    def log_odds(self) -> float:
        """The prior log-odds of a link."""
        return float(np.log(self.density) - np.log1p(-self.density))

    def update_noise(self, squares: Floats, count: Floats) -> None:
        """Learn from the measurements' residual sums of squares on `count` degrees of freedom."""
        if self._learn_noise:
            blocks, old = self._blocks, self.variance
            pooled = _pool(squares + blocks.spare_squares, count + blocks.spare_count)
            self.variance = np.maximum(pooled, self._floor)
            change = np.abs(self.variance - old) / (old + (_NEGLIGIBLE * blocks.size) ** 2)
            self.noise_steady = bool(change.mean() < 0.01)

    def update_jitter(self, slope: float, curvature: float) -> None:
        """Take half a scoring step towards two standard errors below the likeliest jitter.

        Plain noise is so preferred where either would do. A given noise is the only error.
        """
        if self._learn_noise and curvature > 0:
            slope -= 2 * np.sqrt(2 * curvature)
            self.jitter = min(max(self.jitter + 0.5 * slope / curvature, 0.0), 0.25)

    def update_density(self, probability: Floats, copies: int) -> None:
        """Take half a scoring step on the log-odds, under a uniform prior on the density.

        Unlike EM, it is not slowed down by pairs that the data say little about. `probability`
        lists each unknown pair `copies` times.
        """
        if self._learn_density:
            excess, density = probability - self.density, self.density
            slope = excess.sum() / copies + 1 - 2 * density
            # The scores' variance vanishes in a network without links; the Hessian does not.
            hessian = (density * (1 - density) - probability * (1 - probability)).sum()
            curvature = max(excess @ excess, hessian / 2) / copies + 2 * density * (1 - density)
            step = min(max(0.5 * slope / curvature, -0.5), 0.5)
            self.density = float(1 / (1 + np.exp(-self.log_odds - step)))
            self.density_steady = bool(abs(step) < 0.005)


def _pool(squares: Floats, count: Floats) -> Floats:
    """Return each node's variance, drawn towards a common level as far as the data allow.

    The variances have a scaled inverse chi-squared prior, whose level and weight are fitted.
    """
    from scipy.special import gammaln

    total = count.sum() + _TINY
    level = np.full_like(_POOLING, squares.sum() / total + _TINY)
    weight = _POOLING + count
    for _ in range(5):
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


def _rough_density(blocks: Blocks) -> float:
    """Fit one weight to all pairs, and draw it towards ½ by its own standard error."""
    column = blocks.basis.sum(axis=2) * blocks.gain
    response = blocks.target * blocks.gain
    norm = float((column**2).sum())
    if norm < _TINY:
        return 0.5
    slope = float((column * response).sum()) / norm
    error = float(((response - slope * column) ** 2).sum() / blocks.rank.sum()) / norm
    edge = 1 / max(len(column), 2)
    return min(max(0.5 + (slope - 0.5) / (1 + 12 * error), edge), 1 - edge)
