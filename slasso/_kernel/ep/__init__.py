"""The posterior of 0/1 unknowns under blocks of Gaussian equations; see docs/posterior.md."""

from slasso._kernel.ep.blocks import Block, Blocks, reduce
from slasso._kernel.ep.inference import Marginals, infer, memory_needed

__all__ = ["Block", "Blocks", "Marginals", "infer", "memory_needed", "reduce"]
