"""Check the link probabilities against the truth, and draw docs/figures/reliability.png.

    python benchmarks/calibration.py [--seeds 10] [--first-seed 0]

Calibration and enumeration use simulations of the ultimatum game; the oscillators are measured.
"""

import argparse
import itertools
import sys
from pathlib import Path
from unittest import mock

import networkx as nx
import numpy as np
from matplotlib.figure import Figure
from scipy.sparse import csr_array

from slasso import simulate
from slasso.dynamics import Pairwise
from slasso.network._ep import infer

ROOT = Path(__file__).resolve().parents[1]
GRAPHS = {
    "BA": lambda seed: nx.barabasi_albert_graph(100, 3, seed=seed),
    "WS": lambda seed: nx.watts_strogatz_graph(100, 6, 0.1, seed=seed),
    "ER": lambda seed: nx.gnm_random_graph(100, 300, seed=seed),
}
SCARCE = {0.3: (15, 18), 0.05: (6, 7), 0.0: (6, 7)}  # noise: rounds
EDGES = np.array([0, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 1.001])
ENOUGH = 100  # pairs in a bin


def beliefs(data, noise=None, density=None):
    n = len(data.nodes)
    return infer(
        data,
        directed=False,
        known=csr_array((n, n), dtype=np.int8),
        noise=None if noise is None else np.full(n, noise),
        density=density,
        seed=0,
        n_jobs=None,
        progress=False,
    )


def reliability(probability, truth):
    """The mean probability and the link frequency in each bin that has enough pairs."""
    bins = np.digitize(probability, EDGES)
    full = [bins == b for b in range(1, len(EDGES)) if (bins == b).sum() >= ENOUGH]
    return np.array([(probability[b].mean(), truth[b].mean()) for b in full]).T


def calibration(seeds, path):
    print("noise  rounds  graph  largest gap  links above 0.99  settled  sweeps")
    figure = Figure(figsize=(10, 3.7), layout="constrained")
    axes = figure.subplots(1, len(SCARCE), sharey=True)
    upper = np.triu_indices(100, 1)
    for ax, (noise, lengths) in zip(axes, SCARCE.items(), strict=True):
        ax.fill_between([0, 1], [-0.1, 0.9], [0.1, 1.1], color="0.92", label="within 0.1")
        ax.plot([0, 1], [0, 1], color="0.5", linewidth=0.8)
        for (name, make), marker in zip(GRAPHS.items(), "os^", strict=True):
            fits, truth = [], []
            for rounds, seed in itertools.product(lengths, seeds):
                graph = make(seed)
                fits.append(beliefs(simulate.ultimatum(graph, rounds, noise=noise, seed=seed)))
                truth.append(nx.to_numpy_array(graph)[upper])
            p, t = np.concatenate([fit.probability[upper] for fit in fits]), np.concatenate(truth)
            stated, observed = reliability(p, t)
            ax.plot(stated, observed, marker=marker, markersize=4, label=name)
            print(
                f"{noise:5}  {lengths[0]:2}, {lengths[1]:2}  {name:5}"
                f"  {np.abs(stated - observed).max():11.3f}"
                f"  {t[p > 0.99].mean():7.1%} of {(p > 0.99).sum():5}"
                f"  {np.mean([fit.converged for fit in fits]):7.0%}"
                f"  {np.mean([fit.n_iter for fit in fits]):6.0f}"
            )
        title = f"σ = {noise:g}, {lengths[0]} and {lengths[1]} rounds"
        ax.set(title=title, xlabel="stated probability", xlim=(-0.02, 1.02), ylim=(-0.02, 1.02))
    axes[0].set_ylabel("share that are links")
    axes[0].legend(frameon=False)
    figure.suptitle("Simulated ultimatum game, N = 100, mean degree 6")
    figure.savefig(path, dpi=110)


def exact(data, noise, density):
    """Each pair's probability, by a sum over all networks that shares no code with the package."""
    n = len(data.nodes)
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


def enumeration(seeds):
    errors = {"as shipped": [], "propagation alone": []}
    for n, rounds, noise, seed in itertools.product((5, 6), (2, 4), (0.1, 0.3, 1.0), seeds):
        graph = nx.gnp_random_graph(n, 0.4, seed=seed)
        data = simulate.ultimatum(graph, rounds, noise=noise, seed=seed)
        reference, upper = exact(data, noise, 0.4), np.triu_indices(n, 1)
        errors["as shipped"].extend(beliefs(data, noise, 0.4).probability[upper] - reference)
        with mock.patch("slasso.network._ep._infer.is_small", return_value=False):
            propagated = beliefs(data, noise, 0.4).probability[upper]
        errors["propagation alone"].extend(propagated - reference)
    print("\nError against exact enumeration, 5 and 6 nodes")
    for name, error in errors.items():
        size = np.abs(error)
        tail = np.quantile(size, 0.95)
        print(f"{name}: mean {size.mean():.2g}, 95th percentile {tail:.2g}, most {size.max():.2g}")


def oscillators(folder):
    if not folder.is_dir():
        print(f"\nOscillators skipped: no public data at {folder}")
        return
    sys.path.insert(0, str(ROOT / "tests"))
    import datasets

    response, design, wiring = datasets.oscillators(folder)
    print("\nMeasured oscillators: pairs wrong of 136, in windows that start every 25 steps")
    for steps in (30, 50, 100):
        windows = [slice(t, t + steps) for t in range(0, len(response) - steps + 1, 25)]
        fits = [beliefs(Pairwise(response[w], design[w], intercept=True)) for w in windows]
        print(
            f"{steps:3} steps:", *(((fit.probability > 0.5) != wiring).sum() // 2 for fit in fits)
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--figure", default=ROOT / "docs" / "figures" / "reliability.png")
    options = parser.parse_args()
    chosen = range(options.first_seed, options.first_seed + options.seeds)
    calibration(chosen, options.figure)
    enumeration(chosen)
    oscillators(ROOT.parent / "shared" / "data")
