"""Hand a binomial or Poisson problem to the kernel's proximal Newton solver."""

from typing import Any

import numpy as np

from slasso._cd import Likelihood, Loss, Newton, Solver
from slasso._kernel.penalty import Shape
from slasso._types import Floats, Ints
from slasso.regression.families import Family
from slasso.regression.least_squares import Tick, refuse_overflow
from slasso.regression.problem import Problem


class ProximalNewton:
    """A non-Gaussian problem, with the methods of `LeastSquares`."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.design = Likelihood(
            problem.Phi,
            problem.family,
            np.ascontiguousarray(problem.y, np.float64),
            np.ascontiguousarray(problem.weights, np.float64),
            np.ascontiguousarray(problem.offset, np.float64),
            np.ascontiguousarray(problem.groups, np.intp),
            problem.n_intercepts,
        )
        refuse_overflow(self.design)

    def solver(self, table: Floats, shape: Shape, start: Floats | None = None) -> Solver:
        return Newton(self.design, table, shape, start, self.problem.tol, self.problem.max_iter)

    def solve(self, solver: Solver, lambdas: Floats, tick: Tick = None) -> dict[str, Any]:
        return solver.solve(lambdas, tick)


def best_intercepts(
    family: Family, y: Floats, weights: Floats, groups: Ints, eta: Floats, n_groups: int
) -> Floats:
    """What to add to `eta` in each group for the least loss. It is finite even if none is best."""
    y, weights, eta = (np.ascontiguousarray(array, np.float64) for array in (y, weights, eta))
    loss = Loss(family.name, y, weights, np.ascontiguousarray(groups, np.intp), n_groups)
    return loss.best_intercepts(eta)
