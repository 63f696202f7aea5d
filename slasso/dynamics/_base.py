"""What every kind of dynamics gives the estimators."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from typing import Self

from slasso._types import Floats, Ints


class Dynamics(ABC):
    """Recordings that obey ``response[t, i] = intercept_i + Σ_j A[i, j] · design[t, i, j]``."""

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

    @abstractmethod
    def block(self, i: int, columns: Ints | None = None) -> Floats:
        """Return ``design[:, i, columns]``: new, finite, in Fortran order, and 0 for j = i."""

    @abstractmethod
    def head(self, rounds: int) -> Self:
        """Return the first `rounds` observations."""
