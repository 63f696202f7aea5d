"""Fit the law, and whatever else all nodes share, to given weights."""

from dataclasses import replace

import numpy as np

from slasso._types import Floats, Ints
from slasso.dynamics._bases import Chebyshev
from slasso.network.learning.state import NEGLIGIBLE, Degrees, State

# Terms are taken as dependent beyond this condition number, and share their weight.
_WORST_CONDITION = 1e7
# No model may have more parameters than this share of the observations.
_MOST_PARAMETERS = 0.5
# The degrees are chosen in turn, this many times over.
_SWEEPS = 2
# Each time a degree may rise by this much, which steps over the terms that a symmetry removes.
_REACH = 4


def with_law(state: State) -> State:
    """The state with the least-squares law, if that is free, and common own coefficients."""
    if not state.free and len(state.model.personal) == len(state.model.common):
        return state
    return _Regression(state, _unfiltered(state, _terms_of(state))).fitted(state.degrees)


def with_common(state: State) -> State:
    """`with_law`, with the law held as it is."""
    return state if len(state.model.personal) == len(state.model.common) else with_law(state)


def with_degrees(state: State, least_personal: int = 0) -> State:
    """`with_law`, for the polynomial degrees that have the least BIC."""
    if state.degrees is None:
        return with_law(state)
    highest = len(state.model.common) - 1
    series = _unfiltered(state, _terms_of(state, Degrees(highest, 0, highest, highest, highest)))
    now = state.degrees
    found = []
    for personal in {0, 1, now.personal - 1, now.personal, now.personal + 1, now.own + 1}:
        if least_personal <= personal <= highest + 1:
            regression = _Regression(state.with_model(personal=np.arange(personal)), series)
            best = now._replace(personal=personal)
            for name in ("own", "other_only", "self_only", "mixed") * _SWEEPS:
                lowest, top = int(name == "other_only"), min(getattr(best, name) + _REACH, highest)
                options = [best._replace(**{name: d}) for d in range(lowest, top + 1)]
                best = min(options, key=regression.criterion)
            found.append((regression.criterion(best), best, regression))
    _, best, regression = min(found, key=lambda entry: entry[:2])
    return regression.fitted(best)


def parameter_count(state: State) -> int:
    """How many numbers the model fits, besides the weights."""
    return len(_terms_of(state)) + len(state.model.personal) * state.equations.n_nodes


def pair_terms(state: State) -> Ints:
    """The positions in the law of the terms in use."""
    terms = _terms_of(state)
    return terms[terms < len(state.model.law)]


def _terms_of(state: State, degrees: Degrees | None = None) -> Ints:
    """The terms to fit, as positions in the law followed by the common own coefficients."""
    model, degrees = state.model, degrees or state.degrees
    if degrees is None:
        pair = np.arange(len(model.law) if state.free else 0)
        common = np.setdiff1d(np.arange(len(model.common)), model.personal)
        return np.append(pair, len(model.law) + common)
    assert isinstance(model.terms.basis, Chebyshev)
    a, b = np.divmod(np.arange(len(model.law)), model.terms.basis.degree + 1)
    # A term in the node's state alone is of no use where every node has it among its own.
    pair = (b == 0) & (a >= degrees.personal) & (a <= degrees.self_only)
    pair |= (a == 0) & (b > 0) & (b <= degrees.other_only)
    pair |= (a > 0) & (b > 0) & (a + b <= degrees.mixed)
    common = np.arange(degrees.personal, degrees.own + 1)
    return np.append(np.flatnonzero(pair), len(model.law) + common)


def _unfiltered(state: State, terms: Ints) -> dict[int, Floats]:
    """For the sample of nodes, each term summed over the neighbours, and the target as term −1."""
    model, nodes = state.model, state.task.sample
    target = np.nan_to_num(model.response[nodes])
    size = len(model.law)
    pair = terms[terms < size] if state.free else np.arange(size)
    sums = model.terms.sums(state.weights, nodes, pair)
    if model.gain is not None:
        sums *= model.gain[nodes, None]
    series = dict(zip(pair.tolist(), sums, strict=True))
    if not state.free:
        series, target = {}, target - np.tensordot(model.law, sums, 1)
    series |= {k: model.terms.own[k - size, nodes] for k in terms[terms >= size].tolist()}
    return series | {-1: target}


class _Regression:
    """Least squares on any subset of the terms, from one triangular factor."""

    def __init__(self, state: State, series: dict[int, Floats]) -> None:
        self._state, nodes = state, state.task.sample
        self._position = {term: k for k, term in enumerate(series)}
        columns = state.equations.filter.apply(np.array(list(series.values())), nodes)
        triangle = np.asarray(np.linalg.qr(columns.reshape(len(series), -1).T, mode="r"))
        self._target, lengths = triangle[:, -1], np.linalg.norm(triangle, axis=0)
        self._lengths = np.where(lengths > 0, lengths, 1)
        self._triangle = triangle / self._lengths
        self._count = int(state.equations.used[nodes].sum())
        self._personal = self._count - int(state.equations.spare[nodes].sum())
        self._floor = (
            NEGLIGIBLE * float((np.nan_to_num(series[-1]) ** 2).sum()) + np.finfo(float).tiny
        )
        self._known: dict[Degrees, float] = {}

    def criterion(self, degrees: Degrees) -> float:
        """The BIC."""
        if degrees not in self._known:
            terms = _terms_of(self._state, degrees)
            size = len(terms) + self._personal
            misfit = self._count * np.log(self._solve(terms)[1] + self._floor)
            too_many = size > _MOST_PARAMETERS * self._count
            self._known[degrees] = np.inf if too_many else misfit + size * np.log(self._count)
        return self._known[degrees]

    def fitted(self, degrees: Degrees | None) -> State:
        state, model = self._state, self._state.model
        terms = _terms_of(state, degrees)
        coefficients = np.zeros(len(model.law) + len(model.common))
        coefficients[terms] = self._solve(terms)[0]
        law, common = np.split(coefficients, [len(model.law)])
        if not (state.free and law.any()):  # without a link, nothing speaks against the last law
            law = model.law
        return replace(state.with_model(law=law, common=common), degrees=degrees)

    def _solve(self, terms: Ints) -> tuple[Floats, float]:
        """The coefficients and the residual sum of squares."""
        chosen = [self._position[term] for term in terms.tolist()]
        columns = self._triangle[:, chosen]
        if self._state.task.family == "hazard":
            from scipy.optimize import nnls

            solution = nnls(columns, self._target)[0]
        else:
            solution = np.linalg.lstsq(columns, self._target, rcond=1 / _WORST_CONDITION)[0]
        residual = self._target - columns @ solution
        return solution / self._lengths[chosen], float(residual @ residual)
