"""Binomial and Poisson responses."""

import numpy as np
import pytest
import statsmodels.api as sm
from reference import assert_optimal
from scipy import sparse
from scipy.special import expit

import slasso

FAMILIES = ["binomial", "poisson"]


def sample(family, n=120, p=8, seed=0):
    rng = np.random.default_rng(seed)
    Phi = 0.6 * rng.normal(size=(n, p))
    eta = Phi[:, :3].sum(axis=1) + 0.2
    y = rng.random(n) < expit(eta) if family == "binomial" else rng.poisson(np.exp(eta))
    return Phi, 1.0 * y


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("alpha", [0, 0.4, 0.5, 0.8])
@pytest.mark.parametrize("shape", [(120, 8), (30, 45)])
def test_optimum_matches_cvxpy(family, alpha, shape):
    Phi, y = sample(family, *shape)
    n, p = shape
    rng = np.random.default_rng(1)
    every = {
        "groups": np.arange(n) % 2,
        "weights": rng.uniform(0.5, 2, n),
        "offset": 0.3 * rng.normal(size=n),
        "penalty_factor": np.r_[0, np.ones(p - 1)],
        "bounds": (-0.3, 1.2),
        "standardize": True,
    }
    for design, options in ((Phi, {}), (Phi, {"intercept": False}), (sparse.csr_array(Phi), every)):
        fit = slasso.fit(design, y, 1.5, alpha, family=family, **options)
        assert_optimal(fit, Phi, y, family=family, **options)


@pytest.mark.parametrize("family", FAMILIES)
def test_no_penalty_matches_statsmodels(family):
    Phi, y = sample(family)
    glm = sm.GLM(y, sm.add_constant(Phi), getattr(sm.families, family.title())()).fit()
    path = slasso.path(Phi, y, lambdas=[1, 0], family=family)
    np.testing.assert_allclose(path[1].coef, glm.params[1:], atol=1e-6)
    np.testing.assert_allclose(path[1].predict(Phi), glm.fittedvalues, rtol=1e-6)
    np.testing.assert_allclose(
        path[1].predict(Phi, type="link"), glm.predict(which="linear"), atol=1e-6
    )
    assert path[1].aic == pytest.approx(glm.aic)
    assert path.dev_ratio[1] == pytest.approx(1 - glm.deviance / glm.null_deviance)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("shape", [(120, 8), (30, 45)])
def test_whole_path_converges_from_its_top(family, shape):
    path = slasso.path(*sample(family, *shape), family=family, n_lambda=30)
    assert path.converged.all()
    assert not path.coef[0].any() and path.at(0.98 * path.lambdas[0]).coef.any()


def test_cv_measures_deviance():
    Phi, y = sample("binomial")
    half = np.arange(120) % 2
    result = slasso.cv(Phi, y, 0.4, lambdas=[3.0], folds=half, family="binomial")
    losses = []
    for k in (0, 1):
        mu = slasso.fit(Phi[half != k], y[half != k], 1.5, family="binomial").predict(
            Phi[half == k]
        )
        losses.append(-2 * np.log(np.where(y[half == k], mu, 1 - mu)).mean())
    assert result.mean[0, 0] == pytest.approx(np.mean(losses), rel=1e-4)


@pytest.mark.parametrize("options", [{"lam": 0}, {"lam": 1, "penalty_factor": [0] + [1] * 7}])
def test_separation_without_an_optimum(options):
    Phi, _ = sample("binomial")
    with pytest.warns(slasso.ConvergenceWarning, match="perfect separation") as caught:
        fit = slasso.fit(Phi, Phi[:, 0] > 0, family="binomial", **options)
    assert len(caught) == 1 and not fit.converged and np.isfinite(fit.coef).all()
    assert "separation" in str(fit.summary())


def test_separation_held_by_the_penalty():
    Phi, _ = sample("binomial")
    assert slasso.fit(Phi, Phi[:, 0] > 0, 2, family="binomial").converged
    with pytest.warns(slasso.DataWarning, match="perfect separation"):
        assert slasso.fit(Phi, Phi[:, 0] > 0, 1e-6, family="binomial").converged
    with pytest.warns(slasso.DataWarning, match="perfect separation"):
        slasso.path(Phi, Phi[:, 0] > 0, n_lambda=10, lambda_min_ratio=1e-6, family="binomial")


@pytest.mark.parametrize("family", FAMILIES)
def test_group_of_zeros_gets_a_finite_intercept(family):
    Phi, y = sample(family)
    groups = np.arange(120) < 10
    with pytest.warns(slasso.ConvergenceWarning, match="separation"):
        fit = slasso.fit(Phi, y * ~groups, 1, groups=groups, family=family)
    assert -50 < fit.intercept[True] < -20
    np.testing.assert_allclose(
        fit.coef, slasso.fit(Phi[10:], y[10:], 1, family=family).coef, atol=1e-4
    )


@pytest.mark.parametrize(("family", "bad"), [("binomial", 2), ("poisson", -1)])
def test_impossible_response(family, bad):
    with pytest.raises(ValueError, match=f"y is out of range at row 1; family='{family}'"):
        slasso.fit([1, 2, 3], [0, bad, 1], 1, family=family)
