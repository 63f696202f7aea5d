"""Compute every pair's gradient, tile by tile, and keep the few that matter."""

from functools import partial
from typing import NamedTuple

import numpy as np

from slasso._runtime.interrupt import checkpoint
from slasso._types import Floats, Ints
from slasso.network.equations import Equations
from slasso.network.estimators.joint._select import exceeding, offer
from slasso.network.estimators.joint.source import Source

# A tile holds the gradients of this many nodes by this many, which fit in a processor's cache.
# A power of two would put a whole column of them in one set of that cache.
TILE = 480
# Tiles are bundled, to hide the cost of sending a task, as far as that leaves enough tasks.
_MOST_TILES, _LEAST_TASKS = 16, 16


class Leaders(NamedTuple):
    """For each node, the pairs whose gradient is furthest outside the limits."""

    codes: Ints
    #: How far outside each one's gradient is.
    excess: Floats
    #: No pair that was passed over is further outside than this.
    passed_over: float


class _Side(NamedTuple):
    """The nodes along one side of a tile."""

    nodes: Ints
    #: Their residuals, or else their factors in the gradients of their pairs.
    series: np.ndarray
    #: The excess that a pair needs to be among each one's leaders.
    floor: Floats


class _Method(NamedTuple):
    limits: tuple[float, float]
    rough: bool
    #: What turns a product of factors into a gradient; None if the sides hold residuals.
    unit: float | None


def scan(
    source: Source,
    dual: Floats,
    limits: tuple[float, float],
    skipped: Ints,
    per_node: int,
    rough: bool,
) -> Leaders:
    """Up to `per_node` leaders for each node, other than the pairs with the codes `skipped`.

    `dual` is N by L. Tiles go in waves of doubling size, and each wave raises the floors, so that
    the next reports fewer pairs. A `rough` scan may be in single precision, and certifies nothing.
    """
    n = len(dual)
    as_rows, as_columns, unit = _series(source.equations, dual, rough)
    function = partial(_scan_tiles, _Method(limits, rough, unit))
    excess, partner = np.zeros((n, per_node)), np.full((n, per_node), -1, dtype=np.intp)
    spans = [slice(top, top + TILE) for top in range(0, n, TILE)]
    nodes, done = np.arange(n, dtype=np.intp), 0
    while done < len(spans):
        floor = excess[:, 0].copy()
        rows = [_Side(nodes[span], as_rows[span], floor[span]) for span in spans]
        columns = [_Side(nodes[span], as_columns[span], floor[span]) for span in spans]
        tiles = [
            (row, column)
            for k, row in enumerate(rows)
            for column in columns[k + done : k + 2 * done + 1]
        ]
        size = int(np.clip(len(tiles) // _LEAST_TASKS, 1, _MOST_TILES))
        for found in source.map(
            function, [tiles[k : k + size] for k in range(0, len(tiles), size)]
        ):
            for i, j, values in found:
                offer(excess, partner, i, j, values, skipped)
        done = 2 * done + 1
    taken = partner >= 0
    i, j = taken.nonzero()[0], partner[taken]
    codes, first = np.unique(np.minimum(i, j) * n + np.maximum(i, j), return_index=True)
    # A pair is passed over only if it is below the floors of both its nodes.
    return Leaders(codes, excess[taken][first], float(np.sort(excess[:, 0])[-2]))


def _series(
    equations: Equations, dual: Floats, rough: bool
) -> tuple[np.ndarray, np.ndarray, float | None]:
    """What the sides of the tiles hold, as rows and as columns, and the method's unit."""
    factors = equations.gradient_factors(dual)
    if factors is None:
        return dual, dual, None
    # A pair's gradient is the sum of its two nodes', which one product of twice the length gives.
    unit, real = float(abs(factors[0]).max()) or 1.0, np.float32 if rough else np.float64
    own, other = factors[0] / unit, factors[1]
    return np.hstack([own, other], dtype=real), np.hstack([other, own], dtype=real), unit


def _scan_tiles(
    method: _Method, equations: Equations, tiles: list[tuple[_Side, _Side]]
) -> list[tuple[Ints, Ints, Floats]]:
    """For each tile, the two nodes and the excess of the pairs that are above a floor."""
    found = []
    for rows, columns in tiles:
        checkpoint()
        diagonal = rows.nodes[0] == columns.nodes[0]
        if method.unit is None:
            half = other = equations.gradients(rows.nodes, columns.nodes, rows.series, method.rough)
            if not diagonal:
                other = equations.gradients(columns.nodes, rows.nodes, columns.series, method.rough)
            gradients = np.add(half, other.T, order="C")
        else:
            gradients = rows.series @ columns.series.T
        i, j, excess = exceeding(
            gradients, method.unit or 1.0, diagonal, *method.limits, rows.floor, columns.floor
        )
        found.append((rows.nodes[i], columns.nodes[j], excess))
    return found
