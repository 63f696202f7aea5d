"""Decide whether a network's links are in doubt, and say why."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from slasso._kernel.ep import expected_mistakes
from slasso._types import Bits
from slasso.dynamics import Dynamics
from slasso.network.diagnostics import measures, rivals
from slasso.network.learning import pilot
from slasso.network.learning.state import ENOUGH_ROUNDS, State

# The links are in doubt when any measure exceeds this share of them. Mistakes numbering 0.4 of
# the links bring Matthews' correlation down to 0.8, and a measure can be low by half.
_IN_DOUBT = 0.2
# A misfit can pass for noise and so lower the measures. It is sought from this share on, if the
# network explains poorly.
_SUSPICIOUS = 0.1
# Probabilities show that doubt themselves if they expect this share of the links to be mistaken.
_STATED = 0.05
# Terms that keep less than this share of their mean square in their variation over time are locked.
_LOCKED = 0.05
# With fewer equations per node than this, some other model would fit better by chance.
_FEWEST_EQUATIONS = 8
# Unless the noise is strong, a true model leaves less than this share of the variance.
_POORLY_EXPLAINED = 0.1
# It does not call for more corrections than there are links.
_GROSS_MISFIT = 1.0
# Rival models cost ten fits or more. They are tried up to this many design entries, N² L, if the
# residuals show a misfit, and up to this many if they only hint at one.
_WITH_SIGNS, _WITH_HINTS = 3e7, 1e6
_SAMPLE = 8

MISFIT = "the model does not fit"
SCARCE = "too little information to trust this network"


class Verdict(NamedTuple):
    #: The reason to doubt the links, if there is one.
    doubt: str | None = None
    #: Whether the data reject the model, so that probabilities under it mean little.
    rejected: bool = False
    #: Whether the doubt is only of the kind that probabilities express by themselves.
    expected: bool = False


def judge(
    state: State, data: Dynamics, undecided: Bits, probabilities: sparse.csr_array | None = None
) -> Verdict:
    """Judge the state's 0/1 network, with the `probabilities` of its pairs if they are known."""
    found = measures.measure(state, probabilities, undecided)
    network = state.rounded()
    # Weights far from 0 and 1 can absorb what the 0/1 network fails to explain.
    is_hollow = state.is_strained and network.is_drowned
    is_empty = not (network.weights.nnz or network.is_exact)
    in_doubt = max(found) > _IN_DOUBT or is_hollow or is_empty
    is_suspicious = max(found) > _SUSPICIOUS and network.unexplained > _POORLY_EXPLAINED
    if in_doubt and network.is_exact:
        return Verdict(
            f"{SCARCE}: {_scarcity(state, found)}", expected=_states_doubt(probabilities)
        )
    if in_doubt and _is_locked(state):
        # What still varies is measurement error, which the model mistakes for evidence.
        return Verdict(f"{SCARCE}: {_scarcity(state, found)}", rejected=True)
    if (in_doubt or is_suspicious) and (misfit := _misfit(state, data, found)):
        return Verdict(f"{MISFIT}: {misfit}", rejected=True)
    if not in_doubt:
        return Verdict()
    # Probabilities take a learned law as exact; and where noise drowns the links, it would drown
    # the signs of a wrong model too.
    expected = _states_doubt(probabilities) and not (state.free or state.is_drowned)
    return Verdict(f"{SCARCE}: {_scarcity(state, found)}", expected=expected)


def judge_counts(state: State) -> Verdict:
    """For a penalty of the user's own, whose shrunk weights say nothing about the data."""
    if not state.is_saturated or state.rounded().is_exact:
        return Verdict()
    return Verdict(
        f"{SCARCE}: too few rounds, as the fit spends nearly every equation; record more"
    )


def _misfit(state: State, data: Dynamics, found: measures.Measures) -> str | None:
    """What is wrong with the model, if the doubt is not merely for want of data."""
    is_poor = state.unexplained > _POORLY_EXPLAINED
    if state.count < _FEWEST_EQUATIONS * data.n_nodes or (state.is_strained and not is_poor):
        return None
    is_noise = measures.looks_like_noise(state)
    budget = _WITH_HINTS if is_poor or not state.is_plain else 0
    if found.misfit > _IN_DOUBT or not is_noise:
        budget = _WITH_SIGNS
    is_affordable = data.n_nodes**2 * data.n_rounds <= budget
    cause = rivals.likeliest_cause(state, data) if is_affordable else None
    if cause and cause.confirmed:
        return cause.text
    if found.misfit > _GROSS_MISFIT or not (is_noise or _pilot_leaves_noise(state)):
        return cause.text if cause else _other_law(state, data)
    return None


def _pilot_leaves_noise(state: State) -> bool:
    """A wrong 0/1 network leaves a pattern under the true model too, but a pilot fit removes it."""
    rough = pilot.refitted(state)
    return rough.is_strained or measures.looks_like_noise(rough)


def _scarcity(state: State, found: measures.Measures) -> str:
    if _is_locked(state):
        return (
            "the nodes are locked, or hardly move relative to each other; record the transient "
            "from scattered states or after a kick, in several runs"
        )
    if found.undetermined > _IN_DOUBT and found.undetermined == max(found):
        return (
            "too few rounds, or too little variety in them, to show many pairs at all (see "
            "undecided()); record more rounds"
        )
    if state.is_drowned:
        return (
            "noise drowns the coupling, unless the links are absent or follow another law; there "
            "are too few rounds for this noise, so record more"
        )
    return "too few rounds to settle many of the links; record more, or give some pairs as known="


def _states_doubt(probabilities: sparse.csr_array | None) -> bool:
    if probabilities is None:
        return False
    p = probabilities.data
    return expected_mistakes(p) > _STATED * max(int((p > 0.5).sum()), 1)


def _other_law(state: State, data: Dynamics) -> str:
    cause = "the residuals do not look like noise, so the interaction may follow another law"
    if state.task.specification.steps is not None and state.degrees is None:
        return f"{cause}; if the states are not phases, have it learned with TimeSeries"
    return (
        f"{cause}, links may be one-way, or nodes may be missing from the recording; see "
        f"plot(kind='residuals'), and check what {type(data).__name__} assumes"
    )


def _is_locked(state: State) -> bool:
    """Whether most of a flow's terms hardly vary over time."""
    steps, terms = state.task.specification.steps, state.task.specification.terms
    if steps is None or len(steps.duration) < ENOUGH_ROUNDS:
        return False
    if not steps.circular:
        return bool(np.nanvar(steps.start, axis=1).mean() < _LOCKED * steps.spread**2)
    sine = np.eye(len(terms.basis.labels))[0]
    blocks = [terms.design(sine, i, slice(None)) for i in state.equations.sample(_SAMPLE)]
    return bool(np.median([block.var(axis=1) for block in blocks]) < _LOCKED / 2)
