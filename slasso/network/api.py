"""reconstruct and posterior."""

from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from slasso._input.checks import count, flag, number, reject
from slasso._input.labels import vector
from slasso._runtime.blas import one_blas_thread
from slasso._runtime.memory import require
from slasso._runtime.parallel import local_count
from slasso._runtime.progress import Progress
from slasso._warnings import ConvergenceWarning, DataWarning, warn
from slasso.dynamics import Dynamics
from slasso.network.diagnostics.inspection import common_weight, inspect
from slasso.network.diagnostics.trust import caution
from slasso.network.equations import Cores, Equations, Pool, plain_model
from slasso.network.estimators import bayes, convex
from slasso.network.estimators.convex import Request
from slasso.network.estimators.tuning import survey
from slasso.network.known import check_known
from slasso.network.result import POSTERIOR, Network, assemble
from slasso.regression.diagnostics import shortfall
from slasso.regression.folds import split
from slasso.regression.penalty import check_bounds
from slasso.regression.problem import MAX_ITER, TOL

Known = Mapping[tuple[Hashable, Hashable], bool] | ArrayLike | None


def reconstruct(
    data: Dynamics,
    *,
    directed: bool = False,
    bounds: tuple[float | None, float | None] | None = (0, 1),
    lam: float | None = None,
    alpha: float | None = None,
    folds: Any = None,
    known: Known = None,
    seed: int = 0,
    tol: float = TOL,
    max_iter: int = MAX_ITER,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Network:
    """Recover an unweighted network from recordings with the signal Lasso.

    The paper's estimator is ``reconstruct(data, directed=True, bounds=None)``.

    Parameters
    ----------
    data : Dynamics
        Recordings, as one of the classes in `slasso.dynamics`.
    directed : bool
        By default links are mutual: each pair has one coefficient, which both its nodes'
        equations share. That needs about a third of the rounds. If True, each node is fitted alone.
    bounds : (lower, upper) or None
        Limits on every weight.
    lam, alpha : float, optional
        The penalty, shared by all nodes. Without `lam`, it is tuned from the data alone, and so
        is `alpha` unless given. With `lam`, `alpha` is 0.4 by default.
    folds : int, array_like, splitter or "last", optional
        Tune by holding out rounds, as in `slasso.cv`; "last" is the paper's rule. The default,
        generalised cross-validation, holds out nothing, which matters when rounds are few.
    known : dict or matrix, optional
        ``{(source, target): present}`` by node name; or an N by N array or DataFrame with 1 for
        present, 0 for absent and NaN for unknown.
    seed : int
        For random folds.
    tol, max_iter
        The largest relative duality gap that counts as converged, and the most iterations.
    n_jobs : int, optional
        The number of cores, as in joblib: 1 by default, -1 for all. It never changes the result.
    progress : bool, optional
        Show a bar. By default it appears on a terminal or notebook after two seconds.

    Returns
    -------
    Network

    Warns
    -----
    DataWarning
        If there are too few rounds to trust the answer, or the model does not fit.

    Examples
    --------
    >>> import networkx as nx, slasso
    >>> club = nx.karate_club_graph()
    >>> network = slasso.reconstruct(slasso.simulate.ultimatum(club, rounds=12, seed=0))
    >>> network.score(club).mcc
    1.0
    """
    marks = check_recordings(data, known, flag(directed, "directed"))
    request = check_request(data, directed, bounds, lam, alpha, folds, seed, tol, max_iter)
    return penalised(data, marks, request, "the signal Lasso", n_jobs, progress, judge=True)


def posterior(
    data: Dynamics,
    *,
    directed: bool = False,
    noise: ArrayLike | None = None,
    density: float | None = None,
    known: Known = None,
    seed: int = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Network:
    """Give each pair its probability of being a link, by expectation propagation.

    Parameters
    ----------
    data : Dynamics
        Recordings with a numeric response; `BinaryState` is not supported.
    directed : bool
        Whether links may be one-way.
    noise : float or array_like, optional
        The response's standard deviation, for all nodes or for each. Learned by default.
    density : float, optional
        The prior probability of a link. Learned by default.
    known, n_jobs, progress
        As in `reconstruct`.
    seed : int
        For the order of the updates.

    Returns
    -------
    Network
        Whose `weights` are probabilities.

    Warns
    -----
    ConvergenceWarning
        If the iteration does not settle, which mostly means that rounds are scarce.

    Examples
    --------
    >>> import networkx as nx, slasso
    >>> club = nx.karate_club_graph()
    >>> network = slasso.posterior(slasso.simulate.ultimatum(club, 20, noise=0.05, seed=0))
    >>> len(network.edges()), network.expected_false < 1
    (78, True)
    """
    marks = check_recordings(data, known, flag(directed, "directed"))
    if data.family != "gaussian":
        raise ValueError(
            f"posterior needs a numeric response with Gaussian noise, and {type(data).__name__} "
            "has a binary one; use slasso.reconstruct"
        )
    n, levels = data.n_nodes, None
    if noise is not None:
        levels = vector(noise, "noise", n, data.nodes, "node")
        reject(levels < 0, noise, "noise", "is negative", "pass a standard deviation")
    density = None if density is None else number(density, "density", 0, 1, strict=True)
    require(
        bayes.memory_needed(n, data.n_rounds),
        f"posterior on {n:,} nodes and {data.n_rounds:,} rounds",
        "use slasso.reconstruct, which keeps only likely pairs, or fewer rounds with data.head",
    )
    with held(data, marks, directed, n_jobs, progress) as shared:
        beliefs = bayes.infer(
            shared, bayes.Prior(bool(directed), levels, density, count(seed, "seed", 0))
        )
        weights = beliefs.weights
        seen = inspect(shared, weights, directed, probabilities=True)
    cautions: tuple[str, ...] = ()
    if not beliefs.converged:
        cautions = (
            f"the probabilities did not converge in {beliefs.n_iter} sweeps, so they are an "
            "average over the states visited; this mostly means too few rounds",
        )
        warn(cautions[0], ConvergenceWarning)
    return assemble(
        data,
        _scale(shared),
        weights,
        seen,
        POSTERIOR,
        directed=bool(directed),
        converged=beliefs.converged,
        noise=beliefs.noise,
        density=float(beliefs.density),
        _cautions=cautions,
    )


def check_request(
    data: Dynamics,
    directed: bool,
    bounds: Any,
    lam: Any,
    alpha: Any,
    folds: Any,
    seed: Any,
    tol: Any = TOL,
    max_iter: Any = MAX_ITER,
) -> Request:
    if bounds is not None and hasattr(bounds, "__len__") and any(np.ndim(end) for end in bounds):
        raise ValueError("bounds must be two numbers (lower, upper); to fix pairs, use known=")
    (lower,), (upper,) = check_bounds(bounds, 1)
    if folds is not None:
        if lam is not None:
            raise ValueError("folds is for tuning, but lam is given; pass only one of them")
        used = np.asarray(~np.isnan(data.response).all(axis=1))
        folds = split(folds, seed, used, np.zeros(len(used), dtype=np.intp))
    return Request(
        bool(directed),
        float(lower),
        float(upper),
        None if lam is None else number(lam, "lam", 0),
        None if alpha is None else number(alpha, "alpha", 0, 1),
        folds,
        number(tol, "tol", 0, strict=True),
        count(max_iter, "max_iter"),
    )


def penalised(
    data: Dynamics,
    known: sparse.csr_array,
    request: Request,
    method: str,
    n_jobs: int | None,
    progress: bool | None,
    judge: bool,
) -> Network:
    """Fit, inspect and warn. `judge` asks whether the result can be trusted as a 0/1 network."""
    _require_memory(data, request, local_count(n_jobs))
    with held(data, known, request.directed, n_jobs, progress) as shared:
        fitted = convex.fit(shared, request)
        weights, gaps = fitted.estimate.weights + shared.equations.present, fitted.estimate.gaps
        seen = inspect(shared, weights, request.directed)
        doubt = caution(shared, request, fitted, seen) if judge else None
    unfinished = None if (gaps <= request.tol).all() else shortfall(gaps, request.tol)
    for message, category in ((unfinished, ConvergenceWarning), (doubt, DataWarning)):
        if message:
            warn(message, category)
    return assemble(
        data,
        _scale(shared),
        weights,
        seen,
        method,
        directed=request.directed,
        converged=not unfinished,
        lam=fitted.lam,
        alpha=fitted.alpha,
        gap=float(gaps.max()),
        _cautions=tuple(filter(None, (unfinished, doubt))),
    )


def check_recordings(data: Any, known: Any, directed: bool) -> sparse.csr_array:
    if not isinstance(data, Dynamics):
        raise TypeError(
            f"data must be one of the classes in slasso.dynamics, not {type(data).__name__}; "
            "for a model of your own, use Pairwise(response, design)"
        )
    return check_known(known, data, directed)


def _scale(pool: Pool) -> float:
    return float(pool.equations.model.law[0])


@contextmanager
def held(
    data: Dynamics,
    known: sparse.csr_array,
    directed: bool,
    n_jobs: int | None,
    show: bool | None,
) -> Iterator[Pool]:
    """A pool on the data's equations, scaled if need be so that a link has weight 1."""
    specification = data._specify()

    def equations(law: Any, known: sparse.csr_array) -> Equations:
        return Equations(plain_model(specification, law, data.response.T.copy()), known)

    with one_blas_thread(), Progress(show, "steps") as bar:
        cores, law = Cores(n_jobs, bar), specification.law
        if law is None:
            absent = sparse.csr_array(known.minimum(0))
            with cores.holding(equations(np.ones(1), known)) as pool:
                law = np.array([survey(pool).strength])
            request = Request(directed, upper=np.inf, alpha=0.0, tol=1e-4)
            for step in range(6):
                with cores.holding(equations(law, known if step else absent)) as pool:
                    weights = convex.fit(pool, request).estimate.weights + pool.equations.present
                weight, _ = common_weight(pool.equations, weights)
                law, request = law * weight, Request(directed, tol=1e-4)
                if step and abs(weight - 1) < 1e-3:
                    break
        with cores.holding(equations(law, known)) as pool:
            yield pool


def _require_memory(data: Dynamics, request: Request, cores: int) -> None:
    n, rounds = data.n_nodes, data.n_rounds
    settings = request.settings()
    size = convex.memory_needed(n, rounds, data.family, request, cores)
    way_out = "use fewer rounds with data.head, or reconstruct parts of the network separately"
    if not request.directed:
        way_out = f"pass directed=True, which holds one node at a time, or {way_out}"
    if settings.rest:
        way_out = (
            f"keep the estimate sparse, with alpha below ½ and a lower bound of 0; or {way_out}"
        )
    require(size, f"reconstruct on {n:,} nodes and {rounds:,} rounds", way_out)
