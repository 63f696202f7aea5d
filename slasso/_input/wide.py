"""Wide tables: one row per round, one column per node."""

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from slasso._input.checks import floats, reject
from slasso._input.frames import as_pandas, has_row_labels, is_pandas
from slasso._input.labels import folded, in_order, tidy
from slasso._types import Bools, Floats

_NOT_A_NODE = re.compile(r"unnamed: \d+|round|time")


@dataclass(frozen=True)
class Named:
    """A table made inside the package, whose node names are to be kept exactly as they are."""

    values: Floats
    nodes: tuple[Hashable, ...]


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
    tables = {name: as_pandas(table) for name, table in tables.items()}
    frames = [name for name, table in tables.items() if is_pandas(table, "DataFrame")]
    if not frames:
        return list(tables.values()), None
    for name in frames:
        _check_header(tables[name], name)
    _align_axis(tables, frames, axis=1)
    if rows:
        _align_axis(tables, [name for name in frames if has_row_labels(tables[name])], axis=0)
    return list(tables.values()), tuple(map(tidy, tables[frames[0]].columns.tolist()))


def _align_axis(tables: dict[str, Any], labelled: list[str], axis: int) -> None:
    """Put one axis of the `labelled` tables, in place, in the order of the first of them."""
    for name in labelled[1:]:
        first = labelled[0]
        ordered = in_order(tables[name], tables[first].axes[axis], axis, name, first)
        if ordered is not tables[name] and len(labelled) < len(tables):
            raise ValueError(
                f"{first} and {name} are in different orders, so a table without labels cannot "
                "be matched to them; pass DataFrames only"
            )
        tables[name] = ordered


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
