"""Stage 2: the directed, joint and Bayesian estimators, which see only the equations."""
