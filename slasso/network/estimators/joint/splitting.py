"""The Gaussian joint problem on a set of pairs, by the ADMM of _admm.pyx."""

from functools import partial

import numpy as np
from scipy.linalg import svd

from slasso._kernel.penalty import certificate, free_mask
from slasso._runtime.interrupt import checkpoint
from slasso._types import Floats, Ints
from slasso.network.equations import Equations, Pool
from slasso.network.estimators.estimate import Settings
from slasso.network.estimators.joint._admm import Iteration
from slasso.network.estimators.joint.pairs import Pairs

_EPSILON = float(np.finfo(float).eps)
_BURST = 10  # iterations between two looks at the gap
_RHO_PER_PULL = 5.0  # ρ follows the size of the nodes' gradients, which makes it free of units


class Splitting:
    """Keeps its iterate from λ to λ. `x` and `dual` (N by L residuals) are where it starts.

    At an exact fit with a tiny λ, many duals are optimal on a working set, and ADMM drifts to large
    ones that fail every scan. `steady` prevents that, with a sample of the other columns.
    """

    def __init__(
        self,
        pool: Pool,
        settings: Settings,
        pairs: Pairs,
        x: Floats,
        dual: Floats | None,
        steady: bool = False,
    ) -> None:
        self._pairs, self._max_iter, self._advance = pairs, settings.max_iter, pool.advance
        self._table = settings.penalty(len(pairs)).table(settings.alpha)
        parts = pool.each_node(partial(_rotate, steady), pairs.by_node(pairs.other))
        self._bases, blocks, targets, spectra, idle, rest, squares = zip(*parts, strict=True)
        self._rest = np.array(rest)  # the part of each response that no working pair explains
        self._unexplained = float(np.vdot(self._rest, self._rest))
        self._row, cell = (
            np.cumsum([0, *map(len, part)], dtype=np.intp) for part in (targets, blocks)
        )
        B, b, s2, inertia = (np.concatenate(part) for part in (blocks, targets, spectra, idle))
        self._iteration = Iteration(B, b, s2, inertia, pairs.start, self._row, cell, pairs.pair)
        self._total = float(b @ b) + self._unexplained
        norms = np.sqrt(self._by_pair(np.concatenate(squares)))
        self._noise = 4 * _EPSILON * np.sqrt(self._total) * norms
        self._least_rho = 1e-14 * float(norms @ norms) / len(norms) or 1.0

        self.x, self.deviance, self.df, self.exact = x.copy(), self._total, 0, False
        self._dual = np.zeros(len(b))
        if dual is not None:
            self._dual = np.concatenate([d @ U for d, U in zip(dual, self._bases, strict=True)])
        self._pull = self._iteration.pull(self._dual)
        self._rho = self._suited_rho()
        self._t = x[pairs.pair] + self._pull / self._rho
        self._trail: list[tuple[float, float]] = []  # the last λs, each with the ρ that suited it
        self._cold = dual is None

    def solve(self, lam: float, tol: float, budget: float = np.inf) -> float:
        """Iterate until the gap is within `tol` or the budget is spent, and return the gap."""
        done, next_review = 0, _BURST
        self._anticipate(lam)
        while True:
            checkpoint()
            self._advance()
            burst = min(_BURST, self._max_iter - done)
            self._iteration.run(self._table[0], lam, self._rho, burst, self._t, self.x, self._dual)
            done += burst
            self._pull = self._iteration.pull(self._dual)
            gap = self._certify(lam, tol)
            if gap <= tol or done >= min(budget, self._max_iter):
                self.df = int(np.count_nonzero(free_mask(self._table, self.x) & (self._noise > 0)))
                self._trail = [(old, rho) for old, rho in self._trail[-2:] if old != lam]
                self._trail.append((lam, self._suited_rho()))
                return gap
            if done >= next_review:  # ever more rarely, so that the iteration can settle
                next_review = done + done // 5
                rho, anchor = self._suited_rho(), self.x[self._pairs.pair]
                if not 0.67 < rho / self._rho < 1.5:
                    self._t, self._rho = anchor + (self._t - anchor) * (self._rho / rho), rho

    def dual(self) -> Floats:
        """The dual point, which is the residual at the optimum: N by L."""
        parts = np.split(self._dual, self._row[1:-1])
        return self._rest + [U @ part for U, part in zip(self._bases, parts, strict=True)]

    def gradient(self) -> Floats:
        return self._by_pair(self._pull)

    def _anticipate(self, lam: float) -> None:
        """Set ρ for a new λ. The dual shrinks in step with λ until it meets the noise."""
        if self._cold:
            tilt = abs(self._table[0, 0] - self._table[0, 1])
            self._rho, self._cold = max(_RHO_PER_PULL * lam * tilt, self._least_rho), False
        elif self._trail and 0 < lam != self._trail[-1][0] > 0:
            (first, first_rho), (last, last_rho) = self._trail[-2:][0], self._trail[-1]
            power = 1.0
            if first not in (0, last) and not self.exact:
                power = min(max(np.log(last_rho / first_rho) / np.log(last / first), 0), 1)
            self._rho = max(self._rho * (lam / last) ** power, self._least_rho)

    def _certify(self, lam: float, tol: float) -> float:
        """The gap of x, which becomes the nearest 0/1 network if that is within `tol` and exact."""
        gradient = self.gradient()
        gap = self._gap(lam, self.x, gradient)
        # The dual settles long before x's own residual does.
        self.deviance = float(self._dual @ self._dual) + self._unexplained
        rounded = np.clip(1.0 * (self.x > 0.5), *self._table[0, 2:])
        residual = self._iteration.residual(rounded)
        self.exact = float(residual @ residual) + self._unexplained <= 1e-20 * self._total
        if self.exact and (rounded_gap := self._gap(lam, rounded, gradient)) <= tol:
            self.x, gap = rounded, rounded_gap
        return gap

    def _gap(self, lam: float, x: Floats, gradient: Floats) -> float:
        residual = self._iteration.residual(x)
        slack = certificate(self._table, x, gradient, self._noise, lam)
        apart = residual - slack["scale"] * self._dual
        deviance = float(residual @ residual) + self._unexplained
        objective = deviance / 2 + slack["penalty"]
        gap = (
            slack["total"]
            + (float(apart @ apart) + (1 - slack["scale"]) ** 2 * self._unexplained) / 2
        )
        gap = min(gap, objective) - _EPSILON * self._total
        return 0.0 if gap <= 0 else gap / objective

    def _suited_rho(self) -> float:
        size = abs(self._pull).mean()
        return max(_RHO_PER_PULL * float(size), self._least_rho)

    def _by_pair(self, copies: Floats) -> Floats:
        return np.bincount(self._pairs.pair, copies, len(self._pairs)).astype(np.float64)


def _rotate(steady: bool, equations: Equations, i: int, columns: Ints) -> tuple[Floats, ...]:
    """Node i's equations in the basis U in which its rows are orthogonal.

    An SVD, unlike the L by L product, keeps the faint directions that locked oscillators rely on.
    """
    X, y = equations.block(i, columns), equations.response[i]
    U, s, V = np.empty((len(y), 0)), np.empty(0), np.empty((0, len(columns)))
    if len(columns):
        try:
            U, s, V = np.linalg.svd(X, full_matrices=False)
        except np.linalg.LinAlgError:
            U, s, V = svd(X, full_matrices=False, lapack_driver="gesvd")
        rank = np.count_nonzero(s > _EPSILON * s[0])
        U, s, V = U[:, :rank], s[:rank], V[:rank]
    b, inertia, n = y @ U, np.zeros(len(s)), equations.n_nodes
    if steady:
        others = equations.block(i, np.arange(0, n, max(n // (16 * len(y)), 1)))
        inertia = ((U.T @ others) ** 2).sum(axis=1)
    return U, (s[:, None] * V).ravel(), b, s * s, inertia, y - U @ b, np.einsum("ij,ij->j", X, X)
