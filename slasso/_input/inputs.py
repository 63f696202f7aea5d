"""Recorded drivers, which have a row for each row of a trajectory."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from slasso._input.checks import floats
from slasso._input.dated import indexed_by_date, without_dates
from slasso._input.frames import as_pandas, has_row_labels, is_pandas
from slasso._input.labels import in_order, tidy
from slasso._input.runs import tables_of
from slasso._input.sessions import split_runs
from slasso._types import Floats


def read_inputs(inputs: Any, state: Any, rows: int) -> tuple[Floats, tuple[Hashable, ...] | None]:
    """The inputs in the order of the `rows` of the trajectory `state`, and their names, if any."""
    if inputs is None:
        return np.empty((rows, 0)), None
    states = tables_of(state, "state")
    given = {"inputs": inputs}
    if list(states) != ["state"]:
        if is_pandas(as_pandas(inputs)) or len(inputs) != len(states):
            raise ValueError(f"state has {len(states)} runs, so inputs must be a list of as many")
        given = {f"inputs[{k}]": table for k, table in enumerate(inputs)}
    tables = {name: _as_table(table) for name, table in given.items()}
    first, parts = next(iter(tables.values())), []
    names = tuple(map(tidy, without_dates(first).columns)) if is_pandas(first) else None
    for (name, table), (source, whole) in zip(tables.items(), states.items(), strict=True):
        whole = as_pandas(whole)
        if len(table) != len(whole):
            raise ValueError(f"{name} has {len(table)} rows, but {source} has {len(whole)}")
        table, labelled = indexed_by_date(table), indexed_by_date(whole)
        if is_pandas(table) and is_pandas(whole) and table.index.dtype == whole.index.dtype:
            labelled = whole
        if has_row_labels(table) and has_row_labels(labelled):
            table = in_order(table, labelled.index, 0, name, source)
        if is_pandas(table) and is_pandas(first):
            table = in_order(table, without_dates(first).columns, 1, name, "the first run's inputs")
        values = floats(table, name, 2, allow_nan=True)
        pieces = split_runs(whole, source)
        parts += [values if piece.rows is None else values[piece.rows] for piece in pieces]
    if len({part.shape[1] for part in parts}) > 1:
        raise ValueError("every run of inputs needs the same columns")
    return np.concatenate(parts), names


def _as_table(table: Any) -> Any:
    """One input may come as a vector."""
    table = as_pandas(table)
    if is_pandas(table, "Series"):
        return table.to_frame()
    return np.asanyarray(table)[:, None] if np.ndim(table) == 1 else table
