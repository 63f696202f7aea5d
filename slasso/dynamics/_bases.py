"""The functions of which a law of interaction is a weighted sum."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import isqrt
from typing import ClassVar, Self

import numpy as np

from slasso._types import Floats, Ints

# A polynomial with less than this share of the states' spread left vanishes on them all.
_DEGENERATE = 1e-4


class Basis(ABC):
    """K terms. A law is one coefficient for each."""

    @property
    @abstractmethod
    def labels(self) -> tuple[Hashable, ...]:
        """The name of each term."""

    @property
    def varying(self) -> Ints:
        """The terms in which one link may differ from another."""
        return np.arange(len(self.labels))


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
        return (law @ self.tensor.reshape(len(law), -1)).reshape(self.tensor.shape[1:])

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
    """Products of Chebyshev polynomials of the two states, from `low` to `high`.

    Files of format 2 hold such laws.
    """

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
class Polynomials(Separable):
    """Products of polynomials of the two states up to a total degree, and the other's past.

    The polynomials are orthonormal over the recorded states, by the recurrence
    ``norms[k] P[k + 1] = (x - shifts[k]) P[k] - norms[k - 1] P[k - 1]``. Beyond `low` and `high`
    all but the linear one stay level. An earlier state enters through the linear one.
    What depends on the node alone is left to its own terms.
    """

    has_own_terms = True

    shifts: tuple[float, ...]
    norms: tuple[float, ...]
    low: float
    high: float
    #: The longest delay, in steps.
    lags: int = 1

    @classmethod
    def on(cls, states: Floats, degree: int, lags: int) -> Self:
        """Stieltjes' procedure, which ends early if the states take too few values."""
        x = states[~np.isnan(states)]
        if not len(x) or not np.ptp(x):
            return cls((0.0,), (1.0,), -1.0, 1.0, lags)
        shifts: list[float] = []
        norms: list[float] = []
        last, now = np.zeros(len(x)), np.ones(len(x))
        while len(norms) < degree:
            shift = float(np.mean(x * now**2))
            following = (x - shift) * now - (norms[-1] if norms else 0) * last
            norm = float(np.sqrt(np.mean(following**2)))
            if norms and norm < _DEGENERATE * norms[0]:
                break
            shifts, norms, last, now = [*shifts, shift], [*norms, norm], now, following / norm
        return cls(tuple(shifts), tuple(norms), float(x.min()), float(x.max()), lags)

    def rescaled(self, centre: float, scale: float) -> Self:
        """The same functions of ``centre + scale * state``."""
        shifts = tuple(centre + scale * shift for shift in self.shifts)
        norms = tuple(scale * norm for norm in self.norms)
        return type(self)(
            shifts, norms, centre + scale * self.low, centre + scale * self.high, self.lags
        )

    @property
    def degree(self) -> int:
        return len(self.norms)

    @cached_property
    def orders(self) -> Ints:
        """K by 2: each term's feature of the node and of the other. The first terms are linear
        in the other, one for each delay."""
        linear = [(0, 1), *((0, self.degree + k) for k in range(1, self.lags))]
        pairs = product(range(self.degree + 1), repeat=2)
        rest = sorted(((a, b) for a, b in pairs if b and a + b <= max(self.degree, 2)), key=sum)
        return np.array(linear + [pair for pair in rest if pair != (0, 1)])

    @property
    def labels(self) -> tuple[Hashable, ...]:
        return tuple(
            f"P{a}(own) P{b}(other)"
            if b <= self.degree
            else f"P1(other), lag {b - self.degree + 1}"
            for a, b in self.orders.tolist()
        )

    @property
    def varying(self) -> Ints:
        """The slope at each delay; or with no delays, also a bend, a plateau and an interaction."""
        a, b = self.orders.T
        is_low = (a == 0) & (b <= 3) | (a == 1) & (b == 1)
        return np.arange(self.lags) if self.lags > 1 else np.flatnonzero(is_low)

    def linear(self, states: Floats) -> Floats:
        return (states - self.shifts[0]) / self.norms[0]

    def features(self, states: Floats) -> Floats:
        """The polynomials, and then the past as if the state had been steady."""
        x = np.clip(states, self.low, self.high)
        values = [np.zeros(x.shape), np.ones(x.shape)]
        for shift, norm, before in zip(self.shifts, self.norms, (0, *self.norms), strict=False):
            values.append(((x - shift) * values[-1] - before * values[-2]) / norm)
        values[2] = self.linear(states)
        return np.array(values[1:] + [values[2]] * (self.lags - 1))

    @cached_property
    def tensor(self) -> Floats:
        size = self.degree + self.lags
        tensor = np.zeros((len(self.orders), size, size))
        tensor[np.arange(len(tensor)), *self.orders.T] = 1
        return tensor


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
