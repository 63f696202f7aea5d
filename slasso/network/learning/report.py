"""Say what the outer loop took up, and what it could not determine."""

import numpy as np

from slasso._input.labels import listing
from slasso._types import Ints
from slasso.dynamics import Dynamics
from slasso.dynamics._bases import Chebyshev, Fourier
from slasso.network.learning import noise
from slasso.network.learning.state import State

# An observation counts as set aside if its weight is below a tenth: about seven deviations out.
_SET_ASIDE = 10.0
# A node is named as noisier if its noise is over twice the typical one.
_NOISIER = 4.0


def adaptations(state: State, data: Dynamics) -> list[str]:
    """A phrase for each refinement of the plain model."""
    specification, sources, found = state.task.specification, state.noise.sources, []
    if state.free and specification.law is not None:
        found.append(f"a coupling of {state.model.law[0]:.3g} in place of the default")
    if state.rule != "start":
        found.append("continuous time, with the terms integrated over each step")
    if state.upper > 1:
        found.append("links of uneven strength")
    if noise.MEASUREMENT in sources:
        found.append(
            f"measurement error of about {noise.measurement_error(state):.2g} in the states"
        )
    if noise.DIFFUSION in sources:
        found.append("dynamical noise, which weighs more in short steps")
    if state.task.adapt and specification.doubt is not None:
        found.append("missing states, which cost only the equations that they touch")
    if (levels := state.noise.levels) is not None:
        loudest = np.argsort(-levels)[: np.count_nonzero(levels > _NOISIER)]
        names = f" (most at {listing(data.nodes[i] for i in loudest)})" if len(loudest) else ""
        found.append(f"noise that differs between nodes{names}")
    if state.noise.inflation is not None:
        found.append("heavy-tailed noise")
    return found


def outliers(state: State) -> tuple[Ints, Ints]:
    """The nodes and rounds of the observations that were set aside, worst first."""
    inflation = state.noise.inflation
    inflation = np.zeros((0, 0)) if inflation is None else inflation
    nodes, rounds = np.nonzero(inflation > _SET_ASIDE)
    order = np.argsort(-inflation[nodes, rounds], kind="stable")
    return nodes[order], rounds[order]


def limits(state: State) -> list[str]:
    """What the data cannot determine of a learned law."""
    basis, degrees = state.model.terms.basis, state.degrees
    if isinstance(basis, Chebyshev) and degrees is not None:
        said = [f"the law is known only for states from {basis.low:.3g} to {basis.high:.3g}"]
        if degrees.personal:
            part = f"a polynomial of degree {degrees.personal - 1} in the node's own state"
            said.append(
                f"up to {'a constant' if degrees.personal == 1 else part}, which each node's own "
                "dynamics absorb"
            )
        return [", and ".join(said)]
    if isinstance(basis, Fourier) and basis.harmonics:
        return ["the law is known up to a constant, which the natural frequencies absorb"]
    if state.free and len(basis.labels) > 1:
        sums = state.model.terms.sums(state.weights, state.task.sample)
        unseen = ~state.equations.filter.apply(sums, state.task.sample).any(axis=(1, 2))
        if unseen.any():
            names = listing(basis.labels[k] for k in np.flatnonzero(unseen))
            return [f"the data say nothing of the law's term(s) {names}, which are left at 0"]
    return []
