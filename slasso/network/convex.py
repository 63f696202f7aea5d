"""Fit the signal Lasso to recordings: choose the estimator, the coupling and the penalty."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from slasso.network.directed import Directed
from slasso.network.estimate import Estimate, Settings
from slasso.network.joint.estimator import Joint
from slasso.network.recordings import Recordings
from slasso.network.residuals import common_weight
from slasso.network.tuning import alphas_to_try, grid, survey, tune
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


def fit(recordings: Recordings, request: Request) -> Fitted:
    method = Directed if request.directed else Joint
    if request.lam is not None:
        settings = request.settings()
        return Fitted(request.lam, settings.alpha, method(recordings, settings).solve(request.lam))
    look = survey(recordings)
    alphas = alphas_to_try(request.lower, request.upper, look.density)
    candidates = [
        (request.settings(alpha), grid(recordings, look.top, alpha))
        for alpha in (alphas if request.alpha is None else [request.alpha])
    ]
    choice = tune(method, recordings, candidates, request.folds)
    return Fitted(float(choice.lam), choice.settings.alpha, choice.estimator.solve(choice.lam))


def with_coupling(recordings: Recordings, directed: bool) -> Recordings:
    """The recordings with their design scaled, if need be, so that a link has weight 1.

    A non-negative Lasso needs no scale and gives a first one. Bounded fits, which need fewer
    rounds, then refine it.
    """
    if not recordings.data.unknown_scale:
        return recordings
    absent = sparse.csr_array(recordings.known.minimum(0))
    request = Request(directed, upper=np.inf, alpha=0.0, tol=1e-4)
    view = replace(recordings, known=absent, scale=survey(recordings).strength)
    for step in range(6):
        weight, _ = common_weight(view, fit(view, request).estimate.weights + view.present)
        view, request = replace(recordings, scale=view.scale * weight), Request(directed, tol=1e-4)
        if step and abs(weight - 1) < 1e-3:
            break
    return view
