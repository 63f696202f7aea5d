"""Which cell of a cross-validated grid is taken."""

from collections.abc import Callable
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


def choose(
    loss: Floats, se: Floats, alphas: Floats, coef_at: Callable[[Choice], Floats], confounded: bool
) -> Choice:
    """The least loss, unless it calls most coefficients 1 and a sparse fit does as well.

    The rival is the best cell with α below ½, whose coefficients rest at 0. It does as well if
    it is within one standard error, or if the columns' sum is `confounded` with the intercept,
    for then no loss can speak for adding 1 to every coefficient.
    """
    best = least_loss(loss, se)
    if alphas[best.row] < 0.5 or not (alphas < 0.5).any():
        return best
    rival = least_loss(np.where(alphas[:, None] < 0.5, loss, np.inf), se)
    as_good = loss[rival.row, rival.best] <= loss[best.row, best.best] + se[best.row, best.best]
    if (as_good or confounded) and _is_sparser(coef_at(rival), coef_at(best)):
        return rival
    return best


def is_dense(coef: Floats) -> bool:
    """Whether most coefficients are nearer 1 than 0."""
    return bool((coef > 0.5).mean() > 0.5)


def _is_sparser(rival: Floats, best: Floats) -> bool:
    """Whether `rival` is another explanation, with under half the ones, and as good a 0/1 vector.

    If nearly all coefficients are truly 1, the sparse fit has -1 where they are 0.
    """
    far_fewer = 2 * (rival > 0.5).sum() < (best > 0.5).sum()
    return is_dense(best) and far_fewer and _strays(rival) <= _strays(best)


def _strays(coef: Floats) -> int:
    """How many coefficients round to neither 0 nor 1."""
    return int((abs(coef - 0.5) > 1).sum())
