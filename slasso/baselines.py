"""The two methods that the paper compares the signal Lasso with."""

from typing import Any

import numpy as np

from slasso._types import Floats, Ints
from slasso._warnings import ConvergenceWarning, warn
from slasso.dynamics import Dynamics
from slasso.network.api import check_recordings, check_request, held, penalised
from slasso.network.diagnostics.inspection import inspect
from slasso.network.equations import Equations
from slasso.network.estimators.estimate import from_rows
from slasso.network.result import Network, assemble

__all__ = ["compressed_sensing", "lasso"]


def lasso(
    data: Dynamics,
    *,
    lam: float | None = None,
    folds: Any = None,
    seed: int = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Network:
    """Fit an unbounded Lasso to each node, with one λ for all.

    Parameters
    ----------
    data, lam, folds, seed, n_jobs, progress
        As in `slasso.reconstruct`.

    Returns
    -------
    Network

    Examples
    --------
    >>> import networkx as nx, slasso
    >>> graph = nx.cycle_graph(10)
    >>> slasso.baselines.lasso(slasso.simulate.ultimatum(graph, 40, seed=0)).score(graph).mcc
    1.0
    """
    known = check_recordings(data, None, directed=True)
    request = check_request(data, True, None, lam, 0.0, folds, seed)
    return penalised(data, known, request, "the Lasso", n_jobs, progress, judge=False)


def compressed_sensing(
    data: Dynamics, *, n_jobs: int | None = None, progress: bool | None = None
) -> Network:
    """Give each node the weights of least L1 norm that reproduce its response exactly.

    With noise there may be no such weights. That node's row is then NaN, ``converged`` is False,
    and the summary says so.

    Parameters
    ----------
    data, n_jobs, progress
        As in `slasso.reconstruct`.

    Returns
    -------
    Network

    Examples
    --------
    >>> import networkx as nx, slasso
    >>> graph = nx.cycle_graph(10)
    >>> data = slasso.simulate.ultimatum(graph, 40, seed=0)
    >>> slasso.baselines.compressed_sensing(data).score(graph).mcc
    1.0
    """
    known = check_recordings(data, None, directed=True)
    if data.family != "gaussian":
        raise ValueError("compressed sensing needs a numeric response; use slasso.reconstruct")
    with held(data, known, True, n_jobs, progress) as shared:
        rows = shared.each_node(_basis_pursuit)
        weights = from_rows(rows)
        seen = inspect(shared, weights, directed=True)
    cautions: tuple[str, ...] = ()
    if failed := sum(np.isnan(values).any() for _, values in rows):
        cautions = (
            f"the equations of {failed} of {data.n_nodes} nodes have no exact solution, as happens "
            "with noise, so their weights are NaN; use slasso.reconstruct",
        )
        warn(cautions[0], ConvergenceWarning)
    facts = {"directed": True, "converged": not failed, "_cautions": cautions}
    return assemble(
        data, float(shared.equations.model.law[0]), weights, seen, "compressed sensing", **facts
    )


def _basis_pursuit(equations: Equations, i: int) -> tuple[Ints, Floats]:
    from scipy.optimize import linprog

    X, y = equations.block(i), equations.response[i]
    n, unit = X.shape[1], abs(X).max() or abs(y).max() or 1.0
    # The weights are split into positive and negative parts; HiGHS's tolerances are absolute.
    answer = linprog(
        np.ones(2 * n), A_eq=np.hstack([X, -X]) / unit, b_eq=y / unit, options={"presolve": False}
    )
    x = answer.x[:n] - answer.x[n:] if answer.success else np.full(n, np.nan)
    x[i] = 0
    return x.nonzero()[0], x[x != 0]
