"""The scikit-learn wrappers."""

import copy
import pickle

import narwhals as nw
import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from reference import planted
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import Lasso, LogisticRegression
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    KFold,
    cross_val_score,
    permutation_test_score,
)
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import slasso
from slasso.sklearn import SignalLasso, SignalLassoClassifier, SignalLassoCV

KINDS = [SignalLasso, SignalLassoCV, SignalLassoClassifier]


@parametrize_with_checks([SignalLasso(), SignalLassoCV(), SignalLassoClassifier()])
def test_estimator_checks(estimator, check):
    check(estimator)


def test_grid_search_over_a_pipeline():
    X, y, _ = planted(60, 10)
    ours = make_pipeline(StandardScaler(), SignalLasso(alpha=0))
    theirs = make_pipeline(StandardScaler(), Lasso(tol=1e-12))
    ours = GridSearchCV(ours, {"signallasso__lam": [0.48, 4.8]}).fit(X, y)
    theirs = GridSearchCV(theirs, {"lasso__alpha": [0.01, 0.1]}).fit(X, y)
    np.testing.assert_allclose(
        *(search.cv_results_["mean_test_score"] for search in (ours, theirs))
    )


def test_cv_wrapper_is_cv():
    X, y, _ = planted(40, 10)
    model, expected = SignalLassoCV(cv=4).fit(X, y), slasso.cv(X, y, folds=KFold(4))
    assert (model.lam_, model.alpha_) == (expected.best.lam, expected.best.alpha)
    np.testing.assert_allclose(model.predict(X), expected.predict(X))


@pytest.mark.parametrize("kind", KINDS)
def test_columns_keep_their_names_and_rows_go_by_position(kind):
    X, y, _ = planted(40, 3)
    frame, y = pd.DataFrame(X, columns=list("abc")), 1 * (y + X[::-1, 0] > y.mean())
    weights, factor = np.linspace(1, 2, 40), pd.Series({"c": 0.0, "b": 1.0, "a": 90.0})
    expected = kind(penalty_factor=[90, 1, 0]).fit(X, y, weights)
    score = expected.score(X, y, weights)
    y, weights = pd.Series(y, frame.index[::-1]), pd.Series(weights, frame.index + 1)
    mixed = frame.astype({"a": pd.SparseDtype(float, 0)})
    for table in (frame, mixed, pl.from_pandas(frame), nw.from_native(frame)):
        model = kind(penalty_factor=factor).fit(table, y, weights)
        np.testing.assert_allclose(model.coef_, expected.coef_, atol=1e-5)
        assert model.score(table, y, weights) == pytest.approx(score, abs=1e-5)
        assert list(getattr(model.result_, "best", model.result_).params.index) == list("abc")
    with pytest.raises(ValueError, match="same order"):
        model.predict(frame[list("cba")])


def test_pipelines_and_permutation_tests_on_pandas_match_lasso():
    X, y, _ = planted(50, 4)
    y = pd.Series(y, np.random.default_rng(0).permutation(50))
    ours, theirs = (
        make_pipeline(StandardScaler(), model).set_output(transform="pandas").fit(X, y)
        for model in (SignalLasso(5, 0), Lasso(0.1, tol=1e-12))
    )
    assert ours.score(X, y) == pytest.approx(theirs.score(X, y))
    ours, theirs = (
        permutation_test_score(model, pd.DataFrame(X, y.index), y, n_permutations=3)[1]
        for model in (SignalLasso(4, 0), Lasso(0.1, tol=1e-12))
    )
    np.testing.assert_allclose(ours, theirs, rtol=1e-5)


@pytest.mark.parametrize("kind", KINDS)
def test_a_pickle_predicts_but_holds_no_data(kind):
    X, y, _ = planted(2000, 3)
    X = pd.DataFrame(X, [f"patient {k}" for k in range(2000)], list("abc"))
    model = kind().fit(X, y + X.a[::-1].to_numpy() > 0)
    content = pickle.dumps(model)
    assert len(content) < 2000 and b"patient" not in content
    shipped = pickle.loads(content)
    np.testing.assert_array_equal(shipped.predict(X), model.predict(X))
    with pytest.raises(AttributeError, match="pickled estimator lacks it"):
        _ = shipped.result_
    assert not hasattr(kind(), "result_")
    for twin in (copy.copy(model), copy.deepcopy(model), shipped.fit(X, y + X.a[::-1].values > 0)):
        np.testing.assert_array_equal(twin.result_.predict(), model.result_.predict())


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("category", [ConvergenceWarning, slasso.ConvergenceWarning])
def test_either_filter_catches_a_failure_to_converge(kind, category):
    X, y, _ = planted(40, 30)
    with pytest.warns(category, match="did not converge") as caught:
        kind(max_iter=1, tol=1e-300).fit(X, y > 0)
    assert caught[0].filename == __file__
    with pytest.warns(slasso.ConvergenceWarning) as caught:
        slasso.fit(X, y, 0.01, max_iter=1, tol=1e-300)
    assert caught[0].category is slasso.ConvergenceWarning


def test_columns_named_by_numbers_are_aligned():
    X, y, _ = planted(40, 3)
    model = SignalLasso().fit(pd.DataFrame(X), y)
    np.testing.assert_allclose(model.predict(pd.DataFrame(X)[[2, 0, 1]]), model.predict(X))


def test_several_responses():
    X, y, _ = planted(40, 5)
    Y = np.column_stack([y, X[:, 2] - y])
    ours, theirs = SignalLasso(4, 0).fit(X, Y), Lasso(0.1, tol=1e-12).fit(X, Y)
    np.testing.assert_allclose(ours.coef_, theirs.coef_, atol=1e-8)
    np.testing.assert_allclose(ours.predict(X), theirs.predict(X), atol=1e-8)
    both, second = (SignalLassoCV(0.4, cv=KFold(3).split(X)).fit(X, t) for t in (Y, Y[:, 1]))
    assert both.lam_[1] == second.lam_ and (both.coef_[1] == second.coef_).all()


@pytest.mark.parametrize("n_classes", [2, 3])
def test_classifier_matches_logistic_regression(n_classes):
    X, y, _ = planted(90, 4, noise=2)
    labels = np.array(list("qpr"))[y.argsort().argsort() * n_classes // 90]
    ours = SignalLassoClassifier(lam=1e-9, alpha=0, tol=1e-12).fit(X, labels)
    theirs = OneVsRestClassifier(LogisticRegression(C=1e12, tol=1e-10)).fit(X, labels)
    np.testing.assert_allclose(ours.predict_proba(X), theirs.predict_proba(X), atol=1e-5)
    np.testing.assert_array_equal(ours.predict(X), theirs.predict(X))


@pytest.mark.parametrize("routing", [False, True])
def test_groups_reach_the_splitter(routing):
    X, y, _ = planted(40, 5)
    groups = np.arange(40) % 4
    expected = slasso.cv(X, y, 0.4, n_lambda=5, folds=groups)
    model = SignalLassoCV(0.4, n_lambda=5, cv=GroupKFold(4))
    with sklearn.config_context(enable_metadata_routing=routing):
        np.testing.assert_allclose(
            clone(model).fit(X, y, groups=groups).result_.mean, expected.mean
        )
        make_pipeline(model).fit(X, y, **{"groups" if routing else "signallassocv__groups": groups})
        np.testing.assert_allclose(model.result_.mean, expected.mean)
        with pytest.raises(ValueError, match="GroupKFold"):
            SignalLassoCV().fit(X, y, groups=groups)


def test_routed_groups_serve_an_outer_and_an_inner_splitter():
    X, y, _ = planted(40, 5, noise=0.1)
    options = {"cv": GroupKFold(2), "params": {"groups": np.arange(40) % 4}, "error_score": "raise"}
    with sklearn.config_context(enable_metadata_routing=True):
        for inner in (GroupKFold(2), 2):
            model = SignalLassoCV(0.4, n_lambda=5, cv=inner)
            assert cross_val_score(model, X, y, **options).min() > 0.9
