from collections.abc import Callable
from enum import IntEnum

from slasso._types import Bools, Floats

class Shape(IntEnum):
    CONVEX = 0
    PRODUCT = 1
    MINIMUM = 2

def duality_gap(
    table: Floats,
    x: Floats,
    g: Floats,
    noise: Floats,
    lam: float,
    *,
    loss: float,
    divergence: Callable[[float], float],
    round_off: float,
) -> float: ...
def resting_values(table: Floats) -> Floats: ...
def release_level(table: Floats, x: Floats, g: Floats) -> float: ...
def free_mask(table: Floats, x: Floats) -> Bools: ...
def total_value(table: Floats, shape: Shape, x: Floats) -> float: ...
