"""The Lasso problems that are timed, and a duality gap that owes nothing to any solver."""

from pathlib import Path
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
from scipy import sparse

from slasso import simulate


class Workload(NamedTuple):
    X: Any
    y: np.ndarray
    lambdas: np.ndarray

    def save(self, folder: Path) -> None:
        """As raw little-endian arrays, which R reads too."""
        arrays = {"shape": self.X.shape, "y": self.y, "lambdas": self.lambdas}
        if sparse.issparse(self.X):
            arrays |= {"data": self.X.data, "indices": self.X.indices, "indptr": self.X.indptr}
        else:
            arrays["data"] = self.X.ravel(order="F")
        for name, array in arrays.items():
            np.asarray(array, dtype="<f8").tofile(folder / name)

    def worst_gap(self, coef: np.ndarray) -> float:
        """The largest relative gap along a path, with the scaled residual as dual point."""
        residual = self.y - (self.X @ coef.T).T
        scale = np.minimum(1, self.lambdas / abs(self.X.T @ residual.T).max(axis=0))
        loss = (residual**2).sum(axis=1) / 2
        primal = loss + self.lambdas * abs(coef).sum(axis=1)
        return float((1 - (scale * (residual @ self.y) - scale**2 * loss) / primal).max())


def gaussian(n: int, p: int, k: int, rho: float, ratio: float) -> Workload:
    """AR(1) columns, k coefficients of 1, and noise of 1."""
    rng = np.random.default_rng(0)
    X = np.asfortranarray(rng.normal(size=(n, p)))
    for j in range(1, p):
        X[:, j] = rho * X[:, j - 1] + np.sqrt(1 - rho**2) * X[:, j]
    return _on_grid(X, X[:, rng.choice(p, k, replace=False)].sum(1) + rng.normal(size=n), ratio)


def block() -> Workload:
    game = simulate.ultimatum(nx.barabasi_albert_graph(100, 3, seed=0), 34, seed=0)
    return _on_grid(np.asfortranarray(np.delete(game.block(20), 20, 1)), game.response[:, 20], 1e-5)


def scattered() -> Workload:
    rng, (n, p) = np.random.default_rng(0), (20_000, 100_000)
    cells = np.divmod(rng.choice(n * p, n * p // 1000, replace=False), p)
    X = sparse.csc_matrix((rng.normal(size=len(cells[0])), cells), shape=(n, p))
    return _on_grid(X, X[:, :50] @ np.ones(50) + rng.normal(size=n), 0.05)


def _on_grid(X: Any, y: np.ndarray, ratio: float) -> Workload:
    return Workload(X, y.copy(), abs(X.T @ y).max() * np.geomspace(1, ratio, 100))


WORKLOADS = {
    "wide": lambda: gaussian(500, 5000, 50, 0.5, 1e-2),
    "tall": lambda: gaussian(10_000, 500, 50, 0.5, 1e-3),
    "correlated": lambda: gaussian(200, 2000, 20, 0.95, 1e-3),
    "block": block,
    "sparse": scattered,
}
