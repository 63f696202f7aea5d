"""Find why a network is in doubt, by fitting the models that common mistakes would make true.

Every rival gets one rough fit, and those that show promise a proper one. A rival is confirmed only
if its own 0/1 network then clearly beats the state's, so that its cure is known to work.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np

from slasso._types import Bools
from slasso.dynamics import Dynamics, MatrixGame, Ultimatum
from slasso.dynamics._bases import Cells, Fourier
from slasso.dynamics._terms import Factored, constant
from slasso.dynamics._trajectory import Stepwise
from slasso.network.diagnostics import measures
from slasso.network.learning import alternation, integration, loop, noise, pilot, search, starts
from slasso.network.learning.state import CLEAR, Noise, State, Task

# A rival must gain this much log-likelihood per equation, which is a tenth of the noise variance.
_MARGIN = 0.05
# One that is not confirmed is worth a mention if it gains this much, and so quarters that variance.
_STRIKING = float(np.log(2))
_STEPS = 2
# Up to this many actions, every order of their codes is tried; beyond it, only the reverse.
_MOST_PERMUTED = 3
# A rival's network is a rough one, in which this share of the links may be in doubt.
_MOST_DOUBT = 0.6
# A law that leaves less than this share of the variance unexplained is not the fault.
_WELL_EXPLAINED = 0.03


class Rival(NamedTuple):
    #: A rough fit to the whole recording, or one to each part.
    fits: list[State]
    #: What its winning would mean and what to do; or a function that says so from the final fits,
    #: and gives None if they do not bear it out.
    cause: str | Callable[[list[State]], str | None]
    #: Whether it only rescales links, which fractional weights can do just as well.
    rescales: bool = False
    #: Whether it deserves a proper fit, however the rough one compares.
    promising: bool = False


class Cause(NamedTuple):
    #: What is wrong, and the cure.
    text: str
    confirmed: bool = True


def likeliest_cause(state: State, data: Dynamics) -> Cause | None:
    """The best rival's, if any clearly beats the state."""
    task = state.task
    if not task.adapt:
        adapted = loop.adapted(pilot.refitted(replace(state, task=replace(task, adapt=True))))
        if _whole([adapted]) < _whole([state]) - _MARGIN and _stand([adapted]):
            return Cause("the data are not measured as the plain model says; pass adapt=True")
    if task.family == "gaussian":
        state = noise.whitened(state, Noise(state.noise.sources))
    margin = max(_MARGIN if task.family == "gaussian" else 0, CLEAR / state.count)
    # The state gets the same treatment as its rivals.
    rough = pilot.refitted(replace(state, threshold=State.threshold))
    promising = (
        rival
        for rival in _rivals(rough, data)
        if rival.promising
        or _fractional(rival.fits) < _fractional([rough]) + (margin if rival.rescales else 0)
    )
    found, least, relaxed, mentions = None, None, np.inf, []
    for rival in promising:
        if least is None:
            settled = _settled(rough)
            least, relaxed = min(_whole([state]), _whole([settled])), _fractional([settled])
        fits = [_searched(fit) if fit.free > state.free else _settled(fit) for fit in rival.fits]
        cause = rival.cause if isinstance(rival.cause, str) else rival.cause(fits)
        if cause is None:
            continue
        whole, fractional = least - _whole(fits), relaxed - _fractional(fits)
        # A later, more general rival must in turn clearly beat an earlier one.
        if whole > margin and fractional > (-margin if rival.rescales else margin) and _stand(fits):
            found, least = Cause(cause), least - whole
        elif (gain := max(whole, fractional)) > _STRIKING:
            mentions.append((gain, cause))
    if found is None and mentions:
        return Cause(f"{max(mentions)[1]} (more rounds may be needed too)", confirmed=False)
    return found


def _stand(fits: list[State]) -> bool:
    """Whether the fits are good in themselves, and not merely less bad."""
    return all(max(measures.measure(fit)) <= _MOST_DOUBT for fit in fits)


def _whole(fits: list[State]) -> float:
    """The length, per equation, of a description by 0/1 networks."""
    networks = [pilot.with_gains(fit.rounded()) for fit in fits]
    return _per_equation(networks, alternation.description)


def _fractional(fits: list[State]) -> float:
    """The cost, per equation, of the weights as they are."""
    return _per_equation(fits, alternation.cost)


def _per_equation(fits: list[State], cost: Callable[[State], float]) -> float:
    counts = np.maximum([fit.equations.used.sum() for fit in fits], 1)
    costs = np.array([cost(fit) for fit in fits]) / counts
    return float(
        np.mean(costs - np.log(counts) / 2 if fits[0].task.family == "gaussian" else costs)
    )


def _searched(fit: State) -> State:
    """A law is sought afresh, since a rule or noise learned under the wrong one would mislead."""
    return search.searched(loop.blank(fit.task))


def _settled(fit: State) -> State:
    fit = pilot.refitted(alternation.step(fit), retune=True)
    if fit.upper == np.inf:
        fit = alternation.settled(pilot.normalised(fit), _STEPS)
        fit = replace(pilot.normalised(fit), upper=1.0)
    return alternation.settled(fit, _STEPS)


def _rivals(state: State, data: Dynamics) -> Iterator[Rival]:
    task, average = state.task, state.task.specification.average
    if not state.free:
        yield from _scaled(state, data)
    if not task.directed:
        fit = _rough(state, replace(task, directed=True))
        yield Rival([fit], "links seem to be one-way; pass directed=True")
    if task.family != "hazard":
        cause = (
            f"neighbours seem to act through their {'sum' if average else 'mean'}; "
            f"pass average={not average} to {type(data).__name__}"
        )
        fit = alternation.step(
            pilot.normalised(_rough(state, _specified(task, average=not average)))
        )
        yield Rival([fit], cause, rescales=True)
    if not isinstance(data, Stepwise) and task.family == "gaussian":
        yield from _misreported(state, data)
    if state.unexplained > _WELL_EXPLAINED or not measures.looks_like_noise(state):
        yield from _other_laws(state)
    yield _changed(state)


def _scaled(state: State, data: Dynamics) -> Iterator[Rival]:
    law = state.model.law

    def cause(fits: list[State]) -> str | None:
        factor = fits[0].model.law @ law / (law @ law or 1)
        if abs(factor - 1) <= measures.OTHER_STRENGTH:
            return None
        cure = f"if the payoffs are in other units, divide them by {factor:.3g}"
        if not isinstance(data, MatrixGame | Ultimatum):
            keyword = "infection" if data.family == "hazard" else "coupling"
            cure = f"check the {keyword}, or have it learned with {keyword}=None"
        return f"links act on another scale, {factor:.3g} times that assumed; {cure}"

    fit = pilot.normalised(pilot.refitted(replace(state, upper=np.inf, free=len(law) == 1)))
    if cause([fit]):
        yield Rival([fit], cause, rescales=True, promising=True)
    elif len(law) == 1:  # the coupling may have the other sign, which needs a fresh start
        fit = _rough(state, _specified(state.task, law=None))
        if cause([fit]):
            yield Rival([fit], cause)


def _misreported(state: State, data: Dynamics) -> Iterator[Rival]:
    task, terms = state.task, state.model.terms
    is_game = isinstance(data, MatrixGame | Ultimatum)
    seem = f"the {'payoffs' if is_game else 'responses'} seem to"

    def endowment(fits: list[State]) -> str:
        amount = np.median(fits[0].rounded().fit.own[:, 0])
        cure = "subtract it" if is_game else "subtract it, or pass intercept=True"
        return f"{seem} include an offset or endowment of about {amount:.3g}; {cure}"

    if not data.intercept:
        own = np.concatenate([constant(task.response.shape), terms.own])
        shifted = replace(terms, own=own)  # type: ignore[type-var]
        yield Rival([_rough(state, _specified(task, terms=shifted))], endowment)
    response, blank = task.response, np.full((len(task.response), 1), np.nan)
    for cause, changed in (
        ("be running totals; pass each round's difference", np.diff(response, prepend=blank)),
        ("be delayed by a round; shift them one row up", np.hstack([response[:, 1:], blank])),
        ("be a round ahead; shift them one row down", np.hstack([blank, response[:, :-1]])),
    ):
        if not np.isnan(changed).all():
            yield Rival([_rough(state, replace(task, response=changed))], f"{seem} {cause}")


def _other_laws(state: State) -> Iterator[Rival]:
    task, terms = state.task, state.task.specification.terms
    basis = terms.basis
    if isinstance(basis, Cells) and not state.free:
        matrix, actions = basis.matrix(state.model.law), basis.actions
        codes = range(len(actions))
        orders = list(permutations(codes))[1:] if len(codes) <= _MOST_PERMUTED else [codes[::-1]]
        for order in orders:
            moved = [f"{actions[a]!r} for {actions[b]!r}" for a, b in enumerate(order) if a != b]
            fit = _rough(state, _specified(task, law=matrix[np.ix_(order, order)].ravel()))
            cause = f"the action codes seem to be swapped ({', '.join(moved)}); relabel them"
            yield Rival([fit], cause)
        cause = "the payoffs seem to follow another law; have it learned with matrix=None"
        yield Rival([_rough(state, _specified(task, law=None))], cause)
    if isinstance(basis, Fourier) and isinstance(terms, Factored):
        wider = Fourier((basis.harmonics or 1) + 1)
        changed = _specified(task, terms=Factored.at(wider, terms.states[0], True), law=None)
        cause = f"the oscillators seem to follow another law; pass harmonics={wider.harmonics}"
        yield Rival([_rough(state, changed)], cause)


def _changed(state: State) -> Rival:
    cause = (
        "the network seems to have changed during the recording, as its two halves fit different "
        "ones; see plot(kind='residuals'), and reconstruct each period by itself"
    )
    rounds = state.task.response.shape[1]
    early = np.arange(rounds) < rounds // 2
    return Rival([pilot.refitted(_restricted(state, half)) for half in (early, ~early)], cause)


def _restricted(state: State, rounds: Bools) -> State:
    task = replace(state.task, response=np.where(rounds, state.task.response, np.nan))
    state = state.with_model(response=np.where(rounds, state.model.response, np.nan))
    return replace(state, task=task)


def _specified(task: Task, **changes: Any) -> Task:
    return replace(task, specification=replace(task.specification, **changes))


def _rough(state: State, task: Task) -> State:
    """A first fit of another task, with as much of the state's model as carries over."""
    fit = loop.blank(task)
    if state.free and task.specification.terms is state.task.specification.terms:
        response = fit.model.response if task.family == "gaussian" else state.model.response
        fit = replace(state, task=task).with_model(gain=fit.model.gain, response=response)
        return pilot.refitted(fit)
    if task.specification.steps is not None:
        fit = noise.whitened(integration.integrated(fit, state.rule), Noise(state.noise.sources))
    if task.specification.law is not None:
        fit = pilot.refitted(fit, min(fit.variance, state.variance))
        return fit if task.family == "gaussian" and state.rule == "start" else alternation.step(fit)
    firsts = starts.first_fits(replace(fit, free=True, upper=np.inf))
    return alternation.step(min(map(alternation.sharpened, firsts), key=alternation.cost))
