"""Search for an unknown law, from several starts and a small basis."""

from dataclasses import replace

import numpy as np

from slasso.dynamics._bases import Chebyshev
from slasso.network.learning import (
    alternation,
    integration,
    law,
    pilot,
    starts,
)
from slasso.network.learning.alternation import cost, settled
from slasso.network.learning.review import reviewed
from slasso.network.learning.state import Degrees, State

# The best starts each get this many steps at every size of the basis, for this many sizes.
_KEPT_STARTS = 2
_STEPS = 8
_SIZES = 4
# A polynomial law starts small, where the alternation has few local optima.
_FIRST_DEGREES = Degrees(own=3, personal=2, self_only=0, other_only=2, mixed=2)


def searched(state: State) -> State:
    """The best state for an unknown law."""
    task, state = state.task, replace(state, free=True, upper=np.inf)
    if isinstance(state.model.terms.basis, Chebyshev):
        state = _with_own_dynamics(state)
    openings = [state]
    if task.adapt and task.specification.steps is not None:
        openings.append(integration.integrated(state, "interpolated"))
    fits = [
        fit
        for opening in openings
        for fit in starts.first_fits(alternation.with_noise(opening, robustly=False))
    ]
    # Successive halving: the worse half of the starts drops out after each step.
    while len(fits) > _KEPT_STARTS:
        fits = sorted(map(alternation.step, fits), key=cost)[: max(len(fits) // 2, _KEPT_STARTS)]
    return reviewed(replace(min(map(_grown, fits), key=cost), upper=1.0))


def _with_own_dynamics(state: State) -> State:
    own = law.with_degrees(replace(state, degrees=_FIRST_DEGREES), _FIRST_DEGREES.personal).degrees
    assert own is not None
    degrees = _FIRST_DEGREES._replace(own=max(own.own, _FIRST_DEGREES.own))
    state = state.with_model(personal=np.arange(degrees.personal))
    return law.with_law(replace(state, degrees=degrees))


def _grown(state: State) -> State:
    for _ in range(_SIZES):
        last, state = state.degrees, law.with_degrees(state, _FIRST_DEGREES.personal)
        state = settled(pilot.refitted(state, retune=True), _STEPS)
        if state.degrees == last:
            break
    return state
