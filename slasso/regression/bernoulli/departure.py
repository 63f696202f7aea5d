"""Look for a coefficient that is plainly neither 0 nor 1."""

from typing import NamedTuple

import numpy as np

from slasso._kernel import ep
from slasso._types import Floats

# A coefficient departs if it is this far from both 0 and 1, after so many standard errors.
_FAR = 0.15
_STANDARD_ERRORS = 3.0
_STRONG_EVIDENCE = 10.0  # in the extended BIC; Kass and Raftery's "very strong"
# Every coefficient may be freed if that leaves this many equations; otherwise half as many as
# there are equations, beyond which a search can fit anything.
_ENOUGH_SPARE = 10
_FEWEST_SPARE = 5  # equations, without which a standard error means nothing
_MOST_FLOPS = 1e9  # of one search
_ROUND_OFF = 1e-12  # of a sum of squares, relative to where it started


class Departure(NamedTuple):
    column: int
    value: float


def find_departure(block: ep.Block, state: Floats, noise: float) -> Departure | None:
    """The clearest departure, if free coefficients fit far better than the 0/1 `state` does.

    Coefficients are freed one by one, from `state` and again from zero. The noise is taken to be
    at least `noise`.
    """
    design, response = block.design, block.response
    floor = _ROUND_OFF * (response @ response + design.ravel() @ design.ravel())
    spare = block.spare_squares + floor
    squares = ((response - design @ state) ** 2).sum() + spare
    rank, p = design.shape
    steps = rank if block.spare_count >= _ENOUGH_SPARE else min(rank, block.count // 2)
    steps = max(min(steps, block.count - _FEWEST_SPARE, int(_MOST_FLOPS / design.size) + 1), 0)
    best, departure = _STRONG_EVIDENCE, None
    for base in (state, np.zeros(p)):
        residual = response - design @ base
        order, left = _forward_selection(design, residual, steps)
        # As in an F-test, only the equations left over count, or a long search would always win.
        left_over = block.count - np.arange(1, len(order) + 1)
        gains = left_over * np.log(squares / (left + spare)) - _price(len(order), p, block.count)
        if len(order) and gains.max() > best:
            best, free = gains.max(), order[: gains.argmax() + 1]
            inverse = np.linalg.pinv(design[:, free])
            values = base[free] + inverse @ residual
            variance = (left[len(free) - 1] + spare) / left_over[len(free) - 1]
            errors = max(np.sqrt(variance), noise / block.size) * np.linalg.norm(inverse, axis=1)
            distance = np.minimum(abs(values), abs(values - 1)) - _STANDARD_ERRORS * errors
            k = distance.argmax()
            if distance[k] > _FAR:
                departure = Departure(int(block.unknowns[free[k]]), float(values[k]))
    return departure


def _price(steps: int, p: int, count: int) -> Floats:
    """What the extended BIC of Chen and Chen charges for 1, ..., `steps` free coefficients."""
    sizes = np.arange(1, steps + 1)
    return sizes * np.log(count) + 2 * np.log((p - sizes + 1) / sizes).cumsum()


def _forward_selection(design: Floats, residual: Floats, steps: int) -> tuple[list[int], Floats]:
    """The columns in the order in which they explain most, and the sum of squares after each."""
    lengths = (design**2).sum(axis=0)
    remaining, products = lengths.copy(), residual @ design
    directions, order, left = np.zeros((steps, len(design))), [], []
    for step in range(steps):
        independent = remaining > _ROUND_OFF * lengths
        if not independent.any():
            break
        j = int(
            np.argmax(np.where(independent, products**2, -1) / np.where(independent, remaining, 1))
        )
        direction = design[:, j] - directions[:step] @ design[:, j] @ directions[:step]
        directions[step] = direction = direction / np.linalg.norm(direction)
        along, explained = direction @ design, direction @ residual
        residual = residual - explained * direction
        products -= explained * along
        remaining -= along**2
        remaining[j] = 0.0
        order.append(j)
        left.append(residual @ residual)
    return order, np.array(left)
