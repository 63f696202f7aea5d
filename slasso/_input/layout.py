"""Warnings for numbers that are laid out wrongly: a clock among the nodes, or swapped axes."""

from collections.abc import Hashable

import numpy as np

from slasso._input.times import last_digit
from slasso._types import Floats, Ints
from slasso._warnings import DataWarning, warn

# Fewer steps than this can be even by chance.
_FEWEST_STEPS = 5
# What a clock gains in a unit of time: it counts in that unit, or in milli-, micro- or nano-units.
_CLOCK_RATES = (1.0, 1e3, 1e6, 1e9)
# Numbers that agree to this share are equal but for rounding, in float32 too.
_EQUAL = 1e-4
# No state is as large as the seconds since 1970.
_EPOCH = 1e9

# Unordered values have second differences √3 times their first, and first differences as large as
# those between any two of them. An axis is smooth, or ordered, where such a ratio is below this.
_SMOOTH = 0.5
# With rows enough to measure it, the ratio must pass this for them to be unordered. A wave that
# travels along the nodes stays below it, if it has six rows to a cycle.
_ROUGH = 1.2
# The columns needed before chance rarely makes them look smooth, and merely ordered.
_FEWEST_SMOOTH = 8
_FEWEST_ORDERED = 20
# Two rows are far apart if a step along them is below this share of the distance between them.
_FAR = 0.125
# A corner of this many rows and columns is enough to judge a table by.
_CORNER = 500
# States with at most this many values (spins; susceptible, infected, recovered) are discrete.
_DISCRETE = 3

# Memory along an axis is real from this many standard errors, which chance passes once in 30,000.
_SURE = 4.0
# So many runs, and rows and columns of each, are enough to measure it.
_POOLED_RUNS, _POOLED_CORNER = 20, 200
# Epochs run along their last axis if its mean squared step is below this share of the other's.
# Neighbours on a lattice can be about as alike as successive times, so equality is not enough.
_CLOSER = 0.85


def warn_of_clock(
    values: Floats,
    nodes: tuple[Hashable, ...],
    starts: Ints,
    ends: Ints,
    durations: Floats | None,
    name: str,
) -> None:
    """Warn of a column that keeps time, or counts the rows.

    A free-running oscillator also rises evenly, but at a rate and from a phase of its own. Where
    half of the columns rise evenly, none is singled out.
    """
    if len(starts) < _FEWEST_STEPS:
        return
    changes = values[ends] - values[starts]
    rising = np.flatnonzero((changes > 0).all(axis=0))
    lengths = np.ones(len(starts)) if durations is None else durations
    rates = changes[:, rising] / lengths[:, None]
    if 2 * (np.ptp(rates, axis=0) <= _EQUAL * rates[0]).sum() >= len(nodes):
        return
    for k in rising:
        column = values[starts, k]
        if durations is None:
            paces = [lengths * changes[:, k].mean()]
        else:
            paces = [np.ones(len(starts)), *(rate * durations for rate in _CLOCK_RATES)]
        if column[0] > _EPOCH or any(_keeps_pace(column, changes[:, k], pace) for pace in paces):
            warn(
                f"column {nodes[k]!r} of {name} rises like a clock, yet is taken for a node; if it "
                "holds times or row numbers, drop it, make it the index, or pass it as times",
                DataWarning,
            )
            return


def warn_if_transposed(runs: list[Floats], name: str) -> None:
    """Warn if values follow on from column to column, and not from row to row, in most runs."""
    if _mostly_across(runs):
        rows, columns = runs[0].shape
        warn(
            f"{name} looks transposed: it changes smoothly along its rows and not down its "
            f"columns, yet is read as {rows} times by {columns} nodes; if each row is a node, "
            f"pass {name}.T",
            DataWarning,
        )


def warn_if_axes_swapped(runs: list[Floats], name: str) -> None:
    """Warn if a stack of runs seems to be epochs by channels by times, as MNE keeps them."""
    if _axes_swapped(runs):
        rows, columns = runs[0].shape
        warn(
            f"{name} looks transposed: its values follow on along the last axis, yet its axes are "
            f"read as {len(runs)} runs by {rows} times by {columns} nodes; if they are epochs by "
            f"channels by times, pass {name}.transpose(0, 2, 1), or [run.T for run in {name}]",
            DataWarning,
        )


def _mostly_across(runs: list[Floats]) -> bool:
    return 2 * sum(_time_runs_across(run) for run in runs) > len(runs)


def _axes_swapped(runs: list[Floats]) -> bool:
    """Whether time runs along the last axis, which pooled runs show in noisy series too."""
    rows, columns = runs[0].shape
    is_smooth = _mostly_across(runs)
    if min(len(runs), rows, columns) < 2 or any(len(run) != rows for run in runs):
        return is_smooth
    stack = np.array([run[:_POOLED_CORNER, :_POOLED_CORNER] for run in runs[:_POOLED_RUNS]])
    known = np.isfinite(stack)
    stack[~known] = 0.0
    stack /= np.abs(stack).max() or 1.0
    # What all runs share, such as the nodes' levels, may be in order without being time.
    shared = stack.sum(axis=0) / np.maximum(known.sum(axis=0), 1)
    stack = np.where(known, stack, shared)
    if not (is_smooth or (columns > rows and _remembers_across(stack - shared))):
        return False
    return _unexplained(stack.transpose(0, 2, 1)) < _unexplained(stack)


def _remembers_across(stack: Floats) -> bool:
    step_down, step_across = (np.square(np.diff(stack, axis=axis)).mean() for axis in (1, 2))
    is_real = _serial_correlation(stack) > _SURE / np.sqrt(stack[1:].size)
    return bool(is_real and step_across < _CLOSER * step_down)


def _serial_correlation(stack: Floats) -> float:
    """The mean along the last axis, by von Neumann's ratio, which is unbiased in short series."""
    steps = np.square(np.diff(stack)).mean(axis=-1)
    unordered = 2 * stack.var(axis=-1, ddof=1)
    moving = unordered > 0
    return float(1 - (steps[moving] / unordered[moving]).mean()) if moving.any() else 0.0


def _unexplained(stack: Floats) -> float:
    """The mean squared error of a value, given parabolas in the three nearest of the row before.

    A lattice of chaotic maps is smoother along its nodes than in time, but this predicts it.
    """
    before, after = stack[:, :-1] - stack.mean(), stack[:, 1:].ravel()
    near = np.column_stack([np.roll(before, shift, axis=2).ravel() for shift in (-1, 0, 1)])
    terms = np.column_stack([np.ones(len(near)), near, near**2])
    return float(np.square(after - terms @ np.linalg.lstsq(terms, after, rcond=None)[0]).mean())


def _keeps_pace(column: Floats, changes: Floats, pace: Floats) -> bool:
    """Whether a column gains `pace` in each step, and starts where a clock would."""
    digit = last_digit(column)
    slack = _EQUAL * pace.mean() + (digit if digit < pace.min() else 0.0)
    if np.ptp(np.cumsum(np.append(0.0, changes - pace))) > slack:
        return False
    if np.ptp(pace) > _EQUAL * pace.mean():
        return True  # Uneven steps have no grid to start on.
    ticks = column[0] / pace[0]
    return abs(ticks - round(ticks)) <= _EQUAL or column[0] == round(column[0])


def _time_runs_across(run: Floats) -> bool:
    table = run[:_CORNER, :_CORNER]
    rows, columns = table.shape
    if rows < 2 or columns < _FEWEST_SMOOTH:
        return False
    # Medians ignore the jumps of wrapped phases, but would see no change in discrete states.
    discrete = len(np.unique(table[~np.isnan(table)])) <= _DISCRETE

    def size(differences: Floats) -> float:
        known = np.abs(differences[~np.isnan(differences)])
        if known.size == 0:
            return np.nan
        return float(known.mean() if discrete else np.median(known))

    step_down, step_across = size(np.diff(table, axis=0)), size(np.diff(table, axis=1))
    bend_across = size(np.diff(table, 2, axis=1))
    if rows == 2:  # Two rows have no bend, so they must be far apart.
        return columns >= _FEWEST_ORDERED and step_across < _FAR * step_down
    bend_down = size(np.diff(table, 2, axis=0))
    rough = _ROUGH if rows >= _FEWEST_ORDERED else _SMOOTH
    if not bend_across < _SMOOTH * bend_down or bend_down < rough * step_down:
        return False
    if bend_across < _SMOOTH * step_across:
        return True
    # Noise hides smoothness, but neighbours in time are still closer than distant columns.
    lags = (columns // 5, columns // 3, columns // 2)
    distant = max(size(table[:, lag:] - table[:, :-lag]) for lag in lags)
    is_wide = run.shape[1] > max(run.shape[0], _FEWEST_ORDERED)
    return is_wide and step_across < _SMOOTH * distant
