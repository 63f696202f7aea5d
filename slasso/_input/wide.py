"""Wide tables: one row per round, one column per node."""

import re
import unicodedata
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from slasso._input.checks import floats, is_pandas, reject
from slasso._types import Bools, Floats

_BYTE_ORDER_MARK = re.compile("^(\ufeff|ï»¿)")
_NOT_A_NODE = re.compile(r"unnamed: \d+|round|time")


@dataclass(frozen=True)
class Named:
    """A table made inside the package, whose node names are to be kept exactly as they are."""

    values: Floats
    nodes: tuple[Hashable, ...]


def tidy(label: Any) -> Any:
    """Undo what files do to a label: a byte-order mark, spaces, and 3.0 for 3."""
    if isinstance(label, str):
        return _BYTE_ORDER_MARK.sub("", label).strip()
    return int(label) if isinstance(label, float) and label.is_integer() else label


def folded(label: Any) -> Any:
    """The form in which labels are compared when case and spaces do not count."""
    if not isinstance(label, str):
        return label
    return " ".join(unicodedata.normalize("NFKC", tidy(label)).split()).casefold()


def refuse_unsplit(frame: Any, name: str) -> None:
    """Raise if the table was read with the wrong separator."""
    if frame.shape[1] == 1 and (found := re.search(r"[;\t|,]", str(frame.columns[0]))):
        options = "sep=';' (and perhaps decimal=',')" if found[0] == ";" else f"sep={found[0]!r}"
        raise ValueError(
            f"{name} has the single column {frame.columns[0]!r}; the likely cause is another "
            f"separator, such as semicolons: read the file with {options}"
        )


def numeric(table: Any, name: str) -> Floats:
    """Return a table's numbers, with NaN for what is missing."""
    return two_dimensional(floats(table, name, allow_nan=True), name)


def two_dimensional(array: np.ndarray, name: str) -> np.ndarray:
    """Return `array` if it is a table."""
    if array.ndim != 2:
        raise ValueError(
            f"{name} must have a row per round and a column per node, but has shape {array.shape}"
        )
    return array


def reject_cell(bad: Bools, table: Any, name: str, fault: str, cure: str) -> None:
    """Raise at the first bad cell, by round and node if the table's axes are named."""
    if is_pandas(table) and all(axis.name for axis in table.axes) and bad.any():
        cell = zip(table.axes, np.argwhere(bad)[0], strict=True)
        place = ", ".join(f"{axis.name} {tidy(axis.tolist()[k])!r}" for axis, k in cell)
        raise ValueError(f"{name} {fault} at {place}; {cure}")
    reject(bad, table, name, fault, cure)


def align(tables: Mapping[str, Any], *, rows: bool = True) -> tuple[list[Any], tuple | None]:
    """Put DataFrames in the order of the first; return the tables and its node names, if any."""
    if named := [table for table in tables.values() if isinstance(table, Named)]:
        return [t.values if isinstance(t, Named) else t for t in tables.values()], named[0].nodes
    frames = {name: table for name, table in tables.items() if is_pandas(table, "DataFrame")}
    if not frames:
        return list(tables.values()), None
    for name, frame in frames.items():
        _check_header(frame, name)
    (first, model), *others = frames.items()
    aligned = dict(tables)
    for name, frame in others:
        aligned[name] = in_order(frame, model.columns, 1, name, first)
        if rows:
            aligned[name] = in_order(aligned[name], model.index, 0, name, first)
        if aligned[name] is not frame and len(frames) < len(tables):
            raise ValueError(
                f"{first} and {name} are in different orders, so an array without labels cannot "
                "be matched to them; pass DataFrames only"
            )
    return list(aligned.values()), tuple(map(tidy, model.columns.tolist()))


def in_order(table: Any, labels: Any, axis: int, name: str, other: str) -> Any:
    """Return a pandas table with one axis in the order of `labels`, which it must match."""
    kind = ("row", "column")[axis]
    own = [tidy(label) for label in table.axes[axis].tolist()]
    wanted = [tidy(label) for label in labels]
    if own == wanted or table.axes[axis].equals(labels):
        return table
    position = {label: k for k, label in enumerate(own)}
    if unmatched := set(own).symmetric_difference(wanted):
        label = next(label for label in (*wanted, *own) if label in unmatched)
        raise ValueError(
            f"{name} and {other} must have the same {kind} labels, but {label!r} is only in "
            f"{name if label in position else other}; relabel them, or pass arrays"
        )
    if not len(position) == len(own) == len(wanted):
        raise ValueError(
            f"{name} cannot be aligned with {other}, as {kind} labels repeat; make them unique"
        )
    return table.take([position[label] for label in wanted], axis=axis)


def node_names(labels: tuple | None, **arrays: np.ndarray) -> tuple[Hashable, ...]:
    """Check that the arrays have one shape, and return `labels`, or 0 to N − 1 without them."""
    (first, model), *others = arrays.items()
    for name, array in others:
        if array.shape != model.shape:
            raise ValueError(
                f"{name} has shape {array.shape} but {first} has {model.shape}; "
                "each needs a row per round and a column per node"
            )
    return tuple(range(model.shape[1])) if labels is None else labels


def _check_header(frame: Any, name: str) -> None:
    refuse_unsplit(frame, name)
    if frame.shape[1] == 1:
        raise ValueError(
            f"{name} needs a column for each of at least two nodes, but has only "
            f"{frame.columns[0]!r}; if that is a title row, read the file with skiprows"
        )
    seen = set()
    for label in map(tidy, frame.columns.tolist()):
        if label in seen:
            raise ValueError(f"{name} has the column {label!r} twice; name each node once")
        seen.add(label)
        if isinstance(label, str) and _NOT_A_NODE.fullmatch(folded(label)):
            raise ValueError(
                f"{name} must have a column per node and no other, but has {label!r}; drop it "
                "or make it the index (index_col), skip any title row above the header "
                "(skiprows), or use from_frame for a long table"
            )
