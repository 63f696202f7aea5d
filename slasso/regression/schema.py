"""The saved form of the regression results. `_output/schema.py` explains the notation."""

from typing import Any

import numpy as np
from scipy import sparse

from slasso._output.schema import (
    Array,
    Count,
    Field,
    Flag,
    Items,
    Label,
    Matrix,
    Number,
    Optional,
    Schema,
    Text,
)
from slasso.regression.choosing import least_loss
from slasso.regression.families import FAMILIES
from slasso.regression.formula_schema import SavedFormula
from slasso.regression.measures import MEASURES
from slasso.regression.penalty import SHAPES, Penalty
from slasso.regression.problem import MAX_ITER, Problem
from slasso.regression.solve import Solutions

# `at` and `refit` solve again, and a file must not be able to make that last for ever.
_MAX_LOADED_ITER = 10 * MAX_ITER


def _bounds_leave_room(penalty: Penalty) -> bool:
    lower, upper = penalty.lower, penalty.upper
    return bool(((lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all())


def _groups_exist(problem: Problem) -> bool:
    return bool(problem.groups.max() < max(problem.n_intercepts, 1) <= len(problem.y))


def _groups_are_named(problem: Problem) -> bool:
    return problem.n_intercepts <= 1 or problem.group_labels is not None


def _formula_design_is_dense(problem: Problem) -> bool:
    """Its size sets the formula's budget, and a sparse matrix can claim any size."""
    return problem.formula is None or not sparse.issparse(problem.Phi)


def _y_suits_the_family(problem: Problem) -> bool:
    return not FAMILIES[problem.family].outside(problem.y).any()


def _choice_is_on_the_grid(cv: Any) -> bool:
    row, *columns = cv._choice
    return row < len(cv.alphas) and max(columns) < cv.mean.shape[1]


def _add_choice(old: dict[str, Any]) -> dict[str, Any]:
    """Version 1 did not record its choice."""
    return old | {"choice": least_loss(old["mean"], old["se"])}


PENALTY = Schema(
    "Penalty",
    {
        "kind": Field(Text(*SHAPES)),
        "factor": Field(Array("columns", low=0)),
        "lower": Field(Array("columns", finite=False)),
        "upper": Field(Array("columns", finite=False)),
        "pilot": Field(Optional(Array("columns"))),
    },
    rules={"the bounds must leave room": _bounds_leave_room},
    build=Penalty,
)

PROBLEM = Schema(
    "Problem",
    {
        "Phi": Field(Matrix("rows", "columns")),
        "y": Field(Array("rows")),
        "weights": Field(Array("rows", low=0)),
        "offset": Field(Array("rows")),
        "groups": Field(Array("rows", dtype=np.intp, low=0)),
        "n_intercepts": Field(Count(length="intercepts")),
        "penalty": Field(PENALTY),
        "family": Field(Text(*FAMILIES)),
        "standardize": Field(Flag()),
        "tol": Field(Number(low=0)),
        "max_iter": Field(Count(low=1, cap=_MAX_LOADED_ITER)),
        "columns": Field(Optional(Items(Label(), "columns"))),
        "group_labels": Field(Optional(Items(Label(), "intercepts", distinct=True))),
        "formula": Field(Optional(SavedFormula())),
        "classes": Field(Optional(Items(Label(), 2, distinct=True)), default=None),
    },
    rules={
        "there must be a column": lambda problem: problem.Phi.shape[1] > 0,
        "some row must have weight": lambda problem: problem.weights.any(),
        "each row's group must have an intercept": _groups_exist,
        "several intercepts must have labels": _groups_are_named,
        "a formula's design must be dense": _formula_design_is_dense,
        "y must suit the family": _y_suits_the_family,
    },
    build=Problem,
)


def _solutions(points: int | str) -> Schema:
    """Solutions at this many values of λ."""
    return Schema(
        "Solutions",
        {
            "alpha": Field(Number(0, 1)),
            "penalty": Field(PENALTY),
            "lambdas": Field(Array(points, low=0)),
            "coef": Field(Array(points, "columns")),
            "intercepts": Field(Array(points, "intercepts")),
            "gap": Field(Array(points, finite=False)),
            "deviance": Field(Array(points, finite=False)),
            "df": Field(Array(points, dtype=np.intp, low=0)),
            "n_iter": Field(Array(points, dtype=np.intp, low=0)),
        },
        rules={
            "there must be a λ": lambda found: len(found.lambdas) > 0,
            "df must not exceed the columns": lambda found: found.df.max() <= found.coef.shape[1],
        },
        build=Solutions,
    )


FIT = Schema(
    "Fit",
    {
        "problem": Field(PROBLEM, attribute="_problem"),
        "solutions": Field(_solutions(1), attribute="_solutions"),
    },
)

PATH = Schema(
    "Path",
    {
        "problem": Field(PROBLEM, attribute="_problem"),
        "solutions": Field(_solutions("points"), attribute="_solutions"),
    },
)

CV = Schema(
    "CV",
    {
        "alphas": Field(Array("alphas", low=0, high=1)),
        "lambdas": Field(Array("alphas", "points", low=0)),
        "mean": Field(Array("alphas", "points", finite=False)),
        "se": Field(Array("alphas", "points", low=0, finite=False)),
        "best": Field(FIT),
        "one_se": Field(FIT),
        "n_folds": Field(Count(low=1)),
        "converged": Field(Flag()),
        "measure": Field(Text(*MEASURES), default="deviance"),
        "held_out": Field(Optional(Array("alphas", "points", "rows", finite=False)), default=None),
        "choice": Field(Items(Count(), 3), attribute="_choice"),
    },
    rules={"the chosen cells must be on the grid": _choice_is_on_the_grid},
    upgrades={1: _add_choice},
)
