"""Draws from the Pólya-Gamma distribution."""

import numpy as np
from scipy.special import expit

from slasso._types import Floats

_EXACT_TERMS = 2  # of the series; these hold 99.7% of the variance where the odds are even


def polya_gamma(shape: Floats, tilt: Floats, rng: np.random.Generator) -> Floats:
    """Draws of ``Σ_k Gamma(shape) / (2π² (k - ½)² + tilt² / 2)``.

    The first terms are drawn as they are, and the rest as one gamma variable that gives the sum
    its exact mean and variance.
    """
    tilt = np.maximum(abs(tilt), 0.01)  # the moments are flat at 0, and their formulas cancel
    mean = np.tanh(tilt / 2) / (2 * tilt)
    variance = (mean - expit(tilt) * expit(-tilt)) / tilt**2
    terms = 1 / (2 * np.pi**2 * (np.arange(_EXACT_TERMS)[:, None] + 0.5) ** 2 + tilt**2 / 2)
    mean, variance = mean - terms.sum(axis=0), variance - (terms**2).sum(axis=0)
    first = (terms * rng.standard_gamma(shape, terms.shape)).sum(axis=0)
    rest = rng.gamma(shape * mean**2 / variance, variance / mean)
    return np.maximum(first + rest, np.finfo(float).eps * shape * mean)  # a weight is divided by
