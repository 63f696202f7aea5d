"""Match pandas inputs by their labels, and number the distinct labels of a vector."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from slasso._input.checks import floats, is_pandas, reject
from slasso._output.summary import listing
from slasso._types import Floats, Ints


def first_index(*values: Any) -> Any:
    """The row index of the first pandas object, or None."""
    return next((value.index for value in values if is_pandas(value)), None)


def aligned(value: Any, labels: Any, name: str) -> Any:
    """Put a pandas object's rows in the order of `labels`; anything else passes unchanged."""
    if labels is None or not is_pandas(value) or len(value) != len(labels):
        return value
    import pandas as pd

    wanted = labels if isinstance(labels, pd.Index) else pd.Index(labels)
    if value.index.equals(wanted):
        return value
    missing = wanted[~wanted.isin(value.index)]
    if len(missing) or not (wanted.is_unique and value.index.is_unique):
        fault = f"lacks {listing(missing, 3)}" if len(missing) else "repeats labels"
        raise ValueError(
            f"{name} cannot be aligned by label: its index {fault}; "
            f"give all inputs the same labels, or pass {name}.to_numpy() to match by position"
        )
    return value.loc[wanted]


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
    missing = [label is None or not isinstance(label == label, bool | np.bool_) or label != label
               for label in labels]  # fmt: skip
    reject(np.array(missing), value, name, "is missing", "give every row a label")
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
