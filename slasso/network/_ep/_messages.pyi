from slasso._types import Floats, Ints

class Messages:
    #: Entry (i, j) is the log-likelihood ratio for link j from the data of node i.
    evidence: Floats
    #: A row per node: the residual sum of squares, its degrees of freedom, and twice the slope
    #: and the approximate curvature of the log-likelihood in the jitter.
    scores: Floats
    #: The squared distance that each node's Gaussian means moved in its last update.
    lag: Floats
    def __init__(
        self, basis: Floats, target: Floats, gain: Floats, rank: Ints, directed: bool
    ) -> None: ...
    def update(
        self, nodes: Ints, outside: Floats, step: Floats, noise: Floats, jitter: float
    ) -> None: ...
