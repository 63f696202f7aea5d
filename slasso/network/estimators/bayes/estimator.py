"""From equations to beliefs, on all pairs, on given candidates or on a working set."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from slasso._kernel import ep
from slasso._types import Floats
from slasso.network.equations import Pool
from slasso.network.estimators.bayes import working_set
from slasso.network.estimators.bayes.pairs import Pairs
from slasso.network.estimators.bayes.solve import Prior, Selection, solve

_SERIES_COPIES = 8  # of the N by L recordings: in the equations, and in a scan


@dataclass(frozen=True)
class Beliefs:
    """Link probabilities, with what was learned on the way."""

    #: Entry [i, j] is the probability that j acts on i. Known links are 1.
    weights: sparse.csr_array
    noise: Floats
    density: float
    #: False too if the widest working set still left over a hundredth of the links outside.
    converged: bool
    n_iter: int
    #: The variance of a weight around its 0 or 1, which absorbs errors in the design.
    jitter: float
    #: Each node's effective number of fitted links; its residuals have ``spare - df`` degrees of
    #: freedom.
    df: Floats
    #: The expected number of links among the pairs that `weights` leaves out. An undirected link
    #: counts once.
    elsewhere: float = 0.0


def memory_needed(n: int, rounds: int) -> float:
    """The peak bytes of `infer` on `n` nodes."""
    width = working_set.widest(n, rounds)
    return ep.memory_needed(n * width, min(rounds, width)) + 8.0 * _SERIES_COPIES * n * rounds


def infer(pool: Pool, prior: Prior, candidates: sparse.csr_array | None = None) -> Beliefs:
    """The posterior of the pool's equations, which must be Gaussian.

    Given `candidates`, only its non-zero pairs can be links. The rest count for the density.
    """
    pairs = Pairs(pool.equations.known, prior.directed)
    if candidates is None:
        selection, start = working_set.choose(pool, prior, pairs)
    else:
        rows, columns = candidates.nonzero()
        selection, start = Selection(pairs, pairs.keys(rows, columns), np.empty(0, np.intp)), None
    found = solve(pool, prior, selection, start)
    listed, sampled = np.split(found.probability, [len(selection.listed)])
    return Beliefs(
        weights=pairs.matrix(selection.listed, listed) + pool.equations.present,
        noise=found.noise,
        density=found.density,
        converged=found.converged and not selection.cramped,
        n_iter=found.n_iter,
        jitter=found.jitter,
        df=found.df,
        elsewhere=float(sampled.sum()),
    )
