"""Everything about the recordings but the network and each node's own coefficients."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from slasso._types import Floats, Ints
from slasso.dynamics._specification import Specification
from slasso.dynamics._terms import EVERY, Columns, Factored, Terms
from slasso.network.equations.whitening import Whitening


@dataclass(frozen=True, eq=False)
class Model:
    """``response[i] = own[i] · γ_i + gain_i Σ_j A[i, j] pair[i, j] · law + noise``."""

    terms: Terms
    law: Floats
    #: N by L, with NaN for what is left out.
    response: Floats
    family: str
    #: The own terms that have a coefficient at each node.
    personal: Ints
    #: A coefficient for every own term, common to all nodes.
    common: Floats
    #: None is 1.
    gain: Floats | None = None
    #: N by L, subtracted from every pair's design. `learning/pilot.py` says why.
    pivot: Floats | None = None
    #: None for white and even noise.
    whitening: Whitening | None = None

    def design(self, i: int, columns: Columns) -> Floats:
        """A new array with the effect on i of a link from each of `columns`, as columns by L."""
        rows = self.terms.design(self.law, i, columns)
        if self.pivot is not None:
            rows -= self.pivot[i]
        if self.gain is not None:
            rows *= self.gain[i]
        rows[i if isinstance(columns, slice) else columns == i] = 0.0
        return rows

    def pairs(self, rows: Ints, columns: Ints) -> Floats:
        """Row k is the design of rows[k] for another node, columns[k]. `rows` is sorted."""
        result = self.terms.pairs(self.law, rows, columns)
        if self.pivot is not None:
            result -= self.pivot[rows]
        if self.gain is not None:
            result *= self.gain[rows, None]
        return result

    def products(self, rows: Ints, columns: Ints, series: Floats, rough: bool = False) -> Floats:
        """Entry [a, b] is ``series[a]`` times the design of rows[a] for columns[b]."""
        if self.gain is not None:
            series = series * self.gain[rows, None]
        result = self.terms.products(self.law, rows, columns, series, rough)
        if self.pivot is not None:
            result -= np.einsum("al,al->a", self.pivot[rows], series)[:, None]
        return result

    def product_factors(self, series: Floats) -> tuple[Floats, Floats] | None:
        """Two rows per node, whose inner products are `products`; None if terms do not factor."""
        if not isinstance(self.terms, Factored):
            return None
        if self.gain is not None:
            series = series * self.gain[:, None]
        left, right = self.terms.product_factors(self.law, EVERY, EVERY, series)
        if self.pivot is None:
            return left, right
        shifts = -np.einsum("al,al->a", self.pivot, series)
        return np.column_stack([left, shifts]), np.column_stack([right, np.ones(len(right))])

    def effects(self, weights: sparse.csr_array) -> Floats:
        """N by L: what the links with these weights add to the response."""
        result = self.terms.effects(self.law, weights)
        if self.pivot is not None:
            result -= self.pivot * weights.sum(axis=1)[:, None]
        return result if self.gain is None else result * self.gain[:, None]

    def baseline(self) -> Floats:
        """N by L: what the own terms add through their common coefficients."""
        if not self.common.any():
            return np.zeros(self.response.shape)
        return np.tensordot(self.common, self.terms.own, 1)


def plain_model(specification: Specification, law: Floats, response: Floats) -> Model:
    """The model with white and even noise, in which every node has its own coefficients."""
    terms, n_own = specification.terms, len(specification.terms.own)
    return Model(terms, law, response, specification.family, np.arange(n_own), np.zeros(n_own))
