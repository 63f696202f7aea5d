"""The joint problem's working set of pairs, and the full scan that grows and certifies it."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from slasso._types import Floats, Ints
from slasso.network.equations import Equations, Pool

# A scan holds the gradients of this many nodes by this many at a time.
TILE = 1024


class Pairs:
    """Unordered pairs i < j, each coded as i N + j. A node holds a copy of each pair it is in."""

    def __init__(self, n: int, codes: Ints) -> None:
        self.n, self.codes = n, codes
        low, high = np.divmod(codes, n)
        owner, other = np.concatenate([high, low]), np.concatenate([low, high])
        order = np.argsort(owner, kind="stable")
        #: Copies are sorted by owner; node i's begin at start[i].
        self.start = np.searchsorted(owner[order], np.arange(n + 1))
        self.other, self.pair = other[order], order % max(len(codes), 1)

    def __len__(self) -> int:
        return len(self.codes)

    def by_node(self, copies: np.ndarray) -> list[np.ndarray]:
        return np.split(copies, self.start[1:-1])

    def matrix(self, x: Floats) -> sparse.csr_array:
        """The symmetric N by N matrix of a value per pair."""
        entries = (x[self.pair], self.other.copy(), self.start.copy())
        result = sparse.csr_array(entries, shape=(self.n, self.n))
        result.eliminate_zeros()
        return result


def every_pair(equations: Equations) -> Pairs:
    """All pairs but the known ones."""
    unknown = np.triu(equations.known.toarray() == 0, 1)
    return Pairs(len(unknown), np.flatnonzero(unknown))


class _Tile(NamedTuple):
    rows: Ints
    columns: Ints
    row_dual: Floats
    column_dual: Floats
    inside: Ints  # positions, in the flattened tile, of the pairs to pass over
    limits: tuple[float, float]
    per_node: int


def scan(
    pool: Pool, pairs: Pairs, dual: Floats, limits: tuple[float, float], per_node: int
) -> tuple[Ints, Floats]:
    """The codes and gradients of pairs outside `pairs` whose gradient is outside `limits`.

    `dual` is N by L. Of a node's pairs, only the `per_node` furthest outside need be returned.
    """
    n = pairs.n
    low, high = np.divmod(pairs.codes, n)
    spans = [np.arange(top, min(top + TILE, n)) for top in range(0, n, TILE)]
    tiles = []
    for a, rows in enumerate(spans):
        for b, columns in enumerate(spans[a:], a):
            here = (low // TILE == a) & (high // TILE == b)
            inside = low[here] % TILE * len(columns) + high[here] % TILE
            tiles.append(_Tile(rows, columns, dual[rows], dual[columns], inside, limits, per_node))
    found = pool.map(_scan_tile, tiles)
    codes, gradients = (np.concatenate(parts) for parts in zip(*found, strict=True))
    owner = np.concatenate(np.divmod(codes, n))
    order = np.lexsort((np.tile(-_excess(gradients, limits), 2), owner))
    rank = np.arange(len(order)) - np.searchsorted(owner[order], owner[order])
    kept = np.unique(order[rank < per_node] % max(len(codes), 1))
    return codes[kept], gradients[kept]


def _scan_tile(equations: Equations, tile: _Tile) -> tuple[Ints, Floats]:
    rows, columns = tile.rows, tile.columns
    diagonal = rows[0] == columns[0]
    half = equations.gradients(rows, columns, tile.row_dual)
    gradient = half + (half if diagonal else equations.gradients(columns, rows, tile.column_dual)).T
    excess = _excess(gradient, tile.limits)
    excess.flat[tile.inside] = 0
    excess[equations.known[rows][:, columns].nonzero()] = 0
    if diagonal:
        excess = np.triu(excess, 1)
    chosen = np.zeros(excess.shape, dtype=bool)
    for values, marks in ((excess, chosen), (excess.T, chosen.T)):
        crowded = (values > 0).sum(axis=1) > tile.per_node
        marks[~crowded] |= values[~crowded] > 0
        if crowded.any():
            best = np.argpartition(-values[crowded], tile.per_node, axis=1)[:, : tile.per_node]
            marks[np.flatnonzero(crowded)[:, None], best] = True
    i, j = chosen.nonzero()
    return rows[i] * equations.n_nodes + columns[j], gradient[i, j]


def _excess(gradient: Floats, limits: tuple[float, float]) -> Floats:
    return np.maximum(gradient - limits[1], limits[0] - gradient)
