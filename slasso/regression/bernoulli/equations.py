"""A regression problem as one block of equations with even noise and no intercepts."""

import numpy as np
from scipy import sparse

from slasso._kernel import ep
from slasso._types import Floats
from slasso.regression.problem import Problem

_CHUNK = 2**22  # entries of the design that are made dense at once
_ROUND_OFF = 1e-13  # what centring leaves of a constant column, relative to its mean
_DENSE_COPIES = 4  # of a chunk, while it is centred and factorised


def memory_needed(problem: Problem) -> float:
    """The peak bytes of `block_of` and of the inference that follows."""
    n, p = problem.n_rows, problem.Phi.shape[1]
    dense = 8.0 * _DENSE_COPIES * min(n, _chunk_height(p) + p) * p
    return dense + ep.memory_needed(p, min(n, p))


def group_means(problem: Problem, values: Floats) -> Floats:
    """The weighted mean of `values` for each intercept; 0 for one whose rows have no weight."""
    if not problem.n_intercepts:
        return np.zeros((0, *values.shape[1:]))
    groups, n = problem.groups, len(problem.y)
    totals = np.bincount(groups, problem.weights, problem.n_intercepts)
    shares = problem.weights / np.where(totals > 0, totals, 1)[groups]
    means = sparse.csr_array((shares, (groups, np.arange(n))), (len(totals), n)) @ values
    return means.toarray() if sparse.issparse(means) else means


def block_of(problem: Problem) -> ep.Block:
    """Centre and weight the rows, a chunk at a time; a tall design shrinks to its triangle."""
    Phi = problem.Phi.tocsr() if sparse.issparse(problem.Phi) else problem.Phi
    p, y = Phi.shape[1], problem.y - problem.offset
    means = np.column_stack([group_means(problem, Phi), group_means(problem, y)])
    used = np.flatnonzero(problem.weights)
    table, varies = np.empty((0, p + 1)), np.zeros(p + 1, dtype=bool)
    for top in range(0, len(used), _chunk_height(p)):
        rows = used[top : top + _chunk_height(p)]
        part = Phi[rows].toarray() if sparse.issparse(Phi) else Phi[rows]
        chunk = np.column_stack([part, y[rows]])
        centre = means[problem.groups[rows]] if len(means) else 0.0
        chunk -= centre
        varies |= (np.abs(chunk) > _ROUND_OFF * np.abs(centre)).any(axis=0)
        table = np.vstack([table, chunk * np.sqrt(problem.weights[rows, None])])
        if len(table) > p + 1:
            table = np.asarray(np.linalg.qr(table, mode="r"))
    table[:, ~varies] = 0.0
    fitted = len(np.unique(problem.groups[used])) if problem.n_intercepts else 0
    return ep.reduce(table[:, :p], table[:, p], np.arange(p), len(used) - fitted)


def _chunk_height(p: int) -> int:
    return max(_CHUNK // p, p)
