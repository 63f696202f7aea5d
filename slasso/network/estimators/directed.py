"""The paper's estimator: one regression per node, with a penalty that all nodes share."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from slasso._cd import Solver
from slasso._kernel.design import Dense, Gram
from slasso._kernel.penalty import Shape
from slasso._types import Bools, Floats, Ints
from slasso.network.equations import Equations, Pool
from slasso.network.estimators.estimate import Estimate, Point, Settings, from_rows, rows_of
from slasso.regression.problem import Problem
from slasso.regression.solve import model_of, trace


class Directed:
    """An `Estimator`. Tuning looks at no more than `sample` nodes."""

    def __init__(self, pool: Pool, settings: Settings, sample: int = 128) -> None:
        self._pool, self._settings = pool, settings
        self._table = settings.penalty(pool.equations.n_nodes).table(settings.alpha)
        self._sample = pool.equations.sample(sample)

    def explore(self, lambdas: Floats, test: Bools | None = None) -> Iterator[Point]:
        function = partial(_explore_node, self._settings, self._table, np.array(lambdas), test)
        totals = np.sum(self._pool.each_node(function, nodes=self._sample), axis=0)
        n = self._pool.equations.spare[self._sample].sum()
        for lam, (deviance, df, held_out) in zip(lambdas, totals.T, strict=True):
            yield Point(lam, deviance, df, n, held_out)

    def solve(self, lam: float, start: sparse.csr_array | None = None) -> Estimate:
        function = partial(_solve_node, self._settings, self._table, np.array([lam]))
        starts = () if start is None else rows_of(sparse.csr_array(start))
        rows, gaps, df = zip(*self._pool.each_node(function, *starts), strict=True)
        return Estimate(from_rows(list(rows)), np.array(gaps), sum(df))


def _explore_node(
    settings: Settings,
    table: Floats,
    lambdas: Floats,
    test: Bools | None,
    equations: Equations,
    i: int,
) -> Floats:
    path = _path(settings, table, lambdas, equations, i)
    held_out = np.zeros(len(lambdas))
    if test is not None:
        held_out = equations.held_out(i, None, path["coef"], test)
    return np.array([path["deviance"], path["df"], held_out])


def _solve_node(
    settings: Settings,
    table: Floats,
    lambdas: Floats,
    equations: Equations,
    i: int,
    columns: Ints | None = None,
    weights: Floats | None = None,
) -> tuple[tuple[Ints, Floats], float, int]:
    start = None
    if columns is not None:
        start = np.zeros(equations.n_nodes)
        start[columns] = weights
    path = _path(settings, table, lambdas, equations, i, start)
    coef = path["coef"][0].copy()
    coef[i] = coef[equations.fixed(i)] = 0
    columns = coef.nonzero()[0]
    return (columns, coef[columns]), path["gap"][0], path["df"][0]


def _path(
    settings: Settings,
    table: Floats,
    lambdas: Floats,
    equations: Equations,
    i: int,
    start: Floats | None = None,
) -> dict[str, Any]:
    """Node i's path. A Gaussian one goes straight to the kernel."""
    X, y, used = equations.block(i), equations.response[i], equations.used[i]
    if equations.family != "gaussian" and used.any():
        penalty = settings.penalty(len(table))
        problem = Problem(
            X,
            y,
            weights=used.astype(np.float64),
            offset=equations.offset[i],
            groups=np.zeros(len(y), dtype=np.intp),
            n_intercepts=int(equations.intercept),
            penalty=penalty,
            family=equations.family,
            tol=settings.tol,
            max_iter=settings.max_iter,
        )
        return vars(trace(model_of(problem), penalty, settings.alpha, lambdas, start))
    design = Gram(X.T @ X, y @ X, float(y @ y)) if len(y) > len(table) else Dense(X, y)
    solver = Solver(design, table, Shape.CONVEX, start, settings.tol, settings.max_iter)
    return solver.solve(lambdas)
