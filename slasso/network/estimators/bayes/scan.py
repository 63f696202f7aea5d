"""Look through all pairs for those that would best explain what a working set leaves over.

A pair's *score* at a node is the matched filter for its column: the product with the residual,
over the residual's covariance. That covariance comes from the noise, the doubt about the node's
present partners, and one more link from anywhere.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dtrtri

from slasso._types import Floats, Ints
from slasso.network.equations import Equations, Pool
from slasso.network.estimators.bayes.pairs import Pairs

# Random columns show what a node's missing links might add to its response. Several per round
# estimate that covariance well. Long recordings need it less, and get fewer to bound the cost.
_MOST_COLUMNS = 512
_FEWEST_COLUMNS = 32
_SAMPLE_ENTRIES = 2**15
_LEAST_RIDGE = 1e-12  # of the covariance's trace, which keeps it positive definite
_TILE = 2**22  # scores held at once
_CLOSE_LOOKS = 0.1  # the share of the nodes that get one, which costs a few plain scans each


class _Node(NamedTuple):
    partners: Ints
    probability: Floats
    noise: float


class _Filter(NamedTuple):
    #: Its product with a column, less `mean`, is the score in standard deviations over columns.
    series: Floats
    mean: float
    #: The mean absolute residual.
    misfit: float


def promising(
    pool: Pool,
    pairs: Pairs,
    kept: Ints,
    probability: Floats,
    noise: Floats,
    per_node: int,
    rng: np.random.Generator,
) -> Ints:
    """Each node's best pairs outside `kept`, of which its equations hold about `per_node`.

    An undirected pair has the sum of its two scores. The nodes that fit worst get a close look too.
    """
    n, count = pairs.n, min(per_node // pairs.ends, pairs.n - 1)
    size = np.clip(_SAMPLE_ENTRIES // pool.equations.n_rows, _FEWEST_COLUMNS, _MOST_COLUMNS)
    sample = np.sort(rng.permutation(n)[:size])
    partners, places = pairs.by_node(kept)
    nodes = [_Node(partners[i], probability[places[i]], noise[i]) for i in range(n)]
    filters = pool.each_node(partial(_filter, sample), nodes)

    series, means = np.array([f.series for f in filters]), np.array([f.mean for f in filters])
    height = max(_TILE // n, 1)
    tiles = [(top, partners[top : top + height]) for top in range(0, n, height)]
    rows, best = np.arange(n), pool.map(partial(_scan, series, means, pairs.directed, count), tiles)
    if len(kept):
        worst = np.argsort([-f.misfit for f in filters])[: round(_CLOSE_LOOKS * n)]
        look = partial(_close_look, sample, count)
        best += pool.each_node(look, [nodes[i] for i in worst], nodes=worst.tolist())
        rows = np.append(rows, worst)
    return pairs.keys(rows.repeat(count), np.vstack(best).ravel())


class _Covariance:
    """That of node i's residual, if the weights of its partners have these variances."""

    def __init__(
        self, equations: Equations, i: int, node: _Node, variance: Floats, sample: Ints
    ) -> None:
        design = equations.block(i, node.partners)
        others = equations.block(i, np.setdiff1d(sample, node.partners, assume_unique=True))
        spread = np.hstack([design * np.sqrt(variance), others / np.sqrt(others.shape[1] or 1)])
        #: The unit of `residual`, of `others`, and of what `solve` takes.
        self.unit = max(spread.max(initial=0.0), -spread.min(initial=0.0)) or 1.0
        self.residual = (equations.response[i] - design @ node.probability) / self.unit
        self.others, self._spread = others / self.unit, spread / self.unit
        self._wide = spread.shape[0] <= spread.shape[1]
        gram = self._spread @ self._spread.T if self._wide else self._spread.T @ self._spread
        ridge = max((node.noise / self.unit) ** 2, _LEAST_RIDGE * (gram.trace() or 1.0))
        # On many columns, products with the inverse factor are faster than triangular solves.
        self._root, _ = dtrtri(np.linalg.cholesky(gram + ridge * np.eye(len(gram))), lower=True)

    def solve(self, series: Floats) -> Floats:
        """A fixed multiple of the inverse times `series`, through the smaller Gram matrix."""
        inner = series if self._wide else self._spread.T @ series
        inner = self._root.T @ (self._root @ inner)
        return inner if self._wide else series - self._spread @ inner


def _filter(sample: Ints, equations: Equations, i: int, node: _Node) -> _Filter:
    covariance = _Covariance(equations, i, node, node.probability * (1 - node.probability), sample)
    series = covariance.solve(covariance.residual)
    scores = series @ covariance.others
    misfit = float(np.abs(covariance.residual).mean() * covariance.unit)
    if not (len(scores) and (scale := scores.std())):
        return _Filter(np.zeros(len(series)), 0.0, misfit)
    return _Filter(series / scale / covariance.unit, scores.mean() / scale, misfit)


def _scan(
    series: Floats,
    means: Floats,
    directed: bool,
    count: int,
    equations: Equations,
    tile: tuple[int, list[Ints]],
) -> Ints:
    """The best columns for each row of the tile, which is its top row and each row's partners."""
    top, partners = tile
    rows, every = np.arange(top, top + len(partners)), np.arange(equations.n_nodes)
    scores = equations.gradients(rows, every, series[rows])
    if not directed:
        scores += equations.gradients(every, rows, series).T - means
    by_row = zip(rows.tolist(), scores, partners, strict=True)
    return np.array([_best(equations, i, row, taken, count) for i, row, taken in by_row])


def _close_look(sample: Ints, count: int, equations: Equations, i: int, node: _Node) -> Ints:
    """Node i's best columns, if its partners are free to go, and each score has its own scale.

    That finds a link whose place a similar column has taken, which leaves only a small residual.
    """
    covariance = _Covariance(equations, i, node, node.probability, sample)
    design = equations.block(i) / covariance.unit
    solved = covariance.solve(design)
    scale = np.sqrt(np.maximum(np.einsum("tj,tj->j", design, solved), 0))
    scores = covariance.residual @ solved / np.where(scale > 0, scale, np.inf)
    return _best(equations, i, scores, node.partners, count)


def _best(equations: Equations, i: int, scores: Floats, partners: Ints, count: int) -> Ints:
    scores[i] = scores[partners] = scores[equations.fixed(i)] = -np.inf
    return np.argpartition(scores, -count)[-count:].copy()
