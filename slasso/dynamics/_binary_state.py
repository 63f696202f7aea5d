"""Nodes that switch between two states."""

from collections.abc import Hashable
from typing import Any, Self

import numpy as np

from slasso._input.long import widen
from slasso._input.runs import nonzero_coupling, read_trajectory
from slasso._input.wide import numeric, reject_cell
from slasso._types import Floats, Ints
from slasso.dynamics._base import Dynamics


class BinaryState(Dynamics):
    """The kinetic Ising model, in which all nodes update at once.

    Node i is next +1 with probability ``logistic(2 (h_i + coupling · Σ_j A[i, j] s_j))``. The
    response is 1 where it is and 0 where it is −1, and the intercepts are 2h.

    Parameters
    ----------
    state : array_like, DataFrame, or a list of them
        L + 1 by N, as ±1, 0/1 or booleans. A list holds separate runs, and a gap in a DataFrame's
        index is a break in the recording. A NaN costs every node the step that starts there.
    coupling : float
        The strength of a link.

    Attributes
    ----------
    state : ndarray
        The recordings as ±1, one run after another.
    coupling : float
        As given.

    Examples
    --------
    >>> from slasso import dynamics
    >>> data = dynamics.BinaryState([[1, 0], [0, 1], [1, 1]], coupling=0.25)
    >>> data.block(0)
    array([[ 0. , -0.5],
           [ 0. ,  0.5]])
    """

    intercept = True
    family = "binomial"

    def __init__(self, state: Any, *, coupling: float = 1.0) -> None:
        self.coupling = nonzero_coupling(coupling)
        path = read_trajectory(state, "state", convert=_spins)
        self.state = path.values
        self._ends = path.ends
        super().__init__((self.state[path.ends] + 1) / 2, path.nodes, spin=self.state[path.starts])

    @classmethod
    def from_frame(
        cls,
        frame: Any,
        *,
        node: Hashable = "node",
        round: Hashable = "round",
        state: Hashable = "state",
        run: Hashable | None = None,
        coupling: float = 1.0,
    ) -> Self:
        """Read a long table, with one row per node and round.

        Parameters
        ----------
        frame : DataFrame
            The rows, in any order. No step is taken across a round that is absent.
        node, round, state : str
            The names of its columns. Case and surrounding spaces do not count.
        run : str, optional
            The column that tells separate runs apart.
        coupling : float
            The strength of a link.

        Examples
        --------
        >>> import pandas as pd
        >>> from slasso import dynamics
        >>> frame = pd.DataFrame(dict(node=list("abab"), round=[1, 1, 2, 2], state=[1, 1, 0, 1]))
        >>> dynamics.BinaryState.from_frame(frame).response
        array([[0., 1.]])
        """
        runs = [tables[0] for tables in widen(frame, node, round, [state], run=run)]
        return cls(runs[0] if run is None else runs, coupling=coupling)

    def interact(self, i: int, columns: Ints | slice) -> Floats:
        """Return ``2 · coupling · s_j`` for each j in `columns`, as nodes by steps."""
        return 2 * self.coupling * self._states["spin"][columns]

    def _shortened(self, rounds: int) -> dict[str, Any]:
        return super()._shortened(rounds) | {"state": self.state[: self._ends[rounds - 1] + 1]}


def _spins(table: Any, name: str) -> Floats:
    state = numeric(table, name)
    off = -1 if (state == -1).any() else 0
    other = (state != off) & (state != 1) & ~np.isnan(state)
    reject_cell(other, table, name, f"is neither {off} nor 1", "use ±1 or 0/1, and NaN if missing")
    return np.where(state == off, -1.0, state)
