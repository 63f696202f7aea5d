"""Estimate held-out error over a grid of α and λ."""

from dataclasses import dataclass, replace

import numpy as np

from slasso._runtime.interrupt import checkpoint
from slasso._runtime.parallel import Workers
from slasso._runtime.progress import Progress
from slasso._types import Floats
from slasso.regression.cv_result import CV, choose
from slasso.regression.diagnostics import warn_unless_converged
from slasso.regression.families import FAMILIES
from slasso.regression.fit_result import Fit
from slasso.regression.folds import Fold
from slasso.regression.least_squares import LeastSquares, suits_gram
from slasso.regression.problem import Problem
from slasso.regression.solve import Grid, Model, lambda_grid, prepare, trace


@dataclass(frozen=True)
class _Job:
    problem: Problem
    alphas: Floats
    lambdas: Floats
    whole: Model | None

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        """Another process gets no compiled state; it forms each fold's X'X itself."""
        return _Job, (self.problem, self.alphas, self.lambdas, None)


@dataclass(frozen=True)
class _Errors:
    """One fold's held-out deviance: its weighted mean at each cell, and that mean's error."""

    mean: Floats
    se: Floats
    weight: float
    gaps: Floats


def cross_validate(
    problem: Problem,
    alphas: Floats,
    grid: Floats | Grid,
    folds: list[Fold],
    n_jobs: int | None,
    progress: bool | None,
) -> CV:
    model, penalty = prepare(problem)
    lambdas = np.array([lambda_grid(model, penalty, alpha, grid) for alpha in alphas])
    shared = isinstance(model, LeastSquares) and suits_gram(problem)
    job = _Job(problem, alphas, lambdas, model if shared else None)
    with Workers(job, n_jobs, Progress(progress, "folds", len(folds))) as workers:
        errors = workers.map(_held_out_errors, folds)

    weights = np.array([fold.weight for fold in errors])
    mean, se = _mean_and_error(np.array([fold.mean for fold in errors]), weights)
    if len(folds) == 1:  # a single fold has only its rows to show the spread
        se = errors[0].se

    a, best, one_se = choose(mean, se)
    chosen = trace(model, penalty, float(alphas[a]), lambdas[a, [one_se, best]])
    gaps = np.array([fold.gaps for fold in errors])
    warn_unless_converged(problem, chosen, gaps)
    problem = problem.detached()
    fits = Fit(problem, chosen.point(1)), Fit(problem, chosen.point(0))
    converged = bool((gaps <= problem.tol).all()) and all(fit.converged for fit in fits)
    return CV(alphas, lambdas, mean, se, *fits, len(folds), converged)


def _held_out_errors(job: _Job, fold: Fold) -> _Errors:
    problem, (train, test) = job.problem, fold
    training = replace(problem, weights=problem.weights * train)
    share = training.weights.sum() / problem.weights.sum()
    model, penalty = prepare(training, job.whole)
    weights = problem.weights[test]
    mean, se, gaps = np.empty((3, *job.lambdas.shape))
    for a, alpha in enumerate(job.alphas):
        checkpoint()
        solutions = trace(model, penalty, alpha, share * job.lambdas[a])
        eta = problem.linear(solutions.coef, solutions.intercepts, np.flatnonzero(test))
        deviance = FAMILIES[problem.family].deviance(problem.y[test], eta)
        mean[a], se[a] = _mean_and_error(deviance.T, weights)
        gaps[a] = solutions.gap
    return _Errors(mean, se, weights.sum(), gaps)


def _mean_and_error(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The weighted mean down the first axis and its standard error, safe in any units."""
    mean = np.average(values, 0, weights)
    unit = np.where(mean > 0, mean, 1)
    spread = np.average(((values - mean) / unit) ** 2, 0, weights)
    return mean, unit * np.sqrt(spread / max(len(values) - 1, 1))
