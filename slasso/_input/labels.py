"""Labels: how they are compared and listed, and how inputs are put in one order by them."""

import re
import unicodedata
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from slasso._input.checks import floats, reject
from slasso._input.frames import as_pandas, has_row_labels, is_pandas
from slasso._types import Floats, Ints

_BYTE_ORDER_MARK = re.compile("^(\ufeff|ï»¿)")


def tidy(label: Any) -> Any:
    """Undo what files do to a label: a byte-order mark, spaces, and 3.0 for 3."""
    if isinstance(label, str):
        return _BYTE_ORDER_MARK.sub("", label).strip()
    return int(label) if isinstance(label, float) and label.is_integer() else label


def folded(label: Any) -> Any:
    """The form in which labels are compared when case and spaces do not count."""
    if not isinstance(label, str):
        return label
    return " ".join(unicodedata.normalize("NFKC", tidy(label)).split()).casefold()


def is_missing(label: Any) -> bool:
    """Whether a label is None, or is not plainly equal to itself, like NaN, NaT and NA."""
    same = label == label
    return label is None or not isinstance(same, bool | np.bool_) or not same


def listing(names: Iterable[Any], limit: int = 10) -> str:
    """Join names for a note, cutting a long list short."""
    texts = [str(name) for name in names]
    rest = f" and {len(texts) - limit:,} more" if len(texts) > limit else ""
    return ", ".join(texts[:limit]) + rest


def first_index(*values: Any) -> Any:
    """The row index of the first value that labels its rows, or None."""
    return next((as_pandas(value).index for value in values if has_row_labels(value)), None)


def aligned(value: Any, labels: Any, name: str) -> Any:
    """Put a pandas object's rows in the order of `labels`; the rest is taken by position."""
    value = as_pandas(value)
    if labels is None or not is_pandas(value) or len(value) != len(labels):
        return value
    return in_order(value, labels, 0, name, "the other input")


def in_order(table: Any, labels: Any, axis: int, name: str, other: str) -> Any:
    """Return a pandas table with one axis in the order of `labels`, which it must match."""
    if table.axes[axis].equals(labels) or (axis == 0 and not has_row_labels(table)):
        return table
    own, wanted = table.axes[axis].tolist(), list(labels)
    order = _order(own, wanted)
    if order is not None:
        return table if order == list(range(len(own))) else table.take(order, axis=axis)
    kind = ("row", "column")[axis]
    if unmatched := _only_in(wanted, own):
        fault = f"{unmatched[0]!r} is only in {other}"
    elif unmatched := _only_in(own, wanted):
        fault = f"{unmatched[0]!r} is only in {name}"
    else:
        fault = "some repeat"
    raise ValueError(
        f"{name} cannot be aligned with {other}: they must have the same {kind} labels, each "
        f"once, but {fault}; relabel them, or pass arrays (to_numpy()) to match by position"
    )


def node_order(labels: Sequence[Hashable], nodes: Sequence[Hashable], name: str) -> list[int]:
    """The position among a graph's `labels` of each of `nodes`, which they must match."""
    if len(set(labels)) < len(labels):
        raise ValueError(f"{name} repeats a node's name; name each node once")
    order = _order(labels, nodes)
    if order is not None:
        return order
    if unmatched := _only_in(nodes, labels):
        fault = f"lacks the node {unmatched[0]!r}"
    elif unmatched := _only_in(labels, nodes):
        fault = f"has the unexpected node {unmatched[0]!r}"
    else:
        fault = "is matched to names that repeat"
    raise ValueError(
        f"{name} {fault}: its names begin {list(labels[:3])}, and those to match begin "
        f"{list(nodes[:3])}; relabel it, or pass an array to match by position"
    )


def _order(own: Sequence[Hashable], wanted: Sequence[Hashable]) -> list[int] | None:
    """Where each wanted label is among `own`, as spelled or else tidied; None unless they pair."""
    for spelling in (lambda label: label, tidy):
        have, want = list(map(spelling, own)), list(map(spelling, wanted))
        if have == want:
            return list(range(len(have)))
        position = {label: k for k, label in enumerate(have)}
        if len(position) == len(have) == len(want) and position.keys() == set(want):
            return [position[label] for label in want]
    return None


def _only_in(labels: Sequence[Hashable], others: Sequence[Hashable]) -> list[Hashable]:
    known = set(map(tidy, others))
    return [label for label in map(tidy, labels) if label not in known]


def vector(
    value: Any, name: str, length: int, labels: Any, per: str, *, allow_inf: bool = False
) -> Floats:
    """A new array with one number per row or column (`per`) of Phi; a scalar is repeated."""
    value = aligned(value, labels, name)
    ndim = 0 if np.isscalar(value) or getattr(value, "ndim", 1) == 0 else 1
    array = floats(value, name, ndim, allow_inf=allow_inf)
    if ndim == 0:
        return np.full(length, array)
    _check_length(array, name, length, per)
    return array.copy()


def row_labels(value: Any, name: str, length: int, index: Any) -> list[Hashable]:
    """One label per row, as plain Python values."""
    value = aligned(value, index, name)
    if isinstance(value, str) or not hasattr(value, "__len__"):
        raise TypeError(f"{name} must hold one label per row of Phi, not {value!r}")
    if getattr(value, "ndim", 1) == 2 and value.shape[1] == 1:
        value = value.iloc[:, 0] if is_pandas(value) else value[:, 0]
    if getattr(value, "ndim", 1) != 1:
        raise ValueError(f"{name} must hold one label per row, but has shape {value.shape}")
    _check_length(value, name, length, "row")
    if isinstance(value, np.ndarray) and value.dtype.kind in "mM":
        import pandas as pd

        value = pd.Index(value)
    labels = value.tolist() if hasattr(value, "tolist") else list(value)
    missing = np.array([is_missing(label) for label in labels])
    reject(missing, value, name, "is missing", "give every row a label")
    return labels


def encode(labels: Sequence[Hashable]) -> tuple[Ints, tuple[Hashable, ...]]:
    """Each label's position among the distinct ones, which are sorted if they can be."""
    distinct: list[Any] = list(dict.fromkeys(labels))
    try:
        distinct = sorted(distinct)
    except TypeError:
        distinct.sort(key=str)
    position = {label: k for k, label in enumerate(distinct)}
    return np.array([position[label] for label in labels], dtype=np.intp), tuple(distinct)


def _check_length(value: Any, name: str, length: int, per: str) -> None:
    if len(value) != length:
        raise ValueError(
            f"{name} has {len(value)} entries but there are {length} {per}s; pass one per {per}"
        )
