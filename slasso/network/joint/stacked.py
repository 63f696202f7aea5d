"""The joint problem on a set of pairs as one sparse regression, for the path kernel."""

import numpy as np
from scipy import sparse

from slasso._kernel.penalty import Shape
from slasso._types import Floats
from slasso.network.estimate import Settings
from slasso.network.joint.pairs import Pairs
from slasso.network.recordings import Recordings
from slasso.regression.families import FAMILIES
from slasso.regression.problem import Problem
from slasso.regression.solve import model_of


class Stacked:
    """Stands in for `Splitting`, always at the full tolerance. It takes any family, but its
    cost grows as the cube of the free set."""

    def __init__(self, recordings: Recordings, settings: Settings, pairs: Pairs, x: Floats) -> None:
        data, (rounds, n) = recordings.data, recordings.data.response.shape
        blocks, y, offset, used = zip(
            *recordings.each_node(Recordings.equations, pairs.by_node(pairs.other)), strict=True
        )
        order = np.argsort(pairs.pair, kind="stable")
        owner = np.repeat(np.arange(n), np.diff(pairs.start))[order]
        entries = (
            np.concatenate([block.T for block in blocks])[order].ravel(),
            (rounds * owner[:, None] + np.arange(rounds)).ravel(),
            2 * rounds * np.arange(len(pairs) + 1),
        )
        Phi = sparse.csc_array(entries, shape=(n * rounds, len(pairs)))
        Phi.eliminate_zeros()
        self._problem = Problem(
            Phi,
            np.concatenate(y),
            1.0 * np.concatenate(used),
            np.concatenate(offset),
            np.repeat(np.arange(n), rounds) * data.intercept,
            n * data.intercept,
            settings.penalty(len(pairs)),
            data.family,
            tol=settings.tol,
            max_iter=settings.max_iter,
        )
        self._model, self._shape = model_of(self._problem), (n, rounds)
        self._solver = self._model.solver(
            self._problem.penalty.table(settings.alpha), Shape.CONVEX, x
        )
        self.exact, self._advance = False, recordings.advance

    def solve(self, lam: float) -> float:
        problem = self._problem
        result = self._model.solve(self._solver, np.array([lam]), lambda _: self._advance())
        self.x: Floats = result["coef"][0]
        self.deviance, self.df = float(result["deviance"][0]), int(result["df"][0])
        mean = FAMILIES[problem.family].mean(problem.linear(self.x, result["intercepts"][0]))
        self._residual = problem.weights * (problem.y - mean)
        return float(result["gap"][0])

    def dual(self) -> Floats:
        return self._residual.reshape(self._shape)

    def gradient(self) -> Floats:
        return self._problem.Phi.T @ self._residual
