"""Sum over every candidate network, when there are few enough for that."""

import numpy as np

from slasso._runtime.progress import Progress
from slasso._types import Floats, Ints
from slasso.network._ep._blocks import Blocks
from slasso.network._ep._parameters import Parameters

_LARGEST_TABLE = 2**18  # nodes times candidates: 6 nodes if undirected, 15 if directed
_MAX_STEPS = 500
_TOLERANCE = 1e-3


def is_small(blocks: Blocks, directed: bool) -> bool:
    """Whether the unknown pairs are few enough to enumerate."""
    unknown = (blocks.known == 0).sum(axis=1)
    pairs = unknown if directed else np.full_like(unknown, unknown.sum() // 2)
    return bool((2.0 ** np.minimum(pairs, 64)).sum() <= _LARGEST_TABLE)


def enumerate_networks(
    blocks: Blocks, parameters: Parameters, directed: bool, progress: Progress
) -> tuple[Floats, bool]:
    """Return the exact link probabilities at the learned parameters, and whether those settled."""
    unknown = blocks.known == 0
    nodes = np.arange(len(unknown))
    if directed:
        rows = [np.flatnonzero(row) for row in unknown]
        parts = [_Part(blocks, nodes[[i]], np.full_like(js, i), js) for i, js in enumerate(rows)]
    else:
        parts = [_Part(blocks, nodes, *np.nonzero(np.triu(unknown)))]
    probability, squares = (blocks.known > 0).astype(float), np.zeros(len(nodes))
    for _ in range(_MAX_STEPS):
        previous = probability.copy()
        for part in parts:
            links, squares[part.nodes] = part.expect(parameters)
            probability[part.rows, part.columns] = links
            if not directed:
                probability[part.columns, part.rows] = links
        parameters.update_noise(squares, blocks.rank.astype(float))
        parameters.update_density(probability[unknown], 1 if directed else 2)
        progress.advance()
        still = np.abs(probability - previous).max() < _TOLERANCE
        if still and parameters.noise_steady and parameters.density_steady:
            return probability, True
    return probability, False


class _Part:
    """The pairs (rows, columns) that only the equations of `nodes` depend on."""

    def __init__(self, blocks: Blocks, nodes: Ints, rows: Ints, columns: Ints) -> None:
        self.nodes, self.rows, self.columns = nodes, rows, columns
        pairs = len(rows)
        self._candidates = (np.arange(2**pairs)[:, None] >> np.arange(pairs) & 1).astype(float)
        self._links = self._candidates.sum(axis=1)
        self._squares = np.empty((len(nodes), 2**pairs))
        for k, i in enumerate(nodes):
            rank, own = blocks.rank[i], (rows == i) | (columns == i)
            basis = blocks.basis[i, :rank][:, (rows + columns - i)[own]]
            residual = blocks.target[i, :rank] - self._candidates[:, own] @ basis.T
            self._squares[k] = residual**2 @ blocks.gain[i, :rank] ** 2

    def expect(self, parameters: Parameters) -> tuple[Floats, Floats]:
        """Return the posterior means of the pairs and of the nodes' residual sums of squares."""
        misfit = 0.5 / parameters.variance[self.nodes] @ self._squares
        log_weight = parameters.log_odds * self._links - (misfit - misfit.min())
        weight = np.exp(log_weight - log_weight.max())
        weight /= weight.sum()
        return np.minimum(weight @ self._candidates, 1), self._squares @ weight
