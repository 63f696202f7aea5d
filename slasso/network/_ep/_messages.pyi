from slasso._types import Floats, Ints

class Messages:
    #: Entry (i, j) is the log-likelihood ratio for link j from the data of node i.
    evidence: Floats
    #: A row per node: the residual sum of squares, its degrees of freedom, and twice the slope
    #: and the approximate curvature of the log-likelihood in the jitter.
    scores: Floats
    def __init__(self, basis: Floats, target: Floats, gain: Floats, rank: Ints) -> None: ...
    def update(
        self, nodes: Ints, outside: Floats, step: Floats, noise: Floats, jitter: float
    ) -> None:
        """Update `nodes`; row k of `outside` has the log-odds that nodes[k] gets from elsewhere."""
