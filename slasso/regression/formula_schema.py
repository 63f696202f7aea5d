"""The saved form of a formula. Loading checks it as data; `predict` is the first to parse it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from slasso._input.formula.columns import KINDS, Column
from slasso._input.formula.formula import Formula
from slasso._input.formula.scope import Scope
from slasso._output.container import Node
from slasso._output.schema import (
    Array,
    Field,
    Items,
    Kind,
    Label,
    Loading,
    Named,
    Optional,
    Schema,
    Text,
    demand,
)

_COLUMN_TYPES = (np.bool_, np.int64, np.uint64, np.float64)


class _Values(Kind):
    """A column's array, of any of the types that a column has."""

    def load(self, value: Any, loading: Loading) -> np.ndarray:
        demand(isinstance(value, np.ndarray) and value.dtype in _COLUMN_TYPES, "must be a column")
        return Array("rows", dtype=value.dtype).load(value, loading)


class _Constant(Kind):
    """A label, an array of numbers, or a list of constants."""

    def load(self, value: Any, loading: Loading) -> Any:
        if isinstance(value, tuple):
            return Items(self).load(value, loading)
        return value if isinstance(value, np.ndarray) else Label().load(value, loading)


class _Zone(Text):
    def dump(self, value: Any) -> str:
        return str(value)


def _values_suit_the_kind(column: Column) -> bool:
    if column.kind == "numbers":
        return True
    if column.values.dtype != np.int64:
        return False
    if column.kind in ("dates", "durations"):
        return True
    return bool(((column.values >= 0) & (column.values < len(column.levels))).all())


def _upgrade_variables(old: dict[str, Any]) -> dict[str, Any]:
    """Version 1 held each variable as an array of numbers, or as a pair of codes and levels."""
    variables = {}
    for name, value in old["variables"].items():
        content = {"kind": "numbers", "values": value}
        if isinstance(value, tuple):
            content = {"kind": "categories", "values": value[0], "levels": value[1]}
        variables[name] = Node("Column", content)
    return old | {"variables": variables}


@dataclass(frozen=True)
class _Saved:
    """The parts of a formula that a file holds. The caller's objects are not among them."""

    text: str
    rest: tuple[str, ...]
    variables: dict[str, Column]
    modules: dict[str, str]
    constants: dict[str, Any]
    withheld: tuple[str, ...]


_COLUMN = Schema(
    "Column",
    {
        "kind": Field(Text(*KINDS)),
        "values": Field(_Values()),
        "levels": Field(Items(Label(), distinct=True), default=()),
        "unit": Field(Text("us", "ns"), default="ns"),
        "zone": Field(Optional(_Zone()), default=None),
    },
    rules={"the values must suit the kind": _values_suit_the_kind},
    build=Column,
)

_FORMULA = Schema(
    "Formula",
    {
        "text": Field(Text()),
        "rest": Field(Items(Text()), default=()),
        "variables": Field(Named(_COLUMN)),
        "modules": Field(Named(Text())),
        "constants": Field(Named(_Constant())),
        "withheld": Field(Items(Text()), default=()),
    },
    upgrades={1: _upgrade_variables},
    build=_Saved,
)


class SavedFormula(Kind):
    """A formula within a record that has already named the lengths "rows" and "columns"."""

    def dump(self, value: Formula) -> Node:
        scope = value.scope
        saved = _Saved(
            text=value.text,
            rest=value.rest,
            variables=value.variables,
            modules=scope.modules,
            constants=scope.constants,
            withheld=scope.withheld,
        )
        return _FORMULA.dump(saved)

    def load(self, value: Any, loading: Loading) -> Formula:
        saved = _FORMULA.load(value, loading)
        # Without objects, the formula is interpreted by the allow-list and never run.
        scope = Scope(saved.modules, saved.constants, saved.withheld, objects=None)
        shape = (loading.lengths["rows"], loading.lengths["columns"])
        return Formula(saved.text, saved.rest, saved.variables, scope, shape)
