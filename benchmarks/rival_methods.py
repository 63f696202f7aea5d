"""Other packages' simulators and methods: ``rival_methods.py FILE``, in their own environment.

It writes, for every source, length and seed, the recording, the true network, and each method's
score for every pair with its time.
"""

import pickle
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

import kuramoto
import netrd
import networkx as nx
import numpy as np
import pysindy

NODES, LINKS, DT = 20, 40, 0.05
SEEDS = range(7000, 7003)
# PySINDy's thresholds, as shares of a link's true coefficient. The best of them counts.
THRESHOLDS = (0.1, 0.3, 0.5)


def from_kuramoto(graph: nx.Graph, steps: int) -> tuple[np.ndarray, float]:
    """The package divides the coupling by the degree. An error of 0.01 rad is added."""
    model = kuramoto.Kuramoto(coupling=1.5, dt=DT, T=DT * (steps + 1.5), n_nodes=NODES)
    phase = model.run(adj_mat=nx.to_numpy_array(graph)).T
    return phase + 0.01 * np.random.standard_normal(phase.shape), model.T / steps


def from_netrd_kuramoto(graph: nx.Graph, steps: int) -> tuple[np.ndarray, float]:
    """netrd divides the strength by the number of nodes, and returns the nodes in reverse."""
    frequencies = np.random.standard_normal(NODES)
    series = netrd.dynamics.Kuramoto().simulate(
        graph, steps + 1, DT, 0.375 * NODES, freqs=frequencies
    )
    return series[::-1].T, DT


def from_netrd_ising(graph: nx.Graph, steps: int) -> tuple[np.ndarray, None]:
    return netrd.dynamics.IsingGlauber().simulate(graph, steps + 1, beta=1.5).T, None


def from_netrd_volterra(graph: nx.Graph, steps: int) -> tuple[np.ndarray, float]:
    """Competing species, as they settle from a random start, by Euler steps without noise."""
    options = {"inter": np.full((NODES, NODES), -0.2), "pertb": np.zeros(NODES), "dt": DT}
    return netrd.dynamics.LotkaVolterra().simulate(graph, steps + 1, **options).T, DT


def netrd_method(name: str) -> Callable[..., list[np.ndarray]]:
    def scores(source: str, series: np.ndarray, dt: float | None) -> list[np.ndarray]:
        method, series = getattr(netrd.reconstruction, name)(), series.T.astype(float)
        series = {"phase": np.sin(series), "spin": 2 * series - 1}.get(source, series)
        method.fit(series)
        return [abs(np.asarray(method.results["weights_matrix"]))]

    return scores


def pair_terms(source: str, series: np.ndarray, i: int) -> np.ndarray:
    """The true law's term for each neighbour of i. Only the rivals are told it."""
    own = series[:, [i]]
    return {"phase": np.sin(series - own), "spin": 2 * series - 1, "species": own * series}[source]


def regressions(source: str, series: np.ndarray, dt: float | None) -> Any:
    """Each node's design and response; a flow's design is the mean of both ends of the step."""
    series = np.unwrap(series, axis=0) if source == "phase" else series.astype(float)
    for i in range(NODES):
        terms = pair_terms(source, series, i)
        own = series[:, [i]] if source == "species" else np.ones((len(series), 1))
        design = np.hstack([terms, own])
        if dt is None:
            yield design[:-1], series[1:, i]
        else:
            yield (design[:-1] + design[1:]) / 2, np.diff(series[:, i]) / dt


def least_squares(source: str, series: np.ndarray, dt: float | None) -> list[np.ndarray]:
    rows = [np.linalg.lstsq(X, y, rcond=None)[0][:-1] for X, y in regressions(source, series, dt)]
    return [abs(np.array(rows))]


def sindy(source: str, series: np.ndarray, dt: float | None) -> list[np.ndarray]:
    """Its sparse regression on the true library, with its smoothed derivatives and without."""
    link = {"phase": 0.375, "spin": 0.09, "species": 0.2}[source]
    variants = [list(regressions(source, series, dt))]
    if dt is not None:
        states = np.unwrap(series, axis=0) if source == "phase" else series
        slopes = pysindy.SmoothedFiniteDifference()(states, t=dt)
        middles = (slopes[1:] + slopes[:-1]) / 2
        variants.append([(X, middles[:, i]) for i, (X, _) in enumerate(variants[0])])
    return [
        abs(np.array([_sparse_fit(X, y, share * link) for X, y in variant]))
        for variant in variants
        for share in THRESHOLDS
    ]


def _sparse_fit(X: np.ndarray, y: np.ndarray, threshold: float) -> np.ndarray:
    return pysindy.STLSQ(threshold=threshold, alpha=1e-4).fit(X, y[:, None]).coef_[0, :-1]


SOURCES = {
    "kuramoto, with error": ("phase", from_kuramoto, (25, 100, 400)),
    "netrd's Kuramoto": ("phase", from_netrd_kuramoto, (12, 25, 100)),
    "netrd's Ising": ("spin", from_netrd_ising, (100, 400, 1600)),
    "netrd's Lotka–Volterra": ("species", from_netrd_volterra, (25, 100, 400)),
}
NETRD = [
    "CorrelationMatrix",
    "PartialCorrelationMatrix",
    "OUInference",
    "MeanField",
    "MaximumLikelihoodEstimation",
    "ThoulessAndersonPalmer",
]
METHODS = {f"netrd {name}": netrd_method(name) for name in NETRD}
METHODS |= {"PySINDy": sindy, "least squares": least_squares}


def attempt(method: Callable[..., list[np.ndarray]], *arguments: Any) -> tuple[list, float]:
    """The scores under each setting, and the time for one; none if the method fails."""
    start = time.perf_counter()
    try:
        scores = [np.nan_to_num(matrix) for matrix in method(*arguments)]
    except (ValueError, np.linalg.LinAlgError):
        return [], np.nan
    return scores, (time.perf_counter() - start) / len(scores)


def main() -> None:
    warnings.simplefilter("ignore")
    vars(np)["float"] = float  # an alias that netrd uses and NumPy has dropped
    runs = []
    for name, (kind, simulate, lengths) in SOURCES.items():
        for steps in lengths:
            for seed in SEEDS:
                graph = nx.connected_watts_strogatz_graph(NODES, 2 * LINKS // NODES, 0.5, seed=seed)
                np.random.seed(seed)
                series, dt = simulate(graph, steps)
                found = {key: attempt(call, kind, series, dt) for key, call in METHODS.items()}
                truth = nx.to_numpy_array(graph)
                runs.append(
                    dict(source=name, steps=steps, series=series, dt=dt, truth=truth, found=found)
                )
    with open(sys.argv[1], "wb") as file:
        pickle.dump(runs, file)


if __name__ == "__main__":
    main()
