"""What the user says of the coefficients, checked once."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from slasso._input.checks import floats, number, reject
from slasso._input.frames import as_pandas, is_pandas
from slasso._input.labels import aligned, in_order, vector
from slasso._types import Bools, Floats
from slasso.regression.bernoulli.covariates import Covariates
from slasso.regression.problem import Problem


@dataclass(frozen=True, eq=False)
class Model:
    """A problem with its prior. None stands for "learned"."""

    problem: Problem
    #: Rows by responses.
    y: Floats
    #: The responses' names if each column belongs to one of them, and otherwise None.
    responses: tuple[Hashable, ...] | None
    covariates: Covariates
    #: The columns of Phi that are covariates too.
    free: Bools
    #: Those that are not 0, rising.
    levels: Floats
    scale: float | None
    spread: float | None
    noise: float | None
    #: Responses by columns.
    density: Floats | None


def check_levels(levels: Any) -> Floats:
    """The levels that are not 0."""
    values = floats(sorted(levels) if isinstance(levels, set) else levels, "levels")
    if values.ndim != 1 or values.all() or not values.any():
        raise ValueError(
            f"levels must list 0 and at least one other number, such as (-1, 0, 1), not {levels!r}"
        )
    return np.unique(values[values != 0])


def first_response(y: Any) -> Any:
    """The first column of a table of responses, with whatever labels its rows have."""
    y = as_pandas(y)
    if np.ndim(y) != 2 or np.shape(y)[1] < 2:
        raise ValueError(
            "exclusive=True needs Phi, and a y with a column for each of two or more responses"
        )
    return y.iloc[:, 0] if is_pandas(y) else floats(y, "y", 2)[:, 0]


def check_responses(y: Any, index: Any) -> tuple[Floats, tuple[Hashable, ...]]:
    """A table of responses, with its rows in the order of `index`, and their names."""
    y = aligned(y, index, "y")
    values = floats(y, "y", 2)
    return values, tuple(y.columns.tolist() if is_pandas(y) else range(values.shape[1]))


def check_density(
    density: Any, problem: Problem, free: Bools, responses: tuple[Hashable, ...] | None
) -> Floats | None:
    """Prior probabilities, as responses by columns. Those of covariates play no part."""
    p = len(free)
    if density is None:
        return None
    if responses is not None:
        return _check_shares(density, problem, responses)
    if np.ndim(density) == 0:
        return np.full((1, p), number(density, "density", 0, 1, strict=True))
    values = vector(density, "density", p, problem.columns, "column")
    cure = "use probabilities above 0 and below 1; drop a column that is surely 0"
    outside = ((values <= 0) | (values >= 1)) & ~free
    reject(
        outside, aligned(density, problem.columns, "density"), "density", "is out of range", cure
    )
    return np.where(free, 1.0, values)[None]


def _check_shares(density: Any, problem: Problem, responses: tuple[Hashable, ...]) -> Floats:
    """Each column's prior probabilities of the responses, which are scaled to sum to 1."""
    shape, density = (problem.Phi.shape[1], len(responses)), as_pandas(density)
    if is_pandas(density, "DataFrame"):
        density = in_order(
            aligned(density, problem.columns, "density"), responses, 1, "density", "y"
        )
    else:
        density = aligned(density, responses, "density") if np.ndim(density) == 1 else density
    values = floats(density, "density")
    if values.shape not in (shape, shape[1:], ()):
        raise ValueError(
            f"with exclusive=True, density must have one share per response, or the shape {shape} "
            f"of columns by responses, not {values.shape}"
        )
    reject(values <= 0, density, "density", "is not positive", "give every response some chance")
    values = np.broadcast_to(values, shape)
    return np.ascontiguousarray(values.T / values.sum(axis=1))
