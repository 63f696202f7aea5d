"""The regression interface's other costs: α, cross-validation, threads, memory, size, import."""

import compileall
import subprocess
import sys
import tempfile
import tracemalloc
import warnings
from functools import partial
from pathlib import Path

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


def rival_cv(work: Workload) -> float:
    """The fastest of LassoCV and cv.glmnet's methods, at their default tolerances."""
    model = LassoCV(alphas=work.lambdas / len(work.y), cv=10, fit_intercept=False)
    (least,) = seconds(lambda: model.fit(work.X, work.y), budget=1)
    if peers.available("glmnet"):
        with tempfile.TemporaryDirectory() as folder:
            work.save(Path(folder))
            glmnet = peers.SOLVERS["glmnet"]
            command = (*glmnet.command[:-1], "cv.glmnet")
            for mode in glmnet.modes(work):  # each is abandoned once it cannot be the fastest
                attempt = peers.run(command, work, Path(folder), mode, 0, 1.3 * least, peers.BUDGET)
                least = min(least, attempt.seconds)
    return least


def extra_memory(work: Workload) -> float:
    """Peak bytes of a default call, less the coefficients it returns, in copies of the design."""
    tracemalloc.start()
    result = slasso.path(work.X, work.y, 0, lambdas=work.lambdas)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return (peak - result.coef.nbytes) / work.X.nbytes


def column(work: Workload) -> dict[str, str]:
    lasso, signal = seconds(partial(path, work), partial(path, work, 0.4), budget=0.6)
    cv = partial(slasso.cv, work.X, work.y, 0, lambdas=work.lambdas, intercept=False)
    one, two = seconds(cv, partial(cv, n_jobs=2), budget=1.5)
    return {
        "path at α = 0.4, over α = 0": f"{signal / lasso:.2f}",
        "`cv`, 10 folds, one α": duration(one),
        "its lead over `LassoCV` and `cv.glmnet`": f"{rival_cv(work) / one:.1f}×",
        "its gain from a second thread": f"{one / two:.2f}×",
        "extra memory, in designs": f"{extra_memory(work):.2f}",
    }


def import_ratio() -> float:
    compileall.compile_dir(Path(slasso.__file__).parent, quiet=1)  # as pip does for the others
    calls = [
        partial(subprocess.run, [sys.executable, "-c", f"import {modules}"], check=True)
        for modules in ("slasso", "numpy, scipy.linalg, scipy.sparse")
    ]
    ours, base = seconds(*calls, budget=1.5)
    return ours / base


def main() -> None:
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        columns = {name: column(make()) for name, make in WORKLOADS.items() if name != "sparse"}
        narrow, broad = (gaussian(500, p, 50, 0.5, 1e-2) for p in (5000, 50_000))
        growth = np.divide(*seconds(partial(path, broad), partial(path, narrow), budget=1))
    rows = [[label, *(cells[label] for cells in columns.values())] for label in columns["wide"]]
    text = (
        f"{table(['', *columns], rows)}\n\n"
        f"Ten times the columns of the wide design take {growth:.1f} times as long. "
        f"`import slasso` takes {import_ratio():.2f} times as long as "
        "`import numpy, scipy.linalg, scipy.sparse`."
    )
    publish("regression", text)


if __name__ == "__main__":
    main()
