"""The joint problem's loss, as a function of what the links add to each node's equations."""

from functools import singledispatch
from typing import NamedTuple

import numpy as np

from slasso._types import Floats
from slasso.network.design import Equations, LogisticEquations
from slasso.regression.families import FAMILIES

_EPSILON = float(np.finfo(float).eps)


class LossValue(NamedTuple):
    """The loss and its derivatives at one point. The arrays are N by L."""

    residual: Floats
    deviance: float
    #: For binary data, the log-odds with each node's best intercept.
    eta: Floats | None = None
    #: For binary data, the loss's second derivative in each equation. Otherwise that is 1.
    variance: Floats | None = None


class SquaredLoss:
    """Half the residual sum of squares. `resting` is the effect of all pairs at rest."""

    quadratic = True

    def __init__(self, equations: Equations, resting: Floats) -> None:
        self._target = equations.response - resting
        total = max(np.vdot(y, y) for y in (equations.response, resting))
        #: The error of the objective that round-off could explain, as in the regression kernel.
        self.round_off = _EPSILON * float(total)
        #: The same for a gradient, per unit of its column's norm.
        self.gradient_noise = 4 * _EPSILON * float(np.sqrt(total))

    def at(self, effects: Floats) -> LossValue:
        """Evaluate the loss, given what the working set adds to each equation.

        `effects` is measured from the pairs' resting values, and may be overwritten.
        """
        residual = np.subtract(self._target, effects, out=effects)
        return LossValue(residual, float(np.vdot(residual, residual)))

    def divergence(self, fit: LossValue, dual: Floats, scale: float) -> float:
        """Compute the loss's part of the duality gap, at the dual point ``scale * dual``.

        This is the Bregman divergence between that point and the residual of `fit`.
        """
        difference = fit.residual - scale * dual
        return float(np.vdot(difference, difference)) / 2


class LogisticLoss:
    """The binomial loss, with the intercepts profiled out. Its methods are as in `SquaredLoss`."""

    quadratic = False

    def __init__(self, equations: LogisticEquations, resting: Floats) -> None:
        self._equations, self._family = equations, FAMILIES[equations.family]
        self._offset = equations.offset + resting
        count = int(equations.used.sum())
        # What the deviance adds to twice the loss: twice the negative entropy of any fractions.
        fractions = equations.response[equations.response % 1 > 0]
        self._saturated = float((self._family.deviance(fractions, 0 * fractions) - np.log(4)).sum())
        self.round_off = 16 * _EPSILON * count
        self.gradient_noise = 32 * _EPSILON * float(np.sqrt(count))

    def at(self, effects: Floats) -> LossValue:
        y, used = self._equations.response, self._equations.used
        eta = np.add(effects, self._offset, out=effects)
        shift = self._equations.intercepts(y, eta, used)
        eta += shift
        self._offset += shift  # so that the next search for intercepts starts near its end
        # The family's mean, variance and deviance, from one exponential.
        odds = np.exp(-abs(eta))
        likelier = used / (1 + odds)
        rarer, is_positive = odds * likelier, eta > 0
        residual = np.where(is_positive, y - used + rarer, y - rarer)
        loss = np.log1p(odds).sum(where=used) + np.vdot((used & is_positive) - y, eta)
        return LossValue(residual, 2 * float(loss) + self._saturated, eta, likelier * rarer)

    def divergence(self, fit: LossValue, dual: Floats, scale: float) -> float:
        assert fit.eta is not None
        if scale == 1 and dual is fit.residual:
            return 0.0
        return self._deviance(self._equations.response - scale * dual, fit.eta) / 2

    def _deviance(self, y: Floats, eta: Floats) -> float:
        return float(self._family.deviance(y, eta).sum(where=self._equations.used))


Loss = SquaredLoss | LogisticLoss


@singledispatch
def loss_of(equations: Equations, resting: Floats) -> Loss:
    """Build the loss that is registered for this type of equations, or else least squares.

    `resting` is the effect of all pairs at rest.
    """
    return SquaredLoss(equations, resting)


loss_of.register(LogisticEquations, LogisticLoss)
