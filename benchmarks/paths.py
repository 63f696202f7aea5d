"""100-point Lasso paths beside their peers, at an equal gap, an equal objective and defaults.

Name `gaussian` or `logistic` to run only that table, and workloads to run only those columns.
--patient lets slow peers finish, and --tiny only checks that the script works.
"""

import math
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import matplotlib.pyplot as plt
from threadpoolctl import threadpool_limits

from benchmarks import peers
from benchmarks.peers import SOLVERS, Run
from benchmarks.report import duration, machine, publish, save, seconds, table
from benchmarks.workloads import LOGISTIC, WORKLOADS, Workload

Results = dict[str, dict[str, Run]]

# An attempt is abandoned once it has taken MARGIN times as long as the fastest peer so far, but
# no sooner than the first of LIMITS, in seconds, and no later than the second.
MARGIN = 1.2
LIMITS = (45.0, 45.0) if "--patient" in sys.argv else (0.6, 30.0)
# A noisy spell can last seconds. So slasso, and the peers within this factor of the fastest, run
# again in turns: this many, or as many as fit in this many seconds of that peer's time.
CONTENDING, TURNS, REMATCH = 2.0, 8, 15.0
# The peer that goes first. A good guess shortens the benchmark, and changes no lead.
FAVOURITES = {
    "tall": "scikit-learn CD",
    "correlated": "scikit-learn LARS",
    "block": "scikit-learn LARS",
    "sparse": "scikit-learn CD",
}


def yardstick(work: Workload) -> float:
    """The time to form X'X, or to pass over X once per λ, whichever is less. Screening beats it."""
    X, y = work.X, work.y
    calls = [lambda: [X.T @ y for _ in work.lambdas]]
    if X.shape[0] > X.shape[1]:
        calls.append(lambda: X.T @ X)
    with threadpool_limits(1):
        return min(seconds(*calls, budget=3))


def fastest_peer(runs: dict[str, Run]) -> float:
    times = [run.seconds for name, run in runs.items() if name != "slasso" and run.reached]
    return min(times, default=math.inf)


def entrants(work: Workload, favourite: str | None) -> list[str]:
    names = [name for name in SOLVERS if SOLVERS[name].modes(work) and peers.available(name)]
    return sorted(names, key=lambda name: (name != "slasso", name != favourite, name != "adelie"))


def limit(runs: dict[str, Run]) -> float:
    return min(max(MARGIN * fastest_peer(runs), LIMITS[0]), LIMITS[1])


def race(names: list[str], work: Workload, folder: Path) -> dict[str, Run]:
    """Each solver's best run that reaches the workload's goal."""
    runs: dict[str, Run] = {}
    for name in names:
        runs[name] = peers.certified(name, work, folder, limit(runs))
    rematch(runs, work, folder)
    return runs


def at_defaults(name: str, work: Workload, folder: Path, allowed: float) -> Run:
    """A run with default settings. It counts whatever its gap, if it finishes."""
    command, mode = SOLVERS[name].command, SOLVERS[name].modes(work)[0]
    run = peers.run(command, work, folder, mode, 0, allowed, peers.BUDGET / 2)
    return run._replace(reached=run.gap < math.inf)


def rematch(runs: dict[str, Run], work: Workload, folder: Path) -> None:
    """Lower the times of those that decide the lead, if they do better in turns."""
    fastest = fastest_peer(runs)
    names = [
        name
        for name, run in runs.items()
        if run.reached and (name == "slasso" or run.seconds < CONTENDING * fastest)
    ]
    for name in names * min(TURNS, int(REMATCH / fastest)):
        command, last = SOLVERS[name].command, runs[name]
        again = peers.run(command, work, folder, last.mode, last.tol, LIMITS[1], peers.BUDGET)
        if again.reached:
            runs[name] = min(last, again)


def lead(runs: dict[str, Run]) -> str:
    ours, theirs = runs["slasso"], fastest_peer(runs)
    return f"**{theirs / ours.seconds:,.1f}×**" if ours.reached and theirs < math.inf else "–"


def unfinished(run: Run | None) -> str | None:
    if run is None:
        return "–"
    if run.gap == math.inf:
        return "failed" if math.isnan(run.seconds) else f"abandoned at {duration(run.seconds)}"
    return None


def time_and_mode(run: Run) -> str:
    if not run.reached:
        return "not reached"
    return duration(run.seconds) + (f" ({run.mode})" if run.mode else "")


def time_and_gap(run: Run) -> str:
    return f"{duration(run.seconds)}, {max(run.gap, 0):.0e}"


def rows(results: Results, describe: Callable[[Run], str]) -> list[list[str]]:
    return [
        [name, *(unfinished(runs.get(name)) or describe(runs[name]) for runs in results.values())]
        for name in SOLVERS
        if any(name in runs for runs in results.values())
    ]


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
            run, color = runs.get(name), "#D55E00" if row == 0 else "#0072B2"
            if run is not None and run.reached:
                ax.plot(run.seconds, row, "o", color=color)
            elif run is not None and run.gap == math.inf:
                ax.plot(run.seconds, row, ">", color=color, fillstyle="none")
        ax.set(xscale="log", title=workload, xlabel="seconds", ylim=(len(SOLVERS) - 0.5, -0.5))
        ax.set_yticks(range(len(SOLVERS)), list(SOLVERS))
        ax.tick_params("x", which="minor", labelbottom=False)
        ax.grid(axis="y", linewidth=0.4)
    save(figure, "paths")


def report(label: str, results: Results, describe: Callable[[Run], str], *extra: list[str]) -> None:
    leads = ["lead over the fastest peer", *map(lead, results.values())]
    text = table(["", *results], [*rows(results, describe), *extra, leads])
    publish(label, f"{text}\n\nMeasured on: {machine()}.")


def compare(workloads: dict[str, Callable[[], Workload]], label: str) -> Results:
    """Race on each workload, and publish `label`, `label`-objective and `label`-defaults."""
    by_gap: Results = {}
    by_objective: Results = {}
    default: Results = {}
    yardsticks = ["yardstick"]
    for key in [key for key in workloads if key in sys.argv] or workloads:
        print(label, key, flush=True)
        work = workloads[key]()
        names = entrants(work, FAVOURITES.get(key))
        with tempfile.TemporaryDirectory() as temporary:
            work.save(folder := Path(temporary))
            by_gap[key] = race(names, work, folder)
            by_objective[key] = race(names, work.by_objective(), folder)
            allowed = limit(by_gap[key])
            default[key] = {name: at_defaults(name, work, folder, allowed) for name in names}
        yardsticks.append(duration(yardstick(work)))
    report(label, by_gap, time_and_mode, yardsticks)
    report(f"{label}-objective", by_objective, time_and_mode)
    report(f"{label}-defaults", default, time_and_gap)
    return by_gap


def main() -> None:
    chosen = {"gaussian", "logistic"} & set(sys.argv) or {"gaussian", "logistic"}
    if "gaussian" in chosen:
        plot(compare(WORKLOADS, "paths"))
    if "logistic" in chosen:
        compare(LOGISTIC, "logistic")


if __name__ == "__main__":
    main()
