"""Find the links that the penalty has shrunk below ½ although the data plainly support them.

The λ that predicts best shrinks every weight, and under strong noise by more than half. The fit
still ranks the pairs well, so their probabilities under a 0/1 prior say which are links.
"""

import numpy as np
from scipy import sparse

from slasso.network.estimators import bayes
from slasso.network.learning import alternation
from slasso.network.learning.state import CLEAR, State

# A weight within this distance of 0 or 1 has settled there.
_SETTLED = 0.25
# Shrinkage is a matter of many weights. Below this share of the links, or this number, what falls
# short of ½ is the ordinary scatter of the fit, which is left as it is.
_FEW = 0.06
_FEWEST = 4


def second_opinion(state: State) -> bayes.Beliefs | None:
    """Probabilities for the pairs that have weight, if the weights do not speak for themselves."""
    weights = state.weights.data
    unsettled = np.count_nonzero(np.minimum(abs(weights), abs(weights - 1)) > _SETTLED)
    diffuse = abs(weights[weights <= 0.5]).sum() > weights[weights > 0.5].sum()
    if state.is_saturated or not (diffuse or unsettled > _FEW * np.count_nonzero(weights > 0.5)):
        return None
    with state.task.cores.holding(state.equations, compress=False) as pool:
        return bayes.infer(pool, bayes.Prior(state.task.directed), state.weights > 0)


def overruling(state: State, opinion: bayes.Beliefs) -> bayes.Beliefs | None:
    """Probabilities for all pairs, if the `opinion` on some gives a clearly better network."""
    ours = state.rounded()
    if state.is_strained or not _beats(state.with_weights(opinion.weights).rounded(), ours):
        return None
    # The penalty may have shrunk some links all the way to 0.
    with state.task.cores.holding(state.equations) as pool:
        beliefs = bayes.infer(pool, bayes.Prior(state.task.directed))
    return beliefs if _beats(state.with_weights(beliefs.weights).rounded(), ours) else opinion


def held(state: State, beliefs: bayes.Beliefs) -> sparse.csr_array:
    """The known pairs, with the likely links as present and the state's unlikely ones as absent."""
    likely, found = (1 * (weights > 0.5) for weights in (beliefs.weights, state.weights))
    return sparse.csr_array((2 * likely - found + state.task.known).sign(), dtype=np.int8)


def changes(state: State, known: sparse.csr_array) -> list[str]:
    """What holding the `known` pairs changes in the state's 0/1 network, for the summary."""
    present, found = known > 0, state.weights > 0.5
    counts = {
        "link(s) that the penalty had shrunk below ½": (present > found).nnz,
        "link(s) fewer, as the probabilities do not support them": (found > present).nnz,
    }
    return [f"{count // state.task.copies:,} {what}" for what, count in counts.items() if count]


def _beats(theirs: State, ours: State) -> bool:
    changed = (theirs.weights != ours.weights).nnz
    if changed < max(_FEW * theirs.weights.nnz, _FEWEST * ours.task.copies):
        return False
    return alternation.description(theirs) + CLEAR < alternation.description(ours)
