"""Reduce each node's equations to independent measurements of its unknown links."""

import numpy as np
from scipy.linalg import svd
from scipy.sparse import csr_array

from slasso._types import Floats
from slasso.dynamics import Dynamics
from slasso.network._ep._threads import Threads

_ROUND_OFF = 1e-13  # relative to the size of a node's data; anything smaller is taken for zero


class Blocks:
    """For k < rank[i], ``target[i, k] = basis[i, k] @ A[i] + noise / gain[i, k]``.

    The rows of ``basis[i]`` are orthonormal, so bad conditioning ends up in `gain`, where it only
    says that some measurements are noisy. Intercepts and known links are already taken out.
    """

    def __init__(self, data: Dynamics, directed: bool, known: csr_array, threads: Threads) -> None:
        rounds, n = data.response.shape
        #: +1 for a known link, -1 for a known absence and on the diagonal, 0 if unknown.
        self.known = known.toarray()
        np.fill_diagonal(self.known, -1)
        rows = max(min(rounds, n - 1), 1)
        self.basis = np.zeros((n, rows, n))
        self.target = np.zeros((n, rows))
        self.gain = np.zeros((n, rows))
        self.rank = np.zeros(n, dtype=np.intp)
        #: The sum of squares that no network can explain, and its degrees of freedom.
        self.spare_squares = np.zeros(n)
        self.spare_count = np.zeros(n)
        #: The largest absolute value in each node's data. This, gain and noise are in `unit`s.
        self.size = np.zeros(n)
        #: Means over the observed rounds, for the intercepts; zero where there is no intercept.
        self.mean_response = np.zeros(n)
        self.mean_design = np.zeros((n, n))
        threads.each(lambda i: self._reduce(data, i), n)
        # One unit for all nodes, the largest size, keeps squares from overflowing.
        self.unit = float(self.size.max()) or 1.0
        self.size /= self.unit
        self.gain *= self.size[:, None]
        self.spare_squares *= self.size**2
        seen = self.basis.any(axis=1)
        #: The unknown pairs that some equation depends on.
        self.seen = seen if directed else seen | seen.T

    def _reduce(self, data: Dynamics, i: int) -> None:
        """Fill in node `i`, in units of its own size."""
        observed = ~np.isnan(data.response[:, i])
        if not observed.any():
            return
        design, response = data.block(i)[observed], data.response[observed, i]
        self.size[i] = size = max(np.abs(design).max(), np.abs(response).max())
        design, response = design / (size or 1.0), response / (size or 1.0)
        if data.intercept:
            self.mean_design[i] = design.mean(axis=0) * size
            self.mean_response[i] = response.mean() * size
            design, response = design - design.mean(axis=0), response - response.mean()
        response = response - design @ (self.known[i] > 0)
        seen = (self.known[i] == 0) & (np.abs(design).max(axis=0) > _ROUND_OFF)
        if seen.any():
            left, gain, right = _svd(design[:, seen])
            rank = min(
                int((gain > _ROUND_OFF * max(gain[0], 1.0)).sum()),
                len(response) - data.intercept,
            )
            self.rank[i] = rank
            projection = response @ left[:, :rank]
            response = response - left[:, :rank] @ projection
            self.basis[i][:rank, seen] = right[:rank]
            self.gain[i, :rank] = gain[:rank]
            self.target[i, :rank] = projection / gain[:rank]
        if size:
            self.spare_count[i] = len(response) - data.intercept - self.rank[i]
            self.spare_squares[i] = response @ response if self.spare_count[i] else 0.0


def _svd(matrix: Floats) -> tuple[Floats, ...]:
    try:
        return tuple(np.linalg.svd(matrix, full_matrices=False))
    except np.linalg.LinAlgError:  # divide and conquer fails on rare rank-deficient matrices
        return tuple(svd(matrix, full_matrices=False, lapack_driver="gesvd"))
