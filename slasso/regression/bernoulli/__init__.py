"""`slasso.probabilities`: regression under a Bernoulli prior; see docs/probabilities.md."""
