"""Choose the pairs to work on, where all would cost too much.

A set's *width* is the number of pairs in a node's equations. Each pass keeps the pairs that are
not ruled out, scans all others for those that best explain what is left, and adds a random sample,
whose probabilities tell how many links are still outside.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve

from slasso._types import Floats, Ints
from slasso.network.engine import blocks
from slasso.network.engine.prior import Prior
from slasso.network.engine.slots import Slots
from slasso.network.equations import Equations, Pool

# Columns in a node's equations at first. With fewer, its overhead costs more than its pairs.
_FIRST_COLUMNS = 96
#: A search takes about this many passes, so it pays only on a set this many times narrower.
WIDENING = 4
# Bytes for the widest set. It is fixed, so that the answer does not depend on the machine.
_BUDGET = 2.0**31
# The shares of the width for the random sample, and at most for the pairs that are kept.
_SAMPLED, _KEPT = 0.2, 0.4
# Random columns show what a missing link might add to a response: this many entries of them.
_PROBE_ENTRIES, _PROBES = 2**15, (32, 256)
_TILE = 2**22  # scores held at once


def first_width(directions: int) -> int:
    return max(_FIRST_COLUMNS // directions, _FIRST_COLUMNS // WIDENING)


def is_affordable(n: int, rounds: int, directions: int, width: int) -> bool:
    rows = min(rounds, width * directions)
    return blocks.memory_needed(n * width, directions, rows) <= _BUDGET


class _Filter(NamedTuple):
    """A node's matched filter. Its product with a column, less `mean`, over `deviation`, is the
    pair's score. Those two are by direction."""

    series: Floats
    mean: Floats
    deviation: Floats


def screened(
    pool: Pool,
    slots: Slots,
    p: Floats,
    prior: Prior,
    residual: Floats,
    width: int,
    rng: np.random.Generator,
    known: sparse.csr_array,
) -> Slots:
    """The next set, given the probabilities `p` so far and their filtered residuals."""
    n = slots.n
    best = np.argsort(-p)[: int(_KEPT * width * n)]
    kept = np.sort(best[p[best] > prior.density])
    room = max(round(((1 - _SAMPLED) * width - len(kept) / n) / slots.ends), 1)
    others = np.split(slots.other[kept], np.searchsorted(slots.owner[kept], np.arange(1, n)))
    chances = np.split(p[kept], np.searchsorted(slots.owner[kept], np.arange(1, n)))

    directions = prior.leading
    count = np.clip(_PROBE_ENTRIES // pool.equations.n_rows, *_PROBES)
    probes = np.sort(rng.permutation(n)[:count])
    make = partial(_filter, directions, probes)
    filters = pool.each_node(make, others, chances, list(residual), prior.noise.tolist())
    whole = _Filter(*map(np.array, zip(*filters, strict=True)))
    height = max(_TILE // n, 1)
    tiles = [(top, others[top : top + height]) for top in range(0, n, height)]
    is_signed = prior.free.signs or len(directions) > 1 or not prior.law.any()
    scan = partial(_scan, whole, directions, is_signed, slots.directed, min(room, n - 1))
    found = np.vstack(pool.map(scan, tiles)) + n * np.arange(n)[:, None]
    sample = rng.integers(n * n, size=round(_SAMPLED * width * n / slots.ends))
    return Slots(known, slots.directed, np.append(slots.codes[kept], found), sample)


def _filter(
    directions: Floats,
    probes: Ints,
    equations: Equations,
    i: int,
    others: Ints,
    chances: Floats,
    residual: Floats,
    noise: float,
) -> _Filter:
    """The residual over its covariance: from the noise, the pairs in doubt, and one more link."""
    probes = np.setdiff1d(probes, np.append(others, i), assume_unique=True)
    columns = blocks.columns_of(equations, directions, i, np.append(others, probes))
    unit = float(abs(columns).max(initial=0.0)) or 1.0
    columns /= unit
    variances = np.append(chances * (1 - chances), np.full(len(probes), 1 / max(len(probes), 1)))
    spread = columns[:, 0] * np.sqrt(variances)[:, None]
    is_wide = len(spread) >= len(residual)
    gram = spread.T @ spread if is_wide else spread @ spread.T
    gram += max((noise / unit) ** 2, 1e-12 * (gram.trace() or 1.0)) * np.eye(len(gram))
    solve = partial(cho_solve, cho_factor(gram, check_finite=False), check_finite=False)
    series = solve(residual / unit) if is_wide else (residual - solve(spread @ residual) @ spread)
    series = series / (abs(series).max() or 1.0)
    scores = columns[len(others) :] @ series
    if len(scores) < 2:
        return _Filter(series / unit, np.zeros(len(directions)), np.ones(len(directions)))
    deviation = np.full(len(directions), scores[:, 0].std() or 1.0)
    return _Filter(series / unit, scores.mean(axis=0), deviation)


def _scan(
    filters: _Filter,
    directions: Floats,
    is_signed: bool,
    directed: bool,
    count: int,
    equations: Equations,
    tile: tuple[int, list[Ints]],
) -> Ints:
    """The best columns for each row of the tile, which is its top row and each row's partners."""
    top, partners = tile
    rows, every = np.arange(top, top + len(partners)), np.arange(equations.n_nodes)

    def scores(r: int, these: Ints, those: Ints) -> Floats:
        deviation = filters.deviation[these, r, None]
        series = equations.filter.transposed(filters.series[these] / deviation, these)
        products = equations.model.products(these, those, series, True, directions[r])
        products -= filters.mean[these, r, None] / deviation
        return products

    total = np.zeros((len(rows), len(every)))
    for r in range(len(directions)):
        score = scores(r, rows, every)
        if not directed:
            score += scores(r, every, rows).T
        total += score**2 if is_signed else score
    for i, row, taken in zip(rows.tolist(), total, partners, strict=True):
        row[i] = row[taken] = row[equations.fixed(i)] = -np.inf
    return np.argpartition(total, -count, axis=1)[:, -count:].copy()
