"""Trajectories, in which each observation is the step from one row to the next."""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np

from slasso._input.checks import number
from slasso._input.frames import as_pandas, is_pandas
from slasso._input.wide import align, node_names, numeric
from slasso._types import Floats, Ints
from slasso._warnings import DataWarning, warn


class Runs(NamedTuple):
    """One or more runs, stacked."""

    #: Each run as it was given, by the name that messages use for it.
    tables: dict[str, Any]
    values: Floats
    nodes: tuple[Hashable, ...]
    #: The rows of `values` that have a successor in the same run.
    starts: Ints


def stack(value: Any, name: str, convert: Callable[[Any, str], Floats] = numeric) -> Runs:
    """Stack a table, or a list of tables whose columns are aligned by label."""
    named = {name: value}
    if depth(value) == 3:
        named = {f"{name}[{k}]": run for k, run in enumerate(value)}
    tables, labels = align(named, rows=False)
    named = dict(zip(named, tables, strict=True))
    runs = {key: convert(table, key) for key, table in named.items()}
    if len({run.shape[1] for run in runs.values()}) > 1:
        widths = [run.shape[1] for run in runs.values()]
        raise ValueError(
            f"every run of {name} needs the same nodes, but they have {widths} columns"
        )
    run_of_row = np.repeat(np.arange(len(runs)), [len(run) for run in runs.values()])
    starts = np.flatnonzero(np.diff(run_of_row) == 0)
    if starts.size == 0:
        raise ValueError(f"{name} needs at least two rows in a run, as an observation is a step")
    values = np.concatenate(list(runs.values()))
    return Runs(named, values, node_names(labels, values=values), starts)


def even_starts(runs: Runs) -> Ints:
    """The starts of evenly spaced steps: none crosses a gap in a DataFrame's round numbers."""
    gaps = np.concatenate([_gaps(table, name) for name, table in runs.tables.items()])
    broken = gaps >= 1.5 * np.fmin.reduce(gaps)
    if broken.mean() > 0.5:
        warn(
            f"the rounds are unevenly spaced: {broken.sum()} of {len(gaps)} steps are longer than "
            "the shortest and are left out; if rows do follow each other, number them 0, 1, 2, ...",
            DataWarning,
        )
    return runs.starts[~broken]


def _gaps(table: Any, name: str) -> Floats:
    """The differences within a table's index; NaN if it has none that can be measured."""
    if not is_pandas(table) or table.index.dtype.kind not in "iufmM":
        return np.full(max(len(table) - 1, 0), np.nan)
    index = table.index
    if not (index.is_monotonic_increasing and index.is_unique):
        raise ValueError(
            f"the index of {name} does not increase; sort it with sort_index(), or pass separate "
            "runs as a list"
        )
    if index.dtype.kind in "mM":
        return np.asarray((index[1:] - index[:-1]) / np.timedelta64(1, "s"))
    return np.diff(index.to_numpy(dtype=np.float64))


def depth(value: Any) -> int:
    """The number of dimensions, judged by first elements since runs may differ in length."""
    if isinstance(value, list | tuple):
        return 1 + (depth(value[0]) if value else 0)
    return getattr(as_pandas(value), "ndim", 0)


def nonzero_coupling(value: Any) -> float:
    """Return a coupling strength, of either sign."""
    if (coupling := number(value, "coupling")) == 0:
        raise ValueError("coupling must not be 0, as links would then have no effect")
    return coupling
