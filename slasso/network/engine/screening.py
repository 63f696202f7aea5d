"""Choose the pairs to work on, where all would cost too much.

A set's *width* is the number of pairs in a node's equations, beside its likely links. Each pass
keeps the pairs that are not ruled out, scans all others for those that best explain what is left,
and adds a random sample, whose probabilities tell how many links are still outside.
"""

from functools import partial

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dposv

from slasso._types import Floats, Ints
from slasso.network.engine import blocks
from slasso.network.engine.prior import Prior
from slasso.network.engine.slots import Slots, codes_of
from slasso.network.equations import Equations, Pool
from slasso.network.equations.filter import less_projection
from slasso.network.equations.scan import Query, scan

# Columns in a node's equations at first. With fewer, its overhead costs more than its pairs.
_FIRST_COLUMNS = 96
#: A search takes about this many passes, so it pays only on a set this many times narrower.
WIDENING = 4
# Bytes for the widest set. It is fixed, so that the answer does not depend on the machine.
_BUDGET = 2.0**31
# The shares of the width for the random sample, and at most for the pairs that are kept.
_SAMPLED, _KEPT = 0.2, 0.4
# Random columns show what a missing link might add to a response: this many entries of them, and
# no more than the last number of columns for each pair of the width.
_PROBE_ENTRIES, _PROBES, _PROBES_PER_PAIR = 2**15, (32, 256), 3


def first_width(directions: int) -> int:
    return max(_FIRST_COLUMNS // directions, _FIRST_COLUMNS // WIDENING)


def is_large(n: int) -> bool:
    """Whether a working set pays under a stated law, even with no guess at the links."""
    return n > WIDENING * first_width(1)


def is_affordable(n: int, rounds: int, directions: int, width: int) -> bool:
    rows = min(rounds, width * directions)
    return blocks.memory_needed(n * width, directions, rows) <= _BUDGET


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
    n, likely = slots.n, np.count_nonzero(p > 0.5)
    best = np.argsort(-p)[: likely + int(_KEPT * width * n)]
    kept = np.sort(best[p[best] > min(prior.density, 0.5)])
    room = max(round(((1 - _SAMPLED) * width - (len(kept) - likely) / n) / slots.ends), 1)
    cuts = np.searchsorted(slots.owner[kept], np.arange(1, n))
    others, chances = np.split(slots.other[kept], cuts), np.split(p[kept], cuts)

    directions = prior.leading
    count = np.clip(_PROBE_ENTRIES // pool.equations.n_rows, *_PROBES)
    probes = np.sort(rng.permutation(n)[: min(count, _PROBES_PER_PAIR * width)])
    make = partial(_matched_filter, directions, probes)
    filters = np.array(pool.each_node(make, others, chances, list(residual), prior.noise.tolist()))
    is_signed = prior.free.signs or not prior.law.any()
    query = Query(directions, (0.0 if is_signed else -np.inf, 0.0), True, slots.directed)
    skipped = np.union1d(slots.codes[kept], codes_of(known))
    found = scan(pool.equations, pool.map, query, filters, skipped, min(room, n - 1)).codes
    sample = rng.integers(n * n, size=round(_SAMPLED * width * n / slots.ends))
    return Slots(known, slots.directed, np.append(slots.codes[kept], found), sample)


def _matched_filter(
    directions: Floats,
    probes: Ints,
    equations: Equations,
    i: int,
    others: Ints,
    chances: Floats,
    residual: Floats,
    noise: float,
) -> Floats:
    """The residual over its covariance: from the noise, the pairs in doubt, and one more link.

    It has a row for each direction, whose product with a random column has a mean of 0, and in the
    first direction a deviation of 1.
    """
    probes = probes[(probes[:, None] != np.append(others, i)).all(axis=1)]
    columns = blocks.columns_of(equations, directions, i, np.append(others, probes))
    unit = float(abs(columns).max(initial=0.0)) or 1.0
    columns /= unit
    variances = np.append(chances * (1 - chances), np.full(len(probes), 1 / max(len(probes), 1)))
    spread, residual = columns[:, 0] * np.sqrt(variances)[:, None], residual / unit
    is_wide = len(spread) >= len(residual)
    gram = spread.T @ spread if is_wide else spread @ spread.T
    gram.flat[:: len(gram) + 1] += max((noise / unit) ** 2, 1e-12 * (gram.trace() or 1.0))
    series = dposv(gram, residual if is_wide else spread @ residual)[1]
    series = series if is_wide else residual - series @ spread
    series = np.tile(series / (abs(series).max() or 1.0), (len(directions), 1))
    if len(probes) > 1:
        series = less_projection(series, columns[len(others) :].mean(axis=0))
        series /= (columns[len(others) :, 0] @ series[0]).std() or 1.0
    return series / unit
