"""Find why a network is in doubt, by fitting the models that common mistakes would make true.

A rival is named only if its own 0/1 network clearly beats the fit, so the cure is known to work.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import permutations
from typing import NamedTuple

import numpy as np

from slasso._types import Floats
from slasso.dynamics import Dynamics, MatrixGame, Ultimatum
from slasso.dynamics._bases import Cells, Fourier
from slasso.dynamics._terms import Factored, constant
from slasso.dynamics._trajectory import Stepwise
from slasso.network.diagnostics import measures
from slasso.network.learning import alternation, integration, loop, noise, pilot, starts
from slasso.network.learning.state import CLEAR, Noise, State, Task

# A rival must gain this much log-likelihood per equation, which is a tenth of the noise variance.
_MARGIN = 0.05
# Beyond this many design entries the rivals would cost minutes, and are not tried.
_MOST_ENTRIES = 3e7
_STEPS = 2
# Up to this many actions, every order of their codes is tried; beyond it, only the reverse.
_MOST_PERMUTED = 3
# Half a recording gives a rougher network, in which this share of the links may be in doubt.
_MOST_DOUBT = 0.6


class Rival(NamedTuple):
    #: What it would mean, and what to do.
    cause: str
    #: Its fit to the whole recording, or one to each part.
    fits: list[State]
    #: Whether it only rescales links, which fractional weights can do just as well.
    rescales: bool = False


def likeliest_cause(state: State, data: Dynamics) -> str | None:
    """The cause and the cure of the best rival, if any clearly beats the state."""
    n, rounds = state.task.response.shape
    if n * n * rounds > _MOST_ENTRIES:
        return None
    if state.task.family == "gaussian":
        state = noise.whitened(state, Noise(state.noise.sources))
    margin = max(_MARGIN if state.task.family == "gaussian" else 0, CLEAR / state.count)
    # The state gets the same treatment as its rivals, and may keep fractional weights too.
    refitted = _settled(state)
    relaxed = _per_equation(refitted, alternation.cost(refitted) + alternation.entropy(refitted))
    least, cause = min(_score([state]), _score([refitted])) - margin, None
    for rival in _rivals(state, data):
        # A later, more general rival must in turn clearly beat an earlier one.
        score, limit = _score(rival.fits), relaxed - margin
        if rival.rescales:
            limit = relaxed + margin + alternation.entropy(rival.fits[0]) / state.count
        if score < min(least, limit):
            least, cause = score - margin, rival.cause
    return cause


def _score(fits: list[State]) -> float:
    """The length, per equation, of a description by 0/1 networks."""
    networks = [pilot.with_gains(fit.rounded()) for fit in fits]
    return float(np.mean([_per_equation(one, alternation.description(one)) for one in networks]))


def _per_equation(fit: State, cost: float) -> float:
    count = max(fit.equations.used.sum(), 1)
    return cost / count - (fit.task.family == "gaussian") * np.log(count) / 2


def _rivals(state: State, data: Dynamics) -> Iterator[Rival]:
    task, specification = state.task, state.task.specification
    is_game = isinstance(data, MatrixGame | Ultimatum)
    if not task.adapt:
        adapted = loop.adapted(replace(state, task=replace(task, adapt=True)))
        yield Rival("the data are not measured as the plain model says; pass adapt=True", [adapted])
    if not state.free:
        yield from _scaled(state, data)
    if not task.directed:
        cause = "links seem to be one-way; pass directed=True"
        yield Rival(cause, [_fitted(state, replace(task, directed=True))])
    if task.family != "hazard":
        how = "sum" if specification.average else "mean"
        cause = (
            f"neighbours seem to act through their {how}; "
            f"pass average={not specification.average} to {type(data).__name__}"
        )
        yield Rival(
            cause,
            [_fitted(state, _specified(task, average=not specification.average))],
            rescales=True,
        )
    if not isinstance(data, Stepwise) and task.family == "gaussian":
        yield from _misreported(state, data, "payoffs" if is_game else "responses")
    yield from _other_laws(state)
    yield from _changed(state)


def _scaled(state: State, data: Dynamics) -> Iterator[Rival]:
    if len(state.model.law) == 1:
        fit = _fitted(state, _specified(state.task, law=None))
    else:
        fit = replace(state, upper=np.inf)
        for _ in range(_STEPS + 1):
            fit = pilot.normalised(pilot.refitted(fit))
        fit = alternation.settled(replace(fit, upper=1.0), 1)
    factor = (fit.model.law @ state.model.law) / (state.model.law @ state.model.law or 1)
    cure = f"if the payoffs are in other units, divide them by {factor:.3g}"
    if not isinstance(data, MatrixGame | Ultimatum):
        keyword = "infection" if data.family == "hazard" else "coupling"
        cure = f"check the {keyword}, or have it learned with {keyword}=None"
    if abs(factor - 1) > measures.OTHER_STRENGTH:
        cause = f"links act on another scale, {factor:.3g} times that assumed; {cure}"
        yield Rival(cause, [fit], rescales=True)


def _misreported(state: State, data: Dynamics, what: str) -> Iterator[Rival]:
    task, terms = state.task, state.model.terms
    if not data.intercept:
        own = np.concatenate([constant(task.response.shape), terms.own])
        fit = _fitted(state, _specified(task, terms=replace(terms, own=own)))  # type: ignore[type-var]
        amount = np.median(fit.rounded().fit.own[:, 0])
        cure = "subtract it" if what == "payoffs" else "subtract it, or pass intercept=True"
        cause = f"the {what} seem to include an offset or endowment of about {amount:.3g}; {cure}"
        yield Rival(cause, [fit])
    response, blank = task.response, np.full((len(task.response), 1), np.nan)
    for cause, changed in (
        ("be running totals; pass each round's difference", np.diff(response, prepend=blank)),
        ("be delayed by a round; shift them one row up", np.hstack([response[:, 1:], blank])),
        ("be a round ahead; shift them one row down", np.hstack([blank, response[:, :-1]])),
    ):
        yield Rival(
            f"the {what} seem to {cause}", [_fitted(state, replace(task, response=changed))]
        )


def _other_laws(state: State) -> Iterator[Rival]:
    task, terms = state.task, state.task.specification.terms
    basis = terms.basis
    if isinstance(basis, Cells) and not state.free:
        matrix, size = basis.matrix(state.model.law), len(basis.actions)
        orders = (
            list(permutations(range(size)))[1:] if size <= _MOST_PERMUTED else [range(size)[::-1]]
        )
        for order in orders:
            names = ", ".join(
                f"{basis.actions[a]!r} for {basis.actions[b]!r}"
                for a, b in enumerate(order)
                if a != b
            )
            swapped = _specified(task, law=matrix[np.ix_(order, order)].ravel())
            cause = f"the action codes seem to be swapped ({names}); relabel them"
            yield Rival(cause, [_fitted(state, swapped)])
        cause = "the payoffs seem to follow another law; have it learned with matrix=None"
        yield Rival(cause, [_fitted(state, _specified(task, law=None))])
    if isinstance(basis, Fourier) and isinstance(terms, Factored):
        wider = Fourier((basis.harmonics or 1) + 1)
        changed = _specified(task, terms=Factored.at(wider, terms.states[0], True), law=None)
        cause = f"the oscillators seem to follow another law; pass harmonics={wider.harmonics}"
        yield Rival(cause, [_fitted(state, changed)])


def _changed(state: State) -> Iterator[Rival]:
    task, rounds = state.task, state.task.response.shape[1]
    early = np.arange(rounds) < rounds // 2
    fits = [
        _settled(_restricted(state, np.where(half, task.response, np.nan)))
        for half in (early, ~early)
    ]
    cause = (
        "the network seems to have changed during the recording, as its two halves fit different "
        "ones; see plot(kind='residuals'), and reconstruct each period by itself"
    )
    # Two networks fit any misfit better than one, so each must also stand by itself.
    if all(max(measures.measure(fit)) < _MOST_DOUBT for fit in fits):
        yield Rival(cause, fits)


def _restricted(state: State, response: Floats) -> State:
    model = replace(
        state.model, response=np.where(np.isnan(response), np.nan, state.model.response)
    )
    return replace(state, task=replace(state.task, response=response), model=model)


def _specified(task: Task, **changes: object) -> Task:
    return replace(task, specification=replace(task.specification, **changes))  # type: ignore[arg-type]


def _fitted(state: State, task: Task) -> State:
    """A quick fit of another task, with as much of the state's model as carries over."""
    fit = loop.blank(task)
    if task.specification.law is not None and not state.free:
        fit = pilot.refitted(_measured_like(fit, state))
    elif state.free and task.specification.terms is state.task.specification.terms:
        gain = fit.model.gain
        fit = pilot.refitted(replace(state, task=task).with_model(gain=gain))
    else:
        fit = _measured_like(replace(fit, free=True, upper=np.inf), state)
        fit = min(
            (alternation.step(first) for first in starts.first_fits(fit)), key=alternation.cost
        )
        fit = replace(_settled(fit), upper=1.0)
    return _settled(fit)


def _settled(fit: State) -> State:
    return alternation.settled(pilot.refitted(alternation.step(fit), retune=True), _STEPS)


def _measured_like(fit: State, state: State) -> State:
    if fit.task.specification.steps is None:
        return fit
    return noise.whitened(integration.integrated(fit, state.rule), Noise(state.noise.sources))
