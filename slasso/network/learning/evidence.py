"""The marginal likelihood of the recordings, by which fits are compared."""

import numpy as np

from slasso._types import Floats
from slasso.network.learning import integration, scoring
from slasso.network.learning.state import NEGLIGIBLE, State


def evidence(state: State) -> float:
    """The log marginal likelihood of the recordings, in their own units, up to a constant."""
    assert state.beliefs is not None
    task, occam = state.task, state.beliefs.occam
    if task.family != "gaussian":
        return occam - scoring.deviance(task.family, task.response, state.fit.fitted).sum() / 2
    counts, squares = state.equations.spare, state.fit.deviance
    levels = state.beliefs.prior.noise
    if state.beliefs.prior.free.noise:
        levels = np.maximum(np.minimum(levels, state.beliefs.noise), least_noise(state))
        levels = np.maximum(levels, np.sqrt(squares / np.maximum(counts, 1)))
    variances = levels**2 + NEGLIGIBLE * state.total / state.count + 1e-300
    total = log_jacobian(state) - (counts @ np.log(variances) + (squares / variances).sum()) / 2
    if task.specification.scale is not None:
        total -= counts @ np.log(task.specification.scale)
    return float(occam + total / (2 if task.specification.simultaneous else 1))


def least_noise(state: State) -> Floats | float:
    """What rounding gives, and the error of a polynomial or of an integration rule."""
    specification = state.task.specification
    is_approximate = state.rule != "start" or specification.encoding is not None
    return np.sqrt(state.resolution * is_approximate + specification.rounding)


def log_jacobian(state: State) -> float:
    """That of the map from the recordings to the whitened residuals."""
    total, whitening = float(integration.log_jacobians(state).sum()), state.model.whitening
    if whitening is not None:
        total += whitening.on(state.equations.used).log_determinant()
    return total
