"""Score tests for patterns in the residuals, of which the model says that there are none."""

import numpy as np

from slasso._types import Floats
from slasso.network.learning.state import State


def pattern_scores(state: State) -> dict[str, float]:
    """What the residuals might do, and the evidence for it in standard deviations.

    Each candidate is an added variable with one coefficient for all nodes, as in Ramsey's RESET.
    It counts only beyond the fit itself, which shrinkage leaves in the residuals.
    """
    nodes, keep = state.task.sample, state.equations.filter.apply
    residual, effects = state.fit.residual[nodes], state.fit.effects[nodes]
    unit = float(abs(residual).max()) or 1.0
    variance = np.mean((residual / unit) ** 2, axis=1) + state.resolution / unit**2
    if state.beliefs is not None:
        variance = np.maximum(variance, (state.beliefs.prior.noise[nodes] / unit) ** 2)
    residual = residual / unit / np.sqrt(np.where(variance > 0, variance, 1))[:, None]
    effects = effects / (abs(effects).max() or 1.0)
    centred = effects - effects.mean()
    candidates = {
        "have a common offset": keep(np.ones(effects.shape), nodes),
        "curve with the fitted values": keep(centred**2, nodes),
        "drift with time": keep(effects * np.linspace(-1, 1, effects.shape[1]), nodes),
        "follow the last round's fit": keep(np.pad(centred[:, :-1], ((0, 0), (1, 0))), nodes),
    }
    # A model that holds the other nodes' present states makes their residuals dependent itself.
    specification, encoding = state.task.specification, state.task.specification.encoding
    if not (specification.simultaneous or (encoding and len(encoding.loadings))):
        candidates["move together in each round"] = residual.sum(axis=0) - residual
    fit = keep(effects, nodes).ravel()
    fit /= np.linalg.norm(fit) or 1.0
    return {name: _score(x.ravel(), residual.ravel(), fit) for name, x in candidates.items()}


def _score(x: Floats, residual: Floats, fit: Floats) -> float:
    """Its variance is White's or the model's, whichever is larger."""
    x = x - fit * (fit @ x)
    products = x * residual
    return float(abs(products.sum()) / (np.sqrt(max(products @ products, x @ x)) or 1.0))
