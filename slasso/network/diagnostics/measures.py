"""Three counts of the pairs in doubt, each as a share of the links."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from slasso._types import Bits, Floats
from slasso.network.diagnostics.undecided import count_pairs
from slasso.network.learning import alternation
from slasso.network.learning.state import NEGLIGIBLE, State

# Errors that matter are spread over many nodes, so this many show them.
_SAMPLE = 32
# Fewer are enough if they put less than this share of the links in doubt.
_FIRST_SAMPLE, _CLEAN = 8, 0.03
# A correction puts a pair in doubt if it is at least this share of a link.
_LARGE = 0.5
# A pull of up to this many standard deviations is put down to chance.
_CHANCE = 1.0
# Forward selection stops at this many corrections to a node, or at this share of its equations.
_MOST_CORRECTIONS = 12
_MOST_SPENT = 0.4
# A column with less than this share of its squared length left is in the span of those chosen.
_DEPENDENT = 1e-8
# An exact fit convinces if the responses hold this many times the information in the network.
_REDUNDANCY = 1.5
# Responses count as equal within this share of their range.
_DISTINCT = 1e-6
# Probabilities rest on the strength assumed, and mean little once the true one is this far off.
OTHER_STRENGTH = 0.2
# Residuals are no noise if the scores' variance, or the correlation from one round to the next,
# exceeds these by this many standard errors. Shrinkage alone gives nearly as much.
_INFLATED, _PERSISTENT, _DEVIATIONS = 1.1, 0.3, 4.0
# With fewer columns than this, what they share is most of what there is to know.
_FEWEST_COLUMNS = 8


class Measures(NamedTuple):
    #: The pairs that significant corrections, directed and unbounded, would change.
    misfit: float
    #: The mistakes expected if the model holds.
    unstable: float
    #: The links expected among the pairs on which the data are silent.
    undetermined: float


def measure(
    state: State, probabilities: sparse.csr_array | None = None, undecided: Bits | None = None
) -> Measures:
    """Judge the state's 0/1 network, with the `probabilities` of its pairs if they are known."""
    network, n = state.rounded(), state.equations.n_nodes
    links, pairs = network.weights.nnz, n * (n - 1)
    # In a dense network it is the absent links that carry the news.
    rarer, density = max(min(links, pairs - links), 1), (links + 1) / (pairs + 2)
    silent = 0 if undecided is None else count_pairs(undecided)
    undetermined = silent * min(density, 1 - density) / rarer
    if network.is_exact:
        return Measures(0.0, 0.0 if _is_overdetermined(network) else 1.0, undetermined)
    for size in (_FIRST_SAMPLE, _SAMPLE):
        corrected, unseen = n * np.mean(_by_node(network, state.equations.sample(size), density), 0)
        if corrected + unseen < _CLEAN * rarer:
            break
    mistakes = 0.0
    if probabilities is not None and abs(strength(state) - 1) < OTHER_STRENGTH:
        mistakes = abs(probabilities - network.weights).sum()
        # Single flips ignore what the degrees rule out, so decisive probabilities overrule them.
        if mistakes < _CLEAN * rarer < unseen and not state.free and looks_like_noise(state):
            unseen = 0.0
    return Measures(corrected / rarer, max(mistakes, unseen) / rarer, undetermined)


def strength(state: State) -> float:
    """The best common strength of the 0/1 network's links, relative to the model's."""
    return float(_unexplained(state.rounded())[1])


def _is_overdetermined(network: State) -> bool:
    """Whether an exact fit is too good to be chance, as it is not when few values recur."""
    values = network.model.response[network.equations.used]
    _, counts = np.unique((values / (_DISTINCT * np.ptp(values) or 1)).round(), return_counts=True)
    information = -(counts @ np.log(counts / len(values))) * network.count / len(values)
    return bool(information >= _REDUNDANCY * alternation.entropy(network))


def looks_like_noise(state: State) -> bool:
    """Whether the fit's residuals are independent of the design, and of each other in time."""
    unit = _unit(state)
    residual = _unexplained(state)[0] / unit
    scores = []
    for i in state.equations.sample(_SAMPLE):
        block, series = _contrasts(state.equations.block(i) / unit, residual[i])
        squares = np.einsum("ij,ij->j", block, block) * (series @ series)
        seen = squares > 0
        scores.append(state.equations.spare[i] * (series @ block)[seen] ** 2 / squares[seen])
    # The scores' variance is 1 under pure noise. That of its estimate falls with the independent
    # directions among them.
    directions = max(sum(min(len(part), state.count / len(residual)) for part in scores), 1)
    inflation = np.concatenate([*scores, [1.0]]).mean()
    lagged = np.vdot(residual[:, 1:], residual[:, :-1]) / (np.vdot(residual, residual) or 1)
    overdispersed = inflation > _INFLATED + _DEVIATIONS * np.sqrt(2 / directions)
    return not (overdispersed or lagged > _PERSISTENT + _DEVIATIONS / np.sqrt(state.count))


def _unit(state: State) -> float:
    """The size of the response, in which unit no product of squares can overflow."""
    return float(np.sqrt(state.total / state.count)) or 1.0


def _unexplained(state: State) -> tuple[Floats, float]:
    """The residuals once the links have their best common strength, and that strength."""
    residual = state.fit.residual
    effects = state.equations.filter.apply(state.model.effects(state.weights))
    scale = 1 + np.vdot(residual, effects) / (np.vdot(effects, effects) or 1)
    return (residual - (scale - 1) * effects, scale) if scale > 0 else (residual, 1.0)


def _contrasts(block: Floats, residual: Floats) -> tuple[Floats, Floats]:
    """Both, less the direction that all columns share: it tells of the degree, not of any pair."""
    shared = block.sum(axis=1)
    if np.count_nonzero(block.any(axis=0)) < _FEWEST_COLUMNS or not shared.any():
        return block, residual
    shared /= np.linalg.norm(shared)
    return block - np.outer(shared, shared @ block), residual - shared * (shared @ residual)


def _by_node(network: State, sample: list[int], density: float) -> list[tuple[float, float]]:
    """For each node, its large corrections and the mistakes that single flips would expect."""
    from scipy.special import expit, logit

    equations, copies, found = network.equations, network.task.copies, []
    residual, scale = _unexplained(network)
    unit = _unit(network)
    residual = residual / unit
    variances = np.einsum("nl,nl->n", residual, residual) / np.maximum(equations.spare, 1)
    variances = np.maximum(variances, variances.mean()) + NEGLIGIBLE
    for i in sample:
        block = scale / unit * equations.block(i)
        corrections = _corrections(block, residual[i], int(equations.spare[i]))
        sign = 1 - 2 * network.weights[[i]].toarray()[0]
        block, series = _contrasts(block, residual[i])
        squares = np.einsum("ij,ij->j", block, block)
        # The other end of a mutual pair doubles a real pull, but only the variance of a chance one.
        pull, deviation = sign * (series @ block), np.sqrt(variances[i] * squares)
        chance = np.clip(pull, -_CHANCE * deviation, _CHANCE * deviation)
        pull = copies * (pull - chance) + np.sqrt(copies) * chance
        evidence = (pull - copies * squares / 2) / variances[i]
        if network.noise.levels is not None and not network.task.directed:
            # A quieter node at the other end sees the pair that much better.
            better = np.maximum(network.noise.levels[i] / network.noise.levels - 1, 0)
            evidence -= better * squares / 2 / variances[i]
        flips = expit(evidence + sign * logit(density))[squares > 0]
        found.append((float((abs(corrections) >= _LARGE).sum()), flips.sum()))
    return found


def _corrections(block: Floats, residual: Floats, spare: int) -> Floats:
    """The weights that forward selection adds to explain `residual`, by the extended BIC."""
    scores, squares = residual @ block, np.einsum("ij,ij->j", block, block)
    left, misfit = squares.copy(), float(residual @ residual)
    chosen: list[int] = []
    factor = np.empty((0, block.shape[1]))
    price = np.log(max(spare, 1)) + 2 * np.log(block.shape[1])
    best, size, criterion = 0.0, 0, 0.0
    for _ in range(min(_MOST_CORRECTIONS, int(_MOST_SPENT * spare))):
        gains = np.divide(scores**2, left, np.zeros(len(left)), where=left > _DEPENDENT * squares)
        j = int(gains.argmax())
        if not gains[j] > 0 or misfit <= 0:
            break
        remaining = max(misfit - gains[j], _DEPENDENT * misfit)
        criterion += (spare - len(chosen) - 1) * np.log(remaining / misfit) + price
        chosen.append(j)
        if criterion < best:
            best, size = criterion, len(chosen)
        elif len(chosen) > size + 1:  # two columns can matter together where neither does alone
            break
        row = (block[:, j] @ block - factor[:, j] @ factor) / np.sqrt(left[j])
        scores = scores - row * scores[j] / np.sqrt(left[j])
        factor, left, misfit = np.vstack([factor, row]), left - row**2, remaining
    if not size:
        return np.empty(0)
    return np.linalg.lstsq(block[:, chosen[:size]], residual, rcond=None)[0].astype(np.float64)
