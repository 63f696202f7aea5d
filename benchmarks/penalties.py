"""The four penalties on the same simulated problems, each tuned by cross-validation."""

import warnings

import numpy as np
from joblib import Parallel, delayed

import slasso
from benchmarks.report import publish, table

PENALTIES = ("signal", "adaptive", "product", "minimum")
SEEDS = 20
# rows, columns, share of ones, noise, and the spread of the true coefficients about 1
PROBLEMS = {
    "tall, noisy": (100, 40, 0.3, 2.0, 0.0),
    "wide, little noise": (40, 80, 0.15, 0.3, 0.0),
    "wide, noisy": (50, 80, 0.15, 1.5, 0.0),
    "wide, half are 1": (55, 80, 0.5, 0.3, 0.0),
    "ones are 1 ± 0.4": (60, 40, 0.3, 0.5, 0.4),
}


def errors(n: int, p: int, share: float, noise: float, spread: float, seed: int) -> list[float]:
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(seed)
    Phi, x = rng.normal(size=(n, p)), (rng.random(p) < share) * rng.normal(1, spread, p)
    y = Phi @ x + noise * rng.normal(size=n)
    fits = [slasso.cv(Phi, y, n_lambda=30, folds=5, penalty=kind).best for kind in PENALTIES]
    lasso = slasso.cv(Phi, y, 0, n_lambda=30, folds=5).best
    return [np.mean((fit.coef - x) ** 2) for fit in (lasso, *fits)]


def main() -> None:
    rows = []
    for name, problem in PROBLEMS.items():
        runs = np.array(Parallel(-1)(delayed(errors)(*problem, seed) for seed in range(SEEDS)))
        mean, se = 1000 * runs.mean(axis=0), 1000 * runs.std(axis=0, ddof=1) / np.sqrt(SEEDS)
        cells = [f"{m:.1f} ± {s:.1f}" for m, s in zip(mean, se, strict=True)]
        rows.append([name, "{} × {}".format(*problem), *problem[2:4], *cells])
    header = ["problem", "size", "share of 1s", "noise", "Lasso", *PENALTIES]
    publish("penalties", table(header, rows))


if __name__ == "__main__":
    main()
