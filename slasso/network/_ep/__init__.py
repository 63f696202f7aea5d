"""Posterior link probabilities by expectation propagation; docs/posterior.md has the method."""

from slasso.network._ep._infer import Beliefs, infer, memory_needed

__all__ = ["Beliefs", "infer", "memory_needed"]
