"""The plots of a network. Each takes the network, the truth or None, an axis label and the axes."""

from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from slasso._output.plotting import BLUE, GREY, MAX_LABELS, ORANGE, RED, axes, guides, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from slasso.network.result import Network

_MAX_PIXELS = 1000
_MAX_UNCERTAIN = 25


def graph(network: "Network", truth: sparse.csr_array | None, _: str, ax: "Axes | None") -> "Axes":
    import networkx as nx
    from matplotlib.lines import Line2D

    ax, n = axes(ax), len(network.nodes)
    found = _links(network.to_sparse(), network.directed)
    true = found if truth is None else _links(truth, network.directed)
    drawn = nx.DiGraph() if network.directed else nx.Graph()
    drawn.add_nodes_from(range(n))
    drawn.add_edges_from(sorted(found | true))
    place = nx.spring_layout(drawn.to_undirected(), seed=0, iterations=200 if n < 500 else 20)
    size = 220 if n <= MAX_LABELS else max(4000 / n, 1)
    kinds = {
        "correct": (found & true, GREY, "-"),
        "false": (found - true, RED, "-"),
        "missed": (true - found, ORANGE, "--"),
    }
    for links, colour, style in kinds.values():
        nx.draw_networkx_edges(
            drawn, place, sorted(links), ax=ax, edge_color=colour, style=style, node_size=size,
            arrows=network.directed and len(found) < 2000,
        )  # fmt: skip
    nx.draw_networkx_nodes(drawn, place, ax=ax, node_size=size, node_color="#9ECAE9")
    if n <= MAX_LABELS:
        nx.draw_networkx_labels(drawn, place, dict(enumerate(map(plain, network.nodes))), 8, ax=ax)
    if truth is not None:
        keys = [
            Line2D([], [], color=c, ls=s, label=f"{len(e)} {k}") for k, (e, c, s) in kinds.items()
        ]
        ax.legend(handles=keys, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    ax.set_axis_off()
    return ax


def matrix(network: "Network", _: sparse.csr_array | None, label: str, ax: "Axes | None") -> "Axes":
    ax, n = axes(ax), len(network.nodes)
    # In a large network, a pixel shows the largest weight of a square of pairs.
    entries, span = network.to_sparse(weighted=True).tocoo(), -(-n // _MAX_PIXELS)
    image = np.zeros((-(-n // span),) * 2)
    with np.errstate(invalid="ignore"):
        np.maximum.at(image, (entries.row // span, entries.col // span), entries.data)
    shown = ax.imshow(image, "Blues", vmin=0, vmax=1, extent=(-0.5, n - 0.5, n - 0.5, -0.5))
    if n <= MAX_LABELS:
        names, size = [plain(node) for node in network.nodes], min(10, 220 / n)
        ax.set_xticks(range(n), names, rotation=90, fontsize=size)
        ax.set_yticks(range(n), names, fontsize=size)
    ax.set(xlabel="source", ylabel="target")
    ax.figure.colorbar(shown, ax=ax, label=label, shrink=0.8)
    return ax


def estimates(
    network: "Network", truth: sparse.csr_array | None, label: str, ax: "Axes | None"
) -> "Axes":
    if truth is None:
        raise ValueError("kind='estimates' compares with the true network; pass truth=")
    ax, n = axes(ax), len(network.nodes)
    weights = network.to_sparse(weighted=True)
    on_links = np.asarray(weights[truth.nonzero()]).ravel() if truth.nnz else np.empty(0)
    stray = (weights - weights.multiply(truth)).data
    zeros = np.zeros(min(n * (n - 1) - truth.nnz - len(stray), 2000))  # more would only overlap
    jitter = np.random.default_rng(0)
    guides(ax)
    for centre, values, colour in ((0, np.append(stray, zeros), GREY), (1, on_links, BLUE)):
        spread = jitter.uniform(-0.3, 0.3, len(values))
        ax.plot(centre + spread, values, ".", color=colour, ms=4, alpha=0.6)
    ax.set_xticks([0, 1], ["no link", "link"])
    ax.set(xlabel="truth", ylabel=label)
    return ax


def uncertain(
    network: "Network", _: sparse.csr_array | None, label: str, ax: "Axes | None"
) -> "Axes":
    ax, (source, target, weight) = axes(ax), network._entries()
    nearest = np.argsort(abs(weight - 0.5), kind="stable")[:_MAX_UNCERTAIN]
    nearest = nearest[abs(weight[nearest] - 0.5) < 0.49]
    shown = nearest[np.argsort(weight[nearest])]
    nodes, joiner = network.nodes, "→" if network.directed else "–"
    names = [plain(f"{nodes[source[k]]} {joiner} {nodes[target[k]]}") for k in shown]
    ax.barh(range(len(shown)), weight[shown], color=np.where(weight[shown] > 0.5, BLUE, ORANGE))
    ax.set_yticks(range(len(shown)), names, fontsize=8)
    ax.axvline(0.5, color=GREY, linestyle="--", linewidth=0.8)
    title = "the pairs most in doubt" if len(shown) else "no pair is in doubt"
    ax.set(xlim=(0, 1), xlabel=label, title=title)
    return ax


KINDS = {"graph": graph, "matrix": matrix, "estimates": estimates, "uncertain": uncertain}


def _links(links: sparse.csr_array, directed: bool) -> set[tuple[int, int]]:
    pairs = zip(*(part.tolist() for part in links.nonzero()), strict=True)
    return {(j, i) if directed else (min(i, j), max(i, j)) for i, j in pairs}
