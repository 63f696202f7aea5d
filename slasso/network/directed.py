"""The paper's estimator: one regression per node, with a penalty that all nodes share."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from slasso._cd import Solver
from slasso._kernel.design import Dense, Gram
from slasso._kernel.penalty import Shape
from slasso._types import Bits, Floats, Ints
from slasso.network.estimate import Estimate, Point, Settings, from_rows
from slasso.network.inspection import open_pairs
from slasso.network.recordings import Recordings
from slasso.network.residuals import held_out_deviance
from slasso.regression.problem import Problem
from slasso.regression.solve import model_of, trace


class Directed:
    """An `Estimator`. Tuning looks at no more than `sample` nodes."""

    def __init__(self, recordings: Recordings, settings: Settings, sample: int = 128) -> None:
        self._recordings, self._settings = recordings, settings
        self._table = settings.penalty(recordings.data.n_nodes).table(settings.alpha)
        self._sample = recordings.sample(sample)

    def explore(self, lambdas: Floats) -> Iterator[Point]:
        function = partial(_explore_node, self._settings, self._table, np.array(lambdas))
        totals = np.sum(self._recordings.each_node(function, nodes=self._sample), axis=0)
        n = self._recordings.spare()[self._sample].sum()
        for lam, (deviance, df, held_out) in zip(lambdas, totals.T, strict=True):
            yield Point(lam, deviance, df, n, held_out)

    def solve(self, lam: float) -> Estimate:
        function = partial(_solve_node, self._settings, self._table, np.array([lam]))
        rows, gaps, df, undecided = zip(*self._recordings.each_node(function), strict=True)
        return Estimate(from_rows(list(rows)), np.array(gaps), sum(df), np.array(undecided))


def _explore_node(
    settings: Settings, table: Floats, lambdas: Floats, recordings: Recordings, i: int
) -> Floats:
    path, _ = _path(settings, table, lambdas, recordings, i)
    held_out = np.zeros(len(lambdas))
    if recordings.train is not None:
        held_out = held_out_deviance(recordings, i, None, path["coef"])
    return np.array([path["deviance"], path["df"], held_out])


def _solve_node(
    settings: Settings, table: Floats, lambdas: Floats, recordings: Recordings, i: int
) -> tuple[tuple[Ints, Floats], float, int, Bits]:
    path, X = _path(settings, table, lambdas, recordings, i)
    coef = path["coef"][0].copy()
    coef[i] = coef[recordings.fixed(i)[0]] = 0
    columns = coef.nonzero()[0]
    return (
        (columns, coef[columns]),
        path["gap"][0],
        path["df"][0],
        open_pairs(recordings, i, X, coef),
    )


def _path(
    settings: Settings, table: Floats, lambdas: Floats, recordings: Recordings, i: int
) -> tuple[dict[str, Any], Floats]:
    """Node i's path and centred design. A Gaussian path goes straight to the kernel."""
    data, (X, y) = recordings.data, recordings.centred(i)
    if data.family != "gaussian" and (node := recordings.equations(i)).used.any():
        penalty, groups = settings.penalty(len(table)), np.zeros(len(y), dtype=np.intp)
        problem = Problem(
            node.X, node.y, node.used.astype(np.float64), node.offset, groups, int(data.intercept),
            penalty, data.family, tol=settings.tol, max_iter=settings.max_iter,
        )  # fmt: skip
        return vars(trace(model_of(problem), penalty, settings.alpha, lambdas)), X
    design = Gram(X.T @ X, y @ X, float(y @ y)) if len(y) > len(table) else Dense(X, y)
    solver = Solver(design, table, Shape.CONVEX, None, settings.tol, settings.max_iter)
    return solver.solve(lambdas), X
