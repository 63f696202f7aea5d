"""The scikit-learn wrappers."""

import numpy as np
from reference import planted
from sklearn.linear_model import Lasso
from sklearn.model_selection import GridSearchCV, KFold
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
