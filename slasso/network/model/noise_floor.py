"""The least noise variance that a set of equations can have.

Rounded data, and regressors that are only approximate, leave errors that no network can explain.
With fewer equations than pairs, expectation propagation cannot see them. It would lower the noise
level towards 0, and explain the errors by false links. So a learned level has a floor.
"""

import numpy as np

from slasso._types import Floats
from slasso.network.model import coupling_regression
from slasso.network.model.estimate import Estimate, PosteriorFit

# A law that was fitted to uncertain links is taken to be wrong by this share of the fit's mean
# squared residual. On short simulated flows, all shares from 0.1 to 1 did about equally well.
_INHERITED_ERROR = 0.3


def least_variance(estimate: Estimate) -> Floats | float:
    """The floor of the equations that are built from `estimate`, for all nodes or for each.

    It is the sum of up to three variances: that of rounding; the small error of integrated or
    polynomial terms; and the error of a law that was fitted while the links were uncertain. The
    last shrinks with the residuals from stage to stage, and so anneals the fit.
    """
    given = estimate.problem.specification
    if not (estimate.model.rule.integrates or given.encoding is not None):
        return given.rounding_variance
    floor = given.rounding_variance + estimate.variance_floor
    if isinstance(estimate, PosteriorFit) and _law_rests_on_uncertain_links(estimate):
        return floor + _INHERITED_ERROR * _mean_square(estimate)
    return floor


def is_outgrown(fit: PosteriorFit) -> bool:
    """Whether the residuals have fallen below the floor, and new equations would have a lower one.

    The floor then holds the fit back, even if nothing else about the equations has changed.
    """
    old, new = np.median(np.square(fit.posterior.prior.noise.floor)), np.median(least_variance(fit))
    return bool(old > _mean_square(fit) and _INHERITED_ERROR * old > new)


def _law_rests_on_uncertain_links(fit: PosteriorFit) -> bool:
    """A law that the sweeps learn themselves does not count, as they allow for its error."""
    if not fit.model.coupling.is_learned or fit.posterior.is_decided:
        return False
    return not coupling_regression.is_left_to_propagation(fit)


def _mean_square(fit: PosteriorFit) -> float:
    return float(fit.evaluation.deviance.sum()) / fit.n_equations
