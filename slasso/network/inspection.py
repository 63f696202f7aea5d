"""What any estimated network leaves open: undecided pairs, and nodes that it explains badly."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from slasso._types import Bits, Floats, Ints
from slasso.network._twins import ambiguous
from slasso.network.recordings import Recordings, rows_of
from slasso.network.residuals import deviances, effects, intercepts_given


class Inspection(NamedTuple):
    intercepts: Floats
    undecided: Bits
    suspects: Ints
    deviance: Floats  # each node's, under the weights
    rounded_deviance: Floats  # and under the weights cut at 1/2
    null_deviance: Floats  # and without any link


def inspect(
    recordings: Recordings,
    weights: sparse.csr_array,
    directed: bool,
    undecided: Bits | None = None,
    probabilities: bool = False,
) -> Inspection:
    """`undecided` is each node's `open_pairs`, if the estimator has found them already.

    Fractional weights can hide a missing neighbour, so residuals are judged after the cut at 1/2,
    unless the weights are `probabilities`, for which that would count honest doubt.
    """
    if undecided is None:
        undecided = np.array(recordings.each_node(_open, *rows_of(weights)))
    if not directed:
        undecided = _open_at_both_ends(recordings, weights, undecided)
    eta, rounded = (effects(recordings, w) for w in (weights, sparse.csr_array(weights > 0.5)))
    deviance, rounded_deviance, null = (
        deviances(recordings, e) for e in (eta, rounded, np.zeros(eta.shape))
    )
    intercepts = intercepts_given(recordings, eta, recordings.used, recordings.data.response)
    suspects = _suspects(recordings, deviance if probabilities else rounded_deviance, null)
    return Inspection(intercepts, undecided, suspects, deviance, rounded_deviance, null)


def open_pairs(recordings: Recordings, i: int, X: Floats, x: Floats) -> Bits:
    """The pairs that node i's centred design X leaves open at the weights x."""
    marks = ambiguous(X, x)
    marks[i] = marks[recordings.fixed(i)[0]] = False
    return np.packbits(marks)


def _open(
    recordings: Recordings, i: int, columns: Ints, weights: Floats, among: Bits | None = None
) -> Bits:
    """`open_pairs`, given that those outside `among` are settled."""
    x, (X, _) = np.zeros(recordings.data.n_nodes), recordings.centred(i)
    x[columns] = weights
    if among is None:
        return open_pairs(recordings, i, X, x)
    X[:, np.unpackbits(among, count=len(x)) == 0] = 0
    return open_pairs(recordings, i, X, x) & among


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
        both[nodes] = recordings.each_node(_open, *arguments, nodes=nodes)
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
