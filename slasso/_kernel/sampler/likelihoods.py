"""Each family of responses, as Gaussian equations."""

from collections.abc import Iterator

import numpy as np
from scipy.special import expit

from slasso._kernel.sampler.equations import Equations, Rows
from slasso._kernel.sampler.population import Population, Task
from slasso._kernel.sampler.tempering import RUNGS
from slasso._types import Floats

# The Pólya-Gamma variables are drawn this often for each block. Drawing them costs about as much
# as the sweeps between two draws.
_REFRESHES = 8
_EXACT_TERMS = 2  # of their series; these hold 99.7% of the variance where the odds are even


class Gaussian:
    """The equations are the data's own, and never change."""

    chains = RUNGS

    def __init__(self, rows: Rows, weights: Floats, responses: Floats, noise: float | None) -> None:
        self.equations, self.noise = Equations(rows, weights, responses, lasting=True), noise

    def split(self, task: Task, state: Population, rng: np.random.Generator) -> Iterator[Task]:
        """The parts of a task between which the equations change. Each is run before the next."""
        yield task


class Logistic:
    """Given a Pólya-Gamma variable per row, the logistic likelihood is exactly Gaussian.

    The variable is the row's weight (Polson, Scott and Windle). It belongs to one state, so there
    is one chain.
    """

    chains = 1
    noise = 1.0

    def __init__(self, rows: Rows, trials: Floats, shares: Floats, offset: Floats) -> None:
        self._rows, self._trials, self._offset = rows, trials, offset
        self._excess = trials * (shares - 0.5)
        self._weights = trials / 4
        self.equations = self._given_weights(rows)

    def split(self, task: Task, state: Population, rng: np.random.Generator) -> Iterator[Task]:
        """As `Gaussian.split`. The free terms and the weights are drawn in between."""
        columns = np.union1d(task.block, np.flatnonzero(state.option[0]))
        rows = self._rows.only(columns)
        for _ in range(_REFRESHES):
            equations = self._given_weights(rows)
            yield Task(equations, columns, task.block, task.log_boost, task.sweeps // _REFRESHES)
            coef = state.scale[0] * state.value[0, columns]
            free = equations.free_terms(0, coef[None], shocks=rng.normal(size=(1, rows.n_free)))
            intercepts, slopes = np.split(free[0], [rows.members.shape[0]])
            link = rows.design @ coef + intercepts @ rows.members + rows.covariates @ slopes
            self._weights = polya_gamma(self._trials, link + self._offset, rng)
        self.equations = self._given_weights(self._rows)

    def _given_weights(self, rows: Rows) -> Equations:
        response = self._excess / self._weights - self._offset
        return Equations(rows, self._weights, response[:, None])


Likelihood = Gaussian | Logistic


def polya_gamma(shape: Floats, tilt: Floats, rng: np.random.Generator) -> Floats:
    """Draws of ``Σ_k Gamma(shape) / (2π² (k - ½)² + tilt² / 2)``.

    The first terms are drawn as they are, and the rest as one gamma variable that gives the sum
    its exact mean and variance.
    """
    tilt = np.maximum(abs(tilt), 0.01)  # the moments are flat at 0, and their formulas cancel
    mean = np.tanh(tilt / 2) / (2 * tilt)
    variance = (mean - expit(tilt) * expit(-tilt)) / tilt**2
    terms = 1 / (2 * np.pi**2 * (np.arange(_EXACT_TERMS)[:, None] + 0.5) ** 2 + tilt**2 / 2)
    mean, variance = mean - terms.sum(axis=0), variance - (terms**2).sum(axis=0)
    first = (terms * rng.standard_gamma(shape, terms.shape)).sum(axis=0)
    rest = rng.gamma(shape * mean**2 / variance, variance / mean)
    return np.maximum(first + rest, np.finfo(float).eps * shape * mean)  # a weight is divided by
