"""Link probabilities under a Bernoulli prior; docs/posterior.md has the method."""

from slasso.network.estimators.bayes.estimator import Beliefs, infer, memory_needed
from slasso.network.estimators.bayes.solve import Prior

__all__ = ["Beliefs", "Prior", "infer", "memory_needed"]
