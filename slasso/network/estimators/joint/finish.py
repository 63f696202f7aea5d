"""Take the joint fit at one λ to the tolerance, and certify it on all pairs."""

import numpy as np

from slasso.network.equations import Pool
from slasso.network.estimators.estimate import Settings
from slasso.network.estimators.joint import stacked
from slasso.network.estimators.joint.loss import Loss
from slasso.network.estimators.joint.splitting import Splitting
from slasso.network.estimators.joint.stacked import Certified
from slasso.network.estimators.joint.working_set import WorkingSet
from slasso.network.estimators.tuning import is_saturated

# Iterations between two scans, and between two gaps. Both grow with the iterations done.
_STAGE, _CHECK = 100, 10
# Pairs that a scan finds lower the objective by about the square of this times their share of df,
# so a smaller gap is not yet worth having. The second number is the share that is first expected.
_WORTH_OF_FINDS, _FIRST_FINDS = 0.1, 0.3
# A start from other weights is given up if, after two stages, its gap is still above this.
_PROMISING = 0.01
# A fit that spends all its equations decides no network. It gets this share of `max_iter`, or
# more while that is too little work to be worth saving: this many multiplications for each.
_SATURATED_SHARE, _SMALL_WORK = 0.1, 3e5
_OVERHEAD = 5e4  # an iteration's cost in the interpreter, in multiplications


class Finish:
    """Works in stages that each end with a scan. A stage is ADMM's, or the exact finish.

    ADMM goes on until it has cost as much as the exact finish would, which is the rule of renting
    skis: whichever of the two was better, at most half the time is lost.
    """

    def __init__(
        self, pool: Pool, settings: Settings, loss: Loss, admm: Splitting, working: WorkingSet
    ) -> None:
        self._pool, self._settings, self._loss = pool, settings, loss
        self._admm, self._working, self._began = admm, working, admm.iterations

    def solve(self, lam: float, level: float, tentative: bool) -> Certified | None:
        """The solution at λ, from iterations at `level`; None if a `tentative` try is given up.

        If the solution at a higher `level` rounds to an exact fit, that is the solution at λ, and
        the dual point at `level`, shrunk, proves it.
        """
        admm, tol = self._admm, self._settings.tol
        noise = self._loss.gradient_noise * (level / lam if lam else 1)
        share_found = 0.0 if self._working.has_all else _FIRST_FINDS
        last_gap, is_exact = np.inf, False
        while True:
            if is_exact:
                result = self._finish_exactly(lam, level)
            else:
                result = self._iterate(lam, level, max(tol, (_WORTH_OF_FINDS * share_found) ** 2))
            can_end = is_exact or self._until_limit() <= 0 or not len(admm.pairs)
            can_end |= result is not None and result.gap <= tol
            found = self._working.extend(level, noise, rough=not can_end)
            if found.violators:
                result = self._certify(lam, level)
            if result is None:
                return None
            # If the scan passed over pairs that would move, only the trivial bound is known.
            gap = result.gap if found.complete else 1.0
            is_over = (is_exact and not found.violators) or not len(admm.pairs)
            is_exact |= self._until_exact_finish() <= 0
            is_over |= self._until_limit() <= 0 and not is_exact
            if can_end and gap <= tol:
                return Certified(result.x, gap)
            if level != lam and (is_over or (not found.violators and gap > last_gap / 2)):
                return None
            is_lost = self._done >= 2 * _STAGE and gap > _PROMISING and not is_exact
            if tentative and level == lam and is_lost:
                return None
            if can_end and is_over:
                return Certified(result.x, gap)
            share_found, last_gap = min(found.violators / max(admm.df, 1), 1.0), gap

    @property
    def _done(self) -> int:
        return self._admm.iterations - self._began

    def _iterate(self, lam: float, level: float, target: float) -> Certified | None:
        """One stage of ADMM, which ends early if the gap is within `target`."""
        stage = min(max(_STAGE, self._done // 2), max(self._until_exact_finish(), _CHECK))
        stage, done = int(min(stage, self._until_limit())), 0
        while True:
            count = min(max(_CHECK, done // 5), stage - done)
            self._admm.iterate(level, count)
            done += count
            result = self._certify(lam, level)
            if result is None or result.gap <= target or done >= stage:
                return result

    def _finish_exactly(self, lam: float, level: float) -> Certified | None:
        admm, blocks = self._admm, self._admm.blocks
        at_zero = np.full(len(blocks.X), -self._settings.rest)
        response = self._loss.at(blocks.effects(at_zero)).residual
        result = stacked.solve(self._pool, self._settings, blocks, response, level, admm.x)
        admm.move_to(result.x)
        return result if level == lam else self._certify(lam, level)

    def _certify(self, lam: float, level: float) -> Certified | None:
        """The weights and their gap at λ on the working set: rounded, if those will do."""
        admm = self._admm
        if (rounded := admm.exact_rounding()) is not None:
            gap = admm.gap(lam, rounded, 1.0 if level == lam else lam / level)
            if gap <= self._settings.tol or level != lam:
                return Certified(rounded, gap)
        return Certified(admm.x, admm.gap(lam, admm.x)) if level == lam else None

    def _until_limit(self) -> float:
        """How many more iterations are allowed."""
        share = 1.0
        if is_saturated(self._admm.df, self._pool.equations.spare.sum()):
            share = min(max(_SATURATED_SHARE, _SMALL_WORK / self._iteration_cost), 1)
        return float(np.ceil(share * self._settings.max_iter)) - self._done

    def _until_exact_finish(self) -> float:
        """How many more iterations will have cost as much as the exact finish."""
        if not self._loss.quadratic or not len(self._admm.pairs):
            return np.inf
        worth = stacked.cost(self._admm.blocks, self._admm.df) / self._iteration_cost
        return float(np.ceil(max(worth, 2 * _CHECK))) - self._done

    @property
    def _iteration_cost(self) -> float:
        return self._admm.blocks.iteration_cost + _OVERHEAD
