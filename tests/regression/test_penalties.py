"""The adaptive and the non-convex penalties."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from reference import assert_optimal, planted

import slasso

NON_CONVEX = {
    "product": lambda x: abs(x * (x - 1)),
    "minimum": lambda x: np.minimum(abs(x), abs(x - 1)),
}


@pytest.mark.parametrize("kind", NON_CONVEX)
@settings(max_examples=150)
@example(z=0.6, lam=0.5, bounds=(-9, 9))
@given(
    z=st.floats(-3, 4),
    lam=st.floats(0.01, 3),
    bounds=st.sampled_from([(-9, 9), (0, 1), (0.2, 0.7), (-1, 0.6), (1.2, 2)]),
)
def test_update_matches_brute_force(kind, z, lam, bounds):
    grid = np.r_[np.linspace(*bounds, 20001), np.clip([0, 1], *bounds)]
    least = ((grid - z) ** 2 / 2 + lam * NON_CONVEX[kind](grid)).min()
    fit = slasso.fit([1.0], [z], lam, penalty=kind, bounds=bounds, intercept=False)
    assert least - 1e-5 <= fit.objective <= least + 1e-12
    x = fit.coef[0]
    assert fit.objective == pytest.approx((x - z) ** 2 / 2 + lam * NON_CONVEX[kind](x))


@pytest.mark.parametrize("kind", NON_CONVEX)
@pytest.mark.parametrize("shape", [(60, 20), (25, 50)])
def test_no_single_coefficient_can_improve(kind, shape):
    Phi, y, _ = planted(*shape)
    path = slasso.path(Phi, y, penalty=kind, n_lambda=20)
    assert path.converged.all() and "Stationarity" in path[0].summary().facts
    grid = np.linspace(-2, 3, 501)[:, None]
    Phi = Phi - Phi.mean(axis=0)
    for fit, convex in zip(path, slasso.path(Phi, y, n_lambda=20), strict=True):
        step = grid - fit.coef
        loss = step**2 * (Phi**2).sum(axis=0) / 2 - step * (fit.resid @ Phi)
        assert (
            loss + fit.lam * (NON_CONVEX[kind](grid) - NON_CONVEX[kind](fit.coef))
        ).min() > -1e-8
        start = convex.resid @ convex.resid / 2 + fit.lam * NON_CONVEX[kind](convex.coef).sum()
        assert fit.objective <= start + 1e-9


@pytest.mark.parametrize("kind", NON_CONVEX)
def test_non_convex_binomial_finds_the_pattern(kind):
    Phi, eta, x = planted(600, 8, noise=0, share=0.4)
    y = np.random.default_rng(0).logistic(size=600) < eta - eta.mean()
    fit = slasso.fit(Phi, y, 40, family="binomial", penalty=kind)
    assert fit.converged
    np.testing.assert_array_equal(fit.coef, x)


def test_adaptive_is_the_weighted_convex_problem():
    Phi, y, x = planted(50, 20)
    fit = slasso.fit(Phi, y, 8, 0.7, penalty="adaptive")
    assert abs(fit.pilot - x).max() < 0.3
    assert_optimal(fit, Phi, y, pilot=fit.pilot)


def test_adaptive_pilot_is_refitted_in_each_fold():
    Phi, y, _ = planted(40, 15)
    half = np.arange(40) % 2
    errors = []
    for k in (0, 1):
        fit = slasso.fit(Phi[half != k], y[half != k], 3, 0.7, penalty="adaptive")
        errors.append(np.mean((fit.predict(Phi[half == k]) - y[half == k]) ** 2))
    result = slasso.cv(Phi, y, 0.7, lambdas=[6], folds=half, penalty="adaptive")
    assert result.mean[0, 0] == pytest.approx(np.mean(errors))
