"""Link probabilities under a Bernoulli prior; docs/posterior.md has the method."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from slasso._types import Floats
from slasso.dynamics import Pairwise
from slasso.network import _ep
from slasso.network.equations import Pool


@dataclass(frozen=True)
class Prior:
    """Checked options. What is None is learned."""

    directed: bool
    #: A standard deviation per node, in the units of the equations.
    noise: Floats | None = None
    density: float | None = None
    seed: int = 0


@dataclass(frozen=True)
class Beliefs:
    """Link probabilities, with what was learned on the way."""

    #: Entry [i, j] is the probability that j acts on i. Known links are 1.
    weights: sparse.csr_array
    noise: Floats
    density: float
    converged: bool
    n_iter: int
    #: The expected number of links among the pairs that `weights` leaves out.
    elsewhere: float = 0.0


def infer(pool: Pool, prior: Prior) -> Beliefs:
    """The posterior of the pool's equations, which must be Gaussian."""
    equations = pool.equations
    response = equations.response.T
    if response.shape == equations.used.T.shape:
        response = np.where(equations.used.T, response, np.nan)
    found = _ep.infer(
        Pairwise(response, equations.block, intercept=False),
        directed=prior.directed,
        known=equations.known,
        noise=prior.noise,
        density=prior.density,
        seed=prior.seed,
        n_jobs=pool.cores.n_jobs,
        progress=False,
    )
    weights = sparse.csr_array(found.probability)
    return Beliefs(weights, found.noise, float(found.density), found.converged, found.n_iter)
