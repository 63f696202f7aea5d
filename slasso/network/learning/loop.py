"""The outer loop: from a task and an estimator to the model that the data call for."""

from collections.abc import Callable
from dataclasses import replace
from typing import Protocol, TypeVar

import numpy as np
from scipy import sparse

from slasso.network.equations import plain_model
from slasso.network.learning import (
    alternation,
    law,
    noise,
    pilot,
    scoring,
    starts,
)
from slasso.network.learning.alternation import cost
from slasso.network.learning.review import (
    promising_rules,
    reviewed,
    strengths_vary,
    with_best_bound,
)
from slasso.network.learning.search import searched
from slasso.network.learning.state import CLEAR, Noise, State, Task

# A default coupling stands if the learned one is within this share of it.
_SAME_COUPLING = 0.1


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
    # Degrees, a spontaneous hazard and the weight of a round with gaps all depend on the network.
    has_gaps = task.adapt and specification.doubt is not None
    if specification.average or task.family == "hazard" or has_gaps:
        return _answered(adapted(pilot.refitted(plain)), estimator)
    state, answer = _answered(plain, estimator)
    if task.adapt and _is_in_question(state):
        rough = pilot.refitted(state)
        if _calls_for_more(rough) and not (refined := adapted(rough)).is_plain:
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
    """Whether an estimator's plain answer hints at any refinement. This takes no further fit."""
    if state.rounded().is_exact:
        return False
    state = scoring.rescored(state)
    # Probabilities under a wrong model can fit so badly that their residuals hide what is wrong.
    if state.df is not None and state.rounded().is_drowned:
        return True
    return (_is_noisy(state) and strengths_vary(state)) or _misses_something(state)


def _calls_for_more(state: State) -> bool:
    """Whether a pilot fit bears that out. Most hints come from links that are merely in doubt."""
    state = scoring.rescored(state)
    return _misses_something(state) or (_is_noisy(state) and with_best_bound(state).upper > 1)


def _is_noisy(state: State) -> bool:
    """Fractional weights that leave nothing over mean scarce data, not noise of any kind."""
    return not state.is_strained and state.variance > noise.resolution(state)


def _misses_something(state: State) -> bool:
    """Whether the residuals show another coupling, another rule, or noise that is not plain."""
    sharp = alternation.sharpened(state)
    if _coupling_is_off(sharp) or promising_rules(sharp):
        return True
    return _is_noisy(state) and not alternation.with_noise(sharp, robustly=True).noise.is_plain


def adapted(state: State) -> State:
    """The best state for a law that is given, or guessed."""
    if _coupling_is_off(state):
        learned = searched(blank(state.task))
        if abs(learned.model.law[0] / state.model.law[0] - 1) > _SAME_COUPLING:
            given = reviewed(state)
            if cost(learned.rounded()) + CLEAR < cost(given.rounded()):
                return learned
            return given
    return reviewed(state)


def _coupling_is_off(state: State) -> bool:
    """Whether a guessed coupling is far from the best one for the larger weights."""
    if not (state.task.specification.guessed and state.task.adapt):
        return False
    links = sparse.csr_array(state.weights > pilot.link_level(state.weights.data) / 2, dtype=float)
    given = pilot.with_gains(state.with_weights(links))
    learned = law.with_law(replace(given, free=True))
    off = abs(learned.model.law[0] / state.model.law[0] - 1) > _SAME_COUPLING
    return not links.nnz or (off and cost(learned) < cost(given))
