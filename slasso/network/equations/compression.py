"""Replace a long recording's equations by N that have the same sum of squares for any weights."""

import numpy as np
from scipy.linalg import qr
from scipy.linalg.lapack import dpotrf

from slasso._types import Floats
from slasso.network.equations.system import Equations

# Below this many rounds per node, compression saves less than it costs.
_LEAST_ROUNDS_PER_NODE = 2
_MOST_BYTES = 2**30
# Forming the Gram matrix squares the condition number. Pivots above this keep ten digits.
_SAFE_PIVOT = 1e-3


def is_worthwhile(equations: Equations) -> bool:
    n = equations.n_nodes
    is_long = equations.n_rows > _LEAST_ROUNDS_PER_NODE * n
    return equations.family == "gaussian" and is_long and 8 * n**3 <= _MOST_BYTES


def triangle(equations: Equations, i: int) -> Floats:
    """N + 1 by N: the transposed R of a QR factorisation of node i's block beside its response.

    Zero columns stay exactly zero.
    """
    block, response = equations.block(i), equations.response[i]
    result = np.zeros((equations.n_nodes + 1, equations.n_nodes))
    with np.errstate(over="ignore", invalid="ignore"):
        cross = response @ block
        gram = np.block([[block.T @ block, cross[:, None]], [cross, response @ response]])
    seen = np.append(block.any(axis=0), response.any())
    if seen.any():
        factor = _cholesky(gram[np.ix_(seen, seen)])
        if factor is None:
            columns = np.column_stack([block, response])[:, seen]
            factor = qr(columns, mode="r", check_finite=False)[0][: seen.sum()]
        result[seen, : len(factor)] = factor.T
    return result


def _cholesky(gram: Floats) -> Floats | None:
    """The upper factor, which is several times cheaper than QR; or None if it would lose digits."""
    lengths = np.sqrt(gram.diagonal())
    if not (np.isfinite(gram).all() and lengths.all()):
        return None
    factor, failed = dpotrf(gram / lengths / lengths[:, None])
    return None if failed or factor.diagonal().min() < _SAFE_PIVOT else factor * lengths
