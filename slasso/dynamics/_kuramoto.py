"""Phase oscillators."""

from collections.abc import Hashable
from typing import Any, Self

import numpy as np

from slasso._input.checks import floats, number, reject
from slasso._input.frames import has_row_labels
from slasso._input.labels import in_order
from slasso._input.long import widen
from slasso._input.runs import Runs, depth, even_starts, nonzero_coupling, stack
from slasso._types import Floats, Ints
from slasso._warnings import DataWarning, warn
from slasso.dynamics._base import Dynamics


class Kuramoto(Dynamics):
    """Oscillators that obey ``dθ_i/dt = ω_i + coupling · Σ_j A[i, j] sin(θ_j − θ_i)``.

    The response is each step's change of phase, taken the short way round the circle, over its
    duration. The intercepts are the natural frequencies ω.

    Parameters
    ----------
    phase : array_like, DataFrame, or a list of them
        L + 1 by N, in radians, wrapped or not. A list holds separate runs. A NaN costs every node
        the step that starts there.
    dt : float, optional
        The time between rows. A gap in a DataFrame's index is a break in the recording.
    times : array_like or a list of them, optional
        The time of each row, in place of `dt`: one sequence for all runs, or one for each.
    coupling : float or None
        The strength of a link. With None it is estimated along with the network.

    Attributes
    ----------
    phase : ndarray
        The recordings, one run after another.
    times : ndarray or None
        The time of each of those rows, unless `dt` was given.
    dt, coupling : float or None
        As given.

    Warns
    -----
    DataWarning
        If the phases look like degrees, or a step is so near π that its direction is in doubt.

    Examples
    --------
    >>> from slasso import dynamics
    >>> data = dynamics.Kuramoto([[6.2, 1.0], [0.017, 0.9]], dt=0.1)
    >>> data.response.round(2)
    array([[ 1., -1.]])
    """

    intercept = True
    _state_name = "phase"

    def __init__(
        self,
        phase: Any,
        dt: float | None = None,
        *,
        times: Any = None,
        coupling: float | None = 1.0,
    ) -> None:
        if (dt is None) == (times is None):
            raise TypeError("give either dt, the time between rows, or times, the time of each")
        self.coupling = None if coupling is None else nonzero_coupling(coupling)
        self.unknown_scale = coupling is None
        runs = stack(phase, "phase")
        self.phase = runs.values
        self.dt = None if dt is None else number(dt, "dt", 0, strict=True)
        self.times: Floats | None = None
        if self.dt is None:
            self.times, starts, ends = _timed_steps(times, runs)
            duration = (self.times[ends] - self.times[starts])[:, None]
        else:
            starts = even_starts(runs)
            ends, duration = starts + 1, np.array(self.dt)
        self._ends = ends
        angle = self.phase[starts]
        jump = self.phase[ends] - angle
        step = jump - 2 * np.pi * np.round(jump / (2 * np.pi))
        super().__init__(step / duration, runs.nodes, sin=np.sin(angle), cos=np.cos(angle))
        _check_sampling(angle, jump, step)

    @classmethod
    def from_frame(
        cls,
        frame: Any,
        *,
        node: Hashable = "node",
        time: Hashable = "time",
        phase: Hashable = "phase",
        run: Hashable | None = None,
        coupling: float | None = 1.0,
    ) -> Self:
        """Read a long table, with one row per oscillator and time.

        Parameters
        ----------
        frame : DataFrame
            The rows, in any order.
        node, time, phase : str
            The names of its columns. Case and surrounding spaces do not count.
        run : str, optional
            The column that tells separate runs apart.
        coupling : float or None
            As in the constructor.

        Examples
        --------
        >>> import pandas as pd
        >>> from slasso import dynamics
        >>> rows = [("a", 0.0, 1.0), ("b", 0.0, 2.0), ("a", 0.5, 1.5), ("b", 0.5, 1.75)]
        >>> frame = pd.DataFrame(rows, columns=["node", "time", "phase"])
        >>> dynamics.Kuramoto.from_frame(frame).response
        array([[ 1. , -0.5]])
        """
        runs = [tables[0] for tables in widen(frame, node, time, [phase], run=run, timed=True)]
        return cls(runs, times=[table.index for table in runs], coupling=coupling)

    def interact(self, i: int, columns: Ints | slice) -> Floats:
        """Return ``coupling · sin(θ_j − θ_i)`` for each j in `columns`, as nodes by steps."""
        sin, cos = self._states["sin"], self._states["cos"]
        # Scaling last keeps the result exactly 0 for oscillators that are in phase.
        pull = sin[columns] * cos[i]
        pull -= cos[columns] * sin[i]
        if self.coupling not in (None, 1.0):
            pull *= self.coupling
        return pull

    def _shortened(self, rounds: int) -> dict[str, Any]:
        rows = self._ends[rounds - 1] + 1
        times = None if self.times is None else self.times[:rows]
        return super()._shortened(rounds) | {"phase": self.phase[:rows], "times": times}


def _timed_steps(times: Any, runs: Runs) -> tuple[Floats, Ints, Ints]:
    """Return every row's time and the rows that start and end each step; empty rows are skipped."""
    if depth(times) < 2 or getattr(times, "shape", ())[1:] == (1,):
        times = [times] * len(runs.tables)
    if len(times) != len(runs.tables):
        raise ValueError(f"times has {len(times)} runs, but phase has {len(runs.tables)}")
    clocks, starts, ends, first = [], [], [], 0
    for given, (name, table) in zip(times, runs.tables.items(), strict=True):
        if has_row_labels(given) and has_row_labels(table):
            given = in_order(given, table.index, 0, "times", name)
        clock = floats(given, "times", 1, allow_nan=True)
        if len(clock) != len(table):
            raise ValueError(f"times has {len(clock)} values, but {name} has {len(table)} rows")
        filled = ~np.isnan(runs.values[first : first + len(table)]).all(axis=1)
        reject(filled & np.isnan(clock), given, "times", "is missing (NaN)", "drop or fill it")
        rows = np.flatnonzero(~np.isnan(clock))
        backwards = np.zeros(len(clock), dtype=bool)
        backwards[rows[1:]] = np.diff(clock[rows]) <= 0
        cure = "sort the rows by time, and pass separate runs as a list"
        reject(backwards, given, "times", "does not increase", cure)
        clocks.append(clock)
        starts.append(first + rows[:-1])
        ends.append(first + rows[1:])
        first += len(table)
    return np.concatenate(clocks), np.concatenate(starts), np.concatenate(ends)


def _check_sampling(angle: Floats, jump: Floats, step: Floats) -> None:
    # Radians start within a turn or a few of each other, and never jump by some 360.
    opening = angle[np.isfinite(angle).all(axis=1).argmax()]
    spread_out = opening.min() >= -180 and opening.max() <= 360 and np.ptp(opening) > 90
    if spread_out or (np.abs(np.abs(jump) - 345) <= 15).any():
        warn(
            "the phases look like degrees; convert them with numpy.deg2rad or, if they are "
            "radians, wrap them with % (2 * numpy.pi)",
            DataWarning,
        )
    elif doubtful := (np.abs(step) > 0.8 * np.pi).sum():
        warn(
            f"{doubtful} of {step.size} changes of phase are near π, where a step forwards cannot "
            "be told from a step back; sample more often, and give radians, not degrees",
            DataWarning,
        )
