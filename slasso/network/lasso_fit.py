"""Solve the signal Lasso on a model's equations, under the model's exact likelihood."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from slasso._types import Floats
from slasso.network.design import Equations
from slasso.network.lasso import convex
from slasso.network.model.estimate import PointEstimate

# The most steps of proximal Fisher scoring. It usually needs fewer than ten.
_MOST_SCORING_STEPS = 100
# A scoring step is halved at most this often in search of a lower objective.
_MOST_HALVINGS = 20
# Each quadratic problem is solved this much more tightly than the whole.
_INNER_PRECISION = 10
# The covariates' coefficients have converged after a Newton step this short, since the next would
# be about its square.
_SHORT_STEP = 1e-4
_MOST_NEWTON_STEPS = 10


@dataclass(frozen=True, eq=False)
class LassoFit:
    """A solution of the signal Lasso, and the problem that it solves."""

    #: The weights, which include the links that are known to be present, with their model.
    estimate: PointEstimate
    lam: float
    alpha: float
    #: Each pair's α, if the problem is adaptive.
    alphas: sparse.csr_array | None
    #: The relative duality gap: of each node if links are directed, and otherwise of the whole.
    gaps: Floats


def fit_lasso(start: PointEstimate, request: convex.Request) -> LassoFit:
    """Solve the signal Lasso under the model of `start`, from its weights if it is adaptive."""
    problem = start.problem
    if not problem.likelihood.is_expanded:
        start = start.linearised(exact=True)
    exact = problem.likelihood.exact_equations(start.equations, problem.response)
    warm = None if request.alphas is None else start.weights
    fit = _solve(start, exact or start.equations, request, warm)
    if exact is None:
        fit = _by_scoring(fit, request)
    return replace(fit, estimate=_with_best_covariates(fit.estimate))


def screening_weights(start: PointEstimate) -> sparse.csr_array:
    """A rough and sparse fit, from which expectation propagation can choose its first pairs."""
    with start.problem.cores.holding(start.equations) as pool:
        return convex.screening(pool, start.problem.directed) + start.equations.present


def _solve(
    start: PointEstimate,
    equations: Equations,
    request: convex.Request,
    warm: sparse.csr_array | None,
) -> LassoFit:
    with start.problem.cores.holding(equations, compress=request.alphas is None) as pool:
        lam, alpha, solution, alphas = convex.fit(pool, request, warm)
    estimate = start.with_weights(solution.weights + equations.present)
    return LassoFit(estimate, lam, alpha, alphas, solution.gaps)


def _by_scoring(fit: LassoFit, request: convex.Request) -> LassoFit:
    """Minimise the exact penalised likelihood by damped proximal Fisher scoring, from `fit`.

    The gap that is reported is that of the last quadratic problem, plus the decrease which that
    problem promised. It estimates the distance from the optimum, and does not bound it.
    """
    estimate, tol = fit.estimate, request.tol
    request = replace(request, lam=fit.lam, alpha=fit.alpha, folds=None, tol=tol / _INNER_PRECISION)

    def penalty(estimate: PointEstimate) -> float:
        entries = estimate.weights.tocoo()
        x, alphas = entries.data, request.settings().alphas_at(entries.row, entries.col)
        total = ((1 - alphas) * abs(x) + alphas * (abs(x - 1) - 1)).sum()
        return fit.lam * float(total) / estimate.problem.ends

    def objective(estimate: PointEstimate) -> float:
        return estimate.deviance / 2 + penalty(estimate)

    for _ in range(min(request.max_iter, _MOST_SCORING_STEPS)):
        estimate = estimate.linearised(exact=True)
        step = _solve(estimate, estimate.equations, request, estimate.weights)
        trial, before = step.estimate, objective(estimate)
        promised = (estimate.evaluation.deviance.sum() - trial.evaluation.deviance.sum()) / 2
        promised += penalty(estimate) - penalty(trial)
        gaps = step.gaps + max(promised, 0) / max(abs(before), np.finfo(float).tiny)
        if (gaps <= tol).all():
            break
        for _ in range(_MOST_HALVINGS):
            if objective(trial) < before:
                break
            trial = estimate.with_weights((estimate.weights + trial.weights) / 2)
        else:
            break  # No step lowers the objective, so another expansion would be the same.
        estimate = trial
    return replace(step, estimate=fit.estimate.with_weights(step.estimate.weights), gaps=gaps)


def _with_best_covariates(estimate: PointEstimate) -> PointEstimate:
    """Repeat Fisher scoring at fixed weights, until the covariates' coefficients have converged."""
    for _ in range(_MOST_NEWTON_STEPS):
        last, estimate = estimate, estimate.linearised()
        if estimate is last:
            break
        if abs(estimate.evaluation.own - last.evaluation.own).max(initial=0) < _SHORT_STEP:
            break
    return estimate
