"""Split rows for cross-validation."""

import numbers
from typing import Any

import numpy as np

from slasso._input.checks import count
from slasso._input.labels import encode, row_labels
from slasso._types import Bools, Floats, Ints

Fold = tuple[Bools, Bools]  # the rows to train on, and those to test on


def split(
    folds: Any, seed: Any, used: Bools, groups: Ints, y: Floats | None = None, index: Any = None
) -> list[Fold]:
    """Each fold's masks. Only `used` rows appear in them.

    A count deals the rows out at random, evenly within each group, so that every training set
    knows every group's intercept. `y` is for splitters that look at it.
    """
    n = len(used)
    if isinstance(folds, str):
        if folds != "last":
            raise ValueError(f"folds must be a count, labels, a splitter or 'last', not {folds!r}")
        rows = np.flatnonzero(used)[::-1]
        _, last, sizes = np.unique(groups[rows], return_index=True, return_counts=True)
        test = _mask(rows[last[sizes > 1]], n)
        masks = [(~test, test)]
    elif hasattr(folds, "split"):
        # scikit-learn's splitters warn if they are given groups that they do not use.
        grouped = "Group" in type(folds).__name__
        pairs = (
            folds.split(np.zeros((n, 1)), y, groups)
            if grouped
            else folds.split(np.zeros((n, 1)), y)
        )
        masks = [(_mask(train, n), _mask(test, n)) for train, test in pairs]
    else:
        if isinstance(folds, numbers.Number):
            labels = _deal(count(folds, "folds", 2), seed, used, groups)
        else:
            labels, _ = encode(row_labels(folds, "folds", n, index))
        masks = [(labels != k, labels == k) for k in range(labels.max() + 1)]
    masks = [(train & used, test & used) for train, test in masks if (test & used).any()]
    if not masks or not all(train.any() for train, _ in masks):
        raise ValueError(
            "folds leaves no rows to train on or none to test on; use more rows or folds"
        )
    return masks


def _deal(k: int, seed: Any, used: Bools, groups: Ints) -> Ints:
    if k > used.sum():
        raise ValueError(f"folds={k} is more than the {used.sum()} rows; use fewer folds")
    rows = np.random.default_rng(seed).permutation(np.flatnonzero(used))
    labels = np.zeros(len(used), dtype=np.intp)
    labels[rows[np.argsort(groups[rows], kind="stable")]] = np.arange(len(rows)) % k
    return labels


def _mask(rows: Any, n: int) -> Bools:
    mask = np.zeros(n, dtype=bool)
    mask[rows] = True
    return mask
