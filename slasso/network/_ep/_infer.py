"""From recordings to link probabilities."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from slasso._runtime.parallel import Workers
from slasso._runtime.progress import Progress
from slasso._types import Floats
from slasso.dynamics import Dynamics
from slasso.network._ep._blocks import Blocks
from slasso.network._ep._enumerate import enumerate_networks, is_small
from slasso.network._ep._parameters import Parameters
from slasso.network._ep._propagate import propagate
from slasso.network._ep._threads import Threads


@dataclass(frozen=True)
class Beliefs:
    """Link probabilities, with what was learned on the way."""

    #: N by N; entry (i, j) is the probability that j acts on i.
    probability: Floats
    intercepts: Floats
    #: A standard deviation per node.
    noise: Floats
    density: float
    converged: bool
    n_iter: int


def memory_needed(data: Dynamics) -> float:
    """The peak bytes of `infer`: the nodes' bases, N by N arrays, a raw block, small tables."""
    rounds, n = data.response.shape
    return 8.0 * n * (n * (min(rounds, n) + 18) + 8 * rounds) + 2**25


def infer(
    data: Dynamics,
    *,
    directed: bool,
    known: csr_array,
    noise: Floats | None,
    density: float | None,
    seed: int,
    n_jobs: int | None,
    progress: bool | None,
) -> Beliefs:
    """Return each pair's posterior probability of being a link.

    `known` is +1 for a link, -1 for none and 0 if unknown. `noise` (a standard deviation per node)
    and `density` are learned if None. `seed` fixes the order in which nodes are updated.
    """
    bar = Progress(progress, "posterior")
    with Workers(None, n_jobs, bar) as workers, Threads(workers.local_count) as threads:
        blocks = Blocks(data, directed, known, threads)
        parameters = Parameters(blocks, noise, density)
        if is_small(blocks, directed):
            probability, converged = enumerate_networks(blocks, parameters, directed, bar)
        else:
            order = np.random.default_rng(seed).permutation(len(blocks.rank)).astype(np.intp)
            probability, converged = propagate(blocks, parameters, directed, order, threads, bar)
    probability[(blocks.known == 0) & ~blocks.seen] = parameters.density
    return Beliefs(
        probability=probability,
        intercepts=blocks.mean_response - (blocks.mean_design * probability).sum(axis=1),
        noise=np.sqrt(parameters.variance) * blocks.unit if noise is None else noise,
        density=parameters.density,
        converged=converged,
        n_iter=bar.done,
    )
