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
    """Probabilities for the pairs that have weight; None if the weights speak for themselves,
    or if there are too few equations for any opinion."""
    weights = state.weights.data
    unsettled = np.count_nonzero(np.minimum(abs(weights), abs(weights - 1)) > _SETTLED)
    diffuse = abs(weights[weights <= 0.5]).sum() > weights[weights > 0.5].sum()
    if state.is_saturated or not (diffuse or unsettled > _FEW * np.count_nonzero(weights > 0.5)):
        return None
    with state.task.cores.holding(state.equations, compress=False) as pool:
        return bayes.infer(pool, bayes.Prior(state.task.directed), state.weights > 0)


def supported(state: State, beliefs: bayes.Beliefs) -> sparse.csr_array | None:
    """The links of `beliefs`, if they are clearly a better network than the state's."""
    ours, theirs = state.rounded(), state.with_weights(beliefs.weights).rounded()
    raised = (theirs.weights > ours.weights).nnz
    if not beliefs.converged or raised < max(
        _FEW * theirs.weights.nnz, _FEWEST * state.task.copies
    ):
        return None
    better = alternation.description(theirs) + CLEAR < alternation.description(ours)
    return theirs.weights if better else None
