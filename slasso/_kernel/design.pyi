from typing import Any

from slasso._types import Floats

class Design:
    p: int
    norms: Floats
    total: float

class Dense(Design):
    def __init__(self, X: Floats, y: Floats) -> None: ...

class Gram(Design):
    def __init__(self, XX: Floats, Xy: Floats, yy: float) -> None: ...

class Sparse(Design):
    def __init__(self, stacked: tuple[Floats, Any, Any], y: Floats, n_groups: int) -> None: ...
