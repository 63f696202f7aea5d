from slasso._types import Floats, Ints

class Messages:
    evidence: Floats
    squares: Floats
    count: Floats
    surprise: Floats
    def __init__(self, basis: Floats, target: Floats, gain: Floats, rank: Ints) -> None: ...
    def forget(self, i: int) -> None: ...
    def update(self, nodes: Ints, outside: Floats, noise: Floats) -> None: ...
