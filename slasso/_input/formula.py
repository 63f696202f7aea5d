"""R-style formulas, through patsy, in a form that can be pickled and saved."""

import ast
import importlib
import re
import sys
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from types import ModuleType
from typing import Any

import numpy as np

from slasso._input.checks import floats, is_pandas, reject

# All that a formula read from a file may call, besides NumPy's elementwise functions.
_HARMLESS = {
    *("C", "I", "Q", "center", "standardize", "scale", "bs", "cr", "cc", "te", "abs"),
    *("Treatment", "Sum", "Poly", "Helmert", "Diff"),
}
_SYNTAX = (
    *(ast.Constant, ast.List, ast.Tuple, ast.keyword, ast.Load),
    *(ast.BinOp, ast.operator, ast.UnaryOp, ast.unaryop, ast.Compare, ast.cmpop),
)


@dataclass(frozen=True, eq=False)
class Formula:
    """A formula with the columns it was fitted on.

    patsy's learned state (levels, knots, means) cannot be stored, so it is learned again from
    those columns when a prediction first needs it.
    """

    text: str
    variables: dict[str, Any]  # an array of numbers, or (codes, levels) for anything else
    modules: dict[str, str]  # the names by which the formula knows modules
    constants: dict[str, Any]  # other plain values from the caller's namespace
    objects: dict[str, Any] | None = None  # the caller's functions; None once read from a file

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def design(self, table: Any) -> Any:
        """The columns of Phi for the rows of `table`."""
        import pandas as pd
        import patsy

        table = pd.DataFrame(table)
        needed = _mentioned(" ".join(f.code for f in self._learned.factor_infos), self.variables)
        if absent := [name for name in needed if name not in table]:
            raise ValueError(f"the table lacks the column {absent[0]!r}, which the formula uses")
        columns = {}
        for name in needed:
            if isinstance(self.variables[name], tuple):
                _reject_missing(table[name])
                columns[name] = table[name].astype(object)
            else:
                numbers = floats(table[name], "data", 1)
                columns[name] = (
                    numbers.astype(bool) if self.variables[name].dtype == bool else numbers
                )
        frame = pd.DataFrame(columns, index=table.index)
        (matrix,) = _call(patsy.build_design_matrices, [self._learned], frame)
        return matrix.drop(columns="Intercept", errors="ignore")

    def evaluate(self) -> tuple[Any, Any]:
        """The response and the design, with any intercept column, of the stored rows."""
        import pandas as pd
        import patsy

        if self.objects is None:
            self._refuse_code()
        namespace = {name: importlib.import_module(full) for name, full in self.modules.items()}
        environment = patsy.EvalEnvironment([namespace, self.constants, self.objects or {}])
        columns = {
            name: pd.Categorical.from_codes(value[0], list(value[1]))
            if isinstance(value, tuple)
            else value
            for name, value in self.variables.items()
        }
        response, design = _call(patsy.dmatrices, self.text, pd.DataFrame(columns), environment)
        return response, design

    @cached_property
    def _learned(self) -> Any:
        return self.evaluate()[1].design_info

    def _refuse_code(self) -> None:
        """Let a formula from a file do arithmetic on its own columns, and nothing else."""
        import patsy

        description = patsy.ModelDesc.from_formula(self.text)
        for term in description.lhs_termlist + description.rhs_termlist:
            for factor in term.factors:
                harmless = self._is_harmless(ast.parse(factor.code, mode="eval").body)
                if not harmless or set(self.modules.values()) - {"numpy"}:
                    raise ValueError(
                        f"the saved formula calls code ({factor.code}) that a file may not run; "
                        "pass predict the design's columns, named as in params"
                    )

    def _is_harmless(self, node: ast.AST) -> bool:
        match node:
            case ast.Name(id=name):
                return name in _HARMLESS or name in self.variables or name in self.constants
            case ast.Attribute(value=ast.Name(id=module), attr=name):
                shadowed = module in self.variables or module not in self.modules
                elementwise = isinstance(vars(np).get(name), np.ufunc)
                return not shadowed and (elementwise or name in ("where", "clip", "round", "pi"))
            case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=name)], keywords=[]):
                return name in self.variables
            case ast.Call(func=ast.Name(id="Q")):
                return False
        children = ast.iter_child_nodes(node)
        return isinstance(node, (*_SYNTAX, ast.Call)) and all(map(self._is_harmless, children))


def read_formula(text: str, data: Any, intercept: bool) -> tuple[Formula, Any, Any, bool]:
    """The formula, Phi, y, and whether there is an intercept."""
    import pandas as pd

    if not (is_pandas(data, "DataFrame") or isinstance(data, Mapping)):
        raise TypeError("a formula needs data=, a DataFrame that holds its columns")
    if "~" not in text:
        raise ValueError(f"the formula {text!r} has no response; write it as 'y ~ a + b'")
    table = pd.DataFrame(data)
    variables = {name: _stored(table[name], text) for name in _mentioned(text, table.columns)}
    modules, objects = {"np": "numpy"}, {}
    constants: dict[str, Any] = {}
    namespace = _callers_namespace()
    for name in set(re.findall(r"(?<![\w.])[^\W\d]\w*", text)) & set(namespace) - set(variables):
        value = namespace[name]
        if isinstance(value, ModuleType):
            modules[name] = value.__name__
        elif isinstance(value, list | tuple | np.ndarray):
            constants[name] = value.copy() if isinstance(value, np.ndarray) else tuple(value)
        elif np.isscalar(value):
            constants[name] = value
        else:
            objects[name] = value
    formula = Formula(text if intercept else f"{text} - 1", variables, modules, constants, objects)
    response, design = formula.evaluate()
    if response.shape[1] != 1:
        # patsy splits a yes/no response into two indicators.
        if not (response.shape[1] == 2 and response.columns[1].endswith("[True]")):
            raise ValueError(f"the response of {text!r} must be one numeric column; code it as 0/1")
        response = response.iloc[:, [1]]
    Phi = design.drop(columns="Intercept", errors="ignore").set_axis(table.index)
    return formula, Phi, response.set_axis(table.index), "Intercept" in design


def _mentioned(text: str, names: Any) -> list[str]:
    """The names that appear in `text` other than as a function."""
    return [
        name
        for name in names
        if isinstance(name, str) and re.search(rf"(?<![\w.]){re.escape(name)}(?![\w(.])", text)
    ]


def _stored(column: Any, text: str) -> Any:
    if column.ndim != 1:
        raise ValueError(f"data has several columns named {column.columns[0]!r}; rename one")
    if column.dtype.kind in "biuf":
        values = floats(column, "data", 1)
        return values.astype({"b": bool, "f": float}.get(column.dtype.kind, np.int64))
    _reject_missing(column)
    declared = re.search(rf"C\(\s*(Q\(.)?{re.escape(column.name)}\b", text)
    if column.dtype.name != "category" and not declared:
        # Numbers left as text would silently become one category per value.
        numeric = column.astype(str).str.fullmatch(r"\s*[-+]?[\d.,]*\d([eE][-+]?\d+)?\s*")
        if numeric.mean() > 0.5:
            return floats(column, "data", 1)
    levels = column.astype("category").cat.remove_unused_categories().cat
    labels: tuple[Hashable, ...] = tuple(levels.categories.tolist())
    return levels.codes.to_numpy(dtype=np.int64), labels


def _reject_missing(column: Any) -> None:
    reject(column.isna().to_numpy(), column, "data", "is missing", "drop or fill it")


def _callers_namespace() -> dict[str, Any]:
    frame = sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("slasso."):
        frame = frame.f_back
    return {**frame.f_globals, **frame.f_locals}


def _call(function: Any, *arguments: Any) -> Any:
    import patsy

    try:
        with np.errstate(all="ignore"):
            return function(
                *arguments, NA_action=patsy.NAAction(NA_types=[]), return_type="dataframe"
            )
    except patsy.PatsyError as error:
        raise ValueError(f"the formula cannot be evaluated on this table: {error}") from None
