"""The network estimators beside HiGHS, scikit-learn and each other."""

import warnings
from functools import partial
from typing import Any

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.optimize import linprog
from sklearn.linear_model import Lasso, LassoLars
from threadpoolctl import threadpool_limits

import slasso
from benchmarks.report import duration, publish, seconds, table
from slasso.dynamics import Dynamics


def game(n: int, rounds: int, noise: float = 0.0) -> Dynamics:
    return slasso.simulate.ultimatum(
        nx.gnm_random_graph(n, 3 * n, seed=0), rounds, noise=noise, seed=0
    )


def row(task: str, ours: float, rival: str, theirs: float) -> list[str]:
    return [task, duration(ours), rival, duration(theirs), f"**{theirs / ours:.1f}×**"]


def against_highs() -> list[list[str]]:
    """Without noise, the joint fit as λ → 0 is the least Σ x within [0, 1] that fits exactly."""
    data = game(100, 12)
    i, j = np.triu_indices(100, 1)
    design, pairs = np.array([data.block(k) for k in range(100)]), np.arange(len(i))
    stacked = np.zeros((100, 12, len(i)))
    stacked[i, :, pairs], stacked[j, :, pairs] = design[i, :, j], design[j, :, i]
    A, b = sparse.csc_array(stacked.reshape(1200, -1)), data.response.T.ravel()
    program = partial(linprog, np.ones(len(i)), A_eq=A, b_eq=b, bounds=(0, 1))
    tuned = partial(slasso.reconstruct, data, adapt=False)
    once = partial(tuned, lam=1e-7)
    exact = program(method="highs-ipm").x
    assert all(abs(call().weights[i, j] - exact).max() < 1e-4 for call in (once, tuned))
    times = seconds(once, tuned, budget=1.5)
    default, interior = seconds(program, partial(program, method="highs-ipm"))
    return [
        row(f"joint, N = 100, L = 12, {task}", time, rival, theirs)
        for task, time in zip(("one λ", "tuned"), times, strict=True)
        for rival, theirs in (("HiGHS, default", default), ("HiGHS, interior point", interior))
    ]


def against_a_loop() -> list[list[str]]:
    data, lam = game(1000, 60, 0.05), 0.5

    def loop(model: Any) -> np.ndarray:
        return np.array([model.fit(data.block(i), data.response[:, i]).coef_ for i in range(1000)])

    def objective(weights: np.ndarray) -> float:
        misses = [data.block(i) @ weights[i] - data.response[:, i] for i in range(1000)]
        return float(np.square(misses).sum() / 2 + lam * abs(weights).sum())

    ours = partial(
        slasso.reconstruct, data, directed=True, bounds=None, lam=lam, alpha=0, adapt=False
    )
    one, two = seconds(ours, partial(ours, n_jobs=2))
    least, rivals = objective(ours().weights), {}
    for model in (LassoLars(lam / 60, fit_intercept=False), Lasso(lam / 60, fit_intercept=False)):
        assert least <= objective(loop(model)) * (1 + 1e-6)
        (rivals[type(model).__name__],) = seconds(partial(loop, model), budget=0)
    name = min(rivals, key=rivals.__getitem__)
    task = "directed, N = 1,000, L = 60, one λ"
    return [
        row(task, one, f"a loop of `{name}`", rivals[name]),
        row("the same on two threads", two, "one thread", one),
    ]


def posterior_against_reconstruct() -> list[list[str]]:
    rows = []
    for rounds, noise in ((12, 0), (17, 0.05), (30, 0.3), (60, 0.3)):
        data = game(100, rounds, noise)
        ours, theirs = seconds(
            partial(slasso.posterior, data), partial(slasso.reconstruct, data), budget=1.5
        )
        rows.append(
            row(f"`posterior`, N = 100, L = {rounds}, σ = {noise}", ours, "`reconstruct`", theirs)
        )
    return rows


def main() -> None:
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        rows = against_highs() + against_a_loop() + posterior_against_reconstruct()
    publish("networks", table(["task", "slasso", "rival", "its time", "lead"], rows))


if __name__ == "__main__":
    main()
