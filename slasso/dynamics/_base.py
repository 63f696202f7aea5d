"""What every kind of dynamics gives the estimators."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable
from typing import Any, Self

import numpy as np

from slasso._input.checks import count
from slasso._types import Bools, Floats, Ints
from slasso._warnings import DataWarning, warn


class Dynamics(ABC):
    """Recordings that obey ``response[t, i] = intercept_i + Σ_j A[i, j] · design[t, i, j]``.

    A new kind of dynamics implements `interact` and, as the last thing in its constructor, calls
    this one, after which it is immutable.

    Parameters
    ----------
    response : ndarray
        L by N. NaN is a missing observation.
    nodes : iterable
        The N node names.
    **states : ndarray
        What the design is made from, each L by N. They are kept transposed, in `states`. A NaN
        leaves its round's design unknown, so that round's response becomes NaN for every node.

    Examples
    --------
    >>> import numpy as np
    >>> from slasso import dynamics
    >>> class Diffusion(dynamics.Dynamics):
    ...     def __init__(self, level):
    ...         super().__init__(np.diff(level, axis=0), range(level.shape[1]), level=level[:-1])
    ...
    ...     def interact(self, i, columns):
    ...         level = self.states["level"]
    ...         return level[columns] - level[i]
    >>> Diffusion(np.array([[0.0, 4.0], [1.0, 3.0], [1.5, 2.5]])).block(0)
    array([[0., 4.],
           [0., 2.]])
    """

    #: Node names, N of them.
    nodes: tuple[Hashable, ...]
    #: L by N and read-only; NaN is a missing observation.
    response: Floats
    #: Whether each node has an intercept.
    intercept: bool = False
    #: "gaussian", or "binomial" if the right side is the log-odds of a 0/1 response.
    family: str = "gaussian"
    #: Whether the design is known only up to one positive factor, which is to be estimated.
    unknown_scale: bool = False

    # What messages call a node's state.
    _state_name = "state"

    def __init__(self, response: Floats, nodes: Iterable[Hashable], **states: np.ndarray) -> None:
        self.nodes = tuple(nodes)
        if response.shape[1:] != (self.n_nodes,) or self.n_nodes < 2 or len(response) == 0:
            raise ValueError(
                "the recordings need at least one round (a row) and one column for each of at "
                f"least two nodes, but have shape {response.shape} and {self.n_nodes} node name(s)"
            )
        missing = np.zeros(response.shape, dtype=bool)
        for state in states.values():
            missing |= np.isnan(state)
        response = without_unknown(response, missing, self.nodes, self._state_name)
        self.response = np.ascontiguousarray(response)
        self._unknown_rounds = np.flatnonzero(missing.any(axis=1))
        self._states = {name: state.T.copy(order="C") for name, state in states.items()}
        self._seal()

    @property
    def n_nodes(self) -> int:
        """The number of nodes, N."""
        return len(self.nodes)

    @property
    def n_rounds(self) -> int:
        """The number of observations of each node, L, missing ones included."""
        return len(self.response)

    @property
    def states(self) -> dict[str, np.ndarray]:
        """The states by name, each N by L and read-only, so that a node's history is contiguous."""
        return self._states.copy()

    @abstractmethod
    def interact(self, i: int, columns: Ints | slice) -> Floats:
        """Return a new array with a row for each j in `columns`, which is ``design[:, i, j]``.

        `columns` holds positions, or is ``slice(None)`` for all nodes. The values for j = i, and
        in rounds with a missing state, are ignored.
        """

    def block(self, i: int, columns: Ints | None = None) -> Floats:
        """Return ``design[:, i, columns]``: new, finite, in Fortran order, and 0 for j = i.

        Nodes are given by position, from 0 to N − 1. Rounds with a missing state are 0.
        """
        if not 0 <= i < len(self.nodes):
            raise IndexError(f"i must be a node's position, 0 to {self.n_nodes - 1}, not {i}")
        if columns is None:
            rows = self.interact(i, slice(None))
            rows[i] = 0.0
        else:
            columns = np.ascontiguousarray(columns, dtype=np.intp)
            rows = self.interact(i, columns)
            rows[columns == i] = 0.0
        if self._unknown_rounds.size:
            rows[:, self._unknown_rounds] = 0.0
        return np.asfortranarray(rows.T, dtype=np.float64)

    def head(self, rounds: int) -> Self:
        """Return the first `rounds` observations."""
        if count(rounds, "rounds") > self.n_rounds:
            raise ValueError(f"rounds must be at most the {self.n_rounds} recorded, not {rounds}")
        if np.isnan(self.response[:rounds]).all():
            raise ValueError(f"nothing is observed in the first {rounds} round(s); take more")
        short = object.__new__(type(self))
        short.__setstate__(vars(self) | self._shortened(rounds))
        return short

    def _shortened(self, rounds: int) -> dict[str, Any]:
        """The attributes that `head` changes."""
        return {
            "response": self.response[:rounds],
            "_unknown_rounds": self._unknown_rounds[self._unknown_rounds < rounds],
            "_states": {name: state[:, :rounds].copy() for name, state in self._states.items()},
        }

    def _seal(self) -> None:
        for value in (*vars(self).values(), *self._states.values()):
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        vars(self)["_sealed"] = True

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._seal()

    def __setattr__(self, name: str, value: Any) -> None:
        if "_sealed" in vars(self):
            raise AttributeError(f"{type(self).__name__} is immutable; make a new one")
        super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable; make a new one")

    def __repr__(self) -> str:
        missing = np.isnan(self.response).sum()
        note = f", {missing} of {self.response.size} observations missing" if missing else ""
        return f"<{type(self).__name__}: {self.n_nodes} nodes, {self.n_rounds} rounds{note}>"


def without_unknown(
    response: Floats, missing: Bools, nodes: tuple[Hashable, ...], state: str
) -> Floats:
    """Blank the response of each round in which a node's state is `missing`, and say the cost."""
    unknown = np.asarray(missing.any(axis=1))
    observed = ~np.isnan(response)
    worst = missing.sum(axis=0).argmax()
    cause = (
        f"{unknown.sum()} of {len(unknown)} rounds lack some node's {state}, without which no "
        f"node's response can be explained (node {nodes[worst]!r} lacks it most often, in "
        f"{missing[:, worst].sum()})"
    )
    if not observed[~unknown].any():
        if unknown.any():
            raise ValueError(f"no observation is left: {cause}; fill the gaps or drop that node")
        raise ValueError("no observation is left: every response is missing (NaN)")
    if cost := (observed & ~missing)[unknown].sum():
        warn(f"{cause}; {cost} observations of other nodes are left out", DataWarning)
    return np.where(unknown[:, None], np.nan, response)
