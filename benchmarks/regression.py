"""The regression interface's other costs: α, cross-validation, threads, memory, size, import."""

import subprocess
import sys
import tempfile
import tracemalloc
import warnings
from functools import partial
from pathlib import Path

import cvxpy as cp
import numpy as np
from sklearn.linear_model import LassoCV
from threadpoolctl import threadpool_limits

import slasso
from benchmarks import peers
from benchmarks.report import duration, publish, seconds, table
from benchmarks.workloads import WORKLOADS, Workload, gaussian


def path(work: Workload, alpha: float = 0.0) -> slasso.Path:
    ratio = work.lambdas[-1] / work.lambdas[0]
    return slasso.path(work.X, work.y, alpha, lambda_min_ratio=ratio, intercept=False)


def cvxpy_path(work: Workload, ours: slasso.Path) -> float:
    """Seconds for 100 points at α = 0.4, scaled up from three (ten if small) evenly spread."""
    x, lam = cp.Variable(work.X.shape[1]), cp.Parameter(nonneg=True)
    penalty = 0.6 * cp.norm1(x) + 0.4 * cp.norm1(x - 1)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(work.X @ x - work.y) / 2 + lam * penalty))
    count, total = 3 if work.X.size > 1e5 else 10, 0.0
    for k in range(count):
        fit = ours[int((k + 0.5) * 100 / count)]
        lam.value = fit.lam
        problem.solve(cp.CLARABEL)
        total += problem.solver_stats.solve_time
        assert fit.objective <= problem.value * (1 + 1e-6)
    return total * 100 / count


def rival_cv(work: Workload) -> float:
    """The faster of LassoCV and cv.glmnet, at their default tolerances, which flatters them."""
    model = LassoCV(alphas=work.lambdas / len(work.y), cv=10, fit_intercept=False)
    (least,) = seconds(lambda: model.fit(work.X, work.y), budget=1)
    if peers.available("glmnet"):
        with tempfile.TemporaryDirectory() as folder:
            work.save(Path(folder))
            command = (*peers.SOLVERS["glmnet"].command[:-1], "cv")
            least = min(least, peers.run(command, work, Path(folder), 0, 1).seconds)
    return least


def extra_memory(work: Workload) -> float:
    """Peak bytes of a default call, less the coefficients it returns, in copies of the design."""
    tracemalloc.start()
    result = slasso.path(work.X, work.y, 0, lambdas=work.lambdas)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return (peak - result.coef.nbytes) / work.X.nbytes


def column(work: Workload) -> dict[str, str]:
    lasso, signal = seconds(partial(path, work), partial(path, work, 0.4))
    cv = partial(slasso.cv, work.X, work.y, 0, lambdas=work.lambdas, intercept=False)
    one, two = seconds(cv, partial(cv, n_jobs=2), budget=5)
    return {
        "path at α = 0.4, over α = 0": f"{signal / lasso:.2f}",
        "lead over CVXPY at α = 0.4": f"{cvxpy_path(work, path(work, 0.4)) / signal:,.0f}×",
        "`cv`, 10 folds, one α": duration(one),
        "its lead over `LassoCV` and `cv.glmnet`": f"{rival_cv(work) / one:.1f}×",
        "its gain from a second thread": f"{one / two:.2f}×",
        "extra memory, in designs": f"{extra_memory(work):.2f}",
    }


def import_ratio() -> float:
    calls = [
        partial(subprocess.run, [sys.executable, "-c", f"import {modules}"], check=True)
        for modules in ("slasso", "numpy, scipy.linalg, scipy.sparse")
    ]
    ours, base = seconds(*calls)
    return ours / base


def main() -> None:
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        columns = {name: column(make()) for name, make in WORKLOADS.items() if name != "sparse"}
        narrow, broad = (gaussian(500, p, 50, 0.5, 1e-2) for p in (5000, 50_000))
        growth = np.divide(*seconds(partial(path, broad), partial(path, narrow)))
    rows = [[label, *(cells[label] for cells in columns.values())] for label in columns["wide"]]
    text = (
        f"{table(['', *columns], rows)}\n\n"
        f"Ten times the columns of the wide design take {growth:.1f} times as long. "
        f"`import slasso` takes {import_ratio():.2f} times as long as "
        "`import numpy, scipy.linalg, scipy.sparse`."
    )
    publish("performance.md", "regression", text)


if __name__ == "__main__":
    main()
