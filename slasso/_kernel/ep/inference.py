"""From blocks of equations to the probability that each unknown is 1."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from slasso._kernel.ep.blocks import Blocks
from slasso._kernel.ep.exact import enumerate_states, is_small
from slasso._kernel.ep.parameters import Parameters, Start
from slasso._kernel.ep.propagation import propagate, sketch
from slasso._kernel.ep.threads import Threads
from slasso._types import Floats

_ARRAYS_PER_SLOT = 24  # sites, messages, indices, running means and temporaries
_SMALL_TABLES = 2**25  # bytes


@dataclass(frozen=True)
class Marginals:
    """Each unknown's probability of being 1, with what was learned on the way."""

    probability: Floats
    #: A standard deviation per block.
    noise: Floats
    density: float
    #: The variance of an unknown around its 0 or 1.
    jitter: float
    #: Each block's effective number of fitted parameters.
    df: Floats
    converged: bool
    n_iter: int


def memory_needed(slots: int, rank: int) -> float:
    """The peak bytes of `infer` and its blocks, if none has more than `rank` measurements."""
    return 8.0 * slots * (rank + _ARRAYS_PER_SLOT) + _SMALL_TABLES


def infer(
    blocks: Blocks,
    *,
    noise: Floats | None = None,
    density: float | None = None,
    absent: int = 0,
    stands_for: Floats | None = None,
    start: Start | None = None,
    learn_jitter: bool = True,
    rough: bool = False,
    seed: int = 0,
    cores: int = 1,
    advance: Callable[[], None] = lambda: None,
) -> Marginals:
    """The posterior, if each unknown is 1 with probability `density`.

    `noise` (a standard deviation per block) and `density` are learned if None. `absent` further
    unknowns are taken to be 0, and count for the density. An unknown that was sampled from many
    like it `stands_for` them all, and has their prior probabilities together. A `rough` answer
    takes a few sweeps, and has no claim to be calibrated. `seed` fixes the order in
    which blocks are updated, and `advance` is called after each step.
    """
    parameters = Parameters(blocks, noise, density, absent, stands_for, start, learn_jitter)
    if is_small(blocks):
        outcome = enumerate_states(blocks, parameters, advance)
    else:
        order = np.random.default_rng(seed).permutation(len(blocks)).astype(np.intp)
        with Threads(cores) as threads:
            method = sketch if rough else propagate
            outcome = method(blocks, parameters, order, threads, advance)
    return Marginals(
        probability=np.where(blocks.views > 0, outcome.probability, parameters.prior()),
        noise=np.sqrt(parameters.variance) * blocks.unit if noise is None else noise,
        density=parameters.density,
        jitter=parameters.jitter,
        df=outcome.df,
        converged=outcome.settled,
        n_iter=outcome.steps,
    )
