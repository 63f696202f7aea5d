"""Fit the signal Lasso to equations: choose the estimator and the penalty."""

from dataclasses import dataclass
from typing import NamedTuple

from scipy import sparse

from slasso.network.equations import Pool
from slasso.network.estimators.directed import Directed
from slasso.network.estimators.estimate import Estimate, Settings
from slasso.network.estimators.joint import memory
from slasso.network.estimators.joint.estimator import Joint
from slasso.network.estimators.survey import survey
from slasso.network.estimators.tuning import alphas_to_try, grid, tune
from slasso.regression.folds import Fold
from slasso.regression.penalty import DEFAULT_ALPHA
from slasso.regression.problem import MAX_ITER, TOL


@dataclass(frozen=True)
class Request:
    """Checked options. A `lam` or `alpha` of None is to be tuned."""

    directed: bool
    lower: float = 0.0
    upper: float = 1.0
    lam: float | None = None
    alpha: float | None = None
    folds: list[Fold] | None = None
    tol: float = TOL
    max_iter: int = MAX_ITER

    def settings(self, alpha: float | None = None) -> Settings:
        """With `alpha`, or else the requested one, or else the default."""
        if alpha is None:
            alpha = DEFAULT_ALPHA if self.alpha is None else self.alpha
        return Settings(alpha, self.lower, self.upper, self.tol, self.max_iter)


class Fitted(NamedTuple):
    lam: float
    alpha: float
    estimate: Estimate


def fit(pool: Pool, request: Request, start: sparse.csr_array | None = None) -> Fitted:
    """The fit at the requested penalty, or at a tuned one.

    `start` holds the weights of a fit to similar equations. It saves time if λ is given.
    """
    method = Directed if request.directed else Joint
    if request.lam is not None:
        settings = request.settings()
        estimate = method(pool, settings).solve(request.lam, start)
        return Fitted(request.lam, settings.alpha, estimate)
    first_look = survey(pool)
    alphas = alphas_to_try(request.lower, request.upper, first_look.density)
    candidates = [
        (request.settings(alpha), grid(pool.equations.family, first_look.top, alpha))
        for alpha in (alphas if request.alpha is None else [request.alpha])
    ]
    choice = tune(method, pool, candidates, request.folds)
    return Fitted(float(choice.lam), choice.settings.alpha, choice.estimator.solve(choice.lam))


def memory_needed(n: int, rounds: int, family: str, request: Request, cores: int) -> float:
    """Peak bytes of a fit and its inspection, with `cores` threads on this machine."""
    settings = request.settings()
    stored = n if settings.rest else min(n, rounds)
    size = n * n / 2 + 40.0 * n * stored + 8.0 * n * rounds * (8 + 3 * cores)
    return size if request.directed else size + memory.memory_needed(n, rounds, settings)
