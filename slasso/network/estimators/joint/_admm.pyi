from slasso._types import Floats, Ints

class Iteration:
    def __init__(
        self,
        B: Floats,
        b: Floats,
        s2: Floats,
        inertia: Floats,
        start: Ints,
        row: Ints,
        cell: Ints,
        pair: Ints,
    ) -> None: ...
    def run(
        self, term: Floats, lam: float, rho: float, count: int, t: Floats, x: Floats, dual: Floats
    ) -> None: ...
    def residual(self, x: Floats) -> Floats: ...
    def pull(self, dual: Floats) -> Floats: ...
