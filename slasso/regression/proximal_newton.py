"""Binomial and Poisson losses, by solving a sequence of weighted least-squares problems."""

from dataclasses import replace
from typing import Any

import numpy as np

from slasso._kernel.penalty import Shape, duality_gap, free_mask, resting_values, total_value
from slasso._runtime.interrupt import checkpoint
from slasso._types import Floats, Ints
from slasso.regression.families import FAMILIES, Family
from slasso.regression.least_squares import LeastSquares, Tick
from slasso.regression.problem import Problem

_EPSILON = np.finfo(float).eps
_MAX_STEPS = 300
_MAX_SWEEPS = 300  # in one step; an unfinished step still lowers the objective


class Likelihood:
    """A non-Gaussian problem, with the methods of `LeastSquares`."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def solver(self, table: Floats, shape: Shape, start: Floats | None = None) -> "ProximalNewton":
        return ProximalNewton(self.problem, table, shape, start)

    def solve(self, solver: Any, lambdas: Floats, tick: Tick = None) -> dict[str, Any]:
        points = []
        for done, lam in enumerate(lambdas):
            if tick is not None:
                tick(done)
            points.append(solver.solve_at(lam))
        return {name: np.array([point[name] for point in points]) for name in points[0]}


class ProximalNewton:
    """Keeps x from λ to λ, as the kernel's solver does.

    A step that does not lower the objective is tried again with more curvature. Unlike a line
    search, that leaves coefficients exactly on their kinks, and suits the non-convex penalties.
    """

    def __init__(self, problem: Problem, table: Floats, shape: Shape, start: Floats | None) -> None:
        self._problem, self._table, self._shape = problem, table, shape
        self._family = FAMILIES[problem.family]
        self._intercepts = np.zeros(problem.n_intercepts)
        self._norms = LeastSquares(replace(problem, n_intercepts=0, groups=0 * problem.groups),
                                   gram=False).design.norms  # fmt: skip
        self.restart(start)

    def restart(self, start: Floats | None) -> None:
        lower, upper = self._table[:, 2:].T
        start = resting_values(self._table) if start is None else start
        self.level = 0.0
        self._move_to(np.clip(start, lower, upper), self._intercepts)

    def solve_at(self, lam: float) -> dict[str, Any]:
        problem, damping, steps, gap = self._problem, 1.0, 0, np.inf
        while True:
            checkpoint()
            if self._shape == Shape.CONVEX:
                gap = self._duality_gap(lam)
                if gap <= problem.tol:
                    break
            model = self._quadratic(damping)
            solver = model.solver(self._table, self._shape, self.coef, problem.tol / 100)
            if self._shape != Shape.CONVEX:
                gap = solver.gap(lam)
            if gap <= problem.tol or steps >= min(problem.max_iter, _MAX_STEPS) or damping > 1e12:
                break
            steps += 1
            solver.level = self.level
            step = model.solve(solver, np.array([lam]))
            coef, intercepts = step["coef"][0], step["intercepts"][0]
            before = self._objective(lam, self.coef, self._eta)
            after = self._objective(lam, coef, problem.linear(coef, intercepts))
            if after <= before + self._round_off():
                self._move_to(coef, intercepts)
                damping, self.level = max(damping / 2, 1.0), lam
            else:
                damping *= 4
        return {
            "coef": self.coef,
            "intercepts": self._intercepts,
            "gap": gap,
            "deviance": 2 * self._loss(problem.y, self._eta),
            "df": np.count_nonzero(free_mask(self._table, self.coef) & (self._norms > 0)),
            "n_iter": steps,
        }

    def _move_to(self, coef: Floats, intercepts: Floats) -> None:
        """Take `coef` with the intercepts that are best for it, as the dual point requires."""
        problem, family = self._problem, self._family
        eta = problem.linear(coef, intercepts)
        if problem.n_intercepts:
            shift = best_intercepts(
                family, problem.y, problem.weights, problem.groups, eta, problem.n_intercepts
            )
            intercepts, eta = intercepts + shift, eta + shift[problem.groups]
        self.coef, self._intercepts, self._eta = coef, intercepts, eta
        self._mean = family.mean(eta)
        self.gradient = problem.Phi.T @ (problem.weights * (problem.y - self._mean))

    def _quadratic(self, damping: float) -> LeastSquares:
        problem = self._problem
        residual = problem.y - self._mean
        # The floor keeps the working response of a badly predicted row within bounds.
        floor = 1e-5 * abs(residual) + 1e-30
        variance = damping * np.maximum(self._family.variance(self._eta), floor)
        working = self._eta + residual / variance
        weights, sweeps = problem.weights * variance, min(problem.max_iter, _MAX_SWEEPS)
        return LeastSquares(replace(problem, y=working, weights=weights, max_iter=sweeps))

    def _loss(self, y: Floats, eta: Floats) -> float:
        return float(self._problem.weights @ self._family.deviance(y, eta)) / 2

    def _objective(self, lam: float, coef: Floats, eta: Floats) -> float:
        return self._loss(self._problem.y, eta) + lam * total_value(self._table, self._shape, coef)

    def _round_off(self) -> float:
        sizes = (self._problem.y + self._mean) * (1 + abs(self._eta))
        return float(8 * _EPSILON * self._problem.weights @ sizes)

    def _duality_gap(self, lam: float) -> float:
        y, mean = self._problem.y, self._mean
        size = np.sqrt(self._problem.weights @ (1 + y + mean * (1 + abs(self._eta))) ** 2)
        noise = 16 * _EPSILON * size * self._norms
        return duality_gap(
            self._table,
            self.coef,
            self.gradient,
            noise,
            lam,
            loss=self._loss(y, self._eta),
            divergence=lambda scale: self._loss(y - scale * (y - mean), self._eta),
            round_off=self._round_off(),
        )


def best_intercepts(
    family: Family, y: Floats, weights: Floats, groups: Ints, eta: Floats, n_groups: int
) -> Floats:
    """What to add to `eta` in each group for the least loss. It is finite even if none is best."""
    total, last = np.zeros((2, n_groups))
    reach = np.full(n_groups, 2.0)
    for _ in range(200):
        mean = family.mean(eta)
        sizes = 1 + mean * (1 + abs(eta))
        score, size, curvature = (
            np.bincount(groups, weights * values, n_groups)
            for values in (y - mean, sizes, family.variance(eta))
        )
        moving = abs(score) > 4 * _EPSILON * size
        if not moving.any():
            break
        reach[score * last < 0] /= 2  # a Newton step on a flat tail overshoots
        last = np.clip(moving * score / np.maximum(curvature, 1e-100), -reach, reach)
        total, eta = total + last, eta + last[groups]
    return total
