"""The check of fit: would each node's equations, and each block of time, support the same links?

A pair's *score* is its column times the node's residual, over what the noise and the pairs in doubt
would make of that. Under the model, scores are standard normal on any block of the rounds. They are
compared with those of replicated residuals, whose signs are drawn at random: a wild bootstrap.
"""

from typing import NamedTuple

import numpy as np

from slasso._types import Floats, Ints
from slasso.network.learning.state import State

# Faults that matter are spread over many nodes, so this many show them.
_NODES = 32
# The rounds are cut into up to this many blocks, of at least the second number.
_BLOCKS, _SHORTEST = 4, 10
# A node objects if some pair is off by this share of a link, with a score that fewer than the
# second number of the replicates reach. Under the model, at most a tenth of the nodes object.
_LARGE, _RANK, _REPLICATES = 0.5, 3, 29
# The dispersion counts once it is this many standard deviations above 1.
_DEVIATIONS = 4.0
# With fewer columns than this, what they share is most of what there is to know.
_FEWEST_COLUMNS = 8


class Check(NamedTuple):
    #: The sampled nodes that object to the network, and their share of the sample.
    nodes: Ints
    objecting: float = 0.0
    #: The chance that as many would object under the model.
    p_value: float = 1.0
    #: The scores' mean square over the blocks, if that is beyond chance; or else 1.
    dispersion: float = 1.0


def check(state: State) -> Check:
    """Under a stated law every link is taken at that law's strength."""
    from scipy.special import bdtrc

    is_posterior = state.beliefs is not None
    if is_posterior and not state.free:
        state = state.with_weights(state.weights)
    sample = np.array(state.equations.sample(min(_NODES, len(state.task.sample))), dtype=np.intp)
    if state.is_exact:
        return Check(sample[:0])
    rng, unit = np.random.default_rng(0), float(abs(state.fit.residual).max())
    by_node = [_scores(state, i, unit, is_posterior, rng) for i in sample.tolist()]
    objects, squares, counts = map(np.array, zip(*by_node, strict=True))
    (seen, *replicated), count = squares.sum(axis=0), counts.sum()
    is_dispersed = seen > count + _DEVIATIONS * max(np.std(replicated), np.sqrt(2 * count))
    p_value = bdtrc(objects.sum() - 1, len(sample), _RANK / (_REPLICATES + 1))
    return Check(sample[objects], objects.mean(), p_value, seen / count if is_dispersed else 1.0)


def _scores(
    state: State, i: int, unit: float, is_posterior: bool, rng: np.random.Generator
) -> tuple[bool, Floats, int]:
    """Whether node i objects; its scores' sum of squares, then each replicate's; their number."""
    equations, rounds = state.equations, state.equations.n_rows
    design, residual = _contrasts(equations.block(i) / unit, state.fit.residual[i] / unit)
    noise = residual @ residual / max(equations.spare[i], 1) + state.resolution / unit**2
    series = np.vstack([residual, residual * rng.choice([-1.0, 1.0], (_REPLICATES, rounds))])
    if is_posterior:
        p = state.weights[[i]].toarray()[0]
        doubt = p * (1 - p)
        most = np.argsort(-doubt)[:_REPLICATES]
        series = np.vstack([series, (design[:, most] * np.sqrt(doubt[most])).T])

    spans = np.array_split(np.arange(rounds), np.clip(rounds // _SHORTEST, 1, _BLOCKS))
    pulls = _with_unions(np.array([series[:, span] @ design[span] for span in spans]))
    lengths = _with_unions(np.array([(design[span] ** 2).sum(axis=0) for span in spans]))
    pulls, unsure = np.split(pulls, [1 + _REPLICATES], axis=1)
    variances = (noise * lengths + (unsure**2).sum(axis=1))[:, None]
    squares = np.divide(pulls**2, variances, out=np.zeros(pulls.shape), where=variances > 0)
    largest = (squares * (abs(pulls) > _LARGE * lengths[:, None])).max(axis=(0, 2))
    objects = (largest[1:] >= largest[0]).sum() < _RANK
    blocks = slice(len(spans))
    return objects, squares[blocks].sum(axis=(0, 2)), int(np.count_nonzero(variances[blocks]))


def _with_unions(by_block: Floats) -> Floats:
    """Sums over each block, then over each half and the whole."""
    half = len(by_block) // 2
    halves = [by_block[:half].sum(axis=0), by_block[half:].sum(axis=0)] * (half > 1)
    return np.array([*by_block, *halves, *[by_block.sum(axis=0)] * (half > 0)])


def _contrasts(design: Floats, residual: Floats) -> tuple[Floats, Floats]:
    """Both, less the direction that all columns share: it tells of the degree, not of any pair."""
    shared, is_seen = design.sum(axis=1), design.any(axis=0)
    if np.count_nonzero(is_seen) < _FEWEST_COLUMNS or not shared.any():
        return design, residual
    shared /= np.linalg.norm(shared)
    return design - np.outer(shared, shared @ design), residual - shared * (shared @ residual)
