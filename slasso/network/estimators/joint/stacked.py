"""The joint problem on a set of pairs as one sparse regression, for the path kernel."""

import numpy as np
from scipy import sparse

from slasso._kernel.penalty import Shape
from slasso._types import Floats
from slasso.network.equations import Equations, Pool
from slasso.network.estimators.estimate import Settings
from slasso.network.estimators.joint.pairs import Pairs
from slasso.regression.families import FAMILIES
from slasso.regression.problem import Problem
from slasso.regression.solve import model_of


class Stacked:
    """Stands in for `Splitting`, always at the full tolerance. It takes any family, but its
    cost grows as the cube of the free set."""

    def __init__(self, pool: Pool, settings: Settings, pairs: Pairs, x: Floats) -> None:
        equations = pool.equations
        n, rounds = equations.response.shape
        blocks = pool.each_node(Equations.block, pairs.by_node(pairs.other))
        gaussian = equations.family == "gaussian"
        intercept = equations.intercept and not gaussian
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
            equations.response.ravel(),
            np.ones(n * rounds) if gaussian else equations.used.ravel().astype(np.float64),
            np.zeros(n * rounds) if gaussian else equations.offset.ravel(),
            np.repeat(np.arange(n, dtype=np.intp), rounds) * intercept,
            n * intercept,
            settings.penalty(len(pairs)),
            equations.family,
            tol=settings.tol,
            max_iter=settings.max_iter,
        )
        self._model, self._shape = model_of(self._problem), (n, rounds)
        self._solver = self._model.solver(
            self._problem.penalty.table(settings.alpha), Shape.CONVEX, x
        )
        self.exact, self._advance = False, pool.advance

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
