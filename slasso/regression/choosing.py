"""Which cell of a cross-validated grid is taken."""

from typing import NamedTuple

import numpy as np

from slasso._types import Floats


class Choice(NamedTuple):
    """The row of the chosen α, and in it the columns of the best and the one-standard-error λ."""

    row: int
    best: int
    one_se: int


def least_loss(loss: Floats, se: Floats) -> Choice:
    """The cell with the least loss; among equals, the first α and the largest λ."""
    a, k = np.unravel_index(np.where(np.isnan(loss), np.inf, loss).argmin(), loss.shape)
    return Choice(int(a), int(k), int((loss[a] <= loss[a, k] + se[a, k]).argmax()))
