"""Run expectation propagation until it settles, or average over the states that it visits."""

import os
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from slasso._parallel import Workers
from slasso._progress import Progress
from slasso._types import Floats
from slasso.dynamics import Dynamics
from slasso.network._ep._blocks import Blocks
from slasso.network._ep._state import State
from slasso.network._ep._threads import Threads

K = dict(first=60, later=25, runs=4, tail=10, tol=5e-3, same=0.1, frac=0.0, unsettled=9)


@dataclass(frozen=True)
class Beliefs:
    """Link probabilities, with what was learned on the way."""

    #: N by N; entry (i, j) is the probability that j acts on i.
    probability: Floats
    intercepts: Floats
    #: A standard deviation per node.
    noise: Floats
    density: float
    converged: bool
    n_iter: int


def memory_needed(data: Dynamics) -> float:
    """The peak bytes of `infer`: every node's basis, the N by N arrays, and one raw block."""
    rounds, n = data.response.shape
    return 8.0 * n * (n * (min(rounds, n) + 14) + 8 * rounds)


def infer(
    data: Dynamics,
    *,
    directed: bool,
    known: csr_array,
    noise: Floats | None,
    density: float | None,
    seed: int,
    n_jobs: int | None,
    progress: bool | None,
) -> Beliefs:
    """Return each pair's posterior probability of being a link.

    `known` is +1 for a link, -1 for none and 0 if unknown. `noise` (a standard deviation per node)
    and `density` are learned if None. `seed` fixes the order in which nodes are updated.
    """
    rounds, n = data.response.shape
    status = known.toarray().astype(np.int8)
    np.fill_diagonal(status, -1)
    bar = Progress(progress, "posterior")
    with (
        Workers(None, n_jobs, bar) as workers,
        Threads(min(workers.count, os.cpu_count() or 1)) as threads,
    ):
        blocks = Blocks(rounds, n)
        for i in range(n):
            blocks.fill(data, status, i)
        blocks.share_unit()
        state = State(blocks, status, directed, noise, density)
        probability, converged = _iterate(state, np.random.default_rng(seed), threads, bar)
    return Beliefs(
        probability=probability,
        intercepts=blocks.mean_response - (blocks.mean_design * probability).sum(axis=1),
        noise=np.sqrt(state.variance) * blocks.unit if noise is None else noise,
        density=state.density,
        converged=converged,
        n_iter=bar.done,
    )


def _iterate(state, rng, threads, bar):
    n = len(state.variance)
    ends = []
    probability = np.zeros((n, n))
    for run in range(K["runs"]):
        order = rng.permutation(n)
        length = K["later"] if run else K["first"]
        total, settled = 0, False
        for sweep in range(length):
            previous, probability = probability, state.sweep(order, threads)
            bar.advance()
            if sweep > 1 and np.abs(probability - previous).max() < K["tol"]:
                settled = True
                break
            if sweep >= length - K["tail"]:
                total = total + probability
        end = probability if settled else total / K["tail"]
        bad = state.misfits()
        if settled and (not bad.any() or (ends and np.abs(end - ends[-1]).max() < K["same"])):
            return end, True
        ends.append(end)
        bad |= np.abs(probability - end).max(axis=1) > K["unsettled"]
        bad |= rng.random(n) < K["frac"]
        for i in np.flatnonzero(bad):
            state.messages.forget(i)
    return np.mean(ends, axis=0), False
