"""The paper's experiments, simulated: ``python -m benchmarks.reproduce [--quick] [--docs]``."""
