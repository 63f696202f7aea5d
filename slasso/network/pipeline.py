"""Take a checked task through the four stages, for each estimator."""

from dataclasses import replace
from functools import partial

import numpy as np

from slasso._types import Bits
from slasso.dynamics import Dynamics
from slasso.network import answers
from slasso.network.assembly import assemble
from slasso.network.diagnostics.undecided import undecided_pairs
from slasso.network.diagnostics.verdict import Verdict, judge, judge_counts
from slasso.network.estimators import bayes, convex
from slasso.network.learning import scoring, shrinkage
from slasso.network.learning.loop import learn
from slasso.network.learning.state import State, Task
from slasso.network.result import POSTERIOR, Network
from slasso.regression.diagnostics import shortfall

# The weight of the prior in a rejected posterior: the most that leaves its sure links above ½.
_DISTRUST = 0.4


def signal_lasso(
    data: Dynamics, task: Task, request: convex.Request, method: str, judged: bool = True
) -> Network:
    """`judged` asks whether the result can be trusted as a 0/1 network."""
    state, found = learn(task, partial(answers.penalised, request=request))
    state = scoring.with_best_intercepts(state)
    beliefs, adaptations = None, []
    # A penalty of the user's own may shrink the weights, which says nothing about the data.
    tuned = judged and request.lam is None
    if tuned:
        beliefs = shrinkage.second_opinion(state)
    bounded = (request.lower, request.upper) == (0, 1)
    if beliefs and bounded and task.adapt and (better := shrinkage.overruling(state, beliefs)):
        beliefs, known = better, shrinkage.held(state, better)
        adaptations += shrinkage.changes(state, known)
        request = replace(request, lam=found.lam, alpha=found.alpha, folds=None)
        found = answers.penalised(state, request, known)
        state = scoring.with_best_intercepts(state.with_weights(found.weights))
    undecided = undecided_of(state)
    verdict = judge_counts(state) if judged else Verdict()
    if tuned:
        verdict = judge(state, data, undecided, None if beliefs is None else beliefs.weights)
    if state.upper > request.upper == 1:
        state = state.with_weights(state.weights.minimum(1))
    finished = (found.gaps <= request.tol).all()
    return assemble(
        data,
        state,
        method,
        undecided,
        doubt=verdict.doubt,
        unfinished=None if finished else shortfall(found.gaps, request.tol),
        adaptations=adaptations,
        lam=found.lam,
        alpha=found.alpha,
        gap=float(found.gaps.max()),
    )


def posterior(data: Dynamics, task: Task, prior: bayes.Prior) -> Network:
    state, beliefs = learn(task, partial(answers.beliefs, prior=prior))
    undecided = undecided_of(state)
    verdict = judge(state, data, undecided, beliefs.weights)
    if verdict.rejected:
        beliefs = _tempered(beliefs, task)
        state = state.with_weights(beliefs.weights, beliefs.df)
    noise = beliefs.noise
    if state.model.whitening is not None and prior.noise is None:
        scale = np.ma.masked_equal(state.model.whitening.scale, 0)
        noise = noise / np.ma.median(scale, axis=1).filled(1.0)
    unfinished = None
    if not beliefs.converged:
        unfinished = (
            f"the probabilities did not converge in {beliefs.n_iter} sweeps, so they are rough "
            "and may expect too few mistakes; this mostly means too few rounds"
        )
    return assemble(
        data,
        state,
        POSTERIOR,
        undecided,
        doubt=verdict.doubt,
        quiet=verdict.expected,
        unfinished=unfinished,
        noise=noise,
        density=float(beliefs.density),
        _elsewhere=beliefs.elsewhere,
    )


def _tempered(beliefs: bayes.Beliefs, task: Task) -> bayes.Beliefs:
    """Probabilities mixed with the chance that a rejected model says nothing about a pair."""
    n, weights = len(task.response), beliefs.weights.tocoo()
    links = min(max(beliefs.density, 1 / n), 0.5)
    free = np.asarray(task.known[weights.row, weights.col]).ravel() == 0 if weights.nnz else []
    weights.data = np.where(free, (1 - _DISTRUST) * weights.data + _DISTRUST * links, weights.data)
    others = (n * (n - 1) - np.count_nonzero(free) - task.known.nnz) / task.copies
    elsewhere = (1 - _DISTRUST) * beliefs.elsewhere + _DISTRUST * links * others
    return replace(beliefs, weights=weights.tocsr(), elsewhere=elsewhere)


def undecided_of(state: State) -> Bits:
    with state.task.cores.holding(state.equations, compress=False) as pool:
        return undecided_pairs(pool, state.weights, state.task.directed)
