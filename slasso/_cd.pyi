from collections.abc import Callable
from typing import Any

from slasso._kernel.design import Design
from slasso._kernel.penalty import Shape
from slasso._types import Floats, Ints

class Solver:
    coef: Floats
    gradient: Floats
    level: float
    work: float
    def __init__(
        self,
        design: Design,
        table: Floats,
        shape: Shape,
        start: Floats | None,
        tol: float,
        max_iter: int,
    ) -> None: ...
    def restart(self, start: Floats | None) -> None: ...
    def solve(
        self, lambdas: Floats, tick: Callable[[int], None] | None = None
    ) -> dict[str, Any]: ...
    def gap(self, lam: float) -> float: ...

class Packed(Solver): ...

class Loss:
    def __init__(
        self, family: str, y: Floats, weights: Floats, groups: Ints, n_groups: int
    ) -> None: ...
    def best_intercepts(self, linear: Floats) -> Floats: ...

class Likelihood(Design):
    def __init__(
        self,
        X: Any,
        family: str,
        y: Floats,
        weights: Floats,
        offset: Floats,
        groups: Ints,
        n_groups: int,
    ) -> None: ...

class Newton(Solver): ...
