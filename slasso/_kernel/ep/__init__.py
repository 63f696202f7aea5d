"""The posterior of 0/1 unknowns under blocks of Gaussian equations; see docs/posterior.md."""

from slasso._kernel.ep.blocks import Block, Blocks, reduce
from slasso._kernel.ep.inference import Marginals, infer, memory_needed
from slasso._kernel.ep.parameters import Start

__all__ = ["Block", "Blocks", "Marginals", "Start", "infer", "memory_needed", "reduce"]
