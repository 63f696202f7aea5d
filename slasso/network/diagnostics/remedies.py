"""Find the cause of a misfit, by fitting the recordings as each possible remedy would leave them.

These alternatives change what the user has said about the data, so they are never adopted. The best
one is named in a warning, if its marginal likelihood is clearly higher and its own links are sound.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import permutations
from typing import NamedTuple

import numpy as np

from slasso._criterion import is_clear
from slasso.dynamics import Dynamics
from slasso.dynamics._bases import Cells, Fourier
from slasso.dynamics._terms import Factored, constant
from slasso.dynamics._trajectory import Stepwise
from slasso.network import selection
from slasso.network.diagnostics.messages import OTHER_SCALE, on_scale
from slasso.network.model.coupling import LearnedCoupling, RandomSlopes
from slasso.network.model.estimate import PosteriorFit
from slasso.network.model.model import Model
from slasso.network.model.problem import Problem

# Up to this many actions, every order of their codes is tried. Beyond it, only the reverse is.
_MOST_PERMUTED = 3
# Of the remedies that start clearly better than the model, this many are fitted further.
_FINALISTS = 3
# They have this many more stages in which to overtake the fit.
_TRIAL_STAGES = 2


class Remedy(NamedTuple):
    #: The model of the whole recording under this remedy, or one for each part of it.
    models: list[Model]
    #: What is wrong and what to do. A function reads that from the fit, or returns None if the fit
    #: does not bear it out.
    advice: str | Callable[[PosteriorFit], str | None]
    #: The number of stages that it needs to show its worth.
    stages: int = 1


def likeliest_cause(
    fit: PosteriorFit,
    data: Dynamics,
    accepts: Callable[[PosteriorFit], bool],
    may_have_changed: bool = True,
) -> str | None:
    """Return the advice of the best remedy among those whose fits the caller `accepts`.

    A network for each half of the recording is tried only if the links `may_have_changed`.
    """
    n, candidates = fit.n_equations, list(_remedies(fit, data))
    if may_have_changed and fit.problem.specification.has_rounds:
        candidates += _change_of_network(fit)
    if not candidates:
        return None
    baseline, trials = _score([selection.begin_strictly(_changed(fit, fit.problem)).advance(1)]), []
    for remedy in candidates:
        fittings = [selection.begin_strictly(model) for model in remedy.models]
        gain = _score([fitting.advance(remedy.stages) for fitting in fittings]) - baseline
        if is_clear(gain * n, n):
            trials.append((gain, remedy, fittings))
    cause, best = None, _score([fit])
    # The finalists keep their order, so a more general remedy must clearly beat an earlier one.
    for k in sorted(np.argsort([-trial[0] for trial in trials])[:_FINALISTS]):
        _, remedy, fittings = trials[k]
        if _score([fitting.advance(_TRIAL_STAGES) for fitting in fittings]) < best:
            continue
        fits = [fitting.advance() for fitting in fittings]
        advice = remedy.advice if isinstance(remedy.advice, str) else remedy.advice(fits[0])
        if advice and is_clear((_score(fits) - best) * n, n) and all(map(accepts, fits)):
            cause, best = advice, _score(fits)
    return cause


def common_strength(fit: PosteriorFit) -> float:
    """The multiple of a stated law that all links share, or 1 if they share none."""
    coupling = fit.posterior.prior.coupling
    strength, variance = coupling.law[0], coupling.slab_variance[0, 0]
    if fit.model.coupling.is_learned or variance > (OTHER_SCALE * strength) ** 2:
        return 1.0
    return float(strength)


def _score(fits: list[PosteriorFit]) -> float:
    """The log marginal likelihood per equation, since a remedy may leave out a round."""
    return sum(fit.log_marginal_likelihood for fit in fits) / sum(fit.n_equations for fit in fits)


def _changed(fit: PosteriorFit, problem: Problem) -> Model:
    """The plain model of another `problem`, whose law is learned if that of `fit` was."""
    model = Model.plain(problem)
    if fit.model.coupling.is_learned and not model.coupling.is_learned:
        return replace(model, coupling=LearnedCoupling)
    return model


def _remedies(fit: PosteriorFit, data: Dynamics) -> Iterator[Remedy]:
    """List the remedies that apply, from the most specific to the most general."""
    problem, given = fit.problem, fit.problem.specification
    if not problem.adapt:
        advice = "the data are not measured as the plain model says; pass adapt=True"
        adapted = replace(problem, adapt=True, response=given.response)
        yield Remedy([_changed(fit, adapted)], advice, stages=2)
    if not fit.model.coupling.is_learned:
        yield _other_scale(fit, data)
    if not (problem.directed or given.simultaneous):
        advice = "links seem to be one-way; pass directed=True"
        yield Remedy([_changed(fit, replace(problem, directed=True))], advice)
    if not given.has_rounds:
        return
    if not (given.shared_intercept or given.signed_effects):
        advice = (
            f"neighbours seem to act through their {'sum' if given.average else 'mean'}; "
            f"pass average={not given.average} to {type(data).__name__}"
        )
        yield Remedy(
            [_changed(fit, problem.specified(average=not given.average))], advice, stages=2
        )
    if problem.likelihood.has_dispersion and not (isinstance(data, Stepwise) or given.simultaneous):
        yield from _misreported_responses(fit, data)
    yield from _other_laws(problem)


def _other_scale(fit: PosteriorFit, data: Dynamics) -> Remedy:
    """All links follow the stated law, but at another strength."""
    plain, law = Model.plain(fit.problem), fit.regression.law
    if len(law) == 1:
        learned = replace(plain, coupling=LearnedCoupling)
        return Remedy([learned], lambda new: on_scale(data, new.regression.law[0] / law[0]))
    slopes = replace(plain, coupling=RandomSlopes)
    return Remedy([slopes], lambda new: on_scale(data, common_strength(new)))


def _misreported_responses(fit: PosteriorFit, data: Dynamics) -> Iterator[Remedy]:
    """The responses have an offset, are cumulative, or are in the wrong rows."""
    problem, terms = fit.problem, fit.problem.specification.terms
    seem = f"the {data._response_name} seem to"

    def endowment(new: PosteriorFit) -> str | None:
        amounts = new.rounded.evaluation.own[:, 0]
        if (amounts**2).mean() <= new.residual_variance + new.variance_floor:
            return None
        advice = "subtract it" + ", or pass intercept=True" * bool(data._strength_argument)
        return f"{seem} include an offset or endowment of about {np.median(amounts):.3g}; {advice}"

    if not data.intercept:
        own = np.concatenate([constant(problem.response.shape), terms.own])
        with_intercept = problem.specified(terms=replace(terms, own=own))  # type: ignore[type-var]
        yield Remedy([_changed(fit, with_intercept)], endowment)
    response, blank = problem.response, np.full((len(problem.response), 1), np.nan)
    for advice, changed in (
        ("be running totals; pass each round's difference", np.diff(response, prepend=blank)),
        ("be delayed by a round; shift them one row up", np.hstack([response[:, 1:], blank])),
        ("be a round ahead; shift them one row down", np.hstack([blank, response[:, :-1]])),
    ):
        if not np.isnan(changed).all():
            yield Remedy([_changed(fit, replace(problem, response=changed))], f"{seem} {advice}")


def _other_laws(problem: Problem) -> Iterator[Remedy]:
    """A game has other action codes or payoffs, or oscillators need another harmonic."""
    terms, law = problem.specification.terms, problem.specification.law
    basis = terms.basis
    if isinstance(basis, Cells) and law is not None:
        matrix, actions = basis.matrix(law), basis.actions
        codes = range(len(actions))
        orders = list(permutations(codes))[1:] if len(codes) <= _MOST_PERMUTED else [codes[::-1]]
        for order in orders:
            moved = [f"{actions[a]!r} for {actions[b]!r}" for a, b in enumerate(order) if a != b]
            advice = f"the action codes seem to be swapped ({', '.join(moved)}); relabel them"
            relabelled = problem.specified(law=matrix[np.ix_(order, order)].ravel())
            yield Remedy([Model.plain(relabelled)], advice)
        advice = "the payoffs seem to follow another law; have it learned with matrix=None"
        yield Remedy([Model.plain(problem.specified(law=None))], advice)
    if isinstance(basis, Fourier) and isinstance(terms, Factored):
        wider = Fourier((basis.harmonics or 1) + 1)
        richer = problem.specified(terms=Factored.at(wider, terms.states[0], True), law=None)
        advice = f"the oscillators seem to follow another law; pass harmonics={wider.harmonics}"
        yield Remedy([Model.plain(richer)], advice)


def _change_of_network(fit: PosteriorFit) -> Iterator[Remedy]:
    """The two halves of the recording have different networks."""
    response = fit.problem.response
    rounds = fit.problem.specification.rounds
    is_early = rounds < (rounds[-1] + 1) // 2
    halves = [np.where(half, response, np.nan) for half in (is_early, ~is_early)]
    if not any(np.isnan(half).all() for half in halves):
        advice = (
            "the network seems to have changed during the recording, as its two halves fit "
            "different ones; see plot(kind='residuals'), and reconstruct each period by itself"
        )
        yield Remedy(
            [_changed(fit, replace(fit.problem, response=half)) for half in halves], advice
        )
