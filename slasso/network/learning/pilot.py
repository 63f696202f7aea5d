"""The rough fit that the outer loop alternates with."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from slasso._types import Floats
from slasso.network.equations import Equations
from slasso.network.estimators import convex
from slasso.network.learning.state import State

# However small the noise, λ is at least this share of the gradient that one link makes.
_LEAST_PENALTY = 1e-9
_TOLERANCE = 1e-3
_MOST_ITERATIONS = 300
_SAMPLE = 8
# Under a bound of 1 the level of a link is this quantile of the weights, not their median. A law
# that is too weak cannot be made up for, so its fit gets worse and would weaken it further.
_UNDER_BOUND = 0.75
# Under an average, this share of the response is left to say how many neighbours a node has.
_DEGREE_WEIGHT = 0.3
# There a node's weights add up to the same total as any other's, or else it has no neighbours.
_LEAST_TOTAL = 0.3


def refitted(state: State, variance: float | None = None, *, retune: bool = False) -> State:
    """The state with its weights fitted anew, for noise of `variance`.

    With no upper bound the weights need no scale, so links known to be present are left free.
    `retune` lets generalised cross-validation lower the threshold, as the faint directions of
    nearly dependent columns need.
    """
    task, equations, upper = state.task, state.equations, state.upper
    if task.specification.average and task.directed:
        upper = np.inf  # each node's weights then find their own scale, whatever its gain
    known = task.known if upper < np.inf else sparse.csr_array(task.known.minimum(0))
    if task.specification.average or known.nnz != task.known.nnz:
        equations = Equations(_pivoted(state).model, known)
    variance = state.variance if variance is None else variance
    with task.cores.holding(equations) as pool:
        blocks = [pool.equations.block(i) for i in equations.sample(_SAMPLE)]
        square = task.copies * float(np.mean([_distinct_square(block) for block in blocks]))
        lam = max(state.threshold * np.sqrt(variance) * np.sqrt(square), _LEAST_PENALTY * square)
        request = convex.Request(
            task.directed,
            upper=upper,
            lam=None if retune else lam,
            alpha=0.0,
            tol=_TOLERANCE,
            max_iter=_MOST_ITERATIONS,
        )
        fitted = convex.fit(pool, request, start=state.weights)
    state = state.with_weights(fitted.estimate.weights + equations.present)
    if retune and (deviation := np.sqrt(state.variance) * np.sqrt(square)):
        return replace(state, threshold=min(fitted.lam / deviation, State.threshold))
    return state


def _distinct_square(block: Floats) -> float:
    """A column's mean squared length, less what all columns share, which tells no link apart."""
    seen = block[:, block.any(axis=0)]
    if seen.shape[1] > 2:
        seen = seen - seen.mean(axis=1, keepdims=True)
    return float(np.vdot(seen, seen)) / max(seen.shape[1], 1)


def _pivoted(state: State) -> State:
    """Under an average over mutual links, the state linearised in the degrees, to free them.

    Adding a neighbour moves a mean by that neighbour's distance from it. Subtracting the mean from
    design and response alike leaves equations that hold at any degree. A part of it is kept back,
    as the weak equation that fixes the scale.
    """
    if state.task.directed or not state.task.specification.average:
        return state
    pivot = (1 - _DEGREE_WEIGHT) * state.model.effects(state.weights)
    return state.with_model(pivot=pivot, response=state.model.response - pivot)


def link_level(values: Floats, quantile: float = 0.5) -> float:
    """The size of a link among weights that are mostly near 0: a quantile, by weight."""
    values = np.sort(values[values > 0])
    return (
        float(values[np.searchsorted(values.cumsum(), quantile * values.sum())])
        if len(values)
        else 1.0
    )


def normalised(state: State) -> State:
    """The same fit, with its scale moved into the law or the gains so that links are at 1."""
    weights = state.weights
    if not state.task.specification.average:
        level = link_level(weights.data, _UNDER_BOUND if state.upper == 1 else 0.5)
        return replace(state.with_model(law=state.model.law * level), weights=weights / level)
    if state.task.directed:
        levels = [link_level(row) for row in np.split(weights.data, weights.indptr[1:-1])]
        totals = weights.sum(axis=1) * state.model.gain
        factors = (totals > _LEAST_TOTAL * np.median(totals)) / np.array(levels)
        weights = sparse.csr_array(weights.multiply(factors[:, None]))
        weights.eliminate_zeros()
    else:
        weights = weights / link_level(weights.data)
    return with_gains(replace(state, weights=weights))


def with_gains(state: State) -> State:
    """The state with the gains that its weights imply."""
    if not state.task.specification.average:
        return state
    return state.with_model(gain=1 / np.maximum(state.weights.sum(axis=1), 1))
