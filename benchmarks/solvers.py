"""Time one solver on saved workloads, in the solver's own environment: ``solvers.py NAME``.

Each line of input is a request, with tabs between FOLDER, MODE, TOL, BUDGET and LIMIT. The solver
repeats for about BUDGET seconds and writes its coefficients to FOLDER/coef. The reply is its least
time, or inf if one run passes LIMIT seconds. A TOL of 0 means the solver's default tolerance.
"""

import multiprocessing
import signal
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse


class Task(NamedTuple):
    X: Any
    y: np.ndarray
    lambdas: np.ndarray
    family: str

    @property
    def per_row(self) -> np.ndarray:
        """λ for solvers that average the loss."""
        return self.lambdas / len(self.y)


def slasso(task: Task, mode: str, tol: float) -> Any:
    import slasso

    options = {"tol": tol} if tol else {}
    return slasso.path(
        task.X, task.y, 0, lambdas=task.lambdas, family=task.family, intercept=False, **options
    ).coef


def sklearn_cd(task: Task, mode: str, tol: float) -> Any:
    from sklearn.linear_model import lasso_path

    options = {"tol": tol, "max_iter": 10**6} if tol else {}
    return lasso_path(task.X, task.y, alphas=task.per_row, copy_X=False, **options)[1].T


def sklearn_lars(task: Task, mode: str, tol: float) -> Any:
    from sklearn.linear_model import lars_path

    # LARS stops at an absolute λ of 1e-7, so a tighter run is one in larger units.
    unit = 1e3 if tol else 1.0
    grid, gram = unit * task.per_row, "auto" if mode == "Gram" else None
    knots, _, coef = lars_path(
        task.X, unit * task.y, Gram=gram, method="lasso", alpha_min=grid[-1], max_iter=10**5
    )
    place = np.interp(-grid, -knots, np.arange(len(knots)))
    left = np.minimum(place.astype(int), len(knots) - 2)
    return (coef[:, left] * (left + 1 - place) + coef[:, left + 1] * (place - left)).T / unit


def celer(task: Task, mode: str, tol: float) -> Any:
    from celer import celer_path

    options = {"tol": tol, "max_iter": 200} if tol else {}
    options["prune"] = int(mode != "plain")
    if task.family == "gaussian":
        return celer_path(task.X, task.y, "lasso", alphas=task.per_row, **options)[1].T
    options["use_PN"] = mode == "Newton"
    return celer_path(task.X, 2 * task.y - 1, "logreg", alphas=task.lambdas, **options)[1].T


def skglm(task: Task, mode: str, tol: float) -> Any:
    from skglm import Lasso, SparseLogisticRegression, datafits, penalties, solvers

    options = {"tol": tol, "max_iter": 200} if tol else {}
    options["fit_intercept"] = False
    if task.family == "gaussian":
        return Lasso(ws_strategy=mode, **options).path(task.X, task.y, task.per_row)[1].T
    if mode == "descent":
        solver, signs = solvers.AndersonCD(**options), 2 * task.y - 1
        return solver.path(task.X, signs, datafits.Logistic(), penalties.L1(1.0), task.per_row)[1].T
    model = SparseLogisticRegression(warm_start=True, **options)
    fits = (model.set_params(alpha=lam).fit(task.X, task.y) for lam in task.per_row)
    return np.array([fit.coef_[0].copy() for fit in fits])


def adelie(task: Task, mode: str, tol: float) -> Any:
    import adelie as ad

    X, y = task.X, task.y
    options = {"tol": tol, "max_iters": 10**8} if tol else {}
    options |= {"lmda_path": task.per_row, "early_exit": False, "progress_bar": False}
    if mode == "covariance":
        products = ad.matrix.dense(np.asfortranarray(X.T @ X / len(y)), method="cov")
        return ad.gaussian_cov(products, y @ X / len(y), **options).betas.toarray()
    if tol and mode == "tight IRLS":
        options["irls_tol"] = tol
    design = ad.matrix.sparse(X) if sparse.issparse(X) else X
    loss = getattr(ad.glm, task.family)(y)
    return ad.grpnet(design, loss, intercept=False, **options).betas.toarray()


SOLVERS = {f.__name__: f for f in (slasso, sklearn_cd, sklearn_lars, celer, skglm, adelie)}


def read(folder: Path) -> Task:
    arrays = {file.name: np.fromfile(file) for file in folder.iterdir() if file.name != "coef"}
    shape = tuple(arrays["shape"].astype(int))
    if "indptr" in arrays:
        places = arrays["indices"].astype(np.int32), arrays["indptr"].astype(np.int32)
        X = sparse.csc_matrix((arrays["data"], *places), shape=shape)
    else:
        X = arrays["data"].reshape(shape, order="F")
    family = "binomial" if arrays["binomial"][0] else "gaussian"
    return Task(X, arrays["y"], arrays["lambdas"], family)


def rehearsal(task: Task) -> Task:
    """A small task of the same types, hard enough to make a solver compile all that it has."""
    rng = np.random.default_rng(0)
    X = np.asfortranarray(rng.normal(size=(40, 30)) + rng.normal(size=(40, 1)))
    y = 1.0 * (X[:, 0] + rng.normal(size=40) > 0)
    X = sparse.csc_matrix(X) if sparse.issparse(task.X) else X
    return Task(X, y, np.geomspace(10, 0.3, 5), task.family)


def measure(
    solve: Callable[[], Any], folder: Path, budget: float, limit: float, least: Any
) -> None:
    """Runs in a process of its own, which the alarm ends."""
    times: list[float] = []
    while not times or sum(times) < budget:
        signal.setitimer(signal.ITIMER_REAL, 0 if times else limit)
        start = time.perf_counter()
        coef = solve()
        times.append(time.perf_counter() - start)
    signal.setitimer(signal.ITIMER_REAL, 0)
    coef.tofile(folder / "coef")
    least.value = min(times)


def main() -> None:
    warnings.simplefilter("ignore")
    solver = SOLVERS[sys.argv[1]]
    forks = multiprocessing.get_context("fork")  # a fork inherits what has been compiled
    for request in sys.stdin:
        name, mode, *numbers = request.split("\t")
        folder, (tol, budget, limit) = Path(name), map(float, numbers)
        task, least = read(folder), forks.Value("d", np.inf)
        solver(rehearsal(task), mode, tol and 1e-6)
        solve = partial(solver, task, mode, tol)
        attempt = forks.Process(target=measure, args=(solve, folder, budget, limit, least))
        attempt.start()
        attempt.join()
        failed = attempt.exitcode not in (0, -signal.SIGALRM)
        print("seconds", np.nan if failed else least.value, flush=True)


if __name__ == "__main__":
    main()
