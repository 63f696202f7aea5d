"""One sweep of expectation propagation over the network, with the noise and density it learns."""

import math

import numpy as np
from numpy.typing import NDArray

from slasso._types import Bools, Floats, Ints
from slasso.network._ep._blocks import Blocks
from slasso.network._ep._messages import Messages
from slasso.network._ep._noise import pool
from slasso.network._ep._threads import Threads

K = dict(slack=0.35, soft=0.01, power=1, step=0.5, vmax=9, s0=0.1, z=3, down=0.0, deg=0)
_WAVES = 8
_WAVE_FLOPS = 1e9  # Ctrl-C is noticed between waves
_QUIETEST = 1e-13  # the least noise, relative to the size of a node's data


class State:
    """The messages, noise variances and density at one point of the iteration."""

    def __init__(
        self,
        blocks: Blocks,
        known: NDArray[np.int8],
        directed: bool,
        noise: Floats | None,
        density: float | None,
    ) -> None:
        self.blocks, self.directed = blocks, directed
        self.messages = Messages(blocks.basis, blocks.target, blocks.gain, blocks.rank)
        for k in ("slack", "soft", "power", "step", "vmax"):
            setattr(self.messages, k, K[k])
        self._unknown = known == 0
        self._certain = np.where(self._unknown, 0.0, np.where(known > 0, np.inf, -np.inf))
        self._learn_noise, self._learn_density = noise is None, density is None
        self.density = _rough_density(blocks) if density is None else density
        self._floor = (_QUIETEST * blocks.size) ** 2
        if noise is None:
            rows = np.maximum(blocks.rank + blocks.spare_count, 1)
            signal = self.density * (1 - self.density) * (blocks.gain**2).sum(axis=1)
            variance = (K["s0"] * signal + blocks.spare_squares) / rows
        else:
            variance = (noise / blocks.unit) ** 2
        self.variance = np.maximum(variance, self._floor)
        self._usual = self.variance

    def sweep(self, order: Ints, threads: Threads) -> Floats:
        """Update every node, then the noise and density; return the link probabilities.

        Nodes go in waves. Those of one wave do not hear each other, so they can run in any order.
        """
        n, rows, _ = self.blocks.basis.shape
        flops = 2.0 * n * rows**2
        width = min(-(-n // _WAVES), max(int(_WAVE_FLOPS / flops), 4))
        evidence = self.messages.evidence
        prior = self._certain + _logit(self.density)
        for start in range(0, n, width):
            wave = order[start : start + width]
            outside = prior[wave]
            if not self.directed:
                outside += evidence.T[wave]
            threads.split(
                lambda part, wave=wave, outside=outside: self.messages.update(
                    wave[part], outside[part], self.variance
                ),
                len(wave),
                flops,
            )
        prior += evidence if self.directed else evidence + evidence.T
        probability = _expit(prior)
        if self._learn_noise:
            variance, level = pool(
                self.messages.squares + self.blocks.spare_squares,
                self.messages.count + self.blocks.spare_count,
            )
            self.variance = np.maximum(np.maximum(variance, self._floor), K["down"] * self.variance)
            self._usual = np.maximum(level, self._floor)
        if self._learn_density:
            self._update_density(probability[self._unknown])
        return probability

    def misfits(self) -> Bools:
        """Mark the nodes whose residuals are too large for the usual noise."""
        rank = self.blocks.rank
        limit = rank + K["z"] * np.sqrt(2 * rank)
        return self.messages.surprise * self.variance > limit * self._usual

    def _update_density(self, probability: Floats) -> None:
        """Take a scoring step on the log-odds, under a uniform prior on the density.

        Unlike an EM step, it is not slowed down by pairs that the data say little about.
        """
        excess, density = probability - self.density, self.density
        copies = 1 if self.directed else 2
        slope = excess.sum() / copies + 1 - 2 * density
        curvature = excess @ excess / copies + 2 * density * (1 - density)
        step = min(max(0.5 * slope / curvature, -0.5), 0.5)
        self.density = 1 / (1 + math.exp(-_logit(density) - step))


def _rough_density(blocks: Blocks) -> float:
    """Fit one weight to all pairs, drawn towards ½ by its own standard error."""
    column = blocks.basis.sum(axis=2) * blocks.gain
    response = blocks.target * blocks.gain
    norm = float((column**2).sum())
    if norm == 0:
        return 0.5
    slope = float((column * response).sum()) / norm
    error = float(((response - slope * column) ** 2).sum()) / blocks.rank.sum() / norm
    edge = 1 / max(len(column), 2)
    return min(max(0.5 + (slope - 0.5) / (1 + 12 * error), edge), 1 - edge)


def _logit(p: float) -> float:
    return math.log(p) - math.log1p(-p) if 0 < p < 1 else math.copysign(math.inf, p - 0.5)


def _expit(odds: Floats) -> Floats:
    from scipy.special import expit

    return expit(odds, out=odds)
