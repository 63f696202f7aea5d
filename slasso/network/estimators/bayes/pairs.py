"""Sets of unknown pairs, each held as a rising array of keys."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from slasso._types import Ints


class Pairs:
    """The pairs that are not known. A key is ``row * n + column``; row < column if undirected."""

    def __init__(self, known: sparse.csr_array, directed: bool) -> None:
        self.n: int = known.shape[0]
        self.directed = directed
        #: The nodes whose equations hold a pair.
        self.ends = 1 if directed else 2
        rows, columns = known.nonzero()
        self._known = self._distinct(rows, columns)
        self.count = self.n * (self.n - 1) // self.ends - len(self._known)

    def keys(self, rows: Ints, columns: Ints) -> Ints:
        """The unknown pairs among these."""
        return np.setdiff1d(self._distinct(rows, columns), self._known, assume_unique=True)

    def every(self) -> Ints:
        """All of them."""
        wanted = ~(np.eye(self.n, dtype=bool) if self.directed else np.tri(self.n, dtype=bool))
        wanted.flat[self._known] = False
        return np.flatnonzero(wanted)

    def sample(self, per_node: int, rng: np.random.Generator) -> Ints:
        """Pairs at random, of which each node's equations hold about `per_node`."""
        rows = np.arange(self.n).repeat(per_node // self.ends)
        return self.keys(rows, rng.integers(self.n, size=len(rows)))

    def matrix(self, keys: Ints, values: NDArray[Any]) -> sparse.csr_array:
        """N by N, with `values` at `keys`; symmetric if undirected."""
        matrix = sparse.csr_array((values, np.divmod(keys, self.n)), shape=(self.n, self.n))
        return matrix if self.directed else matrix + matrix.T

    def by_node(self, keys: Ints) -> tuple[list[Ints], list[Ints]]:
        """For each node: its partners in `keys`, and where in `keys` those pairs are."""
        places = self.matrix(keys, np.arange(1, len(keys) + 1))
        breaks = places.indptr[1:-1]
        return np.split(places.indices.astype(np.intp), breaks), np.split(places.data - 1, breaks)

    def _distinct(self, rows: Ints, columns: Ints) -> Ints:
        if not self.directed:
            rows, columns = np.minimum(rows, columns), np.maximum(rows, columns)
        return np.unique((rows.astype(np.intp) * self.n + columns)[rows != columns])
