"""Cross-validation, against loops of plain fits."""

import numpy as np
import pandas as pd
import pytest
from datasets import oscillators
from reference import planted
from scipy import sparse
from sklearn.model_selection import GroupKFold, KFold, TimeSeriesSplit

import slasso
from slasso.regression.folds import split


def by_loop(Phi, y, lam, alpha, splits, weights, groups=None, **options):
    errors, totals = [], []
    for train, test in splits:
        share = weights[train].sum() / weights.sum()
        part = [None if groups is None else groups[rows] for rows in (train, test)]
        fit = slasso.fit(
            Phi[train],
            y[train],
            lam * share,
            alpha,
            weights=weights[train],
            groups=part[0],
            **options,
        )
        misses = fit.predict(Phi[test], groups=part[1]) - y[test]
        errors.append(np.average(misses**2, weights=weights[test]))
        totals.append(weights[test].sum())
    mean = np.average(errors, weights=totals)
    spread = np.average((errors - mean) ** 2, weights=totals)
    return mean, np.sqrt(spread / max(len(errors) - 1, 1))


@pytest.mark.parametrize("shape", [(60, 6), (30, 45)])
@pytest.mark.parametrize("store", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("splitter", [KFold(5), TimeSeriesSplit(2)])
@pytest.mark.parametrize(
    "options", [{}, {"standardize": True}, {"intercept": False}, {"groups": 1}]
)
def test_errors_match_a_loop(shape, store, splitter, options):
    Phi, y, _ = planted(*shape)
    weights = np.random.default_rng(0).uniform(0.5, 2, len(y))
    if "groups" in options:
        options = {"groups": np.arange(len(y)) % 3}
    result = slasso.cv(
        store(Phi), y, [0.2, 0.7], n_lambda=5, folds=splitter, weights=weights, **options
    )
    for a, k in [(0, 1), (1, 2)]:
        lam, alpha = result.lambdas[a, k], result.alphas[a]
        expected = by_loop(Phi, y, lam, alpha, splitter.split(y), weights, **options)
        np.testing.assert_allclose([result.mean[a, k], result.se[a, k]], expected, rtol=1e-5)


def test_a_huge_held_out_row_leaves_no_trace_in_training():
    Phi, y, _ = planted(60, 6)
    Phi[-1] *= 1e9
    result = slasso.cv(Phi, y, 0.4, lambdas=[2.0], folds="last")
    expected, _ = by_loop(Phi, y, 2.0, 0.4, [(np.arange(59), [59])], np.ones(60))
    assert result.mean[0, 0] == pytest.approx(expected, rel=1e-9)


def test_last_holds_out_each_groups_last_row():
    Phi, y, _ = planted(30, 6)
    groups = np.repeat(["b", "a", "c"], 10)
    result = slasso.cv(Phi, y, 0.4, lambdas=[2.0], folds="last", groups=groups)
    test = np.array([9, 19, 29])
    splits = [(np.setdiff1d(range(30), test), test)]
    assert result.mean[0, 0] == pytest.approx(
        by_loop(Phi, y, 2, 0.4, splits, np.ones(30), groups)[0]
    )
    assert 0 < result.se[0, 0] < np.inf


def test_whole_groups_can_be_held_out():
    Phi, y, x = planted(60, 6, noise=0.1)
    result = slasso.cv(Phi, y, groups=np.arange(60) % 6, folds=GroupKFold(3))
    assert result.n_folds == 3 and result.mean.min() < 0.03
    np.testing.assert_array_equal(result.best.coef.round(), x)


def test_chosen_fits():
    Phi, y, _ = planted(60, 20, noise=1.5)
    result = slasso.cv(Phi, y, [0.2, 0.4, 0.2])
    np.testing.assert_array_equal(result.mean[0], result.mean[2])
    a, k = np.argwhere(result.mean == result.mean.min())[0]
    within = result.lambdas[a, result.mean[a] <= result.mean[a, k] + result.se[a, k]]
    assert (result.best.lam, result.best.alpha) == (result.lambdas[a, k], result.alphas[a])
    assert result.one_se.lam == within.max() > result.best.lam
    for which in ("best", "one_se"):
        fit = getattr(result, which)
        expected = slasso.fit(Phi, y, fit.lam, fit.alpha).fitted
        np.testing.assert_allclose(result.predict(Phi, which=which), expected, atol=1e-9)


def test_seed_matters_and_n_jobs_does_not():
    Phi, y, _ = planted(40, 50)
    one, two, other = (
        slasso.cv(Phi, y, 0.4, seed=s, n_jobs=j) for s, j in [(0, 1), (0, 2), (1, 1)]
    )
    np.testing.assert_array_equal(one.mean, two.mean)
    assert (one.mean != other.mean).any()


def test_edge_is_reported():
    assert (
        "smallest, on the grid's edge"
        in slasso.cv(*planted(40, 8, noise=0)[:2], 0.2).summary().notes[0]
    )
    assert slasso.cv(*planted(60, 30, noise=2)[:2], 0.2).summary().notes == ()


def test_one_warning_for_all_folds():
    with pytest.warns(slasso.ConvergenceWarning) as caught:
        result = slasso.cv(*planted(30, 60)[:2], max_iter=1, n_lambda=10, n_jobs=2)
    assert len(caught) == 1 and not result.converged


@pytest.mark.parametrize("folds", [1, 21, 2.5, "first", [0] * 20, [0, 1]])
def test_bad_folds(folds):
    with pytest.raises((ValueError, TypeError), match="folds"):
        slasso.cv(*planted(20, 3)[:2], folds=folds)


def test_measured_oscillators(data_dir):
    response, design, wiring = oscillators(data_dir)
    off = ~np.eye(17, dtype=bool)
    Phi = sparse.block_diag([design[:, i, off[i]] for i in range(17)])
    y, groups = response.T.ravel(), np.repeat(range(17), 263)
    assert slasso.path(Phi, y, groups=groups).converged.all()
    A = np.zeros((17, 17))
    A[off] = slasso.cv(Phi, y, groups=groups, n_lambda=30).best.coef
    assert (((A + A.T) / 2 > 0.5) != wiring).sum() / 2 <= 1


def test_every_way_to_give_the_same_folds():
    Phi, y, _ = planted(30, 4)
    labels = np.repeat([0, 1, 2], 10)
    splits = list(KFold(3).split(Phi))
    masks = [(labels != k, labels == k) for k in range(3)]
    expected = slasso.cv(Phi, y, 0.4, n_lambda=4, folds=labels).mean
    for folds in (splits, iter(splits), masks, [(k, "x") for k in labels]):
        np.testing.assert_allclose(slasso.cv(Phi, y, 0.4, n_lambda=4, folds=folds).mean, expected)
    table = dict(zip("abcd", Phi.T, strict=True), y=y, fold=labels)
    named = slasso.cv("y ~ .", data=table, alphas=0.4, n_lambda=4, folds="fold")
    np.testing.assert_allclose(named.mean, expected)
    with pytest.raises(ValueError, match="positions below 30"):
        slasso.cv(Phi, y, folds=[([0, 1], [30])])
    with pytest.warns(slasso.DataWarning, match="rows that they train on"):
        slasso.cv(Phi, y, 0.4, n_lambda=4, folds=[(range(30), range(5))])


def test_a_splitter_is_known_by_what_it_accepts():
    class BySite:
        def split(self, X, y, sites):
            yield np.flatnonzero(sites != "w"), np.flatnonzero(sites == "w")

    class GroupsUnused:
        def split(self, X, y):
            yield range(20), range(20, 30)

    class Renamed(GroupKFold):
        pass

    Phi, y, _ = planted(30, 4)
    options = {"alphas": 0.4, "n_lambda": 3, "groups": np.repeat(list("nsw"), 10)}
    first, second = (slasso.cv(Phi, y, folds=s(), **options) for s in (BySite, GroupsUnused))
    np.testing.assert_array_equal(first.mean, second.mean)
    assert slasso.cv(Phi, y, folds=Renamed(3), **options).n_folds == 3


def pools(seed):
    """40 pools of 15 among 100 samples, and three carriers."""
    rng = np.random.default_rng(seed)
    return rng.permuted(np.tile(np.arange(100) < 15, (40, 1)), axis=1), np.arange(100) < 3, rng


def test_equal_pools_are_reported():
    Phi, x, rng = pools(0)
    y = 1.0 * Phi @ x + 0.05 * rng.normal(size=40)
    assert "confounded" in slasso.fit(Phi, y, 1).summary().notes[0]
    assert "confounded" in slasso.fit(sparse.csr_array(Phi), y, 1).summary().notes[0]
    assert "confounded" not in str(slasso.fit(Phi, y, 1, intercept=False).summary())
    assert "confounded" not in str(slasso.fit(Phi[:, 1:], y, 1).summary())


def test_a_dense_answer_is_questioned_if_the_intercept_is_confounded():
    Phi, x, rng = pools(1)
    y = 1.0 * Phi @ ~x + 0.05 * rng.normal(size=40)
    with pytest.warns(slasso.DataWarning, match="confounded"):
        np.testing.assert_array_equal(slasso.cv(Phi, y, n_lambda=30).best.coef > 0.5, ~x)
    Phi = rng.normal(size=Phi.shape)
    np.testing.assert_array_equal(slasso.cv(Phi, Phi @ ~x, n_lambda=30).best.coef > 0.5, ~x)


@pytest.mark.parametrize("cure", [{"intercept": False}, {"alpha": 0.4}])
def test_measured_pools_give_the_two_carriers(data_dir, cure):
    members = pd.read_csv(data_dir / "pooled" / "design.csv")
    Phi = pd.crosstab(members["pool"], members["sample"])
    positive = pd.read_csv(data_dir / "pooled" / "results.csv", index_col="pool").ct > 0
    for seed in range(5):
        result = slasso.cv(Phi, positive, seed=seed, **cure)
        assert result.best.params.index[result.best.coef > 0.5].tolist() == [72, 142]


def test_one_alpha_in_either_spelling():
    Phi, y, _ = planted(30, 5)
    np.testing.assert_array_equal(slasso.cv(Phi, y, alpha=0).mean, slasso.cv(Phi, y, [0]).mean)
    with pytest.raises(TypeError, match="both alpha and alphas"):
        slasso.cv(Phi, y, [0.2], alpha=0.4)


@pytest.mark.parametrize("shape", [(60, 6), (30, 45)])
@pytest.mark.parametrize("store", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("options", [{}, {"standardize": True}])
def test_each_repeat_of_a_row_counts(shape, store, options):
    Phi, y, _ = planted(*shape)
    rng, n = np.random.default_rng(0), len(y)
    weights, splits = rng.uniform(0.5, 2, n), []
    for _ in range(3):
        train = rng.choice(n, n)
        splits.append((train, rng.choice(np.setdiff1d(range(n), train), 15)))
    result = slasso.cv(store(Phi), y, 0.4, lambdas=[3.0], folds=splits, weights=weights, **options)
    expected = by_loop(Phi, y, 3.0, 0.4, splits, weights, **options)
    np.testing.assert_allclose([result.mean[0, 0], result.se[0, 0]], expected, rtol=1e-5)


def test_predictions_are_kept_for_repeated_rows():
    Phi, y, _ = planted(30, 4)
    train, test = [*range(20), *[3] * 300], [29, 21, -1, 25, 21]
    result = slasso.cv(Phi, y, 0.4, lambdas=[1.0], folds=[(train, test)], keep=True)
    expected = slasso.fit(Phi[train], y[train], 320 / 30, 0.4).predict(Phi[test])
    np.testing.assert_allclose(result.held_out[0, 0, test], expected, rtol=1e-5)
    assert np.isnan(result.held_out).sum() == 27


def test_a_fit_that_cannot_count_repeats_says_so():
    with pytest.warns(slasso.DataWarning, match="repeats rows"):
        ((train, test),) = split([([0, 0, 2], [1])], 0, np.ones(3, bool), np.zeros(3, int))
    assert (train.tolist(), test.tolist()) == ([True, False, True], [False, True, False])
