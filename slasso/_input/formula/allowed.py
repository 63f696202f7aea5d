"""Interpret a factor from a file. Only what is listed here can happen, and nothing reaches eval.

Every operation is paid for before it is done. Arithmetic on Python's own numbers is done in
floats, so ``9**9**9`` is merely infinite.
"""

import ast
import datetime
import inspect
import math
import numbers
import operator
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from patsy import builtins as patsy_builtins

from slasso._input.formula.budget import Budget, Refused
from slasso._input.formula.syntax import variable_name

_ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
}
_LOGIC: dict[type, Callable[..., Any]] = {
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.BitXor: operator.xor,
    ast.Invert: operator.invert,
    ast.Not: operator.not_,
    ast.LShift: np.left_shift,  # unlike Python's, its result has a fixed width
    ast.RShift: np.right_shift,
}
_COMPARISONS: dict[type, Callable[..., Any]] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}

_NUMPY_CONSTANTS = {"pi": np.pi, "e": np.e, "inf": np.inf}
_UFUNCS = {name: value for name, value in vars(np).items() if isinstance(value, np.ufunc)}
_REDUCTIONS = ("mean", "median", "std", "var", "min", "max", "sum")
_NUMERIC_METHODS = ("abs", "clip", "pow", "between", *_REDUCTIONS)
_TEXT_METHODS = ("lower", "upper", "strip", "len")
_DATE_PARTS = (
    *("year", "quarter", "month", "day", "hour", "minute", "second"),
    *("dayofweek", "day_of_week", "weekday", "dayofyear", "day_of_year", "days", "seconds"),
)
_TYPES = {"float": float, "int": int, "bool": bool}
_CONTRASTS = {
    name: getattr(patsy_builtins, name) for name in ("Treatment", "Sum", "Poly", "Helmert", "Diff")
}
_SCALINGS = ("center", "standardize", "scale")
_SPLINES = ("bs", "cr", "cc")

_EXACT = 2**53  # floats hold every whole number up to here
_MAX_DECIMALS = 308  # a float's range; NumPy's rounding loops once per decimal
_MAX_DEGREE = 19  # FITPACK, which evaluates B-splines, has fixed buffers that hold no more
_SPARE_KNOTS = 64  # beyond the design's columns; constraints and ends use some up
_TRANSFORM_COPIES = 16  # of its result, that one of patsy's transformations is charged for


class Interpreter:
    """Evaluates syntax trees.

    `values` holds columns and constants, and `functions` patsy's functions. `modules` says what
    the caller's names for NumPy and its functions were; nothing is imported. The `withheld` names
    meant objects of the caller's, which the file lacks.
    """

    def __init__(
        self,
        values: Mapping[str, Any],
        functions: Mapping[str, Callable[..., Any]],
        modules: Mapping[str, str],
        withheld: frozenset[str],
        budget: Budget,
    ) -> None:
        self._values = values
        self._functions = functions
        self._modules = modules
        self._withheld = withheld
        self._budget = budget

    def evaluate(self, node: ast.expr) -> Any:
        if (name := variable_name(node)) is not None:
            return self._variable(name)
        match node:
            case ast.Constant(None | int() | float() | str()):
                return node.value
            case ast.List(elts=items) | ast.Tuple(elts=items):
                return self._paid([self.evaluate(item) for item in items])
            case ast.UnaryOp():
                return self._operate(node, node.op, self.evaluate(node.operand))
            case ast.BinOp():
                left, right = self.evaluate(node.left), self.evaluate(node.right)
                return self._operate(node, node.op, left, right)
            case ast.Compare(ops=[op], comparators=[other]) if type(op) in _COMPARISONS:
                sides = [as_array(self.evaluate(side)) for side in (node.left, other)]
                return self._elementwise(_COMPARISONS[type(op)], *sides)
            case ast.Attribute() if (constant := self._in_numpy(node)) in _NUMPY_CONSTANTS:
                return _NUMPY_CONSTANTS[constant]
            case ast.Attribute(ast.Attribute(owner, "dt"), part) if part in _DATE_PARTS:
                return getattr(self._series(owner).dt, part)
            case ast.Call() if all(keyword.arg for keyword in node.keywords):
                return self._call(node)
        raise _refusal(node)

    def _variable(self, name: str) -> Any:
        if name in self._values:
            return self._paid(self._values[name])
        if name in self._withheld or name not in _CONTRASTS | _TYPES:
            raise Refused(f"the caller's {name!r}")
        return (_CONTRASTS | _TYPES)[name]

    def _paid(self, value: Any) -> Any:
        self._budget.spend(cells=_size(value))
        return value

    def _series(self, node: ast.expr) -> Any:
        value = self.evaluate(node)
        if not isinstance(value, pd.Series):
            raise _refusal(node)
        return self._paid(value)

    def _in_numpy(self, node: ast.expr) -> str:
        """The name within NumPy that `node` stands for, or an empty one."""
        match node:
            case ast.Attribute(ast.Name(id=alias), name) if alias not in self._values:
                return name if self._modules.get(alias) == "numpy" else ""
            case ast.Name(id=alias) if self._modules.get(alias, "").startswith("numpy."):
                return self._modules[alias].removeprefix("numpy.")
        return ""

    def _operate(self, node: ast.expr, op: ast.AST, *operands: Any) -> Any:
        if isinstance(op, ast.Add) and all(isinstance(side, list) for side in operands):
            return self._paid(operands[0] + operands[1])
        if isinstance(op, ast.MatMult):
            return self._product(operator.matmul, *operands)
        function = (_ARITHMETIC | _LOGIC).get(type(op))
        if function is None:
            raise _refusal(node)
        if type(op) in _ARITHMETIC and all(isinstance(side, int | float) for side in operands):
            result = float(function(*map(np.float64, operands)))
            whole = all(isinstance(side, int) for side in operands) and not isinstance(op, ast.Div)
            return int(result) if whole and abs(result) < _EXACT and result.is_integer() else result
        return self._elementwise(function, *map(_numeric, operands))

    def _elementwise(self, function: Callable[..., Any], *args: Any, **options: Any) -> Any:
        shapes = [np.shape(value) for value in (*args, *options.values()) if _is_array(value)]
        self._budget.spend(cells=math.prod(np.broadcast_shapes(*shapes)))
        return function(*args, **options)

    def _product(self, function: Callable[..., Any], left: Any, right: Any) -> Any:
        """A product over the last axis of `left`."""
        left, right = _numeric(left), _numeric(right)
        self._budget.spend(cells=_size(left) * _size(right) // max(np.shape(left)[-1], 1))
        return function(left, right)

    def _call(self, node: ast.Call) -> Any:
        args = [self.evaluate(argument) for argument in node.args]
        options = {str(keyword.arg): self.evaluate(keyword.value) for keyword in node.keywords}
        if name := self._in_numpy(node.func):
            return self._call_numpy(node, name, args, options)
        match node.func:
            case ast.Name(id=name) if name not in self._withheld and name not in self._modules:
                return self._call_patsy(node, name, args, options)
            case ast.Attribute(ast.Attribute(owner, "dt"), "total_seconds"):
                return self._series(owner).dt.total_seconds()
            case ast.Attribute(ast.Attribute(owner, "str"), name) if name in _TEXT_METHODS:
                text = self._series(owner)
                self._budget.spend(cells=int(text.str.len().sum()))
                return getattr(text.str, name)(*args, **options)
            case ast.Attribute(owner, name) if not _is_module(owner, self._modules, self._values):
                return self._call_method(node, self._series(owner), name, args, options)
        raise _refusal(node)

    def _call_numpy(self, node: ast.Call, name: str, args: list[Any], options: dict) -> Any:
        # A further argument would be an array to write into.
        if name in _UFUNCS and len(args) == _UFUNCS[name].nin and _only_a_type(options):
            if _UFUNCS[name].signature:
                return self._product(_UFUNCS[name], *args)
            return self._elementwise(_UFUNCS[name], *map(_numeric, args), **options)
        if name == "where" and len(args) == 3 and not options:
            # As objects, one long text is not repeated in every row.
            choices = [np.array(a, dtype=object) if isinstance(a, str) else a for a in args]
            return self._elementwise(np.where, *map(as_array, choices))
        if name == "clip" and len(args) <= 3 and set(options) <= {"a_min", "a_max", "min", "max"}:
            return self._elementwise(np.clip, *map(_numeric, args), **_each(_numeric, options))
        if name == "round":
            return self._round(*args, **options)
        if name in _REDUCTIONS and len(args) == 1 and not options:
            return getattr(np, name)(_numeric(args[0]))
        raise _refusal(node)

    def _call_method(
        self, node: ast.Call, column: Any, name: str, args: list[Any], options: dict
    ) -> Any:
        if name in _NUMERIC_METHODS and set(options) <= {"lower", "upper", "ddof"}:
            method = getattr(_numeric(column), name)
            return self._elementwise(method, *map(_numeric, args), **_each(_numeric, options))
        if name == "round":
            return self._round(column, *args, **options)
        if name == "isin" and len(args) == 1 and not options:
            return column.isin(as_array(args[0]))
        if name == "astype" and len(args) == 1 and not options:
            kinds = [kind for word, kind in _TYPES.items() if args[0] is kind or args[0] == word]
            if kinds:
                return column.astype(kinds[0])
        raise _refusal(node)

    def _round(self, a: Any, decimals: Any = 0) -> Any:
        if abs(operator.index(decimals)) > _MAX_DECIMALS:
            raise Refused(f"rounding to {decimals} decimals")
        return np.round(self._paid(_numeric(a)), decimals)

    def _call_patsy(self, node: ast.Call, name: str, args: list[Any], options: dict) -> Any:
        if name in _CONTRASTS:
            return _CONTRASTS[name](*args, **options)
        if name in ("I", "C"):
            return self._functions[name](*args, **options)
        if name == "abs":
            return self._elementwise(abs, *map(_numeric, args))
        if name in (*_SCALINGS, *_SPLINES, "te"):
            return self._transform(name, args, options)
        raise _refusal(node)

    def _transform(self, name: str, args: list[Any], options: dict) -> Any:
        args = [_transform_argument(value) for value in args]
        options = _each(_transform_argument, options)
        learner = getattr(patsy_builtins, name).__patsy_stateful_transform__()
        given = inspect.signature(learner.memorize_chunk).bind(*args, **options).arguments | options
        if any(_is_array(given[key]) for key in given.keys() - {"x", "knots", "constraints"}):
            raise Refused(f"an array where {name} takes a number")
        if name in _SCALINGS:
            cells = _size(given["x"])
        else:
            bases = args if name == "te" else [given["x"]]
            width = _spline_width(bases, given)
            if not width <= self._budget.columns + _SPARE_KNOTS:
                raise Refused("a spline with more columns than its design")
            cells = int(width) * (len(bases[0]) + int(width))
        self._budget.spend(cells=_TRANSFORM_COPIES * cells)
        return self._functions[name](*args, **options)


def as_array(value: Any) -> Any:
    """A list as an array: of numbers if it holds nothing else, and otherwise of objects."""
    if not isinstance(value, list | tuple):
        return value
    objects = np.array(value, dtype=object)
    numeric = all(isinstance(item, numbers.Real | np.bool_) for item in objects.flat)
    return np.array(value) if numeric else objects


def _numeric(value: Any) -> Any:
    """`value`, if it holds only numbers or times. Text and lists can be multiplied without end."""
    value = as_array(value)
    if isinstance(value, int) and abs(value) >= 2**63:
        return float(value)
    if value is None or isinstance(value, numbers.Real | np.bool_):
        return value
    if isinstance(value, datetime.date | datetime.timedelta):
        return value
    if _is_array(value):
        dtypes = value.dtypes if isinstance(value, pd.DataFrame) else [value.dtype]
        if all(dtype.kind in "biufmM" for dtype in dtypes):
            return value
    raise Refused("arithmetic on something other than numbers")


def _only_a_type(options: dict[str, Any]) -> bool:
    names = (*_TYPES, "float32", "float64", "int32", "int64")
    return all(key == "dtype" and value in names for key, value in options.items())


def _transform_argument(value: Any) -> Any:
    return value if isinstance(value, str) and value == "center" else _numeric(value)


def _spline_width(bases: list[Any], given: dict[str, Any]) -> float:
    """A bound on the columns of a spline, or of a tensor product, before any constraint."""
    if not given.get("degree", 0) <= _MAX_DEGREE:
        raise Refused(f"a spline of degree {given['degree']}")
    product = math.prod(max(_size(basis) // max(len(basis), 1), 1) for basis in bases)
    constraints = np.shape(given.get("constraints", ()))
    df = float(given.get("df") or 0)
    return max(df, _size(given.get("knots")), product, *constraints) + _MAX_DEGREE


def _is_module(node: ast.expr, modules: Mapping[str, str], values: Mapping[str, Any]) -> bool:
    return isinstance(node, ast.Name) and node.id in modules and node.id not in values


def _is_array(value: Any) -> bool:
    return isinstance(value, np.ndarray | pd.Series | pd.DataFrame)


def _size(value: Any) -> int:
    if isinstance(value, list | tuple):
        return 1 + sum(map(_size, value))
    return int(value.size) if _is_array(value) else 1


def _each(function: Callable[[Any], Any], options: dict[str, Any]) -> dict[str, Any]:
    return {name: function(value) for name, value in options.items()}


def _refusal(node: ast.expr) -> Refused:
    return Refused(f"the code {ast.unparse(node)}")
