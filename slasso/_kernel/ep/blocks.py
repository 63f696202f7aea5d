"""Blocks of Gaussian equations, reduced to independent measurements of their 0/1 unknowns."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from slasso._kernel.linalg import svd
from slasso._types import Floats, Ints

_ROUND_OFF = 1e-13  # relative to the size of a block's data; anything smaller is taken for zero


@dataclass(frozen=True, eq=False)
class Block:
    """``target[k] = basis[k] @ x[unknowns] + noise / (size * gain[k])``.

    The rows of `basis` are orthonormal, so bad conditioning ends up in `gain`, where it only says
    that some measurements are noisy.
    """

    #: Those that the equations depend on.
    unknowns: Ints
    basis: Floats
    target: Floats
    gain: Floats
    #: The largest absolute value in the data.
    size: float
    #: The sum of squares that no x can explain, over size², and its degrees of freedom.
    spare_squares: float
    spare_count: int
    #: The share of the columns that repeat an earlier one.
    repeated: float

    @property
    def design(self) -> Floats:
        """With `response`, the measurements as equations whose noise is even, over size."""
        return self.gain[:, None] * self.basis

    @property
    def response(self) -> Floats:
        return self.gain * self.target

    @property
    def count(self) -> int:
        """The number of independent equations."""
        return len(self.gain) + self.spare_count


def reduce(design: Floats, response: Floats, unknowns: Ints, count: int) -> Block:
    """The block ``response = design @ x[unknowns] + noise``, whose noise is white and even.

    `count` is the number of independent equations. It is less than the number of rows if terms
    were projected out, and more if the rows were compressed.
    """
    column_size = np.abs(design).max(axis=0, initial=0.0)
    size = float(max(column_size.max(initial=0.0), np.abs(response).max(initial=0.0)))
    if size == 0 or count <= 0:
        return Block(unknowns[:0], np.empty((0, 0)), np.empty(0), np.empty(0), 0.0, 0.0, 0, 0.0)
    seen = column_size > _ROUND_OFF * size
    design, response = design[:, seen] / size, response / size
    left, gain, right = svd(design)
    rank = min(int((gain > _ROUND_OFF * gain.max(initial=1.0)).sum()), count)
    projection = response @ left[:, :rank]
    residual = response - left[:, :rank] @ projection
    return Block(
        unknowns=unknowns[seen],
        basis=np.ascontiguousarray(right[:rank]),
        target=projection / gain[:rank],
        gain=gain[:rank],
        size=size,
        spare_squares=float(residual @ residual) if count > rank else 0.0,
        spare_count=count - rank,
        repeated=_repeated_share(design),
    )


def _repeated_share(design: Floats) -> float:
    """Columns are compared by one product, whose weights no design has a reason to cancel."""
    rows, columns = design.shape
    products = np.sort(np.cos(np.arange(rows)) @ design)
    return np.count_nonzero(np.diff(products) <= _ROUND_OFF * rows) / max(columns, 1)


class Blocks:
    """Blocks over `n_unknowns` unknowns, each of which at most two of them see.

    A *slot* is one block's view of one unknown. Arrays over slots, and over measurements, hold
    the blocks one after another.
    """

    def __init__(self, blocks: Sequence[Block], n_unknowns: int) -> None:
        self.n_unknowns = n_unknowns
        self.bases = [block.basis for block in blocks]
        self.rank = np.array([len(block.gain) for block in blocks], dtype=np.intp)
        self.width = np.array([len(block.unknowns) for block in blocks], dtype=np.intp)
        #: Where each block's measurements and slots begin, and where the last one's end.
        self.first_row = np.append(0, self.rank.cumsum()).astype(np.intp)
        self.first_slot = np.append(0, self.width.cumsum()).astype(np.intp)
        #: Each slot's unknown.
        self.unknown = np.concatenate([block.unknowns for block in blocks]).astype(np.intp)
        #: How many blocks see each unknown.
        self.views = np.bincount(self.unknown, minlength=n_unknowns)
        #: The share of its columns that a typical block repeats.
        self.repeated = np.median([block.repeated for block in blocks if block.size] or 0.0)
        self.shared = bool((self.views > 1).any())

        size = np.array([block.size for block in blocks])
        #: One unit for all sizes, gains and noise, which keeps squares from overflowing.
        self.unit = float(size.max()) or 1.0
        self.size = size / self.unit
        self.target = np.concatenate([block.target for block in blocks])
        self.gain = np.concatenate([block.gain for block in blocks]) * self.size.repeat(self.rank)
        self.spare_squares = np.array([block.spare_squares for block in blocks]) * self.size**2
        self.spare_count = np.array([block.spare_count for block in blocks], dtype=np.float64)

    def __len__(self) -> int:
        return len(self.bases)

    def rows(self, b: int) -> slice:
        """Block b's measurements."""
        return slice(self.first_row[b], self.first_row[b + 1])

    def unknowns(self, b: int) -> Ints:
        """The unknowns that block b sees."""
        return self.unknown[self.first_slot[b] : self.first_slot[b + 1]]

    def fitted(self, x: Floats) -> Floats:
        """What every measurement would be without noise, if the unknowns were `x`."""
        return np.concatenate([basis @ x[self.unknowns(b)] for b, basis in enumerate(self.bases)])

    def sum_rows(self, values: Floats) -> Floats:
        """Each block's sum of a value per measurement."""
        return _sums(values, self.rank)

    def sum_slots(self, values: Floats) -> Floats:
        """Each block's sum of a value per slot."""
        return _sums(values, self.width)


def _sums(values: Floats, lengths: Ints) -> Floats:
    sums, filled = np.zeros(len(lengths)), lengths > 0
    sums[filled] = np.add.reduceat(values, (lengths.cumsum() - lengths)[filled])
    return sums
