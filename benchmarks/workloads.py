"""The Lasso problems that are timed, and a duality gap that owes nothing to any solver."""

import sys
from pathlib import Path
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.special import entr, expit

from slasso import path, simulate

GAP = 1e-4  # the relative duality gap to reach
EXCESS = 1e-5  # or, the share by which the objective may exceed the optimum
# --tiny divides the sizes by this, to check that the scripts work.
SHRINK = 10 if "--tiny" in sys.argv else 1


class Workload(NamedTuple):
    X: Any
    y: np.ndarray
    lambdas: np.ndarray
    binomial: bool = False
    optimum: np.ndarray | None = None  # the least objective at each λ, if paths are held to it

    def save(self, folder: Path) -> None:
        """As raw little-endian arrays, which R reads too."""
        arrays = {"shape": self.X.shape, "y": self.y, "lambdas": self.lambdas}
        arrays["binomial"] = [self.binomial]
        if sparse.issparse(self.X):
            arrays |= {"data": self.X.data, "indices": self.X.indices, "indptr": self.X.indptr}
        else:
            arrays["data"] = self.X.ravel(order="F")
        for name, array in arrays.items():
            np.asarray(array, dtype="<f8").tofile(folder / name)

    def objectives(self, coef: np.ndarray) -> np.ndarray:
        """The objective at each λ of a path."""
        eta = (self.X @ coef.T).T
        loss = np.logaddexp(0, eta) - self.y * eta if self.binomial else (self.y - eta) ** 2 / 2
        return loss.sum(axis=1) + self.lambdas * abs(coef).sum(axis=1)

    def lower_bounds(self, coef: np.ndarray) -> np.ndarray:
        """The dual objective at each λ, with the scaled residual as dual point."""
        eta = (self.X @ coef.T).T
        residual = self.y - (expit(eta) if self.binomial else eta)
        scale = np.minimum(1, self.lambdas / abs(self.X.T @ residual.T).max(axis=0))
        theta = scale[:, None] * residual
        if self.binomial:
            return (entr(self.y - theta) + entr(1 - self.y + theta)).sum(axis=1)
        return (theta * (self.y - theta / 2)).sum(axis=1)

    def worst_gap(self, coef: np.ndarray) -> float:
        """The largest relative gap along a path: to `optimum`, or else to its own dual."""
        bounds = self.lower_bounds(coef) if self.optimum is None else self.optimum
        return float((1 - bounds / self.objectives(coef)).max())

    @property
    def goal(self) -> float:
        """The worst gap that a solver must reach."""
        return GAP if self.optimum is None else EXCESS

    def by_objective(self) -> "Workload":
        """The same problem, on which a path need only be near the optimum, and not prove it.

        The optimum is a dual bound from a tight fit, so it holds whichever solver made that fit.
        """
        options = {"family": "binomial" if self.binomial else "gaussian", "intercept": False}
        tight = path(self.X, self.y, 0, lambdas=self.lambdas, tol=EXCESS / 1000, **options).coef
        assert self.worst_gap(tight) < EXCESS / 100
        return self._replace(optimum=self.lower_bounds(tight))


def gaussian(n: int, p: int, k: int, rho: float, ratio: float) -> Workload:
    """AR(1) columns, k coefficients of 1, and noise of 1."""
    rng = np.random.default_rng(0)
    X, signal = _planted(rng, n, p, k, rho)
    return _on_grid(X, signal + rng.normal(size=len(X)), ratio)


def logistic(n: int, p: int, k: int, rho: float, ratio: float) -> Workload:
    """The same design and coefficients, with a Bernoulli response."""
    rng = np.random.default_rng(0)
    X, signal = _planted(rng, n, p, k, rho)
    y = 1.0 * (rng.random(len(X)) < expit(signal))
    return _on_grid(X, y - 0.5, ratio)._replace(y=y, binomial=True)


def _planted(
    rng: np.random.Generator, n: int, p: int, k: int, rho: float
) -> tuple[np.ndarray, np.ndarray]:
    n, p, k = n // SHRINK, p // SHRINK, k // SHRINK
    X = np.asfortranarray(rng.normal(size=(n, p)))
    for j in range(1, p):
        X[:, j] = rho * X[:, j - 1] + np.sqrt(1 - rho**2) * X[:, j]
    return X, X[:, rng.choice(p, k, replace=False)].sum(1)


def block() -> Workload:
    game = simulate.ultimatum(nx.barabasi_albert_graph(100, 3, seed=0), 34, seed=0)
    return _on_grid(np.asfortranarray(np.delete(game.block(20), 20, 1)), game.response[:, 20], 1e-5)


def scattered() -> Workload:
    rng, (n, p) = np.random.default_rng(0), (20_000 // SHRINK, 100_000 // SHRINK)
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
LOGISTIC = {
    "wide": lambda: logistic(500, 5000, 50, 0.5, 1e-2),
    "tall": lambda: logistic(10_000, 500, 50, 0.5, 1e-3),
    "correlated": lambda: logistic(200, 2000, 20, 0.95, 1e-2),
}
