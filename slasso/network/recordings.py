"""The data as the estimators see them: one node's equations at a time."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from slasso._input.checks import floats, is_pandas, reject
from slasso._input.frames import square_labelled
from slasso._input.graphs import adjacency
from slasso._runtime.interrupt import checkpoint
from slasso._runtime.parallel import Workers
from slasso._runtime.progress import Progress
from slasso._types import Bools, Floats, Ints
from slasso.dynamics import Dynamics, Pairwise

Task = TypeVar("Task")
Answer = TypeVar("Answer")

_ENTRIES_PER_TASK = 2**20


class Equations(NamedTuple):
    """One node's rounds. Rows that are not `used` are all zero."""

    X: Floats  # zero in the columns of known pairs
    y: Floats
    offset: Floats  # the effect of the links known to be present
    used: Bools


@dataclass(frozen=True)
class Recordings:
    """Dynamics, with what is known of the network, the coupling, and a fold's rounds."""

    data: Dynamics
    known: sparse.csr_array  # +1 present, -1 absent
    scale: float = 1.0
    train: Bools | None = None
    test: Bools | None = None
    workers: "Workers[Recordings] | None" = None

    @property
    def used(self) -> Bools:
        """L by N: the observations that count."""
        observed = ~np.isnan(self.data.response)
        return observed if self.train is None else observed & self.train[:, None]

    @property
    def present(self) -> sparse.csr_array:
        """The links known to be there, as weights of 1."""
        return sparse.csr_array(self.known > 0, dtype=np.float64)

    def spare(self) -> Ints:
        """How many equations each node has left once its intercept is fitted."""
        return np.maximum(self.used.sum(axis=0) - self.data.intercept, 0)

    def sample(self, size: int) -> list[int]:
        """Up to `size` observed nodes, spread evenly, and the same in every fold."""
        observed = np.flatnonzero(~np.isnan(self.data.response).all(axis=0))
        picks = np.linspace(0, len(observed) - 1, min(size, len(observed)))
        return observed[picks.round().astype(np.intp)].tolist()

    def design(self, i: int, columns: Ints | None = None) -> Floats:
        """Node i's block, times the coupling."""
        X = self.data.block(i, columns)
        if self.scale != 1:
            X *= self.scale
        return X

    def scaled_data(self) -> Dynamics:
        """The data with the coupling inside their design."""
        if self.scale == 1:
            return self.data
        return Pairwise(self.data.response, self.design, intercept=self.data.intercept)

    def fixed(self, i: int) -> tuple[Ints, Bools]:
        """The nodes whose effect on i is known, and whether each is a link."""
        span = slice(self.known.indptr[i], self.known.indptr[i + 1])
        return self.known.indices[span], self.known.data[span] > 0

    def equations(self, i: int, columns: Ints | None = None) -> Equations:
        X, y = self.design(i, columns), self.data.response[:, i].copy()
        used = y == y if self.train is None else (y == y) & self.train
        offset = np.zeros(len(y))
        if self.known.nnz:
            others, present = self.fixed(i)
            offset = used * self.design(i, others[present]).sum(axis=1)
            X[:, others if columns is None else np.isin(columns, others)] = 0
        if not used.all():
            X[~used], y[~used] = 0, 0
        return Equations(X, y, offset, used)

    def centred(self, i: int, columns: Ints | None = None) -> tuple[Floats, Floats]:
        """Node i's design and response with the known links and the intercept taken out."""
        X, y, offset, used = self.equations(i, columns)
        y -= offset
        if self.data.intercept and used.any():
            for array in (X, y):
                # Shifting by one row first makes a constant column exactly zero.
                array -= array[used.argmax()].copy()
                array -= array[used].mean(axis=0)
                array[~used] = 0
        return X, y

    @contextmanager
    def shared(self, n_jobs: int | None, progress: bool | None) -> Iterator["Recordings"]:
        """The same recordings, with workers that hold them."""
        with Workers(self, n_jobs, Progress(progress, "steps")) as workers:
            yield replace(self, workers=workers)

    def advance(self) -> None:
        """Count a step that was taken outside `map`."""
        assert self.workers is not None, "call this within shared()"
        self.workers.advance()

    def map(
        self, function: Callable[["Recordings", Task], Answer], tasks: Iterable[Task]
    ) -> list[Answer]:
        """``function(self, task)`` for each task. Of `self`, only what workers lack travels."""
        assert self.workers is not None, "call this within shared()"
        held = self.workers.shared
        view = {name: value for name, value in vars(self).items() if value is not vars(held)[name]}
        del view["workers"]
        return self.workers.map(partial(_in_view, function, view), tasks)

    def each_node(
        self,
        function: Callable[..., Answer],
        *arguments: Sequence[Any],
        nodes: Iterable[int] | None = None,
    ) -> list[Answer]:
        """``function(self, i, *a)`` for each node i, in chunks; `arguments` run along `nodes`."""
        n = self.data.n_nodes
        calls = list(zip(range(n) if nodes is None else nodes, *arguments, strict=True))
        size = max(1, min(_ENTRIES_PER_TASK // (n * self.data.n_rounds), len(calls) // 8))
        chunks = [calls[k : k + size] for k in range(0, len(calls), size)]
        return [a for answers in self.map(partial(_each, function), chunks) for a in answers]


def check_recordings(data: Any, known: Any, directed: bool) -> Recordings:
    """Check the arguments that all estimators share."""
    check_dynamics(data)
    n = data.n_nodes
    if known is None:
        return Recordings(data, sparse.csr_array((n, n), dtype=np.int8))
    marks = _from_mapping(known, data) if isinstance(known, Mapping) else _from_matrix(known, data)
    if not directed:
        rows, columns = (marks.multiply(marks.T) < 0).nonzero()
        if len(rows):
            pair = data.nodes[rows[0]], data.nodes[columns[0]]
            raise ValueError(
                f"known has the pair {pair} present one way and absent the other; "
                "make them agree, or pass directed=True"
            )
        marks = (marks + marks.T).sign()
    return Recordings(data, sparse.csr_array(marks, dtype=np.int8))


def check_dynamics(data: Any) -> None:
    if not isinstance(data, Dynamics):
        raise TypeError(
            f"data must be one of the classes in slasso.dynamics, not {type(data).__name__}; "
            "for a model of your own, use Pairwise(response, design)"
        )


def rows_of(matrix: sparse.csr_array) -> tuple[list[Ints], list[Floats]]:
    """Each row's columns and values."""
    columns, spans = matrix.indices.astype(np.intp), list(pairwise(matrix.indptr.tolist()))
    return [columns[a:b] for a, b in spans], [matrix.data[a:b] for a, b in spans]


def _from_mapping(known: Mapping[Any, Any], data: Dynamics) -> sparse.csr_array:
    position = {node: k for k, node in enumerate(data.nodes)}
    marks = sparse.dok_array((data.n_nodes, data.n_nodes))
    for pair, present in known.items():
        if not (isinstance(pair, tuple) and len(pair) == 2 and set(pair) <= set(position)):
            raise ValueError(f"known has the key {pair!r}; use (source, target), by node name")
        if present not in (0, 1):
            raise ValueError(f"known maps {pair!r} to {present!r}; use True or False")
        if pair[0] != pair[1]:
            marks[position[pair[1]], position[pair[0]]] = 1 if present else -1
        elif present:
            raise ValueError(f"known has a link from {pair[0]!r} to itself; leave it out")
    return marks.tocsr()


def _from_matrix(known: Any, data: Dynamics) -> sparse.csr_array:
    cure = "use 1 for present, 0 for absent and NaN for unknown, or {(source, target): bool}"
    known = square_labelled(known)
    if sparse.issparse(known) or np.shape(known) != (data.n_nodes, data.n_nodes):
        raise ValueError(f"known must be a dense {data.n_nodes} by {data.n_nodes} matrix; {cure}")
    values = floats(known, "known", 2, allow_nan=True)
    reject((values != 0) & (values != 1) & ~np.isnan(values), known, "known", "is not 0 or 1", cure)
    marks = np.nan_to_num(2 * values - 1)
    if is_pandas(known):
        marks = type(known)(marks, known.index, known.columns)
    return adjacency(marks, data.nodes, name="known", weighted=True).matrix


def _in_view(
    function: Callable[[Recordings, Task], Answer],
    view: dict[str, Any],
    recordings: Recordings,
    task: Task,
) -> Answer:
    return function(replace(recordings, **view), task)


def _each(
    function: Callable[..., Answer], recordings: Recordings, calls: list[tuple[Any, ...]]
) -> list[Answer]:
    answers = []
    for call in calls:
        checkpoint()
        answers.append(function(recordings, *call))
    return answers
