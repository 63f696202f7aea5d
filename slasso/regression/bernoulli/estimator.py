"""The posterior of one block: exact if that is possible, sampled if affordable, else propagated."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from slasso._kernel import ep
from slasso._types import Floats

_LOUDEST = 1e50  # a given noise is cut to this many times the data, so that its square is finite


@dataclass(frozen=True)
class Estimate:
    """Each coefficient's probability of being 1, with what was learned on the way."""

    probability: Floats
    noise: float
    density: float
    #: Plausible 0/1 values for the block's unknowns.
    state: Floats
    settled: bool
    #: Whether `noise` had to be learned, because nothing was found that fits the given one.
    overruled: bool = False


def estimate(
    block: ep.Block,
    p: int,
    noise: float | None,
    density: float | None,
    seed: int,
    advance: Callable[[], None],
) -> Estimate:
    """`noise` and `density` are learned if None. Columns that the block lacks get the density."""
    blocks, seen = ep.Blocks([block], p), block.unknowns
    found = ep.infer(
        blocks,
        noise=None if noise is None else np.array([noise]),
        density=density,
        learn_jitter=False,
        advance=advance,
    )
    start = found.probability[seen]
    rounded = (start > 0.5).astype(np.float64)
    plain = Estimate(
        found.probability, float(found.noise[0]), found.density, rounded, found.converged
    )
    exact = noise is not None and density is not None and ep.is_small(blocks)
    if exact or not 0 < len(seen) <= ep.MOST_SAMPLED:
        return plain

    rng = np.random.default_rng(seed)
    level = None if noise is None else min(noise / block.size, _LOUDEST)
    drawn = ep.sample(block, start, level, density, rng, advance)
    if not drawn.fits:
        # The chain is frozen in one of many poor states, and would be sure of it.
        return replace(estimate(block, p, None, density, seed, advance), overruled=True)
    probability = np.full(p, drawn.density)
    probability[seen] = drawn.probability
    noise = drawn.noise * block.size if noise is None else noise
    return Estimate(probability, noise, drawn.density, drawn.draw, drawn.mixed)
