"""The coupling function, or law of interaction, that a network was fitted with."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from slasso._input.checks import floats
from slasso._output.result import Record
from slasso._types import Floats
from slasso.dynamics._bases import (
    Basis,
    Cells,
    Chebyshev,
    Fourier,
    Given,
    Neighbour,
    Polynomials,
    Separable,
)
from slasso.dynamics._kernels import Kernel
from slasso.dynamics._matrix_game import positions_of
from slasso.dynamics._variable_terms import VariablePowers

if TYPE_CHECKING:
    import pandas as pd

_MOST_SHOWN = 9
# Coefficients are printed to the decimal place that gives the largest this many digits.
_DIGITS = 3


@dataclass(frozen=True, eq=False, repr=False)
class Law(Record):
    """The coupling function, `Network.law`: what one link adds to a node's response.

    How it is called depends on the dynamics:

    ================================  ====================================================
    ``law(own, other)``               the two nodes' states, spins, phases, or actions
    ``law(difference)``               for oscillators, the other's phase minus the node's
    ``law(other)``                    for Ising spins and epidemics, the other's state
    ``law(delay)``                    for event times, the time since the other's event
    ``law(other)``                    for several variables, which run along the last axis
    ``law(terms)``                    otherwise, the design; several terms along its last axis
    ================================  ====================================================

    Attributes
    ----------
    learned : bool
        Whether the coefficients were fitted, and not given.

    Examples
    --------
    >>> import networkx as nx, numpy as np, slasso
    >>> phase = slasso.simulate.kuramoto(nx.cycle_graph(6), 40, coupling=3, seed=0).phase
    >>> law = slasso.reconstruct(slasso.dynamics.Kuramoto(phase, 0.01, coupling=None)).law
    >>> law.coef.round(2).to_dict()
    {'sin φ': 3.0}
    >>> law([0, np.pi / 2]).round(2)
    array([0., 3.])
    """

    _basis: Basis
    _coefficients: Floats
    learned: bool

    @property
    def coef(self) -> "pd.Series":
        """The coefficient of each term in use, labelled."""
        import pandas as pd

        coef = pd.Series(self._coefficients.copy(), index=list(self._basis.labels), name="coef")
        return (
            coef[coef != 0] if self._basis.is_sparse or isinstance(self._basis, Chebyshev) else coef
        )

    def __call__(self, first: ArrayLike, other: ArrayLike | None = None) -> Floats:
        basis = self._basis
        if isinstance(basis, Kernel):
            if other is not None:
                raise TypeError("this law depends on a delay alone; call it as law(delay)")
            return basis.evaluate(self._coefficients, floats(first, "delay", allow_nan=True))
        if not isinstance(basis, Separable):
            if other is not None:
                raise TypeError("this law's terms came with the data; call it with their values")
            terms, count = floats(first, "terms", allow_nan=True), len(self._coefficients)
            if count > 1 and terms.shape[-1:] != (count,):
                raise ValueError(f"terms must have a last axis of {count}, but is {terms.shape}")
            return terms @ self._coefficients if count > 1 else terms * self._coefficients[0]
        if other is None:
            if not isinstance(basis, Fourier | Neighbour | VariablePowers):
                raise TypeError("this law depends on both nodes; call it as law(own, other)")
            first, other = 0.0, first
        return basis.evaluate(self._coefficients, self._states(first), self._states(other))

    def __repr__(self) -> str:
        return f"<Law, {'learned' if self.learned else 'given'}: {self}>"

    def __str__(self) -> str:
        basis, coef = self._basis, self.coef
        if isinstance(basis, Chebyshev | Polynomials):
            size = "1 polynomial term" if len(coef) == 1 else f"{len(coef)} polynomial terms"
            return f"{size} in states from {basis.low:.3g} to {basis.high:.3g}"
        if isinstance(basis, Kernel):
            return f"{len(coef)} terms in the delay, the largest at {coef.abs().idxmax()}"
        # The terms of a user's own design, or of several variables, may each have another unit.
        has_units = isinstance(basis, Given | VariablePowers)
        texts = [f"{value:.3g}" for value in coef] if has_units else formatted(coef)
        parts = [f"{_name(label)}: {text}" for label, text in zip(coef.index, texts, strict=True)]
        return ", ".join(parts[:_MOST_SHOWN] + ["…"] * (len(parts) > _MOST_SHOWN)) or "no terms"

    def _states(self, value: Any) -> Floats:
        if isinstance(self._basis, Cells):
            labels = np.asarray(value, dtype=object)
            return positions_of(labels.reshape(-1, 1), self._basis.actions).reshape(labels.shape)
        return floats(value, "state", allow_nan=True)


def formatted(values: ArrayLike) -> list[str]:
    """Format numbers that share a unit to one precision, so that a negligible one reads 0."""
    flat = np.ravel(values)
    largest = abs(flat[np.isfinite(flat)]).max(initial=0.0) or 1.0
    decimals = _DIGITS - 1 - int(np.floor(np.log10(largest)))
    return [f"{round(value, decimals) + 0.0:g}" for value in flat.tolist()]


def _name(label: Any) -> str:
    return " against ".join(map(str, label)) if isinstance(label, tuple) else str(label)
