"""Settle a state, and review its discrete choices: the rule, the bound and the degrees."""

from dataclasses import replace

import numpy as np

from slasso.network.learning import alternation, integration, law, noise, pilot, robust, scoring
from slasso.network.learning.alternation import cost, settled
from slasso.network.learning.state import CLEAR, Degrees, Rule, State

# Steps before the first review, and for a rule on trial; and steps between two reviews.
_FIRST_STEPS = 4
_STEPS = 25
_REVIEWS = 4
# Another rule is tried if the score test promises this gain in log-likelihood.
_PROMISING = 4.0
# Where strengths vary, a link may be as far above 1 as it may be below and still count as one.
_STRONGEST = 1.5


def reviewed(state: State) -> State:
    """Settle the state, reviewing its discrete choices until they stand."""
    tried = {state.rule}
    state = settled(pilot.refitted(state, retune=True) if state.free else state, _FIRST_STEPS)
    for _ in range(_REVIEWS):
        last = state
        for rule in promising_rules(state):
            if rule not in tried:
                tried.add(rule)
                trial = settled(integration.integrated(state, rule), _FIRST_STEPS)
                if cost(trial) + CLEAR < cost(state):
                    state = trial
        if not state.rounded().is_exact:
            state = with_best_bound(pilot.refitted(state, retune=True))
        if state.degrees is not None:
            state = law.with_degrees(alternation.sharpened(state))
        state = settled(state, _STEPS, robustly=True)
        if _choices(state) == _choices(last) and set(promising_rules(state)) <= tried:
            break
    return _finished(state)


def _choices(state: State) -> tuple[Rule, Degrees | None, float]:
    return state.rule, state.degrees, state.upper


def strengths_vary(state: State) -> bool:
    """Whether fractional weights predict clearly better than the 0/1 network."""
    if not state.task.adapt or state.is_strained:
        return False
    rounded = state.rounded()
    matters = rounded.variance > noise.resolution(state)
    return matters and robust.is_clear(cost(rounded) - cost(state), state.count)


def with_best_bound(state: State) -> State:
    """The state with weights above 1 if they clearly predict better, and otherwise without."""
    if not strengths_vary(state):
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


def promising_rules(state: State) -> list[Rule]:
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
        share = np.clip(slope / curvature, 0, 1) if curvature else 0
        if share * slope - share**2 * curvature / 2 > _PROMISING:
            return others
    return []
