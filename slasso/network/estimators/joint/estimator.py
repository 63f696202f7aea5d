"""The joint signal Lasso: one coefficient per pair, shared by the equations of both its nodes.

It minimises Σ_i loss_i(A[i, :]) + Σ_{i<j} (λ1 |A[i, j]| + λ2 |A[i, j] - 1|) over symmetric A.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import sparse

from slasso._runtime.memory import require
from slasso._types import Bools, Floats
from slasso.network.equations import Equations, Pool
from slasso.network.estimators.estimate import Estimate, Point, Settings
from slasso.network.estimators.joint.pairs import TILE, Pairs, every_pair, scan
from slasso.network.estimators.joint.splitting import Splitting
from slasso.network.estimators.joint.stacked import Stacked
from slasso.network.estimators.tuning import grid, survey

# Up to this many design entries, all pairs are worked on at once and nothing needs a scan.
_ALL_PAIRS_ENTRIES = 1e7
_ROUGH = 3e-3  # a gap that is enough to compare values of λ, or to choose a working set
_ROUGH_BUDGET = 150
_MAX_FINISH = 4000  # the largest free set that is handed to the path kernel
_MAX_SCANS = 40


class Joint:
    """An `Estimator`."""

    def __init__(self, pool: Pool, settings: Settings) -> None:
        self._pool, self._settings = pool, settings
        data = pool.equations
        # Tuning may choose an α that needs more memory than the one checked at the door.
        require(
            memory_needed(data.n_nodes, data.n_rows, data.family, settings),
            "the joint fit",
            "pass directed=True",
        )
        self._complete = _works_on_all_pairs(data.response.shape, settings)
        self._equations = max(int(data.spare.sum()), 1)
        self._per_node = _growth(data.n_rows)
        self._steady = False
        self._inner: Splitting | Stacked | None = None
        self._pairs = Pairs(data.n_nodes, np.empty(0, dtype=np.intp))

    def explore(self, lambdas: Floats, test: Bools | None = None) -> Iterator[Point]:
        n = self._equations
        if self._inner is None and self._complete:
            self._work_on(every_pair(self._pool.equations))
        for lam in lambdas:
            self._approach(lam, prune=True)
            if self._inner is None:
                deviance = self._pool.equations.at_rest()[1]
                yield Point(lam, deviance, 0, n, self._held_out(test))
            else:
                inner, error = self._inner, self._held_out(test)
                rough = isinstance(inner, Splitting)
                yield Point(lam, inner.deviance, inner.df, n, error, inner.exact, rough)

    def solve(self, lam: float, start: sparse.csr_array | None = None) -> Estimate:
        if start is not None:
            self._begin_at(sparse.csr_array(start))
        elif self._inner is None and self._complete:
            self._work_on(every_pair(self._pool.equations))
        elif self._inner is None:
            # From a cold start, the working set is found far sooner along the path.
            lambdas = grid(
                self._pool.equations.family, survey(self._pool).top, self._settings.alpha
            )
            for point in self.explore(lambdas[lambdas > lam]):
                if point.exact:
                    break
        gap = 1.0
        for _ in range(_MAX_SCANS):
            if self._approach(lam):
                continue
            reached = self._finish(lam)
            if not self._grow(lam):
                gap = reached  # without a clean scan, only the trivial bound of 1 is known
                break
            if reached > self._settings.tol:
                break
        df = 0 if self._inner is None else self._inner.df
        return Estimate(self._pairs.matrix(self._x), np.array([gap]), df)

    def _begin_at(self, start: sparse.csr_array) -> None:
        equations, n = self._pool.equations, self._pairs.n
        if self._complete:
            pairs = every_pair(equations)
        else:
            i, j = sparse.triu(start - start.multiply(equations.known != 0), 1).nonzero()
            pairs = Pairs(n, np.sort(i.astype(np.intp) * n + j))
        if len(pairs):
            x = np.clip(
                start[np.divmod(pairs.codes, n)], self._settings.lower, self._settings.upper
            )
            self._pairs = pairs
            if equations.family == "gaussian":
                self._inner = Splitting(self._pool, self._settings, pairs, x, None)
            else:
                self._inner = Stacked(self._pool, self._settings, pairs, x)

    @property
    def _x(self) -> Floats:
        return np.empty(0) if self._inner is None else self._inner.x

    def _approach(self, lam: float, prune: bool = False) -> bool:
        """Solve roughly, before and after one scan. Return whether the scan found much."""
        self._solve_roughly(lam)
        found = self._grow(lam, prune)
        if found:
            self._solve_roughly(lam)
        return found > self._pairs.n // 4

    def _solve_roughly(self, lam: float) -> None:
        if isinstance(self._inner, Splitting):
            # Tuning divides by the equations left over, so the fewer, the better df must be.
            for _ in range(2):
                left = max(1 - self._inner.df / self._equations, 0.1)
                if self._inner.solve(lam, _ROUGH * left**2, _ROUGH_BUDGET) > _ROUGH * left**2:
                    break
                if 1 - self._inner.df / self._equations > 0.8 * left:
                    break
        elif self._inner is not None:
            self._inner.solve(lam)

    def _finish(self, lam: float) -> float:
        """Solve to the tolerance. ADMM gets about as long as the exact finish would take."""
        inner, tol = self._inner, self._settings.tol
        if isinstance(inner, Splitting):
            gap = inner.solve(lam, tol, 100 + min(inner.df, _MAX_FINISH))
            if gap <= tol:
                return gap
            if inner.df > _MAX_FINISH:
                return inner.solve(lam, tol)
            inner = self._inner = Stacked(self._pool, self._settings, self._pairs, inner.x)
        return 0.0 if inner is None else inner.solve(lam)

    def _grow(self, lam: float, prune: bool = False) -> int:
        """Scan all pairs. Take in those that would move, and return how many."""
        if self._complete:
            return 0
        settings, dual = self._settings, self._dual()
        low = -np.inf if settings.lower == 0 else -lam
        high = np.inf if settings.upper == 0 else lam * (1 - 2 * settings.alpha)
        # Pairs that nearly move come along, which saves the scan that would find them next.
        margin = 0.2 * min(high, lam)
        codes, gradient = scan(
            self._pool, self._pairs, dual, (low + margin, high - margin), self._per_node
        )
        slack = settings.tol * min(high, lam) / 10
        found = np.count_nonzero((gradient < low - slack) | (gradient > high + slack))
        if found:
            kept = self._pairs.codes
            if prune and self._inner is not None and len(kept) > self._pairs.n * 2 * self._per_node:
                held = self._inner.gradient()
                kept = kept[(self._x != 0) | (held < low + 2 * margin) | (held > high - 2 * margin)]
            self._work_on(Pairs(self._pairs.n, np.union1d(kept, codes)), dual)
        return int(found)

    def _work_on(self, pairs: Pairs, dual: Floats | None = None) -> None:
        x = np.full(len(pairs), self._settings.rest)
        _, new, old = np.intersect1d(pairs.codes, self._pairs.codes, True, return_indices=True)
        x[new] = self._x[old]
        self._steady |= self._inner is not None and self._inner.exact
        self._pairs, self._inner = pairs, None
        if len(pairs) and self._pool.equations.family == "gaussian":
            self._inner = Splitting(self._pool, self._settings, pairs, x, dual, self._steady)
        elif len(pairs):
            self._inner = Stacked(self._pool, self._settings, pairs, x)

    def _dual(self) -> Floats:
        if self._inner is not None:
            return self._inner.dual()
        return self._pool.equations.at_rest()[0]

    def _held_out(self, test: Bools | None) -> float:
        if test is None:
            return 0.0
        pairs = self._pairs
        coef = [row[None] for row in pairs.by_node(self._x[pairs.pair])]
        function = partial(Equations.held_out, test=test)
        return float(np.sum(self._pool.each_node(function, pairs.by_node(pairs.other), coef)))


def memory_needed(n: int, rounds: int, family: str, settings: Settings) -> float:
    """Peak bytes: the working pairs' blocks and their copies, the nodes' bases, and a tile."""
    width = n if _works_on_all_pairs((n, rounds), settings) else min(n, 16 * _growth(rounds))
    per_entry = 3 if family == "gaussian" else 8
    per_node = width * (per_entry * rounds + 12) + 2 * rounds * min(rounds, width)
    return 8.0 * (n * per_node + 5 * min(n, TILE) ** 2)


def _works_on_all_pairs(shape: tuple[int, ...], settings: Settings) -> bool:
    """A working set needs a sparse solution, and pays only on large problems."""
    n, rounds = shape
    small = n**2 * rounds <= _ALL_PAIRS_ENTRIES or n <= 64
    return small or settings.rest != 0 or settings.alpha >= 0.5


def _growth(rounds: int) -> int:
    """How many pairs a node may gain in one scan."""
    return min(max(rounds // 4, 4), 32)
