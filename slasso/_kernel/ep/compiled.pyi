from slasso._kernel.ep.blocks import Blocks
from slasso._types import Floats, Ints

class Messages:
    #: Each unknown's log-likelihood ratio, from all the data.
    evidence: Floats
    #: A row per block: the residual sum of squares, its degrees of freedom, and twice the slope
    #: and the approximate curvature of the log-likelihood in the jitter.
    scores: Floats
    #: The squared distance that each block's Gaussian means moved in its last update.
    lag: Floats
    def __init__(self, blocks: Blocks, complete: bool) -> None: ...
    def listen(self, members: Ints, prior_odds: Floats) -> None: ...
    def update(self, members: Ints, step: Floats, noise: Floats, jitter: float) -> None: ...
