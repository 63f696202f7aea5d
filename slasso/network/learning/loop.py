"""The outer loop: from a task and an estimator to the model that the data call for."""

from collections.abc import Callable
from dataclasses import replace
from typing import Protocol, TypeVar

import numpy as np
from scipy import sparse

from slasso.dynamics._bases import Chebyshev
from slasso.network.equations import plain_model
from slasso.network.learning import (
    alternation,
    integration,
    law,
    noise,
    pilot,
    robust,
    scoring,
    starts,
)
from slasso.network.learning.alternation import cost, settled
from slasso.network.learning.state import CLEAR, Degrees, Noise, Rule, State, Task

# Steps given to every start, to the better ones, and to a model until it settles.
_FIRST_STEPS = 4
_STEPS = 25
_KEPT_STARTS = 2
# The rule, the degrees and the noise are reviewed at most this often.
_REVIEWS = 4
# Another rule is tried if the score test promises this gain in log-likelihood.
_PROMISING = 4.0
# A polynomial law starts small, where the alternation has few local optima.
_FIRST_DEGREES = Degrees(own=3, personal=2, self_only=0, other_only=2, mixed=2)
# A default coupling stands if the learned one is within this share of it.
_SAME_COUPLING = 0.1
# Where strengths vary, a link may be as far above 1 as it may be below and still count as one.
_STRONGEST = 1.5


class Answer(Protocol):
    """What an estimator returns. One whose weights are probabilities has `df` too."""

    @property
    def weights(self) -> sparse.csr_array: ...


Found = TypeVar("Found", bound=Answer)


def learn(task: Task, estimator: Callable[[State], Found]) -> tuple[State, Found]:
    """The model, and the estimator's answer under it.

    Where the plain model can be fitted it is fitted first, and stands unless it is clearly beaten.
    """
    specification, plain = task.specification, blank(task)
    if specification.law is None:
        return _answered(searched(plain), estimator)
    if (
        specification.average
        or task.family == "hazard"
        or (task.adapt and specification.doubt is not None)
    ):
        return _answered(adapted(pilot.refitted(plain)), estimator)
    state, answer = _answered(plain, estimator)
    if task.adapt and _is_in_question(state):
        refined = adapted(pilot.refitted(state))
        if not refined.is_plain:
            return _answered(refined, estimator)
    return state, answer


def blank(task: Task) -> State:
    """The plain model with no links."""
    specification = task.specification
    n, count = len(task.response), len(specification.terms.basis.labels)
    given = np.ones(count) if specification.law is None else specification.law
    model = plain_model(specification, given, task.response)
    if specification.average:
        model = replace(model, gain=np.full(n, 1 / starts.DEGREE))
    if specification.alike:
        model = replace(model, personal=model.personal[:0])
    if task.family != "gaussian":
        model = scoring.at_base_rate(model, task.family, task.response)
    state = State(task, model, sparse.csr_array((n, n)))
    if task.adapt and task.family == "gaussian":
        state = noise.whitened(state, Noise())
    return state


def _answered(state: State, estimator: Callable[[State], Found]) -> tuple[State, Found]:
    answer = estimator(state)
    return state.with_weights(answer.weights, getattr(answer, "df", None)), answer


def _is_in_question(state: State) -> bool:
    """Whether the residuals of a plain fit hint at any refinement. This is cheap."""
    if state.rounded().is_exact:
        return False
    state = scoring.rescored(state)
    # Fractional weights that leave nothing over mean scarce data, not noise of any kind.
    is_noisy = not state.is_strained and state.variance > noise.resolution(state)
    if is_noisy and _strengths_vary(state):
        return True
    state = alternation.sharpened(state)
    if _coupling_is_off(state) or _promising_rules(state):
        return True
    return is_noisy and not alternation.with_noise(state, robustly=True).noise.is_plain


def adapted(state: State) -> State:
    """The best state for a law that is given, or guessed."""
    if _coupling_is_off(state):
        learned = searched(blank(state.task))
        if abs(learned.model.law[0] / state.model.law[0] - 1) > _SAME_COUPLING:
            given = _reviewed(state)
            if cost(learned.rounded()) + CLEAR < cost(given.rounded()):
                return learned
            return given
    return _reviewed(state)


def _coupling_is_off(state: State) -> bool:
    """Whether a guessed coupling is far from the best one for the larger weights."""
    if not (state.task.specification.guessed and state.task.adapt):
        return False
    links = sparse.csr_array(state.weights > pilot.link_level(state.weights.data) / 2, dtype=float)
    given = pilot.with_gains(state.with_weights(links))
    learned = law.with_law(replace(given, free=True))
    off = abs(learned.model.law[0] / state.model.law[0] - 1) > _SAME_COUPLING
    return not links.nnz or (off and cost(learned) < cost(given))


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
    return _reviewed(replace(min(map(_grown, fits), key=cost), upper=1.0))


def _with_own_dynamics(state: State) -> State:
    own = law.with_degrees(replace(state, degrees=_FIRST_DEGREES), _FIRST_DEGREES.personal).degrees
    assert own is not None
    degrees = _FIRST_DEGREES._replace(own=max(own.own, _FIRST_DEGREES.own))
    state = state.with_model(personal=np.arange(degrees.personal))
    return law.with_law(replace(state, degrees=degrees))


def _grown(state: State) -> State:
    for _ in range(_REVIEWS):
        last, state = state.degrees, law.with_degrees(state, _FIRST_DEGREES.personal)
        state = settled(pilot.refitted(state, retune=True), _FIRST_STEPS * 2)
        if state.degrees == last:
            break
    return state


def _reviewed(state: State) -> State:
    """Settle the state, reviewing its discrete choices until they stand."""
    tried = {state.rule}
    state = settled(pilot.refitted(state, retune=True) if state.free else state, _FIRST_STEPS)
    for _ in range(_REVIEWS):
        last = state
        for rule in _promising_rules(state):
            if rule not in tried:
                tried.add(rule)
                trial = settled(integration.integrated(state, rule), _FIRST_STEPS)
                if cost(trial) + CLEAR < cost(state):
                    state = trial
        if not state.rounded().is_exact:
            state = _with_best_bound(pilot.refitted(state, retune=True))
        if state.degrees is not None:
            state = law.with_degrees(alternation.sharpened(state))
        state = settled(state, _STEPS, robustly=True)
        if _choices(state) == _choices(last) and set(_promising_rules(state)) <= tried:
            break
    return _finished(state)


def _choices(state: State) -> tuple[Rule, Degrees | None, float]:
    return state.rule, state.degrees, state.upper


def _strengths_vary(state: State) -> bool:
    """Whether fractional weights predict clearly better than the 0/1 network."""
    if not state.task.adapt or state.is_strained:
        return False
    rounded = state.rounded()
    matters = rounded.variance > noise.resolution(state)
    return matters and robust.is_clear(cost(rounded) - cost(state), state.count)


def _with_best_bound(state: State) -> State:
    """The state with weights above 1 if they clearly predict better, and otherwise without."""
    if not _strengths_vary(state):
        return state if state.upper == 1 else pilot.refitted(replace(state, upper=1.0))
    tight, loose = (pilot.refitted(replace(state, upper=upper)) for upper in (1.0, _STRONGEST))
    return loose if robust.is_clear(cost(tight) - cost(loose), state.count) else tight


def _finished(state: State) -> State:
    """The state with its gains and its law at their best for the 0/1 network."""
    if state.task.specification.average:
        state = pilot.with_gains(state.rounded())
    state = alternation.sharpened(state)
    if state.task.family == "hazard":
        state = scoring.with_likeliest_hazards(state)
    return scoring.rescored(state)


def _promising_rules(state: State) -> list[Rule]:
    """The other rules, if a score test says that a step towards one of them would gain."""
    if not state.task.adapt or state.task.specification.steps is None or state.is_exact:
        return []
    others: list[Rule] = [
        rule for rule in ("interpolated", "predicted", "start") if rule != state.rule
    ]
    for rule in others:
        trial = law.with_law(integration.integrated(state, rule))
        shift = state.fit.residual - trial.fit.residual
        slope = np.vdot(state.fit.residual, shift) / state.variance
        slope += integration.log_jacobian(trial) - integration.log_jacobian(state)
        curvature = np.vdot(shift, shift) / state.variance
        share = min(slope / curvature, 1) if slope > 0 < curvature else 0
        if share * slope - share**2 * curvature / 2 > _PROMISING:
            return others
    return []
