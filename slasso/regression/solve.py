"""Solve a checked problem along a sequence of λ. Nothing here prints, warns or plots."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from slasso._cd import Solver
from slasso._kernel.penalty import Shape, release_level, resting_values
from slasso._output.result import Record
from slasso._types import Floats, Ints
from slasso.regression.least_squares import LeastSquares, Tick
from slasso.regression.penalty import DEFAULT_ALPHA, Penalty
from slasso.regression.problem import Problem
from slasso.regression.proximal_newton import ProximalNewton

Model = LeastSquares | ProximalNewton


@dataclass(frozen=True, eq=False)
class Solutions(Record):
    """One row per λ."""

    alpha: float
    penalty: Penalty  # after standardisation, and with its pilot
    lambdas: Floats
    coef: Floats
    intercepts: Floats
    gap: Floats
    deviance: Floats
    df: Ints
    n_iter: Ints

    def point(self, i: int) -> "Solutions":
        """Row i alone, sharing no memory with the rest."""
        arrays = {k: v[[i]] for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return Solutions(self.alpha, self.penalty, **arrays)


@dataclass(frozen=True)
class Grid:
    """`count` values of λ, evenly spaced in the logarithm from λ_max down to `ratio` times it."""

    count: int
    ratio: float

    def __len__(self) -> int:
        return self.count

    def below(self, top: float) -> Floats:
        return top * self.ratio ** (np.arange(self.count) / max(self.count - 1, 1))


def prepare(problem: Problem, whole: Model | None = None) -> tuple[Model, Penalty]:
    """The loss in the form that solvers take, and the penalty as these rows determine it."""
    penalty = problem.penalty
    if problem.standardize:
        penalty = replace(penalty, factor=penalty.factor * _deviations(problem))
    model = model_of(problem, whole)
    if penalty.kind == "adaptive":
        signal = trace(model, penalty, DEFAULT_ALPHA, Grid(30, default_ratio(problem)))
        scores = prediction_risk(signal.deviance, signal.df + problem.n_intercepts, problem.n_rows,
                                 problem.family)  # fmt: skip
        penalty = replace(penalty, pilot=signal.coef[scores.argmin()].copy())
    return model, penalty


def model_of(problem: Problem, whole: Model | None = None) -> Model:
    if problem.family != "gaussian":
        return ProximalNewton(problem)
    return LeastSquares(problem, whole if isinstance(whole, LeastSquares) else None)


def trace(
    model: Model,
    penalty: Penalty,
    alpha: float,
    lambdas: Floats | Grid,
    start: Floats | None = None,
    tick: Tick = None,
) -> Solutions:
    """Solve at each λ, from `start` or else from the solution at λ_max."""
    table = penalty.table(alpha, Shape.CONVEX)
    solver = model.solver(table, Shape.CONVEX, start)
    if start is None:
        top = _go_to_top(model, solver, table)
        lambdas = lambdas.below(top) if isinstance(lambdas, Grid) else lambdas
    assert not isinstance(lambdas, Grid), "a grid begins at the top"
    lambdas = np.array(lambdas)
    result = model.solve(solver, lambdas, tick)
    if penalty.shape != Shape.CONVEX:
        solver = model.solver(penalty.table(alpha), penalty.shape)
        for i in range(len(lambdas)):
            solver.restart(result["coef"][i])
            for name, values in model.solve(solver, lambdas[i : i + 1]).items():
                result[name][i] = values[0]
    return Solutions(alpha, penalty, lambdas, **result)


def lambda_grid(model: Model, penalty: Penalty, alpha: float, lambdas: Floats | Grid) -> Floats:
    """The values of λ that `trace` would visit."""
    if not isinstance(lambdas, Grid):
        return lambdas
    table = penalty.table(alpha, Shape.CONVEX)
    return lambdas.below(_go_to_top(model, model.solver(table, Shape.CONVEX), table))


def default_ratio(problem: Problem) -> float:
    """Where a path ends. Coefficients settle on 0 and 1 only at small λ, so it goes far down,
    except on large wide designs, where that end is costly and overfits."""
    return 1e-2 if problem.Phi.shape[1] > problem.n_rows > 1000 else 1e-4


def prediction_risk(deviance: Any, df: Any, n: Any, family: str) -> Floats:
    """An estimate of the deviance per new observation: GCV if Gaussian, else from AIC."""
    if family != "gaussian":
        return np.asarray((deviance + 2 * df) / n)
    spare = n - df
    return np.where(spare > 0.05 * n, n * deviance / np.maximum(spare, 1) ** 2, np.inf)


def _go_to_top(model: Model, solver: Solver, table: Floats) -> float:
    """Move the solver to the solution for infinite λ, and return the λ where that starts to hold.

    If λ never matters, return the gradient's size instead, so that a grid still has a scale.
    Coefficients of 1 can give Poisson means that no float holds, and λ_max is then as absurd. The
    solver has begun at 0 instead, and the grid begins where the penalty matches the gradient there.
    """
    size = float(abs(solver.gradient).max())
    rest = resting_values(table)
    if (solver.coef != rest).any():
        return release_level(table, rest, -abs(solver.gradient)) or size or 1.0
    to_zero, to_one, lower, upper = table.T
    if ((to_zero == to_one) & (lower < upper)).any():
        # Confine each coefficient to where its penalty is least, and fit those left with room.
        low = np.where(to_one > to_zero, 1, np.where(to_zero > 0, 0, -np.inf))
        high = np.where(to_zero > to_one, 0, np.where(to_one > 0, 1, np.inf))
        confined = np.column_stack([to_zero, to_one, *np.clip([low, high], lower, upper)])
        solver.restart(model.solve(model.solver(confined, Shape.CONVEX), np.ones(1))["coef"][0])
    solver.level = release_level(table, solver.coef, solver.gradient)
    return solver.level if solver.level > 1e-11 * size else size or 1.0


def _deviations(problem: Problem) -> Floats:
    """Each column's weighted standard deviation."""
    pooled = replace(problem, groups=np.zeros_like(problem.groups), n_intercepts=1)
    return LeastSquares(pooled, gram=False).design.norms / np.sqrt(problem.weights.sum())
