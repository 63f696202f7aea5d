"""Large networks: time, peak memory, and the wait after Ctrl-C. Each job has a fresh process.

Name jobs to run only those. Every row is kept in output/, so the table can be made in several goes.
"""

import argparse
import json
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable
from typing import Any

import networkx as nx
import numpy as np
from threadpoolctl import threadpool_limits

import slasso
from benchmarks.recovery import Job, available, measure
from benchmarks.report import OUTPUT, duration, publish, seconds, table

JOBS = {
    "400": Job("ultimatum", 400, 36, degree=3),
    "4000": Job("ultimatum", 4000, 36, degree=3),
    "power": Job("ultimatum", "power", 36),
    "oscillators": Job("kuramoto", 100, 20_000, noise=1),
    "spins": Job("ising", 200, 1500),
    "20000": Job("matrix_game", 20_000, 60, noise=0.5, cores=2),
    "100000": Job("matrix_game", 100_000, 60, noise=0.5, cores=2),
    "posterior": Job("matrix_game", 10_000, 60, noise=0.5, cores=2, call="posterior"),
    "posterior-short": Job("ultimatum", 10_000, 36, degree=3, cores=2, call="posterior"),
}
CTRL_C = "ctrl-c"
MODELS = {
    "ultimatum": "ultimatum game",
    "matrix_game": "prisoner's dilemma",
    "kuramoto": "Kuramoto",
    "ising": "Ising",
}
HEADER = ["data", "call", "nodes", "rounds", "cores", "time", "floor"]
HEADER += ["peak memory", "wrong pairs", "gap"]
TILE = 500  # nodes


def floor(nodes: int, job: Job) -> float:
    """The time of N² L multiplications, at the rate of a matrix product on all the job's cores."""
    left, right = np.ones((2, TILE, job.rounds))
    with threadpool_limits(1):
        (tile,) = seconds(lambda: left @ right.T, budget=0.3)
    return tile * (nodes / TILE) ** 2 / job.cores


def row(job: Job) -> list[Any]:
    result = apart(measure, job)
    graph = "power grid" if job.nodes == "power" else f"⟨k⟩ = {job.degree}"
    gap = f"{result.gap:.0e}" if job.call == "reconstruct" else ""
    return [
        f"{MODELS[job.model]}, {graph}" + (f", σ = {job.noise}" if job.noise else ""),
        f"`{job.call}`",
        f"{result.nodes:,}",
        f"{job.rounds:,}",
        job.cores,
        duration(result.seconds),
        duration(floor(result.nodes, job)),
        f"{result.gibibytes:.2f} GiB",
        f"{result.wrong:,}, with {result.links:,} links",
        gap if result.converged else f"{gap} (not converged)".strip(),
    ]


def wait_after_ctrl_c(job: str, delay: float) -> float:
    """Seconds from the signal until the call has ended and no thread is left."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
    rng = np.random.default_rng(0)
    data = slasso.simulate.ultimatum(nx.gnm_random_graph(1500, 2250, seed=0), 20, noise=0.3, seed=0)
    arguments = (rng.normal(size=(2000, 5000)), rng.normal(size=2000)) if job == "cv" else (data,)
    sent = time.perf_counter() + delay
    threading.Timer(delay, os.kill, (os.getpid(), signal.SIGINT)).start()
    try:
        while True:
            getattr(slasso, job)(*arguments, n_jobs=2, progress=False)
    except KeyboardInterrupt:
        for thread in set(threading.enumerate()) - {threading.current_thread()}:
            thread.join()
    return time.perf_counter() - sent


def apart(function: Callable[..., Any], *arguments: Any) -> Any:
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(function, arguments)


def longest_wait() -> str:
    calls = ("cv", "reconstruct", "posterior")
    wait = max(apart(wait_after_ctrl_c, call, delay) for call in calls for delay in (1, 3))
    return (
        "In six trials of `cv`, `reconstruct` and `posterior` on two threads, Ctrl-C took at most "
        f"{duration(wait)} to stop every thread."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", help=f"any of {', '.join([*JOBS, CTRL_C])}")
    parser.add_argument("--docs", action="store_true", help="write the table into the manual")
    names = parser.parse_args().jobs
    if unknown := set(names) - {*JOBS, CTRL_C}:
        parser.error(f"no such job: {', '.join(sorted(unknown))}")
    file = OUTPUT / "scale.json"
    results = json.loads(file.read_text()) if names and file.exists() else {}
    OUTPUT.mkdir(exist_ok=True)
    for name in names or [*JOBS, CTRL_C]:
        if name == CTRL_C or available(JOBS[name]):
            results[name] = longest_wait() if name == CTRL_C else row(JOBS[name])
            print(name, results[name], flush=True)
            file.write_text(json.dumps(results))
    rows = [results[name] for name in JOBS if name in results]
    publish("scale", f"{table(HEADER, rows)}\n\n{results.get(CTRL_C, '')}".strip())


if __name__ == "__main__":
    main()
