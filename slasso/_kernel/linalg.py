"""Dense factorisations that several solvers share."""

import numpy as np

from slasso._types import Floats


def svd(matrix: Floats) -> tuple[Floats, Floats, Floats]:
    """The thin singular value decomposition: ``left * singular @ right`` is `matrix`."""
    try:
        left, singular, right = np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:  # divide and conquer fails on rare rank-deficient matrices
        from scipy import linalg

        left, singular, right = linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
    return left, singular, right
