"""Graphs and matrices of every kind as one sparse adjacency matrix."""

import sys
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from slasso._input.checks import floats
from slasso._input.frames import is_pandas, square_labelled
from slasso._input.labels import node_order


class Adjacency(NamedTuple):
    """A network's matrix and the names of its rows and columns."""

    #: N by N float64, canonical, with no stored zero and no diagonal; [i, j] is the edge j → i.
    matrix: sparse.csr_array
    #: None if the input had no labels and none were asked for.
    nodes: tuple[Hashable, ...] | None


def adjacency(
    graph: Any,
    nodes: Sequence[Hashable] | None = None,
    *,
    name: str = "graph",
    weighted: bool = False,
) -> Adjacency:
    """Convert a networkx graph, a Network, a DataFrame, or a dense or sparse matrix.

    Labelled input is put in the order of `nodes`, which it must match; the rest is taken by
    position. Every non-zero is 1 unless `weighted`, which keeps the entries of a matrix and the
    weights of a Network. Edge attributes of a networkx graph never count.
    """
    graph = square_labelled(graph)
    labels: tuple[Hashable, ...] | None = None
    if _is_networkx(graph):
        matrix, labels, weighted = _from_networkx(graph), tuple(graph), False
    elif is_network(graph):
        matrix = _entries(graph.to_sparse(weighted=True) if weighted else graph.to_sparse(), name)
        labels = tuple(graph.nodes)
    else:
        matrix = _entries(graph, name)
        if is_pandas(graph):
            labels, rows = _frame_labels(graph, name)
            matrix = matrix[rows]
    matrix = _off_diagonal(matrix)
    # A Network may hold NaN where its solver failed.
    if not is_network(graph):
        _refuse_nonfinite(matrix, labels, name)
    if not weighted:
        matrix.data[:] = 1.0
    if nodes is None:
        return Adjacency(matrix, labels)
    nodes = tuple(nodes)
    if labels is None and matrix.shape[0] != len(nodes):
        raise ValueError(f"{name} has {matrix.shape[0]} nodes, but {len(nodes)} are expected")
    if labels is not None and labels != nodes:
        order = node_order(labels, nodes, name)
        matrix = matrix[order][:, order].sorted_indices()
    return Adjacency(matrix, nodes)


def is_network(value: Any) -> bool:
    """Whether `value` is the result of an estimator."""
    return hasattr(value, "to_sparse") and hasattr(value, "nodes") and not is_pandas(value)


def portable_copy(matrix: sparse.csr_array) -> sparse.csr_array:
    """A copy with 32-bit indices if they suffice: parts of SciPy and scikit-learn take no other."""
    index = np.int32 if max(matrix.nnz, *matrix.shape) <= np.iinfo(np.int32).max else np.int64
    parts = matrix.data.copy(), matrix.indices.astype(index), matrix.indptr.astype(index)
    return sparse.csr_array(parts, shape=matrix.shape)


def is_matrix(value: Any) -> bool:
    """Whether `value` leaves the direction of its links to a convention, as no graph does."""
    return not is_network(value) and not _is_networkx(value)


def _is_networkx(value: Any) -> bool:
    networkx = sys.modules.get("networkx")
    return networkx is not None and isinstance(value, networkx.Graph)


def _from_networkx(graph: Any) -> sparse.csr_array:
    position = {node: k for k, node in enumerate(graph)}
    pairs = [(position[target], position[source]) for source, target in graph.edges()]
    rows, columns = np.array(pairs, dtype=np.intp).reshape(-1, 2).T
    matrix = sparse.csr_array((np.ones(len(pairs)), (rows, columns)), shape=(len(graph),) * 2)
    return matrix if graph.is_directed() else matrix + matrix.T


def _entries(matrix: Any, name: str) -> sparse.csr_array:
    if not sparse.issparse(matrix):
        matrix = floats(matrix, name, allow_nan=True, allow_inf=True)
    elif matrix.dtype.kind == "c":
        raise TypeError(f"{name} holds complex numbers; pass real numbers")
    if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(
            f"{name} must be a networkx graph or a square matrix, but has shape {matrix.shape}; "
            "make a list of edges into a graph first"
        )
    return sparse.csr_array(matrix, dtype=np.float64, copy=True)


def _off_diagonal(matrix: sparse.csr_array) -> sparse.csr_array:
    matrix.sum_duplicates()
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    matrix.data[rows == matrix.indices] = 0.0
    matrix.eliminate_zeros()
    return matrix


def _refuse_nonfinite(matrix: sparse.csr_array, labels: tuple | None, name: str) -> None:
    if (bad := ~np.isfinite(matrix.data)).any():
        entries, k = matrix.tocoo(), bad.argmax()
        names = labels or range(matrix.shape[0])
        raise ValueError(
            f"{name} is {entries.data[k]} at row {names[entries.row[k]]!r}, column "
            f"{names[entries.col[k]]!r}; use 0 where there is no link"
        )


def _frame_labels(frame: Any, name: str) -> tuple[tuple[Hashable, ...], list[int]]:
    """Return the node names, in the order of the columns, and the row that belongs to each."""
    index, columns = tuple(frame.index.tolist()), tuple(frame.columns.tolist())
    # A file's header is read as text even where its first column is read as numbers.
    as_text = {str(label): label for label in index}
    if set(columns) != set(index) and set(columns) == set(as_text):
        columns = tuple(as_text[label] for label in columns)
    if set(columns) != set(index) and index == tuple(range(len(index))):
        index = columns
    return columns, node_order(index, columns, f"the index of {name}")
