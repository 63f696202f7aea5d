"""A model of the user's own."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, Self

import numpy as np

from slasso._input.checks import flag, floats, is_pandas
from slasso._input.frames import as_pandas
from slasso._input.long import widen
from slasso._input.wide import Named, align, in_order, node_names, numeric
from slasso._runtime.memory import require
from slasso._types import Floats, Ints
from slasso.dynamics._base import Dynamics, without_unknown


class Pairwise(Dynamics):
    """Any model ``response[t, i] = intercept_i + Σ_j A[i, j] · design[t, i, j]``.

    Parameters
    ----------
    response : array_like or DataFrame
        L by N. A NaN is one missing observation.
    design : array_like or callable
        L by N by N, or a function from a node's position i to the L by N ``design[:, i, :]``,
        which saves the memory. It may be called many times and from several threads. The design
        need not be finite for j = i, nor where the response is NaN.
    intercept : bool
        Whether each node has an intercept.

    Examples
    --------
    >>> import numpy as np
    >>> from slasso import dynamics
    >>> x = np.array([[0.0, 4.0], [1.0, 3.0], [1.5, 2.5]])
    >>> data = dynamics.Pairwise(np.diff(x, axis=0), lambda i: x[:-1] - x[:-1, [i]])
    >>> data.block(0)
    array([[0., 4.],
           [0., 2.]])
    """

    def __init__(self, response: Any, design: Any, *, intercept: bool = False) -> None:
        self.intercept = flag(intercept, "intercept")
        (response,), labels = align({"response": response})
        self._axes = response.axes if is_pandas(response) else None
        response = numeric(response, "response")
        self._shape = rounds, size = response.shape
        if callable(design):
            self._design = design
        else:
            design = floats(design, "design", allow_nan=True, allow_inf=True)
            if design.shape != (rounds, size, size):
                raise ValueError(
                    f"design must have shape {(rounds, size, size)}, rounds by nodes by nodes, to "
                    f"match the response, but has {design.shape}"
                )
            require(2.0 * design.nbytes, "the design with its copy", "pass it as a function")
            self._design = design.transpose(1, 2, 0).copy(order="C")
        super().__init__(response, node_names(labels, response=response))
        if not callable(design):
            for i in range(size):
                self.block(i)

    @classmethod
    def from_frame(
        cls,
        frame: Any,
        design: Callable[[Any, Any], Any],
        *,
        node: Hashable = "node",
        round: Hashable = "round",
        response: Hashable = "response",
        state: Hashable | list[Hashable] = "state",
        intercept: bool = False,
    ) -> Self:
        """Read a long table, with one row per node and round, given the effect of one neighbour.

        Parameters
        ----------
        frame : DataFrame
            The rows, in any order.
        design : callable
            ``design(own, other)`` takes one node's states (L by 1) and all nodes' (L by N), and
            returns L by N. If `state` is a list, each argument has one such array per column.
        node, round, response : str
            The names of the columns. Case and surrounding spaces do not count.
        state : str or list of str
            The columns from which the design is made. A NaN there costs every node that round.
        intercept : bool
            Whether each node has an intercept.

        Examples
        --------
        >>> import pandas as pd
        >>> from slasso import dynamics
        >>> frame = pd.DataFrame(dict(node=["a", "b"], round=1, state=[1, 4], response=[3, -3]))
        >>> dynamics.Pairwise.from_frame(frame, lambda own, other: other - own).block(0)
        array([[0., 3.]])
        """
        if not callable(design):
            raise TypeError(f"design must be a function of (own, other), not {design!r}")
        names = state if isinstance(state, list) else [state]
        wide, *tables = widen(frame, node, round, [response, *names])[0]
        states = np.array(tables)
        missing = np.isnan(states).any(axis=0)
        nodes = tuple(wide.columns)
        observed = Named(without_unknown(wide.to_numpy(), missing, nodes, "state"), nodes)
        block = partial(_from_states, design, states if isinstance(state, list) else states[0])
        return cls(observed, block, intercept=intercept)

    def interact(self, i: int, columns: Ints | slice) -> Floats:
        """Return the design of node i for `columns`, as nodes by rounds."""
        whole = self._call(i).T if callable(self._design) else self._design[i]
        rows = np.array(whole[columns, : self.n_rounds], order="C")
        if (bad := ~np.isfinite(rows)).any():
            others = np.arange(self.n_nodes)[columns]
            needed = bad & (others != i)[:, None] & ~np.isnan(self.response[:, i])
            if needed.any():
                k, t = np.argwhere(needed)[0]
                raise ValueError(
                    f"design is {rows[k, t]} in row {t} for the effect of node "
                    f"{self.nodes[others[k]]!r} on node {self.nodes[i]!r}; make it finite, or "
                    "set that response to NaN"
                )
            rows[bad] = 0.0
        return rows

    def _call(self, i: int) -> Floats:
        name = f"design({i})"
        block = as_pandas(self._design(i))
        if self._axes and is_pandas(block, "DataFrame"):
            for axis, labels in enumerate(self._axes):
                block = in_order(block, labels, axis, name, "response")
        block = floats(block, name, allow_nan=True, allow_inf=True)
        if block.shape != self._shape:
            raise ValueError(
                f"{name} must have shape {self._shape}, a row per round and a column per node "
                f"(its own included), but has {block.shape}"
            )
        return block


def _from_states(design: Callable[[Any, Any], Any], states: Floats, i: int) -> Any:
    states = states.view()
    states.flags.writeable = False
    return design(states[..., i : i + 1], states)
