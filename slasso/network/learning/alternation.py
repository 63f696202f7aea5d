"""Alternate between the weights and everything else, and compare the states that this reaches."""

import numpy as np

from slasso._runtime.interrupt import checkpoint
from slasso.network.learning import integration, law, noise, pilot, scoring
from slasso.network.learning.state import NEGLIGIBLE, State

# The alternation has settled when no weight moves by more than this in a step,
_STILL = 0.02
# and the noise's variance falls by less than this factor.
_FALLING = 0.7


def cost(state: State) -> float:
    """Minus the log-likelihood, with charges for what was fitted. Less is better.

    Free weights are charged as in generalised cross-validation, and the rest as in the BIC.
    """
    task, count = state.task, state.count
    charge = law.parameter_count(state) * np.log(count) / 2
    if task.family != "gaussian":
        deviance = scoring.deviance(task.family, task.response, state.fit.fitted).sum()
        return float(deviance / 2 + state.spent.sum() + charge)
    squares = state.fit.deviance.sum() + NEGLIGIBLE * state.total + np.finfo(float).tiny
    used, whitening = state.equations.used, state.model.whitening
    stretch = 0.0 if whitening is None else np.log(whitening.scale[used]).sum()
    misfit = used.sum() / 2 * np.log(squares / state.unspent**2)
    return float(misfit - stretch - integration.log_jacobian(state) + charge)


def description(state: State) -> float:
    """The `cost` of a 0/1 network, with the length of a code for its links."""
    return cost(state) + entropy(state)


def entropy(state: State) -> float:
    """The logarithm of the number of networks with as many links among the unknown pairs."""
    from scipy.special import betaln

    task, n = state.task, state.equations.n_nodes
    pairs = (n * (n - 1) - task.known.nnz) // task.copies
    links = (
        max(np.count_nonzero(state.weights.data > 0.5) - (task.known.data > 0).sum(), 0)
        // task.copies
    )
    return float(-betaln(links + 1, pairs - links + 1) - np.log(pairs + 1))


def sharpened(state: State) -> State:
    """The state with its law fitted to the weights or, if that is better, to the 0/1 network."""
    rounded = pilot.with_gains(state.rounded())
    return min((law.with_law(option) for option in (state, rounded)), key=cost)


def with_noise(state: State, robustly: bool) -> State:
    """The state with the noise that its residuals show, if that is to be learned."""
    task = state.task
    if not task.adapt or task.noise_given or task.family != "gaussian":
        return state
    if state.is_exact or state.is_strained:
        return state
    return noise.with_noise(state, robustly)


def step(state: State, robustly: bool = False) -> State:
    """Fit everything but the weights, and then the weights."""
    checkpoint()
    start = state.weights
    state = sharpened(scoring.rescored(state))
    if state.rule != "start":
        state = law.with_law(integration.integrated(state, state.rule))
    state = with_noise(state, robustly)
    state = pilot.refitted(state.with_weights(start), state.variance)
    return pilot.normalised(state) if state.free or state.task.specification.average else state


def settled(state: State, steps: int, robustly: bool = False) -> State:
    """The state after up to `steps` of them."""
    for _ in range(steps):
        last, state = state, step(state, robustly)
        still = abs(state.weights - last.weights).max() < _STILL
        falling = state.variance < _FALLING * last.variance and not state.is_exact
        if still and not falling:
            break
    return state
