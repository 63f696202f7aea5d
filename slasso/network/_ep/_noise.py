"""Learn a noise variance for each node, pooled over the nodes as far as the data allow."""

import numpy as np

from slasso._types import Floats

# Candidate weights of the common level, in observations: from nearly separate to all the same.
_POOLING = np.array([2.0, 4.0, 8.0, 16.0, 32.0, 64.0, 256.0, 1e5])[:, None]
_TINY = 1e-100


def pool(squares: Floats, count: Floats) -> tuple[Floats, float]:
    """Return each node's variance and the common level, from residual sums of squares.

    The variances have a scaled inverse chi-squared prior, whose level and weight maximise the
    likelihood of `squares` on `count` degrees of freedom.
    """
    from scipy.special import gammaln

    total = count.sum() + _TINY
    level = np.full_like(_POOLING, squares.sum() / total + _TINY)
    weight = _POOLING + count
    for _ in range(5):
        level *= ((weight / (_POOLING * level + squares)) @ squares)[:, None] / total
        level += _TINY
    likelihood = (
        gammaln(weight / 2)
        - gammaln(_POOLING / 2)
        - count / 2 * np.log(_POOLING * level)
        - weight / 2 * np.log1p(squares / (_POOLING * level))
    )
    best = likelihood.sum(axis=1).argmax()
    return (squares + _POOLING[best] * level[best]) / weight[best], float(level[best, 0])
