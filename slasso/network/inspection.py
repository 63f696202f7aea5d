"""What any estimated network leaves open: undecided pairs, and nodes that it explains badly."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from slasso._types import Bools, Floats, Ints
from slasso.network._twins import ambiguous
from slasso.network.recordings import Recordings, rows_of
from slasso.network.residuals import deviances, intercepts_given

Bits = NDArray[np.uint8]  # an N by N mask with each row packed by numpy.packbits


class Inspection(NamedTuple):
    intercepts: Floats
    undecided: Bits
    suspects: Ints
    deviance: Floats  # each node's, under the weights
    rounded_deviance: Floats  # and under the weights cut at 1/2
    null_deviance: Floats  # and without any link


def inspect(
    recordings: Recordings, weights: sparse.csr_array, directed: bool, probabilities: bool = False
) -> Inspection:
    """Fractional weights can hide a missing neighbour, so residuals are judged after the cut at
    1/2, unless the weights are `probabilities`, for which that would count honest doubt."""
    fitted, rounded, bits = zip(*recordings.each_node(_node, *rows_of(weights)), strict=True)
    eta, undecided = np.column_stack(fitted), np.array(bits)
    if not directed:
        undecided = _open_at_both_ends(recordings, weights, undecided)
    deviance, rounded_deviance, null = (
        deviances(recordings, e) for e in (eta, np.column_stack(rounded), np.zeros(eta.shape))
    )
    intercepts = intercepts_given(recordings, eta, recordings.used, recordings.data.response)
    suspects = _suspects(recordings, deviance if probabilities else rounded_deviance, null)
    return Inspection(intercepts, undecided, suspects, deviance, rounded_deviance, null)


def _node(
    recordings: Recordings, i: int, columns: Ints, weights: Floats
) -> tuple[Floats, Floats, Bits]:
    X = recordings.design(i, columns)
    marks = _open(recordings, i, columns, weights, None)
    return X @ weights, X @ (weights > 0.5), np.packbits(marks)


def _open(
    recordings: Recordings, i: int, columns: Ints, weights: Floats, among: Bits | None
) -> Bools:
    """The pairs that node i's equations leave open, if those outside `among` are settled."""
    n = recordings.data.n_nodes
    x, (X, _) = np.zeros(n), recordings.centred(i)
    x[columns] = weights
    unsettled = np.ones(n, dtype=bool) if among is None else np.unpackbits(among, count=n) > 0
    unsettled[i] = unsettled[recordings.fixed(i)[0]] = False
    X[:, ~unsettled] = 0
    return ambiguous(X, x) & unsettled


def _open_at_both_ends(recordings: Recordings, weights: sparse.csr_array, bits: Bits) -> Bits:
    """A mutual pair is settled by either of its nodes, and may then settle its twins in turn."""
    rows = rows_of(weights)
    while True:
        both = bits & _transposed(bits)
        nodes = np.flatnonzero((both != bits).any(axis=1)).tolist()
        # Only a node with weight on an open pair has twins to look at again.
        nodes = [i for i in nodes if np.unpackbits(bits[i])[rows[0][i]].any() and both[i].any()]
        if not nodes:
            return both
        arguments = ([part[i] for i in nodes] for part in (*rows, both))
        both[nodes] = np.packbits(recordings.each_node(_open, *arguments, nodes=nodes), axis=1)
        bits = both


def _transposed(bits: Bits) -> Bits:
    n, step = len(bits), 128
    strips = (np.unpackbits(bits[:, k : k + step], axis=1).T for k in range(0, bits.shape[1], step))
    return np.concatenate([np.packbits(strip, axis=1) for strip in strips])[:n]


def _suspects(recordings: Recordings, deviance: Floats, null: Floats) -> Ints:
    """Nodes whose residual variance is far beyond what chance adds to that of the quiet ones."""
    spare = recordings.spare()
    if recordings.data.family != "gaussian" or not (null > 0).any():
        return np.empty(0, dtype=np.intp)
    variance = deviance / np.maximum(spare, 1)
    quiet = np.quantile(variance[null > 0], 0.25)
    # Wilson and Hilferty's approximation to the chi-squared quantiles.
    spread = np.sqrt(2 / (9 * np.maximum(spare, 1)))
    by_chance = ((1 - spread**2 + 4 * spread) / (1 - spread**2 - 0.67 * spread)) ** 3
    loud = variance > quiet * np.maximum(by_chance, 4)
    return np.flatnonzero(loud & (deviance > 1e-10 * np.maximum(null, null.mean())))
