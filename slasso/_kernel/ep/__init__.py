"""The posterior of 0/1 unknowns under blocks of Gaussian equations; see docs/posterior.md."""

from slasso._kernel.ep.blocks import Block, Blocks, reduce
from slasso._kernel.ep.exact import is_small
from slasso._kernel.ep.inference import Marginals, infer, memory_needed
from slasso._kernel.ep.parameters import Start
from slasso._kernel.ep.propagation import expected_mistakes

__all__ = [
    "Block",
    "Blocks",
    "Marginals",
    "Start",
    "expected_mistakes",
    "infer",
    "is_small",
    "memory_needed",
    "reduce",
]
