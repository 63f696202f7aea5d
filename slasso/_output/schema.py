"""Schemas: what a saved record holds, under which names, and what loading demands of it.

A schema is the file format of one class. Its keys are the names in the file, which never change;
the attributes behind them may be renamed freely. For example::

    CURVE = Schema(
        "Curve",
        {
            "x": Field(Array("points", low=0)),
            "y": Field(Array("points"), attribute="_heights"),
            "unit": Field(Optional(Text()), default=None),  # older files lack it
        },
        rules={"x must increase": lambda curve: (np.diff(curve.x) > 0).all()},
        upgrades={1: lambda old: {"x": old["t"], "y": old["y"]}},  # from version 1 to 2
        build=Curve,
    )

A length is a number or a name. A name takes its value where it is first met, and must have that
value throughout the file, in nested records too. Compiled code trusts what loading lets through,
so whatever it assumes belongs in a kind or a rule.
"""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from slasso._output.container import VERSION, Node

Length = int | str

_REQUIRED: Any = object()
_MAX_LABEL_DEPTH = 16  # of tuples within tuples, far below what Python's stack can print
_SPARSE = {"csr": sparse.csr_array, "csc": sparse.csc_array}


@dataclass
class Loading:
    """What is known while one file is checked."""

    version: int
    classes: Mapping[str, Callable[..., Any]]  # of the results, by the name of their schema
    lengths: dict[str, int] = field(default_factory=dict)

    def match(self, lengths: tuple[Length, ...], shape: tuple[int, ...]) -> None:
        """Demand that `shape` has these lengths, and remember the names not met before."""
        demand(len(shape) == len(lengths), f"must have {len(lengths)} dimension(s)")
        for length, actual in zip(lengths, shape, strict=True):
            wanted = self.lengths.setdefault(length, actual) if isinstance(length, str) else length
            demand(actual == wanted, f"has length {actual} where {wanted} is needed")


def demand(condition: Any, fault: str) -> None:
    """Refuse the value that is being loaded unless `condition` holds."""
    if not condition:
        raise ValueError(fault)


class Kind:
    """The type, shape and range of a saved value."""

    def dump(self, value: Any) -> Any:
        """What the container is given for `value`."""
        return value

    def load(self, value: Any, loading: Loading) -> Any:
        """What the container gave, checked and converted. Raises ValueError."""
        raise NotImplementedError


class Flag(Kind):
    """True or False."""

    def load(self, value: Any, loading: Loading) -> bool:
        demand(isinstance(value, bool), "must be true or false")
        return value


class Text(Kind):
    """A string; one of `options`, if there are any."""

    def __init__(self, *options: str) -> None:
        self._options = options

    def load(self, value: Any, loading: Loading) -> str:
        demand(isinstance(value, str), "must be text")
        demand(not self._options or value in self._options, f"must be one of {self._options}")
        return value


@dataclass(frozen=True)
class Number(Kind):
    """A float within [low, high]. Unless `finite`, it may also be NaN or infinite."""

    low: float = -math.inf
    high: float = math.inf
    finite: bool = True

    def load(self, value: Any, loading: Loading) -> float:
        demand(type(value) in (int, float), "must be a number")
        _check_range(np.array(float(value)), self.low, self.high, self.finite)
        return float(value)


@dataclass(frozen=True)
class Count(Kind):
    """A whole number from `low` up. It may be the named `length`; above `cap` it is cut to that."""

    low: int = 0
    length: str | None = None
    cap: int = np.iinfo(np.intp).max

    def load(self, value: Any, loading: Loading) -> int:
        demand(type(value) is int and value >= self.low, f"must be a whole number from {self.low}")
        if self.length is not None:
            loading.match((self.length,), (value,))
        return min(value, self.cap)


class Array(Kind):
    """An array with these lengths, and entries as for `Number`. It loads as `dtype`, in `order`."""

    def __init__(
        self,
        *lengths: Length,
        dtype: Any = np.float64,
        low: float = -math.inf,
        high: float = math.inf,
        finite: bool = True,
        order: Any = "C",
    ) -> None:
        self._lengths = lengths
        self._dtype = np.dtype(dtype)
        self._low = low
        self._high = high
        self._finite = finite
        self._order = order

    def load(self, value: Any, loading: Loading) -> np.ndarray:
        demand(isinstance(value, np.ndarray), "must be an array")
        loading.match(self._lengths, value.shape)
        # The width of NumPy's integers depends on the platform that wrote the file.
        integers = value.dtype.kind == self._dtype.kind == "i"
        demand(integers or value.dtype == self._dtype, f"must have the type {self._dtype}")
        _check_range(value, self._low, self._high, self._finite)
        return value.astype(self._dtype, order=self._order, copy=False)


@dataclass(frozen=True)
class Sparse(Kind):
    """A finite "csr" or "csc" array with no repeated entry. It loads with sorted indices."""

    layout: str
    rows: Length
    columns: Length

    def dump(self, value: Any) -> Node:
        value = value.asformat(self.layout)
        return Node(self.layout, (value.data, value.indices, value.indptr, value.shape))

    def load(self, value: Any, loading: Loading) -> Any:
        demand(isinstance(value, Node) and value.name == self.layout, f"must be {self.layout}")
        data, indices, starts, shape = value.content
        shape = Items(Count()).load(shape, loading)
        loading.match((self.rows, self.columns), shape)
        lines, width = shape if self.layout == "csr" else shape[::-1]
        # SciPy's own check skips the starts of a matrix that claims to be empty.
        Array(lines + 1, dtype=np.intp).load(starts, loading)
        demand(starts[0] == 0 and (starts[1:] >= starts[:-1]).all(), "has disordered starts")
        Array(int(starts[-1]), dtype=np.intp, low=0, high=width - 1).load(indices, loading)
        data = Array(len(indices)).load(data, loading)
        matrix = _SPARSE[self.layout]((data, indices, starts), shape=shape, copy=True)
        matrix.sum_duplicates()
        demand(matrix.nnz == len(data), "has repeated entries")
        return matrix


class Matrix(Kind):
    """A finite matrix: dense in either memory order, or "csc"."""

    def __init__(self, rows: Length, columns: Length) -> None:
        self._dense = Array(rows, columns, order="K")
        self._sparse = Sparse("csc", rows, columns)

    def dump(self, value: Any) -> Any:
        return self._sparse.dump(value) if sparse.issparse(value) else value

    def load(self, value: Any, loading: Loading) -> Any:
        return (self._sparse if isinstance(value, Node) else self._dense).load(value, loading)


class Label(Kind):
    """A name that a user gave: None, text, a number, a date and the like, or a tuple of them."""

    def load(self, value: Any, loading: Loading) -> Any:
        parts = [value]
        for _ in range(_MAX_LABEL_DEPTH):
            others = (np.ndarray, dict, Node)
            demand(not any(isinstance(part, others) for part in parts), "must be a label")
            parts = [item for part in parts if isinstance(part, tuple) for item in part]
            if not parts:
                return value
        raise ValueError("is nested too deeply")


@dataclass(frozen=True)
class Items(Kind):
    """A tuple of values of one kind."""

    kind: Kind
    length: Length | None = None
    distinct: bool = False

    def dump(self, value: Any) -> tuple[Any, ...]:
        return tuple(self.kind.dump(item) for item in value)

    def load(self, value: Any, loading: Loading) -> tuple[Any, ...]:
        demand(isinstance(value, tuple), "must be a list")
        if self.length is not None:
            loading.match((self.length,), (len(value),))
        items = tuple(self.kind.load(item, loading) for item in value)
        demand(not self.distinct or len(set(items)) == len(items), "repeats an item")
        return items


@dataclass(frozen=True)
class Named(Kind):
    """A dict from text to values of one kind."""

    kind: Kind

    def dump(self, value: Any) -> dict[str, Any]:
        return {name: self.kind.dump(item) for name, item in value.items()}

    def load(self, value: Any, loading: Loading) -> dict[str, Any]:
        demand(isinstance(value, dict), "must be a mapping")
        return {name: self.kind.load(item, loading) for name, item in value.items()}


@dataclass(frozen=True)
class Optional(Kind):
    """None, or a value of the given kind."""

    kind: Kind

    def dump(self, value: Any) -> Any:
        return None if value is None else self.kind.dump(value)

    def load(self, value: Any, loading: Loading) -> Any:
        return None if value is None else self.kind.load(value, loading)


@dataclass(frozen=True)
class Field:
    """One entry of a record.

    `attribute` is its name in the class, if that differs from its name in the file. With a
    `default`, files written before the field existed still load.
    """

    kind: Kind
    _: KW_ONLY
    attribute: str | None = None
    default: Any = _REQUIRED


@dataclass(frozen=True)
class Schema(Kind):
    """A record. It is a kind too, so records nest.

    Attributes
    ----------
    name : str
        The record's name in the file.
    fields : dict
        By their names in the file.
    rules : dict
        Tests of the built record, each under the words for what it demands.
    upgrades : dict
        For version v, a function from the raw fields of version v to those of version v + 1.
    build : callable
        Makes the record from its attributes. A result has none, since its class imports the
        schema and not the reverse; `slasso.load` supplies the class.
    """

    name: str
    fields: Mapping[str, Field]
    _: KW_ONLY
    rules: Mapping[str, Callable[[Any], Any]] = field(default_factory=dict)
    upgrades: Mapping[int, Callable[[dict[str, Any]], dict[str, Any]]] = field(default_factory=dict)
    build: Callable[..., Any] | None = None

    @property
    def attributes(self) -> Collection[str]:
        return [entry.attribute or name for name, entry in self.fields.items()]

    def dump(self, value: Any) -> Node:
        content = {
            name: entry.kind.dump(getattr(value, entry.attribute or name))
            for name, entry in self.fields.items()
        }
        return Node(self.name, content)

    def load(self, value: Any, loading: Loading) -> Any:
        is_record = isinstance(value, Node) and isinstance(value.content, dict)
        demand(is_record and value.name == self.name, f"must be a {self.name}")
        content = value.content
        for version in range(loading.version, VERSION):
            if version in self.upgrades:
                content = self.upgrades[version](content)
        values = {
            entry.attribute or name: self._load_field(name, content, loading)
            for name, entry in self.fields.items()
        }
        record = (self.build or loading.classes[self.name])(**values)
        for rule, holds in self.rules.items():
            demand(holds(record), f"{self.name}: {rule}")
        return record

    def _load_field(self, name: str, content: dict[str, Any], loading: Loading) -> Any:
        entry = self.fields[name]
        if name not in content:
            demand(entry.default is not _REQUIRED, f"{self.name} lacks {name}")
            return entry.default
        try:
            return entry.kind.load(content[name], loading)
        except ValueError as error:
            raise ValueError(f"{self.name}.{name}: {error}") from None


def _check_range(array: np.ndarray, low: float, high: float, finite: bool) -> None:
    demand(not finite or np.isfinite(array).all(), "must be finite")
    demand(not ((array < low).any() or (array > high).any()), f"must be from {low} to {high}")
