"""Run each estimator on a state of the outer loop, in the family that the data really have."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from slasso._types import Floats
from slasso.network.equations import Equations
from slasso.network.estimators import bayes, convex
from slasso.network.learning import noise, scoring
from slasso.network.learning.state import State

# An error that is gathered in a few steps can weigh this many times its mean square.
_MARGIN = 100.0
# Residuals up to this many times the resolution are taken for such error.
_FAINT = 10.0
_MOST_SCORING_STEPS = 100
# A scoring step is halved at most this often in search of a lower objective.
_MOST_HALVINGS = 20


class Penalised(NamedTuple):
    """A signal Lasso. The weights include the links known to be present."""

    weights: sparse.csr_array
    lam: float
    alpha: float
    gaps: Floats


def penalised(
    state: State, request: convex.Request, known: sparse.csr_array | None = None
) -> Penalised:
    """The signal Lasso under the state's model. `known` takes the place of the task's."""
    task, model = state.task, state.model
    if request.upper == 1:
        request = replace(request, upper=state.upper)
    if task.family == "binomial":
        model = replace(model, family=task.family, response=task.response, whitening=None)
    equations = state.equations
    if known is not None or model is not state.model:
        equations = Equations(model, task.known if known is None else known)
    found = _solve(state, equations, request)
    return _scored(state, equations.known, request, found) if task.family == "hazard" else found


def beliefs(state: State, prior: bayes.Prior) -> bayes.Beliefs:
    """The posterior under the state's model.

    What is left of an integration rule's error is no white noise, and so no evidence either. If
    that is all the residuals hold, the noise is set well above it.
    """
    error, resolution = state.rounded().variance, noise.resolution(state)
    if prior.noise is None and state.rule != "start" and error < _FAINT * resolution:
        level = (_MARGIN * min(error, resolution)) ** 0.5
        prior = replace(prior, noise=np.full(state.equations.n_nodes, level))
    with state.task.cores.holding(state.equations) as pool:
        return bayes.infer(pool, prior)


def _solve(
    state: State,
    equations: Equations,
    request: convex.Request,
    start: sparse.csr_array | None = None,
) -> Penalised:
    with state.task.cores.holding(equations) as pool:
        lam, alpha, estimate = convex.fit(pool, request, start)
    return Penalised(estimate.weights + equations.present, lam, alpha, estimate.gaps)


def _scored(
    state: State, known: sparse.csr_array, request: convex.Request, found: Penalised
) -> Penalised:
    """Minimise the exact penalised likelihood by damped Fisher scoring, from a first step.

    Its gap is the decrease that the last step's quadratic model promised, with that model's own.
    """
    task, lam, alpha = state.task, found.lam, found.alpha
    request = replace(request, lam=lam, alpha=alpha, folds=None, tol=request.tol / 10)

    def penalty(weights: sparse.csr_array) -> float:
        x = weights.data
        return lam * float(((1 - alpha) * abs(x) + alpha * (abs(x - 1) - 1)).sum()) / task.copies

    def objective(state: State) -> float:
        deviance = scoring.deviance(task.family, task.response, state.fit.fitted)
        return deviance.sum() / 2 + penalty(state.weights)

    state = state.with_weights(found.weights)
    for _ in range(min(request.max_iter, _MOST_SCORING_STEPS)):
        state = scoring.rescored(state, exact=True)
        found = _solve(state, Equations(state.model, known), request, state.weights)
        trial, before = state.with_weights(found.weights), objective(state)
        promised = (state.fit.deviance.sum() - trial.fit.deviance.sum()) / 2
        promised += penalty(state.weights) - penalty(trial.weights)
        gaps = found.gaps + max(promised, 0) / max(abs(before), np.finfo(float).tiny)
        if (gaps <= 10 * request.tol).all():
            break
        for _ in range(_MOST_HALVINGS):
            if objective(trial) < before:
                break
            trial = state.with_weights((state.weights + trial.weights) / 2)
        state = trial
    return found._replace(gaps=gaps)
