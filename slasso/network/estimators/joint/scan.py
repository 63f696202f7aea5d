"""Compute every pair's gradient, tile by tile, and keep the few that matter."""

from typing import NamedTuple

import numpy as np

from slasso._types import Floats, Ints
from slasso.network.equations import Equations
from slasso.network.estimators.joint._select import exceeding, offer
from slasso.network.estimators.joint.pairs import find
from slasso.network.estimators.joint.source import Source

# A task holds the gradients of this many nodes by this many, which fit in a processor's cache.
TILE = 512


class Leaders(NamedTuple):
    """For each node, the pairs whose gradient is furthest outside the limits."""

    codes: Ints
    #: How far outside each one's gradient is.
    excess: Floats
    #: No pair that was passed over is further outside than this.
    passed_over: float


class _Side(NamedTuple):
    nodes: Ints
    dual: Floats
    floor: Floats  # the excess that a pair needs to be among the node's leaders


class _Tile(NamedTuple):
    rows: _Side
    columns: _Side
    limits: tuple[float, float]


def scan(
    source: Source, dual: Floats, limits: tuple[float, float], skipped: Ints, per_node: int
) -> Leaders:
    """Up to `per_node` leaders for each node, other than the pairs with the codes `skipped`.

    `dual` is N by L. Tiles go in waves of doubling size, and each wave raises the floors, so that
    the next reports fewer pairs.
    """
    n = len(dual)
    excess, partner = np.zeros((n, per_node)), np.full((n, per_node), -1, dtype=np.intp)
    spans = [slice(top, top + TILE) for top in range(0, n, TILE)]
    nodes, done = np.arange(n, dtype=np.intp), 0
    while done < len(spans):
        sides = [_Side(nodes[span], dual[span], excess[span, 0].copy()) for span in spans]
        tiles = [
            _Tile(rows, columns, limits)
            for distance in range(done, 2 * done + 1)
            for rows, columns in zip(sides, sides[distance:], strict=False)
        ]
        for i, j, gradient in source.map(_scan_tile, tiles):
            new = ~find(i * n + j, skipped)[0]
            i, j, values = i[new], j[new], _excess(gradient[new], limits)
            offer(excess, partner, i, j, values)
            offer(excess, partner, j, i, values)
        done = 2 * done + 1
    i, j = (partner >= 0).nonzero()[0], partner[partner >= 0]
    codes, first = np.unique(np.minimum(i, j) * n + np.maximum(i, j), return_index=True)
    # A pair is passed over only if it is below the floors of both its nodes.
    return Leaders(codes, excess[partner >= 0][first], float(np.sort(excess[:, 0])[-2]))


def _scan_tile(equations: Equations, tile: _Tile) -> tuple[Ints, Ints, Floats]:
    rows, columns = tile.rows, tile.columns
    diagonal = rows.nodes[0] == columns.nodes[0]
    half = other = np.ascontiguousarray(equations.gradients(rows.nodes, columns.nodes, rows.dual))
    if not diagonal:
        other = np.ascontiguousarray(equations.gradients(columns.nodes, rows.nodes, columns.dual))
    i, j, gradient = exceeding(half, other, diagonal, *tile.limits, rows.floor, columns.floor)
    return rows.nodes[i], columns.nodes[j], gradient


def _excess(gradient: Floats, limits: tuple[float, float]) -> Floats:
    return np.maximum(gradient - limits[1], limits[0] - gradient)
