"""Simulate one network, recover it, and measure that. Run as a script, it does so for a JSON job.

It imports nothing of the other benchmarks, so that it can time any checkout of slasso. A call that
takes under a second is repeated, and its least time counts.
"""

import json
import resource
import runpy
import sys
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import networkx as nx
import numpy as np

import slasso
from slasso import dynamics

ROOT = Path(__file__).resolve().parents[1]
POWER_GRID = ROOT.parent / "shared" / "data" / "graphs" / "power.gml"


class Job(NamedTuple):
    model: str  # a function of `slasso.simulate`, or an unknown law as in `record`
    nodes: int | str  # of a random graph, or "power"
    rounds: int
    degree: int = 4
    noise: float = 0.0
    cores: int = 1
    call: str = "reconstruct"
    seed: int = 101


class Result(NamedTuple):
    seconds: float
    gibibytes: float
    nodes: int
    links: int
    wrong: int  # pairs
    error: float  # the squared error of the weights, per link
    gap: float | None
    converged: bool


def available(job: Job) -> bool:
    if job.nodes == "power" and not POWER_GRID.exists():
        print("the power grid is skipped: the public data are not at ../shared/data")
        return False
    return True


def record(job: Job, graph: nx.Graph) -> dynamics.Dynamics:
    if hasattr(slasso.simulate, job.model):
        noise = {"noise": job.noise} if job.noise else {}
        return getattr(slasso.simulate, job.model)(graph, job.rounds, seed=job.seed, **noise)
    tools = runpy.run_path(str(ROOT / "tests" / "recordings.py"))
    A, rng = nx.to_numpy_array(graph), np.random.default_rng(job.seed)
    if job.model == "unknown matrix":
        played = tools["game"](A, rng, job.rounds, rng.normal(1, 2, (3, 3)), job.noise)
        return dynamics.MatrixGame(*played, None)
    if job.model == "phase lag":
        times = 0.3 * np.arange(job.rounds // 5 + 1)
        runs = tools["phases"](A, rng, 1, times, runs=5, law=tools["lagged"])
        return dynamics.Kuramoto(runs, 0.3, harmonics=2)
    return dynamics.TimeSeries(tools["flow"](A, rng, job.model, job.rounds // 5), 0.1)


def measure(job: Job) -> Result:
    if isinstance(job.nodes, str):
        graph = nx.read_gml(POWER_GRID, label="id")
    else:
        graph = nx.gnm_random_graph(job.nodes, job.nodes * job.degree // 2, seed=job.seed)
    data, recover = record(job, graph), getattr(slasso, job.call)
    warnings.simplefilter("ignore")
    recover(slasso.simulate.ultimatum(nx.path_graph(8), 20, noise=0.1, seed=0))  # for its imports
    times = []
    while sum(times) < 1:
        start = time.perf_counter()
        network = recover(data, n_jobs=job.cores, progress=False)
        times.append(time.perf_counter() - start)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    truth, weights = nx.to_scipy_sparse_array(graph, weight=None), network.to_sparse(weighted=True)
    return Result(
        min(times),
        peak / 2 ** (30 if sys.platform == "darwin" else 20),
        len(graph),
        graph.number_of_edges(),
        int(abs((weights > 0.5) - truth).sum()) // 2,
        float(((weights - truth).data ** 2).sum() / truth.sum()),
        network.gap,
        bool(network.converged),
    )


if __name__ == "__main__":
    print(json.dumps(measure(Job(*json.loads(sys.argv[1])))))
