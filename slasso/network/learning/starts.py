"""First guesses at an unknown law. The alternation has local optima, so several are tried."""

import numpy as np

from slasso._types import Floats, Ints
from slasso.network.learning import law, pilot
from slasso.network.learning.state import State

# The guesses look at this many nodes, and at the pairs that they form with this many others.
_NODES = 40
_OTHERS = 200
# Terms this much fainter than the strongest, in variance, are left out of the leading direction.
_FAINTEST = 1e-4
# A node is first taken to have this many neighbours, which only sets the scale of the weights.
DEGREE = 4.0


def first_fits(state: State) -> list[State]:
    """A rough fit for each guess at the law. `state` has no links yet."""
    terms = law.pair_terms(state)
    covariance, scores, complete = _moments(state, terms)
    directions = [np.ones(1)]
    if len(terms) > 1:
        directions = [*_leading(covariance, scores), complete]
    fits = []
    for direction in directions:
        strength = direction @ covariance @ direction
        if strength > 0:
            # Scaled so that a few links would account for the response.
            coefficients = np.zeros(len(state.model.law))
            coefficients[terms] = direction * np.sqrt(state.variance / (DEGREE * strength))
            for sign in (1,) if state.task.family == "hazard" else (1, -1):
                guess = state.with_model(law=sign * coefficients)
                fits.append(pilot.normalised(pilot.refitted(guess, state.variance / 10)))
    return fits or [state]


def _moments(state: State, terms: Ints) -> tuple[Floats, Floats, Floats]:
    """The terms' covariance, their effects pair by pair, and the law of a complete graph."""
    equations, units = state.equations, np.eye(len(state.model.law))[terms]
    n = equations.n_nodes
    others = np.linspace(0, n - 1, min(n, _OTHERS)).round().astype(np.intp)
    covariance, scores, totals, targets, count = np.zeros((len(terms),) * 2), [], [], [], 0
    for i in equations.sample(_NODES):
        columns = others[others != i]
        values = np.array(
            [
                equations.filter.apply(state.model.terms.design(unit, i, columns), i)
                for unit in units
            ]
        )
        flat = values.reshape(len(terms), -1)
        covariance += flat @ flat.T
        count += len(columns) * equations.spare[i]
        totals.append(values.sum(axis=1))
        targets.append(equations.response[i])
        # What all of a node's pairs share would otherwise drown what tells them apart.
        values -= values.mean(axis=1, keepdims=True) * (len(columns) > 2)
        scores.append(values @ equations.response[i] / (np.linalg.norm(equations.response[i]) or 1))
    complete = np.linalg.lstsq(np.hstack(totals).T, np.concatenate(targets), rcond=None)[0]
    return covariance / max(count, 1), np.hstack(scores), complete


def _leading(covariance: Floats, scores: Floats) -> list[Floats]:
    """The two laws along which pairs' own least-squares laws vary most."""
    variances, axes = np.linalg.eigh(covariance)
    kept = variances > _FAINTEST * variances[-1]
    if not kept.any():
        return []
    whiten = axes[:, kept] / np.sqrt(variances[kept])
    white = whiten.T @ scores
    return list((whiten @ np.linalg.eigh(white @ white.T)[1]).T[::-1][:2])
