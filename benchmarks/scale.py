"""Large networks: time, peak memory, and the wait after Ctrl-C. Each job has a fresh process."""

import multiprocessing
import os
import resource
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable
from typing import Any

import networkx as nx
import numpy as np

import slasso
from benchmarks.report import DATA, duration, publish, table


def random_graph(n: int) -> nx.Graph:
    return nx.gnm_random_graph(n, 3 * n // 2, seed=0)


def recover(estimator: Callable[..., slasso.Network], graph: nx.Graph, rounds: int) -> list[Any]:
    data = slasso.simulate.ultimatum(graph, rounds, seed=0)
    warnings.simplefilter("ignore")
    start = time.perf_counter()
    network = estimator(data, progress=False)
    elapsed, scores = time.perf_counter() - start, network.score(graph)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2 ** (
        30 if sys.platform == "darwin" else 20
    )
    errors = f"{scores.mse_links:.1g} / {scores.mse_nonlinks:.1g}"
    return [
        f"`{estimator.__name__}`",
        f"{len(graph):,}",
        rounds,
        elapsed,
        f"{peak:.2f} GiB",
        errors,
        network.converged,
    ]


def wait_after_ctrl_c(job: str, delay: float) -> float:
    """Seconds from the signal until the call has ended and no thread is left."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
    rng = np.random.default_rng(0)
    data = slasso.simulate.ultimatum(random_graph(1500), 20, noise=0.3, seed=0)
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


def main() -> None:
    jobs = {f"random {n}": (slasso.reconstruct, random_graph(n), 36) for n in (400, 4000)}
    if (DATA / "graphs" / "power.gml").exists():
        jobs["power grid"] = (
            slasso.reconstruct,
            nx.read_gml(DATA / "graphs" / "power.gml", label="id"),
            36,
        )
    else:
        print("the power grid is skipped: the public data are not at ../shared/data")
    jobs["random 1000"] = (slasso.posterior, random_graph(1000), 20)
    rows = [[name.rstrip(" 0123456789"), *apart(recover, *job)] for name, job in jobs.items()]
    growth = rows[1][4] / rows[0][4]
    for row in rows:
        row[4] = duration(row[4])
    header = [
        "graph",
        "call",
        "nodes",
        "rounds",
        "time",
        "peak memory",
        "MSE, links / non-links",
        "converged",
    ]
    wait = max(
        apart(wait_after_ctrl_c, job, delay)
        for job in ("cv", "reconstruct", "posterior")
        for delay in (1, 3)
    )
    text = (
        f"{table(header, rows)}\n\nTen times the nodes take {growth:.0f} times as long. "
        "In six trials of `cv`, `reconstruct` and `posterior` on two threads, Ctrl-C took at most "
        f"{duration(wait)} to stop every thread."
    )
    publish("scale.md", "scale", text)


if __name__ == "__main__":
    main()
