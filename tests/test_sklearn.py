"""The scikit-learn wrappers."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from reference import planted
from sklearn.base import clone
from sklearn.linear_model import Lasso, LogisticRegression
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, cross_val_score
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import slasso
from slasso.sklearn import SignalLasso, SignalLassoClassifier, SignalLassoCV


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


@pytest.mark.parametrize("kind", [SignalLasso, SignalLassoCV, SignalLassoClassifier])
def test_labels_are_kept_and_aligned(kind):
    X, y, _ = planted(40, 3)
    frame, y = pd.DataFrame(X, columns=list("abc")), pd.Series(1 * (y + X[::-1, 0] > y.mean()))
    weights, factor = pd.Series(np.linspace(1, 2, 40)), pd.Series({"c": 0.0, "b": 1.0, "a": 90.0})
    expected = kind(penalty_factor=[90, 1, 0]).fit(X, y.values, weights.values)
    mixed = frame.astype({"a": pd.SparseDtype(float, 0)})
    for table, order in ((frame, -1), (mixed, -1), (pl.from_pandas(frame), 1)):
        model = kind(penalty_factor=factor).fit(table, y[::order], weights[::order])
        np.testing.assert_allclose(model.coef_, expected.coef_, atol=1e-5)
        assert model.score(table, y[::order]) == pytest.approx(expected.score(X, y), abs=1e-5)
        assert list(getattr(model.result_, "best", model.result_).params.index) == list("abc")
    with pytest.raises(ValueError, match="same order"):
        model.predict(frame[list("cba")])
    with pytest.raises(ValueError, match="cannot be aligned"):
        kind().fit(frame, y.set_axis(range(1, 41)))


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
