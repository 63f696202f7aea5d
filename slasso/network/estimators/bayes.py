"""Link probabilities under a Bernoulli prior; docs/posterior.md has the method."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from slasso._kernel import ep
from slasso._types import Floats, Ints
from slasso.network.equations import Equations, Pool

_RAW_COPIES = 8  # of one node's design, while it is filtered and factorised


@dataclass(frozen=True)
class Prior:
    """Checked options. What is None is learned."""

    directed: bool
    #: A standard deviation per node, in the units of the equations.
    noise: Floats | None = None
    density: float | None = None
    seed: int = 0


@dataclass(frozen=True)
class Beliefs:
    """Link probabilities, with what was learned on the way."""

    #: Entry [i, j] is the probability that j acts on i. Known links are 1.
    weights: sparse.csr_array
    noise: Floats
    density: float
    converged: bool
    n_iter: int
    #: The variance of a weight around its 0 or 1, which absorbs errors in the design.
    jitter: float
    #: Each node's effective number of fitted links; its residuals have ``spare - df`` degrees of
    #: freedom.
    df: Floats
    #: The expected number of links among the pairs that `weights` leaves out.
    elsewhere: float = 0.0


def memory_needed(n: int, rounds: int) -> float:
    """The peak bytes of `infer` on `n` nodes."""
    return ep.memory_needed(n * n, min(rounds, n)) + 8.0 * _RAW_COPIES * n * rounds


def infer(pool: Pool, prior: Prior, candidates: sparse.csr_array | None = None) -> Beliefs:
    """The posterior of the pool's equations, which must be Gaussian.

    Given `candidates`, only its non-zero pairs can be links. The rest count for the density.
    """
    equations = pool.equations
    n = equations.n_nodes
    rows, columns = (
        np.nonzero(~np.eye(n, dtype=bool)) if candidates is None else candidates.nonzero()
    )
    fixed = equations.known.tocoo()
    known = _keys(fixed.row, fixed.col, n, prior.directed)
    pairs = np.setdiff1d(_keys(rows, columns, n, prior.directed), known, assume_unique=True)
    free = n * (n - 1) // (1 if prior.directed else 2) - len(known)

    numbers = _matrix(np.arange(1, len(pairs) + 1), pairs, n, prior.directed)
    ends = numbers.indptr[1:-1]
    columns_of = np.split(numbers.indices.astype(np.intp), ends)
    parts = pool.each_node(_block, columns_of, np.split(numbers.data - 1, ends))
    found = ep.infer(
        ep.Blocks(parts, len(pairs)),
        noise=prior.noise,
        density=prior.density,
        absent=free - len(pairs),
        seed=prior.seed,
        cores=pool.workers.local_count,
        advance=pool.advance,
    )
    return Beliefs(
        weights=_matrix(found.probability, pairs, n, prior.directed) + equations.present,
        noise=found.noise,
        density=found.density,
        converged=found.converged,
        n_iter=found.n_iter,
        jitter=found.jitter,
        df=found.df,
    )


def _keys(rows: Ints, columns: Ints, n: int, directed: bool) -> Ints:
    """The distinct pairs as ``row * n + column``, in rising order; row < column if undirected."""
    if not directed:
        rows, columns = np.minimum(rows, columns), np.maximum(rows, columns)
    return np.unique((rows.astype(np.intp) * n + columns)[rows != columns])


def _matrix(values: np.ndarray, pairs: Ints, n: int, directed: bool) -> sparse.csr_array:
    matrix = sparse.csr_array((values, np.divmod(pairs, n)), shape=(n, n))
    return matrix if directed else matrix + matrix.T


def _block(equations: Equations, i: int, columns: Ints, unknowns: Ints) -> ep.Block:
    design = equations.block(i, columns)
    return ep.reduce(design, equations.response[i], unknowns, int(equations.spare[i]))
