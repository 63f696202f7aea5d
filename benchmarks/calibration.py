"""Check the link probabilities against simulated truth, exact sums and measured oscillators."""

import itertools
import warnings
from unittest import mock

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
from joblib import Parallel, delayed

import slasso
from benchmarks.report import DATA, publish, save, table
from benchmarks.reproduce.trials import Setting, record
from slasso.dynamics import Dynamics, Pairwise
from tests.datasets import oscillators

PAGE = "posterior.md"
SEEDS = range(4000, 4010)
SCARCE = {0.3: (15, 18), 0.05: (6, 7), 0.0: (6, 7)}  # noise: rounds
EDGES = np.array([0, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 1.001])
ENOUGH = 100  # pairs in a bin


def trial(setting: Setting, rounds: int, seed: int) -> tuple[np.ndarray, np.ndarray, bool]:
    data, graph = record(setting, rounds, seed)
    with warnings.catch_warnings(action="ignore"):
        network, upper = slasso.posterior(data), np.triu_indices(setting.nodes, 1)
    return network.weights[upper], nx.to_numpy_array(graph)[upper], network.converged


def reliability(probability: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """The mean probability and the link frequency in each bin that has enough pairs."""
    bins = np.digitize(probability, EDGES)
    full = [bins == b for b in range(1, len(EDGES)) if (bins == b).sum() >= ENOUGH]
    return np.array([(probability[b].mean(), truth[b].mean()) for b in full]).T


def calibration() -> str:
    figure, axes = plt.subplots(1, 3, figsize=(10, 3.6), layout="constrained", sharey=True)
    rows = []
    for ax, (noise, lengths) in zip(axes, SCARCE.items(), strict=True):
        ax.fill_between([0, 1], [-0.1, 0.9], [0.1, 1.1], color="0.92", label="within 0.1")
        ax.plot([0, 1], [0, 1], color="0.5", linewidth=0.8)
        for graph, marker in zip(("BA", "WS", "ER"), "os^", strict=True):
            jobs = itertools.product([Setting(graph, noise=noise)], lengths, SEEDS)
            p, truth, settled = map(
                np.array, zip(*Parallel(-1)(delayed(trial)(*j) for j in jobs), strict=True)
            )
            stated, observed = reliability(p, truth)
            ax.plot(stated, observed, marker=marker, markersize=4, label=graph)
            sure = f"{truth[p > 0.99].mean():.1%} of {(p > 0.99).sum():,}"
            gap = f"{abs(stated - observed).max():.3f}"
            rows.append(
                [f"{noise:g}", "{}, {}".format(*lengths), graph, gap, sure, f"{settled.mean():.0%}"]
            )
        title = f"σ = {noise:g}, {lengths[0]} and {lengths[1]} rounds"
        ax.set(title=title, xlabel="stated probability", xlim=(-0.02, 1.02), ylim=(-0.02, 1.02))
    axes[0].set_ylabel("share that are links")
    axes[0].legend(frameon=False)
    save(figure, "reliability")
    return table(
        ["σ", "rounds", "graph", "largest gap", "links among pairs above 0.99", "runs that settle"],
        rows,
    )


def exact(data: Dynamics, noise: float, density: float) -> np.ndarray:
    """Each pair's probability, by a sum over all networks that shares no code with the package."""
    n = data.n_nodes
    rows, columns = np.triu_indices(n, 1)
    pairs = np.array(list(itertools.product((0.0, 1.0), repeat=len(rows))))
    networks = np.zeros((len(pairs), n, n))
    networks[:, rows, columns] = networks[:, columns, rows] = pairs
    log_weight = pairs.sum(axis=1) * np.log(density / (1 - density))
    for i in range(n):
        residual = networks[:, i] @ data.block(i).T - data.response[:, i]
        log_weight -= (residual**2).sum(axis=1) / (2 * noise**2)
    weight = np.exp(log_weight - log_weight.max())
    return weight @ pairs / weight.sum()


def enumeration() -> str:
    shipped, forced = [], []
    for n, rounds, noise, seed in itertools.product((5, 6), (2, 4), (0.1, 0.3, 1.0), SEEDS):
        data = slasso.simulate.ultimatum(
            nx.gnp_random_graph(n, 0.4, seed), rounds, noise=noise, seed=seed
        )
        reference, upper = exact(data, noise, 0.4), np.triu_indices(n, 1)
        shipped.extend(
            abs(slasso.posterior(data, noise=noise, density=0.4).weights[upper] - reference)
        )
        with mock.patch("slasso._kernel.ep.inference.is_small", return_value=False):
            forced.extend(
                abs(slasso.posterior(data, noise=noise, density=0.4).weights[upper] - reference)
            )
    rows = [
        [name, *(f"{value:.2g}" for value in (np.mean(errors), *np.quantile(errors, [0.95, 1])))]
        for name, errors in (
            ("`posterior`", shipped),
            ("propagation, forced on the same data", forced),
        )
    ]
    return table(["", "mean", "95th percentile", "largest"], rows)


def measured() -> str:
    response, design, wiring = oscillators(DATA)
    rows = []
    for steps in (30, 50, 100):
        windows = [slice(t, t + steps) for t in range(0, len(response) - steps + 1, 10)]
        parts = [Pairwise(response[window], design[window], intercept=True) for window in windows]
        wrong = [
            [(call(part).adjacency != wiring).sum() // 2 for part in parts]
            for call in (slasso.posterior, slasso.reconstruct)
        ]
        rows.append([steps, *(f"{np.mean(counts):.1f} ({max(counts)})" for counts in wrong)])
    return table(["steps", "`posterior`", "`reconstruct`"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    publish(PAGE, "calibration", calibration())
    publish(PAGE, "enumeration", enumeration())
    if DATA.is_dir():
        publish(PAGE, "oscillators", measured())
    else:
        print("the oscillators are skipped: the public data are not at ../shared/data")
