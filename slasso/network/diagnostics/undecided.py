"""The pairs on which the data are silent, or which they cannot tell from others."""

import numpy as np
from scipy import sparse

from slasso._types import Bits, Floats, Ints
from slasso.network.diagnostics._twins import ambiguous
from slasso.network.equations import Equations, Pool
from slasso.network.estimators.estimate import rows_of


def undecided_pairs(pool: Pool, weights: sparse.csr_array, directed: bool) -> Bits:
    """N rows of N bits. A mutual pair is decided if either of its nodes decides it."""
    bits = np.array(pool.each_node(_open, *rows_of(weights)))
    return bits if directed else _open_at_both_ends(pool, weights, bits)


def _open(
    equations: Equations, i: int, columns: Ints, weights: Floats, among: Bits | None = None
) -> Bits:
    """The pairs that node i leaves open, given that those outside `among` are settled."""
    x, X = np.zeros(equations.n_nodes), equations.block(i)
    x[columns] = weights
    if equations.family != "gaussian":
        X = equations.filter.apply(X.T, i).T
    if among is not None:
        X[:, np.unpackbits(among, count=len(x)) == 0] = 0
    marks = ambiguous(X, x)
    marks[i] = marks[equations.fixed(i)] = False
    return np.packbits(marks) if among is None else np.packbits(marks) & among


def _open_at_both_ends(pool: Pool, weights: sparse.csr_array, bits: Bits) -> Bits:
    """A mutual pair is settled by either of its nodes, and may then settle its twins in turn."""
    rows = rows_of(weights)
    while True:
        both = bits & _transposed(bits)
        nodes = np.flatnonzero((both != bits).any(axis=1)).tolist()
        # Only a node with weight on an open pair has twins to look at again.
        nodes = [i for i in nodes if np.unpackbits(bits[i])[rows[0][i]].any() and both[i].any()]
        if not nodes:
            return both
        arguments = ([part[i] for i in nodes] for part in (*rows, both))
        both[nodes] = pool.each_node(_open, *arguments, nodes=nodes)
        bits = both


def _transposed(bits: Bits) -> Bits:
    n, step = len(bits), 128
    strips = (np.unpackbits(bits[:, k : k + step], axis=1).T for k in range(0, bits.shape[1], step))
    return np.concatenate([np.packbits(strip, axis=1) for strip in strips])[:n]
