"""Apply a given network to recordings."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from slasso._types import Bools, Floats, Ints
from slasso.network.recordings import Recordings, rows_of
from slasso.regression.families import FAMILIES
from slasso.regression.proximal_newton import best_intercepts


def effects(recordings: Recordings, weights: sparse.csr_array) -> Floats:
    """L by N: ``Σ_j weights[i, j] · design[t, i, j]``."""
    rows = enumerate(zip(*rows_of(weights), strict=True))
    return np.column_stack([recordings.design(i, columns) @ x for i, (columns, x) in rows])


def intercepts_given(recordings: Recordings, eta: Floats, used: Bools, y: Floats) -> Floats:
    """The best intercept for each column of `eta`, or 0 where there is none."""
    data = recordings.data
    if not data.intercept:
        return np.zeros(eta.shape[1])
    if data.family == "gaussian":
        return (y - eta).sum(axis=0, where=used) / np.maximum(used.sum(axis=0), 1)
    family, column = FAMILIES[data.family], used.nonzero()[1]
    return best_intercepts(family, y[used], np.ones(len(column)), column, eta[used], eta.shape[1])


def deviances(recordings: Recordings, eta: Floats) -> Floats:
    """Each node's deviance under the effects `eta`, with its best intercept."""
    data, used = recordings.data, recordings.used
    eta = eta + intercepts_given(recordings, eta, used, data.response)
    return FAMILIES[data.family].deviance(np.nan_to_num(data.response), eta).sum(0, where=used)


def common_weight(recordings: Recordings, weights: sparse.csr_array) -> tuple[float, float]:
    """The one weight that fits best when given to all the larger `weights`, and its RSS."""
    values = weights.data[weights.data > 0]
    level = values @ values / values.sum() if len(values) else 1.0
    for _ in range(5 if len(values) else 0):
        level = np.median(values[values > level / 2])
    used, response = recordings.used, recordings.data.response
    eta = effects(recordings, sparse.csr_array(weights > level / 2, dtype=np.float64))
    x, y = ((a - intercepts_given(recordings, 0 * eta, used, a))[used] for a in (eta, response))
    weight = x @ y / (x @ x) if x @ y > 0 else 1.0
    return float(weight), float(((y - weight * x) ** 2).sum())


def held_out_deviance(recordings: Recordings, i: int, columns: Ints | None, coef: Floats) -> Floats:
    """Node i's deviance in the fold's test rounds, for each row of `coef`."""
    assert recordings.train is not None and recordings.test is not None
    X, y, offset, observed = replace(recordings, train=None).equations(i, columns)
    eta = X @ coef.T + offset[:, None]
    response, train = np.broadcast_arrays(y[:, None], (observed & recordings.train)[:, None], eta)[
        :2
    ]
    eta += intercepts_given(recordings, eta, train, response)
    test = observed & recordings.test
    return FAMILIES[recordings.data.family].deviance(response[test], eta[test]).sum(axis=0)
