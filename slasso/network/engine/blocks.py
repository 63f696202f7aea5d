"""Each node's equations on its slots, as one table for the compiled loop."""

from functools import partial

import numpy as np

from slasso._runtime.memory import require
from slasso._types import Floats, Ints
from slasso.network.engine.slots import Slots
from slasso.network.equations import Equations, Pool, compression

_ROUND_OFF = 1e-12
_BATCH = 256  # nodes whose tables are made at once
_ARRAYS_PER_SLOT = 24  # indices, messages, running means and temporaries


class Blocks:
    """A node's table has a column for each slot in each of the `directions` of the law's terms,
    then one for each of the own terms `pooled`, and last the response. A tall table is replaced by
    a square one with the same inner products. All are divided by `unit`."""

    def __init__(self, pool: Pool, slots: Slots, directions: Floats, pooled: Ints) -> None:
        equations = pool.equations
        self.n_directions, self.n_own = len(directions), len(pooled)
        self.columns = np.diff(slots.start) * self.n_directions + self.n_own + 1
        self.rows = np.minimum(self.columns, equations.n_rows)
        self.first_entry = np.append(0, np.cumsum(self.rows * self.columns))
        require(
            memory_needed(len(slots), self.n_directions, int(self.rows.max())),
            f"inferring {len(slots):,} pairs with {self.n_directions} term(s) each",
            "use fewer rounds with data.head, or a law with fewer terms",
        )
        #: The equations that a table leaves out, less those that its rows have lost to own terms.
        self.spare = equations.spare - self.rows
        self.tables = np.empty(self.first_entry[-1])
        self.unit = float(abs(equations.response).max()) or 1.0
        # Columns are compared by one product, whose weights no design has a reason to cancel.
        weights, products = np.cos(np.arange(self.rows.max())), []
        make, others = partial(_table, directions, pooled, self.unit), slots.by_node(slots.other)
        for first in range(0, slots.n, _BATCH):
            nodes = range(slots.n)[first : first + _BATCH]
            tables = pool.each_node(make, others[first : first + _BATCH], nodes=nodes)
            for i, table in zip(nodes, tables, strict=True):
                self.table(i)[:] = table
                columns = table[: -1 - self.n_own : self.n_directions]
                products.append(np.sort(columns @ weights[: table.shape[1]]))
        #: By node: how many of its slots have the same column as a typical one.
        self.multiplicity = _multiplicities(slots, np.concatenate(products))

    def table(self, i: int) -> Floats:
        """Node i's, as columns by rows."""
        entries = self.tables[self.first_entry[i] : self.first_entry[i + 1]]
        return entries.reshape(self.columns[i], self.rows[i])

    def amplify(self, factors: Floats) -> None:
        """Multiply each node's columns for its slots."""
        for i, factor in enumerate(factors.tolist()):
            self.table(i)[: -1 - self.n_own] *= factor

    def own_offsets(
        self, means: list[Floats], common: Floats, spread: Floats, noise: Floats
    ) -> tuple[Floats, Floats]:
        """Each node's likeliest own coefficients, given its slots' `means`: how many deviations
        of the prior they are from `common`. Also the residuals' sums of squares."""
        offsets, squares = np.zeros((len(means), self.n_own)), np.zeros(len(means))
        for i, mean in enumerate(means):
            table = self.table(i)
            residual = np.concatenate([-mean.ravel(), -common, [1]]) @ table
            if self.n_own:
                own = table[-1 - self.n_own : -1] * np.sqrt(spread)[:, None]
                gram = own @ own.T
                gram += max(noise[i], 1e-14 * gram.trace()) * np.eye(self.n_own)
                offsets[i] = np.linalg.solve(gram, own @ residual)
                residual -= offsets[i] @ own
            squares[i] = residual @ residual
        return offsets, squares


def memory_needed(slots: int, directions: int, rows: int) -> float:
    """The peak bytes of an inference."""
    return 8.0 * slots * (directions * (rows + 6 * directions) + _ARRAYS_PER_SLOT)


def columns_of(equations: Equations, directions: Floats, i: int, others: Ints) -> Floats:
    """Node i's filtered design, as `others` by `directions` by L."""
    if not len(others):
        return np.empty((0, len(directions), equations.n_rows))
    model = equations.model
    designs = model.terms.designs(directions, i, others)
    if model.gain is not None:
        designs *= model.gain[i]
    return equations.filter.apply(designs.reshape(-1, equations.n_rows), i).reshape(designs.shape)


def _multiplicities(slots: Slots, products: Floats) -> Floats:
    """`products` are sorted within each node. Zeros do not count."""
    owner, products = slots.owner[products != 0], products[products != 0]
    largest = np.zeros(slots.n)
    np.maximum.at(largest, owner, abs(products))
    is_new = np.diff(products, prepend=-np.inf) > _ROUND_OFF * largest[owner]
    group = np.cumsum(is_new | (np.diff(owner, prepend=-1) > 0)) - 1
    sizes = np.bincount(owner, np.bincount(group)[group], slots.n)
    return np.maximum(sizes / np.maximum(np.bincount(owner, minlength=slots.n), 1), 1)


def _table(
    directions: Floats, pooled: Ints, unit: float, equations: Equations, i: int, others: Ints
) -> Floats:
    pairs = columns_of(equations, directions, i, others).reshape(-1, equations.n_rows)
    own = equations.filter.apply(equations.model.terms.own[pooled, i], i)
    table = np.vstack([pairs, own, equations.response[i]])
    table /= unit
    return compression.square_root(table) if len(table) < equations.n_rows else table
