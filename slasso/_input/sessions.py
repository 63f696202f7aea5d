"""Find the separate runs within one table: by a level of its index, or by a repeated header."""

from typing import Any, NamedTuple

import numpy as np

from slasso._input.dates import is_written_date
from slasso._input.frames import as_pandas, is_pandas
from slasso._input.headers import (
    header_rows,
    names_a_clock,
    names_a_run,
    refuse_unsplit,
    without_rows,
)
from slasso._input.times import calendar_seconds, index_clock
from slasso._types import Bools, Floats, Ints
from slasso._warnings import DataWarning, warn

# Among fewer nodes, a row may well equal their numbers by chance.
_FEWEST_NUMBERED = 3


class Piece(NamedTuple):
    """One run, and where it came from."""

    #: What messages call the run, and the table that held it.
    name: str
    source: str
    table: Any
    #: The table that the run was cut from, and its rows there; None if it was not cut.
    whole: Any = None
    rows: Ints | None = None


def split_runs(table: Any, name: str) -> list[Piece]:
    """Cut a DataFrame into its runs, each indexed by its clock alone. Other tables stay whole."""
    whole = as_pandas(table)
    if not is_pandas(whole, "DataFrame") or whole.empty:
        return [Piece(name, name, whole)]
    refuse_unsplit(whole, name)
    headers = header_rows(whole) | _numbered_headers(whole)
    frame = without_rows(whole, headers) if headers.any() else whole
    kept = np.flatnonzero(~headers)
    if frame.index.nlevels > 1:
        run, frame = _by_level(frame)
    elif _labels_runs(frame.index, name):
        run, frame = frame.index.factorize(use_na_sentinel=False)[0], frame.reset_index(drop=True)
    elif headers.any():
        counts_lines = whole.index.tolist() == list(range(len(whole)))
        clock = None if counts_lines else index_clock(frame.index, f"the index of {name}")
        run = _by_header(kept, clock, name)
    else:
        return [Piece(name, name, whole)]
    groups = np.split(np.argsort(run, kind="stable"), np.cumsum(np.bincount(run))[:-1])
    return [
        Piece(f"run {k} of {name}", name, frame.iloc[rows], whole, kept[rows])
        for k, rows in enumerate(groups)
    ]


def clock_labels(index: Any) -> Any:
    """The level of a MultiIndex that holds the times."""
    return index.get_level_values(_clock_level(index))


def run_levels(index: Any) -> list[Any]:
    """The levels of an index that tell runs apart, and do not number or time the rows."""
    if index.nlevels == 1:
        return [index] if _labels_runs(index, "the table") else []
    clock = _clock_level(index) if index.is_unique else None
    return [index.get_level_values(level) for level in range(index.nlevels) if level != clock]


def _clock_level(index: Any) -> int:
    """Judge by name, then by holding dates or fractions, and else take the innermost level."""

    def claim(level: int) -> tuple[bool, ...]:
        name, labels = index.names[level], index.levels[level]
        measured = labels.dtype.kind == "f" or calendar_seconds(labels[:1], "index") is not None
        if level == index.nlevels - 1 and labels.dtype.kind in "iu" and name is None:
            measured = len(labels) > index.levshape[0]  # pandas.concat's rows, under dated keys.
        return not names_a_run(name), names_a_clock(name), measured

    return max(reversed(range(index.nlevels)), key=claim)


def _by_level(frame: Any) -> tuple[Ints, Any]:
    """Each row's run, which all the levels but the clock tell, and the table by its clock."""
    others = frame.index.droplevel(_clock_level(frame.index))
    run = np.zeros(len(frame), dtype=np.intp)
    if not others.is_unique:  # Else they number the rows a second time.
        run = others.factorize(use_na_sentinel=False)[0]
    return run, frame.set_axis(clock_labels(frame.index))


def _labels_runs(index: Any, name: str) -> bool:
    """Whether a plain index holds each row's run: by its name, or as blocks of one text."""
    if index.is_unique:
        return False
    if names_a_run(index.name):
        return True
    # Rows that share "Dec 2024" are that month's run, and no readings of a coarse clock.
    if not is_written_date(index[0]) and index_clock(index, f"the index of {name}") is not None:
        return False
    return bool((np.diff(index.factorize(use_na_sentinel=False)[0]) >= 0).all())


def _by_header(kept: Ints, clock: Floats | None, name: str) -> Ints:
    """Each row's run: a repeated header starts a new one, unless the clock runs on across it."""
    after_header = np.diff(kept) > 1
    if clock is not None:
        after_header &= ~(np.diff(clock) > 0)
    elif after_header.any():
        warn(
            f"{name} repeats its header {after_header.sum()} time(s), and what follows each is "
            "taken as a separate run; if the recording runs on, make its times the index",
            DataWarning,
        )
    return np.append(0, np.cumsum(after_header))


def _numbered_headers(frame: Any) -> Bools:
    """Repeats of a header such as 0,1,2, which a file's reader takes for a row of numbers."""
    labels = frame.columns.tolist()
    numbered = all(isinstance(label, str) and label.strip().isdecimal() for label in labels)
    real = all(dtype.kind == "f" for dtype in frame.dtypes)
    if not (numbered and real and len(labels) >= _FEWEST_NUMBERED):
        return np.zeros(len(frame), dtype=bool)
    values = frame.to_numpy(dtype=np.float64, na_value=np.nan)
    repeats = (values == [float(label) for label in labels]).all(axis=1)
    repeats[0] = False  # A simulation may well start there.
    return repeats & (values % 1 > 0).any()
