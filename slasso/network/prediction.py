"""Apply a fitted model to other recordings."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from slasso._types import Floats
from slasso.dynamics import Dynamics
from slasso.dynamics._bases import Cells
from slasso.dynamics._matrix_game import positions_of
from slasso.dynamics._specification import Specification
from slasso.dynamics._terms import Factored, Terms
from slasso.network.equations import plain_model
from slasso.network.law import Law
from slasso.network.learning import integration, scoring


def predict(
    data: Dynamics,
    weights: sparse.csr_array,
    intercepts: Floats,
    own: Floats,
    law: Law | None,
    integrate: bool,
) -> Floats:
    """L by N. `own` has the coefficients of the own terms besides the intercept.

    A law that `data` states is used as it is. Otherwise the fitted one takes its place.
    """
    specification = data._specify()
    terms, coefficients = specification.terms, specification.law
    if law is not None and (coefficients is None or (specification.guessed and law.learned)):
        terms, coefficients = _in_basis_of(law, specification, data), law._coefficients
    if coefficients is None:
        raise ValueError("data must state their law, since this network was saved without one")
    if len(terms.own) != data.intercept + own.shape[1]:
        raise ValueError(f"data must have the {own.shape[1]} own term(s) that were fitted")
    model = replace(plain_model(specification, coefficients, specification.response), terms=terms)
    if specification.average:
        model = replace(model, gain=1 / np.maximum((weights > 0.5).sum(axis=1), 1))
    if data.intercept:
        own, intercepts = np.column_stack([intercepts, own]), 0 * intercepts
    if integrate and specification.steps is not None:
        right_side = integration.mean_velocity(model, weights, own, specification.steps)
    else:
        right_side = model.effects(weights) + np.einsum("nm,mnl->nl", own, terms.own)
    predicted = scoring.mean(data.family, right_side.T + intercepts)
    predicted[data._unknown_rounds] = np.nan
    return predicted


def _in_basis_of(law: Law, specification: Specification, data: Dynamics) -> Terms:
    """The data's terms, on the range, harmonics or actions that the law was fitted with."""
    terms, basis = specification.terms, law._basis
    if terms.basis == basis or len(terms.basis.labels) == len(basis.labels) == 1:
        return terms
    if not (isinstance(terms, Factored) and type(terms.basis) is type(basis)):
        raise ValueError(f"data must be of the kind that was fitted, whose law is {law}")
    states = terms.states[0]
    if isinstance(basis, Cells) and isinstance(terms.basis, Cells):
        played = np.fromiter(terms.basis.actions, dtype=object)[:, None]
        states = positions_of(played, basis.actions)[np.nan_to_num(states).astype(np.intp), 0]
    return Factored.at(basis, states, data.intercept)
