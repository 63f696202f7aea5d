"""The solver's answers, against CVXPY, scikit-learn and closed forms."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import assert_optimal, optimum, planted, ultimatum_block
from scipy import sparse
from sklearn.linear_model import Lasso, lars_path

import slasso
from slasso._kernel.penalty import duality_gap, resting_values

ALPHAS = [0, 0.3, 0.5, 0.7, 1]


def options_for(n, p, seed):
    rng = np.random.default_rng(seed)
    lower = rng.choice([-np.inf, -0.2, 0, 0.3, 1], p)
    upper = np.maximum(lower, rng.choice([np.inf, -0.1, 0.6, 1, 1.5], p))
    return {
        "intercept": False,
        "groups": rng.integers(3, size=n),
        "weights": rng.uniform(0.2, 3, n) * (np.arange(n) != 2),
        "offset": rng.normal(size=n),
        "penalty_factor": np.r_[0, np.inf, rng.uniform(0.3, 2, p - 2)],
        "bounds": (np.r_[lower[0], -1, lower[2:]], np.r_[upper[0], 1, upper[2:]]),
        "standardize": True,
    }


@pytest.mark.parametrize("alpha", ALPHAS)
@pytest.mark.parametrize("shape", [(60, 12), (15, 40)])
@pytest.mark.parametrize("store", [np.asarray, sparse.csc_array])
def test_each_option_and_all_together(alpha, shape, store):
    Phi, y, _ = planted(*shape)
    Phi[abs(Phi) < 0.6] = 0
    Phi[:, 5] = Phi[:, 4]
    every = options_for(*shape, seed=1)
    for options in [{}, *({name: value} for name, value in every.items()), every]:
        assert_optimal(slasso.fit(store(Phi), y, 1.5, alpha, **options), Phi, y, **options)


@pytest.mark.parametrize("alpha", ALPHAS)
@pytest.mark.parametrize("name", ["diabetes", "prostate"])
def test_real_designs(data_dir, name, alpha):
    if name == "diabetes":
        table = pd.read_csv(data_dir / "regression" / "diabetes64.csv")
        Phi, y = table.iloc[:, 1:], table.iloc[:, 0].to_numpy()
    else:
        table = pd.read_csv(data_dir / "regression" / "prostate.data", sep="\t", index_col=0)
        Phi, y = table.iloc[:, :8], table["lpsa"].to_numpy()
    path = slasso.path(Phi, y, alpha)
    assert path.converged.all()
    for i in (0, 30, 60, 99):
        assert_optimal(path[i], Phi, y)


@given(
    seed=st.integers(0, 10**6),
    n=st.integers(4, 25),
    p=st.integers(3, 30),
    alpha=st.sampled_from(ALPHAS),
    lam=st.floats(1e-3, 30),
    chosen=st.sets(st.sampled_from(sorted(options_for(5, 5, 0)))),
    store=st.sampled_from([np.asarray, sparse.csr_array]),
)
def test_random_problems_with_ties(seed, n, p, alpha, lam, chosen, store):
    Phi, y, _ = planted(n, p, seed)
    Phi = Phi.round()
    options = {name: value for name, value in options_for(n, p, seed).items() if name in chosen}
    assert_optimal(slasso.fit(store(Phi), y, lam, alpha, **options), Phi, y, **options)


@pytest.mark.parametrize("shape", [(80, 20), (30, 90)])
def test_alpha_zero_is_the_lasso(shape):
    Phi, y, _ = planted(*shape)
    lasso = Lasso(alpha=4 / len(y), tol=1e-13, max_iter=10**6).fit(Phi, y)
    fit = slasso.fit(Phi, y, 4, 0)
    np.testing.assert_allclose(fit.coef, lasso.coef_, atol=1e-8)
    assert fit.intercept == pytest.approx(lasso.intercept_)
    assert fit.df == np.count_nonzero(lasso.coef_)


def test_path_follows_the_exact_homotopy():
    Phi, y, _ = planted(70, 200)
    knots, _, coef = lars_path(Phi, y, method="lasso", alpha_min=1e-3)
    path = slasso.path(Phi, y, 0, lambdas=70 * knots, intercept=False)
    np.testing.assert_allclose(path.coef, coef.T, atol=1e-7)


@pytest.mark.parametrize(("lambda1", "lambda2"), [(0.6, 0.4), (0.3, 0.7), (0.5, 0.5), (0, 1)])
def test_orthogonal_closed_form(lambda1, lambda2):
    z = np.linspace(-2.03, 3.01, 51)
    Q = np.linalg.qr(np.random.default_rng(0).normal(size=(60, 51)))[0]
    d1, d2 = lambda1 + lambda2, lambda1 - lambda2
    expected = np.select([z < -d1, z > 1 + d1], [z + d1, z - d1], np.clip(z - d2, 0, 1))
    spellings = [
        {"lambda1": lambda1, "lambda2": lambda2},
        {"delta1": d1, "delta2": d2},
        {"lam": d1, "alpha": lambda2 / d1},
    ]
    for spelling in spellings:
        coef = slasso.fit(Q, Q @ z, intercept=False, **spelling).coef
        np.testing.assert_allclose(coef, expected, atol=1e-11)
        np.testing.assert_array_equal(np.isin(coef, (0, 1)), np.isin(expected, (0, 1)))


@pytest.mark.parametrize("alpha", [0, 0.3, 0.5, 0.8])
@pytest.mark.parametrize("factor", [None, np.r_[0, np.linspace(0.5, 2, 9)]])
def test_path_starts_where_the_solution_stops_changing(alpha, factor):
    Phi, y, _ = planted(40, 10, noise=2)
    path = slasso.path(Phi, y, alpha, penalty_factor=factor)
    np.testing.assert_allclose(path.at(50 * path.lambdas[0]).coef, path.coef[0], atol=1e-10)
    assert abs(path.at(0.99 * path.lambdas[0]).coef - path.coef[0]).max() > 1e-5


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("alpha", [0, 0.4, 0.5, 0.6])
@pytest.mark.parametrize("bounds", [None, (0, 1)])
def test_noise_free_block_converges_far_down(seed, alpha, bounds):
    Phi, y = ultimatum_block(seed)
    path = slasso.path(Phi, y, alpha, lambda_min_ratio=1e-6, bounds=bounds)
    assert path.converged.all() and path.gap.max() <= 1e-6


@pytest.mark.parametrize("max_iter", [1, 2, 4])
@pytest.mark.parametrize("bounds", [None, (0, 1)])
def test_gap_bounds_the_true_error_of_an_unfinished_fit(max_iter, bounds):
    Phi, y, _ = planted(30, 80)
    with pytest.warns(slasso.ConvergenceWarning, match=r"gap is \S+ above tol=1e-06") as caught:
        fit = slasso.fit(Phi, y, 0.2, max_iter=max_iter, bounds=bounds, warm_start=np.zeros(80))
    error = fit.objective - optimum(Phi, y, 0.2, 0.4, bounds=bounds)
    assert len(caught) == 1 and caught[0].filename == __file__ and not fit.converged
    assert 1e-6 < error / (fit.objective - 80 * fit.lambda2) <= fit.gap


@pytest.mark.parametrize("groups", [None, np.arange(1500) % 7])
def test_large_free_set_is_solved_by_sweeps(groups):
    rng = np.random.default_rng(0)
    Phi = sparse.random(1500, 4000, 0.004, "csc", random_state=0, data_rvs=rng.standard_normal)
    y = Phi[:, :50].sum(axis=1).A1 + rng.normal(size=1500)
    factor = np.r_[0, 0, np.ones(3998)]
    fit = slasso.fit(Phi, y, 1.0, 0, penalty_factor=factor, groups=groups)
    g = Phi.T @ fit.resid
    assert fit.converged and fit.df > 800
    assert (abs(g) <= factor + 1e-4).all()
    np.testing.assert_allclose(
        g[fit.coef != 0], (factor * np.sign(fit.coef))[fit.coef != 0], atol=1e-4
    )


@pytest.mark.parametrize("shape", [(50, 8), (10, 30)])
def test_no_penalty_is_least_squares(shape):
    Phi, y, _ = planted(*shape)
    expected = Phi @ np.linalg.lstsq(Phi, y, rcond=None)[0]
    fit = slasso.fit(Phi, y, 0, intercept=False)
    assert fit.converged
    np.testing.assert_allclose(fit.fitted, expected, atol=1e-7)


@given(seed=st.integers(0, 10**6), alpha=st.floats(0, 1), lam=st.floats(0.01, 20))
def test_swapping_zero_and_one_mirrors_the_solution(seed, alpha, lam):
    Phi, y, _ = planted(20, 8, seed)
    mirrored = slasso.fit(Phi, Phi.sum(axis=1) - y, lam, 1 - alpha)
    np.testing.assert_allclose(slasso.fit(Phi, y, lam, alpha).coef, 1 - mirrored.coef, atol=1e-8)


def worst_violation(path, Phi, alpha):
    """How far a gradient along the path lies outside the penalty's slopes, in units of λ."""
    g, x = np.array([Phi.T @ fit.resid / fit.lam for fit in path]), path.coef
    low = np.select([x <= 0, x <= 1], [-1, 1 - 2 * alpha], 1)
    high = np.select([x < 0, x < 1], [-1, 1 - 2 * alpha], 1)
    return np.maximum(low - g, g - high).max()


@pytest.mark.parametrize("alpha", [0, 0.4, 0.5, 0.7])
def test_bounded_gradients_hide_no_violation(alpha):
    """The design is large enough for most gradients to be bounded and not computed."""
    Phi, y, _ = planted(100, 1200, share=0.01)
    path = slasso.path(Phi, y, alpha, n_lambda=60, lambda_min_ratio=1e-3)
    assert worst_violation(path, Phi, alpha) < 1e-8


def test_warm_start_changes_the_work_and_not_the_answer():
    Phi, y, _ = planted(40, 100)
    cold = slasso.fit(Phi, y, 0.5)
    warm, wild = (slasso.fit(Phi, y, 0.5, warm_start=x) for x in (cold, np.linspace(-9, 9, 100)))
    assert warm.n_iter < cold.n_iter
    np.testing.assert_allclose([warm.coef, wild.coef], [cold.coef] * 2, atol=1e-8)


@given(seed=st.integers(0, 10**6), lam=st.floats(0.1, 30))
def test_gap_for_python_solvers_is_the_textbook_one(seed, lam):
    Phi, y, x = planted(20, 8, seed)
    residual, theta = y - Phi @ x, y - Phi @ (0.9 * x)
    gap = duality_gap(
        np.tile([1, 0, -np.inf, np.inf], (8, 1)),
        x,
        theta @ Phi,
        np.zeros(8),
        lam,
        loss=residual @ residual / 2,
        divergence=lambda scale: ((residual - scale * theta) ** 2).sum() / 2,
        round_off=0,
    )
    theta = theta * min(1, lam / abs(theta @ Phi).max())
    primal, dual = residual @ residual / 2 + lam * x.sum(), theta @ y - theta @ theta / 2
    assert gap == pytest.approx(min(1 - dual / primal, 1))


def test_resting_values_are_where_the_penalty_is_least():
    table = np.array([[2, 1, -9, 9], [1, 2, -9, 9], [1, 1, -9, 9], [1, 2, 0, 0.5], [2, 1, 0.2, 9]])
    np.testing.assert_array_equal(resting_values(table), [0, 1, 0, 0.5, 0.2])


@pytest.mark.parametrize("alpha", [0, 0.4, 0.6])
def test_large_sparse_path_is_optimal_throughout(alpha):
    """Here sweeps work alone, on a packed copy, and start from a prediction."""
    rng = np.random.default_rng(0)
    Phi = sparse.random(2000, 7000, 0.005, "csc", random_state=rng, data_rvs=rng.standard_normal)
    y = Phi @ ((np.arange(7000) < 50) != (alpha > 0.5)) + rng.normal(size=2000)
    path = slasso.path(Phi, y, alpha, n_lambda=30, lambda_min_ratio=0.03, tol=1e-8)
    assert path.converged.all() and path.df[-1] > 1000
    assert worst_violation(path, Phi, alpha) < 1e-3


@pytest.mark.parametrize("alpha", [0, 0.6])
def test_bounded_gradients_of_implicitly_centred_columns_hide_no_violation(alpha):
    rng = np.random.default_rng(0)
    Phi = sparse.random(600, 1500, 0.2, "csc", random_state=rng)
    y = Phi @ ((np.arange(1500) < 30) != (alpha > 0.5)) + rng.normal(size=600)
    path = slasso.path(Phi, y, alpha, lambda_min_ratio=0.05, tol=1e-8)
    assert path.converged.all() and path.df[-1] > 100
    assert worst_violation(path, Phi, alpha) < 1e-3
