"""The paper's estimator: one regression per node, with a penalty that all nodes share."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from slasso._types import Floats, Ints
from slasso.network.estimate import Estimate, Point, Settings, from_rows
from slasso.network.recordings import Recordings
from slasso.network.residuals import held_out_deviance
from slasso.regression.penalty import Penalty
from slasso.regression.problem import Problem
from slasso.regression.solve import Solutions, model_of, trace


class Directed:
    """An `Estimator`. Tuning looks at no more than `sample` nodes."""

    def __init__(self, recordings: Recordings, settings: Settings, sample: int = 128) -> None:
        self._recordings, self._settings = recordings, settings
        self._penalty = settings.penalty(recordings.data.n_nodes)
        self.sample = recordings.sample(sample)

    def explore(self, lambdas: Floats) -> Iterator[Point]:
        function = partial(_explore_node, self._settings, self._penalty, lambdas)
        totals = np.sum(self._recordings.each_node(function, nodes=self.sample), axis=0)
        n = self._recordings.spare()[self.sample].sum()
        for lam, (deviance, df, held_out) in zip(lambdas, totals.T, strict=True):
            yield Point(lam, deviance, df, n, held_out)

    def solve(self, lam: float) -> Estimate:
        function = partial(_solve_node, self._settings, self._penalty, np.array([lam]))
        rows, gaps, df = zip(*self._recordings.each_node(function), strict=True)
        return Estimate(from_rows(list(rows)), np.array(gaps), sum(df))


def _explore_node(
    settings: Settings, penalty: Penalty, lambdas: Floats, recordings: Recordings, i: int
) -> Floats:
    path = _path(settings, penalty, lambdas, recordings, i)
    if path is None:
        return np.zeros((3, len(lambdas)))
    held_out = np.zeros(len(lambdas))
    if recordings.train is not None:
        held_out = held_out_deviance(recordings, i, None, path.coef)
    return np.array([path.deviance, path.df, held_out])


def _solve_node(
    settings: Settings, penalty: Penalty, lambdas: Floats, recordings: Recordings, i: int
) -> tuple[tuple[Ints, Floats], float, int]:
    path = _path(settings, penalty, lambdas, recordings, i)
    coef = np.full(len(penalty.factor), settings.rest) if path is None else path.coef[0].copy()
    coef[i] = coef[recordings.fixed(i)[0]] = 0
    columns = coef.nonzero()[0]
    gap, df = (0.0, 0) if path is None else (path.gap[0], path.df[0])
    return (columns, coef[columns]), gap, df


def _path(
    settings: Settings, penalty: Penalty, lambdas: Floats, recordings: Recordings, i: int
) -> Solutions | None:
    """Node i's path, or None if it has no observations."""
    X, y, offset, used = recordings.equations(i)
    if not used.any():
        return None
    data, one_group = recordings.data, np.zeros(len(y), dtype=np.intp)
    problem = Problem(
        X, y, used.astype(np.float64), offset, one_group, int(data.intercept), penalty, data.family,
        tol=settings.tol, max_iter=settings.max_iter,
    )  # fmt: skip
    return trace(model_of(problem), penalty, settings.alpha, lambdas)
