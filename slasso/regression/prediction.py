"""Apply coefficients to new rows."""

from collections.abc import Hashable
from typing import Any, Literal

import numpy as np

from slasso._input.checks import choice
from slasso._input.formula.formula import as_table
from slasso._input.frames import as_pandas, has_row_labels, is_pandas
from slasso._input.labels import first_index, listing, row_labels, vector
from slasso._types import Floats
from slasso.regression.families import FAMILIES
from slasso.regression.problem import Problem, check_design, column_of
from slasso.regression.solve import Solutions

PredictionType = Literal["link", "response", "class"]


def predict(
    problem: Problem, solutions: Solutions, Phi: Any, groups: Any, offset: Any, kind: Any
) -> np.ndarray:
    """Predictions with one row per row of Phi and one column per λ."""
    eta = linear_predictor(problem, solutions.coef, solutions.intercepts, Phi, groups, offset)
    return from_link(problem, eta, kind)


def from_link(problem: Problem, eta: Floats, kind: Any) -> np.ndarray:
    """The kind of prediction that is wanted, from the linear predictor."""
    kind = choice(kind, "type", ("link", "response", "class"))
    if kind == "class" and problem.family != "binomial":
        raise ValueError("type='class' needs a fit with family='binomial'")
    if kind == "class":
        return _label_array(problem.classes or (0, 1))[(eta > 0).astype(np.intp)]
    return eta if kind == "link" else FAMILIES[problem.family].mean(eta)


def linear_predictor(
    problem: Problem, coef: Floats, intercepts: Floats, Phi: Any, groups: Any, offset: Any
) -> Floats:
    """One row per row of Phi, and one column per row of `coef` and `intercepts`."""
    if Phi is None:
        if groups is not None or offset is not None:
            raise TypeError("groups and offset describe the rows of Phi; pass Phi too")
        return problem.linear(coef, intercepts).T
    p = coef.shape[1]
    Phi = as_pandas(Phi)
    if is_pandas(Phi, "Series"):
        if problem.formula and Phi.name in problem.formula.variables:
            Phi = Phi.to_frame()
        elif p > 1:  # one row, whose labels name the columns
            Phi = Phi.to_frame().T.infer_objects() if has_row_labels(Phi) else Phi.to_numpy()
    table = as_table(Phi)
    if table is not None:
        groups, offset = column_of(table, groups), column_of(table, offset)
        Phi = _in_training_order(problem, table)
    matrix = check_design(Phi)
    if np.ndim(Phi) == 1 and p > 1:
        matrix = matrix.T
    if matrix.shape[1] != p:
        raise ValueError(f"Phi has {matrix.shape[1]} columns, but the fit has {p}")
    n, index = matrix.shape[0], first_index(table, Phi, groups, offset)
    eta = matrix @ coef.T + _intercepts(problem, intercepts, groups, n, index)
    if offset is not None:
        eta += vector(offset, "offset", n, index, "row")[:, None]
    elif problem.offset.any():
        raise ValueError("the fit has an offset; pass offset= for the new rows (0 for none)")
    return eta


def _in_training_order(problem: Problem, table: Any) -> Any:
    columns = problem.columns
    if columns is None or tuple(table.columns) == columns:
        return table
    absent = [name for name in columns if name not in table.columns]
    # A table that already holds the expanded columns needs no formula.
    if absent and problem.formula is not None:
        return problem.formula.design(table, columns)
    if absent:
        raise ValueError(f"Phi lacks the columns {listing(absent)}, which the fit was made with")
    ordered = table[list(columns)]
    if ordered.shape[1] > len(set(columns)):
        raise ValueError("Phi repeats column names; give them in the order of the fit")
    return ordered


def _intercepts(problem: Problem, intercepts: Floats, groups: Any, n: int, index: Any) -> Floats:
    if problem.group_labels is None:
        if groups is not None:
            raise ValueError("groups was given, but the fit has none; leave it out")
        return intercepts.sum(axis=1)
    if groups is None:
        raise ValueError("the fit has one intercept per group; pass groups= for the new rows")
    position = {label: k for k, label in enumerate(problem.group_labels)}
    labels = row_labels(groups, "groups", n, index)
    if unseen := dict.fromkeys(label for label in labels if label not in position):
        raise ValueError(f"groups holds {listing(unseen)}, for which the fit has no intercept")
    return intercepts.T[[position[label] for label in labels]]


def _label_array(classes: tuple[Hashable, ...]) -> np.ndarray:
    """Numbers keep their type. Text is held as objects, so that no row copies it."""
    if all(isinstance(label, int | float) for label in classes):
        return np.array(classes)
    return np.fromiter(classes, dtype=object)
