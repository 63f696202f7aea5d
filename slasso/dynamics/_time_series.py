"""Nodes of which nothing is known but one recorded state each."""

from collections.abc import Hashable
from typing import Any, Self

import numpy as np

from slasso._input.checks import flag
from slasso._input.long import widen
from slasso._input.runs import read_trajectory
from slasso._types import Floats, Ints
from slasso.dynamics._base import unknown_law
from slasso.dynamics._bases import Chebyshev
from slasso.dynamics._specification import Specification
from slasso.dynamics._steps import steps_of
from slasso.dynamics._trajectory import Stepwise

# The fit chooses its degrees up to this, which resolves two periods of a wave or a steep sigmoid.
_HIGHEST_DEGREE = 12


class TimeSeries(Stepwise):
    """One state per node, whose own dynamics f and law of interaction g are both unknown.

    With `dt` or `times` it is a flow, ``dx_i/dt = f_i(x_i) + Σ_j A[i, j] g(x_i, x_j)``. Otherwise
    it is a map, whose next state is that right side. f and g are learned as polynomials.

    Parameters
    ----------
    state : array_like, DataFrame, or a list of them
        L + 1 by N. A list holds separate runs. A NaN is a missing state.
    dt : float, optional
        The time between rows. A gap in a DataFrame's index is a break in the recording.
    times : array_like or a list of them, optional
        The time of each row, in place of `dt`: one sequence for all runs, or one for each.
    average : bool
        Whether neighbours act through their mean, and not their sum.

    Attributes
    ----------
    state : ndarray
        The recordings, one run after another.
    times : ndarray or None
        The time of each of those rows, if `times` was given.
    dt : float or None
        As given.

    Examples
    --------
    >>> from slasso import dynamics
    >>> dynamics.TimeSeries([[0.0, 4.0], [1.0, 3.0], [1.5, 2.5]], dt=0.5).response
    array([[ 2., -2.],
           [ 1., -1.]])
    """

    intercept = True
    state: Floats
    times: Floats | None
    dt: float | None

    def __init__(
        self, state: Any, dt: float | None = None, *, times: Any = None, average: bool = False
    ) -> None:
        self._average = flag(average, "average")
        path = read_trajectory(state, "state", dt=dt, times=times)
        self._follow(path)
        start, end = path.values[path.starts], path.values[path.ends]
        response = end if path.durations is None else (end - start) / path.durations[:, None]
        super().__init__(response, path.nodes, state=start)

    @classmethod
    def from_frame(
        cls,
        frame: Any,
        *,
        node: Hashable = "node",
        time: Hashable = "time",
        round: Hashable | None = None,
        state: Hashable = "state",
        run: Hashable | None = None,
        average: bool = False,
    ) -> Self:
        """Read a long table, with one row per node and time.

        Parameters
        ----------
        frame : DataFrame
            The rows, in any order.
        node, time, state : str
            The names of its columns. Case and surrounding spaces do not count.
        round : str, optional
            The column that numbers the steps of a map, in place of the `time` of a flow.
        run : str, optional
            The column that tells separate runs apart.
        average : bool
            As in the constructor.

        Examples
        --------
        >>> import pandas as pd
        >>> from slasso import dynamics
        >>> frame = pd.DataFrame(dict(node=list("abab"), step=[1, 1, 2, 2], state=[0, 4, 1, 3]))
        >>> dynamics.TimeSeries.from_frame(frame, round="step").response
        array([[1., 3.]])
        """
        flow = round is None
        tables = widen(frame, node, time if flow else round, [state], run=run, timed=flow)
        runs = [states for (states,) in tables]
        return cls(runs, times=[table.index for table in runs] if flow else None, average=average)

    def interact(self, i: int, columns: Ints | slice) -> Floats:
        """Raise ValueError, since there is no design until the law is learned."""
        raise unknown_law(self)

    def _specify(self) -> Specification:
        starts = self._states["state"]
        low, high = float(np.nanmin(starts)), float(np.nanmax(starts))
        if self._trajectory.durations is not None:
            low, high = float(np.nanmin(self.state)), float(np.nanmax(self.state))
        basis = Chebyshev(_HIGHEST_DEGREE, low, high if high > low else low + max(abs(low), 1))
        if self._trajectory.durations is None:
            return self._as_map(basis, None)
        return self._as_flow(basis, None, steps_of(self._trajectory))
