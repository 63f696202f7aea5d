"""Apply coefficients to new rows."""

from typing import Any

import numpy as np

from slasso._input.checks import choice, is_pandas
from slasso._input.labels import first_index, row_labels, vector
from slasso._output.summary import listing
from slasso._types import Floats
from slasso.regression.families import FAMILIES
from slasso.regression.problem import Problem, check_design, column_of
from slasso.regression.solve import Solutions


def predict(
    problem: Problem, solutions: Solutions, Phi: Any, groups: Any, offset: Any, kind: Any
) -> Floats:
    """Predictions with one row per row of Phi and one column per λ."""
    kind = choice(kind, "type", ("link", "response"))
    if Phi is None:
        if groups is not None or offset is not None:
            raise TypeError("groups and offset describe the rows of Phi; pass Phi too")
        eta = problem.linear(solutions.coef, solutions.intercepts).T
    else:
        if is_pandas(Phi, "DataFrame") or isinstance(Phi, dict):
            groups, offset = column_of(Phi, groups), column_of(Phi, offset)
        Phi = _in_training_order(problem, Phi)
        index, matrix = first_index(Phi, groups, offset), check_design(Phi)
        p = solutions.coef.shape[1]
        if np.ndim(Phi) == 1 and p > 1:
            matrix, index = matrix.T, None
        if matrix.shape[1] != p:
            raise ValueError(f"Phi has {matrix.shape[1]} columns, but the fit has {p}")
        n = matrix.shape[0]
        eta = matrix @ solutions.coef.T + _intercepts(problem, solutions, groups, n, index)
        if offset is not None:
            eta += vector(offset, "offset", n, index, "row")[:, None]
        elif problem.offset.any():
            raise ValueError("the fit has an offset; pass offset= for the new rows (0 for none)")
    return eta if kind == "link" else FAMILIES[problem.family].mean(eta)


def _in_training_order(problem: Problem, Phi: Any) -> Any:
    columns = problem.columns
    if is_pandas(Phi, "Series") and columns is not None and len(columns) > 1:
        Phi = Phi.to_frame().T.infer_objects()
    labelled = is_pandas(Phi, "DataFrame") or isinstance(Phi, dict)
    if columns is None or not labelled:
        return Phi
    if formula := problem.formula:
        # A table that already holds the expanded columns needs no formula.
        expanded = all(name in Phi for name in columns)
        if isinstance(Phi, dict) or not expanded:
            Phi = formula.design(Phi)
    if isinstance(Phi, dict) or tuple(Phi.columns) == columns:
        return Phi
    if absent := [name for name in columns if name not in Phi.columns]:
        raise ValueError(f"Phi lacks the columns {listing(absent)}, which the fit was made with")
    if not Phi.columns.is_unique or len(set(columns)) < len(columns):
        raise ValueError("Phi repeats column names; give them in the order of the fit")
    return Phi[list(columns)]


def _intercepts(problem: Problem, solutions: Solutions, groups: Any, n: int, index: Any) -> Floats:
    if problem.group_labels is None:
        if groups is not None:
            raise ValueError("groups was given, but the fit has none; leave it out")
        return solutions.intercepts.sum(axis=1)
    if groups is None:
        raise ValueError("the fit has one intercept per group; pass groups= for the new rows")
    position = {label: k for k, label in enumerate(problem.group_labels)}
    labels = row_labels(groups, "groups", n, index)
    if unseen := dict.fromkeys(label for label in labels if label not in position):
        raise ValueError(f"groups holds {listing(unseen)}, for which the fit has no intercept")
    return solutions.intercepts.T[[position[label] for label in labels]]
