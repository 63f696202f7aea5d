"""Simulate one network, recover it, and measure that. Run as a script, it does so for a JSON job.

It imports nothing of the other benchmarks, so that it can time any checkout of slasso.
"""

import json
import resource
import sys
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import networkx as nx

import slasso

POWER_GRID = Path(__file__).resolve().parents[2] / "shared" / "data" / "graphs" / "power.gml"


class Job(NamedTuple):
    model: str  # a function of `slasso.simulate`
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


def measure(job: Job) -> Result:
    if isinstance(job.nodes, str):
        graph = nx.read_gml(POWER_GRID, label="id")
    else:
        graph = nx.gnm_random_graph(job.nodes, job.nodes * job.degree // 2, seed=job.seed)
    noise = {"noise": job.noise} if job.noise else {}
    data = getattr(slasso.simulate, job.model)(graph, job.rounds, seed=job.seed, **noise)
    recover = getattr(slasso, job.call)
    warnings.simplefilter("ignore")
    recover(slasso.simulate.ultimatum(nx.path_graph(8), 20, seed=0))  # so that no import is timed
    start = time.perf_counter()
    network = recover(data, n_jobs=job.cores, progress=False)
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    truth, weights = nx.to_scipy_sparse_array(graph, weight=None), network.to_sparse(weighted=True)
    return Result(
        seconds,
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
