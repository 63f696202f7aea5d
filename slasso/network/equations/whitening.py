"""The linear map that makes each node's noise white and even."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpttrf, dtbtrs

from slasso._types import Floats
from slasso.dynamics._terms import EVERY, Columns


@dataclass(frozen=True, eq=False)
class Whitening:
    """``scale[t] · z[t]``, where ``z[t] = x[t] - carry[t] · z[t - 1]`` is x's innovation.

    That is the inverse Cholesky factor of a tridiagonal covariance. Both arrays are N by L.
    """

    #: 0 for a round that is left out.
    scale: Floats
    #: None if rounds are independent. It is 0 in the first round.
    carry: Floats | None = None

    @classmethod
    def of(cls, variance: Floats, covariance: Floats | None = None) -> "Whitening":
        """From each round's variance, NaN to leave it out, and its covariance with the last."""
        left_out = np.isnan(variance)
        variance, carry = np.where(left_out, 1.0, variance), None
        if covariance is not None:
            covariance = np.where(left_out | np.roll(left_out, 1, axis=1), 0.0, covariance)
            covariance[:, 0] = 0
            # With no covariance between them, the nodes can be factorised as one long series.
            diagonal, below, _ = dpttrf(variance.ravel(), covariance.ravel()[1:])
            variance = diagonal.reshape(variance.shape)
            carry = np.append(0, below).reshape(variance.shape)
        return cls(np.where(left_out, 0.0, variance**-0.5), carry)

    def apply(self, series: Floats, nodes: int | Columns = EVERY) -> Floats:
        """Whiten `series`, whose last axes are those of ``scale[nodes]``. It may be overwritten."""
        if self.carry is not None:
            series = _solve(self.carry[nodes], series, "N")
        series *= self.scale[nodes]
        return series

    def transposed(self, series: Floats, nodes: int | Columns = EVERY) -> Floats:
        """Apply the transpose of `apply`."""
        series = series * self.scale[nodes]
        return series if self.carry is None else _solve(self.carry[nodes], series, "T")


def _solve(carry: Floats, series: Floats, transpose: str) -> Floats:
    if not series.size:
        return series
    band = np.ones((2, carry.size), order="F")
    band[1, :-1] = carry.ravel()[1:]
    columns = series.reshape(-1, carry.size).T
    solved, _ = dtbtrs(band, columns, uplo="L", trans=transpose, diag="U", overwrite_b=True)
    return solved.T.reshape(series.shape)
