"""The functions of which a law of interaction is a weighted sum."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import isqrt
from typing import ClassVar

import numpy as np

from slasso._types import Floats


class Basis(ABC):
    """K terms. A law is one coefficient for each."""

    @property
    @abstractmethod
    def labels(self) -> tuple[Hashable, ...]:
        """The name of each term."""


@dataclass(frozen=True)
class Given(Basis):
    """Terms whose values come with the data, so that nothing is known of their form."""

    count: int = 1

    @property
    def labels(self) -> tuple[Hashable, ...]:
        return ("coupling",) if self.count == 1 else tuple(f"term {k}" for k in range(self.count))


class Separable(Basis):
    """Terms of the form ``features(own) @ tensor[k] @ features(other)``."""

    #: Whether a node's features are also its own terms.
    has_own_terms: ClassVar[bool] = False

    @abstractmethod
    def features(self, states: Floats) -> Floats:
        """R functions of a state, along a new first axis."""

    @cached_property
    @abstractmethod
    def tensor(self) -> Floats:
        """K by R by R."""

    def matrix(self, law: Floats) -> Floats:
        """The R by R matrix that stands between the two nodes' features."""
        return np.tensordot(law, self.tensor, 1)

    def evaluate(self, law: Floats, own: Floats, other: Floats) -> Floats:
        """The effect of a neighbour in state `other` on a node in state `own`."""
        own, other = np.broadcast_arrays(own, other)
        pulled = np.tensordot(self.matrix(law), self.features(other), 1)
        return (self.features(own) * pulled).sum(axis=0)


class Products(Separable):
    """Every product of a feature of the node with one of its neighbour, row by row."""

    @cached_property
    def tensor(self) -> Floats:
        size = isqrt(len(self.labels))
        return np.eye(size * size).reshape(-1, size, size)

    def matrix(self, law: Floats) -> Floats:
        return law.reshape(isqrt(len(law)), -1)


@dataclass(frozen=True)
class Fourier(Separable):
    """sin hφ and cos hφ of the phase difference φ; or sin φ alone, without `harmonics`."""

    harmonics: int | None = None

    @property
    def labels(self) -> tuple[Hashable, ...]:
        if self.harmonics is None:
            return ("sin φ",)
        angles = ["φ", *(f"{h}φ" for h in range(2, self.harmonics + 1))]
        return tuple(f"{wave} {angle}" for angle in angles for wave in ("sin", "cos"))

    def features(self, states: Floats) -> Floats:
        orders = range(1, (self.harmonics or 1) + 1)
        return np.array([wave(h * states) for h in orders for wave in (np.cos, np.sin)])

    @cached_property
    def tensor(self) -> Floats:
        size = 2 * (self.harmonics or 1)
        tensor = np.zeros((size, size, size))
        for k in range(0, size, 2):
            tensor[k, k : k + 2, k : k + 2] = [[0, 1], [-1, 0]]
            tensor[k + 1, k : k + 2, k : k + 2] = [[1, 0], [0, 1]]
        return tensor[: len(self.labels)]


@dataclass(frozen=True)
class Chebyshev(Products):
    """Products of Chebyshev polynomials of the two states, on the range from `low` to `high`."""

    has_own_terms = True

    degree: int
    low: float
    high: float

    @property
    def labels(self) -> tuple[Hashable, ...]:
        orders = range(self.degree + 1)
        return tuple(f"T{a}(own) T{b}(other)" for a, b in product(orders, orders))

    def features(self, states: Floats) -> Floats:
        scaled = (2 * np.asarray(states) - self.low - self.high) / (self.high - self.low)
        values = np.polynomial.chebyshev.chebvander(scaled, self.degree).astype(np.float64)
        return np.moveaxis(values.reshape(*scaled.shape, -1), -1, 0)


@dataclass(frozen=True)
class Cells(Products):
    """The cells of a payoff matrix. A state is the position of an action."""

    actions: tuple[Hashable, ...]

    @property
    def labels(self) -> tuple[Hashable, ...]:
        return tuple(product(self.actions, self.actions))

    def features(self, states: Floats) -> Floats:
        return np.array([states == k for k in range(len(self.actions))], dtype=np.float64)


@dataclass(frozen=True)
class Neighbour(Separable):
    """The neighbour's state times `factor`, whatever the node's own state."""

    label: str
    factor: float = 1.0

    @property
    def labels(self) -> tuple[Hashable, ...]:
        return (self.label,)

    def features(self, states: Floats) -> Floats:
        return np.array([np.ones_like(states), states])

    @cached_property
    def tensor(self) -> Floats:
        return np.array([[[0.0, self.factor], [0.0, 0.0]]])
