"""Time one solver on a saved workload: ``solvers.py NAME FOLDER TOL SECONDS``.

It runs in the solver's own environment, repeats for about SECONDS, prints the least time, and
writes the coefficients to FOLDER/coef. A TOL of 0 means the solver's defaults.
"""

import sys
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse


def slasso(X: Any, y: Any, lambdas: Any, tol: float) -> Any:
    import slasso

    options = {"tol": tol} if tol else {}
    return slasso.path(X, y, 0, lambdas=lambdas, intercept=False, **options).coef


def sklearn_cd(X: Any, y: Any, lambdas: Any, tol: float) -> Any:
    from sklearn.linear_model import lasso_path

    options = {"tol": tol, "max_iter": 10**6} if tol else {}
    return lasso_path(X, y, alphas=lambdas / len(y), **options)[1].T


def sklearn_lars(X: Any, y: Any, lambdas: Any, tol: float) -> Any:
    from sklearn.linear_model import lars_path

    # LARS stops at an absolute λ of 1e-7, so a tighter run is one in larger units.
    unit, gram = 1e3 if tol else 1.0, "auto" if X.shape[0] > X.shape[1] else None
    grid = unit * lambdas / len(y)
    knots, _, coef = lars_path(
        X, unit * y, Gram=gram, method="lasso", alpha_min=grid[-1], max_iter=10**5
    )
    place = np.interp(-grid, -knots, np.arange(len(knots)))
    left = np.minimum(place.astype(int), len(knots) - 2)
    return (coef[:, left] * (left + 1 - place) + coef[:, left + 1] * (place - left)).T / unit


def celer(X: Any, y: Any, lambdas: Any, tol: float) -> Any:
    from celer import celer_path

    options = {"tol": tol, "max_iter": 200} if tol else {}
    return celer_path(X, y, "lasso", alphas=lambdas / len(y), **options)[1].T


def skglm(X: Any, y: Any, lambdas: Any, tol: float) -> Any:
    from skglm import Lasso

    options = {"tol": tol, "max_iter": 200} if tol else {}
    return Lasso(fit_intercept=False, **options).path(X, y, lambdas / len(y))[1].T


def adelie(X: Any, y: Any, lambdas: Any, tol: float) -> Any:
    import adelie as ad

    options = {"tol": tol, "max_iters": 10**8} if tol else {}
    design = ad.matrix.sparse(X) if sparse.issparse(X) else X
    state = ad.grpnet(
        design, ad.glm.gaussian(y), lmda_path=lambdas / len(y), intercept=False, early_exit=False,
        progress_bar=False, **options,
    )  # fmt: skip
    return state.betas.toarray()


def main() -> None:
    solver, folder, tol, budget = (
        globals()[sys.argv[1]],
        Path(sys.argv[2]),
        *map(float, sys.argv[3:]),
    )
    read = {file.name: np.fromfile(file) for file in folder.iterdir()}
    shape, y, lambdas = tuple(read["shape"].astype(int)), read["y"], read["lambdas"]
    if "indptr" in read:
        places = read["indices"].astype(np.int32), read["indptr"].astype(np.int32)
        X = sparse.csc_matrix((read["data"], *places), shape=shape)
    else:
        X = read["data"].reshape(shape, order="F")
    warnings.simplefilter("ignore")
    solver(X, y, lambdas[:12], 0)  # imports and compilation
    times: list[float] = []
    while not times or sum(times) < budget:
        start = time.perf_counter()
        coef = solver(X, y, lambdas, tol)
        times.append(time.perf_counter() - start)
    coef.tofile(folder / "coef")
    print(min(times))


if __name__ == "__main__":
    main()
