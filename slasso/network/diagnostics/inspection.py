"""What any estimated network leaves open: undecided pairs, and nodes that it explains badly."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from slasso._types import Bits, Floats, Ints
from slasso.network.diagnostics.undecided import undecided_pairs
from slasso.network.equations import Equations, Pool, evaluate


class Inspection(NamedTuple):
    intercepts: Floats
    undecided: Bits
    suspects: Ints
    deviance: Floats  # each node's, under the weights
    rounded_deviance: Floats  # and under the weights cut at 1/2
    null_deviance: Floats  # and without any link


def inspect(
    pool: Pool, weights: sparse.csr_array, directed: bool, probabilities: bool = False
) -> Inspection:
    equations = pool.equations
    fit = evaluate(equations, weights)
    rounded = evaluate(equations, sparse.csr_array(weights > 0.5, dtype=np.float64)).deviance
    null = evaluate(equations, sparse.csr_array(weights.shape)).deviance
    suspects = _suspects(equations, fit.deviance if probabilities else rounded, null)
    undecided = undecided_pairs(pool, weights, directed)
    return Inspection(fit.own.sum(axis=1), undecided, suspects, fit.deviance, rounded, null)


def common_weight(equations: Equations, weights: sparse.csr_array) -> tuple[float, float]:
    """The one weight that fits best when given to all the larger `weights`, and its RSS."""
    values = weights.data[weights.data > 0]
    level = values @ values / values.sum() if len(values) else 1.0
    for _ in range(5 if len(values) else 0):
        level = np.median(values[values > level / 2])
    effects = equations.model.effects(sparse.csr_array(weights > level / 2, dtype=np.float64))
    x = equations.filter.apply(effects).ravel()
    y = equations.filter.apply(np.nan_to_num(equations.model.response)).ravel()
    weight = x @ y / (x @ x) if x @ y > 0 else 1.0
    return float(weight), float(((y - weight * x) ** 2).sum())


def _suspects(equations: Equations, deviance: Floats, null: Floats) -> Ints:
    """Nodes whose residual variance is far beyond what chance adds to that of the quiet ones."""
    spare = equations.spare
    if equations.family != "gaussian" or not (null > 0).any():
        return np.empty(0, dtype=np.intp)
    variance = deviance / np.maximum(spare, 1)
    quiet = np.quantile(variance[null > 0], 0.25)
    # Wilson and Hilferty's approximation to the chi-squared quantiles.
    spread = np.sqrt(2 / (9 * np.maximum(spare, 1)))
    by_chance = ((1 - spread**2 + 4 * spread) / (1 - spread**2 - 0.67 * spread)) ** 3
    loud = variance > quiet * np.maximum(by_chance, 4)
    return np.flatnonzero(loud & (deviance > 1e-10 * np.maximum(null, null.mean())))
