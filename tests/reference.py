"""Independent statements of the regression problem, for tests to compare against."""

import cvxpy as cp
import numpy as np
from scipy import sparse
from scipy.special import xlogy


def planted(n, p, seed=0, noise=0.5, share=0.25):
    rng = np.random.default_rng(seed)
    Phi = rng.normal(size=(n, p)) + 0.3
    x = 1.0 * (rng.random(p) < share)
    return Phi, Phi @ x + noise * rng.normal(size=n), x


def ultimatum_block(seed=0, rounds=34, others=99, links=6):
    """One player's noise-free payoffs while everybody's strategy drifts."""
    rng = np.random.default_rng(seed)
    drift = rng.uniform(-0.05, 0.05, (rounds, others + 1)).cumsum(axis=0)
    p, q = np.clip(rng.random((2, 1, others + 1)) + drift, 0, 1)
    Phi = (p[:, :1] >= q[:, 1:]) * (1 - p[:, :1]) + (p[:, 1:] >= q[:, :1]) * p[:, 1:]
    return Phi, Phi[:, :links].sum(axis=1)


def optimum(
    Phi, y, lam, alpha, *, family="gaussian", intercept=True, groups=None, weights=None, offset=0,
    penalty_factor=None, bounds=None, standardize=False, pilot=1, at=None,
):  # fmt: skip
    """CVXPY's least objective, or the objective at the Fit `at`."""
    Phi = Phi.toarray() if sparse.issparse(Phi) else np.asarray(Phi)
    n, p = Phi.shape
    w = np.ones(n) if weights is None else weights
    f = np.ones(p) if penalty_factor is None else np.array(penalty_factor, dtype=float)
    fixed = np.isinf(f)
    f[fixed] = 0
    if standardize:
        f = f * np.sqrt(np.average((Phi - np.average(Phi, 0, w)) ** 2, 0, w))
    Z = (
        np.ones((n, 1)) * intercept
        if groups is None
        else 1.0 * (groups[:, None] == np.unique(groups))
    )
    x, b = cp.Variable(p), cp.Variable(Z.shape[1])
    eta = Phi @ x + Z @ b + offset
    if family == "gaussian":
        loss = cp.sum_squares(cp.multiply(np.sqrt(w), y - eta)) / 2
    elif family == "binomial":
        loss = w @ (cp.logistic(eta) - cp.multiply(y, eta))
    else:
        loss = w @ (cp.exp(eta) - cp.multiply(y, eta) + xlogy(y, y) - y)
    objective = loss + lam * ((1 - alpha) * f @ cp.abs(x) + alpha * f * abs(pilot) @ cp.abs(x - 1))
    lower, upper = (np.broadcast_to(end, p) for end in bounds or (-np.inf, np.inf))
    lower, upper = np.where(fixed, 0, lower), np.where(fixed, 0, upper)
    if at is not None:
        assert (at.coef >= lower).all() and (at.coef <= upper).all()
        x.value, b.value = at.coef, np.atleast_1d(at.intercept)
        return objective.value
    low, high = np.isfinite(lower), np.isfinite(upper)
    limits = [x[low] >= lower[low]] if low.any() else []
    limits += [x[high] <= upper[high]] if high.any() else []
    tight = dict.fromkeys(["tol_gap_abs", "tol_gap_rel", "tol_feas"], 1e-9)
    settings = tight if family == "gaussian" else {}
    return cp.Problem(cp.Minimize(objective), limits).solve(cp.CLARABEL, **settings)


def assert_optimal(fit, Phi, y, **options):
    reached = optimum(Phi, y, fit.lam, fit.alpha, at=fit, **options)
    best = optimum(Phi, y, fit.lam, fit.alpha, **options)
    assert fit.converged
    np.testing.assert_allclose(fit.objective, reached, rtol=1e-9, atol=1e-12)
    np.testing.assert_allclose(reached, best, rtol=1e-6, atol=1e-9)
