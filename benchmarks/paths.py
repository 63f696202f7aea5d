"""A 100-point Lasso path beside its peers, at an equal gap. Name workloads to run only those."""

import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from benchmarks import peers
from benchmarks.peers import SOLVERS, Run
from benchmarks.report import duration, machine, publish, save, seconds, table
from benchmarks.workloads import WORKLOADS, Workload

Results = dict[str, dict[str, Run]]


def floor(work: Workload) -> float:
    """The time to form X'X, or to pass over X once per λ, whichever is less."""
    X, y = work.X, work.y
    calls = [lambda: [X.T @ y for _ in work.lambdas]]
    if X.shape[0] > X.shape[1]:
        calls.append(lambda: X.T @ X)
    with threadpool_limits(1):
        return min(seconds(*calls, budget=1))


def lead(runs: dict[str, Run], rivals: list[str]) -> str:
    fastest = min((runs[name].seconds for name in rivals if name in runs), default=np.inf)
    return f"**{fastest / runs['slasso'].seconds:,.1f}×**" if fastest < np.inf else "–"


def cell(run: Run | None, with_gap: bool) -> str:
    if run is None:
        return "–"
    if run.seconds == np.inf:
        return f"over {peers.TIME_LIMIT} s" if run.gap == np.inf else "gap not reached"
    return duration(run.seconds) + f", {max(run.gap, 0):.0e}" * with_gap


def plot(results: Results) -> None:
    figure, axes = plt.subplots(
        1,
        len(results),
        figsize=(11, 2.8),
        layout="constrained",
        squeeze=False,
        sharex=True,
        sharey=True,
    )
    for ax, (workload, runs) in zip(axes[0], results.items(), strict=True):
        for row, name in enumerate(SOLVERS):
            if name in runs and runs[name].seconds < np.inf:
                ax.plot(runs[name].seconds, row, "o", color="#D55E00" if row == 0 else "#0072B2")
        ax.set(xscale="log", title=workload, xlabel="seconds", ylim=(len(SOLVERS) - 0.5, -0.5))
        ax.set_yticks(range(len(SOLVERS)), list(SOLVERS))
        ax.tick_params("x", which="minor", labelbottom=False)
        ax.grid(axis="y", linewidth=0.4)
    save(figure, "paths")


def main() -> None:
    equal: Results = {}
    default: Results = {}
    floors = []
    for workload in [name for name in sys.argv if name in WORKLOADS] or WORKLOADS:
        print(workload, flush=True)
        work = WORKLOADS[workload]()
        names = [
            n
            for n in SOLVERS
            if peers.available(n) and not ("LARS" in n and sparse.issparse(work.X))
        ]
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            work.save(folder)
            equal[workload] = {n: peers.certified(n, work, folder) for n in names}
            default[workload] = {
                n: peers.run(SOLVERS[n].command, work, folder, 0, 1) for n in names
            }
        floors.append(duration(floor(work)))

    def rows(results: Results, with_gap: bool) -> list[list[str]]:
        return [[n, *(cell(runs.get(n), with_gap) for runs in results.values())] for n in SOLVERS]

    ratios = [
        ["floor", *floors],
        ["lead over the fastest peer", *(lead(runs, list(SOLVERS)[1:]) for runs in equal.values())],
        ["lead over glmnet", *(lead(runs, ["glmnet"]) for runs in equal.values())],
    ]
    header = ["", *equal]
    publish(
        "performance.md",
        "paths",
        f"{table(header, rows(equal, False) + ratios)}\n\nMeasured on: {machine()}.",
    )
    publish("performance.md", "defaults", table(header, rows(default, True)))
    plot(equal)


if __name__ == "__main__":
    main()
