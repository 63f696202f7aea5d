"""Draw a network: its graph, its weights, its coupling function and its residuals."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import sparse

from slasso._output.plotting import BLUE, GREY, MAX_LABELS, ORANGE, RED, axes, guides, plain
from slasso._types import Floats
from slasso.network.law import Law
from slasso.network.result.law_plots import draw_law

if TYPE_CHECKING:
    import networkx as nx
    from matplotlib.axes import Axes

# An image has at most this many pixels along a side, as a screen would show no more.
_MAX_PIXELS = 1000
# The bar chart of uncertain pairs has at most this many bars, so that their labels stay legible.
_MAX_UNCERTAIN = 25
# In the layout, the strength of the spring that holds each node to the centre. A link's is 1.
_CENTRE_SPRING = 0.3
# The colour of a node, which is pale so that its name can be read on it.
_NODE_COLOUR = "#9ECAE9"
# The nodes' colours from no unrecorded neighbours to the most. No kind of link has this hue.
# It is a list because matplotlib 3.8 reads a tuple of two as one colour and its opacity.
_UNRECORDED_COLOURS = ["#FFFFFF", "#CC79A7"]
# The width in points of a link with no effect.
_THINNEST = 0.3
# The width in points that the strongest effect adds to that.
_WIDEST = 3.0
# The area of a labelled node, in square points, for each of its name's characters squared.
_AREA_PER_CHARACTER = 28
# Labelled nodes are drawn large enough for names of this range of lengths.
_NAME_LENGTHS = (3, 6)
# The colours of the misfit end at this many times the overall root mean square.
_WORST_MISFIT = 4.0


class Drawing(NamedTuple):
    """What the plots show of a network."""

    nodes: tuple[Hashable, ...]
    directed: bool
    weights: sparse.csr_array
    #: The links' signed effects, free of the nodes' units.
    effects: sparse.csr_array
    #: What a weight is called on an axis.
    label: str
    truth: sparse.csr_array | None
    law: Law | None
    misfit: Floats | None
    rounds: int
    #: Each node's expected number of unrecorded neighbours, if the data show that there are any.
    unrecorded: Floats | None


class _LinkGroup(NamedTuple):
    """Links that are drawn in one style, and share an entry in the legend."""

    name: str
    links: list[tuple[int, int]]
    colour: str
    style: str = "-"
    widths: float | list[float] = 1.0


def graph(network: Drawing, ax: "Axes | None") -> "Axes":
    """Draw the nodes and links. Given the truth, mark the false and the missed links."""
    found = _edge_set(network.weights > 0.5, network.directed)
    true = found if network.truth is None else _edge_set(network.truth, network.directed)
    groups = [
        _LinkGroup("correct", sorted(found & true), GREY),
        _LinkGroup("false", sorted(found - true), RED),
        _LinkGroup("missed", sorted(true - found), ORANGE, "--"),
    ]
    return _draw_graph(network, groups, axes(ax), legend=None if network.truth is None else "")


def effects(network: Drawing, ax: "Axes | None") -> "Axes":
    """Draw the graph with each link's sign as its colour and its strength as its width."""
    found = sorted(_edge_set(network.weights > 0.5, network.directed))
    strengths = {(j, i): float(network.effects[i, j]) for j, i in found}
    largest, groups = max(map(abs, strengths.values()), default=0) or 1.0, []
    for name, sign, colour in (("positive", 1, BLUE), ("negative", -1, RED)):
        links = [link for link in found if (strengths[link] < 0) == (sign < 0)]
        widths = [_THINNEST + _WIDEST * abs(strengths[link]) / largest for link in links]
        groups.append(_LinkGroup(name, links, colour, widths=widths))
    return _draw_graph(network, groups, axes(ax), legend="effects (wider is stronger)")


def _draw_graph(
    network: Drawing, groups: list[_LinkGroup], ax: "Axes", legend: str | None
) -> "Axes":
    """Lay out the graph and draw it. `legend` is the legend's title, or None for no legend."""
    import networkx as nx
    from matplotlib.lines import Line2D

    n, drawn = len(network.nodes), nx.DiGraph() if network.directed else nx.Graph()
    drawn.add_nodes_from(range(n))
    drawn.add_edges_from(sorted(link for group in groups for link in group.links))
    springs = drawn.to_undirected()
    # A weak spring to an invisible centre keeps the components from drifting far apart.
    parts = list(nx.connected_components(springs))
    springs.add_weighted_edges_from((n, i, _CENTRE_SPRING) for i in range(n) if len(parts) > 1)
    positions = nx.spring_layout(springs, seed=0, iterations=200 if n < 500 else 20)
    characters = np.clip(max(len(str(node)) for node in network.nodes), *_NAME_LENGTHS)
    size = int(_AREA_PER_CHARACTER * characters**2) if n <= MAX_LABELS else max(4000 / n, 1)
    arrows = network.directed and drawn.number_of_edges() < 2000
    for group in groups:
        nx.draw_networkx_edges(
            drawn,
            positions,
            group.links,
            ax=ax,
            width=group.widths,
            edge_color=group.colour,
            style=group.style,
            node_size=size,
            arrows=arrows,
            # Bent, so that the two arrows of a pair do not hide each other.
            **({"connectionstyle": "arc3,rad=0.1"} if arrows else {}),
        )
    _draw_nodes(drawn, positions, size, network.unrecorded, ax)
    if n <= MAX_LABELS:
        labels = dict(enumerate(map(plain, network.nodes)))
        nx.draw_networkx_labels(drawn, positions, labels, 8, ax=ax, clip_on=False)
    if legend is not None:
        keys = [
            Line2D([], [], color=k.colour, ls=k.style, label=f"{len(k.links)} {k.name}")
            for k in groups
        ]
        ax.legend(
            handles=keys,
            loc="lower center",
            bbox_to_anchor=(0.5, 1),
            ncols=3,
            frameon=False,
            title=legend,
        )
    ax.set_axis_off()
    return ax


def _draw_nodes(
    drawn: "nx.Graph",
    positions: dict[int, Floats],
    size: float,
    unrecorded: Floats | None,
    ax: "Axes",
) -> None:
    """Draw the nodes, coloured by their numbers of `unrecorded` neighbours if those are given."""
    import networkx as nx
    from matplotlib.colors import LinearSegmentedColormap

    if unrecorded is None:
        nx.draw_networkx_nodes(drawn, positions, ax=ax, node_size=size, node_color=_NODE_COLOUR)
        return
    markers = nx.draw_networkx_nodes(
        drawn,
        positions,
        ax=ax,
        node_size=size,
        node_color=unrecorded,
        cmap=LinearSegmentedColormap.from_list("unrecorded", _UNRECORDED_COLOURS),
        vmin=0,
        # The scale reaches at least one neighbour, so that small fractions of one stay pale.
        vmax=max(unrecorded.max(), 1),
        edgecolors="black",
        linewidths=0.4,
    )
    ax.figure.colorbar(markers, ax=ax, label="expected unrecorded neighbours", shrink=0.6)


def matrix(network: Drawing, ax: "Axes | None") -> "Axes":
    """Draw the matrix of weights as an image."""
    ax, n = axes(ax), len(network.nodes)
    # In a large network, a pixel shows the largest weight of a square of pairs.
    entries, span = network.weights.tocoo(), -(-n // _MAX_PIXELS)
    image = np.zeros((-(-n // span),) * 2)
    with np.errstate(invalid="ignore"):
        np.maximum.at(image, (entries.row // span, entries.col // span), entries.data)
    shown = ax.imshow(image, "Blues", vmin=0, vmax=1, extent=(-0.5, n - 0.5, n - 0.5, -0.5))
    if n <= MAX_LABELS:
        names, size = [plain(node) for node in network.nodes], min(10, 220 / n)
        ax.set_xticks(range(n), names, rotation=90, fontsize=size)
        ax.set_yticks(range(n), names, fontsize=size)
    ax.set(xlabel="source", ylabel="target")
    ax.figure.colorbar(shown, ax=ax, label=network.label, shrink=0.8)
    return ax


def estimates(network: Drawing, ax: "Axes | None") -> "Axes":
    """Plot the weights of the true links beside those of the other pairs."""
    if (truth := network.truth) is None:
        raise ValueError("kind='estimates' compares with the true network; pass truth=")
    ax, n = axes(ax), len(network.nodes)
    weights = network.weights
    on_links = np.asarray(weights[truth.nonzero()]).ravel() if truth.nnz else np.empty(0)
    on_non_links = (weights - weights.multiply(truth)).data
    zeros = np.zeros(
        min(n * (n - 1) - truth.nnz - len(on_non_links), 2000)
    )  # more would only overlap
    jitter = np.random.default_rng(0)
    guides(ax)
    for centre, values, colour in ((0, np.append(on_non_links, zeros), GREY), (1, on_links, BLUE)):
        spread = jitter.uniform(-0.3, 0.3, len(values))
        ax.plot(centre + spread, values, ".", color=colour, ms=4, alpha=0.6)
    ax.set_xticks([0, 1], ["no link", "link"])
    ax.set(xlabel="truth", ylabel=network.label)
    return ax


def uncertain(network: Drawing, ax: "Axes | None") -> "Axes":
    """Draw a bar for each of the pairs whose weight is nearest ½."""
    ax, weights = axes(ax), network.weights
    entries = sparse.coo_array(weights.T if network.directed else sparse.triu(weights))
    source, target, weight = entries.row, entries.col, entries.data
    nearest = np.argsort(abs(weight - 0.5), kind="stable")[:_MAX_UNCERTAIN]
    nearest = nearest[abs(weight[nearest] - 0.5) < 0.49]
    shown = nearest[np.argsort(weight[nearest])]
    nodes, joiner = network.nodes, "→" if network.directed else "–"
    names = [plain(f"{nodes[source[k]]} {joiner} {nodes[target[k]]}") for k in shown]
    is_link = weight[shown] > 0.5
    for label, rows, colour in (("not reported", ~is_link, ORANGE), ("reported", is_link, BLUE)):
        if rows.any():
            ax.barh(np.flatnonzero(rows), weight[shown[rows]], color=colour, label=label)
    if len(shown):
        ax.legend(loc="lower right", frameon=False, reverse=True)
    ax.set_yticks(range(len(shown)), names, fontsize=8)
    ax.axvline(0.5, color=GREY, linestyle="--", linewidth=0.8)
    title = "the pairs most in doubt" if len(shown) else "no pair is in doubt"
    ax.set(xlim=(0, 1), xlabel=network.label, title=title)
    return ax


def law(network: Drawing, ax: "Axes | None") -> "Axes":
    """Draw the coupling function."""
    if network.law is None:
        raise ValueError("this network was saved in format 1, without its law; fit it again")
    return draw_law(network.law, axes(ax))


def residuals(network: Drawing, ax: "Axes | None") -> "Axes":
    """Draw the size of the residuals as an image, by node and round."""
    if network.misfit is None:
        raise ValueError(
            "this network has no residuals by round, as it is of event times or was saved in "
            "format 1; compare data.response with predict(data), or fit it again"
        )
    ax, n = axes(ax), len(network.nodes)
    # In a large network, a row of pixels shows the worst of several nodes.
    image = np.fmax.reduceat(network.misfit, np.arange(0, n, -(-n // _MAX_PIXELS)))
    extent = (-0.5, max(network.rounds, 1) - 0.5, n - 0.5, -0.5)
    shown = ax.imshow(
        image,
        "Oranges",
        vmin=0,
        vmax=_WORST_MISFIT,
        extent=extent,
        aspect="auto",
        interpolation="nearest",
    )
    if n <= MAX_LABELS:
        ax.set_yticks(range(n), [plain(node) for node in network.nodes], fontsize=min(10, 220 / n))
    ax.set(xlabel="round", ylabel="node", facecolor=GREY)
    ax.figure.colorbar(shown, ax=ax, label="residual / overall root mean square", extend="max")
    return ax


KINDS = {
    "graph": graph,
    "effects": effects,
    "matrix": matrix,
    "estimates": estimates,
    "uncertain": uncertain,
    "law": law,
    "residuals": residuals,
}


def _edge_set(links: sparse.csr_array, directed: bool) -> set[tuple[int, int]]:
    """List a matrix's links as (source, target), or as (i, j) with i < j if undirected."""
    pairs = zip(*(part.tolist() for part in links.nonzero()), strict=True)
    return {(j, i) if directed else (min(i, j), max(i, j)) for i, j in pairs}
